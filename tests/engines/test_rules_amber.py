"""AMBER's rules that a whole folder does not show, because there mdout's printed count settles the matter."""

import numpy as np
import pytest
from support.measuring import edit, measured, target_of
from support.stored_runs import copy_of, own_numbers, runs_of, stored

import mpitemp


@pytest.mark.parametrize("run", [run for run in runs_of("amber") if run.name != "belly"], ids=str)
def test_counting_from_the_prmtop_and_the_settings_gives_sanders_count(run):
    """Two groups that make up the system add up to it. sander miscounts a belly with extra points."""
    results, _ = measured(run.folder, groups={"first": "resid 1", "others": "not resid 1"})
    assert results["first"].dof[0] + results["others"].dof[0] == pytest.approx(own_numbers(run).counts["thermo_temp"])


def test_text_velocities_are_timed_from_the_runs_own_start():
    """With irest=0 the clock starts at t, whatever the time in the starting coordinates."""
    run = stored("amber", "new-clock")
    assert measured(run.folder)[0].time == pytest.approx(own_numbers(run).times[1:])


def test_a_prmtop_from_before_the_repartitioning_is_noticed(tmp_path):
    copy_of(stored("amber", "repartitioned"), tmp_path, "prod.out", "prod.crd")
    plain = stored("amber", "no-shake").folder / "system.prmtop"
    _, warned = measured(tmp_path / "prod.crd", replay=tmp_path / "prod.out", top=plain)
    assert "needs repartitioned hydrogens" in warned


def test_a_belly_that_is_not_understood_leaves_mdouts_count(tmp_path):
    run = stored("amber", "belly-through-bonds")
    edit(copy_of(run, tmp_path) / "prod.out", r":2-40\|@1", ":2 <@ 9.0")
    results, warned = measured(tmp_path)
    assert "cannot tell which atoms" in warned
    assert results["thermo_temp"].dof[0] == own_numbers(run).counts["thermo_temp"]


def test_without_a_printed_count_the_energies_give_it(tmp_path):
    """As in pmemd's mdout."""
    run = stored("amber", "restrained")
    edit(copy_of(run, tmp_path) / "prod.out", r"\|  (# of SOL|NDFMIN|TOTAL #).*\n", "")
    results, warned = measured(tmp_path, verify=True)
    assert np.all(results["thermo_temp"].dof == own_numbers(run).counts["thermo_temp"])
    assert (results.verdicts[0].ok, warned) == (True, "")


def test_an_isokinetic_run_is_not_verified(tmp_path):
    edit(copy_of(stored("amber", "bussi"), tmp_path) / "prod.out", r"(ntt *= *)11", r"\g<1>9")
    results, warned = measured(tmp_path, verify=True)
    assert "isokinetic" in warned
    assert not results.verdicts[0].ok


@pytest.mark.parametrize("name", ["bussi", "berendsen", "drift-removed", "middle-scheme", "extra-points"])
def test_whole_steps_show_a_mass_that_is_one_per_cent_off(tmp_path, name):
    run = stored("amber", name)
    edit(copy_of(run, tmp_path) / "system.prmtop", "1.00800000E", "1.01800000E")
    assert not mpitemp.verify(tmp_path, whole_step=run.half_step).ok


def test_restraints_tie_the_centre_of_mass_whatever_nscm_is(tmp_path):
    """sander prints nscm = 0 for such a run, which alone would give the same count."""
    run = stored("amber", "restrained")
    edit(copy_of(run, tmp_path) / "prod.out", r"nscm += +0", "nscm    =    1000")
    results, warned = measured(tmp_path)
    assert (results["thermo_temp"].dof[0], warned) == (own_numbers(run).counts["thermo_temp"], "")


def test_weights_that_may_change_the_target_leave_none(tmp_path):
    edit(copy_of(stored("amber", "bussi"), tmp_path) / "prod.out", r"(nmropt *= *)0", r"\g<1>1")
    assert target_of(tmp_path) is None
