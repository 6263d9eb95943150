"""From a CSV result that a spreadsheet has saved again, back to the form in which it was written."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from itertools import chain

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
    """Raises Foreign if there is no header of ours, and ValueError if the rows below it are damaged."""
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
    csv.writer(written := io.StringIO(), lineterminator="\n").writerows([header, *rows])
    return written.getvalue()


def _decoded(data: bytes) -> str:
    if encoding := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    # Only names can hold anything but ASCII, and a letter of an unknown code page is not guessed.
    return data.decode("utf-8-sig", errors="replace").rstrip("\x1a")


def _table(text: str) -> tuple[list[str], list[list[str]]]:
    """Our columns in our order, without a title above them, empty rows, or the user's own columns."""
    for delimiter in ",;\t|":
        lines = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        for _, cells in zip(range(_TITLE_ROWS), lines, strict=False):
            if places := _ours([name.strip() for name in cells]):
                rows = [row for row in lines if "".join(row).strip()]
                if any(len(row) <= max(places.values()) or "".join(row[len(cells) :]).strip() for row in rows):
                    raise ValueError(f"a row does not have the header's {len(cells)} columns")
                return list(places), [[row[column] for column in places.values()] for row in rows]
    raise Foreign


def _ours(names: list[str]) -> dict[str, int]:
    """The place of each of our columns; nothing if this is not our header."""
    places = {name.lower(): place for place, name in enumerate(names)} | {
        name: place for place, name in enumerate(names)
    }

    def place_of(column: str) -> int | None:
        return places.get(column, places.get(column.lower()))

    def lacking(columns: Sequence[str]) -> list[str]:
        return [column for column in columns if place_of(column) is None]

    if not lacking(FRAME_COLUMNS):
        computes = [name for name in dict.fromkeys(names) if name and not lacking([f"{name}_dof"])]
        groups = (series_columns(name, not lacking(series_columns(name, True))) for name in computes)
        wanted = [*FRAME_COLUMNS, *chain.from_iterable(groups)] if computes else []
    elif any(key in places for key in _KEYS) and not lacking(["temperature", "dof"]):
        wanted = [*_KEYS, *PROFILE_COLUMNS, *DIRECTION_COLUMNS, "density"]
        wanted = [name for name in wanted if name in places or name in PROFILE_COLUMNS]
    else:
        return {}
    if missing := lacking(wanted):
        raise ValueError(f"it has lost its column {missing[0]}")
    return {column: place_of(column) or 0 for column in wanted}


def _decimal_mark(cells: Sequence[str]) -> str:
    """One mark serves the whole file, and any number that cannot be whole thousands shows which."""
    marks = {max(".,", key=cell.rfind) for cell in cells if re.search("[.,]", cell) and not _GROUPED.fullmatch(cell)}
    if len(marks) > 1:
        raise ValueError("some of its numbers have a decimal point, and some a decimal comma")
    if not marks and (doubtful := next((cell for cell in cells if "," in cell), None)):
        raise ValueError(f"nothing shows whether the comma in {doubtful} marks decimals or thousands")
    return marks.pop() if marks else "."


def _numeral(cell: str, point: str, where: str) -> str:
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
