"""H5MD's elements: datasets that are constant, or that have a step and a time for each row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers.files.ranges import as_decimals
from mpitemp.readers.hdf5.boxes import MISSING
from mpitemp.readers.hdf5.endings import pieces
from mpitemp.readers.hdf5.library import FAILURES, attribute, attribute_value, fault_in, is_numeric, member
from mpitemp.readers.hdf5.storage import table_of, whole
from mpitemp.readers.hdf5.tables import UNWRITTEN, Damage, Hdf5File, Table
from mpitemp.readers.hdf5.writers import ESPRESSO_FILL, Writer


class Elements:
    """Finds the elements of one file. They often share their steps, which are read once."""

    def __init__(self, source: Hdf5File, writer: Writer) -> None:
        self.source, self.writer = source, writer
        self.unused: list[str] = []
        """Lines for `mpitemp info`."""
        self._axes: dict[Any, Array] = {}

    def find(self, group: h5py.Group | None, name: str) -> "Element | None":
        node = member(group, name) if isinstance(group, h5py.Group) else None
        if node is None:
            return None
        if not isinstance(node, h5py.Group):
            return Element(self, node, None)
        if "value" not in node or "step" not in node:
            raise self.malformed(node, 'has no "value" or no "step"')
        return Element(self, member(node, "value"), node)

    def axis(self, dataset: h5py.Dataset, rows: int) -> Array:
        """Steps or times: as stored, or `rows` of them if only their interval is."""
        if not is_numeric(dataset) or dataset.ndim > 2 or dataset.shape[1:] not in ((), (1,)):
            raise self.malformed(dataset, "is not a list of numbers")
        if dataset.ndim == 0:
            offset = np.asarray(attribute_value(dataset, "offset", 0)).item()
            spaced: Array = np.arange(rows) * whole(dataset, self.source).item() + offset
            return spaced
        if dataset.id not in self._axes:
            self._axes[dataset.id] = series(dataset, self.source)
        return self._axes[dataset.id]

    def fault(self, error: Exception, name: str) -> str:
        """What is wrong with an element that the frames can do without."""
        fault = fault_in(error).removeprefix(f"{self.source.path}: ")
        return fault if isinstance(error, MpitempError) else f"HDF5 cannot read {name} ({fault})"

    def malformed(self, node: Any, problem: str) -> MpitempError:
        return MpitempError(f"{self.source.path}: {node.name} {problem}.", "The file is damaged, or is not valid H5MD.")


def series(dataset: h5py.Dataset, source: Hdf5File) -> Array:
    """A dataset with one number a row, and its fill value, or 0, in rows at either end that were never written."""
    table = table_of(dataset, source, fill=0)
    if table.offsets is not None and len(table.offsets):
        table.stand_in = table.fill
        if (np.diff(np.flatnonzero(table.offsets[:, 0, 0] != UNWRITTEN)) > 1).any():
            raise Damage(f"part of {table.name} was never written")
    blocks = (np.arange(top, min(top + (1 << 16), table.shape[0])) for top in range(0, table.shape[0], 1 << 16))
    return np.concatenate(
        [np.empty(0, table.dtype.newbyteorder("=")), *(table.read(rows, 0, 1)[:, 0, 0] for rows in blocks)]
    )


@dataclass
class Element:
    file: Elements
    value: h5py.Dataset
    group: h5py.Group | None
    """The group that holds the steps and times; None for a constant."""

    @property
    def row_shape(self) -> tuple[int, ...] | None:
        """The shape of one row of the values; None unless the element holds numbers."""
        if not is_numeric(self.value) or (self.group is not None and self.value.ndim == 0):
            return None
        return tuple(self.value.shape[0 if self.group is None else 1 :])

    @property
    def unit(self) -> str:
        return attribute(self.value, "unit", "units") or attribute(self.group, "unit", "units")

    @property
    def time_unit(self) -> str:
        return "" if self.times is None else attribute(member(self.group, "time"), "unit", "units")

    @property
    def evenly_spaced(self) -> bool:
        """Whether the steps are stored as an interval, so that they don't show which rows were written."""
        return self.group is not None and member(self.group, "step").shape == ()

    @cached_property
    def table(self) -> Table:
        fill = None if self.group is None or self.value.dtype.kind == "u" else self.file.writer.fill
        return table_of(self.value, self.file.source, self.group is not None, fill)

    @cached_property
    def steps(self) -> Ints | None:
        """The step of each row. There are more or fewer steps than rows if the writer stopped between the two."""
        steps = self._axis("step")
        if steps is not None and not (np.abs(steps) < 2.0**63).all():
            raise self.file.malformed(self.group, "has steps that are not whole numbers")
        return None if steps is None else steps.astype(np.int64, copy=False)

    @cached_property
    def times(self) -> Floats | None:
        try:
            times = self._axis("time")
        except (MpitempError, *FAILURES) as error:
            self.file.unused.append(f"not used: {self.file.fault(error, f'the times of {self.value.name}')}")
            return None
        return None if times is None else as_decimals(times)

    @property
    def rows(self) -> int:
        """How many rows have both a value and a step."""
        return 1 if self.steps is None else min(len(self.steps), self.table.shape[0])

    def _axis(self, name: str) -> Array | None:
        if self.group is None or name not in self.group:
            return None
        rows, writer = self.table.shape[0], self.file.writer
        values = self.file.axis(member(self.group, name), rows)
        if self.evenly_spaced or not len(values):
            return values
        if values[0] == ESPRESSO_FILL and (writer.fill == ESPRESSO_FILL or len(values) == rows + 1):
            values = values[1:]
        if writer.fill == ESPRESSO_FILL and len(values) and values[-1] == ESPRESSO_FILL:
            values = values[:-1]
        if writer.counts_frames and len(values) < rows:
            values = np.arange(1, rows + 1) * values[0]
        return values

    def rows_at(self, steps: Ints | None) -> Ints:
        """The row for each of another element's steps, or MISSING."""
        if steps is None or self.steps is None:
            return np.full(1 if steps is None else len(steps), MISSING)
        return match_steps(steps, self.steps[: self.rows])

    def never_changes(self) -> bool:
        for row in range(1, self.rows):
            pairs = zip(pieces(self.table, 0), pieces(self.table, row), strict=True)
            if not all(np.array_equal(first, later, equal_nan=True) for first, later in pairs):
                return False
        return self.rows > 0


def match_steps(wanted: Ints, held: Ints) -> Ints:
    """Where each wanted step is in `held`. If the counter was reset, steps are matched within each run."""
    rows = np.full(len(wanted), MISSING)
    shared = min(len(wanted), len(held))
    if np.array_equal(wanted[:shared], held[:shared]):
        rows[:shared] = np.arange(shared)
        return rows
    wanted_runs, held_runs = (np.cumsum(np.diff(steps, prepend=steps[0]) <= 0) for steps in (wanted, held))
    if wanted_runs[-1] != held_runs[-1]:
        return rows  # There is no telling which run is which.
    _, ranks = np.unique(np.concatenate([wanted, held]), return_inverse=True)
    keys = np.concatenate([wanted_runs, held_runs]) * len(ranks) + ranks
    _, asked, found = np.intersect1d(keys[: len(wanted)], keys[len(wanted) :], assume_unique=True, return_indices=True)
    rows[asked] = found
    return rows
