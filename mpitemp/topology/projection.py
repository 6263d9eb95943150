"""The freedom that fixed distances take from each atom.

With B the constraint Jacobian times M^(-1/2), atom i loses the trace of its block of Bᵀ(BBᵀ)⁺B. That needs the
inverse of BBᵀ only where BBᵀ itself is not zero: for two constraints that share an atom.

Small clusters are inverted whole, and those of a few thousand constraints exactly, as bands. Beyond that the time would
grow with the square of a network's size or faster, so the core drops what is too small to matter (`core/inverse.h`).
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import note
from mpitemp.topology.molecules import components

_LARGEST_DENSE = 32
"""Clusters with up to this many constraints are inverted whole, many at once."""
_BATCH_ENTRIES = 1 << 21
_RIDGE = 1e-9
"""Added to the unit diagonal, so that redundant constraints leave the matrix invertible."""
_REDUNDANT = 1e-10
_MOST_BANDED = 5000
"""Up to this many constraints in all the larger clusters together are inverted exactly."""
_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 0.0)
"""What the core may drop, tried in turn until two in a row give the same shares."""
_SAME_SHARES = 3e-4
_CLEAR_PIVOT = 1e-7
"""A pivot between `_REDUNDANT` and this, or below 0, leaves it unclear whether a constraint repeats others."""
_MOST_WORK = 200_000
"""The multiplications for each constraint at which the core gives up."""
_TERMS_AT_ONCE = 1 << 18


def is_approximate(pairs: Ints, atoms: int) -> bool:
    """Whether so many of these fixed distances are in large clusters that their shares are not found exactly."""
    sizes = np.bincount(components(atoms, pairs)[pairs[:, 0]])
    return bool(sizes[sizes > _LARGEST_DENSE].sum() > _MOST_BANDED)


class Projection:
    """The freedom that fixed distances take, set up once for the pairs and masses and then used for any shape.

    Its methods take a unit vector along each pair, as (pairs, dimension). Axes that are `frozen` take no part.
    """

    def __init__(self, pairs: Ints, masses: Floats, frozen: Floats | None = None) -> None:
        cluster = components(len(masses), pairs)[pairs[:, 0]]
        size = np.bincount(cluster)[cluster]
        self._order, self._atoms = np.lexsort((cluster, size)), len(masses)
        self._atom, self._row, self._column, self._weight = _couplings(pairs[self._order], masses)
        self._bounds = np.searchsorted(size[self._order], np.arange(1, _LARGEST_DENSE + 2))
        self._frozen, self._cluster = frozen, cluster[self._order]

    def lost(self, directions: Floats) -> Floats:
        """The degrees of freedom that each atom loses, as (atoms,)."""
        values = self._weight.copy()
        for part, one, other in self._ends(directions):
            values[part] *= np.einsum("ij,ij->i", one, other)
        values *= self._inverse(values)
        return np.asarray(np.bincount(self._atom, values, self._atoms), np.float64)

    def lost_by_axis(self, directions: Floats) -> Floats:
        """The degrees of freedom that each atom loses along each axis, as (atoms, dimension)."""
        terms = np.empty((len(self._weight), directions.shape[1]))
        for part, one, other in self._ends(directions):
            terms[part] = self._weight[part, None] * (one * other)
        inverse = self._inverse(terms.sum(axis=1))
        return np.array([np.bincount(self._atom, each * inverse, self._atoms) for each in terms.T], np.float64).T

    def _ends(self, directions: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For each term of BBᵀ, some at a time, the directions of its two constraints. The first lacks frozen axes."""
        directions = directions[self._order]
        for start in range(0, len(self._row), _TERMS_AT_ONCE):
            part = slice(start, start + _TERMS_AT_ONCE)
            free = 1.0 if self._frozen is None else 1 - self._frozen[self._atom[part]]
            yield part, directions.take(self._row[part], axis=0) * free, directions.take(self._column[part], axis=0)

    @cached_property
    def _large_terms(self) -> slice:
        return slice(np.searchsorted(self._row, self._bounds[-1]), None)

    @cached_property
    def _network(self) -> "_Network":
        part, first = self._large_terms, int(self._bounds[-1])
        return _Network(self._atom[part], self._row[part] - first, self._column[part] - first, self._cluster[first:])

    def _large_inverse(self, values: Floats) -> Floats:
        """The same as `_inverse`, for the terms of the clusters that are too large to be inverted whole."""
        part, first = self._large_terms, self._bounds[-1]
        if len(self._order) - first > _MOST_BANDED:
            if (inverse := self._network.inverse(values)) is not None:
                return inverse
            note("the held bonds make a network that is rigid, or nearly so. Its shares of freedom will be slow.")
        return _banded_inverse(self._row[part] - first, self._column[part] - first, values)

    def _inverse(self, values: Floats) -> Floats:
        """The inverse of BBᵀ at the places of its terms, given their values."""
        row, column, bounds, inverse = self._row, self._column, self._bounds, np.empty(len(values))
        for width, (first, last) in enumerate(pairwise(bounds), 1):
            step = _BATCH_ENTRIES // width**2 * width
            for start in range(first, last, step):
                part = slice(*np.searchsorted(row, [start, min(start + step, last)]))
                inverse[part] = _dense_inverse(row[part] - start, column[part] - start, values[part], width)
        if bounds[-1] < len(self._order):
            inverse[self._large_terms] = self._large_inverse(values[self._large_terms])
        return inverse


class _Network:
    """The terms of BBᵀ in large clusters, as the core takes them: a lower triangle, ordered to keep it narrow."""

    def __init__(self, atom: Ints, row: Ints, column: Ints, cluster: Ints) -> None:
        size, rank = len(cluster), _narrow_order(row, column)
        one, other = rank.astype(np.int32)[row], rank.astype(np.int32)[column]
        keys = np.minimum(one, other) * np.int64(size) + np.maximum(one, other)
        del one, other
        entries = np.sort(keys)
        entries = entries[np.append(True, entries[1:] != entries[:-1])]
        self._atom, self._entry = atom, np.searchsorted(entries, keys).astype(np.int32)
        self._starts = np.searchsorted(entries, np.arange(size + 1) * size)
        self._rows = (entries % size).astype(np.int32)
        self._cluster = np.empty_like(cluster)
        self._cluster[rank] = cluster

    def inverse(self, values: Floats) -> Floats | None:
        """The inverse at the places of the terms; None if it falls off too slowly, or its rank is unclear."""
        # Both halves of the symmetric matrix land below the diagonal.
        matrix = np.bincount(self._entry, values) / 2
        matrix[self._starts[:-1]] *= 2
        size, before = len(self._cluster), None
        inverse, pivots = np.empty(len(matrix)), np.empty(size)
        for tolerance in _TOLERANCES:
            limits = tolerance, _REDUNDANT, _MOST_WORK * size
            if not _sums.sparse_inverse(inverse, pivots, self._starts, self._rows, matrix, *limits):
                return None
            if ((np.abs(pivots) > _REDUNDANT) & (pivots < _CLEAR_PIVOT)).any():
                before = None
                continue
            lost = np.bincount(self._atom, values * inverse[self._entry])
            if tolerance == 0 or (before is not None and np.abs(lost - before).max() < _SAME_SHARES):
                return self._with_exact_totals(matrix, inverse, pivots)[self._entry]
            before = lost
        return None

    def _with_exact_totals(self, matrix: Floats, inverse: Floats, pivots: Floats) -> Floats:
        """The inverse, scaled so that each cluster loses just as much freedom as it has independent constraints."""
        products, diagonal = matrix * inverse, self._starts[:-1]
        found = np.bincount(self._cluster, 2 * np.add.reduceat(products, diagonal) - products[diagonal])
        exact = np.bincount(self._cluster, pivots > _REDUNDANT)
        scales = np.divide(exact, found, out=np.ones(len(found)), where=found > 0)
        scaled: Floats = inverse * np.repeat(scales[self._cluster], np.diff(self._starts))
        return scaled


def _narrow_order(row: Ints, column: Ints) -> Ints:
    """A new number for each row, such that those which share a term lie close together."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = csr_matrix((np.ones(len(row), bool), (row, column)))
    return np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))


def _couplings(pairs: Ints, masses: Floats) -> tuple[Array, Array, Array, Floats]:
    """The terms of BBᵀ, scaled to a unit diagonal, without their cosines: shared atom, row, column and weight."""
    # A large network has several terms for each atom, so their indices are kept narrow.
    ends = pairs.ravel().astype(np.int32)
    by_atom, partners = np.argsort(ends, kind="stable").astype(np.int32), np.bincount(ends)
    repeats = partners[ends]
    one = np.repeat(np.arange(len(ends), dtype=np.int32), repeats)
    shifts = (np.cumsum(partners) - partners)[ends] - (np.cumsum(repeats) - repeats)
    other = by_atom[np.arange(len(one)) + np.repeat(shifts, repeats)]
    mobility = 1 / masses[pairs]
    signed = (np.sqrt(mobility / mobility.sum(axis=1, keepdims=True)) * [-1, 1]).ravel()
    return ends[one], one // 2, other // 2, signed[one] * signed[other]


def _dense_inverse(row: Ints, column: Ints, values: Floats, width: int) -> Floats:
    """The inverse at the given entries, for a matrix of equal blocks along its diagonal."""
    places = row * width + column % width
    blocks = np.bincount(places, values, (row[-1] + 1) * width).reshape(-1, width, width)
    inverse = np.linalg.inv(blocks + _RIDGE * np.eye(width))
    entries: Floats = (inverse + _RIDGE * inverse @ inverse).ravel()[places]  # The second term undoes the ridge.
    return entries


def _banded_inverse(row: Ints, column: Ints, values: Floats) -> Floats:
    """The inverse at the given entries. Reordered, the matrix is block tridiagonal: two sweeps give those blocks."""
    size, rank = int(row[-1]) + 1, _narrow_order(row, column)
    low, high = np.minimum(rank[row], rank[column]), np.maximum(rank[row], rank[column])
    upper = np.where(row == column, values, values / 2)  # Both halves of the symmetric matrix land above the diagonal.
    reach = np.zeros(size, np.int64)
    np.maximum.at(reach, low, high + 1)
    reach = np.maximum.accumulate(reach)
    edges = [0, min(_LARGEST_DENSE, size)]
    while edges[-1] < size:
        edges.append(min(max(int(reach[edges[-1] - 1]), edges[-1] + _LARGEST_DENSE), size))
    order = np.argsort(low, kind="stable")
    entries = np.split(order, np.searchsorted(low[order], edges[1:-1]))

    sweep, carried = [], np.zeros((edges[1], edges[1]))
    for start, stop, end, part in zip(edges[:-1], edges[1:], [*edges[2:], size], entries, strict=True):
        width = stop - start
        places = (low[part] - start) * (end - start) + high[part] - start
        strip = np.bincount(places, upper[part], width * (end - start)).reshape(width, -1)
        block, link = strip[:, :width], strip[:, width:]
        # Redundant constraints make a pivot singular. Any generalised inverse gives the same shares.
        sizes, modes = np.linalg.eigh(block + np.triu(block, 1).T - carried)
        root = modes[:, sizes > _REDUNDANT] / np.sqrt(sizes[sizes > _REDUNDANT])
        whitened = root.T @ link
        carried = whitened.T @ whitened
        sweep.append((root @ root.T, root @ whitened, part, places))

    inverse, below = np.empty(len(values)), np.zeros((0, 0))
    for alone, passed, part, places in reversed(sweep):
        beside = -passed @ below
        below = alone - beside @ passed.T
        inverse[part] = np.hstack([below, beside]).ravel()[places]
    return inverse
