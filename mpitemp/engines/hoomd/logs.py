"""The series of HOOMD's ThermodynamicQuantities, from a GSD file, a Table or an HDF5Log."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.number_tables import whole_lines
from mpitemp.errors import MpitempError
from mpitemp.file_guard import reading
from mpitemp.readers.gsd_chunks import BadChunk, GsdChunks
from mpitemp.readers.registry import GSD, read_head
from mpitemp.textfile import read_text

_QUANTITY = re.compile(
    r"(?P<compute>(?:.*[./])?ThermodynamicQuantities(?:_\d+)?[./]|)"
    r"(?P<quantity>kinetic_temperature|num_particles|(?:translational_|rotational_)?(?:kinetic_energy|degrees_of_freedom))"
)
_TABLE_QUANTITY = re.compile(r"ThermodynamicQuantities(_\d+)?\.\w|\btimestep[ ,;\t].*\bkinetic_temperature\b")
_TABLE_NAMES = re.compile(r"[\w.,;\t -]+")
_STEP = re.compile(r"(?:.*Simulation[./])?timestep")
_DECIMAL = re.compile(r"[-+]?\d+(?:\.(\d*))?(?:e([-+]?\d{1,2}))?")
_SINGLE_PRECISION = 1e-6
"""The relative error of a sum that a build in single precision made."""


class Column(NamedTuple):
    """One logged quantity. It is NaN in a line that lacks it."""

    values: Floats
    errors: Floats
    """How far rounding may have moved each value."""

    @property
    def is_logged(self) -> bool:
        return not np.isnan(self.values).all()

    def less(self, other: "Column") -> "Column":
        return Column(self.values - other.values, self.errors + other.errors)

    def plus(self, other: "Column") -> "Column":
        return Column(self.values + other.values, self.errors + other.errors)

    def otherwise(self, other: "Column") -> "Column":
        """This column, or the other if this one was not logged."""
        return self if self.is_logged else other


class ThermoSeries(NamedTuple):
    """What one ThermodynamicQuantities logged in one file."""

    path: Path
    lines: int
    steps: Ints | None
    columns: Mapping[str, Column]
    is_alone: bool
    """The file has no other such compute."""

    def column(self, quantity: str, missing: float = np.nan) -> Column:
        return self.columns.get(quantity) or Column(np.full(self.lines, missing), np.zeros(self.lines))


def is_table_header(line: str) -> bool:
    """Whether a line holds only the names of a Table's columns, unlike a line of the script that made it."""
    return bool(_TABLE_NAMES.fullmatch(line) and _TABLE_QUANTITY.search(line))


def is_only_a_log(path: Path) -> bool:
    """Whether a GSD file has a log, and no velocities beyond those that every file begins with."""
    with suppress(MpitempError), closing(GsdChunks(path)) as chunks:
        names, frames = chunks.names(), min(chunks.file.nframes, chunks.size)
        if not any(map(_QUANTITY.fullmatch, names)):
            return False
        later = range(min(1, frames - 1), frames)
        return "particles/velocity" not in names or not any(chunks.has(each, "particles/velocity") for each in later)
    return False


def read_log(path: Path) -> list[ThermoSeries]:
    """The computes that a file logs, in order of name."""
    head = read_head(path)
    if GSD.recognises(head):
        return _of_gsd(path)
    return _of_hdf5(path) if head.startswith(b"\x89HDF") else _of_table(path)


def _computes(path: Path, steps: Floats | None, columns: Mapping[str, Column]) -> list[ThermoSeries]:
    """Sorts columns of one length by their compute. A line whose step is no whole number is left out."""
    lines = min((len(column.values) for column in columns.values()), default=0)
    rows = np.arange(lines)
    if steps is not None:
        steps = steps[:lines]
        rows = np.flatnonzero((np.abs(steps) < 2**63) & (steps == np.round(steps)))
    by_compute: dict[str, dict[str, Column]] = {}
    for name, column in sorted(columns.items()):
        if match := _QUANTITY.fullmatch(name):
            values = column.values[rows]
            values = np.where(np.abs(values) < 1e30, values, np.nan)
            errors = column.errors[rows] + _SINGLE_PRECISION * np.abs(values)
            by_compute.setdefault(match["compute"], {})[match["quantity"]] = Column(values, errors)
    whole_steps = None if steps is None else steps[rows].astype(np.int64)
    return [ThermoSeries(path, len(rows), whole_steps, each, len(by_compute) == 1) for each in by_compute.values()]


def _unrounded(values: Floats) -> Column:
    return Column(values, np.zeros(len(values)))


def _of_gsd(path: Path) -> list[ThermoSeries]:
    reading(path)
    with closing(GsdChunks(path)) as chunks:
        names = chunks.names()
        columns = {name: _unrounded(_chunk_series(chunks, name)) for name in names if _QUANTITY.fullmatch(name)}
        if not columns or "configuration/step" not in names:
            return _computes(path, None, columns)
        steps = _chunk_series(chunks, "configuration/step")
        if not chunks.has(0, "configuration/step"):
            steps[:1] = 0  # A writer may leave out what has its default.
        return _computes(path, steps, columns)


def _chunk_series(chunks: GsdChunks, name: str) -> Floats:
    """A number in each frame. It is NaN in a frame that lacks it: frame 0's value is no stand-in."""
    if chunks.file.nframes > chunks.size:
        raise chunks.unreadable(f"it claims {chunks.file.nframes:,} frames")
    values = np.full(chunks.file.nframes, np.nan)
    for frame in range(len(values)):
        with suppress(BadChunk, ValueError):
            if chunks.has(frame, name):
                values[frame] = chunks.stored(frame, name).item()
    return values


def _of_hdf5(path: Path) -> list[ThermoSeries]:
    import h5py

    reading(path)
    series: dict[str, Floats] = {}

    def take(name: str, item: object) -> None:
        is_wanted = _QUANTITY.fullmatch(name) or _STEP.fullmatch(name)
        if is_wanted and isinstance(item, h5py.Dataset) and item.ndim == 1 and len(item) <= path.stat().st_size:
            series[name] = np.asarray(item, np.float64)

    try:
        with h5py.File(path, "r", locking=False) as file:
            file["hoomd-data"].visititems(take)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise MpitempError(
            f"cannot read {path}: it is cut short or damaged ({error}).", "If the run is still writing it, wait."
        ) from None
    steps = next((series[name] for name in series if _STEP.fullmatch(name)), None)
    return _computes(path, steps, {name: _unrounded(values) for name, values in series.items()})


def _of_table(path: Path) -> list[ThermoSeries]:
    """A Table repeats its header when a job appends to it or its columns change, and other prints may break it."""
    names: list[str] = []
    rows: list[dict[str, str]] = []
    for line in whole_lines(read_text(path)):
        words = line.replace(",", " ").replace(";", " ").split()
        if is_table_header(line):
            names = words
        elif names and len(words) == len(names):
            rows.append(dict(zip(names, words, strict=True)))
    wanted = {name for row in rows for name in row}
    columns = {
        name: _printed([row.get(name, "") for row in rows])
        for name in wanted
        if _QUANTITY.fullmatch(name) or _STEP.fullmatch(name)
    }
    steps = next((columns[name].values for name in sorted(columns) if _STEP.fullmatch(name)), None)
    return _computes(path, steps, columns)


def _printed(words: Sequence[str]) -> Column:
    """Numbers as a Table prints them, each to as many digits as its column had room for."""
    values, errors = np.full(len(words), np.nan), np.zeros(len(words))
    for row, word in enumerate(words):
        if match := _DECIMAL.fullmatch(word):
            decimals, exponent = match.groups()
            values[row] = float(word)
            if decimals is not None:
                errors[row] = 0.5 * 10.0 ** (int(exponent or 0) - len(decimals))
    return Column(values, errors)
