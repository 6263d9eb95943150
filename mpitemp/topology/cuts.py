"""The clusters of constraints that the sides of cells cut, among rows that hold each cluster whole."""

from typing import NamedTuple

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.topology.couplings import Couplings, Network, cuts_by_axis
from mpitemp.topology.directions import ClusterTables, Members

_NOTHING = np.zeros(0)
"""Stands for an array that the core is not given."""
BY_SHAPE, SOLVED = -1, -2
"""In `CutTables.lists`: the cluster is worked out from its shape in each frame, by the core or by a sparse solver."""


class CutTables(NamedTuple):
    """What is known of each atom, besides `ClusterTables`, to find the cuts of its cluster."""

    lists: Array | None = None
    """The number of the atom's list in the `Couplings`, or else BY_SHAPE or SOLVED. Without it, all go BY_SHAPE."""
    shapes: Floats | None = None
    """(atoms, 3): its position in its rigid body, in one piece. Without it, the frame's own positions are used."""
    pair: Ints | None = None
    """The number of its pair of a core and a Drude particle or shell, which move as one atom; -1 for none."""


class Placed(NamedTuple):
    """Where the rows of some frames are, and the sums that their cuts go to."""

    words: Ints
    """Exact sums (frames, cells, 4, WORDS)."""
    place_of: Ints
    """(frames, rows), contiguous, as is the next."""
    cell_of: Ints
    positions: Array
    boxes: Floats
    """(frames, 2, 3, 3), as `DirectionalShares.at` takes them."""


def carried_by(pair: Ints, masses: Floats, cluster: Ints) -> Ints:
    """For each row, the row of the lighter particle of its pair, if it carries one; otherwise -1."""
    rows = np.flatnonzero(pair >= 0)
    rows = rows[np.lexsort((masses[rows], pair[rows]))]
    lighter, heavier = (each[np.diff(pair[rows]) == 0] for each in (rows[:-1], rows[1:]))
    riders, free = np.full(len(pair), -1), cluster[lighter] < 0
    riders[heavier[free]] = lighter[free]
    return riders


def network_of(members: Members, tables: ClusterTables, masses: Floats, dimension: int) -> Network:
    """Some clusters of fixed distances on their own. `masses` are those of all the rows, with what they carry."""
    partners = tables.partners[members.rows]
    one, turn = np.nonzero(partners)
    pairs = np.column_stack([one, np.repeat(members.edges[:-1], members.sizes)[one] + partners[one, turn]])
    moves = np.ones((len(members.rows), dimension)) if tables.frozen is None else 1.0 - tables.frozen[members.rows]
    return Network(members.edges, pairs, masses[members.rows], moves)


class CutClusters:
    """The clusters among some rows, set up to give their cuts in any frame. See `core/cuts.h` for what those are.

    `losses` is what constraints take from each row's freedom, as listed. `length` is a stored length of 1.
    Without `by_axis`, only the sum of the cuts over the axes need be right.
    """

    def __init__(
        self,
        tables: ClusterTables,
        more: CutTables,
        couplings: Couplings | None,
        losses: Floats,
        dimension: int,
        length: float,
        by_axis: bool,
    ) -> None:
        self._dimension, self._couplings, self._by_axis = dimension, couplings, by_axis
        cluster, riders = tables.cluster, None
        if more.pair is not None:
            riders = carried_by(more.pair, tables.masses, cluster)
            # A core that nothing else holds is a cluster of one. No other has these numbers.
            cluster = np.where((riders >= 0) & (cluster < 0), cluster.max() + 1 + np.arange(len(cluster)), cluster)
        self._of_rows = tuple(
            _NOTHING if values is None else np.ascontiguousarray(values, kind)
            for values, kind in (
                (tables.masses, np.float64),
                (losses, np.float64),
                (tables.frozen, np.float64),
                (riders, np.int32),
            )
        )
        members = Members.of(np.flatnonzero(cluster >= 0), cluster)
        firsts = members.rows[members.edges[:-1]]
        is_body = np.zeros(len(firsts), bool) if tables.in_body is None else tables.in_body[firsts] > 0
        lists = np.full(len(firsts), BY_SHAPE) if more.lists is None else more.lists[firsts]
        self._small = _some(members, ~is_body & (lists == BY_SHAPE))
        self._bodies, self._listed = _some(members, is_body), _some(members, lists >= 0)
        self._solved = _some(members, lists == SOLVED)
        self._partners = (
            np.empty(0, np.uint8)
            if self._small is None
            else tables.partners.take(self._small.rows, axis=0).astype(np.uint8)
        )
        if self._solved is not None:
            self._network = network_of(self._solved, tables, tables.masses, dimension)
        if self._listed is not None and more.lists is not None:
            self._lists = more.lists[self._listed.rows].astype(np.int32)
        if self._bodies is not None and tables.in_body is not None:
            self._shapes, self._linear = more.shapes, (tables.in_body[self._bodies.rows] > 1).astype(np.uint8)
            scale = length if more.shapes is None else 1.0
            self._spins = _NOTHING if tables.radii is None else 0.4 * tables.masses * (tables.radii / scale) ** 2

    def add(self, placed: Placed) -> None:
        """Add the cuts of all the clusters to the sums of their atoms' cells."""
        if self._small is not None:
            self._in_core(placed, self._small, partners=self._partners)
        if self._listed is not None:
            self._in_core(placed, self._listed, lists=self._lists)
        if self._solved is not None:
            self._add_solved(placed, self._solved)
        if self._bodies is not None:
            if self._shapes is not None:
                placed = placed._replace(positions=self._shapes[None], boxes=np.zeros_like(placed.boxes))
            self._in_core(placed, self._bodies, linear=self._linear, spins=self._spins)

    def _in_core(
        self,
        placed: Placed,
        members: Members,
        partners: Array = _NOTHING,
        lists: Array = _NOTHING,
        linear: Array = _NOTHING,
        spins: Array = _NOTHING,
    ) -> None:
        couplings = self._couplings if self._couplings and len(lists) else (_NOTHING,) * 3
        of_frames = placed.place_of, placed.cell_of, placed.boxes
        of_members = members.edges, members.rows, partners, lists, linear
        arrays = (*of_frames, *self._of_rows, spins, *of_members, *couplings)
        _sums.add_cuts(placed.words, placed.positions, self._dimension, self._by_axis, arrays)

    def _add_solved(self, placed: Placed, members: Members) -> None:
        """Add the cuts of large clusters, along each axis."""
        positions = np.broadcast_to(placed.positions, (*placed.place_of.shape, 3))
        for frame, (inverse, vectors) in enumerate(placed.boxes):
            places, firsts = placed.place_of[frame, members.rows], members.edges[:-1]
            is_cut = np.minimum.reduceat(places, firsts) != np.maximum.reduceat(places, firsts)
            is_cut |= np.minimum.reduceat(self._network.moves.min(axis=1), firsts) < 1
            if not is_cut.any():
                continue
            network, atoms, _ = self._network.only(is_cut)
            rows, cuts = members.rows[atoms], np.zeros((len(atoms), 3))
            ends = positions[frame, rows[network.pairs]].astype(np.float64)
            arms = ends[:, 1] - ends[:, 0]
            arms = np.nan_to_num(arms - np.rint(arms @ inverse) @ vectors)[:, : self._dimension]
            cuts[:, : self._dimension] = cuts_by_axis(network, arms, places[atoms])
            cell_of = np.where(places[atoms] < 0, -1, placed.cell_of[frame, rows])[None]
            for axis in range(self._dimension):
                words = placed.words[frame : frame + 1, :, 1 + axis : 2 + axis]
                _sums.add_moments(words, len(rows), 1, cuts[None, :, axis], None, cell_of, None, None, None, None)


def _some(members: Members, wanted: Mask) -> Members | None:
    """The wanted clusters, or None if there are none."""
    if not wanted.any():
        return None
    return members if wanted.all() else members.only(wanted)
