"""Runs made by OpenMM itself verify from their folders, and stop doing so when their system is falsified."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.command import csv_columns, mpitemp

MAKE = Path(__file__).parents[1] / "data" / "openmm" / "make.py"
RUNS = re.findall(r'(?m)^    "([\w-]+)": \{', MAKE.read_text())
WITHIN_A_SCATTER = {"verlet", "verlet-sparse", "verlet-4fs", "flexible", "variable-step", "drude-no-log"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("openmm")
    subprocess.run([Path(os.environ["ENGINES"]) / "bin" / "python", MAKE, *RUNS], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", [name for name in RUNS if name != "subset"])
def test_a_run_verifies(made, name):
    said = mpitemp("run", ".", "--verify", cwd=made / name).stderr
    assert "thermo_temp matches" in said
    assert ("within the scatter" in said) == (name in WITHIN_A_SCATTER)
    assert "warning" not in said


@pytest.mark.parametrize("name", ["hydrogen-mass", "h-angles", "verlet-sparse", "drude"])
@pytest.mark.parametrize(
    ("pattern", "new", "count"),
    [(r'mass="1\.00\d*"', 'mass="1.5"', 0), ("<Constraint [^>]*>", "", 1)],
    ids=["wrong mass", "missed constraint"],
)
def test_a_falsified_system_fails(made, tmp_path, name, pattern, new, count):
    system = shutil.copytree(made / name, tmp_path / name) / "system.xml"
    system.write_text(re.sub(pattern, new, system.read_text(), count=count))
    assert "thermo_temp differs" in mpitemp("run", ".", "--verify", cwd=system.parent, status=1).stderr


@pytest.mark.parametrize("name", ["drude", "drude-nose-hoover"])
def test_the_dipoles_temperature_is_the_integrators(made, name):
    ours = csv_columns(mpitemp("run", ".", cwd=made / name).stdout)["thermo_temp_drude"]
    np.testing.assert_allclose(ours, np.loadtxt(made / name / "dipoles.txt"), rtol=2e-6)


@pytest.mark.parametrize("name", ["verlet", "verlet-4fs"])
def test_verlet_is_rebuilt_from_every_step(made, name):
    assert "at 11 steps (" in mpitemp("run", ".", "--verify", "--whole-step", cwd=made / name).stderr


def test_names_come_from_a_pdbx_file(made):
    done = mpitemp("run", ".", "--group", "water=resname HOH", cwd=made / "steps-only")
    assert csv_columns(done.stdout)["water_n"].tolist() == [36]


def test_an_atom_subset_is_named_as_one(made):
    assert "atomSubset" in mpitemp("run", ".", cwd=made / "subset", status=2).stderr


@pytest.mark.parametrize(("name", "warns"), [("nose-hoover", False), ("verlet-sparse", False), ("hydrogen-mass", True)])
def test_guessed_masses_are_checked_by_the_stored_energy(made, name, warns):
    done = mpitemp("run", "md.h5", "--guess-masses", "--constraints", "h-bonds", cwd=made / name)
    assert ("differs from md.h5's kinetic energy" in done.stderr) == warns
