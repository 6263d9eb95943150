"""Who the atoms are: the masses, groups and per-atom tables that each rank applies to the rows it reads."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import count_rows, recall
from mpitemp.plan.atoms.membership import members
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.protocol import Field, Shard
from mpitemp.saved_names import saved_as
from mpitemp.spec.groups import Everything, Group
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.plan.atoms.arrangement import Arrangement

_Value = TypeVar("_Value")
_GROUPS_KEPT = 8
"""How many groups' weights are kept for the next batch. Each takes eight bytes a row."""


def unlisted_atom(atom: int, topology: str) -> MpitempError:
    """The error for an atom of this id, which the topology of this name lacks."""
    return MpitempError(
        f"atom {atom} is in the trajectory but not in {topology}.",
        f"Give {option('top')} a topology that has all the atoms.",
    )


def with_type_numbers(types: Array, numbers: Mapping[int, int]) -> Array:
    """Puts a type's number wherever the code of its label stands. Codes are negative, so none is replaced twice."""
    for code, number in numbers.items():
        types = np.where(types == code, number, types)
    return types


def _once_if_all_alike(types: Array) -> Array:
    """One type for all the rows if they have the same, as whole batches often do; otherwise the types themselves."""
    first = types[:1, :1]
    return first if types.size and (types[:1, :8] == first).all() and (types == first).all() else types


@saved_as("MassRule", "by_type", "otherwise", "column_scale")
@dataclass(frozen=True)
class MassRule:
    """Masses by type, and where the rest come from: one value, or the column "mass" times a scale."""

    by_type: Mapping[int, float] = field(default_factory=dict)
    otherwise: float | None = None
    column_scale: float | None = None

    @property
    def columns(self) -> set[str]:
        """The per-atom columns that the rule reads."""
        columns = set()
        if self.by_type:
            columns.add("type")
        if self.column_scale is not None:
            columns.add("mass")
        return columns

    @cached_property
    def _types(self) -> tuple[Lookup, Floats]:
        return Lookup(np.array(list(self.by_type), np.int64)), np.array(list(self.by_type.values()), np.float64)

    def masses(self, labels: "RowLabels") -> Floats:
        """The mass of each row, or one for them all; NaN where none is known."""
        rest = np.nan if self.otherwise is None else self.otherwise
        masses = np.full((1, 1), rest)
        if self.by_type:
            types, values = self._types
            masses = types.values(_once_if_all_alike(labels.column("type")), values, rest)
        if self.column_scale is None:
            return masses
        stored = labels.column("mass")
        if self.column_scale != 1 or stored.dtype != np.float64:
            stored = np.multiply(stored, self.column_scale, dtype=np.float64)
        return np.where(np.isnan(masses), stored, masses) if self.by_type else stored


class ClassesByValue(NamedTuple):
    """The class for each value of a column, from `first` on. A value beyond either end has the class of that end."""

    column: str
    first: int
    classes: Array


class StandIns(dict[str, Array]):
    """What stands for some tables in an analysis's identity. Only the leader needs that, so it pickles as empty."""

    def __reduce__(self) -> tuple[type["StandIns"], tuple[()]]:
        return StandIns, ()


@dataclass(frozen=True)
class AtomTables:
    """All that a rank needs to give each row that it reads a mass, its groups and any other per-atom value."""

    masses: MassRule
    groups: Mapping[str, Group]
    own: frozenset[Field] = frozenset()
    """The columns that come from each frame. The others are tables."""
    arrays: Mapping[str, Array] = field(default_factory=dict)
    """The tables by name, each with an entry for every listed atom."""
    unlisted: Mapping[str, float] = field(default_factory=dict)
    """What a table gives for an atom that is not listed, where that is not 0."""
    ids: Lookup | None = None
    """The tables' atoms, if rows are matched to them by id and not by place."""
    first_row: int = 0
    """The row of a frame at which the tables begin, once they are cut down for one rank."""
    listed_in: str | None = None
    """The topology's name, if an atom that it does not list is an error."""
    type_numbers: Mapping[int, int] = field(default_factory=dict)
    """The numbers of types that the trajectory gives by label."""
    type_names: Mapping[int, str] = field(default_factory=dict)
    length_scale: float = 1.0
    classes_by_value: Mapping[str, ClassesByValue] = field(default_factory=dict)
    """Columns of classes that follow from another column, by name."""
    known_as: StandIns = field(default_factory=StandIns)
    arrangement: "Arrangement | None" = None
    """The order in which ranks are to get the atoms, if the measurement needs whole molecules."""

    def for_slots(self, shard: Shard) -> "AtomTables":
        """What one shard needs under the arrangement, which matches rows to atoms before any table is used."""
        assert self.arrangement is not None
        slots = self.arrangement.slots_of(shard)
        return replace(
            self,
            own=self.own - {"id"},
            arrays=self.arrangement.cut(self.arrays, slots),
            ids=None,
            first_row=slots.start,
            arrangement=self.arrangement.without_tables(),
        )

    def for_rows(self, start: int, stop: int) -> "AtomTables":
        """What a rank that reads only these rows needs, where rows are matched by place."""
        return replace(self, arrays={name: table[start:stop] for name, table in self.arrays.items()}, first_row=start)


class RowLabels:
    """The tables, applied to the rows of one batch."""

    def __init__(
        self,
        tables: AtomTables,
        fields: Mapping[Field, Array],
        present: Mask | None,
        first_row: int,
        rows: int,
        frames: Ints | None = None,
        lasting: bool = False,
    ) -> None:
        """With `lasting`, the fields are known to hold for every frame that these labels will serve."""
        self._frames, self._lasting = frames, lasting
        self._atom_tables = tables
        self._columns: dict[str, Array] = {name: fields[name] for name in tables.own}
        self._present = present
        self._first_row, self._rows = first_row, rows
        self._masks: dict[str, Mask] = {}
        self._weights: dict[str, Floats] = {}
        self._counts: dict[str, Ints] = {}
        self._remembered: dict[Hashable, Any] = {}
        if "position" in self._columns:
            self._columns["position"] = np.multiply(fields["position"], tables.length_scale, dtype=np.float64)
        if "type" in self._columns:
            self._columns["type"] = with_type_numbers(self._columns["type"], tables.type_numbers)

    @property
    def constant(self) -> bool:
        """Whether these labels are the same in every frame."""
        return self._lasting or (not self._atom_tables.own and self._present is None)

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """The value of `work_out`, which is called only once for each key."""
        return recall(self._remembered, key, work_out)

    def column(self, name: str) -> Array:
        """A per-atom value for each row, from the frame or from a table: (frames or 1, rows)."""
        if name not in self._columns:
            self._columns[name] = self._listed(name)
        return self._columns[name]

    def mask(self, group: str) -> Mask:
        """Which rows hold an atom of the group."""
        if group not in self._masks:
            definition = Everything() if group == "all" else self._atom_tables.groups[group]
            mask = members(definition, self.column, self._frames)
            self._masks[group] = mask if self._present is None else mask & self._present
        return self._masks[group]

    def count(self, group: str) -> Ints:
        """How many rows of each frame hold an atom of the group."""
        if group not in self._counts:
            self._counts[group] = count_rows(self.mask(group), self._rows)
        return self._counts[group]

    @cached_property
    def masses(self) -> Floats:
        return self._atom_tables.masses.masses(self)

    def weights(self, group: str) -> Floats:
        """Each row's mass, or 0 outside the group. It raises if an atom of the group has no known mass."""
        if group in self._weights:
            return self._weights[group]
        mask, masses = self.mask(group), self.masses
        if not self._all_masses_sound:
            unsound = masses < 0
            # A NaN in a frame's own column is damage: it spoils the sums, and is reported with frame and atom.
            if "mass" not in self._atom_tables.own:
                unsound = unsound | np.isnan(masses)
            self._refuse_unsound(mask & unsound)
            masses = np.where(mask, masses, 0.0)
        weights = masses if mask.size == 1 and mask.all() else masses * mask
        if len(self._weights) < _GROUPS_KEPT:
            self._weights[group] = weights
        return weights

    @cached_property
    def _all_masses_sound(self) -> bool:
        return bool(self.masses.min(initial=0) >= 0)

    def _refuse_unsound(self, unsound: Mask) -> None:
        if not unsound.any():
            return
        if "type" not in self._columns and "type" not in self._atom_tables.arrays:
            raise MpitempError(
                "some atoms have no mass, or a negative one.",
                f"Add {option('mass', 'VALUE')}, or {option('top', 'FILE')}.",
            )
        types, unsound = np.broadcast_arrays(self.column("type"), unsound)
        names = [self._atom_tables.type_names.get(code, str(code)) for code in np.unique(types[unsound]).tolist()]
        first, *others = names
        likewise = f"; likewise {', '.join(others[:8])}" if others else ""
        raise MpitempError(
            f"atom type {first} has no mass, or a negative one{likewise}.",
            f"Add {option('mass', {first: 'VALUE'})}, or a topology that has it with {option('top')}.",
        )

    def _listed(self, name: str) -> Array:
        """A table's entries for these rows."""
        tables = self._atom_tables
        if by_value := tables.classes_by_value.get(name):
            classes: Array = by_value.classes.take(self.column(by_value.column) - by_value.first, mode="clip")
            return classes
        if name == "id" and name not in tables.arrays:
            return np.arange(self._first_row + 1, self._first_row + self._rows + 1)[None]
        table = tables.arrays[name]
        if tables.ids is None:
            start = self._first_row - tables.first_row
            return table[None, start : start + self._rows]
        places, unlisted = self._places
        values: Array = table[places]
        if unlisted is not None:
            values[unlisted] = tables.unlisted.get(name, 0)
        return values

    @cached_property
    def _places(self) -> tuple[Ints, Mask | None]:
        """Each row's place in the tables, by its id; and which rows have none, if any."""
        assert self._atom_tables.ids is not None
        ids = self._columns["id"]
        places = self._atom_tables.ids.places(ids)
        if places.min(initial=0) >= 0:
            return places, None
        strangers = places < 0 if self._present is None else (places < 0) & self._present
        if self._atom_tables.listed_in and strangers.any():
            raise unlisted_atom(np.broadcast_to(ids, strangers.shape)[strangers][0], self._atom_tables.listed_in)
        return places, places < 0
