"""How `compute chunk/atom` sorts atoms into chunks. Lengths are in the result's units, or fractions where `reduced`."""

from dataclasses import dataclass, field
from typing import Literal

from mpitemp.saved_names import Key, saved_as
from mpitemp.spec.regions import Axis, Region, Vector

_SHARED_KEYS = ("group", "region", "compress", Key("rules", optional=True))
"""The keys with which a checkpoint saves the fields of the base class."""


@saved_as("ChunkRules", "limit", "exact", "pools", "stage", "ids")
@dataclass(frozen=True)
class ChunkRules:
    """What the keywords `limit`, `ids once` and `nchunk once` of `compute chunk/atom` come to."""

    limit: int | None = None
    """The most chunks that there may be, for chunks by type or molecule."""
    exact: bool = False
    """Whether there are exactly `limit` chunks, however few are in use."""
    pools: bool = False
    """Whether atoms of a type or molecule that has no chunk join the last."""
    stage: int | None = None
    """The stage at whose start the chunks are laid out and counted for good; -1 for the first frame."""
    ids: bool = False
    """Whether atoms also stay in the chunks that they had at the start of that stage."""

    def limited(self, count: int) -> int:
        """How many chunks there are under the limit, where there would be `count` without it."""
        if self.limit is None:
            return count
        return self.limit if self.exact else min(count, self.limit)


@dataclass(frozen=True, kw_only=True)
class Chunks:
    """What all kinds of chunk share.

    group, region: atoms outside either are in no chunk.
    compress: count only the chunks that hold an atom.
    rules: what `limit`, `ids once` and `nchunk once` in a LAMMPS command come to.
    """

    group: str = "all"
    region: Region | None = None
    compress: bool = False
    rules: ChunkRules | None = field(default=None, repr=False)


@saved_as("ChunksByType", *_SHARED_KEYS, "types")
@dataclass(frozen=True)
class ChunksByType(Chunks):
    """A chunk for each atom type.

    types: how many the simulation has; by default, the highest in use.
    group, region: atoms outside either are in no chunk.
    compress: count only the chunks that hold an atom.
    rules: what `limit`, `ids once` and `nchunk once` in a LAMMPS command come to.
    """

    types: int | None = None


@saved_as("ChunksByMolecule", *_SHARED_KEYS)
@dataclass(frozen=True)
class ChunksByMolecule(Chunks):
    """A chunk for each molecule.

    group, region: atoms outside either are in no chunk.
    compress: count only the chunks that hold an atom.
    rules: what `limit`, `ids once` and `nchunk once` in a LAMMPS command come to.
    """


@saved_as("ChunksByColumn", *_SHARED_KEYS, "column")
@dataclass(frozen=True)
class ChunksByColumn(Chunks):
    """A chunk for each whole number in one of the trajectory's fields, frame by frame."""

    column: str


@saved_as("BinAxis", "axis", "origin", "width", "bounds")
@dataclass(frozen=True)
class BinAxis:
    """Layers along one axis, in the result's lengths, or in fractions of the box where the chunks are `reduced`.

    axis: "x", "y" or "z".
    origin: where one boundary lies: "lower", "center", "upper" or a number.
    width: of a layer.
    bounds: how far the layers reach; None is that side of the box.
    """

    axis: Axis
    origin: Literal["lower", "center", "upper"] | float
    width: float
    bounds: tuple[float | None, float | None] = (None, None)


@saved_as("ChunksByBin", *_SHARED_KEYS, "axes", "reduced", "discard")
@dataclass(frozen=True)
class ChunksByBin(Chunks):
    """Layers, columns or cells.

    axes: one to three `BinAxis`.
    reduced: their lengths are fractions of the box.
    discard: "yes" drops atoms beyond the bins, and with "no" they join the nearest. As in LAMMPS, "mixed" drops those
        above the bins, and those below only if there is a lower bound.
    group, region: atoms outside either are in no chunk.
    compress: count only the chunks that hold an atom.
    rules: what `limit`, `ids once` and `nchunk once` in a LAMMPS command come to.
    """

    axes: tuple[BinAxis, ...]
    reduced: bool = False
    discard: Literal["yes", "no", "mixed"] = "mixed"


@dataclass(frozen=True, kw_only=True)
class _ByRadius(ChunksByBin):
    radii: tuple[float, float]
    count: int
    nearest_image: bool = False


@saved_as("ChunksBySphere", *_SHARED_KEYS, "reduced", "discard", "radii", "count", "nearest_image", "centre")
@dataclass(frozen=True, kw_only=True)
class ChunksBySphere(_ByRadius):
    """Spherical shells of equal thickness.

    centre: x, y and z, in the result's units.
    radii: the innermost and the outermost, in the result's units.
    count: the number of shells.
    nearest_image: measure to the centre across periodic sides (`pbc yes`).
    reduced: the centre is in fractions of the box, and the radii in fractions of its length along x.
    discard: with "yes", atoms beyond the shells are in no chunk; otherwise they join the nearest.
    group, region, compress, rules: as for `ChunksByBin`.
    """

    axes: tuple[BinAxis, ...] = field(default=(), init=False, repr=False)
    centre: Vector


@saved_as("ChunksByCylinder", *_SHARED_KEYS, "axes", "reduced", "discard", "radii", "count", "nearest_image", "centre")
@dataclass(frozen=True, kw_only=True)
class ChunksByCylinder(_ByRadius):
    """Tubes of equal thickness about an axis, cut into layers along it.

    axes: one `BinAxis`, which gives the cylinder's direction and its layers.
    centre: in the other two axes, in x, y, z order and the result's units.
    radii: the innermost and the outermost, in the result's units.
    count: the number of tubes.
    nearest_image: measure to the axis across periodic sides (`pbc yes`).
    reduced: lengths are in fractions of the box, the radii in those of the first of the other two axes.
    discard: with "yes", atoms beyond the tubes are in no chunk; otherwise they join the nearest.
    group, region, compress, rules: as for `ChunksByBin`.
    """

    centre: tuple[float, float]
