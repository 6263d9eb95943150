"""--resume on the trajectory of a simulation that is still running."""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cluster.jobs import FRAMES, analyse, sheared_frames, standard_frames, unbroken
from cluster.test_resuming import stop_early
from support.small_runs import by_axis, write_dump

import mpitemp
from mpitemp import MpitempError, Stopped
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


def visiting(path, speed):
    """Two atoms, of which one is between z = 2 and 4 in the middle frames only."""
    heights = [5, 3, 3, 5, 5, 5]
    velocities = by_axis("v{}", np.full((2, 3), speed))
    return write_dump(path, [{"id": [1, 2], **by_axis("{}", [[1, 1, 9], [1, 1, z]]), **velocities} for z in heights])


def in_slab(top, output, trajectory):
    commands = [f"region w block INF INF INF INF 2 {top} units box", "compute_modify T extra/dof 0"]
    return analyse(trajectory, output, computes="T all temp/region w", lammps=commands, resume=True)


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
@pytest.mark.parametrize(("top", "speed"), [(2.5, 1), (4, 2)], ids=["other flags", "other trajectory"])
def test_rows_are_not_kept_because_the_first_and_last_agree(job, suffix, top, speed):
    output = job.output.with_suffix(suffix)
    in_slab(top, output, visiting(job.trajectory, speed))
    results, said = in_slab(4, output, visiting(job.trajectory, 1))
    assert results["T"].temperature.tolist() == [0, 1.5, 1.5, 0, 0, 0]
    assert "is not a result of these inputs" in said


@pytest.mark.parametrize("how", ["copied", "edited", "no attributes"])
def test_a_csv_that_does_not_show_its_options_is_measured_again(job, monkeypatch, how):
    if how == "no attributes":
        monkeypatch.delattr(os, "setxattr", raising=False)
    analyse(job.trajectory, job.output, stop=40)
    lines = job.output.read_text().splitlines(keepends=True)
    if how == "copied":  # Or written by the first release.
        job.output.unlink()
    job.output.write_text("".join(lines).replace(lines[9].split(",")[3], "7") if how == "edited" else "".join(lines))
    assert "are measured again" in analyse(job.trajectory, job.output, resume=True)[1]
    job.assert_finished()


def test_a_checkpoint_that_extends_rows_no_longer_kept_is_dropped(job):
    analyse(job.trajectory, job.output, stop=20)
    stop_early(job, resume=True)
    job.output.write_text(job.output.read_text() + "\n")
    analyse(job.trajectory, job.output, resume=True)
    job.assert_finished()


def restart(job, how):
    """Frames 20 to 29 are written again, by a run that has yet to catch up. Returns the files, before and after."""
    again = sheared_frames(1, 30)[20:]
    if how == "a file a frame":
        for number, frame in enumerate(standard_frames()):
            (job.folder / f"frame.{number}").write_text(frame)
            os.utime(job.folder / f"frame.{number}", (number, number))
        yield job.folder / "frame.*"
        (job.folder / "frame.20").write_text(again[0])
        yield job.folder / "frame.*"
    elif how == "same file":
        yield job.trajectory
        job.trajectory.write_text("".join([*standard_frames(), *again]))
        yield job.trajectory
    else:
        yield job.trajectory
        (job.folder / "second.dump").write_text("".join(again))
        yield [job.trajectory, job.folder / "second.dump"]


RESTARTS = pytest.mark.parametrize("how", ["same file", "new file", "a file a frame"])


@RESTARTS
@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_rows_that_a_restart_has_replaced_are_measured_again(job, how, suffix):
    output, whole = job.output.with_suffix(suffix), job.notes / f"whole{suffix}"
    for files in restart(job, how):
        analyse(files, output, resume=True)
    analyse(files, whole)
    assert output.read_bytes() == whole.read_bytes()
    assert "carrying on" in analyse(files, output, resume=True)[1]


@RESTARTS
def test_a_checkpoint_whose_rows_a_restart_has_replaced_is_refused(job, how):
    stages, stopped = restart(job, how), SimpleNamespace(output=job.output)
    stopped.trajectory = next(stages)
    stop_early(stopped, after=50)
    with pytest.raises(MpitempError, match="frames are not those"):
        analyse(next(stages), job.output, resume=True)


@RESTARTS
@pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
def test_a_profile_resumes_until_a_restart_replaces_its_frames(job, how):
    stages = restart(job, how)
    options = {"units": "lj", "mass": 1, "along": "z", "bins": 2, "output": job.output, "resume": True}
    files, done = next(stages), [0]
    for after in (40, 60):
        watch = {"progress": lambda count, _: done.append(count), "should_stop": lambda after=after: done[-1] >= after}
        with pytest.raises(Stopped):
            mpitemp.profile(files, **options, **watch)
    with pytest.raises(MpitempError, match="frames are not those"):
        mpitemp.profile(next(stages), **options)
