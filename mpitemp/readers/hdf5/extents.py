"""Many runs of bytes from a file into one buffer, in few system calls."""

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.readers.rawfile import RawFile

_WORTH_A_CALL = 4096
"""A system call made from Python costs about as much as copying this many bytes."""


def read_extents(file: RawFile, offsets: Ints, lengths: Ints, into: Array) -> None:
    """Fill the bytes `into` with the extents, one after another."""
    places = np.concatenate(([0], np.cumsum(lengths)))
    firsts = np.flatnonzero(np.concatenate(([True], offsets[1:] != offsets[:-1] + lengths[:-1])))
    if len(firsts) <= 4 or len(into) >= len(firsts) * _WORTH_A_CALL:
        _read_each(file, offsets[firsts], np.append(places[firsts], len(into)), into)
    else:
        _read_across_gaps(file, offsets, lengths, places[:-1], into)


def _read_each(file: RawFile, offsets: Ints, bounds: Ints, into: Array) -> None:
    view, read_into, edges = into.data, file.read_into, bounds.tolist()
    for offset, start, stop in zip(offsets.tolist(), edges, edges[1:], strict=False):
        read_into(view[start:stop], offset)


def _read_across_gaps(file: RawFile, offsets: Ints, lengths: Ints, places: Ints, into: Array) -> None:
    """Read short extents in the file's order, along with any short gaps between them, then pick them out."""
    order = np.argsort(offsets, kind="stable")
    offsets, lengths, places = offsets[order], lengths[order], places[order]
    ends = np.maximum.accumulate(offsets + lengths)
    opens_span = np.concatenate(([True], offsets[1:] - ends[:-1] > _WORTH_A_CALL))
    span_offsets = offsets[opens_span]
    bounds = np.concatenate(([0], np.cumsum(ends[np.roll(opens_span, -1)] - span_offsets)))
    found_at = offsets + (bounds[:-1] - span_offsets)[np.cumsum(opens_span) - 1]
    spans = np.empty(bounds[-1], np.uint8)
    _read_each(file, span_offsets, bounds, spans)
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        alike = lengths == length
        _windows(into, length)[places[alike]] = _windows(spans, length)[found_at[alike]]


def _windows(buffer: Array, length: int) -> Array:
    """A view whose item i is the `length` bytes from byte i."""
    return np.ndarray((len(buffer) - length + 1,), np.dtype((np.void, length)), buffer, strides=(1,))
