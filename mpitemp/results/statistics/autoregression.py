"""The autoregressive model that fits a series best, and its spectrum.

Unlike a sum of the autocorrelation up to its first zero, such a fit is right for series that oscillate, as kinetic
energy does. Every function works on many series at once, which run along the last axis and have a mean of zero.
"""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats

_MOST_ORDERS = 16
_MIN_INEFFICIENCY = 0.25
"""The ends of an oscillating series leave an error in its mean, however little lies at zero frequency."""


class Autoregression(NamedTuple):
    """The best fit to each of some series."""

    reflections: Floats
    """The partial autocorrelations, with the lag first. Those beyond the order that was chosen are 0."""
    variance: Floats
    inefficiency: Floats
    """The power at zero frequency over the variance: the samples for each independent one."""
    freedom: Floats
    """How well that is known, as the degrees of freedom of a χ²."""

    def spectrum(self, frequencies: Floats) -> Floats:
        """The power at these frequencies, in radians a sample, along a new last axis."""
        delay = np.exp(-1j * frequencies)
        forward = backward = np.ones_like(delay)
        for reflection in self.reflections[..., None]:
            delayed = delay * backward
            forward, backward = forward - reflection * delayed, delayed - reflection * forward
        innovation = self.variance * np.prod(1 - self.reflections**2, axis=0)
        power: Floats = innovation[..., None] / (forward.real**2 + forward.imag**2)
        return power


def dot(left: Floats, right: Floats) -> Floats:
    """The sums of products along the last axis."""
    products: Floats = np.einsum("...i,...i->...", left, right)
    return products


def reflections_of(centred: Floats, most_orders: int = _MOST_ORDERS) -> Floats:
    """Partial autocorrelations by Burg's recursion, with the lag first, for as many lags as the series can bear."""
    forward = backward = centred
    reflections = np.empty((min(centred.shape[-1] // 6, most_orders), *centred.shape[:-1]))
    for order in range(len(reflections)):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = dot(forward, forward) + dot(backward, backward)
        reflections[order] = np.clip(2 * dot(forward, backward) / np.where(energy > 0, energy, 1), -0.999999, 0.999999)
        reflection = reflections[order, ..., None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return reflections


def best_fit(centred: Floats, reflections: Floats) -> Autoregression:
    """The fit that keeps as many of each series' `reflections` as are worth their cost."""
    count = centred.shape[-1]
    order = np.arange(1, len(reflections) + 1).reshape(-1, *[1] * (centred.ndim - 1))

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
    return Autoregression(
        reflections=np.where(order <= best + 1, reflections, 0)[: np.max(best, initial=0) + 1],
        variance=dot(centred, centred) / (count - 1),
        # Taking out the series' own mean takes out some of its slowest motion too.
        inefficiency=inefficiency * (1 + np.minimum(2 * spread / count, 1)),
        freedom=count / (1 + 2 * spread),
    )
