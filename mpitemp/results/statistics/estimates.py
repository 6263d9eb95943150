"""A series' mean, how sure it is, and whether it means anything."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpitemp.arrays import Floats
from mpitemp.results.statistics.noise import MIN_FRAMES, block_length, block_means, noise_of
from mpitemp.results.statistics.trends import settled_from, trend_of

_ROUNDING = 1e-12
_HELD_FIXED = 1e-5
"""A series that varies by less than this share of its mean shows only how its file rounded the velocities."""


@dataclass(frozen=True)
class Estimate:
    """The mean of a series, in the series' units.

    mean, frames: of all the values that are not NaN, an unsettled start included.
    error: the mean's standard error; None with too few frames, or too few independent ones.
    correlation: the statistical inefficiency, in frames for each independent sample. None where the error is.
    drifting: a straight line's slope is beyond chance. It is fitted from `settled_from` on.
    drift, change: that slope in standard errors, and the line's rise from its first frame to its last.
    settled_from: if the start is unequilibrated, the index of the first value that looks settled.
    """

    mean: float
    error: float | None
    frames: int
    correlation: float | None = None
    drifting: bool = False
    drift: float | None = None
    change: float | None = None
    settled_from: int | None = None

    @property
    def unequilibrated(self) -> bool:
        """The start had yet to settle."""
        return self.settled_from is not None


class SeriesMean(NamedTuple):
    """A series' mean, with no look at its trend."""

    value: float
    error: float
    """The standard error; NaN with too few frames, or too few independent ones."""
    freedom: float
    """How well the error is known, as the degrees of freedom of a χ²."""


def mean_of(values: Floats) -> SeriesMean:
    """The mean of finite values that are evenly spaced in time."""
    mean, spread = float(values.mean()), float(np.ptp(values))
    if len(values) < MIN_FRAMES:
        return SeriesMean(mean, math.nan, 0.0)
    if spread <= _ROUNDING * abs(mean):
        return SeriesMean(mean, 0.0, math.inf)
    length = block_length(len(values))
    noise = noise_of(block_means((values - mean) / spread, length))
    return SeriesMean(mean, float(noise.error(len(values) / length)) * spread, float(noise.freedom))


def estimate(values: ArrayLike) -> Estimate:
    """Returns an `Estimate` of the mean of `values`, which are evenly spaced in time. NaNs are left out.

    A `Series` stands for its temperature, in the frames in which it has any freedom.
    """
    given = np.asarray(getattr(values, "measured", getattr(values, "temperature", values)), np.float64)
    if given.ndim != 1:
        raise ValueError(f"a series has one dimension, not the shape {given.shape}")
    present = ~np.isnan(given)
    series = given if present.all() else given[present]
    frames = len(series)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = float(series.mean()) if frames else np.nan
        spread = float(np.ptp(series)) if frames else np.nan
    if frames < MIN_FRAMES or not np.isfinite(mean + spread):
        return Estimate(mean, None, frames)
    if spread <= _ROUNDING * abs(mean):
        return Estimate(mean, 0.0, frames, correlation=1.0)

    scaled = (series - mean) / spread
    length = block_length(frames)
    noise = noise_of(block_means(scaled, length))
    error = float(noise.error(frames / length)) * spread if noise.known else None
    correlation = float(noise.power * length / scaled.var(ddof=1)) if noise.known else None
    if spread <= _HELD_FIXED * abs(mean):
        return Estimate(mean, error, frames, correlation)

    cut = settled_from(scaled)
    trend = trend_of(scaled[cut:])
    first = None if cut is None else int(np.flatnonzero(present)[cut])
    return Estimate(mean, error, frames, correlation, trend.is_beyond_chance, trend.size, trend.rise * spread, first)
