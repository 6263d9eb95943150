"""What `profile` returns: time-averaged local temperatures."""

from dataclasses import dataclass, field

from mpitemp.arrays import Floats, Ints
from mpitemp.results.series import Provenance
from mpitemp.units import Units


@dataclass(frozen=True)
class Gradient:
    """A straight line through a profile's temperatures, with each slab weighted by its freedom."""

    span: tuple[float, float]
    slope: float
    """dT/dx, in the result's units."""
    error: float
    """The slope's standard error, allowing for correlation in time and between slabs. NaN with too few frames."""
    intercept: float
    """The line's temperature at position 0."""
    label: str | None = None
    frame: int | None = None
    """The first of its window."""


@dataclass(frozen=True, eq=False)
class Profile:
    """A row for each slab, each label, or each slab of each label. NaN where there were no atoms, or too few frames."""

    label: tuple[str, ...] | None
    position: Floats | None
    """The mean position of the slab's middle, or a shell's radius. None for a grid, which has `coordinates`."""
    temperature: Floats
    error: Floats
    """The standard error, allowing for correlation in time."""
    count: Floats
    """Mean per frame, as is `dof`."""
    dof: Floats
    flow: Floats
    """(rows, 3): the mass-weighted mean velocity of the slab; with no slabs, that of the label."""
    along: str | None
    by: str | None
    frames: int
    units: Units | None
    provenance: Provenance = field(default_factory=Provenance)
    coordinates: Floats | None = None
    """(rows, axes): the mean middle of each cell of a grid, along the axes of `along`. The first runs slowest."""
    frame: Ints | None = None
    """With windows, the first frame of each row's; and `time` is its time. `frames` counts those of all windows."""
    time: Floats | None = None
    directions: Floats | None = None
    """(rows, 3): the temperature along x, y and z."""
    density: Floats | None = None
    """Mass per volume, in `units.density`."""
    gradients: tuple[Gradient, ...] = ()
