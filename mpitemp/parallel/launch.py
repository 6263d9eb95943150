"""Joining the job that a launcher started, for the command line. The library only uses the communicator it is given."""

import contextlib
import os
import select
import stat
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.parallel import ancestry
from mpitemp.parallel.lookout import lookout

if TYPE_CHECKING:
    from mpitemp.parallel.team import Communicator

_SRUN, _MPICH = "srun", "an MPICH-style launcher"
_MPIRUNS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    (_MPICH, "PMI_SIZE", "PMI_RANK"),
)
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_OF_A_LAUNCH = ("PMI_", "PMIX_", "SLURM_", "OMPI_COMM_", "OMPI_APP_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers the batch script and salloc's shell from here up
_ONCE_ONLY = (
    "A launcher lets each of its processes start MPI once, and all must do so together."
    " Give this command an mpirun or srun of its own,\n  or add --no-mpi if each process is meant to work alone."
)


class Launch(NamedTuple):
    """How a launcher started this process: the launcher's name in messages, the ranks if known, and this rank."""

    launcher: str
    size: int | None
    rank: int


def launch_in(environment: Mapping[str, str]) -> Launch | None:
    """What the environment says of how this process was started; None for a plain process."""

    # The innermost launcher comes first: mpirun in a SLURM job starts its own daemons with srun.
    by_mpirun = _mpirun_launch(environment)
    if by_mpirun is not None:
        return by_mpirun
    step, task = _number(environment, "SLURM_STEP_ID"), _number(environment, "SLURM_PROCID") or 0
    if step is None:
        in_step = "SLURM_STEP_NUM_TASKS" in environment or task > 0
    else:
        in_step = step < _FIRST_SPECIAL_STEP
        if task == 0 and (not in_step or _typed_in_pty_shell(environment)):
            return None
    if in_step:
        return Launch(_SRUN, _number(environment, "SLURM_STEP_NUM_TASKS") or _number(environment, "SLURM_NTASKS"), task)
    for name in _RANK_ONLY:
        if name in environment:
            return Launch("a launcher", None, _number(environment, name) or 0)
    return None


def _mpirun_launch(environment: Mapping[str, str]) -> Launch | None:
    """The launch that an MPI library's own mpirun made, if the environment shows one."""
    # srun --mpi=pmi2 sets PMI_SIZE too. MPICH's own launcher, which may be running within a step, counts local ranks.
    in_slurm = _number(environment, "SLURM_STEP_ID") is not None
    pmi_is_sruns = in_slurm and "PMI_JOBID" in environment and "MPI_LOCALNRANKS" not in environment
    for launcher, size_variable, rank_variable in _MPIRUNS:
        size = _number(environment, size_variable)
        if size is not None and not (launcher == _MPICH and pmi_is_sruns):
            return Launch(launcher, size, _number(environment, rank_variable) or 0)
    return None


def _number(environment: Mapping[str, str], name: str) -> int | None:
    """A variable's value, or None unless it is set to a whole number."""
    value = environment.get(name, "")
    return int(value) if value.isdecimal() else None


def own_launch() -> tuple[Launch | None, str]:
    """The launch that this process is a rank of; and a note, if it was made for another program instead."""
    launch = launch_in(os.environ)
    if launch is None or launch.size == 1 or ancestry.in_batch_script():
        return None, ""
    for program in ancestry.wrappers():
        if program.runs_mpi():
            return None, f"running as one process, since it was started from within the MPI program {program.name}."
    return launch, ""


def _typed_in_pty_shell(environment: Mapping[str, str]) -> bool:
    """Whether this command was typed in the shell of `srun --pty bash`, and so is no rank of that step.

    Such a step has many tasks, of which only one runs the shell. A further srun from that shell hands its variables on,
    but not its terminal.
    """
    is_the_task = environment.get("SLURM_TASK_PID") == str(os.getpid())
    return "SLURM_PTY_PORT" in environment and not is_the_task and _has_terminal()


def _has_terminal() -> bool:
    """Whether this process or its SLURM task has a terminal. One that is detached from the shell has lost its own."""
    task = os.environ.get("SLURM_TASK_PID", "")
    shell = ancestry.process(int(task)) if task.isdecimal() else None
    if shell and shell.has_terminal:
        return True
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def library() -> str:
    """The name and version of the MPI library. This loads it, but does not start it."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise MpitempError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}).",
            "Load your site's MPI module, or bring one with pip install mpich. One process needs none.",
        ) from None
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    name_and_version = first_line.split(",")[0].replace("Version:", "")
    return " ".join(name_and_version.split())


def world() -> "Communicator":
    """Start MPI if it has not been started, and return its world communicator."""
    library()
    from mpi4py import MPI

    if not MPI.Is_initialized():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # `join` says it, once.
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI.COMM_WORLD


def lone_world() -> "Communicator":
    """Start MPI for this process alone, which must not wait for the ranks of a launch that it only descends from."""
    for name in [name for name in os.environ if name.startswith(_OF_A_LAUNCH)]:
        del os.environ[name]
    return world()


def join(launch: Launch | None) -> "Communicator | None":
    """Start MPI as a rank of this launch, and return the world.

    With no launch it returns None: a process on its own never starts MPI.
    """
    if launch is None:
        return None
    name, wrappers = library(), ancestry.wrappers()
    if wrappers and name.startswith("MPICH") and "PMIX_RANK" not in os.environ:
        _check_connection(launch, wrappers[0].name)
    if _cannot_connect(name, os.environ):
        raise _each_alone(launch)
    if_slow = f"mpitemp: warning: rank {launch.rank} is still waiting for the others to start MPI.\n  {_ONCE_ONLY}"
    # Open MPI 4 can do without PMIx only if it was built to. Otherwise it aborts, and its advice is to rebuild it.
    may_abort = launch.launcher == _SRUN and name.startswith("Open MPI") and "PMIX_RANK" not in os.environ
    fix = _srun_fix(name) if may_abort else _ONCE_ONLY
    if_failed = f"mpitemp: error: rank {launch.rank} ended while starting MPI.\n  {fix}"
    with lookout(launch.rank, if_slow, if_failed) if wrappers or may_abort else contextlib.nullcontext():
        comm = world()
    if comm.Get_size() == 1 and (launch.size or launch.rank):
        raise _each_alone(launch)
    return comm


def _check_connection(launch: Launch, wrapper: str) -> None:
    """Raise if this process's connection to the launcher was closed by a wrapper, or used up by an earlier program.

    MPICH talks to its launcher through an inherited socket, which the launcher hangs up when a program is done.
    """
    step = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    of_an_outer_step = launch.launcher == _SRUN and os.environ.get("PMI_JOBID") != step
    if of_an_outer_step or not os.environ.get("PMI_FD", "").isdecimal():
        return
    descriptor = int(os.environ["PMI_FD"])
    if not _is_socket(descriptor):
        raise MpitempError(
            f"{wrapper}, or a program above it, has closed the connection to {launch.launcher} (PMI_FD).",
            "Have it keep that open, as close_fds=False does in Python's subprocess,"
            "\n  or add --no-mpi if each process is meant to work alone.",
        )
    waiting = select.poll()
    waiting.register(descriptor, select.POLLIN)
    if waiting.poll(0):
        raise MpitempError(f"an earlier program has used up the connection to {launch.launcher}.", _ONCE_ONLY)


def _cannot_connect(name: str, environment: Mapping[str, str]) -> bool:
    """Whether the MPI library of this name is sure not to work with the launcher that the environment shows.

    Started in such a mismatch, a library aborts or prints pages from every rank.
    """
    offers_pmix = "PMIX_RANK" in environment
    if name.startswith("Open MPI"):
        needs_pmix = not name.startswith(("Open MPI v3.", "Open MPI v4."))
        return not offers_pmix and (needs_pmix or "MPI_LOCALNRANKS" in environment)
    if not name.startswith("MPICH"):
        return False
    if environment.get("PMI_FD", "").isdecimal() and not offers_pmix:
        return not _is_socket(int(environment["PMI_FD"]))  # The variable may be left over from an outer launch.
    offers_pmi = any(variable in environment for variable in ("PMI_FD", "PMI_PORT", "PMI_RANK"))
    return offers_pmix and not offers_pmi and not _has_pmix()


def _is_socket(descriptor: int) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


def _has_pmix() -> bool:
    """Whether the MPI library was built with PMIx."""
    import ctypes

    from mpi4py import MPI

    return "pmix" in MPI.Get_library_version().lower() or hasattr(ctypes.CDLL(MPI.__file__), "PMIx_Init")


def _srun_fix(name: str) -> str:
    """The remedy for an srun that cannot start the MPI library of this name."""
    kind = "pmix" if name.startswith("Open MPI") else "pmi2"
    return f"Tell srun how to start this MPI: srun --mpi={kind} (srun --mpi=list shows what the site offers)."


def _each_alone(launch: Launch) -> MpitempError:
    """The error for a launch whose processes would each take itself for the only rank."""
    name = library()
    if launch.launcher == _SRUN:
        fix = _srun_fix(name)
    else:
        fix = "Use the mpirun that came with this MPI; with a wheel it is beside the mpitemp command."
    return MpitempError(
        f"{launch.launcher} started {launch.size or 'several'} processes, but {name} sees each as rank 0 of 1,"
        " so they would all do the whole job and overwrite each other.",
        f"{fix}\n  If each process is meant to have a job of its own, add --no-mpi.",
    )
