"""Results as CSV: one header row, then data."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Protocol, TextIO

import numpy as np
import orjson

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.results.average import ERROR_SUFFIX, RUNS_COLUMN, Average
from mpitemp.results.columns import (
    DIRECTION_COLUMNS,
    FLOW_COLUMNS,
    FRAME_COLUMNS,
    MOTION_COLUMNS,
    MOTION_ERROR_COLUMNS,
    PRESSURE_SUFFIXES,
    PROFILE_COLUMNS,
    SERIES_SUFFIXES,
    Column,
)
from mpitemp.results.document import Foreign, printable
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results, Series

_ROWS_AT_ONCE = 2048
_EXACT_INTEGERS = 2**53
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")
"""What a spreadsheet would run, and the apostrophe that stops it, so that guarding can be undone."""
_PROFILE_HEADER = re.compile(
    r"(frame,time,)?(label,|(label,)?(position|x,y|x,z|y,z|x,y,z),)"
    rf"{','.join(PROFILE_COLUMNS)}(,{','.join(DIRECTION_COLUMNS)})?(,density)?"
    rf"(,{','.join(MOTION_COLUMNS + MOTION_ERROR_COLUMNS)})?"
)


class Tabular(Protocol):
    """A result that has a CSV file."""

    def table(self) -> dict[str, Column]: ...


def write_csv(result: Tabular, stream: TextIO) -> None:
    stream.writelines(piece.decode() for piece in encode(result))


def encode(result: Tabular) -> Iterator[bytes]:
    """The file, in pieces of bounded size."""
    table = result.table()
    yield _header(table)
    columns = list(table.values())
    texts = {place: column for place, column in enumerate(columns) if isinstance(column, tuple)}
    for rows in pieces(len(columns[0])):
        text = numbers([column[rows] for column in columns if not isinstance(column, tuple)])
        yield _with_texts(text, {place: column[rows] for place, column in texts.items()}) if texts else text


def _with_texts(lines: bytes, texts: dict[int, tuple[str, ...]]) -> bytes:
    """Lines of numbers, with columns of text put in at these places. A number must follow the last of them."""
    rows = [line.split(b",", max(texts)) for line in lines.splitlines()]
    for place, column in texts.items():
        cells = {text: _cell(text) for text in set(column)}
        for row, text in zip(rows, column, strict=True):
            row.insert(place, cells[text])
    return b"".join(b",".join(row) + b"\n" for row in rows)


def pieces(rows: int) -> Iterator[slice]:
    """Slices that cut this many rows into pieces of bounded size."""
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE))


def _header(names: Iterable[str]) -> bytes:
    return b",".join(map(_cell, names)) + b"\n"


def _cell(text: str) -> bytes:
    """A name as a CSV cell, quoted where need be, and guarded so that a spreadsheet does not run it as a formula."""
    text = printable(text)
    if _FORMULA.match(text):
        text = "'" + text
    # Spreadsheets in some locales split at semicolons and tabs.
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


def numbers(columns: Sequence[Array]) -> bytes:
    """Lines of the shortest numerals that round-trip, whole numbers without a point, and nothing for NaN."""
    table = np.stack(columns, axis=1, dtype=np.float64)
    exact = all(np.abs(column).max() < _EXACT_INTEGERS for column in columns if column.dtype.kind == "i")
    if not exact or np.isinf(table).any():  # JSON has no infinity.
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return b"".join(b",".join(map(_number, row)) + b"\n" for row in rows)
    # orjson is ten times as fast as repr. Its text is edited as an array, which is faster again than bytes.replace.
    text = np.frombuffer(bytearray(orjson.dumps(table.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)), np.uint8)[1:]
    text[-1] = ord(",")
    ends = np.flatnonzero(text == ord(","))
    text[ends[len(columns) - 1 :: len(columns)]] = ord("\n")
    whole = ends[(text[ends - 2] == ord(".")) & (text[ends - 1] == ord("0"))]
    text[whole - 2] = text[whole - 1] = 0
    return text.tobytes().translate(None, b"\0nul")


def _number(value: float) -> bytes:
    if np.isinf(value):
        return b"inf" if value > 0 else b"-inf"
    return orjson.dumps(value).removesuffix(b".0").removesuffix(b"null")


def read_csv(stream: TextIO) -> Results | Profile:
    """The result that a CSV file holds. It has no units, definitions or provenance.

    A profile also lacks its gradients, its box and its number of frames.
    """
    try:
        header = [unguarded(name) for name in next(csv.reader(stream), [])]
    except (UnicodeDecodeError, csv.Error) as error:
        raise Foreign from error
    if tuple(header[: len(FRAME_COLUMNS)]) == FRAME_COLUMNS:
        return _read_run(header, stream)
    if _PROFILE_HEADER.fullmatch(",".join(header)):
        return _read_profile(header, stream)
    raise Foreign


def unguarded(text: str) -> str:
    """A name without the apostrophe that `_cell` may have put before it."""
    return text.removeprefix("'")


def _whole_lines(stream: TextIO) -> Iterator[str]:
    """The text in large pieces that each end with a line. It raises if the last line has no end."""
    while text := stream.read(1 << 20) + stream.readline():
        if not text.endswith("\n"):
            raise ValueError("its last line is cut short")
        yield text


def _layout(header: list[str]) -> dict[str, dict[str, int]]:
    """By each compute's ID, the place of each of its columns by the column's ending.

    Every compute has the same columns, which begin with its temperature, but some may lack those of the pressure.
    """
    layout, start = {}, len(FRAME_COLUMNS)
    plain = _endings_at(header, start, SERIES_SUFFIXES)
    while start < len(header):
        if _endings_at(header, start, plain) != plain:
            raise Foreign
        endings = _endings_at(header, start, (*plain, *PRESSURE_SUFFIXES))
        has_all_others = plain == list(SERIES_SUFFIXES)
        # What looks like a pressure may be the next compute's temperature, which its other columns then follow.
        if has_all_others and _endings_at(header, start + len(plain), plain) == plain:
            endings = plain
        layout[header[start]] = {ending: start + offset for offset, ending in enumerate(endings)}
        start += len(endings)
    return layout


def _endings_at(header: list[str], start: int, endings: Iterable[str]) -> list[str]:
    """Those of the endings that the columns from `start` on add to the name at `start`, in order."""
    found: list[str] = []
    for ending in endings:
        place = start + len(found)
        if place < len(header) and header[place] == header[start] + ending:
            found.append(ending)
    return found


def _cells(text: str, width: int) -> list[float | None]:
    """Rows of numbers as one list. Read as JSON, they take less time than through numpy.loadtxt."""
    lines = [line for line in text.splitlines() if line]
    if any(line.count(",") != width - 1 for line in lines):
        raise ValueError(f"a row does not have the header's {width} columns")
    text = ",".join(["[0", *lines, "0]"])
    for cell, as_json in ((",,", ",null,"), (",-0,", ",-0.0,")):
        while cell in text:  # Neighbours share a comma, so one pass leaves every other.
            text = text.replace(cell, as_json)
    if "i" in text:
        text = text.replace(",inf", ',"inf"').replace(",-inf", ',"-inf"')
    try:
        cells: list[float | None] = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise ValueError("a cell does not hold a number") from error
    return cells[1:-1]


def _integers(cells: list[float | None], column: str) -> Ints:
    values = np.array(cells)
    if cells and values.dtype.kind != "i":
        raise ValueError(f"a {column} is missing or not a whole number")
    return values.astype(np.int64)


def _errors_of_average(header: list[str]) -> dict[str, int]:
    """By each compute's ID, the place of its error between runs. It is empty unless the file is of an average."""
    if header[len(FRAME_COLUMNS) :][:1] != [RUNS_COLUMN]:
        return {}
    pairs = enumerate(pairwise(header), 1)
    return {name: place for place, (name, after) in pairs if after == name + ERROR_SUFFIX}


def _read_run(header: list[str], stream: TextIO) -> Results:
    errors, width = _errors_of_average(header), len(header)
    added = {len(FRAME_COLUMNS), *errors.values()} if errors else set()
    plain = [place for place in range(width) if place not in added]
    layout = {
        compute: {ending: plain[place] for ending, place in places.items()}
        for compute, places in _layout([header[place] for place in plain]).items()
    }
    tables, frames, steps = [np.empty((0, width))], [], []
    for text in _whole_lines(stream):
        cells = _cells(text, width)
        tables.append(np.array(cells, np.float64).reshape(-1, width))
        frames += cells[::width]
        steps += cells[1::width]  # Not from the table: a float cannot hold every step.
    table = np.concatenate(tables)
    results = Results(
        frame=_integers(frames, "frame"),
        step=None if np.isnan(table[:, 1]).all() else _integers(steps, "step"),
        time=None if np.isnan(table[:, 2]).all() else table[:, 2],
        series={compute: _series(table, places) for compute, places in layout.items()},
        units=None,
    )
    if not errors:
        return results
    runs = table[:, len(FRAME_COLUMNS)].astype(np.int64)
    return Average.of(results, runs, {compute: table[:, place] for compute, place in errors.items()})


def _series(table: Floats, places: dict[str, int]) -> Series:
    """One compute's `Series`, from the places of its columns. One that the file lacks is NaN."""

    def columns(suffixes: Sequence[str]) -> Floats:
        blank = np.full(len(table), np.nan)
        return np.column_stack([table[:, places[each]] if each in places else blank for each in suffixes])

    temperature, kinetic_energy, dof, count = columns(SERIES_SUFFIXES[:4]).T
    series = Series("", temperature, kinetic_energy, dof, count, columns(SERIES_SUFFIXES[4:]))
    if places.keys().isdisjoint(PRESSURE_SUFFIXES):
        return series
    pressure = columns(PRESSURE_SUFFIXES)
    return replace(series, pressure=pressure[:, 0], pressure_tensor=pressure[:, 1:])


def _profile_rows(header: list[str], stream: TextIO) -> list[list[str]]:
    """The cells of each row that is not blank, without any row of totals that a spreadsheet has added."""
    text = io.StringIO("".join(_whole_lines(stream)), newline="")
    rows = [row for row in csv.reader(text) if any(row)]
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"a row does not have the header's {len(header)} columns")
    return rows[:-1] if _ends_in_totals(rows, header.index("n")) else rows


def _ends_in_totals(rows: list[list[str]], count_column: int) -> bool:
    """Whether the last row is a spreadsheet's total. Atoms may be named "total" too, so its count must add up."""
    if len(rows) < 2 or rows[-1][0].lower() not in ("total", "sum"):
        return False
    *counts, total = (float(row[count_column] or "nan") for row in rows)
    return bool(np.isclose(total, sum(counts), rtol=1e-3))


def _read_profile(header: list[str], stream: TextIO) -> Profile:
    rows = _profile_rows(header, stream)
    cells = {name: [row[index] for row in rows] for index, name in enumerate(header)}

    def column(name: str) -> Floats:
        return np.array([float(cell or "nan") for cell in cells[name]])

    def side_by_side(names: Iterable[str]) -> Floats:
        return np.stack([*map(column, names)], axis=1)

    grid = "".join(axis for axis in "xyz" if axis in cells)
    return Profile(
        label=tuple(map(unguarded, cells["label"])) if "label" in cells else None,
        position=column("position") if "position" in cells else None,
        temperature=column("temperature"),
        error=column("error"),
        count=column("n"),
        dof=column("dof"),
        flow=side_by_side(FLOW_COLUMNS),
        coordinates=side_by_side(grid) if grid else None,
        frame=np.array([*map(int, cells["frame"])], np.int64) if "frame" in cells else None,
        time=column("time") if any(cells.get("time", ())) else None,
        directions=side_by_side(DIRECTION_COLUMNS) if DIRECTION_COLUMNS[0] in cells else None,
        density=column("density") if "density" in cells else None,
        motions=side_by_side(MOTION_COLUMNS) if MOTION_COLUMNS[0] in cells else None,
        motion_errors=side_by_side(MOTION_ERROR_COLUMNS) if MOTION_COLUMNS[0] in cells else None,
        along=grid or None,
        by=None,
        frames=0,
        units=None,
    )
