"""The times of frames, held to those that LAMMPS itself writes into a second dump."""

import re

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp
from mpitemp.engines.registry import Flags, describe
from mpitemp.errors import collecting_doubts

FLUID = """lattice fcc 0.8
region box block 0 2 0 2 0 2
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 1.5
pair_coeff * * 1 1
velocity all create 3 1
"""
MOVE = "fix move all nve\n"
DUMPS = """dump d all custom 10 dump.out id type x y z vx vy vz
dump t all custom 10 times.out id
dump_modify t time yes
"""
TIME = "thermo_style custom step time temp\nthermo 10\n"
VARY = "fix vary all dt/reset 1 NULL 0.01 0.01 units box\n"


def true_times(folder):
    return np.array(re.findall(r"ITEM: TIME\n(.*)", (folder / "times.out").read_text()), float)


def found_times(folder):
    return mpitemp.run(folder / "dump.out", replay=folder / "log.lammps").time


@pytest.mark.parametrize(
    "commands",
    [
        f"{TIME}{VARY}{DUMPS}run 40",
        f"variable t equal time\nthermo_style custom v_t temp\nthermo 5\n{VARY}{DUMPS}run 40",
        f"{TIME}thermo_modify line yaml\n{VARY}{DUMPS}run 20\nunfix vary\nrun 20",
        f"{TIME}{VARY}run 20\nunfix vary\ntimestep 0.002\nthermo_style one\n{DUMPS}run 20",
        f"{VARY}run 20\nunfix vary\ntimestep 0.002\n{TIME}thermo 0\n{DUMPS}run 40",
        f"{VARY}run 20\nunfix vary\ntimestep 0.002\nreset_timestep 0\n{DUMPS}run 20",
        f"run 10\nminimize 0 0 10 1000\n{DUMPS}run 20",
        f"run 10\nminimize 0 0 10 1000\ntimestep 0.002\n{DUMPS}run 20",
    ],
)
def test_frames_get_lammpss_times(commands, tmp_path):
    run_lammps(tmp_path, FLUID + MOVE + commands)
    np.testing.assert_allclose(found_times(tmp_path), true_times(tmp_path), rtol=1e-7)


def test_a_coarse_log_takes_no_digits_from_a_fixed_time_step(tmp_path):
    run_lammps(tmp_path, f"{FLUID}{MOVE}timestep 0.00123\n{TIME}thermo_modify format 2 %.2f\n{DUMPS}run 20\nrun 20")
    np.testing.assert_allclose(found_times(tmp_path), true_times(tmp_path), rtol=1e-13)


def test_frames_between_logged_steps_are_interpolated_with_a_note(tmp_path):
    run_lammps(tmp_path, f"{FLUID}{MOVE}{TIME}thermo 20\n{VARY}{DUMPS}run 40")
    with pytest.warns(mpitemp.MpitempNote, match="2 of the frames, so theirs are interpolated"):
        found = found_times(tmp_path)
    logged = true_times(tmp_path)[::2]
    np.testing.assert_allclose(found[::2], logged, rtol=1e-7)
    np.testing.assert_allclose(found[1::2], (logged[1:] + logged[:-1]) / 2, rtol=1e-7)


@pytest.mark.parametrize(
    "commands", [f"{VARY}{DUMPS}run 20", f"{VARY}run 20\nunfix vary\ntimestep 0.002\n{DUMPS}run 20"]
)
def test_times_that_nothing_shows_are_not_made_up(commands, tmp_path):
    run_lammps(tmp_path, FLUID + MOVE + commands)
    assert found_times(tmp_path) is None


@pytest.mark.parametrize("writing", ["restart 20 state.*\nrun 30", "run 20\nwrite_restart state.*"])
@pytest.mark.parametrize("setting", ["", "timestep 0.002\n"])
def test_the_restart_file_is_the_one_whose_step_the_log_shows(writing, setting, tmp_path):
    run_lammps(tmp_path, f"{FLUID}{MOVE}run 10\n{writing}")
    run_lammps(tmp_path, f"read_restart state.*\n{MOVE}{setting}restart 20 state.*\n{DUMPS}run 40")
    assert len(list(tmp_path.glob("state.*"))) >= 3
    np.testing.assert_allclose(found_times(tmp_path), true_times(tmp_path), rtol=1e-12)


@pytest.mark.parametrize(("name", "source"), [("state", "log.lammps"), ("state.*", "in.lammps")])
def test_a_restart_file_that_may_be_another_is_a_doubt_and_gives_no_times(name, source, tmp_path):
    run_lammps(tmp_path, f"{FLUID}{MOVE}run 20\nwrite_restart {name}")
    run_lammps(tmp_path, f"read_restart {name}\n{MOVE}{DUMPS}run 20\nwrite_restart {name}")
    with collecting_doubts() as doubts:
        (stage,) = describe(Flags(), [tmp_path / "dump.out"], lammps_input=tmp_path / source).stages
    assert ["may have read another restart file" in doubt.problem for doubt in doubts] == [True]
    assert not stage.dated


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")
@pytest.mark.parametrize("prints_time", [True, False])
def test_an_overwritten_restart_file_leaves_the_logs_times_and_the_boxs_rate(prints_time, tmp_path):
    run_lammps(tmp_path, f"{FLUID}{MOVE}run 20\nwrite_restart state")
    flow = "fix flow all deform 1 x erate 0.5 remap v\ncompute T all temp/deform\nthermo 10\n"
    output = f"thermo_style custom step {'time' if prints_time else ''} c_T\n"
    thermo = run_lammps(tmp_path, f"read_restart state\n{MOVE}{flow}{output}{DUMPS}run 20\nwrite_restart state")
    found = mpitemp.run(tmp_path / "dump.out", replay=tmp_path / "log.lammps")
    np.testing.assert_allclose(found["T"].temperature, thermo["c_T"], rtol=1e-5)
    if prints_time:
        np.testing.assert_allclose(found.time, true_times(tmp_path), rtol=1e-7)
    else:
        assert found.time is None
