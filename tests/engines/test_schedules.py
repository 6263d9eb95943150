"""The targets that each engine's files set, where they change in time."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.measuring import edit

import mpitemp
from mpitemp.engines.amber.conditions import conditions_of
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.model.conditions import in_time

DATA = Path(__file__).parents[1] / "data"


def test_gromacs_anneals_one_group_and_holds_the_other():
    """The protein goes from 300 K at 0 ps to 400 K at 1 ps. It may lag behind that."""
    health = mpitemp.check(DATA / "gromacs/annealing")
    targets = health["target"].values
    assert targets["target of non-Protein"] == 300
    assert 300 < targets["target of Protein"] <= 300 + 100 * health.time.mean() + 1e-6


def test_periodic_annealing_starts_again():
    schedule = in_time([(0, 300), (2, 400), (4, 300)], timestep=0.002, period=4)
    assert schedule.at(np.array([1.0, 5.0, 10.0])) == pytest.approx([350, 350, 400])


def test_amber_follows_its_weight_changes_and_then_temp0(tmp_path):
    """The lines are as sander lists them. The run has 1,000 steps of 2 fs."""
    path = Path(shutil.copy(DATA / "amber/example/prod.out", tmp_path))
    listed = (
        " WEIGHT CHANGES:\n TEMP0         0    400  100.000000  500.000000      0      0\n"
        " TEMP0       401    801  500.000000  100.000000    200      0\n\n RESTRAINTS:\n"
    )
    edit(path, r"nmropt  =       0", "nmropt  =       1")
    edit(path, r"(?= Number of triangulated)", listed)
    mdout = Mdout(path)
    (bath,) = conditions_of([mdout]).baths
    steps = np.array([100, 400, 500, 700, 900])
    assert bath.target.at(mdout.start_time + 0.002 * steps) == pytest.approx([200, 500, 500, 300, 300])
    edit(path, "200      0", "200      1")
    assert conditions_of([Mdout(path)]).baths[0].target is None


def test_gpumd_ramps_from_its_first_temperature_to_its_last(tmp_path):
    folder = shutil.copytree(DATA / "gpumd/plain", tmp_path / "run")
    edit(folder / "run.in", "250 250", "250 280")
    schedule = mpitemp.check(folder).schedule
    assert (np.diff(schedule) > 0).all()
    assert (schedule > 250).all() and (schedule <= [260, 270, 280]).all()
