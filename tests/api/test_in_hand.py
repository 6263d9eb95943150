"""Universes, AtomGroups, arrays and quantities give what the files and words for them give."""

import warnings
from pathlib import Path

import MDAnalysis
import numpy as np
import pint
import pytest
from support.trajectory_files import saved, trr_bytes

import mpitemp
from mpitemp.analysis import Temperature

RUN = Path(__file__).parents[1] / "data" / "gromacs" / "example"
TRR, TPR = RUN / "md.trr", RUN / "md.tpr"
AMBER = RUN.parents[1] / "amber" / "example"
GAS_CONSTANT = 8.31446261815324e-3


@pytest.fixture
def universe(tmp_path):
    (tmp_path / "md.trr").write_bytes(TRR.read_bytes())  # MDAnalysis leaves its index beside a trajectory.
    return MDAnalysis.Universe(TPR, tmp_path / "md.trr")


def temperatures(results):
    return {name: series.temperature.tolist() for name, series in results.items()}


def test_a_universe_brings_its_files_constraints_too(universe):
    expected = temperatures(mpitemp.run(TRR, top=TPR))
    assert temperatures(mpitemp.run(TRR, top=universe)) == expected
    assert temperatures(mpitemp.run(TRR, top=universe.atoms)) == expected
    assert temperatures(mpitemp.run(universe)) == expected


def test_masses_set_on_a_universe_or_given_atom_by_atom_are_used(universe):
    plain = mpitemp.run(TRR, top=TPR)["thermo_temp"].temperature
    doubled = mpitemp.run(TRR, top=TPR, mass=2 * universe.atoms.masses)["thermo_temp"].temperature
    np.testing.assert_allclose(doubled, 2 * plain, rtol=1e-12)
    universe.atoms.masses *= 2
    with pytest.warns(mpitemp.MpitempWarning, match="masses are used, and differ"):
        np.testing.assert_allclose(mpitemp.run(universe)["thermo_temp"].temperature, 2 * plain, rtol=1e-12)
    with pytest.raises(mpitemp.MpitempError, match="3 values"):
        mpitemp.run(TRR, top=TPR, mass=[1, 2, 3])


def test_a_group_may_be_atoms_residues_indices_or_a_mask(universe):
    water = universe.select_atoms("resname SOL")
    expected = temperatures(mpitemp.run(TRR, top=TPR, groups={"w": "resname SOL"}))
    mask = np.isin(universe.atoms.ix, water.ix)
    for group in (water, water.residues, water.ix, water.ix[::-1].tolist(), mask):
        assert temperatures(mpitemp.run(TRR, top=TPR, groups={"w": group})) == expected
    assert temperatures(mpitemp.run(TRR, groups={"w": water})) == expected
    assert temperatures(mpitemp.run(water))["selection"] == expected["w"]


def test_an_atomgroup_as_topology_is_what_the_trajectory_holds(universe, tmp_path):
    water = universe.select_atoms("resname SOL")
    velocities = [water.velocities / 10 for _ in universe.trajectory]
    saved(tmp_path / "water.trr", trr_bytes(range(len(velocities)), velocities))
    found = mpitemp.run(tmp_path / "water.trr", top=water, local_dof=True)["thermo_temp"]
    expected = mpitemp.run(TRR, top=TPR, groups={"w": water}, local_dof=True)["w"]
    np.testing.assert_allclose(found.temperature, expected.temperature, rtol=1e-6)
    with pytest.raises(mpitemp.MpitempError, match="use --group"):
        mpitemp.run(TRR, top=water)


def test_what_would_be_misread_is_refused(universe):
    atoms = len(universe.atoms)
    for group, message in [
        (universe.select_atoms("name OW", updating=True), "updating"),
        (np.arange(1, atoms + 1), "count from 0"),
        (np.ones(atoms - 1, bool), "is of a system of"),
        (np.arange(atoms) % 2, "only 0 and 1"),
        (np.ones(3), "must be a selection"),
    ]:
        with pytest.raises(mpitemp.MpitempError, match=message):
            mpitemp.run(TRR, top=TPR, groups={"g": group})
    universe.load_new(np.zeros((1, atoms, 3)), order="fac")
    with pytest.raises(mpitemp.MpitempError, match="in memory"):
        mpitemp.run(universe)


@pytest.mark.parametrize("compute", ["temp", "temp/com", "temp/partial 1 0 1"])
def test_the_analysis_gives_true_shares_as_run_does(compute):
    universe = MDAnalysis.Universe(AMBER / "system.prmtop", AMBER / "prod.nc")
    hydrogens = universe.select_atoms("name H*")
    found = Temperature(hydrogens, compute, constraints="h-bonds", local_dof=True).run().results
    expected = mpitemp.run(hydrogens, constraints="h-bonds", computes=f"T selection {compute}", local_dof=True)["T"]
    np.testing.assert_allclose(found.temperature, expected.temperature, rtol=1e-6)


def test_the_analysis_takes_its_bases_keywords_and_no_others(universe):
    free = Temperature(universe, constraints="none", extra_dof=0, verbose=False).run().results
    assert (free.dof == 3 * len(universe.atoms)).all()
    with pytest.raises(TypeError, match=r"'local' is not an option.*local_dof"):
        Temperature(universe, local=True)


def test_quantities_are_converted_or_refused():
    unit = pint.UnitRegistry()
    velocities, masses = np.random.default_rng(1).normal(size=(50, 3)), np.linspace(1, 16, 50)
    expected = (masses @ velocities**2).sum() / 147 / GAS_CONSTANT
    for speed in (velocities * unit("nm/ps"), 1000 * velocities * unit("m/s")):
        for mass in (masses * unit.dalton, masses * unit("g/mol"), [each * unit.dalton for each in masses]):
            assert mpitemp.temperature(speed, mass).temperature == pytest.approx(expected, rel=1e-12)
            assert mpitemp.temperature(speed, mass, units="real").temperature == pytest.approx(expected, rel=2e-6)
    for call in (
        lambda: mpitemp.temperature(velocities * unit.nm, masses, units="md"),
        lambda: mpitemp.temperature(velocities * unit("nm/ps"), masses, units="lj"),
        lambda: mpitemp.remove_bias(velocities * unit("nm/ps"), masses, compute="temp/com"),
        lambda: mpitemp.run(TRR, top=TPR, timestep=2 * unit.fs),
    ):
        with pytest.raises(mpitemp.MpitempError, match="unit"):
            call()


@pytest.mark.parametrize("frames", [1, 3, 4])
def test_arrays_may_hold_frames(frames):
    rng = np.random.default_rng(frames)
    velocities, positions = rng.normal(size=(frames, 40, 3)), rng.uniform(0, 5, (frames, 40, 3))
    found = mpitemp.temperature(velocities, 2.0, units="lj")
    np.testing.assert_allclose(found.temperature, 2 * (velocities**2).sum(axis=(1, 2)) / 117, rtol=1e-12)
    assert found.tensor.shape == (frames, 6)
    boxes, style = 5 + rng.uniform(size=(frames, 3)), "temp/profile 1 1 1 z 2"
    binned = mpitemp.temperature(velocities, 2.0, units="lj", compute=style, positions=positions, box=boxes)
    last = mpitemp.temperature(velocities[-1], 2.0, units="lj", compute=style, positions=positions[-1], box=boxes[-1])
    assert binned.temperature[-1] == last.temperature


def test_a_warning_is_given_once_and_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mpitemp.profile(AMBER, constraints="none", along="r", center="all", range="0:9", bins=40)
    said = [str(each.message) for each in caught if issubclass(each.category, mpitemp.MpitempWarning)]
    assert said and len(set(said)) == len(said)
    assert {each.filename for each in caught if issubclass(each.category, mpitemp.MpitempWarning)} == {__file__}
