"""--resume on the trajectory of a simulation that is still running."""

import re
from pathlib import Path

import numpy as np
import pytest
from cluster.jobs import FRAMES, analyse, sheared_frames, standard_frames, unbroken

from mpitemp.loop.feed import Feed

CASES = {
    "steady shear": ({}, {"pressure": True, "norm": True}),
    "fix deform": ({}, {"lammps": "fix 1 all deform 1 xy erate 0.0390625 remap v"}),
    "quickening shear": ({"tilt": lambda frame: frame**3 / 2**18}, {}),
    "held count": ({"atoms": lambda frame: 60 - frame // 8}, {}),
    "slice": ({}, {"start": 5, "step": 3}),
}


@pytest.fixture
def frames_read(monkeypatch):
    seen, batches = set(), Feed.batches

    def counted(self, frames, tallies):
        seen.update(frames.tolist())
        return batches(self, frames, tallies)

    monkeypatch.setattr(Feed, "batches", counted)
    return seen


@pytest.mark.parametrize("suffix", [".csv", ".h5", ".json"])
@pytest.mark.parametrize("case", CASES)
def test_only_new_frames_are_read_and_the_bytes_are_those_of_one_run(job, frames_read, case, suffix):
    shape, options = CASES[case]
    frames, output = sheared_frames(frames=60, **shape), job.output.with_suffix(suffix)
    # The simulation is caught in the middle of a frame.
    for before, now in ((0, 25), (25, 59), (59, 59)):
        job.trajectory.write_text("".join(frames[:now]) + frames[now][:400])
        frames_read.clear()
        analyse(job.trajectory, output, resume=True, **options)
        assert len([frame for frame in frames_read if frame < before]) <= 4
    whole = job.notes / f"whole{suffix}"
    analyse(job.trajectory, whole, **options)
    assert output.read_bytes() == whole.read_bytes()
    assert job.files() == [output.name, "run.dump"]


def test_the_command_reads_only_what_is_new_on_several_ranks(job):
    job.trajectory.write_text("".join(standard_frames()[:-6]))
    analyse(job.trajectory, job.output)
    job.trajectory.write_text("".join(standard_frames()))
    said = job.run("--resume", "--timings", ranks=2)
    assert f"holds the first {FRAMES - 6} frames already" in said
    assert 6 <= int(re.search(r"(\d+) by all", said)[1]) / (job.trajectory.stat().st_size / FRAMES) <= 6 + 5
    job.assert_finished()


def test_a_rate_fitted_to_rounded_boxes_does_not_force_a_new_start(job):
    frames = sheared_frames(tilt=lambda frame: float(np.float32(0.0137 * frame)))
    job.trajectory.write_text("".join(frames[:50]))
    analyse(job.trajectory, job.output)
    job.trajectory.write_text("".join(frames))
    followed, said = analyse(job.trajectory, job.output, resume=True)
    assert "holds the first 50 frames already" in said
    whole, _ = analyse(job.trajectory, None)
    np.testing.assert_allclose(followed["Tflow"].temperature, whole["Tflow"].temperature, rtol=2**-23)


@pytest.mark.parametrize("suffix", [".csv", ".json"])
@pytest.mark.parametrize("earlier", [{"mass": 2.0}, {"step": 2}, {"pressure": True}, {"computes": "T all temp"}, None])
def test_the_result_of_another_run_is_not_extended(job, monkeypatch, earlier, suffix):
    monkeypatch.chdir(job.folder)
    job.trajectory.write_text("".join(standard_frames()[:30] if earlier else sheared_frames(1, 30)))
    analyse("run.dump", f"out{suffix}", **earlier or {})
    job.trajectory.write_text("".join(standard_frames()))
    assert "is not a result of these inputs" in analyse("run.dump", f"out{suffix}", resume=True)[1]
    assert Path(f"out{suffix}").read_bytes() == unbroken(suffix)


def test_gaps_that_can_now_be_read_are_filled_in_order(job):
    analyse(job.trajectory, job.output, step=2, stop=40)
    analyse(job.trajectory, job.output, resume=True, skip_bad_frames=True)
    job.assert_finished()


def test_frames_in_reverse_stay_so(job):
    analyse(job.trajectory, job.output, step=-1, stop=50)
    results, said = analyse(job.trajectory, job.output, resume=True, step=-1)
    assert "already" in said
    assert results.frame.tolist() == list(range(FRAMES))[::-1]
