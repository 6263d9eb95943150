"""Tables of numbers in an engine's text output, which may be half written or broken by other prints."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError


def whole_lines(text: str) -> list[str]:
    """The lines of a text, without blank ones, comments, and a last line that may be half written."""
    return [line for line in text.split("\n")[:-1] if line.strip() and not line.startswith("#")]


def table_of(path: Path, lines: Sequence[str], columns: Sequence[int]) -> Floats:
    """These columns of the lines, as (rows, columns). A row in which any of them is not finite is left out."""
    table = _all_columns(lines)
    if not len(table) or table.shape[1] <= max(columns):
        raise MpitempError(f"{path} holds no whole line of numbers.", "If the run has only just started, wait.")
    table = table[:, columns]
    finite: Floats = table[(np.abs(table) < 1e15).all(axis=1)]
    if not len(finite):
        raise MpitempError(f"{path} holds no line of finite numbers.")
    return finite


def _all_columns(lines: Sequence[str]) -> Floats:
    """Parses the lines. One that is not all numbers, or has another width than most, is left out."""
    if not lines:
        return np.empty((0, 0))
    try:
        return np.loadtxt(io.StringIO("\n".join(lines)), ndmin=2, comments=None)
    except ValueError:
        rows = [row for row in map(_numbers, lines) if row]
        usual_width = np.bincount([len(row) for row in rows] or [0]).argmax()
        return np.array([row for row in rows if len(row) == usual_width])


def _numbers(line: str) -> list[float]:
    """The numbers of a line, or none if any word of it is not a number."""
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        return []
