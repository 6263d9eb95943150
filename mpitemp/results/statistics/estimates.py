"""A series' mean, how sure it is, and whether it means anything."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpitemp.results.statistics.noise import MIN_FRAMES, block_length, block_means, noise_of
from mpitemp.results.statistics.trends import drift_of, settled_from

_ROUNDING = 1e-12
_HELD_FIXED = 1e-5
"""A series that varies by less than this share of its mean shows only how its file rounded the velocities."""


@dataclass(frozen=True)
class Estimate:
    mean: float
    """Of all the values that are not NaN, an unsettled start included; NaN if there are none."""
    error: float | None
    """The mean's standard error; None with too few frames, or too few independent ones."""
    frames: int
    correlation: float | None = None
    """The statistical inefficiency: frames for each independent sample. None where the error is."""
    drifting: bool = False
    drift: float | None = None
    """The slope of a straight line, in standard errors. It is fitted from `settled_from` on."""
    change: float | None = None
    """That line's rise from its first frame to its last."""
    settled_from: int | None = None
    """If the start is unequilibrated, the index of the first value that looks settled."""

    @property
    def unequilibrated(self) -> bool:
        return self.settled_from is not None


def estimate(values: ArrayLike) -> Estimate:
    """For values evenly spaced in time. NaNs are left out."""
    given = np.asarray(values, np.float64)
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
    change, drift, drifting = drift_of(scaled[cut:])
    first = None if cut is None else int(np.flatnonzero(present)[cut])
    return Estimate(mean, error, frames, correlation, drifting, drift, change * spread, first)
