"""Many runs of bytes from a file into one buffer, in few system calls."""

import os
from contextlib import suppress
from itertools import pairwise, repeat

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.readers.rawfile import RawFile
from mpitemp.readers.strided import CHEAP_GAP


def read_extents(file: RawFile, offsets: Ints, lengths: Ints, into: Array, gap: int = CHEAP_GAP) -> int:
    """Fill the bytes `into` with the extents, one after another. Returns the bytes read, with gaps of up to `gap`."""
    places = lengths.cumsum() - lengths
    shifts = offsets - places
    firsts = np.concatenate(([0], (shifts[1:] != shifts[:-1]).nonzero()[0] + 1))
    if len(firsts) > 4 and len(into) < len(firsts) * CHEAP_GAP:
        return _read_across_gaps(file, offsets, lengths, places, into, gap)
    _read_each(file, offsets[firsts], [*places[firsts].tolist(), len(into)], into)
    return len(into)


def _read_each(file: RawFile, offsets: Ints, edges: list[int], into: Array) -> None:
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
