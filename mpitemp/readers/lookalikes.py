"""Telling coordinates from velocities by their values, where a file's header cannot."""

import math

import numpy as np

from mpitemp.arrays import Array

_FASTEST = 10_000
"""The greatest likely velocity along one axis, in m/s: that of hydrogen at 12,000 K."""
_FORGETFUL_STEPS = 50
_BONDED_ATOMS = 64


def sign_of_positions(first: Array, last: Array, steps_apart: int, velocity_unit: float) -> str | None:
    """Why the same rows of two frames look like coordinates, if they do."""
    if not (np.isfinite(first).all() and np.isfinite(last).all()):
        return None
    moving = last.any(axis=1)
    earlier, sample = first[moving].astype(np.float64), last[moving].astype(np.float64)
    count = len(sample)
    if count < 5:
        return None
    centred = sample - sample.mean(axis=0)
    variance = (centred**2).mean(axis=0)
    if not variance.all():
        return None
    if (sample.mean(axis=0) ** 2 > variance * (1 if count >= 50 else 4)).sum() >= 2:
        return "its values are not centred on zero"
    if count >= 20 and ((centred[1:] * centred[:-1]).mean(axis=0) / variance).mean() > 0.55:
        return "atoms that follow each other have nearly the same values"
    if count >= 100 and ((centred**4).mean(axis=0) < 2.1 * variance**2).all():
        return "its values fill a box evenly, where velocities follow a bell curve"
    if steps_apart >= _FORGETFUL_STEPS and _bonded(earlier[:_BONDED_ATOMS], sample[:_BONDED_ATOMS]):
        return "its atoms keep their distances from the first frame to the last"
    speed = math.sqrt(variance.mean()) * velocity_unit
    return f"its atoms would be moving at {speed / 1000:.0f} km/s" if speed > _FASTEST else None


def _bonded(earlier: Array, later: Array) -> bool:
    """Whether most atoms are still as far from what was their nearest neighbour."""
    before, after = (np.linalg.norm(values[:, None] - values, axis=2) for values in (earlier, later))
    np.fill_diagonal(before, np.inf)
    pairs = np.arange(len(before)), before.argmin(axis=1)
    return bool((np.abs(after[pairs] - before[pairs]) < 0.15 * before[pairs]).mean() > 0.7)
