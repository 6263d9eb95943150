"""The engine's own numbers, and how exactly they were written."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.spec.computes import Compute


@dataclass(frozen=True)
class Precision:
    """How many digits an engine printed."""

    digits: int
    fixed: bool = False
    """The digits are decimal places, not significant figures."""

    def relative_error(self, magnitude: float) -> float:
        """The most that printing can have changed a value of this size by."""
        return 0.5 * 10.0**-self.digits / magnitude if self.fixed else 0.5 * 10.0 ** (1 - self.digits)

    def rounding(self, values: Floats) -> Floats:
        """Half a unit in the last place printed."""
        with np.errstate(divide="ignore"):
            place = 0.0 if self.fixed else np.floor(np.log10(np.abs(values))) + 1
        return np.broadcast_to(0.5 * 10.0 ** (place - self.digits), values.shape)


EXACT = Precision(17)
ROUNDED_MASSES = 5e-4
"""How far an energy may be off where the masses are the elements', or another file's: force fields round them."""


def implied_freedom(energies: Floats, thermal_energies: Floats) -> Floats:
    """The degrees of freedom behind kinetic energies and their kT. It is NaN where they show none."""
    with np.errstate(all="ignore"):
        freedom = 2 * energies / thermal_energies
    return np.where(np.isfinite(freedom) & (freedom > 0), freedom, np.nan)


@dataclass(frozen=True, eq=False)
class Reported:
    """One quantity of one compute, over one stage. With neither steps nor times, it has a value for each frame."""

    source: str
    """Where it was read, as messages should call it, such as "the log"."""
    title: str
    """The engine's name for it."""
    compute: str
    quantity: Literal["temperature", "kinetic energy", "degrees of freedom"] | int
    """What the values are. A number stands for that component of the tensor, from 0."""
    values: Floats
    """The engine's values. One is NaN where there is none, or where the stored velocities cannot give it."""
    tolerance: Floats
    """How far each value may be from what the stored velocities give, their own rounding aside."""
    steps: Ints | None = None
    stage: int = 0
    per_atom: bool = False
    """Whether an energy is divided by the number of atoms."""
    atoms: Floats | None = None
    """The number of atoms at each step."""
    last_atoms: int | None = None
    """The number of atoms as the stage ended."""
    times: Floats | None = None
    """The time of each value, in ps. Values are matched to frames by time where either side has no steps."""
    physical: bool = False
    """Whether an energy is in kJ/mol. Otherwise it is in the trajectory's own units."""
    caveat: str = ""
    """What else may explain a difference from it, as a sentence."""
    slack: Floats | None = None
    """How much further each value may be off, at steps where the engine changed the velocities after summing them."""
    slack_reason: str = ""
    """What changed them, such as "removing the drift"."""
    like: Compute | None = None
    """What it measures, where the engine has no names for its computes. It is then of any compute like this one."""
    as_stored: bool = False
    """Whether it is in the stored mass times the stored velocity squared. A temperature is then kT."""

    def at(self, rows: Ints) -> "Reported":
        """The values of these frames alone. This is only for a series that has a value for each frame."""
        slack = None if self.slack is None else self.slack[rows]
        return replace(self, values=self.values[rows], tolerance=self.tolerance[rows], slack=slack)
