"""The times that an engine printed, which come before any that are counted from its time step."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints

_SUMMED = 1e-12
"""How far, as a fraction, a time that was summed in another order may be off."""


class LoggedTimes(NamedTuple):
    """The times that one stage's log prints, in the unit of `Stage.timestep`."""

    steps: Ints
    """The steps at which it prints them, in rising order and without repeats."""
    times: Floats
    rounding: Floats
    """How far printing may have moved each time."""

    def agree_with(self, times: Floats) -> bool:
        """Whether these times, one for each of the `steps`, would have been printed as the log's were."""
        return bool((np.abs(times - self.times) <= self.rounding + _SUMMED * np.abs(self.times)).all())

    def at(self, steps: Ints) -> Floats:
        """The time at each step: as printed, or on the line between two that were. It is NaN beyond the log's ends."""
        times: Floats = np.interp(steps, self.steps, self.times, left=np.nan, right=np.nan)
        return times
