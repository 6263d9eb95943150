"""`costs.py OUTPUT JOB...`, under mpirun: what each job costs each rank, as a line of JSON for each job in OUTPUT.

A job is mpitemp's arguments as one shell word. The counts are taken from outside the program: from the kernel, from
Python's audit events, and from a stand-in for the communicator. Imports are left out of the reads and the file calls,
and the buffers that MPI shares among a node's ranks are left out of the memory.
"""

import collections
import contextlib
import ctypes
import gc
import importlib.machinery
import io
import json
import os
import pickle
import re
import shlex
import sys
import time
from pathlib import Path

from mpitemp.cli.main import main

from mpitemp.parallel import launch

counts = collections.Counter()
_CODE = (".py", ".pyc", ".so")
_CARRY_NO_DATA = {"Get_rank", "Get_size", "Ibarrier", "Barrier", "Free", "Abort"}
_ONLY_SEND = {"Send", "send", "ssend"}
_RETURN_OBJECTS = {"recv", "gather", "scatter", "allgather", "alltoall", "bcast"}


def size_of(buffer):
    return memoryview(buffer[0] if isinstance(buffer, list) else buffer).nbytes


class Counted:
    """A communicator that counts the bytes that this rank is sent, and those that it reduces."""

    def __init__(self, comm):
        self._comm = comm

    def __getattr__(self, name):
        method = getattr(self._comm, name)
        if name in _CARRY_NO_DATA or name in _ONLY_SEND:
            return method

        def counting(*arguments, **keywords):
            result = method(*arguments, **keywords)
            if name in ("Split", "Dup"):
                return Counted(result)
            self._count(name, arguments, result)
            return result

        return counting

    def _count(self, name, arguments, result):
        if name in ("Bcast", "bcast") and self._comm.Get_rank() == 0:
            return
        if name in ("Recv", "Bcast"):
            counts["sent"] += size_of(arguments[0])
        elif name in _RETURN_OBJECTS:
            counts["sent"] += len(pickle.dumps(result))
        elif name == "Allreduce":
            counts["reduced"] += size_of(arguments[1])
        elif name == "allreduce":
            counts["reduced"] += len(pickle.dumps(result))
        else:
            raise NotImplementedError(f"costs.py does not know what {name} carries")


def count_file_calls():
    """From now on, count the opens and the looks at files' metadata, and leave out what is read of modules."""

    def heard(event, arguments):
        if event == "open" and not str(arguments[0]).endswith(_CODE):
            counts["calls"] += 1

    def counted(function):
        def counting(*arguments, **keywords):
            counts["calls"] += 1
            return function(*arguments, **keywords)

        return counting

    def get_data(loader, path, read=importlib.machinery.SourceFileLoader.get_data):
        data = read(loader, path)
        counts.subtract(read=len(data), calls=2)
        return data

    sys.addaudithook(heard)
    os.stat, os.lstat, os.fstat = counted(os.stat), counted(os.lstat), counted(os.fstat)
    importlib.machinery.SourceFileLoader.get_data = get_data


def kernel_count(file, name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self", file).read_text())[1])


def forget_peak():
    """Give back what the last job has freed, and have the kernel start its peak of memory again from here."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def costs_of(job):
    forget_peak()
    counts.clear()
    counts.update(read=-kernel_count("io", "rchar"), calls=-kernel_count("io", "syscr"), sent=0, reduced=0)
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        status = main(shlex.split(job))
    counts.update(read=kernel_count("io", "rchar"), calls=kernel_count("io", "syscr"))
    peak = 1024 * (kernel_count("status", "VmHWM") - kernel_count("status", "RssShmem"))
    return {**counts, "memory": peak, "status": status, "seconds": time.process_time() - started}


def measure(output, jobs):
    from mpitemp.cli import process

    process.prepare()
    world = launch.join(launch.own_launch()[0])
    launch.join = lambda _: world and Counted(world)
    count_file_calls()
    for job in jobs:
        own = costs_of(job)
        ranks = [own] if world is None else world.gather(own)
        if ranks:
            with output.open("a") as file:
                print(json.dumps(ranks), file=file)


if __name__ == "__main__":
    measure(Path(sys.argv[1]), sys.argv[2:])
