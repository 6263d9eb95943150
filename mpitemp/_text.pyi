"""The compiled half of the readers of dumps and XYZ files. The records are those of mpitemp.readers.text.records."""

from collections.abc import Callable
from typing import TypeAlias

from mpitemp.arrays import Array

_Window: TypeAlias = tuple[int | Callable[[int, int], memoryview], int, int]
"""A descriptor or `read_at(offset, count)`; the offset at which to stop reading; the longest line allowed."""
_Found: TypeAlias = tuple[bytes, list[bytes]]
"""HEADER records, and the texts that they number."""

def scan_text(window: _Window, start: int, stop: int, /) -> tuple[_Found, tuple[int, int, int, bool, int]]:
    """The headers that begin in this range. Then the lines and the rows that end in it, the offset past its last
    newline (or 0), whether it ends inside a row, and the offset reached."""

def scan_xyz(window: _Window, start: int, stop: int, marks: list[tuple[int, int]], /) -> tuple[_Found, int, int]:
    """Of the whole lines that start in this range: those that hold only a count, as headers; how many there are; and
    the offset past the last (or 0). `marks` gains the number and offset of a line every so often."""

def skip_lines(window: _Window, offsets: Array, counts: Array, /) -> bool:
    """Move each offset on by that many lines. False if the file ends first."""

def scan_binary(window: _Window, dialect: tuple[int, bool, bool], start: int, /) -> _Found:
    """The headers from `start` to the end of the file, or to the first that has a problem."""

def read_rows(
    window: _Window, swapped: bool, shares: Array, targets: Array, width: int, capacity: int, slots: Array, /
) -> int:
    """Put share s into rows `s * capacity` onwards of each target, and its outcome into its record.

    Returns the number of bytes read.
    """

def use_kernel(most: int, /) -> str:
    """Choose the best instructions that this processor has, up to 0: baseline, 1: AVX2, 2: AVX-512. Names them."""
