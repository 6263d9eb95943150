"""How `compute chunk/atom` sorts atoms into chunks. Lengths are in box units, or fractions where `reduced`."""

from dataclasses import dataclass
from typing import Literal

from mpitemp.spec.regions import Axis, Region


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
