"""Our own parsers' topologies against those that come through MDAnalysis."""

import numpy as np

from mpitemp.engines.mdanalysis import read_with_mdanalysis
from mpitemp.engines.registry import load_topology
from mpitemp.textfile import start_of
from mpitemp.topology.molecules import distinct_pairs
from mpitemp.topology.selections import select

SELECTIONS = (
    "resid 2:8",
    "resid 1",
    "water",
    "name H*",
    "protein",
    "prop charge < -0.3",
    "type H* or resname WAT",
    "same segid as bynum 1",
)


def assert_as_mdanalysis(path, same_residues=True):
    ours, theirs = load_topology(path), read_with_mdanalysis(path, start_of(path))
    for name in ("masses", "types", "names", "resnames", "elements", "molecules", "constraints"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    assert ours.type_names == theirs.type_names
    assert np.array_equal(distinct_pairs(len(ours), ours.bonds), distinct_pairs(len(ours), theirs.bonds))
    assert not same_residues or np.array_equal(np.diff(ours.resids), np.diff(theirs.resids))
    for text in (*SELECTIONS, *(["element O"] if ours.elements is not None else [])):
        assert np.array_equal(select(ours, text), theirs.selector(text)), text
