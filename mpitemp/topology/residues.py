"""Residues and chains as the run's own files number and name them."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.model.topology import Numbering, Topology
from mpitemp.topology.molecules import molecule_numbers
from mpitemp.topology.plain_selections import RESIDUES


class Division(NamedTuple):
    """The atoms divided into residues or chains, which are in the order of their first atoms."""

    labels: list[str]
    cells: Ints
    """Each atom's place in `labels`."""


def resids_of(topology: Topology) -> Ints | None:
    """What MDAnalysis calls each atom's resid."""
    return topology.resids if topology.resnums is None else topology.resnums


def own_numbers(topology: Topology) -> Ints | None:
    """The number that the run's files give each atom's residue."""
    numbers = _numbering(topology).numbers
    return resids_of(topology) if numbers is None else numbers


def residues_of(topology: Topology) -> Division | None:
    """The residues, each with a label of its own such as "A:ALA:25"; None if the topology has none."""
    if topology.resids is None:
        return None
    residues = _Residues(topology)
    labels = residues.names_and_numbers()
    if (chains := residues.chains(labels)) is not None:
        # The chain of waters or ions is often just their name.
        parts = zip(chains, residues.names, labels, strict=True)
        labels = [label if chain in ("", name) else f"{chain}:{label}" for chain, name, label in parts]
    return Division(_told_apart(labels), residues.of_atom)


def chains_of(topology: Topology) -> Division | None:
    """The chains; None if the topology neither names them nor has whole molecules to stand in for them."""
    if topology.resids is None:
        return None
    residues = _Residues(topology)
    chains = residues.chains(residues.names_and_numbers())
    if chains is None:
        return None
    # Residues that a file leaves out of every chain go by their names.
    named = [chain or name for chain, name in zip(chains, residues.names, strict=True)]
    places = {label: place for place, label in enumerate(dict.fromkeys(named))}
    return Division(list(places), np.array([places[label] for label in named])[residues.of_atom])


def chain_names(topology: Topology) -> Array | None:
    """Each atom's chain, which is "" for one in none, as waters are; None if the topology shows no chains."""
    if topology.resids is None:
        return None
    residues = _Residues(topology)
    chains = residues.chains(residues.names_and_numbers())
    if chains is None:
        return None
    return np.where(np.array(chains) == np.array(residues.names), "", chains)[residues.of_atom]


def insertion_codes(topology: Topology) -> Array | None:
    """The letter that follows the number of each atom's residue, if the file has any."""
    return _numbering(topology).insertions


def renumbering(topology: Topology, atoms: Mask) -> str:
    """For a message: the first of these atoms' residues whose resid is not its own number; "" if there is none."""
    resids, numbers = resids_of(topology), own_numbers(topology)
    if resids is None or numbers is None:
        return ""
    rows = np.flatnonzero(atoms & (resids != numbers))
    if not len(rows):
        return ""
    return f"resid {resids[rows[0]]} is {_name_at(topology, rows[0])} {numbers[rows[0]]}"


def pooling(topology: Topology, atoms: Mask) -> str:
    """For a message: the first resid that several of these atoms' residues share; "" if there is none."""
    if topology.resids is None or topology.resnums is None:
        return ""
    rows = np.flatnonzero(atoms)
    firsts = rows[np.unique(topology.resids[rows], return_index=True)[1]]
    numbers, counts = np.unique(topology.resnums[firsts], return_counts=True)
    if not (counts > 1).any():
        return ""
    number = numbers[counts > 1][0]
    sharing = firsts[topology.resnums[firsts] == number]
    names = ", ".join(dict.fromkeys(_name_at(topology, row) for row in sharing[:20]))
    return f"resid {number} is {len(sharing)} residues ({names})"


def _name_at(topology: Topology, row: int) -> str:
    return "residue" if topology.resnames is None else str(topology.resnames[row])


def _numbering(topology: Topology) -> Numbering:
    return topology.numbering() if topology.numbering else Numbering()


def _told_apart(labels: Iterable[str]) -> list[str]:
    """The labels, with (2), (3) and so on after those that recur."""
    seen, distinct = Counter[str](), []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label}({seen[label]})")
    return distinct


class _Residues:
    """A topology's residues, in the order of their first atoms."""

    def __init__(self, topology: Topology) -> None:
        assert topology.resids is not None
        self._topology, self._numbering = topology, _numbering(topology)
        _, firsts, places = np.unique(topology.resids, return_index=True, return_inverse=True)
        self._firsts = np.sort(firsts)
        self.of_atom: Ints = np.searchsorted(self._firsts, firsts)[places]
        self.names = self._words(topology.resnames)
        numbers = own_numbers(topology)
        assert numbers is not None
        self._numbers = numbers[self._firsts]

    def _words(self, of_atoms: Array | None) -> list[str]:
        if of_atoms is None:
            return [""] * len(self._firsts)
        return [str(word).strip() for word in of_atoms[self._firsts].tolist()]

    def names_and_numbers(self) -> list[str]:
        parts = zip(self.names, self._numbers.tolist(), self._words(self._numbering.insertions), strict=True)
        return [f"{name}:{number}{insertion}".removeprefix(":") for name, number, insertion in parts]

    def chains(self, labels: list[str]) -> list[str] | None:
        """Each residue's chain, or "" for one in none. `labels` are the residues' names and numbers."""
        written = self._words(self._numbering.chains)
        return self._without_repeats(written, labels) if any(written) else self._by_molecule()

    def _without_repeats(self, written: list[str], labels: list[str]) -> list[str]:
        """The chains as written, but with a new one, such as "A(2)", where a chain's residues come again.

        The copies of a molecule have one name in a TPR, and a PDB file has only so many letters.
        """
        words = np.array(written)
        may_begin = (words[1:] != words[:-1]) | (np.diff(self._numbers) <= 0)
        chains: list[str] = []
        copies, of_latest_copy = Counter[str](), dict[str, set[str]]()
        for start, stop in pairwise([0, *(np.flatnonzero(may_begin) + 1).tolist(), len(written)]):
            chain = written[start]
            # Waters' numbers come again because they overflow their columns.
            residues = {labels[place] for place in range(start, stop) if self.names[place] not in RESIDUES["water"]}
            if chain not in of_latest_copy or not of_latest_copy[chain].isdisjoint(residues):
                copies[chain] += 1
                of_latest_copy[chain] = set()
            of_latest_copy[chain] |= residues
            chains += [f"{chain}({copies[chain]})" if chain and copies[chain] > 1 else chain] * (stop - start)
        return chains

    def _by_molecule(self) -> list[str] | None:
        """The molecules of several residues as chains, numbered from 1. None if bonds are missing within residues."""
        of_atoms = molecule_numbers(self._topology)
        if of_atoms is None:
            return None
        molecules = of_atoms[self._firsts]
        if (molecules[self.of_atom] != of_atoms).any():
            return None
        is_chain = np.bincount(molecules) > 1
        numbers = np.where(is_chain, np.cumsum(is_chain), 0)[molecules]
        return [str(number) if number else "" for number in numbers.tolist()]
