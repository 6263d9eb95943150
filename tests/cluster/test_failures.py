"""Whatever goes wrong, the job ends with one message, and an earlier result is as it was."""

import os

import h5py
import pytest
from cluster.jobs import BLOCK, READ, analyse, standard_frames
from support.trajectory_files import noise

from mpitemp import MpitempError

LEAD = "mpitemp.parallel.team:Team.lead"
EARLIER = "an earlier result\n"


def fails(job, message, *flags, **more):
    job.output.write_text(EARLIER)
    said = job.run(*flags, status=2, **more)
    assert said.count("mpitemp: error") == 1 and message in said, said
    assert job.output.read_text() == EARLIER
    assert set(job.files()) <= {"out.csv", "out.csv.checkpoint", "run.dump"}


def limit_files_to(size):
    return [0, READ, 1, f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"]


@pytest.mark.parametrize(
    ("output", "message"),
    [("missing/out.csv", "No such file"), ("run.dump/out.csv", "Not a directory"), ("folder.csv", "it is a folder")],
)
def test_an_unwritable_output_is_found_before_the_trajectory_is_opened(job, output, message):
    (job.folder / "folder.csv").mkdir()
    with pytest.raises(MpitempError, match=f"Cannot write .*{message}"):
        analyse(job.folder / "absent.dump", job.folder / output)


def test_a_disk_that_fills_during_a_checkpoint(job):
    fails(job, "Cannot write out.csv.checkpoint", "--checkpoint-every", "0", ranks=2, rig=limit_files_to(8000))
    job.assert_resumes()


def test_a_disk_that_fills_as_the_result_is_written(job):
    fails(job, "Cannot write out.csv:", "--checkpoint-every", "0", rig=limit_files_to(36000))
    job.assert_resumes()


def test_a_dead_rank(job):
    job.output.write_text(EARLIER)
    rig = [1, READ, 9, "send('SIGKILL')"]
    status, said = job.wait(job.start("--checkpoint-every", "0", "--split", "atoms", ranks=2, rig=rig))
    assert status not in (0, 1, 2, 75)
    assert "signal 9" in said.lower() or "killed" in said.lower()
    assert job.output.read_text() == EARLIER
    job.assert_resumes()


@pytest.mark.parametrize(("ranks", "flags"), [(2, []), (1, ["--skip-bad-frames"])])
def test_a_file_that_shrinks(job, ranks, flags):
    fails(job, "shrank", *flags, ranks=ranks, rig=[ranks - 1, READ, 3, "os.truncate('run.dump', 200_000)"])


def test_frames_that_a_file_has_lost_are_not_skipped_as_bad(job):
    path = job.folder / "run.h5"
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        velocity = file.create_group("particles/all/velocity")
        velocity["step"], velocity["value"] = range(48), noise(48, 500)

    def shrink(done, total):
        if done:
            os.truncate(path, 100_000)

    with pytest.raises(MpitempError, match=r"run\.h5 shrank"):
        analyse(path, job.output, computes=(), skip_bad_frames=True, progress=shrink)
    assert not job.output.exists()


@pytest.mark.parametrize(
    ("ranks", "split", "rig", "message"),
    [
        (
            3,
            "frames",
            [2, "mpitemp.readers.dump.reader:DumpReader.read", 2, "raise OSError(5, 'Input/output error')"],
            "Input/output error",
        ),
        (2, "frames", [1, READ, 1, "os.open = lambda *_, real=os.open: real('elsewhere', 0)"], "Rank 1, on "),
        (2, "atoms", [1, "mpitemp.physics.sweeps:Pass.add", 5, "raise MemoryError"], "out of memory"),
        (2, "atoms", [1, LEAD, 1, "del sys.modules['mpitemp.plan.jobs.job'].Segment"], "Segment"),
        (
            2,
            "atoms",
            [0, LEAD, 1, "sys.modules['mpitemp.plan.jobs.job'].Segment.__getstate__ = lambda _: 1/0"],
            "ZeroDiv",
        ),
    ],
)
def test_an_error_on_one_rank_is_an_error_on_all(job, ranks, split, rig, message):
    fails(job, message, "--split", split, ranks=ranks, rig=rig)


@pytest.mark.parametrize("point", ["mpitemp.physics.sweeps:Pass.__init__", "numpy"])
def test_a_rank_that_cannot_reach_the_next_collective_ends_the_job(job, point):
    rig = [1, point, 1, "raise MemoryError"]
    status, said = job.wait(job.start("--split", "atoms", ranks=2, rig=rig))
    assert status != 0
    assert said.count("mpitemp: error") == 1 and "on rank 1: out of memory" in said


def test_the_work_before_a_bad_frame_is_kept(job):
    frames = list(standard_frames())
    frames[70] = frames[70][: frames[70].rindex(" ")] + " nan\n"
    job.trajectory.write_text("".join(frames))
    rig = [0, "mpitemp.loop.checkpointing:CheckpointedRun._take_new", 4, "import time; time.monotonic = lambda: 1e15"]
    fails(job, "is NaN", rig=rig)
    job.trajectory.write_text("".join(standard_frames()))
    assert f"{70 // BLOCK * BLOCK} of 96 frames were done" in analyse(job.trajectory, job.output, resume=True)[1]
    job.assert_finished()


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_a_closed_pipe_is_quiet(job, closed_pipe):
    assert job.run("--quiet", output=None, stdout=closed_pipe, status=141) == ""


def test_a_closed_log_does_not_cost_the_result(job, closed_pipe):
    job.run(stderr=closed_pipe)
    job.assert_finished()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_standard_output_on_a_full_disk(job):
    with open("/dev/full", "w") as full:
        said = job.run("--stop", "3", output=None, stdout=full, status=2)
    assert said.count("mpitemp: error") == 1 and "No space left" in said
