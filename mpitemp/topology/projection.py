"""The freedom that fixed distances take from each atom.

With B the constraint Jacobian times M^(-1/2), atom i loses the trace of its block of Bᵀ(BBᵀ)⁺B. That needs the
inverse of BBᵀ only where BBᵀ itself is not zero: for two constraints that share an atom.
"""

from itertools import pairwise

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.topology.molecules import components

_LARGEST_DENSE = 32
"""Clusters with up to this many constraints are inverted whole, many at once."""
_BATCH_ENTRIES = 1 << 21
_RIDGE = 1e-9
"""Added to the unit diagonal, so that redundant constraints leave the matrix invertible."""
_REDUNDANT = 1e-10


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
        self._free = 1.0 if frozen is None else 1 - frozen[self._atom]

    def lost(self, directions: Floats) -> Floats:
        """The degrees of freedom that each atom loses, as (atoms,)."""
        values = self._weight * np.einsum("ij,ij->i", *self._ends(directions))
        return np.asarray(np.bincount(self._atom, values * self._inverse(values), self._atoms), np.float64)

    def lost_by_axis(self, directions: Floats) -> Floats:
        """The degrees of freedom that each atom loses along each axis, as (atoms, dimension)."""
        terms = self._weight[:, None] * np.multiply(*self._ends(directions))
        inverse = self._inverse(terms.sum(axis=1))
        return np.array([np.bincount(self._atom, each * inverse, self._atoms) for each in terms.T], np.float64).T

    def _ends(self, directions: Floats) -> tuple[Floats, Floats]:
        """For each term of BBᵀ, the directions of its two constraints. The first is without the frozen axes."""
        directions = directions[self._order]
        return directions[self._row] * self._free, directions[self._column]

    def _inverse(self, values: Floats) -> Floats:
        """The inverse of BBᵀ at the places of its terms, given their values."""
        row, column, bounds, inverse = self._row, self._column, self._bounds, np.empty(len(values))
        for width, (first, last) in enumerate(pairwise(bounds), 1):
            step = _BATCH_ENTRIES // width**2 * width
            for start in range(first, last, step):
                part = slice(*np.searchsorted(row, [start, min(start + step, last)]))
                inverse[part] = _dense_inverse(row[part] - start, column[part] - start, values[part], width)
        if bounds[-1] < len(self._order):
            part = slice(np.searchsorted(row, bounds[-1]), None)
            inverse[part] = _banded_inverse(row[part] - bounds[-1], column[part] - bounds[-1], values[part])
        return inverse


def _couplings(pairs: Ints, masses: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """The terms of BBᵀ, scaled to a unit diagonal, without their cosines: shared atom, row, column and weight."""
    ends = pairs.ravel()
    by_atom, partners = np.argsort(ends, kind="stable"), np.bincount(ends)
    repeats = partners[ends]
    one = np.repeat(np.arange(len(ends)), repeats)
    place = np.arange(len(one)) - (np.cumsum(repeats) - repeats)[one]
    other = by_atom[(np.cumsum(partners) - partners)[ends[one]] + place]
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
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = int(row[-1]) + 1
    pattern = csr_matrix((np.ones(len(row)), (row, column)))
    rank = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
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
