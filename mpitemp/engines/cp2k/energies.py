"""NAME-1.ener: the kinetic energy and the temperature at each step, which together give the count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.engines.whole_system import WHOLE
from mpitemp.model.reported import Reported
from mpitemp.textfile import read_text
from mpitemp.units import MOLECULAR

_KELVIN = 315775.02
"""The kelvins in a hartree."""
_ROUNDING = 5e-10
_CONSTANTS = 2e-6
"""The relative gap between today's constants and CP2K's, which are those of CODATA 2006."""
_LEAST_ENERGY = 1e-7


@dataclass(frozen=True)
class EnerFile:
    """The columns of a .ener file. Kinetic energies are in hartrees, and temperatures in K."""

    steps: Floats
    femtoseconds: Floats
    kinetic: Floats
    temperature: Floats

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "EnerFile":
        """Reads the files of a run, and joins them in order."""
        return cls(*np.concatenate([table_of(path, whole_lines(read_text(path)), (0, 1, 2, 3)) for path in paths]).T)

    def _counts(self) -> tuple[Floats, Floats]:
        """The count of freedom that each line implies, NaN where it is too cold to say; and how far off each may be."""
        known = (self.kinetic > _LEAST_ENERGY) & (self.temperature > 1e-3)
        kinetic = np.where(known, self.kinetic, np.nan)
        counts = 2 * _KELVIN * kinetic / self.temperature
        return counts, counts * (_CONSTANTS + _ROUNDING / kinetic + _ROUNDING / np.where(known, self.temperature, 1))

    @property
    def count(self) -> int | None:
        """The run's count of freedom, or None if no line is warm enough to show it."""
        counts = self._counts()[0]
        return round(float(np.nanmedian(counts))) if np.isfinite(counts).any() else None

    def reported(self) -> list[Reported]:
        source, steps, molar = "the .ener file", self.steps.astype(np.int64), _KELVIN * MOLECULAR.boltzmann
        # Ten decimals of a velocity in atomic units are few, where atoms are cold and heavy.
        relative = _CONSTANTS + 1e-4 / np.sqrt(np.maximum(self.temperature, 1e-3)) / np.sqrt(self.count or 1)
        kelvin, energy = self.temperature, self.kinetic * molar
        series = [
            Reported(source, "Temp", WHOLE, "temperature", kelvin, _ROUNDING + relative * kelvin, steps),
            Reported(
                source,
                "Kin.",
                WHOLE,
                "kinetic energy",
                energy,
                _ROUNDING * molar + relative * energy,
                steps,
                physical=True,
            ),
            Reported(source, "count", WHOLE, "degrees of freedom", *self._counts(), steps),
        ]
        return [replace(each, times=self.femtoseconds / 1000) for each in series]
