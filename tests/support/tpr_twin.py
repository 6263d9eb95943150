"""MDAnalysis as the twin of the TPR reader."""

import warnings

import MDAnalysis
import numpy as np

from mpitemp.engines.mdanalysis import read_with_mdanalysis
from mpitemp.engines.registry import load_topology
from mpitemp.readers.tpr.file import read_tpr
from mpitemp.textfile import start_of
from mpitemp.topology.selections import select


def assert_like_mdanalysis(path):
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = load_topology(path), read_with_mdanalysis(path, start_of(path))
        universe, tpr = MDAnalysis.Universe(path, to_guess=()), read_tpr(path)
    for name in ("names", "resnames", "types", "elements", "molecules"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    assert ours.type_names == theirs.type_names
    assert np.array_equal(ours.resids, theirs.resids + 1)
    assert pairs_of(ours) == pairs_of(theirs)
    if not tpr.parameters.mass_lambda:
        # A shell has no freedom, and so no mass here.
        real = np.concatenate([np.tile(species.real, count) for species, count in tpr.system.blocks])
        np.testing.assert_allclose(ours.masses, theirs.masses * real, rtol=1e-7)
    np.testing.assert_allclose(ours.positions, theirs.positions, rtol=3e-7)
    np.testing.assert_allclose(ours.box.vectors, theirs.box.vectors, atol=1e-4)
    if tpr.v is not None:
        np.testing.assert_allclose(10 * tpr.vectors(tpr.v), universe.atoms.velocities, rtol=3e-7)
    atom = universe.atoms[2 * len(ours) // 3]
    words = ("resid", "resnum", "resindex", "resname", "name", "type", "moltype", "molnum", "segid", "segindex")
    texts = [f"{word} {getattr(atom, word)}" for word in (*words, "chainID", "index")]
    texts += ["charge -1 to -0.3", "mass 1.008", "protein", "mol 1", "id 1:2 or name O*", "bonded index 0"]
    texts += [f"prop z < {atom.position[2] + 0.00037}", "around 3.0 index 0", "same fragment as index 0"]
    with warnings.catch_warnings(action="ignore"):
        for text in texts:
            assert np.array_equal(select(ours, text), select(theirs, text)), text


def pairs_of(topology):
    return set() if topology.bonds is None else set(map(frozenset, topology.bonds.tolist()))
