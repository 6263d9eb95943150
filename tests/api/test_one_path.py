"""Every command gives the same warnings, in the terms of the engine whose files these are."""

from functools import partial

import pytest
from support.fluids import recorded, water_on_a_wall
from support.live_lammps import run_lammps
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempError, MpitempWarning

each_command = pytest.mark.parametrize(
    "command", [mpitemp.run, partial(mpitemp.profile, by="type"), mpitemp.check, mpitemp.info]
)
FLAT = """dimension 2
lattice sq 0.8
region box block 0 6 0 6 -0.5 0.5
create_box 1 box
create_atoms 1 box
mass 1 1
velocity all create 1 1
fix move all nve
dump d all custom 10 dump id type x y z vx vy vz
thermo 10
run 30"""


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    run_lammps(folder := tmp_path_factory.mktemp("flat"), FLAT)
    return folder


@pytest.fixture(scope="module")
def water(tmp_path_factory):
    run = water_on_a_wall(tmp_path_factory.mktemp("water"), recorded(30, 10))
    return {"trajectory": run["trajectory"], "top": run["trajectory"].with_name("system.data")}


@each_command
def test_a_flat_system(command, flat):
    with pytest.warns(MpitempWarning, match="add --dimension 2"):
        command(flat / "dump", units="lj", mass=1)


@each_command
def test_wrong_units(command, water):
    with pytest.warns(MpitempWarning, match="unlikely for atoms"):
        command(**water, units="metal", constraints="water")


@each_command
def test_a_few_definitions_say_nothing_of_constraints(command, water, tmp_path):
    (tmp_path / "in.few").write_text("units real\n")
    with pytest.warns(MpitempWarning, match="no constraints were given"):
        command(**water, lammps_input=tmp_path / "in.few")


@each_command
def test_the_log_of_another_run(command, flat, tmp_path):
    run_lammps(tmp_path, FLAT.replace("create 1 1", "create 2 1"))
    with pytest.warns(MpitempWarning, match="differs from the log's Temp"):
        command(flat / "dump", replay=tmp_path / "log.lammps")


@pytest.mark.parametrize("files", [["log.lammps"], ["in.lammps", "log.lammps"]])
def test_replay_knows_a_file_by_its_content(flat, files):
    assert mpitemp.verify(flat / "dump", replay=[flat / name for name in files]).ok


def test_extra_dof_yields_to_a_computes_own():
    computes = ["A all temp", mpitemp.spec.Temp("B", extra_dof=1)]
    found = mpitemp.run(DATA / "gromacs/rigid.trr", mass=1, computes=computes, extra_dof=0)
    assert (found["A"].dof[0], found["B"].dof[0]) == (180, 179)


def test_a_gromacs_user_hears_of_no_dump():
    with pytest.raises(MpitempError, match="needs each atom's") as raised:
        mpitemp.run(DATA / "gromacs/rigid.trr", mass=1, computes="T all temp/sphere")
    assert "dump" not in str(raised.value)
