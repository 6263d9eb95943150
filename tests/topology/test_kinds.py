"""Working by kind of molecule gives what working atom by atom does."""

import numpy as np
import pytest

from mpitemp.model.constraints import Frozen, HeldBonds, Shake
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.topology.constraints import constraints_by_kind, find_constraints
from mpitemp.topology.kinds import Kinds
from mpitemp.topology.molecules import molecule_numbers

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")


def molecule(masses, bonds, types):
    ones, bonds = np.ones(len(masses), np.int64), np.array(bonds, np.int64).reshape(-1, 2)
    arrays = {"masses": np.array(masses), "types": np.array(types), "molecules": ones, "resids": ones}
    frozen = np.zeros((len(masses), 3)) + (masses[0] > 20)
    return MoleculeType(len(masses), **arrays, frozen=frozen, bonds=bonds, bond_types=np.array(types)[bonds[:, 1]])


WATER = molecule([16.0, 1.008, 1.008], [[0, 1], [0, 2]], [1, 2, 2])
ETHYNE = molecule([1.008, 12.0, 12.0, 1.008], [[1, 0], [1, 2], [2, 3]], [3, 4, 4, 3])
ION = molecule([23.0], [], [5])
BLOCKS = Topology("blocks", ((ETHYNE, 1), (WATER, 4000), (ION, 3), (ETHYNE, 3000), (WATER, 2), (ION, 2000)))


def listed(rng):
    order = rng.permutation(len(BLOCKS.bonds))
    return BLOCKS.changed(bonds=BLOCKS.bonds[order], bond_types=BLOCKS.bond_types[order])


@pytest.mark.parametrize("folded", [True, False])
@pytest.mark.parametrize(
    "constraints",
    [[HeldBonds("water")], [HeldBonds("h-bonds"), Frozen()], [HeldBonds("all-bonds")], [Shake(bond_types=(2, 3))]],
)
def test_the_same_freedom_is_lost(constraints, folded):
    rng = np.random.default_rng(0)
    topology = BLOCKS if folded else listed(rng)
    kinds, rest = Kinds.of(topology), (topology.masses, lambda _: np.ones(len(topology), bool), 3)
    assert len(kinds.rows) < len(topology) / 5
    quick, slow = (
        constraints_by_kind(constraints, topology, kinds, *rest),
        find_constraints(constraints, topology, *rest),
    )
    for group in (rest[1]("all"), rng.random(len(topology)) < 0.5):
        ours, theirs = (
            {each.label: each.per_atom.tolist() for each in held.removed(group, "g")} for held in (quick, slow)
        )
        assert ours == theirs
        assert sum(part.cut_by(group) for part in quick.held) == sum(part.cut_by(group) for part in slow.held)
    shapes = {id(kind): rng.normal(size=(kind.atoms, 3)) for kind in (WATER, ETHYNE, ION)}
    positions = np.concatenate([np.tile(shapes[id(kind)], (count, 1)) for kind, count in BLOCKS.blocks])[None]
    assert quick.shares(positions[:, kinds.rows], None) == pytest.approx(slow.shares(positions, None), abs=1e-9)
    assert np.array_equal(kinds.spread_numbers(molecule_numbers(kinds.sample)), molecule_numbers(topology))


@pytest.mark.parametrize("name", ["bonds", "bond_types", "masses"])
def test_one_odd_copy_is_not_taken_for_the_others(name):
    values = getattr(BLOCKS, name).copy()
    values[7000] = values[7000] + ([1, 0] if name == "bonds" else 1)
    topology = BLOCKS.changed(**{name: values})
    kinds, rest = Kinds.of(topology), (topology.masses, lambda _: np.ones(len(topology), bool), 3)
    fix = [Shake(bond_types=(2,), masses=(17.0,))]
    quick = kinds and constraints_by_kind(fix, topology, kinds, *rest)
    expected = find_constraints(fix, topology, *rest).removed(rest[1](""), "all")
    assert quick is None or np.array_equal(quick.removed(rest[1](""), "all")[0].per_atom, expected[0].per_atom)
    assert kinds is None or kinds.repeat(topology.masses)
