"""i-PI's stored runs, against the kinetic energy that it printed. It prints no count, so those are stated here."""

import shutil

import numpy as np
import pytest
from support.measuring import edit, measured, target_of
from support.stored_runs import DATA, copy_of, runs_of, stored

from mpitemp.errors import MpitempError

COUNTS = {
    "example": 12 - 3,
    "masses": 12 - 3,
    "one_mass": 12 - 3,
    "constant_energy": 12 - 3,
    "beads": 12 - 3 / 3,  # The beads share the fixed centre's 3.
    "centroid": 12 - 3 / 2,
    "fixed": 12 - 3,
    "components": 12 - 2,
    "fixatoms": 12 - 3,  # The fixed atom switches fixcom off.
    "ase_masses": 12 - 3,
    "at_rest": 12 - 3 / 2,
    "ramp": 12 - 3,
}
"""Of one bead of the four atoms."""
TIME, KINETIC, CENTROID_KINETIC = 1, 4, 5
"""Columns of sim.out, in ps and in K. It has two lines for each frame."""


def printed(run, column):
    return np.loadtxt(run.folder / "sim.out")[::2, column]


def energy_in_kelvin(results):
    return results["thermo_temp"].temperature * results["thermo_temp"].dof / 2


@pytest.mark.parametrize("run", runs_of("ipi"), ids=str)
def test_the_beads_add_up_to_the_printed_energy(run):
    beads = [measured(path)[0] for path in run.folder.glob("sim.vel_*")]
    assert sum(map(energy_in_kelvin, beads)) == pytest.approx(printed(run, KINETIC), rel=2e-5)
    assert beads[0]["thermo_temp"].dof[0] == pytest.approx(COUNTS[run.name])
    assert beads[0].time == pytest.approx(printed(run, TIME))


def test_the_centroid_is_at_the_temperature_itself():
    """i-PI prints the centroid mode's energy in the ring polymer, which is hotter by the number of beads."""
    run = stored("ipi", "centroid")
    results, _ = measured(run.folder / "sim.vc.xyz")
    assert energy_in_kelvin(results) == pytest.approx(printed(run, CENTROID_KINETIC) / 2, rel=2e-5)
    assert results["thermo_temp"].dof[0] == 12 - 3


def test_a_folder_with_only_centroids_is_a_run(tmp_path):
    run = stored("ipi", "centroid")
    results, _ = measured(copy_of(run, tmp_path, "sim.vc.xyz", "input.xml", "sim.out"))
    assert energy_in_kelvin(results) == pytest.approx(printed(run, CENTROID_KINETIC) / 2, rel=2e-5)


def test_without_the_input_the_beads_are_counted_by_their_files(tmp_path):
    run = stored("ipi", "beads")
    copy_of(run, tmp_path, "sim.out", *(f"sim.vel_{bead}.xyz" for bead in range(3)))
    results, _ = measured(tmp_path, verify=True)
    assert results.verdicts[0].ok
    assert results["thermo_temp"].temperature == pytest.approx(measured(run.folder)[0]["thermo_temp"].temperature)


@pytest.mark.parametrize(
    ("name", "kept"),
    [("one_mass", ["input.xml"]), ("one_mass", ["RESTART"]), ("ase_masses", ["input.xml", "heavy.extxyz"])],
)
def test_the_masses_need_no_properties(tmp_path, name, kept):
    run = stored("ipi", name)
    results, warned = measured(copy_of(run, tmp_path, "sim.vel_0.xyz", *kept))
    assert energy_in_kelvin(results) == pytest.approx(printed(run, KINETIC), rel=2e-5)
    assert warned == ""


def test_the_masses_of_a_checkpoint_that_the_input_starts_from(tmp_path):
    run = stored("ipi", "one_mass")
    shutil.copy(run.folder / "RESTART", copy_of(run, tmp_path, "sim.vel_0.xyz", "input.xml") / "start")
    edit(tmp_path / "input.xml", r"<file.*</masses>", "<file mode='chk'>start</file>")
    assert energy_in_kelvin(measured(tmp_path)[0]) == pytest.approx(printed(run, KINETIC), rel=2e-5)


def test_a_missing_file_of_masses_is_named(tmp_path):
    copy_of(stored("ipi", "ase_masses"), tmp_path, "input.xml", "sim.vel_0.xyz")
    assert "input.xml, line 13) sets masses" in measured(tmp_path)[1]


def test_a_checkpoint_with_other_masses_is_a_doubt(tmp_path):
    copy_of(stored("ipi", "example"), tmp_path, "input.xml", "sim.vel_0.xyz")
    shutil.copy(stored("ipi", "one_mass").folder / "RESTART", tmp_path)
    assert "RESTART differ" in measured(tmp_path)[1]


def test_only_a_checkpoint_shows_that_an_old_version_kept_fixcom_with_fixed_atoms(tmp_path):
    copy_of(stored("ipi", "fixatoms"), tmp_path, "input.xml", "sim.vel_0.xyz")
    assert "is taken to switch fixcom off" in measured(tmp_path)[1]
    checkpoint = (tmp_path / "input.xml").read_text().replace("<system>", "<step>16</step><system><beads/>")
    (tmp_path / "RESTART").write_text(checkpoint)
    results, warned = measured(tmp_path)
    assert (results["thermo_temp"].dof[0], warned) == (12 - 3 - 3, "")


@pytest.mark.parametrize("replica", ["a", "b"])
def test_a_replica_is_compared_whatever_its_target(tmp_path, replica):
    """With the moving target among the properties, the temperature serves; without it, only the energy can."""
    shutil.copytree(DATA / "special/ipi_exchange", tmp_path, dirs_exist_ok=True)
    trajectory, properties = tmp_path / f"{replica}_sim.vel_0.xyz", tmp_path / f"{replica}_sim.out"
    assert set(np.loadtxt(properties)[:, -1].round()) == {300, 330}
    assert (measured(trajectory)[0].evidence.status, target_of(trajectory)) == ("verified", None)
    edit(properties, "ensemble_temperature", "other")
    results, warned = measured(trajectory)
    assert (results.evidence.status, results.evidence.compared, warned) == ("consistent", 5, "")
    edit(properties, "kinetic_md", "another")
    assert "list kinetic_md" in measured(trajectory)[0].evidence.reason


def test_dynamical_masses_are_named_and_not_compared():
    results, warned = measured(DATA / "special/ipi_dynamical_masses")
    assert (results.evidence.status, results.evidence.compared) == ("unverified", 0)
    assert "input.xml, line 22) gives the normal modes other dynamical masses" in warned


@pytest.mark.parametrize(
    ("old", "new", "words", "cleared"),
    [
        ("<forces>", "<isotopes/><forces>", r"<isotopes> (PLACE 15) is not known", True),
        ("'nvt'", "'nvt-x'", r"<dynamics mode='nvt-x'> (PLACE 17) is not known", True),
        ("<ensemble>", "<motion mode='alchemy'/><ensemble>", r"mode='alchemy'> (PLACE 21) exchanges masses", True),
        ("<ensemble>", "<motion mode='neb'/><ensemble>", r"mode='neb'> (PLACE 21) moves the atoms without", False),
    ],
)
def test_a_doubt_names_its_line_and_a_match_may_clear_it(tmp_path, old, new, words, cleared):
    edit(copy_of(stored("ipi", "constant_energy" if "motion" in new else "example"), tmp_path) / "input.xml", old, new)
    assert (measured(tmp_path)[1] == "") == cleared
    (tmp_path / "sim.out").unlink()
    assert words.replace("PLACE", f"{tmp_path / 'input.xml'}, line") in measured(tmp_path)[1]


def test_a_lone_bead_is_a_doubt(tmp_path):
    """Its momenta do not cancel, as those of all the beads do."""
    copy_of(stored("ipi", "beads"), tmp_path, "sim.vel_0.xyz")
    assert "and not a bead" in measured(tmp_path)[1]


def test_a_missing_bead_is_not_verified(tmp_path):
    (copy_of(stored("ipi", "beads"), tmp_path) / "sim.vel_2.xyz").unlink()
    assert not measured(tmp_path, verify=True)[0].verdicts[0].ok


def test_velocities_from_positions_get_the_inputs_count(tmp_path):
    run = stored("ipi", "example")
    copy_of(run, tmp_path, "sim.pos_0.xyz", "input.xml")
    results, _ = measured(tmp_path / "sim.pos_0.xyz", finite_difference=True)
    assert results["thermo_temp"].dof[0] == COUNTS["example"]


@pytest.mark.parametrize(("name", "old", "new"), [("masses", ", 34]", "]"), ("components", "4]", "12]")])
def test_the_input_of_other_atoms_is_refused(tmp_path, name, old, new):
    edit(copy_of(stored("ipi", name), tmp_path) / "input.xml", old, new)
    with pytest.raises(MpitempError, match="is not of the 4 atoms"):
        measured(tmp_path)
