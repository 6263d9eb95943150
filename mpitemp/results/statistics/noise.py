"""How much the mean of a correlated series scatters: its spectrum at zero frequency.

An autoregressive fit gives the fast noise, and `slow_part` adds what may lie beneath it. Long series are first averaged
in blocks, so that a few coefficients reach the slow motions. One short series says little of its own correlation, so
series that are given together, as a profile's cells are, share what they show of it.

The constants are set by coverage, on synthetic series and on real fluids: `tests/live/live_error_bars.py` measures it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.results.statistics.autoregression import best_fit, reflections_of
from mpitemp.results.statistics.slow_part import gain_from_slow_part

MIN_FRAMES = 16
MIN_INDEPENDENT = 10
MAX_BLOCKS = 512

_MIN_CROSSINGS = 5
_MORE_FREEDOM = 1.5
"""The delta method counts too little freedom in short series."""
_MIN_WITH_SLOW_PART = 1
"""The independent samples that must be left with a slow part. More would refuse just the errors that are honest."""
_UNLIKELY, _LIKELY = 0.025, 0.9
"""The prior chance of a slow part where there is no sign of one, and where there is every sign."""
_TRUST_IN_ONE = 0.4
"""How far one series' own signs count, as chance alone gives it some."""
_SOME_MEMORY, _MUCH_MEMORY = 0.1, 0.3
_SOME_TAIL, _TAIL_FOR_MEMORY = 0.04, 0.06
"""A tail counts fully at the first. Any faint noise on a slow series gives it one of the second times its memory."""
_FEW_KNOWN = 0.4
"""If a smaller share of some short series seem to be long enough for an error, those seem so by chance."""
_SHORT, _SHORT_FOR_A_LINE = 26, 32
"""At this many correlated samples, motion that is slower than the series adds as much variance as all that it shows."""
_LONG_FOR_A_LINE = 200
"""So many samples show a slow part by themselves. Up to half as many, one is assumed for a line."""


@dataclass(frozen=True)
class Noise:
    """How much the means of some series scatter. Each field has one value for each series."""

    power: Floats
    """The variance of the mean of n samples, times n."""
    freedom: Floats
    """How well the power is known, as the degrees of freedom of a χ²."""
    known: Mask
    """Whether the series is worth enough independent samples for an error."""

    def error(self, samples: float) -> Floats:
        """The standard error of a mean of so many samples, or NaN if it is not known.

        It is widened as Student's t is, so that two errors hold the truth 19 times in 20.
        """
        return np.where(self.known, np.sqrt(self.power / samples) * (1 + 1 / (self.freedom + 1)), np.nan)


class _Memory(NamedTuple):
    """What some series show of their correlation in time."""

    first: Floats
    """The correlation of one sample with the next."""
    tail: Floats
    """The partial correlation at the next two lags. It is 0 for an exponential decay, and more for a slower one."""
    samples: Floats
    """How many samples that rests on."""

    @property
    def sign_of_memory(self) -> Floats:
        """From 0 for independent samples to 1."""
        return np.clip(self.first / _SOME_MEMORY, 0, 1)

    @property
    def sign_of_slow_part(self) -> Floats:
        """From 0 for independent samples or an exponential decay to 1."""
        return self.sign_of_memory * np.clip((self.tail - _TAIL_FOR_MEMORY * self.first) / _SOME_TAIL, 0, 1)


def block_means(values: Floats, length: int) -> Floats:
    """The means of blocks of `length` values along the last axis. What is left over at the end is dropped."""
    count = values.shape[-1] // length
    means: Floats = values[..., : count * length].reshape(*values.shape[:-1], count, length).mean(axis=-1)
    return means


def block_length(frames: int) -> int:
    """The shortest block that cuts this many frames into at most MAX_BLOCKS."""
    return -(-frames // MAX_BLOCKS)


def noise_of(samples: Floats, of_slabs: Floats | None = None) -> Noise:
    """The noise of series that run along the last axis, each of MIN_FRAMES to MAX_BLOCKS samples.

    Series that lie side by side along the axis before that share what they show of their memory.
    `of_slabs` holds the slabs' own series, if the samples are those of a line that was fitted through them. Such a line
    follows the slowest flow of heat, so a short one is taken to have a slow part if the slabs have any memory.
    """
    count, centred = samples.shape[-1], _centred(np.atleast_2d(samples))
    reflections = reflections_of(centred)
    fit = best_fit(centred, reflections)
    own = _memory_of_each(reflections, count)
    if of_slabs is None:
        shared = _pooled(own, fit.variance > 0)
        short, sign = _SHORT, shared.sign_of_slow_part * (1 - (1 - _TRUST_IN_ONE) * count / shared.samples)
    else:
        slabs = _centred(of_slabs)
        shared = _pooled(_memory_of_each(reflections_of(slabs, 3), count), np.asarray(slabs.any(axis=-1)))
        assumed = shared.sign_of_memory * np.clip(2 * (1 - count / _LONG_FOR_A_LINE), 0, 1)
        shown = np.maximum(shared.sign_of_slow_part, own.sign_of_slow_part)
        short, sign = _SHORT_FOR_A_LINE, np.maximum(assumed, shown)
    gain = gain_from_slow_part(centred, fit, _UNLIKELY + (_LIKELY - _UNLIKELY) * sign)
    inefficiency = fit.inefficiency * gain * _gain_from_shortness(shared, short / count)
    # Part of one smooth swing is fitted very well, and says nothing of the level about which it swings.
    crossings = np.where(fit.variance > 0, np.count_nonzero(np.diff(centred > 0), axis=-1), count)
    enough = count / fit.inefficiency >= min(MIN_INDEPENDENT, count / 2)
    if count < 4 * _SHORT:
        enough &= _mean_beside(enough.astype(np.float64), fit.variance > 0) >= _FEW_KNOWN
    enough &= count / inefficiency >= _MIN_WITH_SLOW_PART
    known = (enough & (crossings >= _MIN_CROSSINGS)) | (fit.variance == 0)
    power, freedom, shape = fit.variance * inefficiency, np.minimum(fit.freedom, crossings / 2), samples.shape[:-1]
    return Noise(power.reshape(shape), freedom.reshape(shape), known.reshape(shape))


def as_normal(size: float, freedom: float) -> float:
    """The normal deviate that is as rare as Student's t of this size, for a power with this `Noise.freedom`."""
    freedom += _MORE_FREEDOM
    return (8 * freedom + 1) / (8 * freedom + 3) * math.sqrt(freedom * math.log1p(size**2 / freedom))


def as_student(deviate: float, freedom: float) -> float:
    """The Student's t that is as rare as this normal deviate: the inverse of `as_normal`."""
    freedom = min(freedom, 1e9) + _MORE_FREEDOM
    return math.sqrt(freedom * math.expm1((deviate * (8 * freedom + 3) / (8 * freedom + 1)) ** 2 / freedom))


def _centred(samples: Floats) -> Floats:
    centred: Floats = samples - samples.mean(axis=-1, keepdims=True)
    return centred


def _memory_of_each(reflections: Floats, count: int) -> _Memory:
    """Each series' own memory, less the bias that taking out its mean gives to the estimates."""
    later = reflections[1:3]
    return _Memory(
        reflections[0] + 1 / count, later.mean(axis=0) + (1 + 1 / len(later)) / count, np.array(float(count))
    )


def _pooled(each: _Memory, varying: Mask) -> _Memory:
    """The mean memory of the series that lie side by side, and vary."""
    series = np.maximum(np.count_nonzero(varying, axis=-1, keepdims=True), 1)
    return _Memory(_mean_beside(each.first, varying), _mean_beside(each.tail, varying), each.samples * series)


def _mean_beside(values: Floats, counted: Mask) -> Floats:
    """The mean of the values that are `counted` along the last axis, which is kept."""
    total = np.where(counted, values, 0).cumsum(axis=-1)[..., -1:]  # Unlike sum, cumsum promises its order.
    mean: Floats = total / np.maximum(np.count_nonzero(counted, axis=-1, keepdims=True), 1)
    return mean


def _gain_from_shortness(memory: _Memory, shortness: float) -> Floats:
    """The allowance for motion that is too slow to show in a short series, if its samples may be correlated."""
    most_likely_correlated = np.clip((memory.first + memory.samples**-0.5) / _MUCH_MEMORY, 0, 1)
    gain: Floats = 1 + most_likely_correlated * shortness**3
    return gain
