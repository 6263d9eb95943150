"""Each atom's share of freedom along each axis, which follows a constrained molecule as it turns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.spelling import option
from mpitemp.topology.constraints import Constraints
from mpitemp.topology.lost_freedom import Bodies, Distances, Immobile, Repeated
from mpitemp.topology.molecules import distinct_pairs
from mpitemp.topology.projection import Projection
from mpitemp.topology.rigid import gathered, inertia_tensors
from mpitemp.topology.shares import free_pairs


@dataclass(frozen=True, eq=False)
class DirectionalShares:
    """A system's constraints, in the form that gives each atom's freedom along each axis in any frame."""

    masses: Floats
    radii: Floats | None
    pairs: Ints
    bodies: tuple[Bodies, ...]
    frozen: Floats | None
    dimension: int

    @classmethod
    def of(cls, constraints: Constraints) -> Self:
        masses, dimension, frozen = constraints.masses, constraints.dimension, constraints.topology.frozen
        lists: list[Ints] = []
        bodies: list[Bodies] = []
        axes = None
        for held in constraints.held:
            part = held.sample if isinstance(held, Repeated) else held
            if isinstance(part, Distances):
                lists.append(held.kinds.spread_pairs(part.pairs) if isinstance(held, Repeated) else part.pairs)
            elif isinstance(part, Bodies):
                bodies.append(part)
            elif isinstance(part, Immobile) and frozen is not None:
                axes = frozen[:, :dimension]
        pairs = distinct_pairs(len(masses), *lists)
        for of_one_fix in bodies:
            pairs = free_pairs(pairs, of_one_fix, len(masses))
        pairs = pairs[(masses[pairs] != 0).all(axis=1)]
        return cls(masses, constraints.topology.radii, pairs, tuple(bodies), axes, dimension)

    @property
    def turn(self) -> bool:
        """Whether the shares turn with the molecules, and so depend on positions."""
        return bool(len(self.pairs) or self.bodies)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.pairs, self.masses, self.frozen)

    def at(self, positions: Floats, box: Boxes | None) -> Floats:
        """Each atom's freedom along x, y and z in one frame, (atoms, 3).

        An atom that the frame lacks has NaN positions.
        """
        shares, dimension = np.zeros((len(self.masses), 3)), self.dimension
        shares[:, :dimension] = (self.masses != 0)[:, None] * (1 if self.frozen is None else 1 - self.frozen)
        if len(self.pairs):
            vectors = positions[self.pairs[:, 1]] - positions[self.pairs[:, 0]]
            vectors = (vectors if box is None else box.nearest_image(vectors[None])[0])[:, :dimension]
            absent = np.isnan(positions[self.pairs, 0])
            if (absent[:, 0] != absent[:, 1]).any():
                raise MpitempError(
                    f"{option('directions', True)} needs every atom of a constrained molecule, "
                    "and the trajectory lacks some."
                )
            with np.errstate(invalid="ignore"):
                directions = np.nan_to_num(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
            shares[:, :dimension] -= self._projection.lost_by_axis(directions)
        for bodies in self.bodies:
            whole = np.nan_to_num(positions) * (np.arange(3) < dimension)
            shape = whole[bodies.rows] if box is None else gathered(bodies, whole, box)[0]
            shares[bodies.rows, :dimension] = self._in_bodies(bodies, shape)[:, :dimension]
        return shares

    def _in_bodies(self, bodies: Bodies, shape: Floats) -> Floats:
        """The share of each of `bodies.rows` along each axis.

        It is the atom's part of the mass in each translation, and goes by its speed along the axis in each rotation.
        """
        body, weights = bodies.body, self.masses[bodies.rows]
        offsets, inertia = inertia_tensors(bodies, shape, self.masses, self.radii)
        moments, axes = np.linalg.eigh(inertia)
        moments[bodies.linear | (moments[:, 0] < 1e-12 * moments[:, 2]), 0] = 0
        if self.dimension == 2:
            moments, axes = inertia[:, 2:, 2], np.broadcast_to(np.eye(3)[:, 2:], (len(inertia), 3, 1))
        speeds = np.cross(axes.transpose(0, 2, 1)[body], offsets[:, None])
        turning = np.einsum("aki,ak->ai", speeds**2, np.divide(1, moments, where=moments > 0, out=0 * moments)[body])
        shares: Floats = weights[:, None] * (1 / np.bincount(body, weights)[body, None] + turning)
        return shares
