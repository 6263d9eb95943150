"""One stage's per-atom quantities: which come from each frame and which from tables, and the masses."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, warn
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import AtomTables, MassRule, RowLabels, with_type_numbers
from mpitemp.plan.atoms.masses import choose_masses
from mpitemp.plan.atoms.membership import columns_of
from mpitemp.plan.inputs.given_masses import given_masses
from mpitemp.plan.inputs.python_objects import AtomMasses
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.readers.protocol import Field
from mpitemp.spec.groups import Group, Ranges, leaves

_IN_TOPOLOGY = {"id": "ids", "type": "types", "mol": "molecules", "mass": "masses"}


class StageColumns:
    def __init__(self, atom_index: AtomIndex, stage: int) -> None:
        self.atom_index, self.inputs = atom_index, atom_index.inputs
        self.stage = self.inputs.simulation.stages[stage]
        self.dimension = self.inputs.dimension
        self.frames = np.flatnonzero(self.inputs.stages == stage)
        self._tables: dict[str, Array] = {}
        self._columns: set[str] = set()
        self._must_be_listed = False

    def use_column(self, name: str) -> None:
        """Have the atom tables supply it."""
        self._columns.add(name)

    def add_table(self, name: str, values: Array) -> str:
        self.offer_table(name, values, complete=True)
        self.use_column(name)
        return name

    def offer_table(self, name: str, values: Array, complete: bool = False) -> None:
        """It is sent to the ranks only if it is used. If `complete`, an atom that it does not list is an error."""
        self._tables[name] = values
        self._must_be_listed |= complete

    def tables(self, used: dict[str, Group]) -> AtomTables:
        rule, tabled_masses = self.mass_rule
        columns = self._columns.union(rule.columns, *map(columns_of, used.values()))
        own = {name for name in columns if self.is_own(name) and not (name == "mass" and tabled_masses)}
        counted_rows = {"id"} if self.inputs.topology is None and self.inputs.contents.tiled else set()
        arrays = {name: self.table(name) for name in sorted(columns - own - counted_rows)}
        lacks_mass = "mass" in arrays and not (arrays["mass"] >= 0).all()
        if lacks_mass and "type" not in own and self.atom_index.topology.types is not None:
            arrays["type"] = self.atom_index.topology.types  # so that the error can name the type
        by_id = bool(arrays) and self.atom_index.by_id
        strict = self._must_be_listed or bool(arrays.keys() & {"type", "mol", "mass"})
        described = self.atom_index.described if arrays or rule.by_type else None
        return AtomTables(
            rule,
            used,
            own=frozenset(cast(set[Field], own | ({"id"} if by_id else set()))),
            arrays=arrays,
            ids=self.atom_index.ids if by_id else None,
            listed_in=self.atom_index.topology.name if strict else None,
            type_numbers={code: n for code, n in self.type_numbers.items() if self._labels_stored and code != n},
            type_names={**(described.type_names if described else {}), **self.inputs.contents.type_names},
            length_scale=self.inputs.scales.length,
        )

    @cached_property
    def _labels_stored(self) -> bool:
        return any(code < 0 for code in self.inputs.contents.type_names)

    @cached_property
    def type_numbers(self) -> dict[int, int]:
        """For type labels that stand for numbers."""
        topology = self.inputs.topology
        labels = {name: code for code, name in topology.type_names.items() if code > 0} if topology else {}
        return {type_code(name): code for name, code in {**labels, **self.inputs.simulation.type_labels}.items()}

    @cached_property
    def _given_masses(self) -> dict[int, float]:
        return {self.type_numbers.get(code, code): mass for code, mass in given_masses(self.inputs.options)[0].items()}

    @cached_property
    def own_types(self) -> bool:
        """A trajectory's own types serve, unless the user names types that only the topology has names for."""
        if "type" not in self.inputs.contents.fields:
            return False
        ranges = [leaf for group in self.stage.groups.values() for leaf in leaves(group) if isinstance(leaf, Ranges)]
        codes = [span[0] for leaf in ranges if leaf.column == "type" for span in leaf.ranges if span[0] == span[1]]
        named = {code for code in (*codes, *self._given_masses) if code < 0} - self.inputs.contents.type_names.keys()
        return not (named and (described := self.atom_index.described) and named & described.type_names.keys())

    def is_own(self, column: str) -> bool:
        return self.own_types if column == "type" else column in self.inputs.contents.fields

    def table(self, name: str, purpose: str = "") -> Array:
        if name in self._tables:
            return self._tables[name]
        topology = self.atom_index.topology
        table: Array | None = getattr(topology, _IN_TOPOLOGY[name]) if name in _IN_TOPOLOGY else None
        if table is None and name == "mol" and topology.bonds is not None:
            from mpitemp.topology.molecules import molecule_numbers

            numbers = molecule_numbers(topology)
            table = None if numbers is None else numbers + 1
        if table is None:
            self.inputs.require([name], purpose or ("a mass by type" if name == "type" else "a group or chunk"))
            raise MpitempError(f"{topology.name} lists atoms whose {name} the first frame does not give.")
        return table

    @cached_property
    def mass_rule(self) -> tuple[MassRule, bool]:
        if isinstance(given := self.inputs.options.get("mass"), AtomMasses):
            if len(given.values) != len(topology := self.atom_index.topology):
                raise MpitempError(
                    f"mass has {len(given.values)} values, but {topology.name} has {len(topology)} atoms."
                )
            self.offer_table("mass", given.values, complete=True)
            return MassRule(column_scale=1.0), True
        rule, tabled = choose_masses(self.atom_index, self._given_masses, self.stage.masses)
        # Where nothing stands in for a mistyped type, its atoms are refused as they are read.
        stand_in = rule.otherwise is not None or rule.column_scale is not None or rule.by_type != self._given_masses
        if self._given_masses and stand_in:
            self._check_given_types()
        return rule, tabled

    def _check_given_types(self) -> None:
        known, owner = self.labels_in("type")[1], self.inputs.contents if self.own_types else self.atom_index.topology
        for name in cast(Any, self.inputs.options.get("mass")):
            code = type_code(str(name))
            if name != "*" and self.type_numbers.get(code, code) not in known:
                warn(f"--mass names type {name}, which {owner.name} does not have, so it has no effect.")

    def listed_atoms(self, columns: set[str], groups: dict[str, Group], rule: MassRule) -> RowLabels:
        arrays = {name: self.table(name) for name in columns - {"mass"}}
        if "mass" in columns:
            arrays["mass"] = self.table("mass") if self.mass_rule[1] else self.atom_index.stored_masses()
        if "type" in arrays and self._labels_stored:
            arrays["type"] = with_type_numbers(arrays["type"], self.type_numbers)
        return RowLabels(AtomTables(rule, groups, arrays=arrays), {}, None, 0, len(self.atom_index.topology))

    @cached_property
    def masses(self) -> Floats:
        """Of the index's atoms."""
        rule = self.mass_rule[0]
        return np.broadcast_to(self.listed_atoms(rule.columns, {}, rule).masses[0], len(self.atom_index.topology))

    def labels_in(self, column: Field) -> tuple[Ints, Ints]:
        """The types or molecules at the start, and those seen in any of a few frames."""
        self.use_column(column)
        if not self.is_own(column):
            return self.table(column), np.unique(self.table(column))
        selected = np.intersect1d(self.frames, self.inputs.frames)
        frames = dict.fromkeys((self.frames[0], selected[0], selected[len(selected) // 2], selected[-1]))
        seen = [np.unique(snapshot(self.inputs, frame, (column,))[column]) for frame in frames]
        topology = self.inputs.topology
        if column == "mol" and topology is not None and topology.over_time and topology.molecules is not None:
            seen.append(np.unique(topology.molecules))
        labels = np.concatenate(seen).astype(np.int64)
        if column == "type":
            labels = with_type_numbers(labels, self.type_numbers)
        return seen[0], np.unique(labels if len(labels) else [1])
