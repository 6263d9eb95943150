"""How much the mean of a correlated series scatters: its spectrum at zero frequency, from an autoregressive fit.

Unlike a sum of the autocorrelation up to its first zero, the fit is right for series that oscillate, as kinetic
energy does. Long series are first averaged in blocks, so that a few coefficients reach the slow motions.
"""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Mask

MIN_FRAMES = 16
MIN_INDEPENDENT = 10
MAX_BLOCKS = 512

_MIN_INEFFICIENCY = 0.25
"""The ends of an oscillating series leave an error in its mean, however little lies at zero frequency."""
_MIN_CROSSINGS = 5
_COARSE_BLOCKS = 48
_COARSE_EXCESS = 2.0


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


def block_means(values: Floats, length: int) -> Floats:
    """The means of blocks of `length` values along the last axis. What is left over at the end is dropped."""
    count = values.shape[-1] // length
    means: Floats = values[..., : count * length].reshape(*values.shape[:-1], count, length).mean(axis=-1)
    return means


def block_length(frames: int) -> int:
    """The shortest block that cuts this many frames into at most MAX_BLOCKS."""
    return -(-frames // MAX_BLOCKS)


def noise_of(samples: Floats) -> Noise:
    """The noise of series that run along the last axis, each of MIN_FRAMES to MAX_BLOCKS samples."""
    fine = _autoregression(samples, orders=16)
    length = samples.shape[-1] // _COARSE_BLOCKS
    if length < 2:
        return fine
    # A faint, slow motion under fast noise escapes the fit to single samples, and yet can rule the mean.
    coarse = _autoregression(block_means(samples, length), orders=3)
    slow = coarse.power * length > _COARSE_EXCESS * fine.power
    return Noise(
        power=np.where(slow, coarse.power * length, fine.power),
        freedom=np.where(slow, coarse.freedom, fine.freedom),
        known=fine.known & (coarse.known | ~slow),
    )


def _dot(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("...i,...i->...", left, right)
    return products


def _reflections(centred: Floats, orders: int) -> Floats:
    """Partial autocorrelations by Burg's recursion, with lag first."""
    forward = backward = centred
    reflections = np.empty((orders, *centred.shape[:-1]))
    for order in range(orders):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = _dot(forward, forward) + _dot(backward, backward)
        reflections[order] = np.clip(2 * _dot(forward, backward) / np.where(energy > 0, energy, 1), -0.999999, 0.999999)
        reflection = reflections[order, ..., None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return reflections


def _autoregression(samples: Floats, orders: int) -> Noise:
    """The noise from the best autoregressive fit with at most `orders` coefficients."""
    count = samples.shape[-1]
    centred = samples - samples.mean(axis=-1, keepdims=True)
    reflections = _reflections(centred, min(count // 6, orders))
    order = np.arange(1, len(reflections) + 1).reshape(-1, *[1] * (samples.ndim - 1))

    # Akaike's criterion for small samples picks the order. Order 0 is left out: a short series would too often pass
    # for uncorrelated.
    penalty = 2.5 * order * count / (count - order - 2)
    best = np.argmin(count * np.cumsum(np.log1p(-(reflections**2)), axis=0) + penalty, axis=0)

    def chosen(by_order: Array) -> Floats:
        return np.take_along_axis(by_order, np.asarray(best)[None], axis=0)[0, ...]

    gains = (1 + reflections) / (1 - reflections)
    inefficiencies = np.cumprod(gains, axis=0)
    # By the delta method, the variance of the logarithm of the power is (2 + 4 spread) / count.
    spread = chosen(inefficiencies * np.cumsum(gains / inefficiencies, axis=0))
    inefficiency = np.maximum(chosen(inefficiencies), _MIN_INEFFICIENCY)
    # Taking out the series' own mean takes out some of its slowest motion too.
    inefficiency = inefficiency * (1 + np.minimum(2 * spread / count, 1))
    variance = _dot(centred, centred) / (count - 1)
    # Part of one smooth swing is fitted very well, and says nothing of the level about which it swings.
    crossings = np.where(variance > 0, np.count_nonzero(np.diff(centred > 0), axis=-1), count)
    return Noise(
        power=variance * inefficiency,
        freedom=np.minimum(count / (1 + 2 * spread), crossings / 2),
        known=(count / inefficiency >= min(MIN_INDEPENDENT, count / 2)) & (crossings >= _MIN_CROSSINGS),
    )
