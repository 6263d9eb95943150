"""Checkpoints that the release 3f716b6 wrote of stored runs, whose sums this one makes in another way."""

import shutil
from pathlib import Path

import pytest

import mpitemp

TESTS = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")


def test_a_check_resumes_though_its_drift_is_only_rounding(tmp_path):
    shutil.copy(TESTS / "diagnosis/check-of-gromacs-all-bonds.checkpoint", tmp_path / "out.json.checkpoint")
    run = TESTS / "data/gromacs/all-bonds"
    with pytest.warns(mpitemp.MpitempNote, match="frames were done"):
        resumed = mpitemp.check(run, output=tmp_path / "out.json", resume=True)
    assert resumed.temperature == pytest.approx(mpitemp.check(run).temperature, rel=1e-10)
