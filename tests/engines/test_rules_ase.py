"""ASE's rules that a whole folder does not show, because there the log's count settles the matter."""

import numpy as np
import pytest
from support.measuring import measured
from support.stored_runs import copy_of, own_numbers, runs_of, stored

import mpitemp
from mpitemp.engines.ase.log import AseLog


@pytest.mark.parametrize("run", [run for run in runs_of("ase") if any(run.folder.glob("*.traj"))], ids=str)
def test_the_constraints_in_a_traj_file_give_the_logs_count(run):
    results, warned = measured(next(run.folder.glob("*.traj")))
    assert results["thermo_temp"].dof[0] == pytest.approx(own_numbers(run).counts["thermo_temp"])
    assert bool(warned) == (run.name == "other_interval")


@pytest.mark.parametrize(
    ("name", "atoms", "count"),
    [
        ("scaled_axes", "id 1 4", 2),
        ("example", "id 7", 2),  # in a plane
        ("example", "id 8", 1),  # on a line
        ("held_bonds", "id 1-3", 6),
        ("fixed_centre", "id 1-4", 12 - 3 / 2),
        ("xyz_fixed_centre", "id 1-4", 12 - 3 / 2),
    ],
)
def test_a_constraint_is_charged_to_its_own_atoms(name, atoms, count):
    results, warned = measured(stored("ase", name).folder, groups={"part": atoms})
    assert (results["part"].dof[0], warned) == (pytest.approx(count), "")


def test_held_directions_that_extended_xyz_has_lost_are_noticed():
    assert "2 directions" in measured(stored("ase", "xyz_plane").folder / "md.xyz")[1]


def test_a_centre_at_rest_in_extended_xyz_is_a_doubt():
    with pytest.warns(mpitemp.MpitempWarning, match="--extra-dof 3"):
        mpitemp.run(stored("ase", "xyz_fixed_centre").folder / "md.xyz")


def test_the_log_of_another_run_is_not_matched():
    trajectory, log = stored("ase", "verlet").folder / "md.traj", stored("ase", "example").folder / "md.log"
    verdict = mpitemp.verify(trajectory, replay=log)
    assert not verdict.ok
    assert "can be matched to a frame" in " ".join(verdict.lines)


APPENDED = [0, 0.008, 0.016, 0.024, 0.032, 0.032, 0.052, 0.072, 0.092, 0.112]
"""The times of a run with frames 8 fs apart, and of another that went on from its last frame with 20 fs."""


def test_a_run_appended_at_another_interval_has_the_logs_times():
    results, warned = measured(stored("ase", "other_interval").folder)
    assert (results.time, warned) == (pytest.approx(APPENDED), "")


def test_frames_beyond_the_end_of_the_log_keep_its_last_interval(tmp_path):
    log = copy_of(stored("ase", "other_interval"), tmp_path) / "md.log"
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-2]))
    assert measured(tmp_path)[0].time == pytest.approx(APPENDED)


def test_without_a_log_the_atoms_show_another_interval():
    assert "another interval was appended" in measured(stored("ase", "other_interval").folder / "md.traj")[1]


def test_an_earlier_run_in_the_log_does_not_move_the_clock():
    run = stored("ase", "rerun_over_an_old_log")
    assert measured(run.folder)[0].time == pytest.approx(own_numbers(run).times)


def test_a_short_stretch_before_a_longer_one_finds_its_lines_too():
    energies = np.random.default_rng(1).normal(size=80)
    stored_lines = np.r_[0:40:4, 40:80:2]
    log = AseLog(energies.round(4), np.ones(80), 5e-5, np.ones(80), 0)
    assert log.lines_of(energies[stored_lines]).tolist() == stored_lines.tolist()


def test_the_log_of_the_second_run_alone_gives_no_negative_time(tmp_path):
    log = copy_of(stored("ase", "other_interval"), tmp_path) / "md.log"
    log.write_text("".join(log.read_text().splitlines(keepends=True)[6:]))
    times = measured(tmp_path)[0].time
    assert (times[0], times[-1] - times[-2]) == pytest.approx((0, 0.02))
