"""What `profile` returns: time-averaged local temperatures."""

from dataclasses import dataclass, field

from mpitemp.arrays import Floats
from mpitemp.results.series import Provenance
from mpitemp.units import Units


@dataclass(frozen=True, eq=False)
class Profile:
    """A row for each slab, each label, or each slab of each label. NaN where there were no atoms, or too few frames."""

    label: tuple[str, ...] | None
    position: Floats | None
    """The mean position of the slab's middle."""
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
