"""Who the atoms are: the masses, groups and per-atom tables that each rank applies to the rows it reads."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import count_rows, recall
from mpitemp.plan.atoms.membership import members
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.protocol import Field
from mpitemp.spec.groups import Everything, Group

_Value = TypeVar("_Value")
_UNLISTED = {"mass": np.nan, "chunks": -1}
"""What a table holds for an atom that it does not list, by the first word of its name; otherwise 0."""


def with_type_numbers(types: Array, numbers: Mapping[int, int]) -> Array:
    """Puts a type's number wherever the code of its label stands. Codes are negative, so none is replaced twice."""
    for code, number in numbers.items():
        types = np.where(types == code, number, types)
    return types


@dataclass(frozen=True)
class MassRule:
    """Masses by type, and where the rest come from: one value, or the column "mass" times a scale."""

    by_type: Mapping[int, float] = field(default_factory=dict)
    otherwise: float | None = None
    column_scale: float | None = None

    @property
    def columns(self) -> set[str]:
        return ({"type"} if self.by_type else set()) | (set() if self.column_scale is None else {"mass"})

    @cached_property
    def _types(self) -> tuple[Lookup, Floats]:
        return Lookup(np.array(list(self.by_type), np.int64)), np.array(list(self.by_type.values()), np.float64)

    def masses(self, labels: "RowLabels") -> Floats:
        """NaN where none is known."""
        rest = np.nan if self.otherwise is None else self.otherwise
        masses = np.full((1, 1), rest)
        if self.by_type:
            types, values = self._types
            masses = types.values(labels.column("type"), values, rest)
        if self.column_scale is None:
            return masses
        stored = labels.column("mass")
        if self.column_scale != 1 or stored.dtype != np.float64:
            stored = np.multiply(stored, self.column_scale, dtype=np.float64)
        return np.where(np.isnan(masses), stored, masses) if self.by_type else stored


@dataclass(frozen=True)
class AtomTables:
    masses: MassRule
    groups: Mapping[str, Group]
    own: frozenset[Field] = frozenset()
    """The columns that come from each frame. The others are tables."""
    arrays: Mapping[str, Array] = field(default_factory=dict)
    ids: Lookup | None = None
    """The tables' atoms, if rows are matched to them by id and not by place."""
    first_row: int = 0
    listed_in: str | None = None
    """The topology, if an atom that it does not list is an error."""
    type_numbers: Mapping[int, int] = field(default_factory=dict)
    """The numbers of types that the trajectory gives by label."""
    type_names: Mapping[int, str] = field(default_factory=dict)
    length_scale: float = 1.0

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
    ) -> None:
        self._frames = frames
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
        return not self._atom_tables.own and self._present is None

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        return recall(self._remembered, key, work_out)

    def column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._listed(name)
        return self._columns[name]

    def mask(self, group: str) -> Mask:
        if group not in self._masks:
            mask = members(
                Everything() if group == "all" else self._atom_tables.groups[group], self.column, self._frames
            )
            self._masks[group] = mask if self._present is None else mask & self._present
        return self._masks[group]

    def count(self, group: str) -> Ints:
        if group not in self._counts:
            self._counts[group] = count_rows(self.mask(group), self._rows)
        return self._counts[group]

    @cached_property
    def masses(self) -> Floats:
        return self._atom_tables.masses.masses(self)

    def weights(self, group: str) -> Floats:
        if group not in self._weights:
            mask, masses = self.mask(group), self.masses
            if not self._all_masses_sound:
                # A NaN in a frame's own column is damage: it spoils the sums, and is reported with frame and atom.
                self._refuse_unsound(mask & (masses < 0 if "mass" in self._atom_tables.own else ~(masses >= 0)))
                masses = np.where(mask, masses, 0.0)
            self._weights[group] = masses if mask.size == 1 and mask.all() else masses * mask
        return self._weights[group]

    @cached_property
    def _all_masses_sound(self) -> bool:
        return bool(self.masses.min(initial=0) >= 0)

    def _refuse_unsound(self, unsound: Mask) -> None:
        if not unsound.any():
            return
        if "type" not in self._columns and "type" not in self._atom_tables.arrays:
            raise MpitempError("some atoms have no mass, or a negative one.", "Add --mass VALUE, or --top FILE.")
        types, unsound = np.broadcast_arrays(self.column("type"), unsound)
        names = [self._atom_tables.type_names.get(code, str(code)) for code in np.unique(types[unsound]).tolist()]
        raise MpitempError(
            f"atom type {names[0]} has no mass, or a negative one"
            + (f"; likewise {', '.join(names[1:9])}." if names[1:] else "."),
            f"Add --mass {names[0]}=VALUE, or a topology that has it with --top.",
        )

    def _listed(self, name: str) -> Array:
        tables = self._atom_tables
        if name == "id" and name not in tables.arrays:
            return np.arange(self._first_row + 1, self._first_row + self._rows + 1)[None]
        table = tables.arrays[name]
        if tables.ids is None:
            start = self._first_row - tables.first_row
            return table[None, start : start + self._rows]
        places, unlisted = self._places
        values: Array = table[places]
        if unlisted is not None:
            values[unlisted] = _UNLISTED.get(name.split()[0], 0)
        return values

    @cached_property
    def _places(self) -> tuple[Ints, Mask | None]:
        assert self._atom_tables.ids is not None
        ids = self._columns["id"]
        places = self._atom_tables.ids.places(ids)
        if places.min(initial=0) >= 0:
            return places, None
        strangers = places < 0 if self._present is None else (places < 0) & self._present
        if self._atom_tables.listed_in and strangers.any():
            raise MpitempError(
                f"atom {np.broadcast_to(ids, strangers.shape)[strangers][0]} is in the trajectory "
                f"but not in {self._atom_tables.listed_in}.",
                "Give --top a topology that has all the atoms.",
            )
        return places, places < 0
