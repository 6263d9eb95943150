"""Numbers in fields of fixed width, as Fortran writes them: they may touch, and overflow to asterisks.

`cells` are bytes, with the characters of a field along the last axis.
"""

import numpy as np

from mpitemp.arrays import Array, Floats, Ints

_EACH_BYTE = 0x0101010101010101


def decimals(cells: Array, places: int) -> Floats:
    """The values of Fortran F fields with so many decimal places; NaN for a field that is anything else."""
    width = cells.shape[-1]
    point = width - places - 1
    # With a character's place first, each step runs along contiguous bytes.
    columns = np.ascontiguousarray(cells.reshape(-1, width).T)
    total: Array = np.zeros(columns.shape[1], np.int32 if width <= 10 else np.int64)
    sound, negative, leading = columns[point] == ord("."), np.zeros(len(total), bool), np.ones(len(total), bool)
    for place in (*range(point), *range(point + 1, width)):
        digits = columns[place] - np.uint8(ord("0"))
        is_digit = digits < 10
        if place < point:
            blank, minus = columns[place] == ord(" "), columns[place] == ord("-")
            sound &= is_digit | (leading & (blank | minus))
            negative |= minus
            leading &= blank
        else:
            sound &= is_digit
        total *= 10
        total += digits * is_digit
    total *= 1 - 2 * negative.view(np.int8)
    values: Floats = total / 10.0**places
    values[~sound] = np.nan
    return values.reshape(cells.shape[:-1])


def integers(cells: Array) -> Ints:
    """The values of Fortran I fields. Any other field raises ValueError."""
    if cells.shape[-1] == 8 and cells.strides[-1] == 1:
        # The usual width makes a field one machine word, whose digits are added up in pairs, fours and eights.
        words = cells.view("<u8")[..., 0].copy()
        digit_marks = (words & 0x10 * _EACH_BYTE) >> 4
        # What is left of a digit is its value, and of a blank nothing.
        words ^= digit_marks << 4 | 0x20 * _EACH_BYTE
        stray = words & ~(digit_marks * 0x0F) | (words + 6 * _EACH_BYTE) & 0x10 * _EACH_BYTE
        gaps = (digit_marks << 8 | 1 << 56) & ~digit_marks
        if not (stray | gaps).any():
            words = (words * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF
            words = (words * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF
            found: Ints = (words * (10000 << 32 | 1) >> 32).view(np.int64)
            return found
    try:
        return texts(cells).astype(np.int64)
    except OverflowError as error:
        raise ValueError(error) from None


def texts(cells: Array) -> Array:
    return np.ascontiguousarray(cells).view(f"S{cells.shape[-1]}")[..., 0]
