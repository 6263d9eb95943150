"""Other programs between the launcher and mpitemp, with the environment's MPI and with Debian's Open MPI."""

import glob
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cluster.jobs import FLAGS, PATIENCE, wait_until
from support.command import environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a process's ancestors")

RUN = shlex.join(["mpitemp", "run", "run.dump", *FLAGS, "-o", "out.csv", "--timings"])
OPEN_MPI = glob.glob("/usr/lib/*/libmpi.so.40") if shutil.which("mpirun.openmpi") else []


@pytest.fixture(params=["own", "openmpi"])
def mpirun(request, job):
    launcher, extra = ["mpirun"], {"LD_LIBRARY_PATH": str(Path(sys.prefix, "lib"))}
    if request.param == "openmpi":
        if not OPEN_MPI:
            pytest.skip("Debian's Open MPI is not installed")
        launcher, extra = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"], {"MPI4PY_LIBMPI": OPEN_MPI[0]}
    started = []

    def start(*command):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [*launcher, "-n", "2", *command]
        started.append(subprocess.Popen(command, cwd=job.folder, env=environment(**extra), **streams))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.communicate(timeout=PATIENCE)


only_own = pytest.mark.parametrize("mpirun", ["own"], indirect=True)


@only_own
def test_the_shell_command_of_lammps(job, mpirun):
    script = job.notes / "script"
    script.write_text(f"{RUN}\n")
    (job.notes / "in").write_text(f"shell sh {script}\n")
    status, said = job.wait(mpirun("lmp", "-in", job.notes / "in", "-log", "none", "-nocite"))
    assert status == 0 and "running as one process" in said and "(0 of 1)" in said, said
    job.assert_finished()


def test_a_child_of_an_mpi_program(job, mpirun):
    program = f"""if True:
        import subprocess
        from mpi4py import MPI
        command = [{RUN!r}, "mpitemp doctor"][MPI.COMM_WORLD.rank]
        subprocess.run(command, shell=True, check=True, close_fds=MPI.COMM_WORLD.rank == 0)
        MPI.COMM_WORLD.Barrier()
    """
    status, said = job.wait(mpirun("python", "-c", program))
    assert status == 0 and said.count("within the MPI program python") == 2 and "Allreduce  ok" in said, said
    job.assert_finished()


def test_ordinary_wrappers_run_in_parallel(job, mpirun):
    """The outermost has loaded MPI without starting it."""
    program = "import os, sys, mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI; os.system(sys.argv[1])"
    inner = shlex.join(["bash", "-c", f"time timeout {PATIENCE} python -m {RUN}; true"])
    status, said = job.wait(mpirun("python", "-c", program, inner))
    assert status == 0 and " of 2): " in said and "one process" not in said, said
    job.assert_finished()


def test_a_script_that_runs_it_twice(job, mpirun):
    status, said = job.wait(mpirun("sh", "-c", f"{RUN} && mpitemp doctor"))
    assert "ranks      2 on" in said if status == 0 else "an mpirun or srun of its own" in said, said
    job.assert_finished()


@only_own
def test_a_wrapper_that_closes_the_connection(job, mpirun):
    program = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
    status, said = job.wait(mpirun("python", "-c", program, *shlex.split(RUN)))
    assert " of 2): " in said if status == 0 else said.count("close_fds=False") == 1, said


@pytest.mark.parametrize(
    ("mpirun", "name"), [("own", "SIGTERM"), ("own", "SIGINT"), ("openmpi", "SIGTERM")], indirect=["mpirun"]
)
def test_waiting_for_ranks_that_never_come(job, mpirun, name):
    program = (
        "import os, pathlib; from mpitemp.parallel import lookout; from mpitemp.cli.main import main;"
        "lookout.PATIENCE = 0.3; pathlib.Path('../pid').write_text(str(os.getpid())); main()"
    )
    first = shlex.join(["python", "-c", program, *shlex.split(RUN)[1:]])
    script = f'[ "$PMI_RANK$PMIX_RANK" = 0 ] && {{ {first} 2>../said; echo $? >../status; }}; exec sleep {PATIENCE}'
    mpirun("sh", "-c", script)
    said, status = job.folder.parent / "said", job.folder.parent / "status"
    wait_until(lambda: said.exists() and "still waiting for the others" in said.read_text(), "a warning", 0.02)
    os.kill(int((job.folder.parent / "pid").read_text()), signal.Signals[name])
    assert (
        int(wait_until(lambda: status.exists() and status.read_text(), "its end", 0.02)) == 128 + signal.Signals[name]
    )


def test_sigterm_while_the_trajectory_is_indexed(job):
    rig = [0, "mpitemp.readers.dump.opening:scan_any", 1, "send('SIGTERM')"]
    assert job.wait(job.start(rig=rig)) == (-signal.SIGTERM, "")
    assert job.files() == ["run.dump"]
