"""The numbers that GROMACS's own tools give a TPR's residues, and their chains."""

import re

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.model.topology import Numbering
from mpitemp.readers.tpr.system import Species, System


def numbering_of(system: System) -> Numbering:
    """A molecule of several residues keeps their numbers in each copy. The others count on from the highest."""
    blocks = [(species, count) for species, count in system.blocks if count and len(species)]
    is_alone = [count for _, count in system.blocks] == [1]
    highest = max((int(each.resnrs.max()) for each in system.species if _is_chain(each)), default=0)
    following = max(highest, 0) + 1
    numbers: list[Ints] = []
    for species, count in blocks:
        if is_alone or _is_chain(species):
            numbers.append(np.tile(species.resnrs[species.residues], count))
        else:
            numbers.append(np.repeat(following + np.arange(count), len(species)))
            following += count
    chains = np.array([_chain_name(species) for species, _ in blocks], object)
    return Numbering(
        np.concatenate(numbers),
        np.repeat(chains, [len(species) * count for species, count in blocks]),
        np.concatenate([np.tile(_insertions(species), count) for species, count in blocks]),
    )


def _is_chain(species: Species) -> bool:
    return len(species.resnrs) > 1


def _chain_name(species: Species) -> str:
    """The molecule's name, or the chain's letter where gmx pdb2gmx has named it Protein_chain_A or the like."""
    return re.sub(r"^[A-Za-z]+_chain_(?=.)", "", species.name) if _is_chain(species) else species.name


def _insertions(species: Species) -> Array:
    letters = [chr(code) if ord("!") <= code <= ord("~") else "" for code in species.insertions.tolist()]
    of_atoms: Array = np.array(letters, "U1")[species.residues]
    return of_atoms
