"""The cells of a profile: slabs and grids, and shells and tubes about a centre."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking, Slabs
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

    def extents(self, geometry: FrameGeometry) -> Floats:
        assert geometry.boxes is not None
        lengths = geometry.boxes.lengths[:, self.axes]
        extents = np.stack([-lengths / 2 if self.centred else geometry.boxes.corner[:, self.axes], lengths], axis=-1)
        for place, bounds in enumerate(self.bounds):
            if bounds:
                extents[:, place] = bounds[0], bounds[1] - bounds[0]
        return extents

    def sizes(self, geometry: FrameGeometry) -> Floats:
        assert geometry.boxes is not None
        shares = self.extents(geometry)[..., 1] / geometry.boxes.lengths[:, self.axes]
        sizes: Floats = geometry.boxes.volumes(geometry.dimension) * shares.prod(axis=1) / math.prod(self.counts)
        return sizes

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        if not self.centred and not any(self.bounds):
            x, y, z = (dict(zip(self.axes, self.counts, strict=True)).get(axis, 1) for axis in range(3))
            return Slabs((x, y, z), self.tilted).index(atoms, geometry)
        assert geometry.boxes is not None
        boxes, extents = geometry.boxes[atoms.at], self.extents(geometry)[atoms.at]
        origins = boxes.corner if geometry.centres is None else geometry.centres[atoms.at]
        index = np.zeros((len(boxes), atoms.rows), np.int64)
        for place, (axis, count) in enumerate(zip(self.axes, self.counts, strict=True)):
            length, (first, reach) = boxes.lengths[:, axis], extents[:, place].T
            first = first if self.centred else first - boxes.corner[:, axis]
            # A span may lie across a periodic side. One that is longer than the box holds the atoms where they are.
            box_side = -length / 2 if self.centred else 0
            lower = np.where(reach <= length, first, box_side)
            drops = bool(self.bounds[place]) or (self.centred and not boxes.periodic[axis])
            rules = np.zeros((len(boxes), 14))  # BinRule in core/job.h
            rules[:, 0], rules[:, 1:4] = geometry.length_scale, origins
            rules[:, 4:7] = (
                np.linalg.inv(boxes.vectors)[:, :, axis] * length[:, None] if self.tilted else np.eye(3)[axis]
            )
            for column, values in enumerate(
                (lower, length * boxes.periodic[axis], first, count / reach, count, drops, drops), 7
            ):
                rules[:, column] = values
            _sums.add_bins(index, atoms.fields["position"], rules)
        return index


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

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        assert geometry.centres is not None
        arms = atoms.positions(geometry) - geometry.centres[atoms.at, None]
        across = [axis for axis in range(geometry.dimension) if axis != self.axis]
        (inner, outer), count = self.bounds, self.counts[0]
        boxes = None if geometry.boxes is None else geometry.boxes[atoms.at]
        tilted = geometry.boxes is not None and geometry.boxes.tilted
        if boxes is not None:
            # A tube is straight, and would leave a box that leans.
            straight = self.axis is not None and tilted
            arms = boxes.in_brick(arms) if straight else boxes.nearest_image(arms)
        if boxes is not None and tilted and outer > largest_radius(boxes, across):
            radii = np.sqrt(boxes.shortest_squares(arms, across))
        else:
            radii = np.sqrt(sum(arms[..., axis] ** 2 for axis in across))
        place = (radii - inner) * (count / (outer - inner))
        return np.where((place >= 0) & (place < count), place, -1).astype(np.int64)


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
