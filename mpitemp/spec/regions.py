"""Regions of space, in the result's units. As in LAMMPS, a point on the surface is inside, and so not outside."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, Self, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.saved_names import saved_as

Vector: TypeAlias = tuple[float, float, float]
Axis: TypeAlias = Literal["x", "y", "z"]
Span: TypeAlias = tuple[float | None, float | None]
"""Lower and upper bound. LAMMPS's INF is ±math.inf, and its EDGE is None."""

_EVERYWHERE: Span = (-np.inf, np.inf)
_FAR = 1e20  # the INF of a prism or cone must stay finite, as it is divided by


@dataclass(frozen=True)
class Region(ABC):
    """What all regions share. Their lengths are in the result's units, and their surfaces are inside.

    outside: all of space but this shape, as with LAMMPS's `side out`.
    """

    outside: bool = field(default=False, kw_only=True)

    def contains(self, positions: Floats) -> Mask:
        """Which of the positions (..., 3) the region holds. EDGE bounds must have been settled."""
        inside = self._inside(positions)
        return ~inside if self.outside else inside

    def contains_in(self, positions: Floats, frames: Ints | None) -> Mask:
        """Which of the positions (frames, rows, 3) the region holds, in these frames of the trajectory."""
        return self.contains(positions)

    @property
    def has_edges(self) -> bool:
        # Settling changes a region only if one of its bounds is a side of the box (EDGE).
        return self.with_edges(np.zeros(3), np.zeros((3, 3))) != self

    def in_box(self, boxes: Boxes) -> Self:
        """The region with each EDGE replaced by that side of the first of these boxes."""
        return self.with_edges(boxes.corner[0], boxes.vectors[0])

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        """The region with each EDGE replaced by that side of a box, or of a tilted box's bounding box."""
        return self

    @abstractmethod
    def _inside(self, positions: Floats) -> Mask: ...


@saved_as("Moment", "step", "time", "timestep", "first_step", "ramp_steps", "dimension", "box")
@dataclass(frozen=True)
class Moment:
    """A step of a run. What is not known is None."""

    step: int
    time: float | None
    timestep: float | None
    first_step: int | None
    ramp_steps: tuple[int, int] | None
    dimension: int
    box: Boxes | None = None

    def later(self, step: int, box: Boxes | None = None) -> "Moment":
        """The same run at a later step."""
        time = None if self.time is None or self.timestep is None else self.time + (step - self.step) * self.timestep
        return replace(self, step=step, time=time, box=box)


@dataclass(frozen=True)
class ChangingRegion(Region):
    """A region that an engine moves or reshapes as a run goes on."""

    @property
    @abstractmethod
    def follows_box(self) -> bool:
        """Whether its shape depends on the box at each step."""

    @abstractmethod
    def at(self, moment: Moment) -> Region:
        """The fixed region that it is at one step."""

    def _inside(self, positions: Floats) -> Mask:
        raise MpitempError("a region that changes needs the steps of a trajectory.", "Use mpitemp.run.")


def _bounding_box(corner: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corner of the upright box that encloses a tilted one."""
    return corner + np.minimum(vectors, 0).sum(axis=0), corner + np.maximum(vectors, 0).sum(axis=0)


def _settled(span: Span, lower: float, upper: float) -> Span:
    """The span, with `lower` and `upper` in place of its EDGE bounds."""
    return (float(lower) if span[0] is None else span[0], float(upper) if span[1] is None else span[1])


def _between(values: Floats, span: Span) -> Mask:
    lower, upper = span
    assert lower is not None and upper is not None
    return (values >= lower) & (values <= upper)


@saved_as("Block", "outside", "x", "y", "z")
@dataclass(frozen=True)
class Block(Region):
    """A box whose sides are upright.

    x, y, z: (lower, upper) along each axis, by default all of it; None is that side of the box.
    """

    x: Span = _EVERYWHERE
    y: Span = _EVERYWHERE
    z: Span = _EVERYWHERE

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        x, y, z = map(_settled, (self.x, self.y, self.z), *_bounding_box(corner, vectors))
        return replace(self, x=x, y=y, z=z)

    def _inside(self, positions: Floats) -> Mask:
        inside = np.ones(positions.shape[:-1], bool)
        for axis, span in enumerate((self.x, self.y, self.z)):
            if span != _EVERYWHERE:
                inside &= _between(positions[..., axis], span)
        return inside


@saved_as("Prism", "outside", "x", "y", "z", "xy", "xz", "yz")
@dataclass(frozen=True)
class Prism(Block):
    """A tilted box, as LAMMPS defines one.

    x, y, z: (lower, upper) along each axis, by default all of it; None is that side of the box.
    xy, xz, yz: its tilts, as lengths.
    """

    xy: float = 0.0
    xz: float = 0.0
    yz: float = 0.0

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        """The prism with each EDGE settled. It has tilts of its own, so its edges are the box's without those."""
        return super().with_edges(corner, vectors * np.eye(3))

    def _inside(self, positions: Floats) -> Mask:
        lower, upper = np.clip(np.array([self.x, self.y, self.z], float), -_FAR, _FAR).T
        lx, ly, lz = upper - lower
        edges = np.array([[lx, 0, 0], [self.xy, ly, 0], [self.xz, self.yz, lz]])
        fractions = (positions - lower) @ np.linalg.inv(edges)
        inside: Mask = np.asarray(((fractions >= 0) & (fractions <= 1)).all(axis=-1))
        return inside


@saved_as("Sphere", "outside", "centre", "radius")
@dataclass(frozen=True)
class Sphere(Region):
    """A ball, or a disc in 2D.

    centre: x, y and z.
    radius: in the result's lengths.
    """

    centre: Vector
    radius: float

    def _inside(self, positions: Floats) -> Mask:
        inside: Mask = np.sqrt(((positions - self.centre) ** 2).sum(axis=-1)) <= self.radius
        return inside


@saved_as("Cylinder", "outside", "axis", "centre", "radius", "span")
@dataclass(frozen=True)
class Cylinder(Region):
    """A cylinder along an axis of the box.

    axis: "x", "y" or "z".
    centre: where the axis lies in the other two, in x, y, z order.
    radius: in the result's lengths.
    span: the two ends along the axis, by default none; None is that side of the box.
    """

    axis: Axis
    centre: tuple[float, float]
    radius: float
    span: Span = _EVERYWHERE

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        along, (lower, upper) = "xyz".index(self.axis), _bounding_box(corner, vectors)
        return replace(self, span=_settled(self.span, lower[along], upper[along]))

    def _inside(self, positions: Floats) -> Mask:
        along = "xyz".index(self.axis)
        across = np.delete(positions, along, axis=-1) - self.centre
        inside: Mask = np.sqrt((across**2).sum(axis=-1)) <= self.radius
        return inside & _between(positions[..., along], self.span)


@saved_as("Cone", "outside", "axis", "centre", "radii", "span")
@dataclass(frozen=True)
class Cone(Region):
    """A cone, or a part of one between two planes. Lengths are in the result's units.

    axis: "x", "y" or "z".
    centre: where the axis lies in the other two, in x, y, z order.
    radii: at the lower and the upper end.
    span: the two ends along the axis; None is that side of the box.
    """

    axis: Axis
    centre: tuple[float, float]
    radii: tuple[float, float]
    span: Span

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        along, (lower, upper) = "xyz".index(self.axis), _bounding_box(corner, vectors)
        return replace(self, span=_settled(self.span, lower[along], upper[along]))

    def _inside(self, positions: Floats) -> Mask:
        along, (first, last) = "xyz".index(self.axis), self.radii
        lower, upper = np.clip(np.array(self.span, float), -_FAR, _FAR)
        radius = first + (positions[..., along] - lower) * (last - first) / (upper - lower)
        across = np.delete(positions, along, axis=-1) - self.centre
        inside: Mask = np.sqrt((across**2).sum(axis=-1)) <= radius
        return inside & _between(positions[..., along], self.span)


@saved_as("Ellipsoid", "outside", "centre", "radii")
@dataclass(frozen=True)
class Ellipsoid(Region):
    """An ellipsoid whose axes are those of the box. Lengths are in the result's units.

    centre: x, y and z.
    radii: half its length along x, y and z. For an ellipse in 2D, the last is math.inf.
    """

    centre: Vector
    radii: Vector

    def _inside(self, positions: Floats) -> Mask:
        # With no division, a point of a lattice that lies on the surface stays on it.
        (a, b, c), flat = self.radii, np.isinf(self.radii[2])
        weights, bound = ((b, a, 0), a * a * b * b) if flat else ((b * c, a * c, a * b), a * a * b * b * c * c)
        inside: Mask = (((positions - self.centre) * weights) ** 2).sum(axis=-1) <= bound
        return inside


@saved_as("Plane", "outside", "point", "normal")
@dataclass(frozen=True)
class Plane(Region):
    """The half of space that the normal points into.

    point: x, y and z of a point on the plane.
    normal: a vector of any length.
    """

    point: Vector
    normal: Vector

    def _inside(self, positions: Floats) -> Mask:
        inside: Mask = ((positions - self.point) * self.normal).sum(axis=-1) >= 0
        return inside


@dataclass(frozen=True)
class _Compound(Region):
    parts: tuple[Region, ...]

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        return replace(self, parts=tuple(part.with_edges(corner, vectors) for part in self.parts))


@saved_as("RegionUnion", "outside", "parts")
@dataclass(frozen=True)
class RegionUnion(_Compound):
    """The points that lie in any of some regions.

    parts: a tuple of them.
    """

    def _inside(self, positions: Floats) -> Mask:
        return reduce(np.logical_or, (part.contains(positions) for part in self.parts))


@saved_as("RegionIntersection", "outside", "parts")
@dataclass(frozen=True)
class RegionIntersection(_Compound):
    """The points that lie in all of some regions.

    parts: a tuple of them.
    """

    def _inside(self, positions: Floats) -> Mask:
        return reduce(np.logical_and, (part.contains(positions) for part in self.parts))
