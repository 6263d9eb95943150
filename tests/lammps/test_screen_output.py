"""A folder that holds both the log and the saved screen output."""

import os
import subprocess

import pytest
from support.command import BIN, environment

import mpitemp

SCRIPT = """units lj
lattice fcc 0.8
region box block 0 2 0 2 0 2
create_box 1 box
create_atoms 1 box
mass 1 1
velocity all create 1 1
dump out all custom 1 dump.lammpstrj id type vx vy vz
run 0
"""


def test_the_log_wins_over_later_screen_output(tmp_path):
    (tmp_path / "in.melt").write_text(SCRIPT)
    variables = environment(LD_LIBRARY_PATH=str(BIN.parent / "lib"))
    subprocess.run("lmp -in in.melt > out", shell=True, cwd=tmp_path, env=variables, check=True)
    os.utime(tmp_path / "log.lammps", (0, 0))
    with pytest.warns(mpitemp.MpitempNote, match=r"--replay \S*log\.lammps$"):
        assert mpitemp.verify(tmp_path).ok
