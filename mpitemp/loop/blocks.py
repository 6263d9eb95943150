"""Frames in, a row of numbers for each out.

The frames are taken a block at a time. Each frame group takes its turn of the block; in it, each rank sums its own
shard of the atoms, and an Allreduce over the shards gives the totals. If there are several groups, one more shares
their rows. Errors and requests to stop ride on those same Allreduces, so no rank is ever left waiting.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, Stopped
from mpitemp.loop.feed import Feed
from mpitemp.loop.sizes import Sizes, choose_sizes
from mpitemp.parallel.grid import Grid
from mpitemp.parallel.team import Team
from mpitemp.physics.atoms import Atoms
from mpitemp.physics.sums import MOMENTS
from mpitemp.physics.sweeps import Pass, Sweep, carry_out
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.readers.protocol import Shard

if TYPE_CHECKING:
    from mpitemp.loop.arranged_feed import ArrangedFeed

_FLAGS = 2  # failed, stopping
_ONE = np.ones((1, 1))


def measure(team: Team, job: Job, consume: Callable[[Floats], None]) -> None:
    """Run a job on all ranks. The leader calls it, and `consume` gets the rows in order: NaN for a damaged frame."""
    grid = job.grid(team.size)
    # The index is broadcast. Only each shard's own rows of the tables are sent rank by rank.
    cuts = [job.cut_tables(Shard(shard, grid.shards)) for shard in range(grid.shards)]
    parts = [partial(_take_part, cuts[grid.place(rank)[1]], None if rank else consume) for rank in range(team.size)]
    error = team.everyone(parts, job.with_tables(cuts[0]), grid)
    if error:
        raise error


def _take_part(
    tables: dict[int, AtomTables], consume: Callable[[Floats], None] | None, team: Team, job: Job, grid: Grid
) -> Exception | None:
    """One rank's share of `measure`. It returns the first error of any rank, or `Stopped` if frames are left."""
    job = job.with_tables(tables)
    timings, left = team.timings, len(job)
    with team.split(grid.place(team.rank)[0]) as shards:
        rank = _Rank(job, grid, team, shards)
        before = timings.collectives
        for rows in rank.blocks():
            timings.blocks += 1
            left -= len(rows)
            if consume:
                with rank.guard(), timings.spent("writing"):
                    consume(rows)
        timings.block_collectives += timings.collectives - before
    if not team.leads:
        job.reader.close()
    return team.first_error(rank.error) or (Stopped() if left else None)


class _Abandoned(Exception):
    """Some rank of this frame group has failed, and all of them know."""


class _Rank:
    """One rank's place in the grid, and its loop. `shards` are the ranks that share its frames."""

    def __init__(self, job: Job, grid: Grid, team: Team, shards: Team) -> None:
        self._job, self._grid, self._team, self._shards = job, grid, team, shards
        self._group, shard = grid.place(team.rank)
        self._shard = Shard(shard, grid.shards)
        self.error: Exception | None = None
        self._failed = self._stopping = False

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Keeps an error until the next Allreduce can tell the others."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error

    def blocks(self) -> Iterator[Floats]:
        """The rows of each block of frames in turn, until the job is done, has failed or is stopped."""
        for segment in self._job.segments:
            sizes = choose_sizes(self._job, segment, self._grid)
            feed = self._feed(segment, sizes)
            for start in range(0, len(segment.frames), sizes.turn * self._grid.groups):
                block = np.arange(start, min(start + sizes.turn * self._grid.groups, len(segment.frames)))
                rows = np.zeros((len(block), self._job.width))
                turn = np.arange(len(block))[self._group * sizes.turn :][: sizes.turn]
                with contextlib.suppress(_Abandoned), self._team.timings.spent("summing"):
                    for first in range(0, len(turn), sizes.stretch):
                        stretch = turn[first : first + sizes.stretch]
                        rows[stretch] = self._measure(segment, block[stretch], feed)
                if self._grid.groups > 1:
                    rows = self._share(rows)
                if self._failed:
                    return
                yield rows
                if self._stopping:
                    return

    def _feed(self, segment: Segment, sizes: Sizes) -> "Feed | ArrangedFeed":
        """What gives this rank its atoms: its shard of the file, or whole molecules if the segment needs those."""
        if segment.tables.arrangement is None:
            return Feed(self._job.reader, segment, self._shard, sizes, self._team.timings)
        from mpitemp.loop.arranged_feed import ArrangedFeed

        return ArrangedFeed(self._job.reader, segment, self._shards, sizes)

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
                totals, _ = self._sum(sweeps, len(frames), kept, tallies[:0])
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
        current = Pass(sweeps, frames, spare=_FLAGS + tallies.size)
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
        return current.totals(), integers[_FLAGS:].reshape(-1, 2)

    def _share(self, rows: Floats) -> Floats:
        """Give every rank the whole block. Only one holds each row, so adding their bits as integers copies them."""
        words = np.zeros(_FLAGS + rows.size, np.int64)
        words[:_FLAGS] = self._flags()
        if self._shards.leads:
            words[_FLAGS:] = rows.view(np.int64).ravel()
        self._team.add_integers(words)
        self._heed(words)
        return words[_FLAGS:].view(np.float64).reshape(rows.shape)

    def _flags(self) -> tuple[bool, bool]:
        """What this rank tells the others: whether it has failed, and whether it has been asked to stop."""
        return self._failed or self.error is not None, self._stopping or self._team.should_stop()

    def _heed(self, flags: Ints) -> None:
        self._failed, self._stopping = bool(flags[0]), bool(flags[1])


_POSITIONS = Sweep("positions are numbers", MOMENTS, lambda atoms, sums: sums.add(_ONE, atoms.fields["position"]))


def _keeping(batches: Iterable[Atoms], kept: list[Atoms]) -> Iterator[Atoms]:
    """Pass the batches on, and keep each for a second pass."""
    for atoms in batches:
        kept.append(atoms)
        yield atoms
