"""Velocities that lie half a step from the engine's own temperature can be held to it only within a scatter."""

import math
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.diagnosis.comparison import Comparison, are_few, place_of
from mpitemp.diagnosis.proof import TELLING, Bounds, farthest_of
from mpitemp.model.simulation import HalfStep, Stage
from mpitemp.results.series import Results

_DEVIATIONS = 5
_ENOUGH_FOR_A_SCATTER = 10
_FIRST_STEPS = 50
"""For so many steps, atoms that were started from a minimum or from rest gain and lose their energy in unison."""


class Scatter(NamedTuple):
    """How our values lie about the engine's."""

    agrees: bool
    gap: str
    """The size of the gap beside what half a step explains, as a clause."""
    bounds: Bounds = Bounds(0.0, 0.0)
    at_start: Mask | None = None
    """The frames that agree only because they lie in the run's first steps."""
    few_strays: bool = False
    """It disagrees in a few frames alone."""
    is_telling: bool = False
    """The agreement is close enough to show that doubted masses or velocities are right."""


def scatter_of(column: Comparison, results: Results, half_step: HalfStep, stage: Stage) -> Scatter:
    """Hold every frame, the frames' spread and their mean to what half a step explains."""
    mean = float(np.abs(column.logged).mean())
    if not mean:
        return Scatter(not column.ours.any(), "the run reported only zeros")
    gaps = (column.ours - column.logged) / mean
    sizes = np.maximum(np.abs(column.logged) / mean, 1)  # A hot frame scatters more.
    deviation = half_step.scatter / math.sqrt(max(float(results[column.compute].dof[column.rows].mean()), 1))
    low, high = half_step.excess
    beyond_excess = np.abs(gaps - np.clip(gaps, low * sizes, high * sizes))
    limits = max(_DEVIATIONS, farthest_of(len(gaps))) * deviation * sizes + column.allowed / mean
    at_start = _in_first_steps(column, results, stage) & ~(beyond_excess <= limits)
    # Moving in unison, the atoms' changes of energy add up, and are not divided by the root of their number.
    limits = limits + np.where(at_start, half_step.scatter * sizes / 2, 0.0)
    is_blank = (column.ours == 0) & (column.logged != 0) & ~_in_first_steps(column, results, stage)
    strays = ~(beyond_excess <= limits) | is_blank
    if strays.any():
        return Scatter(False, _about_strays(column, results, strays, gaps, limits), few_strays=are_few(strays))
    in_frame = float(((np.abs(gaps) + limits) / sizes).max()) + max(-low, high)
    if at_start.all():
        return Scatter(True, f"it is {gaps.mean():+.2%} off", Bounds(in_frame, in_frame), at_start)
    usual = ~at_start
    rounding = float(np.median(column.allowed)) / mean
    found = _of_usual_frames(gaps[usual], sizes[usual], deviation, rounding, half_step)
    share_at_start = float(at_start.mean())
    in_mean = found.bounds.in_mean * (1 - share_at_start) + in_frame * share_at_start
    return found._replace(bounds=Bounds(in_mean, in_frame), at_start=at_start)


def _in_first_steps(column: Comparison, results: Results, stage: Stage) -> Mask:
    """Which of the compared frames lie within the first steps of the run."""
    if results.step is not None:
        first = stage.steps[0] if stage.steps else 0
        return np.asarray(results.step[column.rows] - first <= _FIRST_STEPS)
    if results.time is not None and stage.timestep:
        return np.asarray(results.time[column.rows] - stage.start_time <= _FIRST_STEPS * stage.timestep)
    return np.zeros(len(column.rows), bool)


def _about_strays(column: Comparison, results: Results, strays: Mask, gaps: Floats, limits: Floats) -> str:
    worst = int(np.argmax(np.where(strays, np.nan_to_num(np.abs(gaps), nan=np.inf), -1)))
    return (
        f"{strays.sum():,} of {len(strays):,} frames lie outside its scatter of {limits[worst]:.2%}; the worst, at "
        f"{place_of(results, column.rows[worst])}, has {column.ours[worst]:.6g} for {column.logged[worst]:.6g}"
    )


def _of_usual_frames(gaps: Floats, sizes: Floats, deviation: float, rounding: float, half_step: HalfStep) -> Scatter:
    """Judge the spread and the mean of the frames' gaps. `deviation` is the most that their spread can be."""
    error = _DEVIATIONS * deviation * float(np.sqrt(np.mean(sizes**2)))
    if len(gaps) >= _ENOUGH_FOR_A_SCATTER:
        spread = float((gaps / sizes).std(ddof=1))
        if spread > deviation * (1 + 3 / math.sqrt(len(gaps))) + rounding:
            text = f"its frames scatter by {spread:.2%} about them, where half a step explains {deviation:.2%}"
            return Scatter(False, text)
        error = min(error, _DEVIATIONS * (1 + 6 / len(gaps)) * float(gaps.std(ddof=1)))  # as Student's t widens
    margin, gap = error / math.sqrt(len(gaps)) + rounding, float(gaps.mean())
    least, most = half_step.excess[0] - margin, half_step.excess[1] + margin
    text = f"it is {gap:+.2%} off on average, where half a step explains {least:+.2%} to {most:+.2%}"
    bound = max(gap - least, most - gap)
    low, high = half_step.excess
    is_central = high - low <= TELLING and low - margin / 2 <= gap <= high + margin / 2
    return Scatter(least <= gap <= most, text, Bounds(bound, bound), is_telling=bound <= TELLING or is_central)
