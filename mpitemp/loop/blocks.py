"""Frames in, a row of numbers for each out.

The frames are taken a block at a time. Each frame group takes its turn of the block; in it, each rank sums its own
shard of the atoms, and an Allreduce over the shards gives the totals. If there are several groups, each then sends
its rows to the leader alone. Errors and requests to stop ride on the Allreduces, so no rank is ever left waiting.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, Stopped
from mpitemp.loop.feed import Feed
from mpitemp.loop.portions import JobOutline, RankPortion, Schedule, portions_of
from mpitemp.loop.sizes import Sizes
from mpitemp.parallel.team import Team
from mpitemp.physics.atoms import Atoms
from mpitemp.physics.sums import MOMENTS
from mpitemp.physics.sweeps import Pass, Sweep, carry_out
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.readers.protocol import Shard

if TYPE_CHECKING:
    from mpitemp.loop.arranged_feed import ArrangedFeed

_FLAGS = 2  # failed, stopping
_ONE = np.ones((1, 1))
_FRAMES_IN_A_ROUND = 1 << 16
"""The most frames that a frame group is sent the index of at once."""
_VALUES_CONSUMED = 1 << 17
"""The leader takes in several groups' rows together, up to this many values."""


def measure(team: Team, job: Job, consume: Callable[[Floats], None]) -> None:
    """Run a job on all ranks. The leader calls it, and `consume` gets the rows in order: NaN for a damaged frame."""
    most = _frames_in_a_round(job, team.size)
    for first in range(0, len(job), most):
        part = job if most >= len(job) else job.only(np.arange(first, min(first + most, len(job))))
        outline, portions = portions_of(part, team.size)
        orders = [partial(_take_part, portion, None if rank else consume) for rank, portion in enumerate(portions)]
        error = team.everyone(orders, outline)
        if error:
            raise error


def _frames_in_a_round(job: Job, ranks: int) -> int:
    """How many of a job's frames are dealt out at once. Rounds are of use only where the index can be cut."""
    reader, most = job.reader, _FRAMES_IN_A_ROUND * job.grid(ranks).groups
    if ranks == 1 or len(job) <= most:
        return max(len(job), 1)
    # A stream that cannot be entered in the middle would be decompressed from its start in every round.
    if not reader.contents.cuttable or reader.excerpt(np.zeros(1, np.int64)) is None:
        return len(job)
    return most


def _take_part(
    portion: RankPortion, consume: Callable[[Floats], None] | None, team: Team, outline: JobOutline
) -> Exception | None:
    """One rank's share of `measure`. It returns the first error of any rank, or `Stopped` if frames are left."""
    timings, left = team.timings, sum(schedule.frames for schedule in outline.schedules)
    group, shard = outline.grid.place(team.rank)
    with team.split(group) as shards, team.split(shard) as groups:
        rank = _Rank(outline, portion, team, shards, groups)
        before = timings.collectives
        for rows in rank.rows():
            left -= len(rows)
            if consume and not rank.error:
                with rank.guard(), timings.spent("writing"):
                    consume(rows)
        timings.block_collectives += timings.collectives - before
    if not team.leads:
        rank.reader.close()
    return team.first_error(rank.error) or (Stopped() if left else None)


class _Abandoned(Exception):
    """Some rank of this frame group has failed, and all of them know."""


class _Rank:
    """One rank's place in the grid, and its loop.

    `shards` are the ranks that share its frames, and `groups` those that have its shard of other frames.
    """

    def __init__(self, outline: JobOutline, portion: RankPortion, team: Team, shards: Team, groups: Team) -> None:
        self._outline, self._portion, self._grid = outline, portion, outline.grid
        self._team, self._shards, self._groups = team, shards, groups
        self._group, shard = self._grid.place(team.rank)
        self._shard = Shard(shard, self._grid.shards)
        reader = portion.group.reader or outline.reader
        assert reader is not None
        self.reader = reader
        self.error: Exception | None = None
        self._failed = self._stopping = False

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Keeps an error until the next Allreduce can tell the others."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error

    def rows(self) -> Iterator[Floats]:
        """Work until the job is done, has failed or is stopped. The leader alone is given the rows, in order."""
        timings = self._team.timings
        for number, schedule in enumerate(self._outline.schedules):
            segment = self._portion.segment(self._outline, number)
            feed = self._feed(segment, schedule.sizes)
            done = 0
            for block in schedule.blocks(self._grid.groups):
                rows = np.zeros((schedule.turn(block, self._group), self._outline.width))
                with contextlib.suppress(_Abandoned), timings.spent("summing"):
                    for first in range(0, len(rows), schedule.sizes.stretch):
                        stretch = np.arange(first, min(first + schedule.sizes.stretch, len(rows)))
                        measured = self._measure(segment, done + stretch, feed)
                        if self._shards.leads:
                            rows[stretch] = measured
                done += len(rows)
                if self._grid.groups > 1:
                    self._agree()
                if self._failed:
                    return
                timings.blocks += 1
                if self._team.leads:
                    yield from self._gathered(rows, schedule, block)
                elif self._shards.leads and len(rows):
                    self._groups.send_to_leader(rows)
                if self._stopping:
                    return

    def _feed(self, segment: Segment, sizes: Sizes) -> "Feed | ArrangedFeed":
        """What gives this rank its atoms: its shard of the file, or whole molecules if the segment needs those."""
        numbers = self._portion.group.numbers
        if segment.tables.arrangement is None:
            return Feed(self.reader, segment, self._shard, sizes, self._team.timings, numbers)
        from mpitemp.loop.arranged_feed import ArrangedFeed

        return ArrangedFeed(self.reader, segment, self._shards, sizes, numbers)

    def _measure(self, segment: Segment, places: Ints, feed: "Feed | ArrangedFeed") -> Floats:
        """The rows of one stretch of a segment's frames, from as many passes as the measurement asks for."""
        frames, measurement = segment.frames[places], segment.measurement
        tallies = np.zeros((len(frames), 2), np.int64)
        unread: Iterator[Atoms] | None = feed.batches(frames, tallies)
        kept: list[Atoms] = []
        sound = np.ones(len(frames), bool)

        def make_pass(sweeps: list[Sweep]) -> list[Floats]:
            nonlocal unread
            if unread is None:
                again: Iterable[Atoms] = kept
                if not any(sweep.add for sweep in sweeps):
                    again = ()
                elif not measurement.revisits:
                    again = feed.batches(frames, np.zeros_like(tallies))
                totals, _ = self._sum(sweeps, len(frames), again, tallies[:0])
            else:
                # A position that is not a number would land in some bin, or outside a region, unnoticed.
                checks = [_POSITIONS] if "position" in segment.fields else []
                batches = _keeping(unread, kept) if measurement.revisits else unread
                totals, counted = self._sum(sweeps + checks, len(frames), batches, tallies)
                sound[:] = ~counted.any(axis=1)
                unread = None
            for total in totals:
                sound[:] &= np.isfinite(total).all(axis=(1, 2))
            return totals[: len(sweeps)]

        try:
            rows = carry_out(measurement.steps(segment.geometry[places]), make_pass)
        except MpitempError as error:
            # Between passes all shards work on the same totals, so they have all met this error.
            self.error, self._failed = self.error or error, True
            raise _Abandoned from None
        rows[~sound] = np.nan
        return rows

    def _sum(
        self, sweeps: list[Sweep], frames: int, batches: Iterable[Atoms], tallies: Ints
    ) -> tuple[list[Floats], Ints]:
        """One pass and its Allreduce, which also adds up the tallies."""
        current = Pass(sweeps, frames, spare=_FLAGS + tallies.size, leads=self._shards.leads)
        if not self.error:
            with self.guard():
                current.add(batches)
        # A digit of an otherwise empty exact sum adds up as a plain integer.
        integers = current.words[: _FLAGS + tallies.size, 1]
        integers[:_FLAGS], integers[_FLAGS:] = self._flags(), tallies.ravel()
        self._shards.add_exactly(current.words)
        self._heed(integers)
        if self._failed:
            raise _Abandoned
        if current.has_sums_for_leader:
            self._shards.hand_in(current.handed_in(), current.take_in)
        return current.totals(), integers[_FLAGS:].reshape(-1, 2)

    def _agree(self) -> None:
        """Tell all the groups of any failure or request to stop."""
        flags = np.array(self._flags(), np.int64)
        self._team.add_integers(flags)
        self._heed(flags)

    def _gathered(self, own: Floats, schedule: Schedule, block: int) -> Iterator[Floats]:
        """On the leader, a block's rows: its own, and then the other groups'. It holds only a few at a time."""
        waiting, values = [own], own.size
        for group in range(1, self._grid.groups):
            rows = np.empty((schedule.turn(block, group), self._outline.width))
            if not len(rows):
                break
            if values + rows.size > _VALUES_CONSUMED:
                yield _joined(waiting)
                waiting, values = [], 0
            self._groups.receive(rows, group)
            waiting.append(rows)
            values += rows.size
        yield _joined(waiting)

    def _flags(self) -> tuple[bool, bool]:
        """What this rank tells the others: whether it has failed, and whether it has been asked to stop."""
        return self._failed or self.error is not None, self._stopping or self._team.should_stop()

    def _heed(self, flags: Ints) -> None:
        self._failed, self._stopping = bool(flags[0]), bool(flags[1])


_POSITIONS = Sweep("positions are numbers", MOMENTS, lambda atoms, sums: sums.add(_ONE, atoms.fields["position"]))


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _keeping(batches: Iterable[Atoms], kept: list[Atoms]) -> Iterator[Atoms]:
    """Pass the batches on, and keep each for a second pass."""
    for atoms in batches:
        kept.append(atoms)
        yield atoms
