"""Selections from a TPR, in which every word means what it does when MDAnalysis reads the file."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.model.topology import Topology
from mpitemp.readers.tpr.file import Tpr
from mpitemp.readers.tpr.system import Species
from mpitemp.topology.molecules import renumbered
from mpitemp.topology.selections import UniverseSelector

_BY_BONDS = re.compile(r"bonded|frag|smarts")


def select(tpr: Tpr, topology: Topology, text: str, named: Mapping[str, Mask] | None) -> Mask:
    """Which atoms a selection matches. Bonds are added only for one that needs them."""
    universe = _universe(tpr, topology)
    # MDAnalysis makes a Python object of every bond.
    if _BY_BONDS.search(text) and not hasattr(universe._topology, "bonds"):
        universe.add_TopologyAttr("bonds", [] if topology.bonds is None else list(map(tuple, topology.bonds.tolist())))
    return UniverseSelector(universe, topology)(text, named)


@lru_cache(1)
def _universe(tpr: Tpr, topology: Topology) -> Any:
    """A Universe with the attributes that MDAnalysis's own parser would give the TPR, except bonds."""
    import MDAnalysis

    blocks = tpr.system.blocks

    def tiled(values: Callable[[Species], Array]) -> Array:
        return np.concatenate([np.tile(values(species), count) for species, count in blocks])

    assert topology.resids is not None and topology.molecules is not None and topology.resnames is not None
    resids, first = np.unique(topology.resids, return_index=True)
    block = np.repeat(np.arange(len(blocks)), [len(species) * count for species, count in blocks])
    moltypes = np.array([species.name for species, _ in blocks], object)
    segids = np.array([f"seg_{place}_{name}" for place, name in enumerate(moltypes)], object)
    used, segments = np.unique(block[first], return_inverse=True)
    segids, order = np.unique(segids[used], return_inverse=True)
    universe = MDAnalysis.Universe.empty(
        len(topology),
        len(resids),
        len(segids),
        atom_resindex=renumbered(topology.resids),
        residue_segindex=order[segments],
        trajectory=tpr.x is not None,
    )
    attributes = {
        "ids": np.arange(len(topology)),
        "names": topology.names,
        "types": tiled(lambda species: species.types),
        "masses": tiled(lambda species: species.masses.astype(np.float32)),
        "charges": tiled(lambda species: species.charges.astype(np.float32)),
        "elements": topology.elements,
        "chainIDs": np.array([name.removeprefix("Protein_chain_") for name in moltypes], object)[block],
        "resids": resids,
        "resnums": resids,
        "resnames": topology.resnames[first],
        "moltypes": moltypes[block[first]],
        "molnums": topology.molecules[first] - 1,
        "segids": segids,
    }
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values)
    if topology.positions is not None:
        universe.atoms.positions = topology.positions
        if topology.box is not None:
            universe.trajectory.ts.triclinic_dimensions = topology.box.vectors[0]
    return universe
