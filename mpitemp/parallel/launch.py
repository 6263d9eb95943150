"""Joining the job that a launcher started, for the command line. The library only uses the communicator it is given."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpitemp.errors import MpitempError

if TYPE_CHECKING:
    from mpitemp.parallel.team import Communicator

# The innermost launcher comes first: mpirun in a SLURM job starts its own daemons with srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
)
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers the batch script and salloc's shell from here up


@dataclass(frozen=True)
class Launch:
    launcher: str
    size: int | None
    rank: int


def launch_in(environment: Mapping[str, str]) -> Launch | None:
    """What the environment says of how this process was started; None for a plain process."""

    def number(name: str) -> int | None:
        value = environment.get(name, "")
        return int(value) if value.isdigit() else None

    for launcher, size, rank in _LAUNCHERS:
        if number(size) is not None:
            return Launch(launcher, number(size), number(rank) or 0)
    step, task = number("SLURM_STEP_ID"), number("SLURM_PROCID") or 0
    in_step = step < _FIRST_SPECIAL_STEP if step is not None else "SLURM_STEP_NUM_TASKS" in environment or task > 0
    # `srun --pty bash` is a step of many tasks, in which only one runs the shell.
    if in_step and "SLURM_PTY_PORT" not in environment:
        return Launch("srun", number("SLURM_STEP_NUM_TASKS") or number("SLURM_NTASKS"), task)
    return next((Launch("a launcher", None, number(name) or 0) for name in _RANK_ONLY if name in environment), None)


def world() -> "Communicator":
    """Start MPI."""
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise MpitempError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}).",
            'Load your site\'s MPI module, or bring one with pip install ".[mpich]". One process needs none.',
        ) from None
    return MPI.COMM_WORLD


def library() -> str:
    """The name and version of the MPI library, once started."""
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def join() -> "Communicator | None":
    """The world, or None for a process on its own, which then never starts MPI."""
    launch = launch_in(os.environ)
    if launch is None or launch.size == 1:
        return None
    comm = world()
    if comm.Get_size() == 1 and (launch.size or launch.rank):
        fix = (
            "Tell srun how to start this MPI: srun --mpi=pmi2 for MPICH, srun --mpi=pmix for Open MPI."
            if launch.launcher == "srun"
            else "Use the mpirun that came with this MPI; with the mpich wheel it is beside the mpitemp command."
        )
        raise MpitempError(
            f"{launch.launcher} started {launch.size or 'several'} processes, but {library()} sees each as rank 0 of 1,"
            " so they would all do the whole job and overwrite each other.",
            f"{fix}\n  If each process is meant to have a job of its own, add --no-mpi.",
        )
    return comm
