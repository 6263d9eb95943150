"""The ranks of one communicator, and the few collectives that they make. With no communicator, a team is one process.

Rank 0 leads. Every rank calls `Team.lead(work)`, but only the leader runs `work`, so set-up code reads as a serial
program. The others wait for orders. When the leader needs them, it calls `Team.everyone`, which sends each rank a
function by pickle. All ranks then run theirs, and may make collectives in them. When `work` ends, a last order releases
the others, or hands them the leader's error so that all raise it.

The collective that decides the numbers is `Team.add_exactly`: one Allreduce that merges the ranks' exact sums
(`physics/sums.py`), with the same bits in whatever order MPI combines them.
"""

import contextlib
import pickle
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from mpitemp import _sums
from mpitemp.arrays import Array, Ints
from mpitemp.errors import FileMissing, MpitempError
from mpitemp.parallel.parcels import Parcel, pieces_of
from mpitemp.parallel.timings import Timings

if TYPE_CHECKING:
    from mpi4py import MPI

Communicator: TypeAlias = "MPI.Intracomm"

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Team:
    """The ranks that do one job together. Rank 0 leads: it alone opens, plans, warns and writes."""

    def __init__(
        self,
        comm: "Communicator | None" = None,
        should_stop: Callable[[], bool] | None = None,
        timings: Timings | None = None,
    ) -> None:
        self.should_stop = should_stop or (lambda: False)
        self.in_step = True
        """False if an exception has left this rank out of step with the others' collectives."""
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.timings = timings or Timings()
        self._comm: Any = comm if self.size > 1 else None

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def workers(self) -> int:
        """The number of processes that share the jobs when the team is called as a `map`."""
        return self.size

    @contextlib.contextmanager
    def split(self, colour: int) -> Iterator["Team"]:
        """A smaller team for the length of the context: the ranks that give the same colour. All ranks must call it."""
        if self._comm is None:
            yield self
            return
        with self._collective():
            comm = self._comm.Split(colour, self.rank)
        yield Team(comm, self.should_stop, self.timings)
        comm.Free()

    def lead(self, work: Callable[[], _Result]) -> _Result | None:
        """Run `work` on the leader, while the others wait for its orders. If it fails, all ranks raise.

        It returns the result of `work` on the leader, and None on the others.
        """
        if not self.leads:
            self._follow()
            return None
        try:
            result = work()
        except BaseException as error:
            if self.in_step:
                self._hand_out([portable(error)] * self.size)
            raise
        self._hand_out([None] * self.size)
        return result

    def _follow(self) -> None:
        """Obey the leader's orders until it sends None, to say that it is done, or an error to raise."""
        while True:
            order, common, refusal = self._hand_out(None)
            if refusal:
                continue  # The leader will say so.
            if order is None:
                return
            if isinstance(order, Exception):
                raise order
            self._obey(order, common)

    def everyone(self, parts: Sequence[Callable[..., _Result]], *common: Any) -> _Result:
        """Have each rank call its own `part(team, *common)`, which may make collectives, and return the leader's
        result.

        Only the leader may call this, within `lead`.
        """
        *_, refusal = self._hand_out([None, *parts[1:]], common)
        if refusal:
            raise refusal
        return self._obey(parts[0], common)

    def __call__(self, function: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
        """Apply a function to each job, with the jobs dealt out among the ranks, and return the results in order.

        Only the leader may call this, within `lead`.
        """
        if self._comm is None or len(jobs) < 2:
            with self.timings.indexing():
                return [function(job) for job in jobs]
        shares = self.everyone([partial(_map, function, jobs[rank :: self.size]) for rank in range(self.size)])
        outcomes = [shares[index % self.size][index // self.size] for index in range(len(jobs))]
        for failed, outcome in outcomes:
            if failed:
                raise outcome
        return [outcome for _, outcome in outcomes]

    def _obey(self, part: Callable[..., _Result], common: Sequence[Any]) -> _Result:
        """Run this rank's part. If it raises, `in_step` stays False, as the others may be waiting in a collective."""
        self.in_step = self._comm is None
        result = part(self, *common)
        self.in_step = True
        return result

    def _hand_out(
        self, orders: Sequence[Any] | None, common: Sequence[Any] = ()
    ) -> tuple[Any, Sequence[Any], Exception | None]:
        """Send each rank its order from the leader, which alone passes `orders`. All ranks must call it.

        It returns this rank's order, the arguments that all orders share, and the first error that any rank met in
        unpickling its own.
        """
        if self._comm is None:
            return None, (), None
        # Pickled apart from the collectives, so that a failure at either end leaves no rank waiting in one.
        parcels = None
        if orders:
            parcels = [Parcel.of(order if rank else None) for rank, order in enumerate(orders)]
        circular = Parcel.of(common)
        order, refusal = None, None
        with self._collective():
            self._wait_for_all()
            parcel, circular = self._scatter(parcels), self._broadcast(circular)
            try:
                order = parcel.opened()
                common = () if self.leads else circular.opened()
            except Exception as error:
                refusal = portable(error)
            return order, common, self._first_refusal(refusal)

    def _first_refusal(self, own: Exception | None) -> Exception | None:
        """Return, on every rank, the error of the lowest rank that has one."""
        from mpi4py import MPI

        lowest = self._comm.allreduce(self.size if own is None else self.rank, MPI.MIN)
        refusal: Exception | None = None if lowest == self.size else self._comm.bcast(own, lowest)
        return refusal

    def share(self, value: _Result | None) -> _Result:
        """Return the leader's value on every rank."""
        shared: Any = value
        if self._comm is not None:
            with self._collective():
                parcel = self._broadcast(Parcel.of(value if self.leads else None))
                shared = value if self.leads else parcel.opened()
        result: _Result = shared
        return result

    def collect(self, value: _Result) -> list[_Result]:
        """Return every rank's value on the leader, in the order of the ranks, and an empty list on the others."""
        if self._comm is None:
            return [value]
        with self._collective():
            parcel = Parcel.of(None if self.leads else value)
            self._wait_for_all()
            labels = self._comm.gather(parcel.label) or []
            with self._private(self._comm.bcast(any(label.sizes for label in labels))) as comm:
                if not self.leads:
                    for piece in parcel.pieces():
                        comm.Send(piece, 0)
                    return []
                parcels = [Parcel.room_for(label) for label in labels]
                for rank, parcel in enumerate(parcels):
                    for piece in parcel.pieces():
                        comm.Recv(piece, rank)
            return [value, *(parcel.opened() for parcel in parcels[1:])]

    def exchange(self, values: list[_Result]) -> list[_Result]:
        """Send each rank its own of these values, and return what each rank sent to this one."""
        if self._comm is None:
            return values
        with self._collective():
            received: list[Any] = self._comm.alltoall([*values[: self.rank], None, *values[self.rank + 1 :]])
        received[self.rank] = values[self.rank]
        return received

    def first_error(self, error: Exception | None) -> Exception | None:
        """Return, on the leader, the error of the lowest rank that has one. Any other rank gets its own back."""
        errors = self.collect(None if error is None else _for_leader(error, self))
        for first in (error, *errors):
            if first is not None:
                return first
        return None

    def send_to_leader(self, values: Array) -> None:
        """Send an array to the leader, which must `receive` it. Use a team from `split`, whose messages are its own."""
        with self.timings.spent("waiting"):
            for piece in pieces_of(values.data.cast("B")):
                self._comm.Send(piece, 0)

    def receive(self, values: Array, rank: int) -> None:
        """Fill an array with the one that this rank sends."""
        with self.timings.spent("waiting"):
            for piece in pieces_of(values.data.cast("B")):
                self._comm.Recv(piece, rank)

    def add_integers(self, values: Ints) -> None:
        """Replace each value by its sum over the ranks, with one Allreduce."""
        if self._comm is not None:
            from mpi4py import MPI

            with self._collective():
                self._comm.Allreduce(MPI.IN_PLACE, values)

    def hand_in(self, value: _Result, take: Callable[[_Result], None]) -> None:
        """Have the leader `take` the value of each other rank, one at a time. Use a team from `split`."""
        if self._comm is None:
            return
        with self._collective():
            if self.leads:
                for rank in range(1, self.size):
                    take(self._comm.recv(source=rank))
            else:
                self._comm.ssend(value, 0)  # It waits to be asked, so that values cannot pile up at the leader.

    def in_turn(self, value: _Result) -> Iterator[_Result]:
        """On the leader, yield each rank's value, fetching one at a time. Use a team from `split`, and take them all.

        The other ranks yield nothing. Large arrays in a value travel without being copied.
        """
        if not self.leads:
            parcel = Parcel.of(value)
            with self.timings.spent("waiting"):
                self._comm.ssend(parcel.label, 0)
                for piece in parcel.pieces():
                    self._comm.Send(piece, 0)
            return
        yield value
        for rank in range(1, self.size):
            with self.timings.spent("waiting"):
                parcel = Parcel.room_for(self._comm.recv(source=rank))
                for piece in parcel.pieces():
                    self._comm.Recv(piece, rank)
            yield parcel.opened()

    def add_exactly(self, words: Ints) -> None:
        """Replace each exact sum in `words` (sums, WORDS) by its total over the ranks, with one Allreduce.

        The bits don't depend on the order in which MPI combines the ranks.
        """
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

    def _wait_for_all(self) -> None:
        """A barrier that sleeps. Ranks in a blocking call spin, and would slow a busy one that shares their core."""
        arrived, pause = self._comm.Ibarrier(), 1e-5
        while not arrived.Test():
            pause = min(1.2 * pause, 1e-3)
            time.sleep(pause)

    def _broadcast(self, parcel: Parcel) -> Parcel:
        """Return the leader's parcel on every rank."""
        label = self._comm.bcast(parcel.label)
        parcel = parcel if self.leads else Parcel.room_for(label)
        for piece in parcel.pieces():
            self._comm.Bcast(piece)
        return parcel

    def _scatter(self, parcels: Sequence[Parcel] | None) -> Parcel:
        """Send each rank its own of the leader's `parcels`, and return this rank's."""
        large = any(parcel.large for parcel in parcels or ())
        label, large = self._comm.scatter([(parcel.label, large) for parcel in parcels] if parcels else None)
        own = Parcel.room_for(label)
        with self._private(large) as comm:
            for rank, parcel in enumerate(parcels or ()):
                for piece in parcel.pieces():
                    comm.Send(piece, rank)
            for piece in own.pieces():
                comm.Recv(piece, 0)
        return own

    @contextlib.contextmanager
    def _private(self, needed: bool) -> Iterator[Any]:
        """A copy of the communicator, if `needed`, for messages that the caller's own receives must not catch."""
        comm = self._comm.Dup() if needed else None
        yield comm
        if comm is not None:
            comm.Free()

    def _collective(self) -> contextlib.AbstractContextManager[None]:
        """A context that counts one collective, and books its time as waiting."""
        self.timings.collectives += 1
        return self.timings.spent("waiting")


def _map(function: Callable[[Any], Any], jobs: Sequence[Any], team: Team) -> list[list[tuple[bool, Any]]]:
    """Do one rank's jobs. The leader gets, for each job of each rank, whether it failed and its error or result."""
    outcomes = []
    with team.timings.indexing():
        for job in jobs:
            try:
                outcomes.append((False, function(job)))
            except Exception as error:
                outcomes.append((True, _for_leader(error, team)))
    return team.collect(outcomes)


def _for_leader(error: Exception, team: Team) -> Exception:
    """A file that the leader found and another rank cannot is likely on a disk that they don't share."""
    # HDF5 and MDAnalysis open files themselves, and their error is then the cause of ours.
    library_missed_it = isinstance(error, MpitempError) and isinstance(error.__cause__, FileNotFoundError)
    if not team.leads and (isinstance(error, FileMissing) or library_missed_it):
        where = f"Rank {team.rank}, on {platform.node()}, cannot see it."
        return MpitempError(str(error), f"{where} Put it on a file system that all the nodes share.")
    return portable(error)


def portable(error: BaseException) -> Exception:
    """An error that is sure to survive the trip to other ranks."""
    if isinstance(error, Exception):
        with contextlib.suppress(Exception):
            pickle.loads(pickle.dumps(error))
            return error
    return RuntimeError(f"{type(error).__name__}: {error}")
