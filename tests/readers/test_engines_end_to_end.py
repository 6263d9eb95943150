"""From GROMACS's files to its own temperatures, through the command."""

import numpy as np
import pytest
from support.command import csv_columns, mpitemp
from support.trajectory_files import DATA, dcd_bytes, opened, saved, values_of

GROMACS = DATA / "gromacs"


def temperatures(*arguments, ranks=1):
    return csv_columns(mpitemp("run", *arguments, cwd=GROMACS, ranks=ranks).stdout)["thermo_temp"]


def reported(name):
    return pytest.approx(np.loadtxt(GROMACS / f"{name}.txt")[:, 1], rel=2e-6)


def test_rigid_water_split_by_atoms():
    arguments = "rigid.trr", "--top", "rigid.tpr", "--constraints", "water", "--split", "atoms"
    assert temperatures(*arguments, ranks=2) == reported("rigid")


def test_double_precision_through_mdanalysis():
    assert temperatures("double.trr", "--top", "flexible.tpr", "--reader", "mdanalysis") == reported("double")


def test_a_restarted_big_endian_velocity_dcd(tmp_path):
    akma = values_of(opened(GROMACS / "flexible.trr")[0]) / 2.045482706
    saved(tmp_path / "run.9.dcd", dcd_bytes(akma[:4], order=">"))
    saved(tmp_path / "run.10.dcd", dcd_bytes(akma[2:], order=">", first=20))
    assert temperatures(tmp_path / "run.*.dcd", "--top", "flexible.tpr") == reported("flexible")
