"""Knowing how the process was started, and doctor."""

import os
import socket

import pytest
from cluster.jobs import FLAGS
from support.command import mpitemp

from mpitemp.parallel import launch

BATCH = "SLURM_JOB_ID=7 SLURM_NTASKS=64 SLURM_PROCID=0"
STEP = "SLURM_JOB_ID=7 SLURM_NTASKS=64 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"
PMI2 = "PMI_SIZE=4 PMI_RANK=0 PMI_JOBID=7.0"
NO_LIBRARY = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(launch, "_has_terminal", lambda: True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", None),
        ("PMI_SIZE= SLURM_STEP_ID=²", None),
        (BATCH, None),
        (f"{BATCH} SLURM_STEP_ID=4294967290 SLURM_STEP_NUM_TASKS=1", None),
        (f"{STEP} SLURM_PTY_PORT=9", None),
        (f"{STEP} SLURM_PTY_PORT=9 {PMI2}", None),
        (f"{STEP} SLURM_PTY_PORT=9 PMIX_RANK=0", None),
        (f"{STEP} SLURM_PTY_PORT=9 SLURM_TASK_PID=SELF", ("srun", 4, 0)),
        (f"{STEP} SLURM_PTY_PORT=9 SLURM_PROCID=2", ("srun", 4, 2)),
        (STEP, ("srun", 4, 0)),
        (f"{STEP} {PMI2}", ("srun", 4, 0)),
        (f"{STEP} SLURM_PROCID=3 PMIX_RANK=3", ("srun", 4, 3)),
        (f"{STEP} {PMI2} PMI_SIZE=8 PMI_RANK=5 MPI_LOCALNRANKS=2", ("an MPICH-style launcher", 8, 5)),
        (f"{STEP} OMPI_COMM_WORLD_SIZE=8 OMPI_COMM_WORLD_RANK=5 PMIX_RANK=5", ("Open MPI's mpirun", 8, 5)),
        (f"{BATCH} PALS_RANKID=2", ("a launcher", None, 2)),
    ],
)
def test_the_launcher_is_known_from_the_environment(terminal, text, expected):
    assert launch.launch_in(variables(text.replace("SELF", str(os.getpid())))) == expected


def test_a_step_started_from_an_interactive_shell_is_a_launch(monkeypatch):
    monkeypatch.setattr(launch, "_has_terminal", lambda: False)
    assert launch.launch_in(variables(f"{STEP} SLURM_PTY_PORT=9")) == ("srun", 4, 0)


def run(job, *flags, **more):
    return mpitemp("run", "run.dump", *FLAGS, "-o", "out.csv", *flags, cwd=job.folder, **more).stderr


def test_processes_that_are_each_rank_0_stop_with_the_fix(job):
    said = run(job, env=variables(STEP), status=2)
    assert "srun started 4 processes" in said and "rank 0 of 1" in said
    assert "srun --mpi=pmi" in said and "--no-mpi" in said
    assert run(job, env=variables(f"{STEP} SLURM_PROCID=1"), status=2) == ""
    assert job.files() == ["run.dump"]


def test_the_other_mpis_mpirun(job):
    ours = mpitemp("doctor").stdout
    other = "PMI_SIZE=4 MPI_LOCALNRANKS=4" if "Open MPI" in ours else "OMPI_COMM_WORLD_SIZE=4 PMIX_RANK=0"
    said = run(job, env=variables(other), status=2)
    assert "rank 0 of 1" in said and "Use the mpirun that came with this MPI" in said


def test_a_task_farm_and_a_plain_process_need_no_mpi(job):
    run(job, "--no-mpi", env=variables(f"{STEP} SLURM_PROCID=1") | NO_LIBRARY)
    job.assert_finished()
    job.output.unlink()
    run(job, env=variables(BATCH) | NO_LIBRARY)
    job.assert_finished()


def test_with_no_mpi_library(job):
    if "MPI        none" not in (report := mpitemp("doctor", env=NO_LIBRARY).stdout):
        pytest.skip("this mpi4py is linked to one library")
    assert "Allreduce  not tried" in report
    said = run(job, env=variables(STEP) | NO_LIBRARY, status=2)
    assert "no MPI library could be loaded" in said and "pip install" in said


def test_doctor():
    report = mpitemp("doctor", ranks=3).stdout
    assert report.count("ranks      3 on 1 host\n") == 1
    assert f"{socket.gethostname()}: ranks 0-2; compiled kernel, " in report
    assert "MPI" in report.splitlines()[1].removeprefix("MPI") and report.endswith("Allreduce  ok\n")
