"""Stopping on request, and the terminal."""

import fcntl
import os
import pty
import re
import signal
import subprocess
import termios

import pytest
from cluster.jobs import FRAMES, READ
from support.command import environment


def open_mpi():
    return b"open-mpi.org" in subprocess.run(["mpirun", "--version"], env=environment(), capture_output=True).stdout


def assert_stopped(job, said):
    assert len(re.findall(rf"stopped after \d+ of {FRAMES} frames; run the same command with --resume", said)) == 1
    assert job.files() == ["out.csv.checkpoint", "run.dump"]
    job.assert_resumes()


def on_terminal(job, *flags, keys=None, **more):
    """Runs the job as a shell does, and presses the keys once it is at its rigged point."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = job.start(
        *flags, **streams, **more, start_new_session=True, preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    )
    with open(ours, "r+b", buffering=0) as terminal, open(theirs, "rb"):
        if keys and job.announced(process):
            terminal.write(keys)
        status, _ = job.wait(process)
        os.set_blocking(ours, False)
        return status, b"".join(iter(lambda: terminal.read(4096), None)).decode()


@pytest.mark.parametrize(
    ("name", "ranks", "rank", "split"),
    [("SIGUSR1", 3, 2, "frames"), ("SIGTERM", 2, 1, "atoms"), ("SIGTERM", 1, 0, "auto")],
)
def test_a_signal_to_one_rank_stops_all(job, name, ranks, rank, split):
    assert_stopped(job, job.run("--split", split, ranks=ranks, rig=[rank, READ, 3, f"send('{name}')"], status=75))


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_to_mpirun(job, number):
    if number == signal.SIGTERM and open_mpi():
        pytest.skip("Open MPI's mpirun kills its ranks, and has its own status")
    process = job.start(ranks=2, rig=[1, READ, 3, "hold()"])
    assert job.announced(process)
    process.send_signal(number)
    status, said = job.wait(process)
    assert (status, job.statuses()) == (75, [75, 75]), said
    assert_stopped(job, said)


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c(job, ranks):
    if ranks > 1 and open_mpi():
        pytest.skip("Open MPI's mpirun kills its ranks")
    status, said = on_terminal(job, ranks=ranks, rig=[0, READ, 3, "hold()"], keys=b"\x03")
    assert job.statuses() == [75] * ranks, said
    assert status == 75 or ranks > 1  # After Ctrl-C, MPICH 4.0's mpirun says 0 whatever its ranks say.
    assert_stopped(job, said)


def test_a_second_ctrl_c_does_not_wait(job):
    rig = [0, READ, 3, "send('SIGINT'); send('SIGINT')"]
    assert job.wait(job.start("--checkpoint-every", "0", rig=rig)) == (130, "")
    job.assert_resumes()


def test_with_no_output_file_nothing_is_saved(job):
    assert "with -o FILE it could be resumed" in job.run(output=None, rig=[0, READ, 3, "send('SIGINT')"], status=130)


@pytest.mark.parametrize(("ranks", "module"), [(1, "mpitemp.cli.flags"), (2, "mpi4py")])
def test_a_signal_during_start_up_is_kept(job, ranks, module):
    """The job is then a single block, which is finished and not thrown away."""
    job.run(ranks=ranks, rig=[ranks - 1, module, 1, "send('SIGUSR1')"])
    job.assert_finished()


def test_a_signal_before_the_first_block_costs_only_that_block(job):
    rig = [1, "mpitemp.parallel.launch:world", 1, "send('SIGUSR1')"]
    assert_stopped(job, job.run(ranks=2, rig=rig, status=75))


def test_a_signal_as_python_winds_up_does_not_fail_the_job(job):
    code = "class Last:\n def __del__(self, kill=os.kill, pid=os.getpid()): kill(pid, 15)\nsys.last = Last()"
    job.run(rig=[0, READ, 1, code])


SLOW = [0, READ, 2, "import time; time.sleep(0.6)"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_long_run_shows_a_bar_on_a_terminal(job, ranks):
    if ranks > 1 and not os.path.exists("/proc/self/fd"):
        pytest.skip("only Linux shows where mpirun's output goes")
    status, said = on_terminal(job, ranks=ranks, rig=SLOW)
    assert status == 0
    assert re.search(rf"\d+%\|.*\| *\d+/{FRAMES} ", said)
    job.assert_finished()


def test_there_is_no_bar_in_a_log_or_when_quiet(job):
    assert "%|" not in job.run(rig=SLOW)
    assert on_terminal(job, "--quiet", rig=SLOW) == (0, "")
