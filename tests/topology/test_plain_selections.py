"""The common selections mean what they do in MDAnalysis, and don't ask it."""

import random

import numpy as np
import pytest
from MDAnalysis.core.selection import ProteinSelection

from mpitemp.errors import MpitempError
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.topology import selections
from mpitemp.topology.plain_selections import RESIDUES

RESNAMES = sorted({*ProteinSelection.prot_res, *RESIDUES["protein"], *RESIDUES["water"], "NA", "POPC", "NHIS"})
CHAIN = MoleculeType(
    3 * len(RESNAMES),
    names=np.tile(["CA", "HB1", "O'"], len(RESNAMES)),
    resnames=np.repeat(RESNAMES, 3),
    resids=np.repeat(np.arange(len(RESNAMES)) + 1, 3),
)
WATER = MoleculeType(3, names=np.array(["OW", "HW1", "HW2"]), resnames=np.array(["SOL"] * 3), resids=np.ones(3, int))
SYSTEM = Topology("system", ((CHAIN, 2), (WATER, 20)))
TERMS = """protein|water|all|name CA|name H*|name HW? O'|name [CO]*|name ca|resname SOL NA|resname ?ALA
    |resid 3|resid 5:9 250|resid 100-130|resid 4 to 8|id 1:40"""


def drawn(rng, depth=0):
    if depth > 2 or rng.random() < 0.3:
        return rng.choice(TERMS.split("|")).strip()
    one, other = drawn(rng, depth + 1), drawn(rng, depth + 1)
    return rng.choice([f"{one} and {other}", f"{one} or {other}", f"not {one}", f"({one}) and not ({other})"])


def test_they_agree_with_mdanalysis(monkeypatch):
    theirs, rng = selections.UniverseSelector(selections._universe_of(SYSTEM), SYSTEM), random.Random(0)
    monkeypatch.delattr(selections, "_universe_of")
    for text in (drawn(rng) for _ in range(300)):
        assert np.array_equal(selections.select(SYSTEM, text), theirs(text)), text


@pytest.mark.parametrize(
    "text", ["group Top and name CA", "Top and name CA", "name CA and not (not Top)", "Top and bynum 1 4"]
)
def test_listed_groups_can_be_named(text):
    groups = {"Top": lambda: np.arange(len(SYSTEM)) < 6}
    assert np.flatnonzero(selections.select(SYSTEM, text, groups)).tolist() == [0, 3]
    with pytest.raises(MpitempError, match="no group Bottom"):
        selections.select(SYSTEM, "group Bottom", groups)
