"""One stage's per-atom quantities: which come from each frame and which from tables, and the masses."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, warn
from mpitemp.model.atom_masses import AtomMasses
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import AtomTables, MassRule, RowLabels, StandIns, with_type_numbers
from mpitemp.plan.atoms.masses import MassChoice, choose_masses
from mpitemp.plan.atoms.membership import columns_of
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.readers.protocol import Field
from mpitemp.spec.groups import Group, Ranges, leaves
from mpitemp.spelling import option

_IN_TOPOLOGY = {"id": "ids", "type": "types", "mol": "molecules", "mass": "masses"}


class LabelsSeen(NamedTuple):
    """The values of one per-atom column."""

    at_start: Ints
    """Those in the stage's first frame."""
    seen: Ints
    """Those in any frame that was looked at, sorted and without repeats."""


class StageColumns:
    """Collects the per-atom columns that a stage's computes ask for, and makes the `AtomTables` that supply them.

    A column is "own" if it is read from each frame. Any other is a table, with an entry for each listed atom.
    """

    def __init__(self, atom_index: AtomIndex, stage: int) -> None:
        self.atom_index, self.inputs = atom_index, atom_index.inputs
        self.stage = self.inputs.simulation.stages[stage]
        self.dimension = self.inputs.dimension
        self.frames = np.flatnonzero(self.inputs.stages == stage)
        """All of the stage's frames, whether or not they are analysed."""
        self.members: Callable[[str], Mask]
        """Tells which listed atoms a group holds, for masses that go by group. `StageGroups` provides it."""
        self._tables: dict[str, Array] = {}
        self._masks: dict[str, Array] = {}
        """The tables of truth values, at a bit for each atom. There may be one for each of hundreds of groups."""
        self._unlisted: dict[str, float] = {"mass": np.nan}
        self._known_as = StandIns()
        self._columns: set[str] = set()
        self._must_be_listed = False

    def use_column(self, name: str) -> None:
        """Have the atom tables supply this column."""
        self._columns.add(name)

    def add_table(self, name: str, values: Array, known_as: Array | None = None) -> str:
        """Have the atom tables supply these values, under the name that it returns. Every atom must be listed.

        `known_as` stands for the values in the analysis's identity, if they would change as the trajectory grows.
        """
        if known_as is not None:
            self._known_as[name] = known_as
        self.offer_table(name, values, complete=True)
        self.use_column(name)
        return name

    def add_chunks(self, name: str, numbers: Ints, complete: bool = True) -> str:
        """As `add_table`, for each atom's chunk or -1. Unless `complete`, an atom that is not listed is in no chunk."""
        self.offer_table(name, numbers, complete)
        self.use_column(name)
        self._unlisted[name] = -1
        return name

    def offer_table(self, name: str, values: Array, complete: bool = False) -> None:
        """Keep a table, to be sent to the ranks only if it is used. If `complete`, an unlisted atom is an error."""
        if values.dtype == bool and values.ndim == 1:
            self._masks[name] = np.packbits(values)
        else:
            self._tables[name] = values
        self._must_be_listed |= complete

    def tables(self, groups: dict[str, Group]) -> AtomTables:
        """What the ranks need for the masses, these settled groups, and every column that was asked for."""
        index, rule = self.atom_index, self.mass_choice.rule
        columns = self._columns.union(rule.columns, *map(columns_of, groups.values()))
        own = {name for name in columns if self.is_own(name)}
        if self.mass_choice.tabled:
            own.discard("mass")
        arrays = self._arrays(columns - own, has_own_types="type" in own)
        by_id = bool(arrays) and index.by_id
        if by_id:
            own.add("id")
        must_be_listed = self._must_be_listed or bool(arrays.keys() & {"type", "mol", "mass"})
        described = index.described if arrays or rule.by_type else None
        return AtomTables(
            rule,
            groups,
            own=frozenset(cast(set[Field], own)),
            arrays=arrays,
            unlisted=dict(self._unlisted),
            ids=index.ids if by_id else None,
            listed_in=index.topology.name if must_be_listed else None,
            type_numbers=self._stored_label_numbers(),
            type_names={**(described.type_names if described else {}), **self.inputs.contents.type_names},
            length_scale=self.inputs.scales.length,
            known_as=self._known_as,
        )

    def _arrays(self, names: set[str], has_own_types: bool) -> dict[str, Array]:
        """The tables of these names."""
        if self.inputs.topology is None and self.inputs.contents.tiled:
            names = names - {"id"}  # Such ids just count the rows.
        arrays = {name: self.table(name) for name in sorted(names)}
        lacks_mass = "mass" in arrays and not (arrays["mass"] >= 0).all()
        if lacks_mass and not has_own_types and self.atom_index.topology.types is not None:
            arrays["type"] = self.atom_index.topology.types  # so that the error can name the type
        return arrays

    def _stored_label_numbers(self) -> dict[int, int]:
        """The numbers to put in place of the type labels that the trajectory stores, if it stores any."""
        if not self._labels_stored:
            return {}
        return {code: number for code, number in self.type_numbers.items() if code != number}

    @cached_property
    def _labels_stored(self) -> bool:
        return any(code < 0 for code in self.inputs.contents.type_names)

    @cached_property
    def type_numbers(self) -> dict[int, int]:
        """The type number that each type label stands for, by the label's code."""
        topology = self.inputs.topology
        labels = {name: code for code, name in topology.type_names.items() if code > 0} if topology else {}
        return {type_code(name): code for name, code in {**labels, **self.inputs.simulation.type_labels}.items()}

    @cached_property
    def _given_masses(self) -> dict[int, float]:
        """The user's masses by type, with numbers in place of labels."""
        return {self.type_numbers.get(code, code): mass for code, mass in self.inputs.request.masses.by_type.items()}

    @cached_property
    def own_types(self) -> bool:
        """Whether types are read from each frame. They are not if the user names some that only the topology names."""
        if "type" not in self.inputs.contents.fields:
            return False
        asked_for = {*self._types_in_groups(), *self._given_masses}
        unknown_names = {code for code in asked_for if code < 0} - self.inputs.contents.type_names.keys()
        if not unknown_names or not self.atom_index.described:
            return True
        return unknown_names.isdisjoint(self.atom_index.described.type_names)

    def _types_in_groups(self) -> list[int]:
        """The codes of the single types that the stage's groups pick."""
        every_leaf = (leaf for group in self.stage.groups.values() for leaf in leaves(group))
        by_type = (leaf for leaf in every_leaf if isinstance(leaf, Ranges) and leaf.column == "type")
        return [first for leaf in by_type for first, last, _ in leaf.ranges if first == last]

    def is_own(self, column: str) -> bool:
        """Whether this column is read from each frame."""
        return self.own_types if column == "type" else column in self.inputs.contents.fields

    def table(self, name: str, purpose: str = "") -> Array:
        """A column's value for each listed atom. If no file has it, the error says that `purpose` needed it."""
        if name in self._tables:
            return self._tables[name]
        if name in self._masks:
            return np.unpackbits(self._masks[name], count=len(self.atom_index.topology)).view(bool)
        table = self._from_topology(name)
        if table is not None:
            return table
        self.inputs.require([name], purpose or ("a mass by type" if name == "type" else "a group or chunk"))
        raise MpitempError(f"{self.atom_index.topology.name} lists atoms whose {name} the first frame does not give.")

    def _from_topology(self, name: str) -> Array | None:
        """The topology's column of this name. Molecules that it does not number are found from its bonds."""
        topology = self.atom_index.topology
        table: Array | None = getattr(topology, _IN_TOPOLOGY[name]) if name in _IN_TOPOLOGY else None
        if table is not None or name != "mol" or topology.bonds is None:
            return table
        from mpitemp.topology.molecules import molecule_numbers

        numbers = molecule_numbers(topology)
        return None if numbers is None else numbers + 1

    @cached_property
    def mass_choice(self) -> MassChoice:
        """How each atom gets its mass in this stage."""
        by_atom = self.inputs.request.masses.by_atom
        if by_atom is not None:
            topology = self.atom_index.topology
            if len(by_atom) != len(topology):
                raise MpitempError(f"mass has {len(by_atom)} values, but {topology.name} has {len(topology)} atoms.")
            self.offer_table("mass", by_atom, complete=True)
            return MassChoice(MassRule(column_scale=1.0), tabled=True)
        needs_the_runs = self.inputs.request.masses.otherwise is None and "mass" not in self.inputs.contents.fields
        if self.stage.atom_masses and needs_the_runs:
            return self._own_masses(self.stage.atom_masses)
        choice = choose_masses(self.atom_index, self._given_masses, self.stage.masses)
        # If the user's masses are the only ones, the atoms of a mistyped type have none, and are refused when read.
        if self._given_masses and choice.rule != MassRule(self._given_masses):
            self._warn_of_unknown_types()
        return choice

    def _own_masses(self, own: AtomMasses) -> MassChoice:
        """The choice for a run that gives masses atom by atom. The user's, by type, still come first."""
        from mpitemp.plan.stage.own_masses import lack_of_own_masses, table_of_masses

        given = self._given_masses
        if not (own.by_group or own.listed):
            by_type = {**self.stage.masses, **given}
            if not by_type:
                raise lack_of_own_masses(self.atom_index, "them")
            return MassChoice(MassRule(by_type))
        masses = table_of_masses(self.atom_index, own, self.stage.masses, self.members)
        if np.isnan(masses).any() and not given:
            raise lack_of_own_masses(self.atom_index, f"those of {np.isnan(masses).sum()} atoms")
        self.offer_table("mass", masses, complete=True)
        return MassChoice(MassRule(given, column_scale=1.0), tabled=True)

    def _warn_of_unknown_types(self) -> None:
        known = self.labels_in("type").seen
        owner = self.inputs.contents if self.own_types else self.atom_index.topology
        for name in self.inputs.request.masses.type_names:
            code = type_code(name)
            if self.type_numbers.get(code, code) not in known:
                warn(f"{option('mass')} names type {name}, which {owner.name} does not have, so it has no effect.")

    def listed_atoms(self, columns: set[str], groups: dict[str, Group], rule: MassRule) -> RowLabels:
        """The listed atoms as if they were the rows of one frame, so that groups and masses can be worked out."""
        arrays = {name: self.table(name) for name in columns - {"mass"}}
        if "mass" in columns:
            arrays["mass"] = self.table("mass") if self.mass_choice.tabled else self.atom_index.stored_masses()
        if "type" in arrays and self._labels_stored:
            arrays["type"] = with_type_numbers(arrays["type"], self.type_numbers)
        return RowLabels(AtomTables(rule, groups, arrays=arrays), {}, None, 0, len(self.atom_index.topology))

    @cached_property
    def masses(self) -> Floats:
        """Each listed atom's mass, in the result's units."""
        rule = self.mass_choice.rule
        return np.broadcast_to(self.listed_atoms(rule.columns, {}, rule).masses[0], len(self.atom_index.topology))

    def labels_in(self, column: Field) -> LabelsSeen:
        """The values that a column such as "type" or "mol" takes. If it is read from each frame, a few are sampled."""
        self.use_column(column)
        if not self.is_own(column):
            return LabelsSeen(self.table(column), np.unique(self.table(column)))
        analysed = np.intersect1d(self.frames, self.inputs.frames)
        frames = dict.fromkeys((self.frames[0], analysed[0], analysed[len(analysed) // 2], analysed[-1]))
        seen = [np.unique(snapshot(self.inputs, frame, (column,))[column]) for frame in frames]
        topology = self.inputs.topology
        if column == "mol" and topology is not None and topology.over_time and topology.molecules is not None:
            seen.append(np.unique(topology.molecules))
        labels = np.concatenate(seen).astype(np.int64)
        if column == "type":
            labels = with_type_numbers(labels, self.type_numbers)
        return LabelsSeen(seen[0], np.unique(labels if len(labels) else [1]))
