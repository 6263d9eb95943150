"""Runs made by OpenMM itself verify from their folders, and stop doing so when their system is falsified."""

import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.command import mpitemp as command

import mpitemp

MAKE = Path(__file__).parents[1] / "data" / "openmm" / "make.py"
RUNS = re.findall(r'(?m)^    "([\w-]+)": \{', MAKE.read_text())
WITHIN_A_SCATTER = {"verlet", "verlet-sparse", "verlet-4fs", "flexible", "variable-step", "andersen", "drude-no-log"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("openmm")
    subprocess.run([Path(os.environ["ENGINES"]) / "bin" / "python", MAKE, *RUNS], cwd=folder, check=True)
    return folder


def verified(trajectory, **options):
    """`mpitemp run ... --verify` in this process, as starting one takes longer than the work: its verdict and words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (verdict,) = mpitemp.run(trajectory, verify=True, **options).verdicts
    said = [f"warning: {each.message}" for each in caught if each.category is mpitemp.MpitempWarning]
    return verdict.ok, " ".join([*verdict.lines, *said])


def test_the_command_verifies_a_folder(made):
    assert "thermo_temp matches md.csv" in command("run", ".", "--verify", cwd=made / "hydrogen-mass").stderr


@pytest.mark.parametrize("name", [name for name in RUNS if name != "subset"])
def test_a_run_verifies(made, name):
    ok, said = verified(made / name)
    assert ok, said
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
    ok, said = verified(system.parent)
    assert not ok
    assert "thermo_temp differs" in said


@pytest.mark.parametrize("name", ["drude", "drude-nose-hoover"])
def test_the_dipoles_temperature_is_the_integrators(made, name):
    ours = mpitemp.run(made / name)["thermo_temp_drude"].temperature
    np.testing.assert_allclose(ours, np.loadtxt(made / name / "dipoles.txt"), rtol=2e-6)


@pytest.mark.parametrize("name", ["verlet", "verlet-4fs"])
def test_verlet_is_rebuilt_from_every_step(made, name):
    assert "md.csv at 11 steps (" in verified(made / name, whole_step=True)[1]


def test_names_come_from_a_pdbx_file(made):
    assert mpitemp.run(made / "steps-only", groups={"water": "resname HOH"})["water"].count.tolist() == [36]


def test_an_atom_subset_is_named_as_one_and_can_be_given(made):
    with (
        pytest.warns(mpitemp.MpitempWarning, match="atomSubset"),
        pytest.raises(mpitemp.MpitempError, match="--subset"),
    ):
        mpitemp.run(made / "subset")
    assert mpitemp.run(made / "subset", subset="resname LEU")["thermo_temp"].count[0] == 21


@pytest.mark.parametrize(("name", "right"), [("nose-hoover", True), ("verlet-sparse", True), ("hydrogen-mass", False)])
def test_guessed_masses_are_checked_by_the_stored_energy(made, name, right):
    assert verified(made / name / "md.h5", guess_masses=True, constraints="h-bonds")[0] == right
