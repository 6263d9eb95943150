"""i-PI's stored runs, against the kinetic energy that it printed. It prints no count, so those are stated here."""

import numpy as np
import pytest
from support.measuring import edit, measured
from support.stored_runs import copy_of, runs_of, stored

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


def test_a_mass_that_only_the_checkpoint_lists_is_asked_for(tmp_path):
    copy_of(stored("ipi", "one_mass"), tmp_path, "input.xml", "sim.vel_0.xyz")
    assert "Keep its RESTART file" in measured(tmp_path)[1]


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
