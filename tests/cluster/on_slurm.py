"""Run by slurm/test, as root, in the namespaces where it has started SLURM with two nodes. Plain pytest skips it."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cluster.jobs import FLAGS, PATIENCE, READ, RIGGED, analyse, sheared_frames, unbroken, wait_until
from support.trajectory_files import dcd_bytes, noise

SCRIPTS = Path(__file__).parents[2] / "slurm"
RUN = ["mpitemp", "run", "run.dump", *FLAGS, "-o", "out.csv"]
SMALL = ["--ntasks-per-node=2"]
PMI = os.environ.get("MPITEMP_TEST_PMI", "pmi2")
SRUN = ["srun", f"--mpi={PMI}"]


@pytest.fixture(autouse=True)
def in_job_folder(job, monkeypatch):
    assert "SLURM_CONF" in os.environ, "run slurm/test"
    monkeypatch.chdir(job.folder)
    monkeypatch.setenv("SBATCH_OUTPUT", str(job.notes / "log"))
    yield
    call("scancel", "--me")


def call(*command, status=0):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def rig_the_command(job, monkeypatch, rig):
    """`mpitemp` meets its accident until the job has been requeued."""
    real = shlex.join([sys.executable, str(RIGGED)])
    script(job.notes / "mpitemp", f'[ -z "$SLURM_RESTART_COUNT" ] || unset RIG\nexec {real} "$@"')
    monkeypatch.setenv("PATH", f"{job.notes}:{os.environ['PATH']}")
    monkeypatch.setenv("RIG", json.dumps(rig))
    monkeypatch.setenv("RIG_FOLDER", str(job.notes))


def submit(*arguments):
    return call("sbatch", "--parsable", *arguments).strip()


def fields(number):
    return dict(word.split("=", 1) for word in call("scontrol", "show", "job", number).split() if "=" in word)


def ended(number):
    wait_until(lambda: not call("squeue", "--noheader", "--jobs", number), f"job {number} to end")
    return fields(number)


def test_a_job_is_signalled_near_its_time_limit_requeued_and_finished(job, monkeypatch):
    job.trajectory = job.trajectory.rename("my run's $frames.dump")
    rig_the_command(job, monkeypatch, [3, READ, 3, "hold()"])
    number = submit(*SMALL, SCRIPTS / "resume.sbatch", job.trajectory, *FLAGS, "-o", "my result.csv")
    wait_until((job.notes / "pid").exists, "the job to be under way")
    # That puts the job within its script's warning time, and SLURM sends the signal at its next look at the clock.
    call("scontrol", "update", f"job={number}", "TimeLimit=3")
    wait_until(lambda: fields(number)["JobState"] not in ("RUNNING", "SIGNALING", "COMPLETING"), "the signal")
    log = job.notes / "log"
    assert (fields(number)["JobState"], fields(number)["Restarts"]) == ("PENDING", "1"), log.read_text()
    assert job.statuses() == [75] * 4
    assert not Path("my result.csv").exists()

    # SLURM would wait two minutes. The old step must be gone first, or it removes the new one's sockets.
    wait_until(lambda: subprocess.run(["pgrep", "slurmstepd"], capture_output=True).returncode, "the old step to go")
    call("scontrol", "update", f"job={number}", "TimeLimit=60", "StartTime=now")
    outcome = ended(number)
    assert (outcome["JobState"], outcome["Restarts"], outcome["NumNodes"]) == ("COMPLETED", "1", "2"), log.read_text()
    assert "stopped after" in log.read_text() and "resuming from my result.csv.checkpoint" in log.read_text()
    assert Path("my result.csv").read_bytes() == unbroken()
    assert job.files() == ["my result.csv", job.trajectory.name]


def test_a_dead_rank_ends_the_job_and_it_is_not_requeued(job, monkeypatch):
    rig_the_command(job, monkeypatch, [2, READ, 3, "send('SIGKILL')"])
    outcome = ended(submit(*SMALL, SCRIPTS / "resume.sbatch", *RUN[2:], "--checkpoint-every", "0"))
    assert (outcome["JobState"], outcome["Restarts"]) == ("FAILED", "0")
    assert "Killed" in (job.notes / "log").read_text()
    job.assert_resumes()


def test_the_job_array(job):
    names = ["two words.dump", "-dash and 'quotes'.dump", str(job.folder / " $HOME.dump")]
    for seed, name in enumerate(names):
        Path(name).write_text("".join(sheared_frames(seed, 10)))
    Path("my list").write_text("".join(f"{name}\n" for name in names))
    call("sbatch", "--wait", "--array=1-3", SCRIPTS / "array.sbatch", "my list", *FLAGS)
    for name in names:
        analyse(name, job.output)
        assert Path(f"{name}.temp.csv").read_bytes() == job.output.read_bytes()
    assert ended(submit("--array=4", SCRIPTS / "array.sbatch", "my list", *FLAGS))["JobState"] == "FAILED"
    assert "my list has no name on line 4" in (job.notes / "log").read_text()


def test_an_array_job_that_is_warned_saves_and_can_be_submitted_again(job, monkeypatch):
    (job.notes / "list").write_text("run.dump\n")
    arguments = ["--array=1", SCRIPTS / "array.sbatch", job.notes / "list", *FLAGS]
    rig_the_command(job, monkeypatch, [0, READ, 3, "hold()"])
    number = submit(*arguments)
    wait_until((job.notes / "pid").exists, "the job to be under way")
    call("scancel", "--batch", "--signal=USR1", number)
    assert ended(number)["ExitCode"] == "75:0"
    monkeypatch.delenv("RIG")
    assert ended(submit(*arguments))["JobState"] == "COMPLETED"
    assert "resuming from" in (job.notes / "log").read_text()
    assert Path("run.dump.temp.csv").read_bytes() == unbroken()


def test_srun_starts_one_parallel_job(job):
    report = call(*SRUN, "-n", "3", "mpitemp", "doctor")
    assert "ranks      3 on" in report and {"pmi2": "MPICH", "pmix": "Open MPI"}[PMI] in report
    assert "(0 of 1)" not in call(*SRUN, "-N", "2", "-n", "3", *RUN, "--split", "atoms", "--timings")
    job.assert_finished()


def test_from_within_an_mpi_program_and_twice_in_one_step(job):
    program = (
        "import os, sys; from mpi4py import MPI; sys.exit(MPI.COMM_WORLD.rank == 0 and os.system(sys.argv[1]) > 0)"
    )
    assert "as one process" in call(*SRUN, "-n", "2", "python", "-c", program, shlex.join(RUN))
    job.assert_finished()
    twice = [*SRUN, "-n", "2", "sh", "-c", "mpitemp doctor && mpitemp doctor"]
    done = subprocess.run(twice, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stdout.count("ranks      2 on") == 2 or "start MPI once" in done.stderr, done.stderr


@pytest.mark.skipif(PMI != "pmix", reason="for Open MPI")
@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_open_mpi_under_another_srun_stops_with_the_fix(job, monkeypatch, mpi):
    monkeypatch.setenv("SLURM_MPI_TYPE", mpi)
    outcome = ended(submit(*SMALL, SCRIPTS / "resume.sbatch", *RUN[2:]))
    assert (outcome["JobState"], outcome["Restarts"]) == ("FAILED", "0")
    assert "srun --mpi=pmix" in (job.notes / "log").read_text()
    assert job.files() == ["run.dump"]


@pytest.mark.skipif(PMI == "pmix", reason="Open MPI 4 ends the process itself")
def test_srun_without_mpi_stops_with_the_fix(job):
    said = call("srun", "--mpi=none", "-n", "3", *RUN, status=2)
    assert said.count("mpitemp: error") == said.count("rank 0 of 1") == said.count(shlex.join(SRUN)) == 1
    assert job.files() == ["run.dump"]


@pytest.mark.parametrize("mpi", ["none", PMI])
def test_a_task_farm(job, mpi):
    call("srun", f"--mpi={mpi}", "-n", "2", "sh", "-c", shlex.join(RUN[:-1]) + ' "$SLURM_PROCID.csv" --no-mpi')
    assert Path("0.csv").read_bytes() == Path("1.csv").read_bytes() == unbroken()


@pytest.mark.parametrize("launcher", [[], ["srun", "-N", "1", "-n", "1"], ["mpirun", "-n", "3"]])
def test_within_a_larger_allocation(job, launcher):
    assert ended(submit("-N", "2", "-n", "6", "--wrap", shlex.join(launcher + RUN)))["JobState"] == "COMPLETED"
    job.assert_finished()


def type_in_pty_shell(job, mpi, typed):
    command = ["srun", f"--mpi={mpi}", "-n", "2", "--pty", str(script(job.notes / "typed", typed))]
    ours, theirs = os.openpty()
    with open(ours), open(theirs):
        subprocess.run(command, stdin=theirs, stdout=theirs, timeout=PATIENCE)


@pytest.mark.parametrize("mpi", ["none", PMI])
def test_detached_from_an_interactive_shell(job, mpi):
    detached = f"setsid --fork {shlex.join(RUN)} </dev/null 2>&1 | cat >{job.notes / 'log'}"
    type_in_pty_shell(job, mpi, f'[ "$SLURM_PROCID" = 0 ] || exit 0\n{detached}')
    assert job.output.exists(), (job.notes / "log").read_text()
    job.assert_finished()


@pytest.mark.parametrize("mpi", ["none", PMI])
def test_jobs_submitted_from_an_interactive_shell(job, mpi):
    """They inherit all its variables."""
    (job.notes / "list").write_text("run.dump\n")
    jobs = [
        ["--array=1", SCRIPTS / "array.sbatch", job.notes / "list", *FLAGS],
        ["-n", "2", "--wrap", shlex.join(RUN)],
        ["-n", "2", "--wrap", shlex.join([*SRUN, *RUN[:-1], "two.csv", "--timings"])],
    ]
    lines = [shlex.join(["sbatch", "--open-mode=append", *map(str, arguments)]) for arguments in jobs]
    type_in_pty_shell(job, mpi, "\n".join(['[ "$SLURM_PROCID" = 0 ] || exit 0', *lines]))
    wait_until(lambda: not call("squeue", "--noheader"), "the jobs to end")
    said = (job.notes / "log").read_text()
    assert " of 2): " in said and "error" not in said, said
    assert [Path(name).read_bytes() for name in ("run.dump.temp.csv", "out.csv", "two.csv")] == [unbroken()] * 3


@pytest.mark.parametrize("mpi", ["none", PMI])
def test_in_an_interactive_shell(job, mpi):
    """Only the first task's shell is given anything to do."""
    again = shlex.join(["srun", "--overlap", "--mpi=none", "-n", "2", *RUN])
    log = job.notes / "log"
    typed = f'[ "$SLURM_PROCID" = 0 ] || exit 0\n(mpitemp doctor && {shlex.join(RUN)} && {again}) >{log} 2>&1'
    type_in_pty_shell(job, mpi, typed)
    said = log.read_text()
    refused = "error occurred in MPI_Init" in said if PMI == "pmix" else said.count("rank 0 of 1") == 1
    assert "Allreduce  ok" in said and refused, said
    job.assert_finished()


@pytest.fixture
def on_two_hosts(job, monkeypatch):
    """mpirun for two hosts with a cable between them, each with its own name, network and shared memory."""
    if PMI == "pmix":
        pytest.skip("these are the options of MPICH's mpirun")
    # UCX can tell that the two share a kernel, and would look for a shorter way.
    monkeypatch.setenv("UCX_TLS", "tcp,self")
    monkeypatch.setenv("UCX_NET_DEVICES", "cable")
    hosts = {"east": "192.0.2.1", "west": "192.0.2.2"}
    for name in hosts:
        call("ip", "netns", "add", name)
    call(*shlex.split("ip link add name cable netns east type veth peer name cable netns west"))
    for name, address in hosts.items():
        for command in (f"address add {address}/24 dev cable", "link set cable up", "link set lo up"):
            call("ip", "-n", name, *command.split())
    wait_until(lambda: all("state UP" in call("ip", "-n", name, "link", "show", "cable") for name in hosts), "a link")
    prepare = 'hostname "$0" && mount -t tmpfs tmpfs /dev/shm && eval exec "$@"'
    login = f'[ "$1" = -x ] && shift\nexec ip netns exec "$1" unshare --uts --ipc --mount sh -c \'{prepare}\' "$@"'
    launcher = ["-launcher", "ssh", "-launcher-exec", script(job.notes / "login", login), "-localhost", hosts["east"]]
    yield ["ip", "netns", "exec", "east", "mpirun", *launcher, "-hosts", "east:2,west:1", "-n", "3"]
    for name in hosts:
        call("ip", "netns", "delete", name)


def test_two_hosts_with_atoms_split_between_them(job, on_two_hosts):
    report = call(*on_two_hosts, "mpitemp", "doctor")
    assert "3 on 2 hosts" in report and "east: ranks 0-1;" in report and "west: rank 2;" in report
    call(*on_two_hosts, *RUN, "--split", "atoms")
    job.assert_finished()

    Path("large.dcd").write_bytes(dcd_bytes(noise(8, 150_000)))
    large = ["mpitemp", "run", "large.dcd", "--mass", "12", "--velocity-unit", "akma", "--compute", "T all temp/com"]
    call(*large, "-o", "one.csv")
    call(*on_two_hosts, *large, "--split", "atoms", "-o", "two.csv")
    assert Path("two.csv").read_bytes() == Path("one.csv").read_bytes()
