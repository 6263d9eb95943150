"""What `run` returns: each compute's values, frame by frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.results.columns import FRAME_COLUMNS, Column, column_or_blank, data_frame, run_columns
from mpitemp.results.display import Shown, View, counted, short
from mpitemp.results.evidence import Evidence
from mpitemp.results.statistics import estimate, with_error
from mpitemp.results.verdict import Verdict
from mpitemp.units import Units

_MOST_COMPUTES_SHOWN = 12


class NoSuchCompute(MpitempError, KeyError):
    """A result was asked for an ID that it lacks. It is a KeyError too, so that `in` and `get` work."""

    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Series(Shown):
    """One compute, with a value for each frame, in the result's `units`.

    Its values are NaN in frames from a part of the simulation in which it was not defined.

    definition: the compute, in LAMMPS's words.
    temperature, dof, count: the temperature, its degrees of freedom and its atoms.
    kinetic_energy: with the ½.
    tensor: (frames, 6), Σ m v⊗v in energy units, with no ½, in the order xx yy zz xy xz yz.
    pressure, pressure_tensor: the kinetic part of the pressure, if asked for.
    """

    definition: str
    temperature: Floats
    kinetic_energy: Floats
    dof: Floats
    count: Floats
    tensor: Floats
    pressure: Floats | None = None
    pressure_tensor: Floats | None = None

    @property
    def measured(self) -> Floats:
        """The temperature to average: NaN where it reads 0 for lack of freedom, unless that is so in every frame."""
        return np.where((self.dof == 0) & (self.dof > 0).any(), np.nan, self.temperature)

    def _view(self) -> View:
        heading = f"Series: {self.definition or 'a compute'}, {counted(len(self.dof), 'frame')}"
        return View(heading, [["mean temperature", "dof", "atoms"], _summary_cells(self)])


@dataclass(frozen=True)
class Provenance:
    """Where a result came from.

    inputs: the files that were read.
    dimension: 2 or 3.
    normalised: energies and tensors are per atom.
    fingerprint: a digest of everything but the trajectory that decides the numbers.
    skipped: what was wrong with each frame that was left out.
    evidence: how far the result is proven; None for one that an earlier release stored.
    """

    inputs: tuple[str, ...] = ()
    dimension: int = 3
    normalised: bool = False
    fingerprint: str = ""
    skipped: tuple[str, ...] = ()
    evidence: Evidence | None = None


class Proven:
    """A base class for results that have a provenance."""

    provenance: Provenance

    @property
    def evidence(self) -> Evidence | None:
        """How far the result is proven. It is None if it was loaded from CSV, or stored by an earlier release."""
        return self.provenance.evidence


@dataclass(frozen=True, eq=False, repr=False)
class Results(Shown, Proven, Mapping[str, Series]):
    """A `Series` for each compute, by its ID: `results["thermo_temp"].temperature`.

    frame: each row's number among the frames that hold velocities, from 0.
    step, time: None where the files don't give them.
    series: the same mapping, as a dict.
    units, provenance: None and empty for a result loaded from CSV, which holds the columns alone.
    verdicts: from `verify` and `expect`, in that order. They are not saved.
    suffixes: with `quantities`, the endings of the columns that a table keeps of each compute.
    """

    frame: Ints
    step: Ints | None
    time: Floats | None
    series: Mapping[str, Series]
    units: Units | None
    provenance: Provenance = field(default_factory=Provenance)
    verdicts: tuple[Verdict, ...] = ()
    suffixes: tuple[str, ...] | None = None

    def __getitem__(self, compute: str) -> Series:
        if compute not in self.series:
            raise NoSuchCompute(f"The result has no compute {compute!r}.", f"Choose from {', '.join(self.series)}.")
        return self.series[compute]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    def table(self) -> dict[str, Column]:
        """The columns of the CSV file, by name."""
        return run_table(self)

    def to_pandas(self) -> Any:
        """A pandas DataFrame with the columns of the CSV file, and a row for each frame. It needs pandas."""
        return data_frame(self.table())

    def _view(self) -> View:
        heading = f"Results: {counted(len(self.frame), 'frame')}"
        if self.time is not None and len(self.time):
            heading += f", {short(self.time[0])} to {short(self.time[-1])}"
            if self.units:
                heading += f" {self.units.time}"
        mean = f"mean temperature ({self.units.temperature})" if self.units else "mean temperature"
        table = [["compute", mean, "dof", "atoms"]]
        table += [[name, *_summary_cells(series)] for name, series in list(self.items())[:_MOST_COMPUTES_SHOWN]]
        notes = [verdict._view().heading for verdict in self.verdicts]
        if len(self) > _MOST_COMPUTES_SHOWN:
            notes.insert(0, f"and {len(self) - _MOST_COMPUTES_SHOWN} more")
        if self.evidence:
            notes.append(str(self.evidence))
        return View(heading, table, notes)


def run_table(results: Results) -> dict[str, Column]:
    """The columns of a run's CSV file, by name."""
    rows = len(results.frame)
    values = [results.frame, column_or_blank(results.step, rows), column_or_blank(results.time, rows)]
    for series in results.values():
        values += [series.temperature, series.kinetic_energy, series.dof, series.count, *series.tensor.T]
        if series.pressure is not None and series.pressure_tensor is not None:
            values += [series.pressure, *series.pressure_tensor.T]
    names = run_columns((compute, series.pressure is not None) for compute, series in results.items())
    table: dict[str, Column] = dict(zip(names, values, strict=True))
    if results.suffixes is None:
        return table
    kept = {*FRAME_COLUMNS, *(compute + suffix for compute in results for suffix in results.suffixes)}
    return {name: column for name, column in table.items() if name in kept}


def _summary_cells(series: Series) -> list[str]:
    """The mean temperature with its error, the degrees of freedom and the atoms, as text."""
    mean = estimate(series.measured)
    return [with_error(mean.mean, mean.error), _range_of(series.dof), _range_of(series.count)]


def _range_of(values: Floats) -> str:
    """The least and the greatest value, as in "3 to 9", or one number if they read the same."""
    known = values[~np.isnan(values)]
    if not len(known):
        return ""
    least, greatest = short(known.min()), short(known.max())
    return least if least == greatest else f"{least} to {greatest}"
