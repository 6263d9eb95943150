"""How a result shows itself: a few aligned lines, or a table in Jupyter."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mpitemp.results.columns import Column

_MOST_ROWS = 12


class View(NamedTuple):
    """What is shown of a result, apart from how: a heading, a table and some notes under it."""

    heading: str
    table: Sequence[Sequence[str]] = ()
    """The first row names the columns."""
    notes: Sequence[str] = ()


class Shown:
    """A base class that gives a result its repr and its HTML, both from its `_view`."""

    def _view(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        view = self._view()
        return "\n".join([view.heading, *(f"  {line}" for line in (*aligned(view.table), *view.notes))])

    def _repr_html_(self) -> str:
        return _html(self._view())


class Report(str):
    """What `info` returns: a string that shows as its lines at a prompt, and as a table in Jupyter."""

    TITLE_WIDTH = 12

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows = [(line[: self.TITLE_WIDTH].strip(), line[self.TITLE_WIDTH :]) for line in self.splitlines()]
        return _html(View("", rows))


def _html(view: View) -> str:
    from html import escape

    def text(words: str) -> str:
        # Jupyter would typeset whatever lies between two dollar signs of one element.
        return escape(words).replace("$", "<span>$</span>")

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{text(cell)}</{tag}>' for cell in cells) + "</tr>"

    table = ""
    if view.table:
        names, *body = view.table
        table = "<table>" + row(names, "th") + "".join(row(cells, "td") for cells in body) + "</table>"
    notes = "".join(f'<div style="white-space:pre-wrap">{text(note)}</div>' for note in view.notes)
    return f"<div><b>{text(view.heading)}</b>{table}{notes}</div>"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """A table's rows as lines of text. Numbers line up on the right, and words on the left."""
    columns = []
    for cells in zip(*table, strict=True):
        cells = tuple(map(_one_line, cells))
        numeric = all(cell[:1] in "-0123456789…" and " " not in cell for cell in cells[1:])
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def excerpt(columns: Mapping[str, Column], most: int = _MOST_ROWS) -> list[list[str]]:
    """A table of text with the names and at most `most` rows, from the start and the end.

    Blank columns are left out.
    """
    count = len(next(iter(columns.values())))
    rows = [*range(count)] if count <= most else [*range(most // 2), None, *range(count - most // 2, count)]
    cells = {name: ["…" if row is None else short(values[row]) for row in rows] for name, values in columns.items()}
    kept = [[name, *values] for name, values in cells.items() if not count or set(values) - {"", "…"}]
    return [list(row) for row in zip(*kept, strict=True)]


def short(value: Any) -> str:
    """A value as a table's cell: six significant digits, but large numbers in full, and nothing for NaN."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:z.6g}"


def counted(count: int, thing: str) -> str:
    """A number with its noun, as in "1 frame" and "1,200 frames"."""
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


def _one_line(text: str) -> str:
    """The text with "?" for each character that is not printable, since a user's name must not move the cursor."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else "?" for letter in text)
