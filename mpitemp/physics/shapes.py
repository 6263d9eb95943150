"""The cells of a profile: slabs and grids, and shells and tubes about a centre."""

import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking, Slabs, crossings, subdivided
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, Sums, means
from mpitemp.physics.sweeps import Calculation, overall, together
from mpitemp.spec.profiles import Bounds


@dataclass(frozen=True)
class Shape(Chunking):
    """Cells along one or more coordinates, the first running slowest."""

    counts: tuple[int, ...]

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"position"})

    def cells(self, geometry: FrameGeometry) -> int:
        return math.prod(self.counts)

    @abstractmethod
    def extents(self, geometry: FrameGeometry) -> Floats:
        """Where the cells begin along each coordinate and how far they reach, as (frames, coordinates, 2)."""

    @abstractmethod
    def sizes(self, geometry: FrameGeometry) -> Floats:
        """For each frame, the factor that turns `proportions` into the cells' volumes, or their areas in 2D."""

    @abstractmethod
    def shifts(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """From each atom to its periodic image that lies in its cell, (frames, rows, 3), in the result's units."""

    def proportions(self, dimension: int) -> Floats:
        """The cells' volumes relative to each other, which are the same in every frame."""
        return np.ones(math.prod(self.counts))


@dataclass(frozen=True)
class Cuboids(Shape):
    """Slabs, or a grid. In a tilted box they lean with it: a coordinate is a fraction of the box, times its length."""

    axes: tuple[int, ...]
    bounds: tuple[Bounds | None, ...]
    """The span of the cells along each of the axes, or None for the whole box."""
    tilted: bool
    centred: bool
    """Whether coordinates count from each frame's centre, in `FrameGeometry.centres`."""
    keeps_strays: tuple[int, ...] = ()
    """The axes along which atoms beyond the `bounds` join the outermost cells, and are not left out."""

    def extents(self, geometry: FrameGeometry) -> Floats:
        assert geometry.boxes is not None
        lengths = geometry.boxes.lengths[:, self.axes]
        extents = np.stack([-lengths / 2 if self.centred else geometry.boxes.corner[:, self.axes], lengths], axis=-1)
        for place, (axis, bounds) in enumerate(zip(self.axes, self.bounds, strict=True)):
            if bounds:
                extents[:, place] = bounds[0], bounds[1] - bounds[0]
            elif self.centred and not geometry.boxes.periodic[axis]:
                assert geometry.centres is not None
                extents[:, place, 0] = -heights(geometry.centres, geometry.boxes)[:, axis]
        return extents

    def sizes(self, geometry: FrameGeometry) -> Floats:
        assert geometry.boxes is not None
        shares = self.extents(geometry)[..., 1] / geometry.boxes.lengths[:, self.axes]
        sizes: Floats = geometry.boxes.volumes(geometry.dimension) * shares.prod(axis=1) / math.prod(self.counts)
        return sizes

    def shifts(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        assert geometry.boxes is not None
        shifts = np.zeros((atoms.at.stop - atoms.at.start, atoms.rows, 3))
        for axis, rules in self._rules(geometry, atoms.at).items():
            shifts -= crossings(atoms, rules)[..., None] * geometry.boxes.vectors[atoms.at, None, axis]
        return shifts

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        return subdivided(atoms, geometry.remember(self, atoms.at, lambda: self._rules(geometry, atoms.at)).values())

    def _rules(self, geometry: FrameGeometry, at: slice) -> dict[int, Floats]:
        """The rules that sort the atoms of these frames into bins, by axis."""
        if not self.centred and not any(self.bounds):
            x, y, z = (dict(zip(self.axes, self.counts, strict=True)).get(axis, 1) for axis in range(3))
            return Slabs((x, y, z), self.tilted).rules(geometry, at)
        assert geometry.boxes is not None
        boxes, extents = geometry.boxes[at], self.extents(geometry)[at]
        origins = boxes.corner if geometry.centres is None else geometry.centres[at]
        by_axis = {}
        for place, (axis, count) in enumerate(zip(self.axes, self.counts, strict=True)):
            length, (first, reach) = boxes.lengths[:, axis], extents[:, place].T
            first = first if self.centred else first - boxes.corner[:, axis]
            # A span may lie across a periodic side. One that is longer than the box holds the atoms where they are.
            box_side = -length / 2 if self.centred else 0
            lower = np.where(reach <= length, first, box_side)
            drops = bool(self.bounds[place]) and axis not in self.keeps_strays
            rules = np.zeros((len(boxes), 14))  # BinRule in core/job.h
            rules[:, 0], rules[:, 1:4] = geometry.length_scale, origins
            rules[:, 4:7] = (
                np.linalg.inv(boxes.vectors)[:, :, axis] * length[:, None] if self.tilted else np.eye(3)[axis]
            )
            for column, values in enumerate(
                (lower, length * boxes.periodic[axis], first, count / reach, count, drops, drops), 7
            ):
                rules[:, column] = values
            by_axis[axis] = rules
        return by_axis


@dataclass(frozen=True)
class Rings(Shape):
    """Spherical shells about each frame's centre, or tubes about an axis through it, by the nearest periodic image."""

    bounds: Bounds
    """The innermost and the outermost radius."""
    axis: int | None
    """The axis that tubes run along, or None for spherical shells."""

    def extents(self, geometry: FrameGeometry) -> Floats:
        return np.tile([self.bounds[0], self.bounds[1] - self.bounds[0]], (geometry.frames, 1, 1))

    def sizes(self, geometry: FrameGeometry) -> Floats:
        if self.axis is None or geometry.dimension == 2:
            return np.ones(geometry.frames)
        return (
            np.full(geometry.frames, np.nan)
            if geometry.boxes is None
            else geometry.boxes.vectors[:, self.axis, self.axis]
        )

    def proportions(self, dimension: int) -> Floats:
        radii = np.linspace(*self.bounds, self.counts[0] + 1)
        return np.diff(4 / 3 * np.pi * radii**3 if self.axis is None and dimension == 3 else np.pi * radii**2)

    def across(self, dimension: int) -> list[int]:
        """The axes that the radius is measured along."""
        return [axis for axis in range(dimension) if axis != self.axis]

    def shifts(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        assert geometry.centres is not None
        return self._arms(atoms, geometry) - (atoms.positions(geometry) - geometry.centres[atoms.at, None])

    def _arms(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """From the centre to each atom's nearest image."""
        assert geometry.centres is not None
        arms = atoms.positions(geometry) - geometry.centres[atoms.at, None]
        if geometry.boxes is None:
            return arms
        boxes, tilted, across = geometry.boxes[atoms.at], geometry.boxes.tilted, self.across(geometry.dimension)
        # A tube is straight, and would leave a box that leans.
        arms = boxes.in_brick(arms) if self.axis is not None and tilted else boxes.nearest_image(arms)
        return _shortest(arms, boxes, across) if tilted and self.bounds[1] > largest_radius(boxes, across) else arms

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        arms, (inner, outer), count = self._arms(atoms, geometry), self.bounds, self.counts[0]
        radii = np.sqrt(sum(arms[..., axis] ** 2 for axis in self.across(geometry.dimension)))
        place = (radii - inner) * (count / (outer - inner))
        return np.where((place >= 0) & (place < count), place, -1).astype(np.int64)


def _shortest(arms: Floats, boxes: Boxes, axes: list[int]) -> Floats:
    """Of each arm's images in the boxes all round it, the one that is shortest along these axes."""
    shortest, least = arms.copy(), np.full(arms.shape[:-1], np.inf)
    steps = ((-1, 0, 1) if boxes.periodic[axis] and axis in axes else (0,) for axis in range(3))
    for step in itertools.product(*steps):
        images = arms + (np.array(step) @ boxes.vectors)[:, None]
        squares = sum(images[..., axis] ** 2 for axis in axes)
        np.copyto(shortest, images, where=(squares < least)[..., None])
        np.minimum(least, squares, out=least)
    return shortest


def heights(points: Floats, boxes: Boxes) -> Floats:
    """How far each frame's point lies from the lower side of its box along each axis, in the coordinates of cells."""
    arms = points - boxes.corner
    if not boxes.tilted and boxes.upright:
        return arms
    along_edges: Floats = (arms[:, None] @ np.linalg.inv(boxes.vectors))[:, 0] * boxes.lengths
    return along_edges


def largest_radius(boxes: Boxes, axes: list[int]) -> float:
    """The radius of the largest shell that meets none of its own images along these axes, in any frame.

    If none of the axes is periodic, it is that of the largest shell that fits in the box.
    """
    widths = 1 / np.linalg.norm(np.linalg.inv(boxes.vectors), axis=1)
    return float(widths[:, [axis for axis in axes if boxes.periodic[axis]] or axes].min() / 2)


def centre_of(group: str, geometry: FrameGeometry) -> Calculation[Floats]:
    """A group's centre of mass, (frames, 3), with each atom at its image nearest to the group's circular mean."""
    subset, boxes = Subset((group,)), geometry.boxes
    if boxes is None or not any(boxes.periodic):
        return means((yield from subset.moments(geometry, "position")))[:, 0] * geometry.length_scale
    inverses = np.linalg.inv(boxes.vectors)

    def wave(function: np.ufunc) -> Calculation[Floats]:
        def add(atoms: Atoms, sums: Sums) -> None:
            angles = atoms.remember("angles", lambda: 2 * np.pi * (atoms.positions(geometry) @ inverses[atoms.at]))
            sums.add(subset.weights(atoms, geometry), function(angles.astype(np.float32)))

        return overall((function, subset), MOMENTS, add)

    sines, cosines = yield from together(wave(np.sin), wave(np.cos))
    middles = np.arctan2(sines[:, None, 1:], cosines[:, None, 1:]) / (2 * np.pi)

    def add_gathered(atoms: Atoms, sums: Sums) -> None:
        positions = atoms.positions(geometry)
        crossings = np.rint(positions @ inverses[atoms.at] - middles[atoms.at]) * boxes.periodic
        sums.add(subset.weights(atoms, geometry), positions - crossings @ boxes.vectors[atoms.at])

    return means((yield from overall(("gathered", subset), MOMENTS, add_gathered)))
