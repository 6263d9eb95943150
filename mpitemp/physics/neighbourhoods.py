"""Each atom's neighbourhood in one frame: its heat about its own flow, and the freedom that is left to that heat.

The count is that of a profile's cell (see `flow_cost.py`), but neighbourhoods overlap: see `core/neighbours.h`.
"""

from dataclasses import dataclass
from itertools import permutations, product
from typing import NamedTuple, Protocol

import numpy as np

from mpitemp import _atoms
from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.sums import ratio
from mpitemp.spelling import option

_NOTHING = np.zeros(0)
"""Stands for an array that the core is not given."""
_TIE_ARRAYS = 8
_MAY_USE_VECTORS = True
"""Whether the core may use AVX2 where there is that. The bits are the same either way."""
_MOST_CELLS_ALONG = 1 << 20
_MANY_NEIGHBOURS, _MANY_PAIRS = 2000, 1e9
"""A frame is refused if it has more than both: so many neighbours for each atom, and so many pairs in all."""


class TiesInFrame(Protocol):
    """How constraints tie the listed atoms' velocities together in one frame."""

    @property
    def shares(self) -> Floats:
        """Each listed atom's share of freedom."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The tables of `Ties` in `core/neighbours.h`."""


class TiedAtoms(Protocol):
    def in_frame(self, listed: Ints, positions: Floats, box: Boxes | None) -> TiesInFrame:
        """The ties in a frame that has these listed atoms at these positions."""


class WholeFrame(Protocol):
    """All the atoms of one frame, in the order of their ids. Vectors are in the file's units."""

    def values(self, name: str) -> Array:
        """A field of the frame, or a table of the plan, for each atom."""

    def masses(self, group: str) -> Floats:
        """Each atom's mass, or 0 outside the group."""

    def members(self, group: str) -> Ints | slice:
        """Which of the atoms are in the group."""


class Heat(NamedTuple):
    """The sums over each atom's neighbourhood."""

    energy: Floats
    """Σ m v², in the result's units of mass and velocity."""
    dof: Floats
    atoms: Floats


@dataclass(frozen=True)
class Neighbourhoods:
    """What is measured around each atom of a group. The strings are the names of the plan's tables."""

    group: str
    cutoff: float
    removes_flow: bool
    lost: str | None = None
    """The freedom that constraints take from each atom."""
    frozen: tuple[str, ...] = ()
    """For each axis, the mass that is frozen along it."""
    pairs: tuple[tuple[str, str], ...] = ()
    """A group, and each atom's pair of a core and a Drude particle or shell. Motion within its pairs is no heat."""
    ties: TiedAtoms | None = None
    listed: str = ""
    """Each atom's place among the listed ones, which `ties` go by."""
    extra: float = 0.0
    """The freedom that the whole system's centre of mass takes, which atoms share by mass."""
    fields = frozenset({"velocity", "position"})

    def heat_in(self, frame: WholeFrame, geometry: FrameGeometry) -> Heat:
        """The sums for each atom of the group. `geometry` is that of this frame alone."""
        dimension, members = geometry.dimension, frame.members(self.group)
        positions = np.multiply(frame.values("position"), geometry.length_scale, dtype=np.float64)
        positions[:, dimension:] = 0
        masses = frame.masses(self.group)[members]
        if not len(masses):
            return Heat(_NOTHING, _NOTHING, _NOTHING)
        shares, ties = np.full(len(masses), float(dimension)), (_NOTHING,) * _TIE_ARRAYS
        if self.ties:
            listed = frame.values(self.listed)
            found = self.ties.in_frame(listed, positions, geometry.boxes)
            shares, ties = found.shares[listed[members]], (listed[members], *found.arrays)
        elif self.lost:
            shares -= frame.values(self.lost)[members]
        frozen = np.column_stack([frame.values(each)[members] for each in self.frozen] or [_NOTHING])
        positions, sums = positions[members], np.empty((len(masses), 4))
        of_atoms = positions, self._velocities(frame, geometry)[members], masses, shares, frozen
        grid = _grid(positions, self.cutoff, geometry)
        arrays = (sums, grid, *(np.ascontiguousarray(each, np.float64) for each in of_atoms), *ties)
        most = max(_MANY_NEIGHBOURS, _MANY_PAIRS / len(masses))
        if crowd := _atoms.neighbourhoods(arrays, self.cutoff, most, dimension, self.removes_flow, _MAY_USE_VECTORS):
            raise self._crowding(crowd, len(masses))
        energy, dof, atoms, mass = sums.T
        if self.extra:
            dof = np.maximum(dof - self.extra * mass / frame.masses("all").sum(), 0)
        return Heat(energy, dof, atoms)

    def _velocities(self, frame: WholeFrame, geometry: FrameGeometry) -> Floats:
        """Each atom's velocity in the result's units, or that of its pair's centre of mass."""
        velocities = np.multiply(frame.values("velocity"), geometry.velocity_scale, dtype=np.float64)
        for group, table in self.pairs:
            pair, masses = frame.values(table), frame.masses(group)
            rows = np.flatnonzero((pair >= 0) & (masses > 0))
            pair, masses = pair[rows], masses[rows]
            for speeds in velocities.T:
                speeds[rows] = ratio(np.bincount(pair, masses * speeds[rows]), np.bincount(pair, masses))[pair]
        return velocities

    def _crowding(self, neighbours: float, atoms: int) -> MpitempError:
        return MpitempError(
            f"{option('cutoff', self.cutoff)} gives each of {atoms:,} atoms about {neighbours:,.0f} neighbours, "
            f"which is {neighbours * atoms:.1e} pairs in a frame: too many to sum.",
            "Use a smaller one: tens to hundreds of neighbours are usual. For a coarser picture, use mpitemp profile.",
        )


def periodic_axes(boxes: Boxes | None, dimension: int) -> list[int]:
    """The edges along which the atoms have images."""
    return [axis for axis in range(dimension) if boxes is not None and boxes.periodic[axis]]


def shortest_edges(edges: Floats) -> Floats:
    """For edges (frames, count, 3), others that give the same images and are as short as one another can make them.

    A box that has been sheared far is thin between its faces, though its images are no nearer.
    """
    edges = edges.copy()
    while True:
        changed = False
        for one, other in permutations(range(edges.shape[1]), 2):
            overlap = (edges[:, one] * edges[:, other]).sum(axis=1) / (edges[:, other] ** 2).sum(axis=1)
            steps = np.where(np.abs(overlap) > 0.501, np.rint(overlap), 0)
            edges[:, one] -= steps[:, None] * edges[:, other]
            changed |= bool(steps.any())
        if not changed:
            return edges


def largest_cutoffs(boxes: Boxes, dimension: int) -> Floats:
    """For each box, the largest cutoff within which no atom has two images. It is infinite if there are no images."""
    axes = periodic_axes(boxes, dimension)
    if not axes:
        return np.full(len(boxes), np.inf)
    edges = shortest_edges(boxes.vectors[:, axes])
    steps = [each for each in product((-1, 0, 1), repeat=len(axes)) if each > (0,) * len(axes)]
    nearest = np.min([np.linalg.norm(np.array(each) @ edges, axis=1) for each in steps], axis=0)
    # The search looks one box to each side, which is far enough unless the edges lie nearly in one plane.
    heights = 1 / np.linalg.norm(np.linalg.pinv(edges), axis=1)
    largest: Floats = np.minimum(nearest / 2, heights.min(axis=1))
    return largest


def _grid(positions: Floats, cutoff: float, geometry: FrameGeometry) -> Floats:
    """The `Grid` of `core/neighbours.h`. Its periodic edges come first, and the others just span the atoms."""
    boxes, corner, vectors = geometry.boxes, np.zeros(3), np.eye(3)
    axes = periodic_axes(boxes, geometry.dimension)
    if boxes is not None and axes:
        edges = shortest_edges(boxes.vectors[:, axes])[0]
        corner, vectors = boxes.corner[0].copy(), np.linalg.svd(edges)[2] if len(axes) < 3 else edges
        vectors[: len(axes)] = edges
    for across in vectors[len(axes) :]:
        heights = (positions * across).sum(axis=1)
        corner += (heights.min() - corner @ across) * across
        across *= max(np.ptp(heights), cutoff)
    inverse = np.linalg.inv(vectors)
    # Rounding must not put two neighbours two cells apart.
    cells = np.clip(np.floor((1 - 1e-9) / np.linalg.norm(inverse, axis=0) / cutoff), 1, _MOST_CELLS_ALONG)
    gradient = np.zeros((3, 3)) if geometry.gradients is None else geometry.gradients[0, :3]
    return np.vstack([corner, inverse, vectors, gradient, cells, np.arange(3) < len(axes)])
