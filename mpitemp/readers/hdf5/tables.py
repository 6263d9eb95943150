"""Datasets as tables of (rows, atoms, components), read straight from the file wherever their storage allows."""

import math
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.readers.files.ranges import CHEAP_GAP, gather, native, read_extents
from mpitemp.readers.files.rawfile import RawFile

Shape: TypeAlias = tuple[int, int, int]

UNWRITTEN = -1
"""The offset of a chunk that the file has no room for."""

_KEPT_BYTES = 96 << 20


class Damage(MpitempError):
    """Some rows cannot be read. The message is a clause, for the caller to place."""

    def in_file(self, path: Path) -> MpitempError:
        return MpitempError(f"{path}: {self}.", "The file is damaged.")


class Hdf5File:
    """One file, as its tables share it. It closes, and counts the bytes read from, the files that it refers to."""

    def __init__(self, path: Path, tally: list[int] | None = None) -> None:
        self.path = path
        self.absolute = Path(os.path.abspath(path))
        self.raw = RawFile(path)
        self._tally = tally or [0]
        self._others: dict[str, Hdf5File] = {}
        self._file: Any = None
        self._datasets: dict[str, Any] = {}

    @property
    def bytes_read(self) -> int:
        return self._tally[0]

    @bytes_read.setter
    def bytes_read(self, count: int) -> None:
        self._tally[0] = count

    def other(self, path: Path | str) -> "Hdf5File":
        """The file at this path, which may be this one."""
        absolute = os.path.join(os.getcwd(), path)
        if os.path.samefile(absolute, self.absolute):
            return self
        if absolute not in self._others:
            self._others[absolute] = Hdf5File(Path(os.path.realpath(absolute)), self._tally)
        return self._others[absolute]

    def catch_up(self) -> None:
        """Update the file's size, since a writer may still be adding to it."""
        self.raw.size = max(self.raw.size, os.fstat(self.raw.fileno()).st_size)

    def dataset(self, name: str) -> Any:
        """The h5py dataset of this name. It is kept open, because HDF5's cache of chunks goes with it."""
        if name not in self._datasets:
            from mpitemp.readers.hdf5.library import open_unlocked

            self._file = self._file or open_unlocked(self.absolute)
            self._datasets[name] = self._file[name]
        return self._datasets[name]

    def close(self) -> None:
        self.raw.close()
        for other in self._others.values():
            other.close()
        self._datasets.clear()
        if self._file is not None:
            self._file.close()
            self._file = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_file": None, "_datasets": {}}


@dataclass(eq=False)
class Table(ABC):
    source: Hdf5File
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    chunk: Shape
    offsets: Ints | None
    """Where each chunk is, by its place along the three axes; None if it has no chunks in this file."""
    fill: float | None
    """What stands for "no value", if the writer chose something."""
    stand_in: float | None = field(default=None, kw_only=True)
    """What an unwritten chunk reads as. Without it, such a chunk is damage."""

    @property
    def grain(self) -> tuple[int, int]:
        """The rows and atoms that must be read together."""
        return self.chunk[0], self.chunk[1]

    def is_written(self, row: int) -> bool:
        return self.offsets is None or self.offsets[row // self.chunk[0]].min() != UNWRITTEN

    def read(self, rows: Ints, start: int, stop: int) -> Array:
        """Some atoms' values in these rows, as (len(rows), stop - start, components) in native byte order."""
        if stop <= start:
            return np.empty((len(rows), 0, self.shape[2]), self.dtype.newbyteorder("="))
        values = self._read(rows, start, stop)
        return values if values.dtype.isnative else native(values)

    def row(self, row: int, start: int = 0, stop: int | None = None) -> Array:
        values: Array = self.read(np.array([row]), start, self.shape[1] if stop is None else stop)[0]
        return values

    @abstractmethod
    def _read(self, rows: Ints, start: int, stop: int) -> Array: ...

    def _unwritten_value(self) -> float:
        if self.stand_in is None:
            raise Damage(f"part of {self.name} was never written")
        return self.stand_in


@dataclass(eq=False)
class PlainTable(Table):
    """A table that is stored uncompressed. A contiguous dataset is one chunk."""

    offsets: Ints

    @property
    def grain(self) -> tuple[int, int]:
        return (self.chunk[0] if self._is_narrow else 1), 1

    def end_of(self, row: int) -> int:
        """The offset just past the row's last number."""
        (depth, width, components), (_, atoms, last) = self.chunk, self.shape
        items = (row % depth * width + (atoms - 1) % width) * components + (last - 1) % components + 1
        return int(self.offsets[row // depth, -1, -1]) + items * self.dtype.itemsize

    @property
    def _is_narrow(self) -> bool:
        """Whether a chunk holds so little of each row that it is faster to read whole."""
        _, atoms, components = self.chunk
        return atoms < self.shape[1] and atoms * components * self.dtype.itemsize < CHEAP_GAP

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        planes = self._read_planes(rows, start, stop)
        if len(planes) == 1:
            return planes[0, :, :, : self.shape[2]]
        if self.chunk[2] == 1:
            return np.moveaxis(planes[..., 0], 0, 2)
        return np.stack([planes[k // self.chunk[2], :, :, k % self.chunk[2]] for k in range(self.shape[2])], axis=2)

    def _read_planes(self, rows: Ints, start: int, stop: int) -> Array:
        """Some atoms' values in these rows, as (chunks along the last axis, rows, atoms, a chunk's components)."""
        depth, width, components = self.chunk
        if depth > 1 and len(rows) > 1 and self._is_narrow:
            layers, layer_of_row = np.unique(rows // depth, return_inverse=True)
            chunks = self.offsets[layers, start // width : (stop - 1) // width + 1]
            if len(layers) * depth <= 2 * len(rows) and chunks.min() != UNWRITTEN:
                wanted, skip = layer_of_row * depth + rows % depth, start % width
                consecutive = slice(wanted[0], wanted[-1] + 1) if (np.diff(wanted) == 1).all() else wanted
                return self._read_whole_chunks(chunks)[:, consecutive, skip : skip + stop - start]
        if depth == 1 < len(rows) and self.offsets.shape[1:] == (1, 1):  # A chunk a frame: common, so made quicker.
            offsets, atom_bytes = self.offsets[rows, 0, 0], components * self.dtype.itemsize
            if (stop - start) * atom_bytes > CHEAP_GAP and offsets.min() != UNWRITTEN:
                found, size = gather(self.source.raw, offsets + start * atom_bytes, (stop - start) * atom_bytes, 0)
                self.source.bytes_read += size
                return found.view(self.dtype).reshape(1, len(rows), stop - start, components)
        planes = np.empty((self.offsets.shape[2], len(rows), stop - start, components), self.dtype)
        if len(rows) == 1 and start // width == (stop - 1) // width:
            self._read_within_a_chunk(int(rows[0]), start, planes)
        else:
            self._read_across_chunks(rows, start, stop, planes)
        return planes

    def _read_whole_chunks(self, chunks: Ints) -> Array:
        found = np.empty((*chunks.shape, *self.chunk), self.dtype)
        lengths = np.full(chunks.size, found[0, 0, 0].nbytes)
        self.source.bytes_read += read_extents(
            self.source.raw, chunks.ravel(), lengths, found.reshape(-1).view(np.uint8), 0
        )
        layers, across, planes, depth, width, components = found.shape
        return found.transpose(2, 0, 3, 1, 4, 5).reshape(planes, layers * depth, across * width, components)

    def _read_within_a_chunk(self, row: int, start: int, planes: Array) -> None:
        rows, atoms, components = self.chunk
        skip = ((row % rows) * atoms + start % atoms) * components * self.dtype.itemsize
        self.source.bytes_read += planes.nbytes
        for plane, offset in enumerate(self.offsets[row // rows, start // atoms].tolist()):
            if offset == UNWRITTEN:
                planes[plane] = self._unwritten_value()
            else:
                self.source.raw.read_into(planes[plane], offset + skip)

    def _read_across_chunks(self, rows: Ints, start: int, stop: int, planes: Array) -> None:
        depth, width, components = self.chunk
        atom_bytes = components * self.dtype.itemsize
        first, last = start // width, (stop - 1) // width
        chunks = self.offsets[rows // depth, first : last + 1].transpose(2, 0, 1)
        offsets = chunks + (rows % depth * (width * atom_bytes))[:, None]
        lengths: Ints = np.full(offsets.shape, width * atom_bytes)
        offsets[..., 0] += (start - first * width) * atom_bytes
        lengths[..., 0] -= (start - first * width) * atom_bytes
        lengths[..., -1] -= ((last + 1) * width - stop) * atom_bytes
        offsets, lengths, into = offsets.ravel(), lengths.ravel(), planes.reshape(-1).view(np.uint8)
        # Reading through the atoms of other ranks would make the bytes read grow with their number.
        gap = CHEAP_GAP if stop - start == self.shape[1] else 0
        if chunks.min() != UNWRITTEN:
            self.source.bytes_read += read_extents(self.source.raw, offsets, lengths, into, gap)
            return
        planes[...] = self._unwritten_value()
        written = (chunks != UNWRITTEN).ravel()
        if written.any():
            found = np.empty(lengths[written].sum(), np.uint8)
            self.source.bytes_read += read_extents(self.source.raw, offsets[written], lengths[written], found, gap)
            into[np.repeat(written, lengths)] = found


@dataclass(eq=False)
class GzipTable(Table):
    """A table that is deflated, perhaps after HDF5's shuffle. isal inflates about twice as fast as the zlib in HDF5."""

    offsets: Ints
    sizes: Array
    shuffled: bool
    _kept: dict[Shape, Array] = field(default_factory=dict, init=False, repr=False)
    """Inflated chunks that the next call may need too, oldest first."""

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        depth, width, components = self.chunk
        values = np.empty((len(rows), stop - start, self.shape[2]), self.dtype)
        layers, within = np.divmod(rows, depth)
        bounds = [0, *(np.flatnonzero(np.diff(layers)) + 1).tolist(), len(rows)]
        lowest = int(layers.min())
        self._kept = {place: chunk for place, chunk in self._kept.items() if place[0] >= lowest}
        consecutive = bool((np.diff(rows) == 1).all())
        for top, bottom in pairwise(bounds):
            layer, skip = int(layers[top]), int(within[top])
            wanted = slice(skip, skip + bottom - top) if consecutive else within[top:bottom]
            for left in range(start // width * width, stop, width):
                low, high = max(left, start), min(left + width, stop)
                for front in range(0, self.shape[2], components):
                    chunk = self._chunk((layer, left // width, front // components))
                    piece = chunk[wanted, low - left : high - left, : self.shape[2] - front]
                    values[top:bottom, low - start : high - start, front : front + components] = piece
        return values

    def _chunk(self, place: Shape) -> Array:
        if self.offsets[place] == UNWRITTEN:
            return np.broadcast_to(np.array(self._unwritten_value(), self.dtype), self.chunk)
        if place not in self._kept:
            size = math.prod(self.chunk) * self.dtype.itemsize
            if len(self._kept) >= max(_KEPT_BYTES // size, self.offsets.shape[2]):
                del self._kept[next(iter(self._kept))]
            self._kept[place] = self._inflate(place, size)
        return self._kept[place]

    def _inflate(self, place: Shape, size: int) -> Array:
        from isal import igzip_lib

        packed = np.empty(min(int(self.sizes[place]), self.source.raw.size), np.uint8)
        self.source.raw.read_into(packed, int(self.offsets[place]))
        self.source.bytes_read += len(packed)
        inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_ZLIB)
        try:
            inflated = np.frombuffer(inflater.decompress(packed.data, size + 1), np.uint8)
        except igzip_lib.IsalError as error:  # type: ignore[misc]
            raise Damage(f"a compressed chunk of {self.name} is damaged ({error})") from None
        if len(inflated) != size or not inflater.eof:
            raise Damage(f"a compressed chunk of {self.name} has the wrong length")
        if self.shuffled:
            planes, items = inflated.reshape(self.dtype.itemsize, -1), np.empty(size, np.uint8)
            for byte, plane in enumerate(planes):  # Several times faster than copying the transpose.
                items[byte :: len(planes)] = plane
            inflated = items
        return inflated.view(self.dtype).reshape(self.chunk)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}


@dataclass(eq=False)
class LibraryTable(Table):
    """A table in any storage that is not read directly, and so is read through h5py."""

    has_rows: bool
    """The dataset's first axis is the table's first; otherwise the table has one row."""
    leading: tuple[int, ...] = ()
    """The place on each axis before the table's, in a dataset of more than three."""

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        from mpitemp.readers.hdf5.library import FAILURES

        holes = self._holes(rows, start, stop)
        stand_in = None if holes is None else self._unwritten_value()
        distinct, repeats = np.unique(rows, return_inverse=True)
        first, last = int(distinct[0]), int(distinct[-1])
        down = slice(first, last + 1) if last - first < len(distinct) else distinct
        index = (down, slice(start, stop)) if self.has_rows else (slice(start, stop),)
        try:
            dataset = self.source.dataset(self.name)
            values = np.asarray(dataset[(*self.leading, *index)[: dataset.ndim]])
            values = values.reshape(len(distinct), stop - start, self.shape[2])
        except FAILURES as error:
            raise Damage(f"HDF5 cannot read {self.name} ({error})") from None
        self.source.bytes_read += values.nbytes
        values = values if np.array_equal(distinct, rows) else values[repeats]
        if holes is not None:
            values[holes] = stand_in
        return values

    def _holes(self, rows: Ints, start: int, stop: int) -> Mask | None:
        depth, width, components = self.chunk
        if self.offsets is None:
            return None
        unwritten = self.offsets[rows // depth, start // width : (stop - 1) // width + 1] == UNWRITTEN
        if not unwritten.any():
            return None
        atoms = np.arange(start, stop) // width - start // width
        holes: Mask = unwritten[:, atoms][:, :, np.arange(self.shape[2]) // components]
        return holes


@dataclass(eq=False)
class MemoryTable(Table):
    """Values that are not in the file in this form."""

    values: Array

    @classmethod
    def of(cls, source: Hdf5File, name: str, values: Array, atoms: int) -> "MemoryTable":
        """A table of one row, from a value for each atom or one value for all."""
        return cls(source, name, (1, atoms, 1), values.dtype, (1, 1, 1), None, None, values.reshape(1, -1, 1))

    def _read(self, rows: Ints, start: int, stop: int) -> Array:
        return np.broadcast_to(self.values, self.shape)[rows, start:stop]
