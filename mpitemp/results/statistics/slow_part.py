"""A slow motion under fast noise, such as heat that diffuses through a slab whose atoms collide much faster.

It holds too little of the variance for an autoregressive fit to find, and yet can rule the mean. It shows in the
series' slowest cosine waves, which then have more power than the fit gives them. Slow parts of several sizes and times
are weighed against there being none, by Bayes' rule, and the power at zero frequency is averaged over them all.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.results.statistics.autoregression import Autoregression

_MOST_WAVES = 24
_SIZES = (1, 2, 4, 8, 16, 32)
"""A slow part's power at zero frequency, as multiples of the fit's."""
_TIMES = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
"""Its correlation time, as shares of the series' length."""
_FIT_IS_WORTH = 8
"""The fit's own word on the level of the fast noise counts for so many waves."""


class _Candidates(NamedTuple):
    """The slow parts that are weighed. The first is none at all."""

    frequencies: Floats
    waves: Floats
    """(waves, samples): the slowest cosines, each of unit length."""
    in_waves: Floats
    """(candidates, waves): the power to be expected in each, as a multiple of the fit's."""
    in_mean: Floats
    """(candidates,): the same for the series' mean."""


@lru_cache(maxsize=8)
def _candidates(count: int) -> _Candidates:
    """The candidates for series of this many samples, from the exact variances of an exponentially correlated part."""
    numbers = np.arange(min(_MOST_WAVES, count // 2) + 1)
    sizes, times = (grid.reshape(-1, 1) for grid in np.meshgrid(_SIZES, _TIMES))
    endless = 1 / (1 + (np.pi * numbers * times) ** 2)
    lost_at_ends = np.where(numbers == 0, 1, 2) * times * endless**2 * (1 - (-1.0) ** numbers * np.exp(-1 / times))
    powers = np.vstack([np.ones(len(numbers)), 1 + sizes * (endless - lost_at_ends)])
    frequencies = np.pi * numbers[1:] / count
    waves = np.sqrt(2 / count) * np.cos(np.outer(frequencies, np.arange(count) + 0.5))
    return _Candidates(frequencies, waves, powers[:, 1:], powers[:, 0])


def gain_from_slow_part(centred: Floats, fit: Autoregression, chance: Floats) -> Floats:
    """How many times the fit's variance of the mean is to be expected, given the prior `chance` of a slow part."""
    candidates = _candidates(centred.shape[-1])
    fitted = fit.spectrum(candidates.frequencies)
    # Unlike a matrix product, einsum gives the same bits with any number of threads.
    excess = np.einsum("...i,wi->...w", centred, candidates.waves) ** 2 / np.where(fitted > 0, fitted, 1)
    terms = len(candidates.waves) + _FIT_IS_WORTH
    levels = (np.einsum("...w,cw->...c", excess, 1 / candidates.in_waves) + _FIT_IS_WORTH) / terms
    likelihoods = -0.5 * (np.log(candidates.in_waves).sum(axis=1) + terms * np.log(levels))
    weights = np.exp(likelihoods - likelihoods.max(axis=-1, keepdims=True))
    weights[..., 0] *= (1 - chance) / chance * (len(candidates.in_mean) - 1)
    gains = candidates.in_mean * levels / levels[..., :1]
    gain: Floats = np.maximum((weights * gains).sum(axis=-1) / weights.sum(axis=-1), 1)
    return gain
