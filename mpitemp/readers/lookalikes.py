"""Telling coordinates from velocities by their values, where a file's header cannot."""

import math

import numpy as np

from mpitemp.arrays import Array

_FASTEST = 10_000
"""In m/s, along one axis: hydrogen at 12,000 K."""
_FORGETFUL_STEPS = 50


def sign_of_positions(first: Array, last: Array, steps_apart: int, velocity_unit: float) -> str | None:
    """Why the same rows of two frames look like coordinates, if they do."""
    moving = last.any(axis=1)
    earlier, sample = first[moving].astype(np.float64), last[moving].astype(np.float64)
    count = len(sample)
    if count < 5 or not np.isfinite([earlier, sample]).all():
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
    before, after = (np.linalg.norm(np.diff(values, axis=0), axis=1) for values in (earlier, sample))
    if steps_apart >= _FORGETFUL_STEPS and (np.abs(after - before) < 0.1 * after).mean() > 0.7:
        return "the distances between its atoms are the same in the first frame and the last"
    speed = math.sqrt(variance.mean()) * velocity_unit
    return f"its atoms would be moving at {speed / 1000:.0f} km/s" if speed > _FASTEST else None
