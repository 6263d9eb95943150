"""Many ranges of a file's bytes in few system calls, and those bytes as numbers."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, repeat

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import Shard

CHEAP_GAP = 4096
"""Copying this many unwanted bytes costs less than one more system call."""
_MAX_WASTE = 16 << 20
_SEARCH_BYTES = 1 << 20


def gather(file: RawFile, offsets: Ints, length: int, gap: int = CHEAP_GAP) -> tuple[Array, int]:
    """The `length` bytes at each offset, as rows, and the bytes read to get them.

    Evenly spaced stretches at most `gap` bytes apart come in one read.
    """
    count = len(offsets)
    if count and length:
        first = int(offsets[0])
        stride = int(offsets[1]) - first if count > 1 else length
        waste = stride - length
        if 0 <= waste <= gap and waste * count <= _MAX_WASTE and (count < 3 or (np.diff(offsets) == stride).all()):
            span = np.empty((count, stride), np.uint8)
            file.read_into(span.reshape(-1)[: span.size - waste], first)
            return span[:, :length], span.size - waste
    rows = np.empty((count, length), np.uint8)
    if rows.size:
        _read_each(file, offsets, range(0, rows.size + 1, length), rows.reshape(-1))
    return rows, rows.size


def read_extents(file: RawFile, offsets: Ints, lengths: Ints, into: Array, gap: int = CHEAP_GAP) -> int:
    """Fill the bytes `into` with the extents, one after another. Returns the bytes read, with gaps of up to `gap`."""
    places = lengths.cumsum() - lengths
    shifts = offsets - places
    firsts = np.concatenate(([0], (shifts[1:] != shifts[:-1]).nonzero()[0] + 1))
    if len(firsts) > 4 and len(into) < len(firsts) * CHEAP_GAP:
        return _read_across_gaps(file, offsets, lengths, places, into, gap)
    _read_each(file, offsets[firsts], [*places[firsts].tolist(), len(into)], into)
    return len(into)


def _read_each(file: RawFile, offsets: Ints, edges: Sequence[int], into: Array) -> None:
    view, descriptor = into.data, file.fileno()
    # One call for each extent, but with the loop itself in C.
    buffers = zip(map(view.__getitem__, map(slice, edges, edges[1:])), strict=True)
    with suppress(OSError):
        if sum(map(os.preadv, repeat(descriptor), buffers, offsets.tolist())) == len(into):
            return
    for offset, (start, stop) in zip(offsets.tolist(), pairwise(edges), strict=True):
        file.read_into(view[start:stop], offset)  # This finishes a short read, or says what is wrong.


def _read_across_gaps(file: RawFile, offsets: Ints, lengths: Ints, places: Ints, into: Array, gap: int) -> int:
    """Read short extents in the file's order, along with any short gaps between them, then pick them out."""
    order = np.argsort(offsets, kind="stable")
    offsets, lengths, places = offsets[order], lengths[order], places[order]
    ends = np.maximum.accumulate(offsets + lengths)
    opens_span = np.concatenate(([True], offsets[1:] - ends[:-1] > gap))
    span_offsets = offsets[opens_span]
    bounds = np.concatenate(([0], np.cumsum(ends[np.roll(opens_span, -1)] - span_offsets)))
    found_at = offsets + (bounds[:-1] - span_offsets)[np.cumsum(opens_span) - 1]
    spans = np.empty(bounds[-1], np.uint8)
    _read_each(file, span_offsets, bounds.tolist(), spans)
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        alike = lengths == length
        _windows(into, length)[places[alike]] = _windows(spans, length)[found_at[alike]]
    return len(spans)


def _windows(buffer: Array, length: int) -> Array:
    """A view whose item i is the `length` bytes from byte i."""
    return np.ndarray((len(buffer) - length + 1,), np.dtype((np.void, length)), buffer, strides=(1,))


def read_rows(file: RawFile, offsets: Ints, dtype: np.dtype, shape: tuple[int, ...], shard: Shard) -> tuple[Array, int]:
    """A shard of the arrays at these offsets, whose `shape` is (atoms,) or (atoms, 3), and the bytes read."""
    atoms, *components = shape
    start, stop = shard.rows(atoms)
    row = dtype.itemsize * math.prod(components)
    # Reading through the rows of other ranks would make the bytes read grow with their number.
    gap = CHEAP_GAP if stop - start == atoms else 0
    rows, size = gather(file, offsets + start * row, (stop - start) * row, gap)
    return numbers(rows, dtype, (len(offsets), stop - start, *components)), size


def numbers(rows: Array, dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """Gathered bytes as aligned numbers, in the file's byte order."""
    values = rows.view(dtype).reshape(shape)
    return values if values.flags.aligned else values.copy()


def native(values: Array) -> Array:
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def as_decimals(stored: Array) -> Floats:
    """Times as float64. A float32 that is the nearest to a decimal of 7 digits becomes that decimal: 0.02, say."""
    with np.errstate(all="ignore"):
        times = stored.astype(np.float64)
        if stored.dtype.itemsize != 4:
            return times
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(times))))
        rounded = np.rint(times * scale) / scale
        return np.where(rounded.astype(np.float32) == stored, rounded, times)


def find(file: RawFile, needle: bytes, start: int) -> int | None:
    """The offset of the next `needle`, from `start` on."""
    span = 4096
    while start < file.size:
        found = file.read(start, span + len(needle) - 1).find(needle)
        if found >= 0:
            return start + found
        start, span = start + span, min(4 * span, _SEARCH_BYTES)
    return None
