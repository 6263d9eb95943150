"""Velocities that lie half a step from the engine's own temperature can be held to it only within a scatter."""

import numpy as np

from mpitemp.diagnosis.comparison import Comparison
from mpitemp.model.simulation import HalfStep
from mpitemp.results.series import Results

_DEVIATIONS = 5
_STRAYS = 0.05
"""The share of the frames that may lie further off: a run's first steps, or those at which it removed a drift."""
_ENOUGH_FOR_A_SCATTER = 10


def within_scatter(column: Comparison, results: Results, half_step: HalfStep) -> tuple[bool, str]:
    """Whether the gaps between our values and the engine's are those that half a step explains, and what they are."""
    mean = float(np.abs(column.logged).mean())
    if not mean:
        return not column.ours.any(), "the run reported only zeros"
    gaps, rounding = (column.ours - column.logged) / mean, float(np.median(column.allowed)) / mean
    scatter = half_step.scatter / np.sqrt(max(float(results[column.compute].dof[column.rows].mean()), 1))
    low, high = half_step.excess
    near = np.abs(gaps - np.clip(gaps, low, high)) <= _DEVIATIONS * scatter + column.allowed / mean
    strays_allowed = max(_STRAYS * len(gaps), 1) if len(gaps) > 2 else 0
    if (~near).sum() > strays_allowed:
        return False, f"it is {gaps.mean():+.2%} off on average, and by up to {np.abs(gaps).max():.2%} in a frame"
    gaps = gaps[near]
    error = _DEVIATIONS * scatter
    if len(gaps) >= _ENOUGH_FOR_A_SCATTER:
        spread = float(gaps.std(ddof=1))
        if spread > scatter * (1 + 3 / np.sqrt(len(gaps))) + rounding:
            return False, f"its frames scatter by {spread:.2%} about them, where half a step explains {scatter:.2%}"
        error = min(error, _DEVIATIONS * (1 + 6 / len(gaps)) * spread)  # as Student's t widens
    margin = error / np.sqrt(len(gaps)) + rounding
    explained = f"{low - margin:+.2%} to {high + margin:+.2%}"
    text = f"it is {gaps.mean():+.2%} off on average, where half a step explains {explained}"
    return bool(low - margin <= gaps.mean() <= high + margin), text
