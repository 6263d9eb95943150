"""The ranks of one communicator, and the few collectives that they make. With no communicator, one process."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from mpitemp import _sums
from mpitemp.arrays import Ints
from mpitemp.parallel.timings import Timings

if TYPE_CHECKING:
    from mpi4py import MPI

Communicator: TypeAlias = "MPI.Intracomm"

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Team:
    """Rank 0 leads: it alone opens, plans, warns and writes."""

    def __init__(self, comm: "Communicator | None" = None, timings: Timings | None = None) -> None:
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.timings = timings or Timings()
        self._comm: Any = comm if self.size > 1 else None

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def workers(self) -> int:
        return self.size

    @contextlib.contextmanager
    def split(self, colour: int) -> Iterator["Team"]:
        """The ranks that give the same colour."""
        if self._comm is None:
            yield self
            return
        with self._collective():
            comm = self._comm.Split(colour, self.rank)
        yield Team(comm, self.timings)
        comm.Free()

    def lead(self, work: Callable[[], _Result]) -> _Result | None:
        """Run `work` on the leader, which may hand out jobs by calling this team. If it fails, all ranks raise."""
        if not self.leads:
            self._serve()
            return None
        try:
            result = work()
        except Exception as error:
            self._order(_portable(error))
            raise
        self._order(None)
        return result

    def __call__(self, function: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
        """`map` over all ranks; only for the leader, within `lead`."""
        if self._comm is None or len(jobs) < 2:
            return [function(job) for job in jobs]
        self._order((function, jobs))
        shares = self._work(function, jobs)
        results = [shares[index % self.size][index // self.size] for index in range(len(jobs))]
        for failed, result in results:
            if failed:
                raise result
        return [result for _, result in results]

    def _order(self, order: Any) -> Any:
        if self._comm is None:
            return order
        with self._collective():
            # Ranks that wait in a blocking call spin, and would slow a leader that shares their core.
            arrived, pause = self._comm.Ibarrier(), 1e-5
            while not arrived.Test():
                time.sleep(pause := min(1.2 * pause, 1e-3))
            return self._comm.bcast(order)

    def _serve(self) -> None:
        while (order := self._order(None)) is not None:
            if isinstance(order, Exception):
                raise order
            self._work(*order)

    def _work(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Any:
        outcomes = []
        for job in jobs[self.rank :: self.size]:
            try:
                outcomes.append((False, function(job)))
            except Exception as error:
                outcomes.append((True, _portable(error)))
        with self._collective():
            return self._comm.gather(outcomes)

    def share(self, value: _Result | None) -> _Result:
        """The leader's value, on every rank."""
        shared: Any = value
        if self._comm is not None:
            with self._collective():
                shared = self._comm.bcast(value)
        result: _Result = shared
        return result

    def deal(self, values: Sequence[_Result] | None) -> _Result:
        """Each rank's own item of the leader's list."""
        if self._comm is None:
            assert values is not None
            return values[0]
        with self._collective():
            value: _Result = self._comm.scatter(values)
        return value

    def collect(self, value: _Result) -> list[_Result]:
        """Every rank's value, on every rank."""
        if self._comm is None:
            return [value]
        with self._collective():
            return list(self._comm.allgather(value))

    def agree(self, error: Exception | None) -> None:
        """Raise on all ranks if any has an error: its own, or else the lowest rank's."""
        errors = [found for found in self.collect(error and _portable(error)) if found]
        if errors:
            raise error or errors[0]

    def add_integers(self, values: Ints) -> None:
        """Allreduce, in place."""
        if self._comm is not None:
            from mpi4py import MPI

            with self._collective():
                self._comm.Allreduce(MPI.IN_PLACE, values)

    def add_exactly(self, words: Ints) -> None:
        """Allreduce exact sums (count, words), in place. The bits don't depend on the order in which MPI combines."""
        if self._comm is None:
            return
        from mpi4py import MPI

        with self._collective():
            one_sum = MPI.INT64_T.Create_contiguous(words.shape[1]).Commit()
            merge = MPI.Op.Create(_sums.merge, commute=True)
            try:
                self._comm.Allreduce(MPI.IN_PLACE, [words, len(words), one_sum], merge)
            finally:
                merge.Free()
                one_sum.Free()

    def _collective(self) -> contextlib.AbstractContextManager[None]:
        self.timings.collectives += 1
        return self.timings.spent("waiting")


def _portable(error: Exception) -> Exception:
    """An error that is sure to survive the trip to other ranks."""
    import pickle

    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
