"""Freedom that a run loses besides its listed constraints, in profiles, the check and true shares."""

import shutil

import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempWarning

RIGID_WATER = DATA / "cp2k/rigid_water"
SIMULATIONS = DATA.parent / "lammps/simulations"


def test_constraints_that_the_files_do_not_place():
    whole = mpitemp.run(RIGID_WATER, verify=True)
    assert whole.verdicts[0].ok
    engines = whole["thermo_temp"].dof
    assert mpitemp.run(RIGID_WATER, local_dof=True)["thermo_temp"].dof == pytest.approx(engines)
    with pytest.warns(MpitempWarning, match="whose atoms its files do not name"):
        mpitemp.profile(RIGID_WATER, by="type")
    health = mpitemp.check(RIGID_WATER)
    assert health.dof == pytest.approx(2 * whole["thermo_temp"].count[0] - 3)
    assert health["species"].status == "skipped"


def test_massless_sites_at_rest_are_not_taken_off_twice():
    whole = mpitemp.run(DATA / "openmm/frozen", extra_dof=3)["thermo_temp"]
    assert mpitemp.check(DATA / "openmm/frozen").dof == pytest.approx(whole.dof[0])


def test_cores_and_shells_are_one_without_a_thermostat_too(tmp_path):
    shutil.copy(SIMULATIONS / "dimer.mol", tmp_path)
    thermo = run_lammps(tmp_path, (SIMULATIONS / "core-shell.in").read_text())
    rows = mpitemp.profile(tmp_path, by="type")
    assert np.average(rows.temperature, weights=rows.dof) == pytest.approx(thermo["Temp"].mean(), rel=1e-5)
