"""How constraints tie the velocities of two atoms together, for clusters too large to work out in every frame.

With w = √m v, equilibrium gives w the covariance kT P, where P is the projector of `projection.py`. The coupling of
atoms i and j is √(m_i m_j) times the trace of their block of P. The flow of any set of atoms, of mass M, costs the sum
of the couplings among them, over M. Couplings fade quickly from bond to bond, so only near ones are listed.
"""

from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask

_RIDGE = 1e-10
"""Added to the unit diagonal, so that redundant constraints leave the matrix invertible."""
_FAINT = 1e-6
"""A block of the projector with a smaller trace than this is not listed."""
_MOST_WORK, _MOST_ATOMS = 1e8, 100_000
"""How much is solved for: the sum of the clusters' squared sizes, which takes seconds, and the sum of their sizes."""
_WORK_OF_ALL_SAMPLES = 2e7
_VALUES_AT_ONCE = 1 << 21


class Network(NamedTuple):
    """Clusters of fixed distances. Their atoms are numbered from 0, cluster after cluster."""

    edges: Array
    """Each cluster's first atom, and then the number of atoms."""
    pairs: Ints
    masses: Floats
    moves: Floats
    """(atoms, dimension): 1 for an axis that the atom can move along, and 0 for one that it is frozen along."""

    @property
    def cluster(self) -> Ints:
        """Each atom's cluster."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def only(self, clusters: Mask) -> tuple["Network", Ints, Mask]:
        """The network of these clusters alone, with the atoms and the pairs that it keeps."""
        kept = clusters[self.cluster]
        atoms, pairs = np.flatnonzero(kept), kept[self.pairs[:, 0]]
        edges = np.cumsum(np.append(0, np.diff(self.edges)[clusters]))
        network = Network(edges, (np.cumsum(kept) - 1)[self.pairs[pairs]], self.masses[atoms], self.moves[atoms])
        return network, atoms, pairs


class Couplings(NamedTuple):
    """For each atom of a network, a list of its couplings: with itself, and with others of its cluster."""

    edges: Array
    """Where each atom's list begins, and then where the last ends."""
    linked: Array
    """The other atom of each coupling, by its place in the cluster."""
    values: Floats


class _Entries(NamedTuple):
    one: Ints
    other: Ints
    values: Floats


def can_be_solved(sizes: Ints) -> Mask:
    """Which clusters of these sizes get their exact couplings: the smallest, as far as seconds allow."""
    order = np.argsort(sizes, kind="stable")
    ascending, solved = sizes[order].astype(np.float64), np.zeros(len(sizes), bool)
    solved[order] = (np.cumsum(ascending**2) <= _MOST_WORK) & (np.cumsum(ascending) <= _MOST_ATOMS)
    return solved


def couplings_of(network: Network, shares: Floats, directions: Callable[[Ints], Iterator[Floats]]) -> Couplings:
    """The couplings of a network's atoms, which agree with their `shares` of freedom.

    `directions` is given some atoms of the network as pairs, and yields their unit vectors in each sampled shape.
    In a cluster that is too large to solve, an atom is taken to be coupled only to those that it is held to.
    """
    sizes, cluster, atoms = np.diff(network.edges), network.cluster, np.arange(len(shares))
    solved = can_be_solved(sizes)
    parts = [_Entries(atoms, atoms, network.masses * shares)]
    samples = max(1, int(_WORK_OF_ALL_SAMPLES / max((sizes[solved].astype(np.float64) ** 2).sum(), 1)))
    size_class = np.log2(sizes).astype(np.int64)
    for each in np.unique(size_class[solved]):
        part, own, pairs = network.only(solved & (size_class == each))
        one, other, values = _mean_couplings(part, list(islice(directions(network.pairs[pairs]), samples)))
        parts.append(_Entries(own[one], own[other], values))
    # An atom's couplings add up to its mass along each axis, unless frozen atoms hold its cluster back.
    found = sum(np.bincount(part.one, part.values, len(atoms)) for part in parts)
    anchored = np.minimum.reduceat(network.moves.min(axis=1), network.edges[:-1]) < 1
    lacking = np.where((solved & anchored)[cluster], 0, network.masses * network.moves.sum(axis=1) - found)
    parts.append(_over_partners(network, lacking))
    one, other, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(one, kind="stable")
    edges = np.cumsum(np.append(0, np.bincount(one, minlength=len(atoms))))
    return Couplings(
        edges.astype(np.int32), (other - network.edges[cluster[other]])[order].astype(np.int32), values[order]
    )


def _over_partners(network: Network, amounts: Floats) -> _Entries:
    """Each atom's amount, shared among the atoms that it is held to as if each distance were the only one."""
    one, other = network.pairs.ravel(), network.pairs[:, ::-1].ravel()
    reduced_masses = np.repeat(1 / (1 / network.masses[network.pairs]).sum(axis=1), 2)
    parts = reduced_masses / np.bincount(one, reduced_masses, len(amounts))[one]
    return _Entries(one, other, amounts[one] * parts * network.moves.mean(axis=1)[other])


class _Forbidden:
    """The motion that a network's constraints forbid, in one shape. `directions` lie along its pairs."""

    def __init__(self, network: Network, directions: Floats) -> None:
        from scipy.sparse import csr_matrix, identity
        from scipy.sparse.linalg import splu

        pairs, shape = network.pairs, (len(network.pairs), len(network.masses))
        terms = np.sqrt(network.moves / network.masses[:, None])[pairs] * directions[:, None] * [[-1], [1]]
        lengths = np.sqrt((terms**2).sum(axis=(1, 2), keepdims=True))
        terms = np.divide(terms, lengths, out=np.zeros_like(terms), where=lengths > 0)
        edges = np.arange(0, pairs.size + 1, 2)
        self._by_axis: list[Any] = [
            csr_matrix((terms[..., axis].ravel(), pairs.ravel(), edges), shape) for axis in range(terms.shape[-1])
        ]
        overlaps = sum(each @ each.T for each in self._by_axis) + _RIDGE * identity(len(pairs))
        options = {"SymmetricMode": True}
        self._factors = splu(overlaps.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def part_of(self, motions: Floats, axis: int) -> Floats:
        """What is forbidden along an axis, of motions (atoms, count) along it, weighted by the root of the mass."""
        gradients = self._by_axis[axis]
        forbidden: Floats = gradients.T @ self._factors.solve(gradients @ motions)
        return forbidden


def _in_turns(turn: Ints) -> Iterator[tuple[int, Floats]]:
    """Columns (atoms, count) with a 1 where it is the atom's turn, a few at a time, with the turn of the first."""
    turns, step = int(turn.max()) + 1, max(1, _VALUES_AT_ONCE // len(turn))
    for first in range(0, turns, step):
        yield first, np.equal.outer(turn, np.arange(first, min(first + step, turns))).astype(np.float64)


def _mean_couplings(network: Network, shapes: list[Floats]) -> _Entries:
    """The couplings between different atoms, as a mean over shapes. Clusters are independent, so they share columns."""
    firsts = network.edges[network.cluster]
    solvers, parts = [_Forbidden(network, directions) for directions in shapes], []
    for first, units in _in_turns(np.arange(len(firsts)) - firsts):
        traces = np.zeros_like(units)
        for solver, axis in product(solvers, range(network.moves.shape[1])):
            traces -= solver.part_of(units, axis) / len(solvers)
        one, column = np.nonzero((np.abs(traces) > _FAINT) & (units == 0))
        other = firsts[one] + first + column
        parts.append(_Entries(one, other, traces[one, column] * np.sqrt(network.masses[one] * network.masses[other])))
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))


def traces_in_shape(network: Network, directions: Floats) -> Floats:
    """The traces of the projector's blocks in one shape: (atoms, most), by the other atom's place in the cluster."""
    solver, parts = _Forbidden(network, directions), []
    for _, units in _in_turns(np.arange(len(network.masses)) - network.edges[network.cluster]):
        by_axis = (moves[:, None] * units - solver.part_of(units, axis) for axis, moves in enumerate(network.moves.T))
        parts.append(np.sum(list(by_axis), axis=0))
    return np.hstack(parts)


def cuts_by_axis(network: Network, directions: Floats, places: Ints) -> Floats:
    """Each atom's cut along each axis (see `core/cuts.h`), as (atoms, dimension), in one shape of the network.

    `places` has each atom's place, or -1 for none.
    """
    cluster, cuts = network.cluster, np.zeros_like(network.moves)
    span = int(places.max()) + 2
    keys, number = np.unique(cluster * span + places + 1, return_inverse=True)
    turn = np.where(places < 0, -1, number - np.searchsorted(keys, cluster * span + 1))
    solver, roots = _Forbidden(network, directions), np.sqrt(network.masses[:, None] * network.moves)
    for _, units in _in_turns(turn):
        for axis, root in enumerate(roots.T):
            cuts[:, axis] += root * (solver.part_of(units * root[:, None], axis) * units).sum(axis=1)
    return cuts
