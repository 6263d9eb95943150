"""Times for finite differences, whose intervals must be far more exact than a time column needs to be."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers.protocol import Timestep, TrajectoryInfo
from mpitemp.units import PICOSECOND

_FLOAT32_SPACING = 2.0**-23
_EXACT_ENOUGH = 1e-3
"""For an interval. The temperature is off by twice as much."""


def timed(contents: TrajectoryInfo, given: Timestep | None) -> TrajectoryInfo:
    """The contents, with times whose differences can be trusted."""
    steps, times = contents.steps, contents.times
    timestep = None if given is None else given.value
    if given is not None and contents.style is None and contents.length_unit is not None:
        contents = replace(contents, time_unit=contents.time_unit or PICOSECOND)
        timestep = given.value * (given.unit or PICOSECOND) / (contents.time_unit or PICOSECOND)
    if times is not None and np.ptp(times) and not (given and given.overrides and steps is not None):
        return replace(contents, times=_refined(contents, times, timestep, bool(given and given.overrides)))
    if timestep is None:
        raise MpitempError(f"{contents.name} holds no times, which --finite-difference needs.", _advice(contents))
    if steps is None:
        return replace(contents, times=_evenly(contents, timestep, bool(given and given.overrides)))
    return replace(contents, times=steps.astype(np.float64) * timestep)


def _advice(contents: TrajectoryInfo) -> str:
    return f"Add --timestep, with the time {'between frames' if contents.steps is None else 'per step'}."


def _evenly(contents: TrajectoryInfo, interval: float, from_user: bool) -> Floats:
    if from_user:
        note(f"{contents.name} holds no steps, so --timestep is taken as the time between its frames.")
    else:
        warn(
            f"{contents.name} holds no steps, so its frames are taken to be one of the run's steps apart.",
            f"If they are not, the temperature is far too high. {_advice(contents)}",
        )
    return np.arange(len(contents.atoms), dtype=np.float64) * interval


def _refined(contents: TrajectoryInfo, times: Floats, timestep: float | None, from_user: bool) -> Floats:
    """Stored times are often float32, which late in a run is too coarse for the time from one frame to the next."""
    counts = np.arange(len(times)) if contents.steps is None else contents.steps - contents.steps[0]
    if not counts.any():
        return times
    gaps, start = np.diff(times), float(times[0])
    finest, rounding = float(np.abs(gaps[gaps != 0]).min()), _FLOAT32_SPACING * float(np.abs(times).max())
    ties = (gaps == 0) & (np.diff(counts) > 0)
    # With no steps, a rare tie among distinct times is a frame that a restart wrote again.
    tied = ties.any() and (contents.steps is not None or finest < 4 * rounding or ties.mean() > 0.1)
    rounding = max(rounding, finest) if tied else rounding
    furthest = int(np.abs(counts).argmax())
    fitted = float((times[furthest] - start) / counts[furthest])

    def regular(interval: float) -> Floats:
        return start + counts.astype(np.float64) * interval

    def fits(interval: float) -> bool:
        return bool(np.abs(regular(interval) - times).max() <= 2.5 * rounding)

    if timestep and fits(timestep):
        return regular(timestep)
    if tied:
        raise MpitempError(
            f"the times in {contents.name} are too coarse for --finite-difference: frames {ties.argmax()} and"
            f" {ties.argmax() + 1} both have {times[ties.argmax()]:.9g}"
            + (f", and a timestep of {timestep:g} does not fit the others." if timestep else "."),
            _advice(contents),
        )
    if timestep and from_user:
        warn(f"--timestep overrides the times in {contents.name}, which are {fitted:.6g} apart.")
        return _evenly(contents, timestep, from_user)
    if timestep and contents.steps is not None and abs(timestep - fitted) > 0.01 * timestep:
        warn(f"{contents.name} has its own times, {fitted:.6g} a step, so the timestep {timestep:g} is not used.")
    even = fits(fitted)
    exact = np.abs(regular(fitted) - times).max() < 1e-6 * finest and (times.astype(np.float32) != times).any()
    if not exact and rounding > _EXACT_ENOUGH * (np.ptp(times) if even else finest):
        warn(f"the times in {contents.name} may be too coarse for the interval between frames.", _advice(contents))
    return regular(fitted) if even else times
