"""Clusters of constraints, and each atom's share of freedom along each axis, which follows its cluster as it turns."""

from typing import NamedTuple, Self

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.topology.constraints import Constraints
from mpitemp.topology.lost_freedom import Bodies, Distances, Immobile
from mpitemp.topology.molecules import components, distinct_pairs
from mpitemp.topology.projection import Projection
from mpitemp.topology.shares import free_pairs

MOST_HELD = 32
"""The most fixed distances in a cluster that the core takes, as in core/job.h."""
_BENT, _LINEAR = 1, 2


class ClusterTables(NamedTuple):
    """A system's constraints as values for each atom, so that any rows which hold whole clusters can stand alone."""

    cluster: Ints
    """The row of the first atom in the atom's cluster of fixed distances or rigid body; -1 for a free atom."""
    partners: Array
    """(atoms, most): the later atoms that it is held to, by their places in the cluster from 0. Spare entries are 0."""
    masses: Floats
    in_body: Array | None
    """1 for an atom of a bent rigid body, 2 for one of a linear body, and otherwise 0."""
    radii: Floats | None
    frozen: Floats | None
    """(atoms, dimension): how much of each axis the atom cannot move along."""

    @classmethod
    def of(cls, constraints: Constraints) -> Self:
        """The tables for all of a system's atoms, from a sample of each kind of molecule where that is enough."""
        if constraints.by_kind is None:
            return cls._of_listed(constraints)
        kinds, of_sample = constraints.by_kind
        sample = cls._of_listed(of_sample)
        behind = kinds.spread(np.where(sample.cluster < 0, -1, kinds.rows - kinds.rows[sample.cluster]))
        cluster = np.where(behind < 0, -1, np.arange(kinds.atoms) - behind)
        partners = np.column_stack([kinds.spread(column) for column in sample.partners.T])
        frozen = None if sample.frozen is None else np.column_stack([kinds.spread(axis) for axis in sample.frozen.T])
        return cls(cluster, partners, constraints.masses, None, None, frozen)

    @classmethod
    def _of_listed(cls, constraints: Constraints) -> Self:
        masses, topology, atoms = constraints.masses, constraints.topology, len(constraints.masses)
        pairs = distinct_pairs(atoms, *(part.pairs for part in constraints.held if isinstance(part, Distances)))
        rigid = [part for part in constraints.held if isinstance(part, Bodies)]
        for bodies in rigid:
            pairs = free_pairs(pairs, bodies, atoms)
        cluster, partners = _clusters_of(pairs[(masses[pairs] != 0).all(axis=1)], atoms)
        in_body = np.zeros(atoms, np.uint8)
        for bodies in rigid:
            cluster[bodies.rows] = bodies.rows[bodies.starts][bodies.body]
            in_body[bodies.rows] = np.where(bodies.linear, _LINEAR, _BENT)[bodies.body]
        frozen = None
        if topology.frozen is not None and any(isinstance(part, Immobile) for part in constraints.held):
            frozen = topology.frozen[:, : constraints.dimension]
        if not rigid:
            return cls(cluster, partners, masses, None, None, frozen)
        return cls(cluster, partners, masses, in_body, topology.radii, frozen)


def _clusters_of(pairs: Ints, atoms: int) -> tuple[Ints, Array]:
    """The tables `cluster` and `partners`, from distinct pairs in ascending order."""
    held = np.flatnonzero(np.bincount(pairs.ravel(), minlength=atoms))
    members = Members.of(held, components(atoms, pairs))
    cluster, place = np.full(atoms, -1), np.zeros(atoms, np.int64)
    cluster[members.rows] = np.repeat(members.rows[members.edges[:-1]], members.sizes)
    place[members.rows] = np.arange(len(held)) - np.repeat(members.edges[:-1], members.sizes)
    turn = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
    partners = np.zeros((atoms, turn.max(initial=0) + 1), np.min_scalar_type(place.max()))
    partners[pairs[:, 0], turn] = place[pairs[:, 1]]
    return cluster, partners


class Members(NamedTuple):
    """Some clusters' rows, cluster after cluster, and where each cluster begins among them and the last ends."""

    rows: Array
    edges: Array

    @classmethod
    def of(cls, rows: Ints, cluster: Ints) -> Self:
        rows = rows[np.argsort(cluster[rows], kind="stable")]
        edges = np.flatnonzero(np.diff(cluster[rows], prepend=-2, append=-3))
        return cls(rows.astype(np.int32), edges.astype(np.int32))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.edges)

    def only(self, clusters: Mask) -> "Members":
        edges = np.cumsum(np.append(0, self.sizes[clusters])).astype(np.int32)
        return Members(self.rows[np.repeat(clusters, self.sizes)], edges)

    def totals(self, values: Array) -> Ints:
        """The sum over each cluster of a count for each row, along the last axis."""
        return np.add.reduceat(values[..., self.rows], self.edges[:-1], axis=-1, dtype=np.int64)


class DirectionalShares:
    """The constraints among some rows that hold whole clusters, set up to give their freedom by axis in any frame."""

    def __init__(self, tables: ClusterTables, dimension: int) -> None:
        self._tables, self._dimension = tables, dimension
        held = tables.cluster >= 0
        in_body = np.zeros_like(held) if tables.in_body is None else tables.in_body > 0
        self._bodies = Members.of(np.flatnonzero(in_body), tables.cluster)
        joined = Members.of(np.flatnonzero(held & ~in_body), tables.cluster)
        is_small = joined.totals(np.count_nonzero(tables.partners, axis=1)) <= MOST_HELD
        self._small, self._large = joined.only(is_small), joined.only(~is_small)
        self._partners = tables.partners[self._small.rows].astype(np.uint8)
        self._massless = np.flatnonzero(tables.masses == 0)
        roots = np.sqrt(np.divide(1, tables.masses, out=np.zeros(len(held)), where=tables.masses > 0))[:, None]
        if tables.frozen is not None or dimension == 2:
            roots = roots * np.sqrt(self._unheld(1)[0])
        self._roots = np.broadcast_to(roots, (1, len(held), 3))
        firsts = np.repeat(self._large.edges[:-1], self._large.sizes)
        one, turn = np.nonzero(tables.partners[self._large.rows])
        self._pairs = self._large.rows[
            np.column_stack([one, firsts[one] + tables.partners[self._large.rows[one], turn]])
        ]
        self._projection = Projection(self._pairs.astype(np.int64), tables.masses, tables.frozen) if len(one) else None

    def lacks_atoms(self, present: Mask) -> bool:
        """Whether any frame has some atoms of a cluster and not others. `present` is (frames, rows)."""
        for members in (self._small, self._large, self._bodies):
            found = members.totals(present)
            if ((found > 0) & (found < members.sizes)).any():
                return True
        return False

    def at(self, positions: Array | None, cells: Floats) -> Floats:
        """Each atom's freedom along x, y and z, (frames, rows, 3). Only rows without clusters need no `positions`.

        `cells` has each frame's box, (frames, 2, 3, 3): its inverse, with 0 for sides that are open, and its vectors.
        """
        freedom, rows, dimension = self._unheld(len(cells)), len(self._tables.masses), self._dimension
        if positions is None:
            return freedom
        small, bodies = self._small, self._bodies
        if len(small.rows):
            held = small.edges, small.rows, self._partners
            _sums.hold_clusters(freedom, *held, rows, self._roots, positions, cells, dimension)
        if len(bodies.rows):
            held = bodies.edges, bodies.rows, np.zeros(0, np.uint8)
            _sums.hold_clusters(freedom, *held, rows, self._weights_in_bodies(), positions, cells, dimension)
        if self._projection:
            every_frame = np.broadcast_to(positions, freedom.shape)
            for shares, places, (inverse, vectors) in zip(freedom, every_frame, cells, strict=True):
                arms = places[self._pairs[:, 1]].astype(np.float64) - places[self._pairs[:, 0]]
                arms = (arms - np.rint(arms @ inverse) @ vectors)[:, :dimension]
                with np.errstate(invalid="ignore"):
                    directions = np.nan_to_num(arms / np.linalg.norm(arms, axis=1, keepdims=True))
                shares[:, :dimension] -= self._projection.lost_by_axis(directions)
        return freedom

    def _unheld(self, frames: int) -> Floats:
        """The freedom along each axis that the rows would have without their clusters."""
        freedom = np.ones((frames, len(self._tables.masses), 3))
        freedom[..., self._dimension :] = 0
        if self._tables.frozen is not None:
            freedom[..., : self._dimension] -= self._tables.frozen
        freedom[:, self._massless] = 0
        return freedom

    def _weights_in_bodies(self) -> Floats:
        """Each row's mass, its own moment of inertia, and whether its body is linear, as (1, rows, 3)."""
        masses, radii = self._tables.masses, self._tables.radii
        own = np.zeros(len(masses)) if radii is None else 0.4 * masses * radii**2
        return np.column_stack([masses, own, self._tables.in_body == _LINEAR])[None]
