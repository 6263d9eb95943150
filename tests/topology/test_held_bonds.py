import numpy as np
import pytest

from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.model.constraints import HeldBonds, Rigid
from mpitemp.model.elements import standard_masses, topology_by_element
from mpitemp.model.topology import Topology
from mpitemp.topology.constraints import find_constraints, suggest
from mpitemp.topology.molecules import components, molecule_numbers, water_mask

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning")


def system(masses, bonds=None, names=None, **more):
    more = {key: np.array(value) for key, value in more.items()}
    return Topology.listing(
        "system",
        len(masses),
        masses=np.array(masses, float),
        bonds=None if bonds is None else np.array(bonds),
        names=None if names is None else np.array(names.split()),
        **more,
    )


def removed(topology, *constraints, group=None):
    everything = np.ones(len(topology), bool)
    constraints = [HeldBonds(one) if isinstance(one, str) else one for one in constraints]
    found = find_constraints(constraints, topology, topology.masses, lambda _: everything, 3)
    removals = found.removed(everything if group is None else np.array(group, bool), "chosen")
    return {item.label: item.per_atom.sum() for item in removals}


@pytest.mark.parametrize("which", ["water", "h-bonds", "all-bonds"])
@pytest.mark.parametrize(
    "masses", [(16, 1.008, 1.008), (16, 2.014, 2.014), (11.97, 3.024, 3.024), (9.95, 4.032, 4.032)]
)
@pytest.mark.parametrize("bonds", [None, [[0, 1]], [[0, 1], [2, 0]], [[0, 1], [0, 2], [1, 2], [1, 0]]])
def test_water_has_three_constraints(which, masses, bonds):
    assert removed(system(masses, bonds, "OW HW1 HW2", resids=[0, 0, 0]), which) == {"water": 3}
    assert removed(system(masses, bonds, molecules=[4, 4, 4]), which) == {"water": 3}


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("bonded", [False, True])
def test_massless_sites_have_no_freedom_and_no_constraints(sites, bonded):
    bonds = [[0, 1], [0, 2]] + [[0, 3 + n] for n in range(sites)] * bonded
    topology = system([16, 1.008, 1.008] + [0] * sites, bonds, resids=[0] * (3 + sites))
    assert removed(topology, "all-bonds") == {"water": 3, "massless sites": 3 * sites}
    assert removed(topology) == {"massless sites": 3 * sites}
    assert water_mask(topology, topology.masses).all()
    assert not molecule_numbers(topology).any()


@pytest.mark.parametrize("which", ["water", "h-bonds", "all-bonds"])
@pytest.mark.parametrize("bonds", [[[0, 1], [0, 2]], [[0, 1], [0, 2], [1, 2], [0, 3], [0, 4]]])
def test_drude_water_is_water(which, bonds):
    topology = system([15.5994, 1.0079, 1.0079, 0, 0.4], bonds, "OH2 H1 H2 OM DOH2", resids=[0] * 5)
    assert removed(topology, which) == {"water": 3, "massless sites": 3}
    assert water_mask(topology, topology.masses).all()


METHANOL_AND_WATER = system(
    [5.963, 3.024, 3.024, 3.024, 13.98, 3.024, 1.008, 16, 1.008, 4.0026, 200.6],
    [[0, 1], [0, 2], [0, 3], [0, 4], [4, 5], [6, 7], [7, 8]],
    "C H1 H2 H3 O HO H1 OH2 H2 HE HG",
    resids=[0] * 6 + [1] * 3 + [2, 3],
)


@pytest.mark.filterwarnings("ignore:--constraints .* needs bonds")
@pytest.mark.parametrize("named", [True, False])
def test_each_choice_holds_its_own_bonds(named):
    topology = METHANOL_AND_WATER if named else METHANOL_AND_WATER.changed(names=None, resids=None)
    assert removed(topology, "water") == {"water": 3}
    assert removed(topology, "h-bonds") == removed(topology, "h-bonds", "water") == {"water": 3, "bonds": 4}
    assert removed(topology, "all-bonds") == {"water": 3, "bonds": 5}
    assert suggest(topology, topology.masses) == (HeldBonds("water"), HeldBonds("h-bonds"))
    assert molecule_numbers(topology).tolist() == [0] * 6 + [1] * 3 + [2, 3]


def test_helium_is_not_hydrogen():
    assert removed(METHANOL_AND_WATER.changed(masses_guessed=True), "h-bonds") == {"water": 3, "bonds": 4}


def test_a_cut_constraint_costs_each_end_a_half():
    with pytest.warns(MpitempWarning, match=r"(?s)group chosen cuts through 2 constrained clusters.*--local-dof"):
        found = removed(METHANOL_AND_WATER, "h-bonds", group=[1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0])
    assert found == {"water": 1, "bonds": 1.5}


def test_what_only_looks_like_water_or_hydrogen():
    sulphide = system([32.06, 1.008, 1.008], [[0, 1], [0, 2]])
    assert removed(sulphide, "h-bonds") == {"bonds": 2}
    oxonium = system([16, 1.008, 1.008, 12], [[0, 1], [0, 2], [0, 3]], resids=[0, 0, 0, 1])
    assert removed(oxonium, "all-bonds") == {"bonds": 3}
    beads = system([1, 1, 1], [[0, 1], [1, 2]])
    assert suggest(beads, beads.masses) == ()
    drude = system([11.6, 0.4, 1.008], [[0, 1], [0, 2]], "C DC H")
    assert removed(drude, "h-bonds") == removed(drude, "all-bonds") == {"bonds": 1}


@pytest.mark.parametrize("which", ["water", "h-bonds"])
def test_a_virtual_methyl_group_is_always_rigid(which):
    methyl = system([13.02, 7.52, 7.52, 0, 0, 0, 0], [[0, 1], [0, 2], [1, 2]], "CA MCB1 MCB2 CB HB1 HB2 HB3")
    assert removed(methyl, which) == {"bonds": 3, "massless sites": 12}


def test_a_fix_and_held_bonds_do_not_count_twice():
    water = system([16, 1.008, 1.008], [[0, 1], [0, 2]], molecules=[1, 1, 1])
    assert removed(water, Rigid(), "h-bonds") == {"rigid bodies": 3}


def test_missing_bonds_are_not_taken_for_no_constraints():
    with pytest.raises(MpitempError, match=r"(?s)needs bonds.*4 of its atoms.*--top"):
        removed(METHANOL_AND_WATER.changed(bonds=None), "h-bonds")
    with pytest.raises(MpitempError, match="needs a topology"):
        removed(system([12, 12]), "water")
    with pytest.warns(MpitempWarning, match="finds nothing to hold"):
        assert removed(system([12, 12], [[0, 1]]), "h-bonds") == {}


def test_a_trajectorys_own_description():
    held = {
        "names": ["O", "H1", "H2", "M", "C1", "C2", "X"],
        "resnames": ["HOH"] * 4 + ["ETH"] * 3,
        "elements": ["O", "H", "D", "VS", "C", "C", ""],
        "resids": [0, 0, 0, 0, 1, 1, 1],
        "constraints": [[0, 1], [5, 4]],
    }
    topology = topology_by_element("run.h5", 7, **held)
    np.testing.assert_allclose(topology.masses, [15.999, 1.008, 2.014, 0, 12.011, 12.011, np.nan], atol=1e-3)
    assert topology.masses_guessed
    assert removed(topology, "h-bonds") == {"water": 3, "bonds": 1, "massless sites": 3}
    with pytest.raises(MpitempError, match="7 names for 8 atoms"):
        topology_by_element("run.h5", 8, **held)
    with pytest.raises(MpitempError, match="bonds to atoms beyond"):
        topology_by_element("run.h5", 2, bonds=[[0, 2]])


def test_molecule_numbers():
    assert molecule_numbers(system([1, 1])) is None
    assert molecule_numbers(system([1] * 5, molecules=[10**15, 3, 0, 3, 0])).tolist() == [1, 0, 2, 0, 3]


def test_components_agree_with_scipy():
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    random = np.random.default_rng(0)
    chain = random.permutation(500)
    for pairs in (random.integers(500, size=(300, 2)), np.column_stack([chain[1:], chain[:-1]])):
        graph = coo_matrix((np.ones(len(pairs)), pairs.T), (500, 500))
        np.testing.assert_array_equal(components(500, pairs), connected_components(graph, directed=False)[1])


def test_guessed_masses_are_those_of_mdanalysis():
    from MDAnalysis.guesser.tables import masses

    table = {symbol.upper(): mass for symbol, mass in masses.items()}
    assert standard_masses(np.array(list(table)), None, None).tolist() == list(table.values())
