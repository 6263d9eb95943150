"""Tests for a series that is not stationary: a drift, or a start that had yet to settle."""

import math

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.results.statistics.noise import MIN_FRAMES, Noise, block_length, block_means, noise_of

# Normal deviates, set so that stationary series earn either flag less than once in a hundred.
_DRIFT_LEVEL = 3.1
_START_LEVEL = 3.6
_BEND_LEVEL = 6.0


def drift_of(values: Floats) -> tuple[float, float, bool]:
    """A straight line's change from first to last value, that in standard errors, and whether it is beyond chance."""
    length = block_length(len(values))
    blocks = block_means(values, length)
    ramp = np.arange(len(blocks), dtype=np.float64) - (len(blocks) - 1) / 2
    slope, residuals = _fit(blocks, ramp)
    noise = _noise_about_trend(blocks, residuals)
    error = math.sqrt(noise.power / (ramp @ ramp))
    size = slope / max(error, 1e-12 * abs(slope)) if slope else 0.0
    return slope * (len(values) - 1) / length, size, _as_normal(size, float(noise.freedom)) > _DRIFT_LEVEL


def _noise_about_trend(values: Floats, left_by_line: Floats) -> Noise:
    """The noise about a straight line, or about a decay if that fits far better.

    A relaxation that is still going on bends away from the line, and would pass for very slow noise.
    """
    left_by_decay = _left_by_decay(values, slowest=2 * len(values))
    noise = noise_of(left_by_decay)
    if left_by_line @ left_by_line - left_by_decay @ left_by_decay > _BEND_LEVEL**2 * noise.power:
        return noise
    return noise_of(left_by_line)


def settled_from(values: Floats) -> int | None:
    """The index from which the values look settled, if those before it are beyond chance."""
    cut = _best_cut(values)
    if cut == 0:
        return None
    head, tail = values[:cut], values[cut:]
    length = block_length(len(tail))
    noise = noise_of(block_means(tail, length))
    power = float(noise.power) * length
    level, variance = tail.mean(), tail.var()
    head_sums, tail_sums = np.cumsum(head - level), np.cumsum(tail - level)
    size = 0.0
    for window in {max(1, cut >> halvings) for halvings in range(0, 8, 2)}:
        # Over a short window, oscillations that leave nothing at zero frequency still count.
        seen = np.mean((tail_sums[window:] - tail_sums[:-window]) ** 2) if window < len(tail) else 0.0
        expected = max(min(window * power, window**2 * variance), seen) + window**2 * power / len(tail)
        size = max(size, abs(head_sums[window - 1]) / max(math.sqrt(expected), 1e-12))
    if _as_normal(size, float(noise.freedom)) < _START_LEVEL or _is_straight(values, power):
        return None
    return cut


def _best_cut(values: Floats) -> int:
    """How many values to drop from the start, by the marginal standard error rule.

    That drops as much of the first half as makes the rest's mean most precise.
    """
    cuts = min(len(values) // 2, len(values) - MIN_FRAMES) + 1
    backwards = (values - values[cuts - 1 :].mean())[::-1]
    kept = np.arange(len(values), len(values) - cuts, -1.0)
    sums, squares = (np.cumsum(terms)[::-1][:cuts] for terms in (backwards, backwards**2))
    return int(np.argmin((squares - sums**2 / kept) / kept**2))


def _is_straight(values: Floats, power: float) -> bool:
    """Whether a line fits about as well as any decay that is over by the middle: then it is a drift."""
    length = block_length(len(values))
    blocks = block_means(values, length)
    line = _fit(blocks, np.arange(len(blocks), dtype=np.float64))[1]
    decay = _left_by_decay(blocks, slowest=len(blocks) / 5)
    return bool(line @ line < decay @ decay + 2 * power / length)


def _left_by_decay(values: Floats, slowest: float) -> Floats:
    """The residuals of the exponential relaxation that fits best."""
    index = np.arange(len(values))
    shapes = (np.exp(-index / time) for time in np.geomspace(0.3, slowest, 24))
    return min((_fit(values, shape)[1] for shape in shapes), key=lambda residuals: float(residuals @ residuals))


def _fit(values: Floats, shape: Floats) -> tuple[float, Floats]:
    """The multiple of a shape that, with a constant, fits best, and what it leaves."""
    shape, values = shape - shape.mean(), values - values.mean()
    multiple = float(shape @ values / (shape @ shape))
    return multiple, values - multiple * shape


def _as_normal(size: float, freedom: float) -> float:
    """The normal deviate that is as rare as Student's t of this size."""
    freedom += 1.5  # Set with the levels: the delta method counts too little freedom in short series.
    return (8 * freedom + 1) / (8 * freedom + 3) * math.sqrt(freedom * math.log1p(size**2 / freedom))
