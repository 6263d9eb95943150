"""One set of particles: which rows of which tables make up each frame."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.readers.atomic_numbers import as_types
from mpitemp.readers.hdf5.tables import Damage, Table
from mpitemp.readers.momenta import MassesByType

VECTORS = ("velocity", "momentum", "position", "image")
_WHOLE_NUMBERS = ("id", "type")


@dataclass
class ParticleField:
    table: Table
    rows: Ints | None
    """The table's row for each frame; None if row 0 serves them all."""

    def read(self, frames: Ints, start: int, stop: int) -> Array:
        return self.table.read(np.zeros(1, np.int64) if self.rows is None else self.rows[frames], start, stop)


@dataclass
class Particles:
    name: str
    atoms: int
    columns: dict[str, ParticleField]
    """The stored columns, by the name of a field, or "momentum" or "image"."""
    marker: str | None = None
    """The column in which a fill value marks an empty slot."""
    type_codes: Ints | None = None
    """The code for each species number, where those stand for names."""
    masses_by_type: MassesByType | None = None
    """Masses by type, which stand in for the column "mass"."""
    _constants: dict[tuple[str, int, int], Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> set[str]:
        """The names of the columns that can be read."""
        return {*self.columns, "mass"} if self.masses_by_type else set(self.columns)

    def read(self, frames: Ints, start: int, stop: int, names: Iterable[str]) -> tuple[dict[str, Array], Mask | None]:
        """The columns in the shapes of a Batch, and which slots hold a particle unless all do."""
        names = set(names)
        if self.masses_by_type and "mass" in names:
            arrays, present = self.read(frames, start, stop, names - {"mass"} | {"type"})
            masses = self.masses_by_type(arrays["type"])
            return {**arrays, "mass": masses if present is None else np.where(present, masses, 0)}, present
        arrays = {name: self._stored(name, frames, start, stop) for name in names}
        present = None
        if self.marker is not None:
            marks = arrays[self.marker] if self.marker in arrays else self._stored(self.marker, frames, start, stop)
            present = self.holds_particle(marks)
            present = None if present.all() else np.broadcast_to(present, (len(frames), stop - start))
        return {name: self._cleaned(name, values, present) for name, values in arrays.items()}, present

    def _cleaned(self, name: str, values: Array, present: Mask | None) -> Array:
        """A column's stored values, with 0 in empty slots and with labels as int64."""
        if name in VECTORS:
            _refuse_fill(self.columns[name].table, values, present)
        if present is not None and self.columns[name].rows is not None:
            values = np.where(present[..., None] if values.ndim == 3 else present, values, 0)
        if name in _WHOLE_NUMBERS and values.dtype != np.int64:
            values = np.nan_to_num(values, posinf=0, neginf=0).clip(-(2.0**62), 2.0**62).astype(np.int64)
        if name == "type" and self.type_codes is not None:
            values = as_types(values, self.type_codes)
        return values

    def holds_particle(self, marks: Array) -> Mask:
        fill = self.columns[self.marker or ""].table.fill
        present: Mask = ~np.isnan(marks) if fill is None or np.isnan(fill) else marks != fill
        return present

    def _stored(self, name: str, frames: Ints, start: int, stop: int) -> Array:
        column = self.columns[name]
        if column.rows is not None:
            return _as_field(name, column.read(frames, start, stop))
        if (name, start, stop) not in self._constants:
            # Keeping only the ranges asked for makes a rank's memory follow its shard.
            if len(self._constants) > 64 + self.atoms // 512:
                self._constants.clear()
            self._constants[name, start, stop] = _as_field(name, column.read(frames, start, stop))
        return self._constants[name, start, stop]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_constants": {}}


def _refuse_fill(table: Table, vectors: Array, present: Mask | None) -> None:
    """Raise `Damage` if a particle has the fill value in every component.

    A fill of 0 shows nothing, and NaN shows by itself.
    """
    if table.fill and table.dtype.kind == "f" and (vectors[..., 0] == table.fill).any():
        filled = (vectors[..., : table.shape[2]] == table.fill).all(axis=2)
        if (filled if present is None else filled & present).any():
            raise Damage(f"part of {table.name} was never written")


def _as_field(name: str, values: Array) -> Array:
    if name in _WHOLE_NUMBERS:
        return values[..., 0] if values.dtype.kind == "f" else values[..., 0].astype(np.int64, copy=False)
    if values.dtype.char not in "fd":
        values = values.astype(np.float64)
    if name not in VECTORS:
        return values[..., 0]
    if values.shape[2] == 3:
        return values
    padded = np.zeros((*values.shape[:2], 3), values.dtype)
    padded[..., :2] = values
    return padded
