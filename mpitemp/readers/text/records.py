"""The records that pass to and from the compiled parser. core/text.h declares the same ones."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Mask


class Problem(IntEnum):
    FINE = 0
    CUT_SHORT = 1
    BAD_HEADER = 2
    LONG_LINE = 3
    WRONG_WIDTH = 4
    BAD_NUMBER = 5
    BAD_INTEGER = 6
    EXTRA_ROWS = 7
    BAD_CHUNK = 8
    NOT_ATOMS = 9


class Conversion(IntEnum):
    """What a column is converted to."""

    REAL = 0
    INTEGER = 1
    TYPE = 2
    PLACE = 3
    """Not the word's value, but its offset in the file."""
    FROM_ONE = 4
    """An integer in a binary dump that cannot be 0."""


class ColumnSet(NamedTuple):
    """Columns that are read into one array. A component with no column is 0."""

    numbers: tuple[int | None, ...]
    kind: Conversion = Conversion.REAL


class Tilt(IntEnum):
    ORTHOGONAL = 0
    RESTRICTED = 1
    GENERAL = 2


def _integers(names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names.split()]


_BOX = ("box", "f8", (3, 4))

HEADER = np.dtype(
    [
        *_integers("problem offset body step atoms units columns tilt periodic"),
        *_integers("lines_before rows_before own_lines own_rows width chunks"),
        ("time", "f8"),
        _BOX,
        ("energy", "f8"),
        ("temperature", "f8"),
    ]
)
TARGET = np.dtype(_integers("column kind first stride"))
SHARE = np.dtype(_integers("body end start stop atoms chunks rows problem offset detail"))

FRAME = np.dtype(
    [
        *_integers("body end line step repeat atoms"),
        *((name, "i4") for name in ("chunks", "layout", "tilt", "periodic")),
        ("time", "f8"),
        _BOX,
    ]
)
"""What the index keeps of a frame. Its rows lie from `body`, which is on `line`, to `end`. `repeat` counts the
file's earlier frames with the same step."""


def picked(records: Array, wanted: Mask) -> Array:
    """The wanted records. They are not copied if that is all of them, or all but some at the end."""
    count = np.count_nonzero(wanted)
    return records[:count] if wanted[:count].all() else records.compress(wanted)


def merge_texts(ranges: Iterable[tuple[Array, list[bytes]]]) -> list[bytes]:
    """The distinct texts of some ranges of a file. Each range's HEADER records are changed to number these."""
    merged: dict[bytes, int] = {}
    for headers, texts in ranges:
        numbers = np.array([*(merged.setdefault(text, len(merged)) for text in texts), -1])
        for name in ("units", "columns"):
            headers[name] = numbers[headers[name]]
    return list(merged)
