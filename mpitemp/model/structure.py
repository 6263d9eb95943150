"""The atoms behind the rows of a profile, for the files that viewers open."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes

LABELS_OF_ATOMS = ("residue", "resid", "chain", "mol", "atom")
"""The labels that each stand for some particular atoms."""


class Structure(NamedTuple):
    """The atoms of a profile's first frame, in the topology's order. A word that no file gives is empty."""

    labels: tuple[str, ...]
    owners: Ints
    """Each atom's place in `labels`, or -1."""
    ids: Ints
    positions: Floats
    """In the result's units, and NaN for an atom that the frame lacks."""
    box: Boxes | None
    names: Array
    elements: Array
    species: Array
    """Each atom's element, or else its type's name, or else its type's number."""
    residue_names: Array
    residue_numbers: Ints
    insertions: Array
    chains: Array
    bonds: Ints
    """The rows of pairs of atoms that belong side by side."""

    def places_among(self, labels: Sequence[str]) -> Ints:
        """The place of each atom's label among these, or -1."""
        places = {label: place for place, label in enumerate(labels)}
        return np.array([*(places.get(label, -1) for label in self.labels), -1], np.int64)[self.owners]

    def middles(self) -> Floats:
        """The middle of each label's atoms; NaN for one that has none there."""
        there = (self.owners >= 0) & np.isfinite(self.positions[:, 0])
        owners, positions, count = self.owners[there], self.positions[there], len(self.labels)
        # Measuring from one atom of each label keeps it in one piece across periodic sides.
        anchors = np.full((count, 3), np.nan)
        anchors[owners] = positions
        arms = positions - anchors[owners]
        if self.box is not None:
            arms = self.box.nearest_image(arms[None])[0]
        sums = np.stack([np.bincount(owners, values, count) for values in arms.T], axis=1)
        points: Floats = anchors + sums / np.maximum(np.bincount(owners, minlength=count), 1)[:, None]
        return points

    def whole_positions(self) -> Floats:
        """The positions, with each molecule in one piece. One that is bonded to its own image stays as it is."""
        bonds = self.bonds[np.isfinite(self.positions[self.bonds, 0]).all(axis=1)]
        if self.box is None or not _cross_a_side(self.positions, bonds, self.box).any():
            return self.positions
        parents = _spanning_forest(len(self.positions), bonds)
        arms = np.nan_to_num(self.positions - self.positions[parents])
        shifts = self.box.nearest_image(arms[None])[0] - arms
        # Each pass doubles how many ancestors' shifts an atom has taken on, until its parent is its root.
        while not np.array_equal(parents[parents], parents):
            shifts, parents = shifts + shifts[parents], parents[parents]
        endless = parents[bonds[_cross_a_side(self.positions + shifts, bonds, self.box), 0]]
        shifts[np.isin(parents, endless)] = 0
        whole: Floats = self.positions + shifts
        return whole


def _cross_a_side(positions: Floats, bonds: Ints, box: Boxes) -> Array:
    """Whether each bond would be shorter to another image."""
    arms = positions[bonds[:, 0]] - positions[bonds[:, 1]]
    return np.asarray((box.nearest_image(arms[None])[0] != arms).any(axis=1))


def _spanning_forest(atoms: int, bonds: Ints) -> Ints:
    """For each atom, its neighbour on the way to its molecule's first atom, which is its own parent."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    def graph(pairs: Ints) -> "coo_matrix":
        return coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(atoms + 1, atoms + 1))

    roots = np.unique(connected_components(graph(bonds), directed=False)[1][:atoms], return_index=True)[1]
    # One more node, joined to every root, lets a single search reach all the molecules.
    joined = np.concatenate([bonds, np.column_stack([np.full(len(roots), atoms), roots])])
    parents: Ints = breadth_first_order(graph(joined), atoms, directed=False)[1][:atoms].astype(np.int64)
    parents[roots] = roots
    return parents
