"""From a CSV result that a spreadsheet has saved again, back to the form in which it was written."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import islice

from mpitemp.errors import warn
from mpitemp.results.columns import DIRECTION_COLUMNS, FRAME_COLUMNS, PROFILE_COLUMNS, series_columns
from mpitemp.results.document import Foreign

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TITLE_ROWS = 20
_SPELLINGS = {**dict.fromkeys(map(ord, " '’\u00a0\u202f"), ""), ord("−"): "-"}
"""Marks between thousands, and the typographer's minus."""
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_KEYS = ("frame", "time", "label", "position", "x", "y", "z")
"""The columns that a profile may have before its values."""


def as_written(data: bytes, allow_cut: bool) -> str:
    """The text of the file in the form that we write.

    It raises Foreign if there is no header of ours, and ValueError if the rows below it are damaged. With `allow_cut`,
    a last line that has no line end gets only a warning.
    """
    text = _decoded(data)
    header, rows = _table(text)
    # Spreadsheets that leave off the last line end use CRLF. In a file with our own line ends, it has been cut off.
    if not text.endswith(("\n", "\r")) and "\r" not in text:
        if not allow_cut:
            raise ValueError("its last line is cut short")
        warn("the result's last line has no line end. If the file was cut short, its last number is wrong.")
    numeric = [column for column, name in enumerate(header) if name != "label" or "step" in header]
    for row in rows:
        for column in numeric:
            row[column] = row[column].translate(_SPELLINGS).strip().lower()
    point = _decimal_mark([row[column] for row in rows for column in numeric])
    for row in rows:
        for column in numeric:
            row[column] = _numeral(row[column], point, f"column {header[column]}")
    written = io.StringIO()
    csv.writer(written, lineterminator="\n").writerows([header, *rows])
    return written.getvalue()


def _decoded(data: bytes) -> str:
    """The file's text, in whichever Unicode encoding it was saved."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    # Only names can hold anything but ASCII, and a letter of an unknown code page is not guessed.
    return data.decode("utf-8-sig", errors="replace").rstrip("\x1a")


def _table(text: str) -> tuple[list[str], list[list[str]]]:
    """The header and rows of our columns, in our order.

    Any title, empty rows and the user's own columns are left out.
    """
    for delimiter in ",;\t|":
        lines = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        for cells in islice(lines, _TITLE_ROWS):
            places = _our_columns([name.strip() for name in cells])
            if places:
                return list(places), _rows_below(lines, len(cells), list(places.values()))
    raise Foreign


def _rows_below(lines: Iterable[list[str]], width: int, columns: list[int]) -> list[list[str]]:
    """These columns of each row that is not blank, under a header of `width` cells."""
    rows = [row for row in lines if "".join(row).strip()]
    if any(len(row) <= max(columns) or "".join(row[width:]).strip() for row in rows):
        raise ValueError(f"a row does not have the header's {width} columns")
    return [[row[column] for column in columns] for row in rows]


class _HeaderRow:
    """A row that may be our header. A spreadsheet may have moved its names, or changed their case."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.places = {name.lower(): place for place, name in enumerate(names)}
        self.places |= {name: place for place, name in enumerate(names)}  # An exact name wins.

    def place_of(self, column: str) -> int | None:
        return self.places.get(column, self.places.get(column.lower()))

    def has(self, columns: Sequence[str]) -> bool:
        return all(self.place_of(column) is not None for column in columns)


def _our_columns(names: list[str]) -> dict[str, int]:
    """The place of each of our columns among the names, in our order. It is empty if this is not our header."""
    header = _HeaderRow(names)
    places = {}
    for column in _columns_expected(header):
        place = header.place_of(column)
        if place is None:
            raise ValueError(f"it has lost its column {column}")
        places[column] = place
    return places


def _columns_expected(header: _HeaderRow) -> list[str]:
    """The columns of the run or the profile that this header seems to be of. There are none if it is of neither."""
    if header.has(FRAME_COLUMNS):
        of_computes = []
        for name in dict.fromkeys(header.names):
            if name and header.has([f"{name}_dof"]):
                of_computes += series_columns(name, pressure=header.has(series_columns(name, pressure=True)))
        return [*FRAME_COLUMNS, *of_computes] if of_computes else []
    if any(key in header.places for key in _KEYS) and header.has(["temperature", "dof"]):
        possible = [*_KEYS, *PROFILE_COLUMNS, *DIRECTION_COLUMNS, "density"]
        return [name for name in possible if name in header.places or name in PROFILE_COLUMNS]
    return []


def _decimal_mark(cells: Sequence[str]) -> str:
    """The file's decimal mark. One serves the whole file, and any number that cannot be whole thousands shows which."""
    marks = {max(".,", key=cell.rfind) for cell in cells if re.search("[.,]", cell) and not _GROUPED.fullmatch(cell)}
    if len(marks) > 1:
        raise ValueError("some of its numbers have a decimal point, and some a decimal comma")
    if marks:
        return marks.pop()
    for cell in cells:
        if "," in cell:
            raise ValueError(f"nothing shows whether the comma in {cell} marks decimals or thousands")
    return "."


def _numeral(cell: str, point: str, where: str) -> str:
    """A cell's number as we write it, given the decimal mark `point`. `where` names the cell's place in an error."""
    if cell in _MISSING:
        return ""
    whole, _, decimals = cell.partition(point)
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    try:
        if not decimals and whole.lstrip("+-").isdecimal():
            return str(int(whole))  # A float cannot hold every step.
        return repr(float(f"{whole}.{decimals}" if decimals else whole)).removesuffix(".0")
    except ValueError:
        raise ValueError(f"a cell does not hold a number: {cell[:40]!r} in {where}") from None
