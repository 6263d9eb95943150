"""Reading the same stretch of many frames, for formats whose frames lie at known offsets."""

import math
import os
from itertools import repeat

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.readers.protocol import Shard
from mpitemp.readers.rawfile import RawFile, unreadable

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
        if 0 <= waste <= gap and waste * count <= _MAX_WASTE and (count < 3 or _evenly_spaced(offsets, stride)):
            span = np.empty((count, stride), np.uint8)
            file.read_into(span.reshape(-1)[: span.size - waste], first)
            return span[:, :length], span.size - waste
    rows = np.empty((count, length), np.uint8)
    if rows.size:
        _read_each(file, rows, offsets.tolist())
    return rows, rows.size


def _evenly_spaced(offsets: Ints, stride: int) -> bool:
    return bool((offsets[1:] - offsets[:-1] == stride).all())


def _read_each(file: RawFile, rows: Array, offsets: list[int]) -> None:
    try:
        done = sum(map(os.preadv, repeat(file.fileno()), zip(rows), offsets))
    except OSError as error:
        raise unreadable(file.path, error) from None
    if done != rows.size:
        for row, offset in zip(rows, offsets, strict=True):
            file.read_into(row, offset)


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


def zeros_before(file: RawFile, end: int, limit: int) -> int:
    """How many zero bytes come just before `end`, up to `limit`."""
    zeros, span = 0, 64
    while zeros < limit:
        span = min(span, limit - zeros)
        data = len(file.read(end - zeros - span, span).rstrip(b"\0"))
        if data:
            return zeros + span - data
        zeros, span = zeros + span, min(16 * span, _SEARCH_BYTES)
    return zeros


def ends_in_padding(file: RawFile, end: int, earlier_end: int | None, length: int, width: int) -> bool:
    """Whether a frame of `length` bytes, with no closing mark, ends in zeros that a crash left.

    Frozen atoms and virtual sites give true zeros, but they do so in the frame that ends at `earlier_end` too.
    `width` is the size of one number, whose last bytes may be zero by chance.
    """
    zeros = zeros_before(file, end, length)
    usual = 0 if earlier_end is None else zeros_before(file, earlier_end, length)
    more_numbers = zeros // width > usual // width
    if end == file.size or any(file.read(end, 4)):
        return more_numbers and earlier_end is not None
    # The zeros go on past the frame, so even part of a number is in doubt: unless that number never changes, or
    # the two before it are as round.
    part = zeros % width
    if more_numbers or not part:
        return more_numbers
    tail = zeros - part + width
    constant = earlier_end is not None and file.read(end - tail, tail) == file.read(earlier_end - tail, tail)
    return not constant and any(zeros_before(file, end - tail - back, part) < part for back in (0, width))
