"""The slope of a profile's temperature."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gradient:
    """A straight line through a profile's temperatures, with each slab weighted by its freedom.

    span: the positions that were fitted, in the result's lengths.
    slope: dT/dx, in the result's temperature per length.
    error: the slope's standard error, allowing for correlation in time and between slabs. NaN with too few frames.
    intercept: the line's temperature at position 0.
    label: whose slabs these are, in a profile with `by`.
    frame: the first of its window, in a profile with `window`.
    """

    span: tuple[float, float]
    slope: float
    error: float
    intercept: float
    label: str | None = None
    frame: int | None = None
