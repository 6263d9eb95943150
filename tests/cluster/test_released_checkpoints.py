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


def test_a_profile_whose_shares_came_from_the_first_frames_starts_again(tmp_path):
    shutil.copy(TESTS / "local/profile-of-openmm-example.checkpoint", tmp_path / "out.json.checkpoint")
    run = TESTS / "data/openmm/example"
    with pytest.warns(mpitemp.MpitempWarning, match="shapes of flexible molecules"):
        resumed = mpitemp.profile(run, by="name", output=tmp_path / "out.json", resume=True)
    assert resumed.temperature == pytest.approx(mpitemp.profile(run, by="name").temperature, rel=0, nan_ok=True)
