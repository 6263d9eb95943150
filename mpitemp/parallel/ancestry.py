"""The processes that stand between a launcher and this one, as far as Linux shows them. Elsewhere, none."""

import os
import re
from typing import NamedTuple

_LAUNCHER = re.compile(r"hydra_|mpiexec|mpirun|mpispawn|orte(d|run)$|prte|srun$|slurmstepd|palsd$|flux-shell")
_PLACE = ("PMI_RANK", "PMI_FD", "PMI_ID", "PMIX_RANK", "PMIX_NAMESPACE", "OMPI_COMM_WORLD_RANK", "SLURM_TASK_PID")
"""A launcher sets these anew. All that descends from the process it started has the same."""
_MPI_CODE = re.compile(rb"/libmpi[^/\n]*\.so")
_MPI_MEMORY = re.compile(rb" rw-s .* /(dev/shm/(mpich|vader_segment|sm_segment|Intel_MPI|ucx_shm)|.*/pmix_dstor)")
"""It shows an MPI that is linked statically too."""


class Process(NamedTuple):
    pid: int
    name: str
    parent: int
    has_terminal: bool

    def runs_mpi(self) -> bool:
        """Once started, MPI shares memory. Having the library is not enough: a profiler may preload it everywhere."""
        maps = _read(self.pid, "maps")
        return bool(_MPI_MEMORY.search(maps) or (_MPI_CODE.search(maps) and b" rw-s " in maps))


def process(pid: int) -> Process | None:
    if not (found := re.match(rb"\d+ \((.*)\) \S (\d+) \S+ \S+ (\S+)", _read(pid, "stat"), re.DOTALL)):
        return None
    return Process(pid, found[1].decode(errors="replace"), int(found[2]), found[3] != b"0")


def wrappers() -> list[Process]:
    """From this process's parent up to the one that the launcher started."""
    place = {os.fsencode(f"{name}={os.environ[name]}") for name in _PLACE if name in os.environ}
    found, each = [], process(os.getppid())
    while each and place and not _LAUNCHER.match(each.name) and place <= set(_read(each.pid, "environ").split(b"\0")):
        found.append(each)
        each = process(each.parent)
    return found


def in_batch_script() -> bool:
    """With no launcher since. sbatch hands on all the variables of the step or MPI job that it was called from."""
    starter = chain[-1].parent if (chain := wrappers()) else os.getppid()
    return re.match(rb"slurmstepd: \[\S+\.batch\b", _read(starter, "cmdline")) is not None


def _read(pid: int, name: str) -> bytes:
    try:
        with open(f"/proc/{pid}/{name}", "rb") as file:
            return file.read()
    except OSError:
        return b""
