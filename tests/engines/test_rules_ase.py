"""ASE's rules that a whole folder does not show, because there the log's count settles the matter."""

import pytest
from support.measuring import measured
from support.stored_runs import own_numbers, runs_of, stored

import mpitemp


@pytest.mark.parametrize("run", [run for run in runs_of("ase") if any(run.folder.glob("*.traj"))], ids=str)
def test_the_constraints_in_a_traj_file_give_the_logs_count(run):
    results, warned = measured(next(run.folder.glob("*.traj")))
    assert (results["thermo_temp"].dof[0], warned) == (pytest.approx(own_numbers(run).counts["thermo_temp"]), "")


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


def test_a_centre_at_rest_in_extended_xyz_gets_a_note():
    with pytest.warns(mpitemp.errors.MpitempNote, match="--extra-dof 3"):
        mpitemp.run(stored("ase", "xyz_fixed_centre").folder / "md.xyz")


def test_the_log_of_another_run_is_not_matched():
    trajectory, log = stored("ase", "verlet").folder / "md.traj", stored("ase", "example").folder / "md.log"
    verdict = mpitemp.verify(trajectory, replay=log)
    assert not verdict.ok
    assert "can be matched to a frame" in " ".join(verdict.lines)
