"""Datasets whose numbers lie in other files. HDF5 would read whatever is missing from those as zeros."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.readers.hdf5.tables import Damage, Hdf5File, Table

Indices: TypeAlias = "range | Ints"
"""Ascending places along one axis."""

_MOST_KEPT_OPEN = 16


@dataclass(frozen=True)
class RawPart:
    name: str
    file: Hdf5File | None
    """The raw file; None if it is missing."""
    offset: int
    size: int


@dataclass(eq=False)
class ExternalTable(Table):
    """A contiguous dataset whose bytes are those of some raw files, end to end."""

    segments: Sequence[RawPart]

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        values = np.empty((len(rows), stop - start, self.shape[2]), self.dtype)
        for row, into in zip(rows.tolist(), values, strict=True):
            self._read_bytes((row * self.shape[1] + start) * into[0].nbytes, into.reshape(-1).view(np.uint8))
        self.source.bytes_read += values.nbytes
        return values

    def _read_bytes(self, place: int, into: Array) -> None:
        for segment in self.segments:
            count = min(len(into), segment.size - place)
            if count > 0:
                if segment.file is None or segment.offset + place + count > segment.file.raw.size:
                    fault = "missing" if segment.file is None else "too short"
                    raise Damage(f"{self.name} is stored in {segment.name}, which is {fault}")
                segment.file.raw.read_into(into[:count], segment.offset + place)
                if len(self.segments) > _MOST_KEPT_OPEN:
                    segment.file.close()
                into = into[count:]
            place = max(0, place - segment.size)
        if len(into):
            raise Damage(f"{self.name} is larger than its external storage")


@dataclass(frozen=True)
class Piece:
    """One mapping of a virtual dataset: its items, in order, are those that it takes from the source."""

    places: Sequence[Indices]
    """The places that it fills, along the three axes of the virtual table."""
    table: Table | str
    """The source, or why there is none."""
    taken: Sequence[Indices] = ()
    """The places that it takes, along the three axes of the source."""

    def read(self, chosen: Sequence[Ints]) -> Array:
        """Read some of the piece's items. `chosen` counts along each of `places`."""
        if isinstance(self.table, str):
            raise Damage(self.table)
        ours, theirs = ([len(axis) for axis in axes] for axes in (self.places, self.taken))
        if [length for length in ours if length > 1] == [length for length in theirs if length > 1]:
            long = iter(counts for counts, length in zip(chosen, ours, strict=True) if length > 1)
            block = self._block([next(long) if length > 1 else np.zeros(1, np.int64) for length in theirs])
            return block.reshape([len(counts) for counts in chosen])
        counts = np.unravel_index(np.ravel_multi_index(np.ix_(*chosen), ours), theirs)
        distinct, where = zip(*(np.unique(each.ravel(), return_inverse=True) for each in counts), strict=True)
        values: Array = self._block(distinct)[where].reshape(counts[0].shape)
        return values

    def _block(self, counts: Sequence[Ints]) -> Array:
        assert isinstance(self.table, Table)
        rows, atoms, components = wanted = [_at(axis, each) for axis, each in zip(self.taken, counts, strict=True)]
        name = self.table.source.path.name
        if any(each[-1] >= length for each, length in zip(wanted, self.table.shape, strict=True)):
            raise Damage(f"the source {self.table.name} in {name} is too short")
        try:
            values = self.table.read(rows, int(atoms[0]), int(atoms[-1]) + 1)
        except Damage as damage:
            raise Damage(f"{damage}, in the source {name}") from None
        values = values if len(atoms) == values.shape[1] else values[:, atoms - atoms[0]]
        return values if len(components) == values.shape[2] else values[:, :, components]


@dataclass(eq=False)
class VirtualTable(Table):
    pieces: Sequence[Piece]

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        distinct, repeats = np.unique(rows, return_inverse=True)
        wanted = (distinct, np.arange(start, stop), np.arange(self.shape[2]))
        values = np.empty([len(axis) for axis in wanted], self.dtype.newbyteorder("="))
        mapped = np.zeros(values.shape, bool)
        for piece in self.pieces:
            if piece.places[0][0] > distinct[-1] or piece.places[0][-1] < distinct[0]:
                continue
            found, chosen = zip(*map(_find, piece.places, wanted), strict=True)
            if all(map(len, found)):
                block = _index(found)
                values[block], mapped[block] = piece.read(chosen), True
                if len(self.pieces) > _MOST_KEPT_OPEN and isinstance(piece.table, Table):
                    piece.table.source.close()
        if not mapped.all():
            if self.stand_in is None:
                raise Damage(f"part of the virtual dataset {self.name} has no source")
            values[~mapped] = self.stand_in
        return values if np.array_equal(distinct, rows) else values[repeats]


def count_of(axes: Sequence[Indices]) -> int:
    return math.prod(map(len, axes))


def _at(axis: Indices, counts: Ints) -> Ints:
    return axis.start + axis.step * counts if isinstance(axis, range) else axis[counts]


def _find(axis: Indices, wanted: Ints) -> tuple[Ints, Ints]:
    """Which of the wanted places are on the axis, and how far along it."""
    counts = (wanted - axis.start) // axis.step if isinstance(axis, range) else np.searchsorted(axis, wanted)
    counts = counts.clip(0, len(axis) - 1)
    found = np.flatnonzero(_at(axis, counts) == wanted)
    return found, counts[found]


def _index(axes: Sequence[Ints]) -> tuple[slice | Ints, ...]:
    if all(axis[-1] - axis[0] < len(axis) for axis in axes):
        return tuple(slice(axis[0], axis[-1] + 1) for axis in axes)
    return np.ix_(*axes)
