"""An order for the listed atoms, and cuts in it, that keep each molecule whole on one rank.

Each listed atom gets a slot. The slots are cut into pieces, between molecules, at places that the topology alone
decides. A rank takes whole pieces and sums them one by one, so a result has the same bits on any ranks.

Most files store their atoms in such an order, and a rank then simply reads its pieces. The rows of any other file are
sent to the ranks that own their slots: see `loop/arranged_feed.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.protocol import Shard

LARGEST_MOLECULE = 1 << 15
"""A molecule of more atoms than this is cut like loose atoms, and summed over the ranks."""
_PIECE = 1 << 15
"""The slots in a piece of a large system: enough to hide Python's overhead, and few enough to stay in the cache."""
_FEWEST_PIECES = 4
"""Even a small system should give a few ranks a piece each."""


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The slot of each listed atom, and the pieces that the slots are cut into.

    A stored row is known by a key: its id if the file has ids, and otherwise its place in the frame, from 1.
    """

    edges: Ints
    """The first slot of each piece, and then the number of slots."""
    by_id: bool
    keys: Lookup | None
    """The key of the atom in each slot. It is None if those just count from 1."""
    order: Ints | None = None
    """The listed atom in each slot. It is None if each keeps its place."""
    tables: Mapping[str, Array] = field(default_factory=dict)
    """Further tables, by listed atom, that only the work on whole molecules needs."""
    clusters: Ints | None = None
    """The clusters of constraints that it was made to keep whole."""

    @property
    def is_as_stored(self) -> bool:
        """Whether each row of a frame is already in its slot."""
        return not self.by_id and self.keys is None

    @property
    def divides_evenly(self) -> bool:
        """Whether ranks gain by splitting the atoms. They don't if one cluster of constraints holds many of them."""
        return bool(np.diff(self.edges).max() <= max(4 * _PIECE, self.edges[-1] // 64))

    def first_pieces(self, shards: int) -> Ints:
        """The first piece of each of so many shards, and then the number of pieces. A shard may have none."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        firsts: Ints = np.searchsorted(middles, np.arange(shards + 1) * self.edges[-1] / shards)
        return firsts

    def slots_of(self, shard: Shard) -> slice:
        """The slots that a shard owns."""
        start, stop = self.edges[self.first_pieces(shard.count)[shard.index : shard.index + 2]]
        return slice(int(start), int(stop))

    def find(self, keys: Ints) -> Ints:
        """The slot of each key, or -1 for a key that no listed atom has."""
        if self.keys is not None:
            return self.keys.places(keys)
        return np.where((keys >= 1) & (keys <= self.edges[-1]), keys - 1, -1)

    def cut(self, tables: Mapping[str, Array], slots: slice) -> dict[str, Array]:
        """The given tables and the arrangement's own, with the entries of these slots alone."""
        atoms = slots if self.order is None else self.order[slots]
        arrays = {name: table[atoms] for name, table in {**tables, **self.tables}.items()}
        if self.keys is not None:
            arrays.setdefault("id", self.keys.keys[slots])
        return arrays

    def without_tables(self) -> "Arrangement":
        """What a rank needs of it, once its own tables are cut."""
        return replace(self, order=None, tables={}, clusters=None)


def arrange(
    ids: Ints | None,
    molecules: Ints | None = None,
    clusters: Ints | None = None,
    tables: Mapping[str, Array] | None = None,
) -> Arrangement:
    """Arrange the listed atoms, whose stored `ids` are given if rows are matched by id.

    `molecules` and `clusters` number each atom's molecule and cluster of constraints, with -1 for none. A molecule gets
    adjacent slots, and lies in one piece unless it is larger than `LARGEST_MOLECULE`. A cluster always lies in one.
    """
    partitions = [numbers for numbers in (molecules, clusters) if numbers is not None]
    order, may_cut = None, _between(molecules, clusters)
    if _is_scattered(molecules) or _is_interleaved(may_cut, clusters):
        order = np.lexsort([_first_rows(numbers) for numbers in reversed(partitions)])
        may_cut = _between(_in_order(molecules, order), _in_order(clusters, order))
    keys = _in_order(ids, order)
    if ids is None and order is not None:
        keys = order + 1
    if keys is not None and keys[0] == 1 and (np.diff(keys) == 1).all():
        keys = None
    lookup = None if keys is None else Lookup(keys)
    return Arrangement(_edges(may_cut), ids is not None, lookup, order, tables or {}, clusters)


def large_molecules(molecules: Ints) -> Ints:
    """The numbers of the molecules that an arrangement may cut, in ascending order."""
    return np.flatnonzero(_sizes(molecules) > LARGEST_MOLECULE)


def _sizes(numbers: Ints) -> Ints:
    """How many atoms have each number from 0."""
    return np.bincount(numbers + 1)[1:]


def _in_order(values: Ints | None, order: Ints | None) -> Ints | None:
    return values if values is None or order is None else values[order]


def _first_rows(numbers: Ints) -> Ints:
    """For each atom, the first row that has its number. An atom of number -1 is on its own."""
    rows = np.arange(len(numbers))
    first = np.empty(numbers.max() + 2, np.int64)
    first[numbers[::-1]] = rows[::-1]  # Of the values assigned to one place, the last stays.
    return np.where(numbers < 0, rows, first[numbers])


def _is_scattered(molecules: Ints | None) -> bool:
    """Whether other atoms lie between those of any molecule."""
    if molecules is None:
        return False
    opening = molecules[np.append(True, molecules[1:] != molecules[:-1])]
    return bool(_sizes(opening).max(initial=0) > 1)


def _is_interleaved(may_cut: Mask, clusters: Ints | None) -> bool:
    """Whether clusters overlap so much that a piece would be far longer than any of them."""
    if clusters is None:
        return False
    longest = np.diff(np.flatnonzero(may_cut), append=len(may_cut)).max()
    return bool(longest > LARGEST_MOLECULE and longest > 2 * _sizes(clusters).max(initial=0))


def _between(molecules: Ints | None, clusters: Ints | None) -> Mask:
    """Whether a piece may begin at each atom. The atoms of each molecule are taken to be adjacent."""
    allowed = []
    if molecules is not None:
        opens = np.append(True, molecules[1:] != molecules[:-1]) | (molecules < 0)
        allowed.append(opens | np.isin(molecules, large_molecules(molecules)))
    if clusters is not None:
        earliest_ahead = np.minimum.accumulate(_first_rows(clusters)[::-1])[::-1]
        allowed.append(earliest_ahead == np.arange(len(clusters)))
    may_cut: Mask = np.logical_and.reduce(allowed)
    return may_cut


def _edges(may_cut: Mask) -> Ints:
    """The edges of near-equal pieces, each moved on to the next place where a cut is allowed."""
    atoms = len(may_cut)
    pieces = max(_FEWEST_PIECES, -(-atoms // _PIECE))
    allowed = np.append(np.flatnonzero(may_cut), atoms)
    return np.unique(allowed[np.searchsorted(allowed, np.arange(pieces + 1) * atoms // pieces)])
