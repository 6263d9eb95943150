"""Someone else's MPI program, for three ranks: two call the library, and the third must not be needed."""

import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from cluster.jobs import OPTIONS
from mpi4py import MPI

import mpitemp
from mpitemp.loop import sizes


class Unabortable(MPI.Intracomm):
    def Abort(self, errorcode=0):
        raise AssertionError("Abort was called")


def handlers():
    return [signal.getsignal(number) for number in signal.valid_signals()]


def interrupt(done, total):
    raise KeyboardInterrupt


def use_library(comm):
    def run(**more):
        return mpitemp.run("run.dump", comm=comm, split="atoms", **OPTIONS | more)

    waiting = comm.irecv()  # The program's own message, which the library's traffic must not satisfy.
    with pytest.raises(mpitemp.Stopped):
        run(output="out.csv", should_stop=lambda: comm.rank == 1)
    with pytest.raises(mpitemp.MpitempError, match="masses changed"):
        run(output="out.csv", resume=True, mass=2.0)
    with pytest.raises(ZeroDivisionError):
        run(progress=lambda done, total: done and 1 / 0)
    with pytest.raises(KeyboardInterrupt if comm.rank == 0 else RuntimeError):
        run(progress=interrupt)
    results = run(output="out.csv", resume=True)
    np.testing.assert_array_equal(results["T"].tensor, mpitemp.run("run.dump", **OPTIONS)["T"].tensor)
    comm.send("mine", 1 - comm.rank)
    assert waiting.wait() == "mine"


warnings.simplefilter("ignore", mpitemp.MpitempWarning)
sizes._BLOCK_BYTES = (1, 1 << 30)
world, before = MPI.COMM_WORLD, handlers()
part = world.Split(int(world.rank > 0), -world.rank)
if world.rank > 0:
    use_library(Unabortable(part))
assert handlers() == before
if world.allreduce(1) == 3 and world.rank == 0:
    Path("../finished").touch()
