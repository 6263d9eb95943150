"""Did a crash leave these zeros? A file system can turn the end of a file into them, and they read as atoms at rest."""

import numpy as np

from mpitemp.arrays import Array
from mpitemp.readers.files.rawfile import RawFile


def _zeros(data: bytes) -> int:
    return len(data) - len(data.rstrip(b"\0"))


def is_padded(last: bytes, earlier: bytes | None, number: np.dtype, runs_on: bool = False) -> bool:
    """Whether `last`, the end of a frame that has no closing mark, was zeroed.

    Frozen atoms and virtual sites give true zeros, but they do so in `earlier`, the same bytes of another frame, too.
    `runs_on` is whether the zeros go on past the frame.
    """
    width = number.itemsize
    zeros, usual = _zeros(last), _zeros(earlier or b"")
    part = zeros % width
    if number.str[0] == "<":  # The top byte goes first, and no real value is that small.
        return zeros > usual and (bool(part) or runs_on or earlier is not None)
    if zeros // width > usual // width:
        return runs_on or earlier is not None
    if not runs_on or not part:
        return False
    # Part of a number is in doubt: unless that number never changes, or the two before it are as round.
    tail = zeros - part + width
    constant = earlier is not None and last[-tail:] == earlier[-tail:]
    return not constant and any(_zeros(last[: -tail - back]) < part for back in (0, width))


def numbers_are_padded(last: Array, earlier: Array) -> bool:
    """Whether the end of a frame was zeroed, to judge by the last atom's numbers in two frames."""
    return is_padded(last.tobytes(), earlier.astype(last.dtype).tobytes(), last.dtype)


def ends_in_padding(file: RawFile, end: int, earlier_end: int | None, length: int, width: int) -> bool:
    """Whether a crash zeroed the end of the frame of big-endian numbers that has `length` bytes and ends at `end`.

    It is compared with a like frame that ends at `earlier_end`.
    """
    span = min(length, 64)
    while span < length and _zeros(file.read(end - span, span)) > span - 4 * width:
        span = min(length, 16 * span)
    earlier = None if earlier_end is None else file.read(earlier_end - span, span)
    runs_on = end < file.size and not any(file.read(end, 4))
    return is_padded(file.read(end - span, span), earlier, np.dtype(f">i{width}"), runs_on)
