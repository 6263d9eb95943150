"""What `run` returns: each compute's values, frame by frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.results.display import Shown, View
from mpitemp.results.verdict import Verdict
from mpitemp.units import Units

COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")


class NoSuchCompute(MpitempError, KeyError):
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
        from mpitemp.results.views import series_view

        return series_view(self)


@dataclass(frozen=True)
class Provenance:
    """Where a result came from.

    inputs: the files that were read.
    dimension: 2 or 3.
    normalised: energies and tensors are per atom.
    fingerprint: a digest of everything but the trajectory that decides the numbers.
    skipped: what was wrong with each frame that was left out.
    """

    inputs: tuple[str, ...] = ()
    dimension: int = 3
    normalised: bool = False
    fingerprint: str = ""
    skipped: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Results(Shown, Mapping[str, Series]):
    """A `Series` for each compute, by its ID: `results["thermo_temp"].temperature`.

    frame: each row's number among the frames that hold velocities, from 0.
    step, time: None where the files don't give them.
    series: the same mapping, as a dict.
    units, provenance: None and empty for a result loaded from CSV, which holds the columns alone.
    verdicts: from `verify` and `expect`, in that order. They are not saved.
    """

    frame: Ints
    step: Ints | None
    time: Floats | None
    series: Mapping[str, Series]
    units: Units | None
    provenance: Provenance = field(default_factory=Provenance)
    verdicts: tuple[Verdict, ...] = ()

    def __getitem__(self, compute: str) -> Series:
        if compute not in self.series:
            raise NoSuchCompute(f"The result has no compute {compute!r}.", f"Choose from {', '.join(self.series)}.")
        return self.series[compute]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    def to_pandas(self) -> Any:
        """A pandas DataFrame with the columns of the CSV file, and a row for each frame. It needs pandas."""
        from mpitemp.results.columns import data_frame

        return data_frame(self)

    def _view(self) -> View:
        from mpitemp.results.views import results_view

        return results_view(self)
