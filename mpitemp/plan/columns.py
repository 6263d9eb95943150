"""One stage's per-atom quantities: which come from each frame and which from tables, and the masses."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, warn
from mpitemp.plan.census import Census
from mpitemp.plan.masses import given_masses, mass_rule
from mpitemp.plan.roster import MassRule, Roster, RowLabels
from mpitemp.plan.snapshot import snapshot
from mpitemp.readers.protocol import Field
from mpitemp.spec.groups import Group, Ranges, leaves


class Columns:
    def __init__(self, census: Census, stage: int) -> None:
        self.census, self.source = census, census.source
        self.stage = self.source.simulation.stages[stage]
        self.dimension = self.source.dimension
        self.frames = np.flatnonzero(self.source.stages == stage)
        self._tables: dict[str, Array] = {}
        self._columns: set[str] = set()
        self._must_be_listed = False

    def use_column(self, name: str) -> None:
        """Have the roster supply it."""
        self._columns.add(name)

    def add_table(self, name: str, values: Array) -> str:
        self._tables[name] = values
        self.use_column(name)
        self._must_be_listed = True
        return name

    @cached_property
    def _labels_stored(self) -> bool:
        return any(code < 0 for code in self.source.contents.type_names)

    @cached_property
    def _type_numbers(self) -> dict[int, int]:
        """For LAMMPS's type labels, which stand for numbers."""
        topology = self.source.topology
        labels = {name: code for code, name in topology.type_names.items()} if topology and topology.lammps else {}
        return {type_code(name): code for name, code in {**labels, **self.source.simulation.type_labels}.items()}

    @cached_property
    def _given_masses(self) -> dict[int, float]:
        return {self._type_numbers.get(code, code): mass for code, mass in given_masses(self.source.options)[0].items()}

    @cached_property
    def own_types(self) -> bool:
        """A trajectory's own types serve, unless the user names types that only the topology has names for."""
        if "type" not in self.source.contents.fields:
            return False
        ranges = [leaf for group in self.stage.groups.values() for leaf in leaves(group) if isinstance(leaf, Ranges)]
        codes = [span[0] for leaf in ranges if leaf.column == "type" for span in leaf.ranges if span[0] == span[1]]
        named = {code for code in (*codes, *self._given_masses) if code < 0} - self.source.contents.type_names.keys()
        return not (named and (described := self.census.described) and named & described.type_names.keys())

    def _is_own(self, column: str) -> bool:
        return self.own_types if column == "type" else column in self.source.contents.fields

    def _table(self, name: str, purpose: str = "") -> Array:
        if name in self._tables:
            return self._tables[name]
        topology = self.census.topology
        table = {"id": topology.ids, "type": topology.types, "mol": topology.molecules, "mass": topology.masses}.get(
            name
        )
        if table is None and name == "mol" and topology.bonds is not None:
            from mpitemp.topology.molecules import molecule_numbers

            numbers = molecule_numbers(topology)
            table = None if numbers is None else numbers + 1
        if table is None:
            self.source.require([name], purpose or ("a mass by type" if name == "type" else "a group or chunk"))
            raise MpitempError(f"{topology.name} lists atoms whose {name} the first frame does not give.")
        return table

    @cached_property
    def _mass_rule(self) -> tuple[MassRule, bool]:
        rule, tabled = mass_rule(self.census, self._given_masses, self.stage.masses)
        # Where nothing stands in for a mistyped type, its atoms are refused as they are read.
        stand_in = rule.otherwise is not None or rule.column_scale is not None or rule.by_type != self._given_masses
        if self._given_masses and stand_in:
            self._check_given_types()
        return rule, tabled

    def _check_given_types(self) -> None:
        known, owner = self.labels_in("type")[1], self.source.contents if self.own_types else self.census.topology
        for name in cast(Any, self.source.options.get("mass")):
            code = type_code(str(name))
            if name != "*" and self._type_numbers.get(code, code) not in known:
                warn(f"--mass names type {name}, which {owner.name} does not have, so it has no effect.")

    def _listed_atoms(self, columns: set[str], groups: dict[str, Group], rule: MassRule) -> RowLabels:
        tables = {name: self._table(name) for name in columns - {"mass"}}
        if "mass" in columns:
            tables["mass"] = self._table("mass") if self._mass_rule[1] else self.census.stored_masses()
        for code, number in self._type_numbers.items() if "type" in tables and self._labels_stored else ():
            tables["type"] = np.where(tables["type"] == code, number, tables["type"])
        return RowLabels(Roster(rule, groups, tables=tables), {}, None, 0, len(self.census.topology))

    @cached_property
    def masses(self) -> Floats:
        """Of the census's atoms."""
        rule = self._mass_rule[0]
        return np.broadcast_to(self._listed_atoms(rule.columns, {}, rule).masses[0], len(self.census.topology)).copy()

    def labels_in(self, column: Field) -> tuple[Ints, Ints]:
        """The types or molecules at the start, and those seen in any of a few frames."""
        self.use_column(column)
        if not self._is_own(column):
            return self._table(column), np.unique(self._table(column))
        selected = np.intersect1d(self.frames, self.source.frames)
        frames = dict.fromkeys((self.frames[0], selected[0], selected[len(selected) // 2], selected[-1]))
        seen = [np.unique(snapshot(self.source.reader, frame, (column,))[column]) for frame in frames]
        labels = np.concatenate(seen).tolist()
        numbers = self._type_numbers if column == "type" else {}
        return seen[0], np.unique([numbers.get(label, label) for label in labels] or [1])
