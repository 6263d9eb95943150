"""What a run was held to: its thermostats, and what drives it. The health check judges it by these."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.spec.computes import Compute


@dataclass(frozen=True)
class TargetSchedule:
    """A target that goes in straight lines from one point to the next, and is level before and after them."""

    clock: Literal["step", "ps"]
    """What the `moments` count: MD steps, or the time that the trajectory stores."""
    moments: tuple[float, ...]
    temperatures: tuple[float, ...]
    """The target at each moment. It is NaN where there is no thermostat."""
    step: float = 1.0
    """The length of an MD step on that clock."""
    period: float = 0.0
    """The time after which it starts again, or 0 if it does not."""

    def at(self, moments: Floats) -> Floats:
        """The target at these moments."""
        if self.period:
            moments = np.maximum(moments, 0) % self.period
        return np.interp(moments, self.moments, self.temperatures)


def in_time(
    points: Iterable[tuple[float, float]], timestep: float, period: float = 0.0
) -> float | TargetSchedule | None:
    """The target that passes through these times, in ps, and temperatures.

    It is a plain number if it never changes, and None if the times go back.
    """
    moments, temperatures = np.array(list(points), np.float64).reshape(-1, 2).T
    if not (temperatures > 0).any():
        return None
    if np.ptp(temperatures) == 0:
        return float(temperatures[0])
    if (np.diff(moments) < 0).any():
        return None
    return TargetSchedule("ps", tuple(moments.tolist()), tuple(temperatures.tolist()), timestep, period)


@dataclass(frozen=True)
class Bath:
    """One thermostat."""

    target: float | TargetSchedule | None
    """The temperature that it aims for, or None if that is not known."""
    group: str = "all"
    steps: float = 0.0
    """Its coupling time in MD steps, or 0 if that is not known."""


@dataclass(frozen=True)
class Conditions:
    """The thermostats, flows and driven groups of a run."""

    baths: tuple[Bath, ...] | None = None
    """The thermostats. It is empty for a run at constant energy, and None if the run's files don't say."""
    flows: tuple[Compute, ...] = ()
    """The computes whose bias the run does not count as heat.

    The flow of a deforming box, and the motion within Drude pairs that the topology lists, are not among them.
    """
    driven: tuple[str, ...] = ()
    """Groups whose motion is prescribed, along any axis."""


def held_at(target: float | TargetSchedule | None, coupled: bool = True, steps: float = 0.0) -> Conditions:
    """The conditions of a run with one thermostat on all its atoms or, unless it is `coupled`, with none."""
    return Conditions((Bath(target, steps=steps),) if coupled else ())
