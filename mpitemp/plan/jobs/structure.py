"""The atoms that a profile's labels stand for, as a viewer needs them."""

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.box import Boxes
from mpitemp.model.structure import Structure
from mpitemp.model.topology import Topology
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.topology.residues import chain_names, insertion_codes, own_numbers

_SMALL_RESIDUE = 6
"""Waters and ions have at most so many atoms, and are often listed without bonds."""


def structure_of(atom_index: AtomIndex, labels: tuple[str, ...], owners: Ints) -> Structure | None:
    """The listed atoms, each with its place among the labels; None if no file says where they are.

    They are where the first frame has them. If the trajectory holds no positions, the topology's serve.
    """
    inputs, topology = atom_index.inputs, atom_index.topology
    box: Boxes | None
    if "position" in inputs.contents.fields:
        box, scale = inputs.reader.boxes(inputs.frames[:1]), inputs.scales.length
        positions = atom_index.positions(inputs.frames[:1].tolist())[0]
    elif not topology.over_time and topology.positions is not None:
        box, scale = topology.box, atom_index.topology_length_scale()
        positions = topology.positions * scale
    else:
        return None
    blank = np.broadcast_to(np.array(""), len(topology))
    elements = blank if topology.elements is None else np.char.capitalize(topology.elements.astype(str))
    species = np.where(elements == "", _type_names(atom_index), elements)
    numbers = own_numbers(topology)
    if numbers is None:
        numbers = np.ones(len(topology), np.int64) if topology.molecules is None else topology.molecules

    def words(values: Array | None, otherwise: Array = blank) -> Array:
        return otherwise if values is None else values.astype(str)

    names = words(topology.names)
    return Structure(
        labels=labels,
        owners=owners,
        ids=atom_index.ids.keys,
        positions=positions,
        box=None if box is None else box.scaled(scale),
        names=np.where(names == "", species, names),
        elements=elements,
        species=species,
        residue_names=words(topology.resnames),
        residue_numbers=numbers,
        insertions=words(insertion_codes(topology)),
        chains=words(chain_names(topology)),
        bonds=_neighbours(topology),
    )


def _type_names(atom_index: AtomIndex) -> Array:
    """The name of each atom's type, or else its number, or else X."""
    topology = atom_index.topology
    if topology.types is None:
        return np.full(len(topology), "X")
    known = {**topology.type_names, **atom_index.inputs.contents.type_names}
    codes, kinds = np.unique(topology.types, return_inverse=True)
    return np.array([known.get(code, str(code)) for code in codes.tolist()])[kinds]


def _neighbours(topology: Topology) -> Ints:
    """The pairs that are bonded or constrained, and those that follow each other in a small residue."""
    pairs = [np.zeros((0, 2), np.int64), *(each for each in (topology.bonds, topology.constraints) if each is not None)]
    if topology.resids is not None:
        _, residues, sizes = np.unique(topology.resids, return_inverse=True, return_counts=True)
        rows = np.flatnonzero((np.diff(residues) == 0) & (sizes[residues[1:]] <= _SMALL_RESIDUE))
        pairs.append(np.column_stack([rows, rows + 1]))
    return np.concatenate(pairs)
