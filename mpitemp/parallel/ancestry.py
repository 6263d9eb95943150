"""The processes that stand between a launcher and this one, as far as Linux shows them. Other systems show none."""

import os
import re
from typing import NamedTuple

_LAUNCHER = re.compile(r"hydra_|mpiexec|mpirun|mpispawn|orte(d|run)$|prte|srun$|slurmstepd|palsd$|flux-shell")
_PLACE = ("PMI_RANK", "PMI_FD", "PMI_ID", "PMIX_RANK", "PMIX_NAMESPACE", "OMPI_COMM_WORLD_RANK", "SLURM_TASK_PID")
"""The variables that a launcher sets anew for each process. All that descends from that process has the same."""
_MPI_CODE = re.compile(rb"/libmpi[^/\n]*\.so")
_MPI_MEMORY = re.compile(rb" rw-s .* /(dev/shm/(mpich|vader_segment|sm_segment|Intel_MPI|ucx_shm)|.*/pmix_dstor)")
"""The shared memory of a running MPI, in /proc/PID/maps. It shows even an MPI that is linked statically."""


class Process(NamedTuple):
    pid: int
    name: str
    parent: int
    has_terminal: bool

    def runs_mpi(self) -> bool:
        """Whether the process has started MPI, and so shares memory.

        Having the library is not enough, since a profiler may preload it everywhere.
        """
        maps = _read(self.pid, "maps")
        return bool(_MPI_MEMORY.search(maps) or (_MPI_CODE.search(maps) and b" rw-s " in maps))


def process(pid: int) -> Process | None:
    """What Linux says of a process, or None if it has ended or there is no /proc."""
    status = re.match(rb"\d+ \((.*)\) \S (\d+) \S+ \S+ (\S+)", _read(pid, "stat"), re.DOTALL)
    if not status:
        return None
    name, parent, terminal = status.groups()
    return Process(pid, name.decode(errors="replace"), int(parent), terminal != b"0")


def wrappers() -> list[Process]:
    """The processes from this one's parent up to the one that the launcher started, such as shells and profilers."""
    place = {os.fsencode(f"{name}={os.environ[name]}") for name in _PLACE if name in os.environ}
    chain = []
    ancestor = process(os.getppid())
    while ancestor and place and not _LAUNCHER.match(ancestor.name):
        if not place <= set(_read(ancestor.pid, "environ").split(b"\0")):
            break
        chain.append(ancestor)
        ancestor = process(ancestor.parent)
    return chain


def in_batch_script() -> bool:
    """Whether a SLURM batch script started this process, with no launcher in between.

    The variables cannot tell: sbatch hands on all those of the step or MPI job that it was called from.
    """
    chain = wrappers()
    starter = chain[-1].parent if chain else os.getppid()
    return re.match(rb"slurmstepd: \[\S+\.batch\b", _read(starter, "cmdline")) is not None


def _read(pid: int, name: str) -> bytes:
    """The contents of /proc/PID/NAME, or nothing if it cannot be read."""
    try:
        with open(f"/proc/{pid}/{name}", "rb") as file:
            return file.read()
    except OSError:
        return b""
