"""How `compute chunk/atom` sorts atoms into chunks. Lengths are in box units, or fractions where `reduced`."""

from dataclasses import dataclass, field
from typing import Literal

from mpitemp.spec.regions import Axis, Region, Vector


@dataclass(frozen=True, kw_only=True)
class Chunks:
    group: str = "all"
    region: Region | None = None
    """Atoms outside the group or the region are in no chunk."""
    compress: bool = False
    """Only chunks that hold an atom are counted."""


@dataclass(frozen=True)
class ChunksByType(Chunks):
    types: int | None = None
    """How many types the simulation has; by default, the highest in use."""


@dataclass(frozen=True)
class ChunksByMolecule(Chunks):
    pass


@dataclass(frozen=True)
class BinAxis:
    axis: Axis
    origin: Literal["lower", "center", "upper"] | float
    width: float
    bounds: tuple[float | None, float | None] = (None, None)
    """The `bound` keyword; None is that side of the box."""


@dataclass(frozen=True)
class ChunksByBin(Chunks):
    axes: tuple[BinAxis, ...]
    reduced: bool = False
    discard: Literal["yes", "no", "mixed"] = "mixed"
    """Whether atoms beyond the bins are dropped or join the nearest. As in LAMMPS, `mixed` drops all those above the
    bins, and those below only if there is a lower `bound`."""


@dataclass(frozen=True, kw_only=True)
class _ByRadius(ChunksByBin):
    radii: tuple[float, float]
    count: int
    nearest_image: bool = False


@dataclass(frozen=True, kw_only=True)
class ChunksBySphere(_ByRadius):
    """Spherical shells of equal thickness.

    centre: x, y and z, in box units.
    radii: the innermost and the outermost, in box units.
    count: the number of shells.
    nearest_image: measure to the centre across periodic sides (`pbc yes`).
    reduced: the centre is in fractions of the box, and the radii in fractions of its length along x.
    discard: with "yes", atoms beyond the shells are in no chunk; otherwise they join the nearest.
    """

    axes: tuple[BinAxis, ...] = field(default=(), init=False, repr=False)
    centre: Vector


@dataclass(frozen=True, kw_only=True)
class ChunksByCylinder(_ByRadius):
    """Tubes of equal thickness about an axis, cut into layers along it.

    axes: one `BinAxis`, which gives the cylinder's direction and its layers.
    centre: in the other two axes, in x, y, z order and box units.
    radii: the innermost and the outermost, in box units.
    count: the number of tubes.
    nearest_image: measure to the axis across periodic sides (`pbc yes`).
    reduced: lengths are in fractions of the box, the radii in those of the first of the other two axes.
    discard: with "yes", atoms beyond the tubes are in no chunk; otherwise they join the nearest.
    """

    centre: tuple[float, float]
