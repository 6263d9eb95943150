"""Runs made by HOOMD-blue with other seeds than the stored ones, verified from their folders."""

import json
import os
import subprocess

import numpy as np
import pytest
from support.measuring import measured
from support.stored_runs import DATA, runs_of

pytestmark = pytest.mark.skipif("HOOMD_PYTHON" not in os.environ, reason="HOOMD_PYTHON names no python with hoomd")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root = tmp_path_factory.mktemp("hoomd")
    subprocess.run([os.environ["HOOMD_PYTHON"], DATA / "hoomd" / "make.py", root, "1000"], check=True)
    return root


@pytest.mark.parametrize("name", [run.name for run in runs_of("hoomd")])
def test_a_run_verifies_with_hoomds_own_numbers(made, name):
    own = json.loads((made / "expected.json").read_text())[name]
    results, warned = measured(made / name, verify=True)
    assert results.evidence.status == "verified"
    assert bool(warned) == (name in ("turning_switched_off", "walls_counted_as_heat", "walls_with_velocities"))
    count = np.array(own["translational_degrees_of_freedom"])
    expected = 2 * np.array(own["translational_kinetic_energy"]) / count
    np.testing.assert_allclose(results["thermo_temp"].temperature, expected, rtol=1e-6)
