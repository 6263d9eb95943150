"""OpenMM's rules beyond the temperature of a whole folder."""

import warnings

import numpy as np
import pytest
from support.measuring import edit, measured
from support.stored_runs import copy_of, runs_of, stored

import mpitemp


@pytest.mark.parametrize("run", runs_of("openmm"), ids=str)
def test_only_half_steps_are_verified_within_a_scatter(run):
    assert ("within the scatter" in " ".join(mpitemp.verify(run.folder).lines)) == run.half_step


@pytest.mark.parametrize("name", ["drude", "drude-nose-hoover"])
def test_the_dipoles_temperature_is_the_integrators(name):
    folder = stored("openmm", name).folder
    results, _ = measured(folder)
    np.testing.assert_allclose(results["thermo_temp_drude"].temperature, np.loadtxt(folder / "dipoles.txt"), rtol=2e-6)


@pytest.mark.parametrize("name", ["tip5p", "compound", "barostat", "restarted", "steps-only"])
def test_a_log_of_any_layout_is_compared(tmp_path, name):
    """The HDF5 file has energies of its own, which must not stand in for a log that was not read."""
    copy_of(stored("openmm", name), tmp_path)
    verdict = mpitemp.verify(tmp_path)
    assert verdict.ok
    assert any("md.csv" in line or "md.log" in line for line in verdict.lines)
    edit(tmp_path / "system.xml", r'mass="1\.00\d*"', 'mass="1.01"')
    assert not mpitemp.verify(tmp_path).ok


def test_whole_steps_are_not_rebuilt_across_andersens_collisions():
    with pytest.raises(mpitemp.MpitempError, match="cannot be rebuilt"):
        mpitemp.run(stored("openmm", "andersen").folder, whole_step=True)


def test_a_drude_integrator_needs_its_system():
    folder = stored("openmm", "drude-nose-hoover").folder
    with pytest.raises(mpitemp.MpitempError, match="needs the pairs of cores and Drude particles"):
        mpitemp.run(folder / "md.h5", replay=folder / "integrator.xml")


@pytest.mark.parametrize(("version", "half_step"), [("8.1.2", True), ("8.2", False)])
def test_the_langevin_integrator_stored_half_steps_before_8_2(tmp_path, version, half_step):
    copy_of(stored("openmm", "no-remover"), tmp_path)
    edit(tmp_path / "system.xml", r'openmmVersion="[^"]*"', f'openmmVersion="{version}"')
    edit(tmp_path / "integrator.xml", r'type="\w+"', 'type="LangevinIntegrator"')
    with warnings.catch_warnings(record=True, action="always") as caught:
        mpitemp.run(tmp_path)
    assert any("half a step before" in str(each.message) for each in caught) == half_step
