"""Kills and checkpoints. MPITEMP_TEST_KILLS=50 makes more kills."""

import contextlib
import os
import random
import re
import signal
import time

import pytest
from cluster.jobs import BLOCK, COMPUTES, FRAMES, READ, analyse, sheared_frames, standard_frames, unbroken

from mpitemp import MpitempError, Stopped


def stop_early(job, after=30, **changes):
    """Returns the number of frames that are saved."""
    done = [0]
    watch = {"progress": lambda count, _: done.append(count), "should_stop": lambda: done[-1] >= after}
    with pytest.raises(Stopped) as stopped:
        analyse(job.trajectory, job.output, checkpoint_every=0, **watch, **changes)
    return stopped.value.done


def frames_saved(job):
    """As a resumed run reports, on a copy of the checkpoint."""
    if not job.checkpoint.exists():
        return 0
    (job.notes / "copy.csv.checkpoint").write_bytes(job.checkpoint.read_bytes())
    (job.notes / "copy.csv").unlink(missing_ok=True)
    _, said = analyse(job.trajectory, job.notes / "copy.csv", resume=True)
    assert (job.notes / "copy.csv").read_bytes() == unbroken()
    return int(found[1]) if (found := re.search(r"(\d+) of \d+ frames were done", said)) else 0


def test_kills_at_random_moments_lose_nothing(job):
    chance, kills, saved = random.Random(6), 0, 0
    while kills < int(os.environ.get("MPITEMP_TEST_KILLS", 3)):
        ranks, split = chance.randint(1, 4), chance.choice(["atoms", "frames", "auto"])
        points = [(READ, chance.randint(1, 12))] * 4 + [("mpi4py" if ranks > 1 else "numpy", 1)]
        victim, (point, nth) = chance.randrange(ranks), chance.choice([*points, ("os:fsync", chance.randint(1, 9))])
        rig = [0 if point == "os:fsync" else victim, point, nth, "announce()"]
        process = job.start("--resume", "--checkpoint-every", "0", "--split", split, ranks=ranks, rig=rig)
        delay = chance.uniform(0, 0.05)
        if pid := job.announced(process):
            time.sleep(delay)
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        status, said = job.wait(process)
        assert "mpitemp: error" not in said
        kills += status != 0
        if job.output.exists():
            analyse(job.trajectory, job.output, resume=True)
            job.assert_finished()
            job.output.unlink()
            saved = 0
        else:
            before, saved = saved, frames_saved(job)
            assert saved >= before
    job.run("--resume", "--split", "atoms", ranks=3)
    job.assert_finished()


def test_a_kill_keeps_every_finished_block_for_any_ranks(job):
    rig = [0, READ, 6, "send('SIGKILL')"]
    assert job.wait(job.start("--checkpoint-every", "0", rig=rig))[0] == -signal.SIGKILL
    assert f"{5 * BLOCK} of {FRAMES} frames were done" in job.run("--resume", "--split", "frames", ranks=2)
    job.assert_finished()


@pytest.mark.parametrize(
    "point", ["pathlib:Path.replace", "mpitemp.loop.checkpointing:CheckpointedRun.discard_checkpoint"]
)
def test_a_kill_as_an_extended_result_is_put_in_place(job, point):
    job.trajectory.write_text("".join(standard_frames()[:40]))
    analyse(job.trajectory, job.output)
    job.trajectory.write_text("".join(standard_frames()))
    rig = [0, point, 1, "send('SIGKILL')"]
    assert job.wait(job.start("--resume", "--checkpoint-every", "0", rig=rig))[0] == -signal.SIGKILL
    job.assert_resumes()


@pytest.mark.parametrize("suffix", [".h5", ".json"])
def test_other_formats_get_the_same_bytes(job, suffix, monkeypatch):
    monkeypatch.chdir(job.folder)
    job.trajectory, job.output = "run.dump", job.output.with_suffix(suffix)
    stop_early(job)
    assert "resuming from" in analyse(job.trajectory, job.output, resume=True)[1]
    assert job.output.read_bytes() == unbroken(suffix)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"mass": 2.0}, "masses changed"),
        ({"units": "real"}, "units changed"),
        ({"step": 2}, "frames changed"),
        ({"timestep": 0.01}, "time step or deformation changed"),
        ({"computes": [*COMPUTES[:2], "Tflow all temp/partial 0 1 1"]}, "computes changed"),
        ({"lammps": "compute_modify T extra/dof 0"}, "computes changed"),
    ],
)
def test_a_checkpoint_for_other_options_is_refused_and_kept(job, changes, reason):
    stop_early(job)
    with pytest.raises(MpitempError, match=f"(?s)belongs to another run: .*{reason}.*without --resume"):
        analyse(job.trajectory, job.output, resume=True, **changes)
    job.assert_resumes()


@pytest.mark.parametrize(("kept", "others"), [(0, FRAMES), (10, FRAMES), (10, 10)])
def test_a_checkpoint_for_other_frames_is_refused(job, kept, others):
    stop_early(job)
    job.trajectory.write_text("".join([*standard_frames()[:kept], *sheared_frames(1, others)[kept:]]))
    with pytest.raises(MpitempError, match="the trajectory's frames are not those it was made from"):
        analyse(job.trajectory, job.output, resume=True)


def test_without_resume_a_run_starts_again(job):
    stop_early(job, mass=2.0)
    assert "resuming" not in analyse(job.trajectory, job.output)[1]
    job.assert_finished()


def test_a_torn_checkpoint_costs_its_last_block(job):
    saved = stop_early(job)
    assert frames_saved(job) == saved
    job.checkpoint.write_bytes(job.checkpoint.read_bytes()[:-5])
    assert frames_saved(job) == saved - BLOCK


def test_a_stop_while_the_checkpoint_is_checked_still_makes_progress(job):
    saved = stop_early(job)
    assert stop_early(job, after=0, resume=True) > saved
    job.assert_resumes()


def test_a_checkpoint_serves_a_trajectory_that_has_grown(job):
    job.trajectory.write_text("".join(standard_frames()[:50]))
    stop_early(job)
    job.trajectory.write_text("".join(standard_frames()))
    job.assert_resumes()


def test_a_saved_bad_frame_is_listed_again_unless_it_was_mended(job):
    frames = list(standard_frames())
    frames[7] = frames[7][: frames[7].rindex(" ")] + " nan\n"
    job.trajectory.write_text("".join(frames))
    stop_early(job, skip_bad_frames=True)
    checkpoint = job.checkpoint.read_bytes()
    results, said = analyse(job.trajectory, job.output, resume=True, skip_bad_frames=True)
    assert results.frame.tolist() == [frame for frame in range(FRAMES) if frame != 7]
    assert "skipped 1 bad frame" in said

    job.checkpoint.write_bytes(checkpoint)
    job.trajectory.write_text("".join(standard_frames()))
    with pytest.raises(MpitempError, match="frames are not those"):
        analyse(job.trajectory, job.output, resume=True, skip_bad_frames=True)
