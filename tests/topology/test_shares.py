from itertools import combinations

import numpy as np
import pytest

from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.model.constraints import HeldBonds, Rigid
from mpitemp.model.topology import Topology
from mpitemp.topology.constraints import find_constraints

pytestmark = pytest.mark.filterwarnings("error")

ALL_BONDS = HeldBonds("all-bonds")
BOX = Boxes(np.array([[[20.0, 0, 0], [3, 20, 0], [-2, 5, 20]]]), np.zeros((1, 3)))


def system(masses, bonds, **more):
    atoms = len(masses)
    more.setdefault("molecules", np.ones(atoms, int))
    return Topology.listing("system", atoms, masses=np.array(masses, float), bonds=np.array(bonds), **more)


def shares(topology, constraints, positions=None, boxes=None, dimension=3):
    everything = np.ones(len(topology), bool)
    return find_constraints(constraints, topology, topology.masses, lambda _: everything, dimension).shares(
        positions, boxes
    )


def by_definition(masses, pairs, positions, dimension=3):
    """The diagonal blocks of I - B⁺B."""
    jacobian = np.zeros((len(pairs), len(masses), dimension))
    for row, (i, j) in zip(jacobian, pairs, strict=True):
        row[i] = (positions[i] - positions[j])[:dimension]
        row[j] = -row[i]
    weighted = (jacobian / np.sqrt(masses)[:, None]).reshape(len(pairs), -1)
    return dimension - np.diag(np.linalg.pinv(weighted, 1e-9) @ weighted).reshape(-1, dimension).sum(axis=1)


def bent(degrees):
    angle = np.radians(degrees)
    return np.array([[0, 0, 0], [1, 0, 0], [np.cos(angle), np.sin(angle), 0]])


@pytest.mark.parametrize("constraint", [HeldBonds("water"), Rigid()])
def test_rigid_spce_water_across_a_boundary(constraint):
    water = system([15.9994, 1.008, 1.008, 0], [[0, 1], [0, 2]])
    positions = BOX.wrap(np.vstack([bent(109.47), [0.1, 0.1, 0]])[None] - 0.05)
    np.testing.assert_allclose(
        shares(water, [constraint], positions, BOX), [2.810603, 1.594698, 1.594698, 0], atol=1e-6
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("atoms", [2, 5, 30, 150])
def test_flexible_clusters_match_the_definition(atoms, dimension):
    random = np.random.default_rng(atoms)
    tree = [[n, random.integers(max(n - 6, 0), n)] for n in range(1, atoms)]
    rings = [[n, n - 40] for n in range(40, atoms, 25)]
    bonds = np.vstack([tree + rings, np.array(tree) + atoms, [[2 * atoms, 2 * atoms + 1]]])
    topology = system(random.uniform(5, 30, 2 * atoms + 3), bonds)
    positions = random.uniform(-3, 3, (2, len(topology), 3)) * (np.arange(3) < dimension)
    expected = np.mean([by_definition(topology.masses, bonds, frame, dimension) for frame in positions], axis=0)
    boxes = BOX[np.zeros(2, int)]
    found = shares(topology, [ALL_BONDS], boxes.wrap(positions), boxes, dimension)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert found.sum() == pytest.approx(dimension * len(topology) - len(bonds), abs=1e-6)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("atoms", [2, 3, 7, 12])
def test_a_body_is_a_cluster_with_every_distance_held(atoms, dimension):
    random = np.random.default_rng(atoms)
    pairs = list(combinations(range(atoms), 2))
    positions = random.normal(size=(atoms, 3)) * (np.arange(3) < dimension)
    topology = system(random.uniform(5, 30, atoms), pairs, positions=positions)
    expected = by_definition(topology.masses, pairs, positions, dimension)
    np.testing.assert_allclose(shares(topology, [Rigid()], dimension=dimension), expected, atol=1e-10)
    np.testing.assert_allclose(shares(topology, [ALL_BONDS], dimension=dimension), expected, atol=1e-5)


def test_a_linear_body_stays_linear_in_rounded_positions():
    straight = np.outer([0, 1.16, -1.16], [2 / 3, 1 / 3, 2 / 3])
    topology = system([12, 16, 16], [[0, 1], [0, 2]], positions=straight)
    rounded = straight + np.random.default_rng(0).normal(0, 1e-3, (1, 3, 3))
    np.testing.assert_allclose(shares(topology, [Rigid()], rounded), np.array([36, 92, 92]) / 44, atol=2e-3)


def test_a_body_longer_than_half_the_box():
    positions = np.column_stack([np.arange(19.0), np.arange(19) % 2, np.zeros(19)])
    topology = system(np.arange(19) + 5, [[0, 1]], positions=positions, box=BOX)
    expected = shares(topology.changed(box=None), [Rigid()])
    np.testing.assert_allclose(shares(topology, [Rigid()], BOX.wrap(positions[None] + 7), BOX), expected)
    assert expected.sum() == pytest.approx(6)


def test_spinning_spheres_take_their_part_of_a_bodys_rotation():
    topology = system([1, 1], [[0, 1]], positions=np.array([[0.0, 0, 0], [2, 0, 0]]), radii=np.ones(2))
    np.testing.assert_allclose(shares(topology, [Rigid()]), 1.5 + 2 / 2.8)


def test_with_no_positions():
    for constraint in (ALL_BONDS, Rigid()):
        np.testing.assert_allclose(shares(system([12, 6], [[0, 1]]), [constraint]), [3 - 1 / 3, 3 - 2 / 3])
        water = system([16, 1.008, 1.008], [[0, 1], [0, 2]])
        with pytest.warns(MpitempWarning, match=r"(?s)104\.52°.*--positions"):
            found = shares(water, [constraint])
        np.testing.assert_allclose(found, by_definition(water.masses, [[0, 1], [0, 2], [1, 2]], bent(104.52)))

    methyl = system([1.008, 12, 1.008, 1.008, 12], [[0, 1], [1, 2], [1, 3], [1, 4]])
    tetrahedron = np.array([[1, 1, 1], [0, 0, 0], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    amide = system([14, 1.008, 1.008, 12], [[0, 1], [0, 2], [0, 3]])
    for topology, shape in ((methyl, tetrahedron), (amide, bent(120))):
        with pytest.warns(MpitempWarning, match="tetrahedral"):
            found = shares(topology, [HeldBonds("h-bonds")])
        np.testing.assert_allclose(found, by_definition(topology.masses, topology.bonds[:-1], shape))

    with pytest.raises(MpitempError, match="--positions"):
        shares(system([12] * 4, [[0, 1], [1, 2], [2, 3]]), [ALL_BONDS])
    np.testing.assert_array_equal(shares(system([12, 0], [[0, 1]]), []), [3, 0])


def test_shares_that_are_not_defined():
    topology = system([12, 12, 12], [[0, 1], [1, 2]], positions=bent(100))
    with pytest.raises(MpitempError, match="rigid body and by another"), pytest.warns(UserWarning, match="two fix"):
        shares(topology, [Rigid(), Rigid(bodies="single")])
    with pytest.raises(MpitempError, match="no distance between them"):
        shares(topology, [ALL_BONDS], np.zeros((1, 3, 3)))
