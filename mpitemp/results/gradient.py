"""The slope of a profile's temperature, and its jump at an interface."""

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
    conductivity, conductivity_error: with `heat_rate`, in the profile's `heat_flow.conductivity_unit`. The error is NaN
        also if the slope is within two errors of 0.
    """

    span: tuple[float, float]
    slope: float
    error: float
    intercept: float
    label: str | None = None
    frame: int | None = None
    conductivity: float | None = None
    conductivity_error: float | None = None


@dataclass(frozen=True)
class Interface:
    """The jump between two of a profile's fitted lines.

    position: where they are compared, in the result's lengths.
    jump: the line on the side of higher positions less the line on the other side, in the result's temperature.
    error: the jump's standard error, allowing for the correlation between the lines too. NaN with too few frames.
    label, frame: as for a `Gradient`.
    conductance, conductance_error: the Kapitza conductance, with `heat_rate`, in the profile's
        `heat_flow.conductance_unit`. The error is NaN also if the jump is within two errors of 0.
    """

    position: float
    jump: float
    error: float
    label: str | None = None
    frame: int | None = None
    conductance: float | None = None
    conductance_error: float | None = None


@dataclass(frozen=True)
class HeatFlow:
    """The heat that a profile's conductivities and conductances are for.

    rate: the energy per time that crosses the fitted spans, in the result's units.
    area: the mean cross-section of the box that it crosses, in the result's lengths. In 2D it is a length.
    area_unit, conductivity_unit, conductance_unit: such as "Å²", "W/(m K)" and "W/(m² K)".
    """

    rate: float
    area: float
    area_unit: str
    conductivity_unit: str
    conductance_unit: str
