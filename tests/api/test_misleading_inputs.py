from pathlib import Path

import pytest

import mpitemp

DATA = Path(__file__).parents[1] / "data"


def test_a_tpr_is_no_trajectory():
    tpr = DATA / "gromacs/rigid.tpr"
    with pytest.warns(mpitemp.MpitempWarning, match="only the starting velocities"):
        mpitemp.run(tpr, top=tpr, constraints="water")


def test_a_timestep_that_cannot_apply():
    with pytest.warns(mpitemp.MpitempWarning, match="--timestep has no effect"):
        mpitemp.run(DATA / "netcdf/classic.nc", mass=1, timestep=2)
