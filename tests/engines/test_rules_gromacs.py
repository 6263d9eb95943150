"""GROMACS's rules that a whole folder does not show, because there the TPR's stored count settles the matter."""

import shutil

import h5py
import numpy as np
import pytest
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from support.measuring import measured
from support.stored_runs import DATA, copy_of, own_numbers, runs_of, stored

import mpitemp

UNPHYSICAL = ("alchemy", "slab", "frozen-protein")
"""GROMACS miscounts where atoms are wholly frozen."""


@pytest.mark.parametrize("run", [run for run in runs_of("gromacs") if run.name not in UNPHYSICAL], ids=str)
def test_counting_from_the_topology_gives_the_stored_total(run):
    results, _ = measured(run.folder, computes="T all temp", local_dof=True)
    assert results["T"].dof[0] == pytest.approx(own_numbers(run).counts["thermo_temp"], rel=1e-5)


def test_frozen_axes_have_no_freedom():
    """Five rings of 6, twelve beads of which five are frozen and five more in z, and 3 for the drift."""
    results, _ = measured(stored("gromacs", "slab").folder, computes="T all temp", local_dof=True)
    assert results["T"].dof[0] == pytest.approx(5 * 6 + 12 * 3 - 5 * 3 - 5 - 3)


def test_each_removal_group_pays_for_its_own_drift():
    run = stored("gromacs", "two-removals")
    results, _ = measured(run.folder, local_dof=True)
    for name, count in own_numbers(run).counts.items():
        assert results[name].dof[0] == pytest.approx(count, rel=1e-5)


def test_the_tpr_of_a_run_with_other_masses_fails(tmp_path):
    copy_of(stored("gromacs", "deform"), tmp_path)
    assert mpitemp.verify(tmp_path, whole_step=True).ok
    shutil.copy(stored("gromacs", "lambda").folder / "md.tpr", tmp_path)
    assert not mpitemp.verify(tmp_path, whole_step=True).ok


@pytest.mark.parametrize("name", ["every-step", "c-rescale", "sd", "md-vv", "nose-hoover", "angular-removal"])
def test_whole_steps_show_a_mass_that_is_one_per_cent_off(name):
    run = stored("gromacs", name)
    carbon = "opls_135" if name == "nose-hoover" else "CT"
    assert not mpitemp.verify(run.folder, whole_step=run.half_step, mass={carbon: 12.13}).ok


def test_the_energy_file_alone_checks_the_count():
    folder = stored("gromacs", "md-vv").folder
    files = {"trajectory": folder / "md.trr", "top": folder / "md.tpr", "replay": folder / "md.edr"}
    assert mpitemp.verify(**files).ok
    assert not mpitemp.verify(**files, constraints="water").ok


def test_the_tprs_masses_at_lambda_win_over_those_in_an_h5md_file(tmp_path):
    """The file has the run's velocities, and the masses of state A as the topology lists them."""
    folder = stored("gromacs", "lambda").folder
    with TRRFile(str(folder / "md.trr")) as frames:
        steps, times, velocities = zip(*((frame.step, frame.time, frame.v.copy()) for frame in frames), strict=True)
    with h5py.File(tmp_path / "md.h5md", "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        file.create_group("h5md/creator").attrs["name"] = "GROMACS"
        atoms = file.create_group("particles/system")
        atoms["mass"] = [45.0, 54.0, 36.0, 0.0] * 5 + [72.0] * 12
        atoms.update({"velocity/step": steps, "velocity/time": times, "velocity/value": np.array(velocities)})
        atoms["velocity/value"].attrs["unit"], atoms["velocity/time"].attrs["unit"] = "nm ps-1", "ps"
    assert mpitemp.verify(tmp_path / "md.h5md", replay=[folder / "md.tpr", folder / "md.edr"], whole_step=True).ok


def test_two_tprs_are_refused():
    folders = [stored("gromacs", name).folder for name in ("md-vv", "sd")]
    with pytest.raises(mpitemp.MpitempError, match="are both TPR files"):
        mpitemp.run(folders[0] / "md.trr", replay=[folder / "md.tpr" for folder in folders])


def test_a_part_cut_from_a_run_pays_nothing_for_the_drift():
    """The peptide has 34 atoms and 17 bonds to hydrogen, and the kinetic energy that it had in the whole run."""
    whole = own_numbers(stored("gromacs", "md-vv"))
    results, _ = measured(DATA / "gromacs/protein.trr", replay=DATA / "gromacs/protein.tpr")
    count = 3 * 34 - 17
    assert results["thermo_temp"].dof[0] == count
    expected = whole.temperatures["Protein"] * whole.counts["Protein"] / count
    assert results["thermo_temp"].temperature == pytest.approx(expected, rel=1e-5)


def test_the_groups_in_a_tpr_can_be_named():
    """W_b is a freeze group of five beads, held in z."""
    results, _ = measured(stored("gromacs", "slab").folder, computes="T W_b temp", extra_dof=0)
    assert (results["T"].count[0], results["T"].dof[0]) == (5, 10)
