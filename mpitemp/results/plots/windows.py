"""A profile's windows: the axis along which they follow each other, and those at chosen times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.given_time import GivenTime
from mpitemp.results.display import short
from mpitemp.results.plots.canvas import label_with_unit
from mpitemp.results.plots.together import conversion
from mpitemp.results.profile import Profile
from mpitemp.spelling import option
from mpitemp.units import Units

_SLACK = 1e-3
"""A time that falls short of a window's start by less than this share of a window is that start, rounded."""


class WindowAxis(NamedTuple):
    """An axis along which a profile's windows follow each other."""

    starts: Array
    """For each row, the start of its window."""
    quantity: str
    unit: str | None = None

    @property
    def label(self) -> str:
        return label_with_unit(self.quantity, self.unit)


def window_axis(profile: Profile, units: Units | None) -> WindowAxis:
    """The axis of times in these units, if they rise from each window to the next, or else that of frames."""
    assert profile.frame is not None
    starts = slice(None, None, len(profile.frame) // profile.shape[0])
    if profile.time is not None and (np.diff(profile.time[starts]) > 0).all():
        times = profile.time * conversion(profile.units, units, "time")
        return WindowAxis(times, "Time", units.time if units else None)
    return WindowAxis(profile.frame, "Frame")


def window_name(clock: WindowAxis, row: int) -> str:
    """The window that holds this row, by its start."""
    start = short(clock.starts[row])
    return f"frame {start}" if clock.quantity == "Frame" else f"t = {start} {clock.unit or ''}".strip()


def windows_at(profile: Profile, units: Units | None, times: Sequence[GivenTime]) -> list[int]:
    """The numbers of the windows that hold these times, each once; or of all, if no time is given."""
    windows = profile.shape[0]
    if not times:
        return list(range(windows))
    clock = window_axis(profile, units)
    starts = clock.starts.reshape(windows, -1)[:, 0]
    length = starts[-1] - starts[-2] if windows > 1 else np.inf
    slack = _SLACK * (length if windows > 1 else abs(starts[0]))
    chosen = set()
    for time in times:
        if time.unit and (units is None or clock.quantity == "Frame"):
            raise MpitempError(f"the result does not say when {time} is.", "Give a bare number.")
        value = time.value_in(units) if units else time.number
        if not starts[0] - slack <= value <= starts[-1] + length + slack:
            raise MpitempError(
                f"{option('times', str(time))} lies in no window.",
                f"They begin from {window_name(clock, 0)} to {window_name(clock, -1)}.",
            )
        chosen.add(int(np.searchsorted(starts, value + slack, side="right")) - 1)
    return sorted(chosen)
