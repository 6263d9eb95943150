"""Molecules, and which of them are water."""

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.model.elements import hydrogens, oxygens
from mpitemp.model.topology import Topology


def components(atoms: int, pairs: Ints) -> Ints:
    """For each atom, the number of its connected piece. Pieces count from 0, in the order of their first atoms.

    Importing scipy for this would take longer than a small run does.
    """
    root = np.arange(atoms)
    while len(pairs):
        np.minimum.at(root, np.maximum(pairs[:, 0], pairs[:, 1]), np.minimum(pairs[:, 0], pairs[:, 1]))
        while not np.array_equal(higher := root[root], root):
            root = higher
        pairs = root[pairs]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    numbers: Ints = (np.cumsum(root == np.arange(atoms)) - 1)[root]
    return numbers


def distinct_pairs(atoms: int, *lists: Ints | None) -> Ints:
    """The pairs of all the lists, each once and with its lower row first, in ascending order."""
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *(pairs for pairs in lists if pairs is not None)])
    keys = np.sort(pair_keys(atoms, pairs[pairs[:, 0] != pairs[:, 1]]))
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) != 0], max(atoms, 1)))


def pair_keys(atoms: int, pairs: Ints) -> Ints:
    """One number for a pair, whichever way round it is given."""
    keys: Ints = np.minimum(pairs[:, 0], pairs[:, 1]) * atoms + np.maximum(pairs[:, 0], pairs[:, 1])
    return keys


def renumbered(labels: Ints) -> Ints:
    """The same partition, numbered from 0 with no gaps."""
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def molecule_numbers(topology: Topology) -> Ints | None:
    """Each atom's molecule, from 0, by the topology's molecules or else its bonds. It is None if there are neither.

    LAMMPS's molecule 0 means none, so bonds decide among those atoms.
    """
    atoms, molecules = len(topology), topology.molecules
    pairs = distinct_pairs(atoms, topology.bonds, topology.constraints)
    if molecules is not None and molecules.any():
        loose = molecules == 0
        pieces = components(atoms, pairs[loose[pairs].all(axis=1)])
        return renumbered(np.where(loose, molecules.max() + 1 + pieces, molecules))
    if not len(pairs):
        return None
    if topology.resids is not None:  # Virtual sites, and often all of a water's atoms, are listed without bonds.
        residues = renumbered(topology.resids)
        small = np.bincount(residues)[residues] <= 6
        unbonded = np.flatnonzero(small & (np.bincount(pairs.ravel(), minlength=atoms) == 0))
        first = np.unique(residues, return_index=True)[1]
        pairs = np.concatenate([pairs, np.column_stack([unbonded, first[residues[unbonded]]])])
    return components(atoms, pairs)


def _water_units(topology: Topology, masses: Floats) -> tuple[Ints, Mask]:
    """Each water's (O, H, H) rows, and all atoms of water, massless sites and Drude particles included."""
    atoms, hydrogen = len(topology), hydrogens(topology, masses)
    triples, found = [np.zeros((0, 3), np.int64)], np.zeros(atoms, bool)
    if not hydrogen.any():
        return triples[0], found
    massive = (masses != 0) & ~(masses < masses[hydrogen].min())  # Only a Drude particle is lighter than any hydrogen.
    pairs = distinct_pairs(atoms, topology.bonds, topology.constraints)
    # A water is a residue, a molecule or a bonded piece with three massive atoms and no bond to anything else.
    for labels in (topology.resids, topology.molecules, components(atoms, pairs)):
        if labels is None or not (hydrogen & ~found).any():
            continue
        units = renumbered(labels)
        fits = (np.bincount(units, massive) == 3) & (np.bincount(units, hydrogen) == 2)
        oxygen = oxygens(topology, np.bincount(units, masses)[units]) & massive & ~hydrogen
        fits &= (np.bincount(units, oxygen) == 1) & (np.bincount(units, found) == 0)
        ends = units[pairs]
        fits[ends[ends[:, 0] != ends[:, 1]]] = False
        rows = np.flatnonzero(fits[units] & massive)
        triples.append(rows[np.argsort(2 * units[rows] + hydrogen[rows], kind="stable")].reshape(-1, 3))
        found |= fits[units]
    return np.concatenate(triples), found


def waters(topology: Topology, masses: Floats) -> Ints:
    """The rows of each water's oxygen and two hydrogens, as (waters, 3)."""
    return _water_units(topology, masses)[0]


def water_mask(topology: Topology, masses: Floats) -> Mask:
    """The atoms of water molecules, massless sites and Drude particles included."""
    return _water_units(topology, masses)[1]
