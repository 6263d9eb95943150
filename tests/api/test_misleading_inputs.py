import warnings
from pathlib import Path

import MDAnalysis
import pytest
from support.fluids import mixture, recorded, water_on_a_wall

import mpitemp
from mpitemp.analysis import Temperature

DATA = Path(__file__).parents[1] / "data"


def test_a_tpr_is_no_trajectory():
    tpr = DATA / "gromacs/rigid.tpr"
    with pytest.warns(mpitemp.MpitempWarning, match="only the starting velocities"):
        mpitemp.run(tpr, top=tpr, constraints="water")


def test_a_tpr_is_not_said_to_lack_its_masses():
    with pytest.warns(mpitemp.MpitempWarning), pytest.raises(mpitemp.MpitempError, match="only as the trajectory"):
        mpitemp.run(DATA / "gromacs/rigid.tpr")


def test_a_timestep_that_cannot_apply():
    with pytest.warns(mpitemp.MpitempWarning, match="--timestep has no effect"):
        mpitemp.run(DATA / "netcdf/classic.nc", mass=1, timestep=2)


@pytest.fixture(scope="module")
def water(tmp_path_factory):
    then = "thermo 10\ndump named all custom 10 named.dump id element vx vy vz\ndump_modify named element O H Ar\n"
    then += "dump part wall custom 10 wall.dump id type x y z vx vy vz\n"
    then += "dump plain all custom 10 plain.dump id type x y z vx vy vz"
    return water_on_a_wall(tmp_path_factory.mktemp("water"), then + recorded(30, 10))


def beside(run, name):
    return run["trajectory"].with_name(name)


def test_the_log_of_another_run(tmp_path):
    ours, other = (mixture(tmp_path / str(seed), "fix move all nve" + recorded(20, 10), seed=seed) for seed in (1, 2))
    with pytest.warns(mpitemp.MpitempWarning, match="the log of this trajectory"):
        mpitemp.run(ours["trajectory"], lammps_input=other["lammps_input"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mpitemp.run(**ours)


def test_shake_is_never_counted_twice(water):
    with pytest.raises(mpitemp.MpitempError, match="twice"):
        mpitemp.run(**water, lammps="fix again all shake 1e-4 20 0 b 1 a 1")
    replaced = mpitemp.run(**water, lammps="fix hold all shake 1e-4 20 0 b 1 a 1")
    assert set(replaced["thermo_temp"].dof) == {3 * 256 - 3 * 64 - 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "real", "lammps": "fix hold all shake 1e-4 20 0 b 7"}, "finds nothing to hold"),
        ({"units": "metal", "constraints": "water"}, "a factor of a million"),
    ],
)
def test_flags_that_do_not_fit(water, options, message):
    with pytest.warns(mpitemp.MpitempWarning, match=message):
        mpitemp.run(water["trajectory"], top=beside(water, "system.data"), **options)


def test_elements_stand_for_their_types(water):
    assert mpitemp.verify(beside(water, "named.dump"), lammps_input=water["lammps_input"]).ok


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_profile_of_the_only_group_dumped(water):
    options = {"lammps_input": water["lammps_input"], "along": "x", "bins": 2, "within": "wall"}
    with pytest.warns(mpitemp.MpitempWarning, match="only those in the trajectory"):
        found = mpitemp.profile(beside(water, "wall.dump"), **options)
    expected = mpitemp.profile(water["trajectory"], **options)
    assert found.temperature == pytest.approx(expected.temperature, rel=1e-5)


def test_a_replay_goes_on_without_a_compute_that_lacks_a_column(tmp_path):
    then = "fix move all nve\ncompute R all temp/rotate\ndump v all custom 10 v.dump id type vx vy vz\nrun 10"
    run = mixture(tmp_path, then)
    with pytest.warns(mpitemp.MpitempWarning, match="R left out"):
        assert list(mpitemp.run(tmp_path / "v.dump", lammps_input=run["lammps_input"])) == ["thermo_temp"]


def test_frozen_atoms(tmp_path):
    run = water_on_a_wall(tmp_path, "unfix tether\nvelocity wall set 0 0 0" + recorded(0, 1))
    with pytest.warns(mpitemp.MpitempWarning, match="64 atoms that are exactly at rest"):
        mpitemp.run(run["trajectory"], top=tmp_path / "system.data", units="real", constraints="water")


def test_a_small_group_of_another_engine():
    files = {"trajectory": DATA / "gromacs/rigid.trr", "top": DATA / "gromacs/rigid.tpr", "constraints": "water"}
    with pytest.warns(mpitemp.MpitempWarning, match="--local-dof"):
        mpitemp.run(**files, groups={"few": "resid 1:3"})
    atoms = MDAnalysis.Universe(files["top"], [files["top"]]).residues[:3]
    with pytest.warns(mpitemp.MpitempWarning, match="small selection"):
        Temperature(atoms, constraints="water").run()


def test_mdanalysis_placeholders_for_a_dumps_masses_and_units(water):
    dump = str(beside(water, "plain.dump"))
    with pytest.raises(mpitemp.MpitempError, match="holds no masses"):
        Temperature(MDAnalysis.Universe(dump, format="LAMMPSDUMP").atoms, units="real")
    in_memory = MDAnalysis.Universe(beside(water, "system.data"), dump, format="LAMMPSDUMP", in_memory=True)
    with pytest.raises(mpitemp.MpitempError, match="units are not known"):
        Temperature(in_memory.atoms)
