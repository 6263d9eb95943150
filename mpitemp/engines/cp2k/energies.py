"""NAME-1.ener: the kinetic energy and the temperature at each step, which together give the count."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.whole_system import WHOLE, table_of, whole_lines
from mpitemp.model.reported import Reported
from mpitemp.textfile import read_text
from mpitemp.units import MOLECULAR

_KELVIN = 315775.02
"""In a hartree."""
_ROUNDING = 5e-10
_CONSTANTS = 2e-6
"""CP2K's are those of CODATA 2006."""
_LEAST_ENERGY = 1e-7


@dataclass(frozen=True)
class EnerFile:
    steps: Floats
    kinetic: Floats
    temperature: Floats

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "EnerFile":
        return cls(*np.concatenate([table_of(path, whole_lines(read_text(path)), (0, 2, 3)) for path in paths]).T)

    def _counts(self) -> tuple[Floats, Floats]:
        """And how far off each may be."""
        known = (self.kinetic > _LEAST_ENERGY) & (self.temperature > 1e-3)
        kinetic = np.where(known, self.kinetic, np.nan)
        counts = 2 * _KELVIN * kinetic / self.temperature
        return counts, counts * (_CONSTANTS + _ROUNDING / kinetic + _ROUNDING / np.where(known, self.temperature, 1))

    @property
    def count(self) -> int | None:
        counts = self._counts()[0]
        return round(float(np.nanmedian(counts))) if np.isfinite(counts).any() else None

    def reported(self) -> list[Reported]:
        source, steps, molar = "the .ener file", self.steps.astype(np.int64), _KELVIN * MOLECULAR.boltzmann
        # Ten decimals of a velocity in atomic units are few, where atoms are cold and heavy.
        relative = _CONSTANTS + 1e-4 / np.sqrt(np.maximum(self.temperature, 1e-3)) / np.sqrt(self.count or 1)
        kelvin, energy = self.temperature, self.kinetic * molar
        return [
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
