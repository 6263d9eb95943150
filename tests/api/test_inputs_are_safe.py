"""No result, picture or checkpoint replaces a file that the job reads, however that is reached."""

import os
import shutil
from pathlib import Path

import pytest
from support.command import mpitemp as command

import mpitemp

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("shear.lammpstrj.gz", "log.lammps"):
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def refused(victim, call):
    before = Path(victim).read_bytes()
    with pytest.raises(mpitemp.MpitempError, match="would overwrite the input"):
        call()
    assert Path(victim).read_bytes() == before


def test_a_file_that_a_script_includes(folder):
    Path("masses.json").write_text("mass 1 1.0\n")
    Path("in.run").write_text("units lj\ninclude masses.json\n")
    refused("masses.json", lambda: mpitemp.run("shear.lammpstrj.gz", lammps_input="in.run", output="masses.json"))


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_another_name_for_the_folders_log(folder, link):
    link("log.lammps", "out.csv")
    refused("log.lammps", lambda: mpitemp.run(".", output="out.csv"))


@pytest.mark.parametrize("resume", [False, True])
def test_a_trajectory_with_the_name_of_the_checkpoint(folder, resume):
    os.rename("shear.lammpstrj.gz", "out.csv.checkpoint")
    options = {"units": "lj", "mass": 1, "output": "out.csv", "resume": resume}
    refused("out.csv.checkpoint", lambda: mpitemp.run("out.csv.checkpoint", **options))


def test_a_picture_over_a_file_that_only_the_folder_names(folder):
    os.symlink("log.lammps", "picture.svg")
    before = Path("log.lammps").read_bytes()
    assert "would overwrite the input" in command("run", ".", "--plot", "picture.svg", status=2).stderr
    assert Path("log.lammps").read_bytes() == before


def test_a_model_that_lies_beside_the_trajectory(tmp_path):
    run = next(path.parent for path in sorted(DATA.glob("gpumd/*/model.xyz")))
    copy = shutil.copytree(run, tmp_path / "run")
    refused(copy / "model.xyz", lambda: mpitemp.profile(copy, by="type", output=copy / "model.xyz"))


@pytest.mark.parametrize("name", ["out.csv", "out.h5", "out.json", "out.xyz"])
def test_an_earlier_result_in_the_folder_is_no_input(folder, name):
    for bins in (2, 3):
        mpitemp.profile(".", along="y", bins=bins, output=name)
    assert name.endswith(".xyz") or len(mpitemp.load(name).temperature) == 3
