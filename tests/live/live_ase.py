"""Runs made by ASE, verified from their folders."""

import os
import subprocess
from pathlib import Path

import pytest
from support.command import mpitemp

RUNS = """verlet slab fixed_centre isotopes rigid_water linear_molecule pressure_per_atom_log rerun_over_an_old_log
continued xyz_slab xyz_gzip_masses xyz_rigid_water xyz_fixed_centre xyz_plane traj_and_its_copy netcdf
scaled_axes internals centre_of_a_part fewer_digits other_interval"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root, python = tmp_path_factory.mktemp("ase"), Path(os.environ["ENGINES"], "bin", "python")
    subprocess.run([python, Path(__file__).with_name("ase_runs.py"), root, *RUNS.split()], check=True)
    return root


@pytest.mark.parametrize("name", RUNS.split())
def test_a_run_verifies(made, name):
    said = mpitemp("run", ".", "--verify", cwd=made / name).stderr
    assert "thermo_temp matches the log" in said
    assert "warning" not in said


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("verlet", "--mass Au=190"),
        ("isotopes", "--mass H=1.008"),
        ("xyz_slab", "--mass 190"),
        ("rigid_water", "--constraints none"),
        ("xyz_rigid_water", "--constraints none"),
    ],
)
def test_a_wrong_mass_or_a_missed_constraint_fails(made, name, flags):
    assert "differs from" in mpitemp("run", ".", "--verify", *flags.split(), cwd=made / name, status=1).stderr


def test_another_count_is_another_quantity(made):
    said = mpitemp("run", ".", "--verify", "--extra-dof", 0, cwd=made / "fixed_centre").stderr
    assert "the flags make another quantity of thermo_temp" in said


@pytest.mark.parametrize(
    ("name", "sign"),
    [("xyz_rigid_water", "12 distances"), ("xyz_plane", "2 directions"), ("xyz_fixed_centre", "--extra-dof 3")],
)
def test_lost_constraints_are_noticed_without_the_log(made, name, sign):
    assert sign in mpitemp("run", "md.xyz", cwd=made / name).stderr
