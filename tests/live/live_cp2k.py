"""Runs made by CP2K, verified from their folders."""

import functools

import numpy as np
import pytest
from live.cp2k_runs import RUNS, make
from support.command import csv_columns, mpitemp


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return functools.cache(lambda name: make(name, tmp_path_factory.mktemp(name)))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies(made, name):
    said = mpitemp("run", ".", "--verify", cwd=made(name)).stderr
    assert "thermo_temp matches the .ener file" in said
    assert "warning" not in said


@pytest.mark.parametrize(
    ("name", "flags"),
    [("nve", "--mass Ar=40.5"), ("heavy_water", "--mass H=1.00794"), ("rigid_water", "--constraints none")],
)
def test_a_wrong_mass_or_a_missed_constraint_fails(made, name, flags):
    assert "differs from" in mpitemp("run", ".", "--verify", *flags.split(), cwd=made(name), status=1).stderr


@pytest.mark.parametrize(
    ("name", "kept"),
    [("fixed", "md.inp"), ("cluster", "md.inp"), ("kinds", "md-1.restart"), ("rigid_water", "md.out")],
)
def test_the_count_and_the_masses_come_from_any_file_beside(made, tmp_path, name, kept):
    for file in (kept, "md-vel-1.xyz"):
        (tmp_path / file).write_bytes((made(name) / file).read_bytes())
    ours = csv_columns(mpitemp("run", "md-vel-1.xyz", cwd=tmp_path).stdout)["thermo_temp"]
    assert ours == pytest.approx(np.loadtxt(made(name) / "md-1.ener")[::3, 3], rel=1e-5)
