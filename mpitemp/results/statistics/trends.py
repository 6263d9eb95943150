"""Tests for a series that is not stationary: a drift, a step, or a start that had yet to settle."""

import math
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.results.statistics.noise import MIN_FRAMES, Noise, as_normal, block_length, block_means, noise_of

# Normal deviates, set so that stationary series earn either flag less than once in a hundred.
_DRIFT_LEVEL = 3.1
_START_LEVEL = 3.6
_BEND_LEVEL = 6.0
_SHORTEST_LEVEL = 4
_VALUES_A_DEGREE, _MOST_DEGREES = 30, 8
"""The degree of the polynomial that takes out all that is slow."""


class Change(NamedTuple):
    """How much a series changes, by a fit."""

    rise: float
    error: float
    freedom: float
    """How well the error is known, as the degrees of freedom of a χ²."""
    known: bool
    """Whether what the fit leaves is worth enough independent samples to trust the error."""

    @property
    def size(self) -> float:
        """The rise in standard errors."""
        return self.rise / max(self.error, 1e-12 * abs(self.rise)) if self.rise else 0.0

    @property
    def is_beyond_chance(self) -> bool:
        return as_normal(self.size, self.freedom) > _DRIFT_LEVEL


class Jump(NamedTuple):
    """A sudden change from one level to another."""

    place: int
    """The index of the first value at the new level."""
    change: Change


def trend_of(values: Floats, has_slow_noise: bool = True) -> Change:
    """The rise of a straight line from the first value to the last.

    Unless the series may have slow noise, all that is slow in it is taken for trend, and does not widen the error.
    """
    length = block_length(len(values))
    blocks = block_means(values, length)
    ramp = np.arange(len(blocks), dtype=np.float64) - (len(blocks) - 1) / 2
    slope, residuals = _fit(blocks, ramp)
    noise = _noise_about_trend(blocks, residuals)
    if not has_slow_noise and (degree := min(len(blocks) // _VALUES_A_DEGREE, _MOST_DEGREES)) > 1:
        fast = noise_of(blocks - np.polynomial.Legendre.fit(ramp, blocks, degree)(ramp))
        noise = fast if fast.known else noise
    span = (len(values) - 1) / length
    return Change(slope * span, math.sqrt(noise.power / (ramp @ ramp)) * span, float(noise.freedom), bool(noise.known))


def step_of(values: Floats) -> Jump | None:
    """The step that fits best, or None if a smooth curve fits as well."""
    length = block_length(len(values))
    blocks = block_means(values, length)
    place = _best_step(blocks)
    _, residuals = _fit(blocks, (np.arange(len(blocks)) >= place).astype(np.float64))
    smooth = (_fit(blocks, np.arange(len(blocks), dtype=np.float64))[1], _left_by_bend(blocks))
    if min(place, len(blocks) - place) < _SHORTEST_LEVEL or residuals @ residuals >= min(
        each @ each for each in smooth
    ):
        return None
    # A block that the step falls within is at neither level.
    if length > 1:
        residuals[place - 1 : place + 1] = 0
    noise = noise_of(residuals)
    # An oscillation that leaves nothing at zero frequency still moves the mean of a short stretch.
    power = max(float(noise.power), float(residuals.var()))
    error = math.sqrt(power / place + power / (len(blocks) - place))
    if length > 1:
        first = (place - 2) * length
        place = first + _best_step(values[first : first + 4 * length])
    rise = float(values[place:].mean() - values[:place].mean())
    return Jump(place, Change(rise, error, float(noise.freedom), bool(noise.known)))


def _best_step(values: Floats) -> int:
    """The index at which a change of level explains the most."""
    before = np.arange(1.0, len(values))
    sums = np.cumsum(values - values.mean())[:-1]
    return 1 + int(np.argmax(sums**2 / (before * (len(values) - before))))


def _left_by_bend(values: Floats) -> Floats:
    """The residuals of the exponential relaxation or growth that fits best."""
    slowest = 2 * len(values)
    both = _left_by_decay(values, slowest), _left_by_decay(values[::-1], slowest)
    return min(both, key=lambda residuals: float(residuals @ residuals))


def _noise_about_trend(values: Floats, left_by_line: Floats) -> Noise:
    """The noise about a straight line, or about a curve if that fits far better.

    A relaxation that is still going on, or heating that speeds up, bends away from the line and would pass for very
    slow noise.
    """
    left_by_bend = _left_by_bend(values)
    noise = noise_of(left_by_bend)
    if left_by_line @ left_by_line - left_by_bend @ left_by_bend > _BEND_LEVEL**2 * noise.power:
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
    if as_normal(size, float(noise.freedom)) < _START_LEVEL or _is_straight(values, power):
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
