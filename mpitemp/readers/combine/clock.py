"""Times for finite differences, whose intervals must be far more exact than a time column needs to be."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, caution, note, warn
from mpitemp.readers.protocol import Timestep, TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.units import PICOSECOND

_FLOAT32_SPACING = 2.0**-23
_EXACT_ENOUGH = 1e-3
"""The relative error allowed in an interval. The temperature is off by twice as much."""


def timed(contents: TrajectoryInfo, given: Timestep | None) -> TrajectoryInfo:
    """The contents, with times whose differences can be trusted."""
    steps, times = contents.steps, contents.times
    timestep = None if given is None else given.value
    from_user = given is not None and given.overrides
    if given is not None and contents.style is None and contents.length_unit is not None:
        time_unit = contents.time_unit or PICOSECOND
        contents = replace(contents, time_unit=time_unit)
        timestep = given.value * (given.unit or PICOSECOND) / time_unit
    overridden = from_user and steps is not None
    if times is not None and np.ptp(times) and not overridden:
        return replace(contents, times=_refined(contents, times, timestep, from_user))
    if timestep is None:
        raise MpitempError(
            f"{contents.name} holds no times, which {option('finite_difference', True)} needs.", _advice(contents)
        )
    if steps is None:
        return replace(contents, times=_evenly(contents, timestep, from_user))
    return replace(contents, times=steps.astype(np.float64) * timestep)


def _advice(contents: TrajectoryInfo) -> str:
    return f"Add {option('timestep')}, with the time {'between frames' if contents.steps is None else 'per step'}."


def _evenly(contents: TrajectoryInfo, interval: float, from_user: bool) -> Floats:
    if from_user:
        note(f"{contents.name} holds no steps, so {option('timestep')} is taken as the time between its frames.")
    else:
        warn(
            f"{contents.name} holds no steps, so its frames are taken to be one of the run's steps apart.",
            f"If they are not, the temperature is far too high. {_advice(contents)}",
        )
    return np.arange(len(contents.atoms), dtype=np.float64) * interval


class _StoredTimes:
    """A file's times, with how finely they are stored and what evenly spaced times they could stand for."""

    def __init__(self, times: Floats, counts: Ints, has_steps: bool) -> None:
        """`counts` are the steps since the first frame, or the frames since then if there are no steps."""
        self.times, self._counts, self._start = times, counts, float(times[0])
        gaps = np.diff(times)
        self._finest_gap = float(np.abs(gaps[gaps != 0]).min())
        self._rounding = _FLOAT32_SPACING * float(np.abs(times).max())
        self.ties = (gaps == 0) & (np.diff(counts) > 0)
        """Whether each frame has the time of the next, though it comes earlier."""
        # With no steps, a rare tie among distinct times is a frame that a restart wrote again.
        self.tied_by_rounding = self.ties.any() and (
            has_steps or self._finest_gap < 4 * self._rounding or self.ties.mean() > 0.1
        )
        if self.tied_by_rounding:
            self._rounding = max(self._rounding, self._finest_gap)
        furthest = int(np.abs(counts).argmax())
        self.mean_interval = float((times[furthest] - self._start) / counts[furthest])

    def regular(self, interval: float) -> Floats:
        """The times that the frames would have, with this interval for each count."""
        return self._start + self._counts.astype(np.float64) * interval

    def fit(self, interval: float) -> bool:
        """Whether the stored times could be the regular ones, rounded."""
        return bool(np.abs(self.regular(interval) - self.times).max() <= 2.5 * self._rounding)

    def may_be_too_coarse(self) -> bool:
        """Whether rounding could put a noticeable error in the interval between frames."""
        is_regular = np.abs(self.regular(self.mean_interval) - self.times).max() < 1e-6 * self._finest_gap
        if is_regular and (self.times.astype(np.float32) != self.times).any():  # They are exact, in double precision.
            return False
        span = np.ptp(self.times) if self.fit(self.mean_interval) else self._finest_gap
        return bool(self._rounding > _EXACT_ENOUGH * span)


def _refined(contents: TrajectoryInfo, times: Floats, timestep: float | None, from_user: bool) -> Floats:
    """The stored times, made evenly spaced where only rounding can have made them uneven.

    They are often float32, which late in a run is too coarse for the time from one frame to the next.
    """
    counts = np.arange(len(times)) if contents.steps is None else contents.steps - contents.steps[0]
    if not counts.any():
        return times
    stored = _StoredTimes(times, counts, has_steps=contents.steps is not None)
    if timestep and stored.fit(timestep):
        return stored.regular(timestep)
    if stored.tied_by_rounding:
        frame = stored.ties.argmax()
        ending = f", and a timestep of {timestep:g} does not fit the others." if timestep else "."
        raise MpitempError(
            f"the times in {contents.name} are too coarse for {option('finite_difference', True)}: frames {frame} and"
            f" {frame + 1} both have {times[frame]:.9g}{ending}",
            _advice(contents),
        )
    fitted = stored.mean_interval
    if timestep and from_user:
        caution(f"{option('timestep')} overrides the times in {contents.name}, which are {fitted:.6g} apart.")
        return _evenly(contents, timestep, from_user)
    if timestep and contents.steps is not None and abs(timestep - fitted) > 0.01 * timestep:
        caution(f"{contents.name} has its own times, {fitted:.6g} a step, so the timestep {timestep:g} is not used.")
    if stored.may_be_too_coarse():
        warn(f"the times in {contents.name} may be too coarse for the interval between frames.", _advice(contents))
    return stored.regular(fitted) if stored.fit(fitted) else times
