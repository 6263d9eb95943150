"""--begin and --end: frames chosen by their times."""

import math
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.given_time import GivenTime, parsed_time
from mpitemp.spelling import option
from mpitemp.units import Units

_SINGLE_PRECISION = 2.0**-23


class TimeSpan(NamedTuple):
    """The first and the last time to analyse. Both are included, and None is no limit."""

    begin: GivenTime | None
    end: GivenTime | None

    def __str__(self) -> str:
        return f"{self.begin or ''} to {self.end or ''}"

    def frames_within(self, frames: Ints, times: Floats | None, units: Units, name: str) -> Ints:
        """Those of the frames that lie in the span. `times` are those of all frames of the trajectory `name`."""
        flags = " ".join(option(limit.keyword, str(limit)) for limit in self if limit)
        if times is None:
            raise MpitempError(
                f"{flags} needs the frames' times, and {name} holds none.",
                f"Choose frames with {option('start')} and {option('stop')}; "
                f"or, if it holds steps, give their length with {option('timestep')}.",
            )
        begin = self.begin.value_in(units) if self.begin else -math.inf
        end = self.end.value_in(units) if self.end else math.inf
        own = times[frames]
        # A time may be stored in single precision, but that must not let in the next frame.
        slack = np.minimum(_SINGLE_PRECISION * np.abs(own), np.diff(np.unique(times)).min(initial=math.inf) / 4)
        within: Ints = frames[(own >= begin - slack) & (own <= end + slack)]
        if not len(within):
            reach = f"{np.nanmin(own):.10g} to {np.nanmax(own):.10g} {units.time}"
            raise MpitempError(f"{flags} leaves none of the frames of {name}, which are from {reach}.")
        return within


def span_of(begin: object, end: object) -> TimeSpan | None:
    """Checks the two options. It is None if neither was given."""
    if begin is None and end is None:
        return None
    return TimeSpan(parsed_time("begin", begin), parsed_time("end", end))
