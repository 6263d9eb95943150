"""The loop of `atoms`, whose result is as large as its input.

A neighbourhood needs the atoms around it, so each rank takes whole frames. It turns them into the bytes of the output,
and the leader takes those from one rank at a time, in the order of the frames. Each frame also gives a row of totals,
as in `blocks.py`, so that checkpoints and damaged frames are dealt with as for any other job.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import Stopped
from mpitemp.loop.feed import Feed
from mpitemp.loop.portions import JobOutline, RankPortion, portions_of
from mpitemp.loop.sizes import BATCH_BYTES, Sizes, frame_bytes
from mpitemp.parallel.grid import Grid
from mpitemp.parallel.team import Team
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.neighbourhoods import Neighbourhoods
from mpitemp.plan.atoms.atom_tables import with_type_numbers
from mpitemp.plan.jobs.atoms import TOTALS, Naming
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.readers.protocol import WHOLE
from mpitemp.results.atom_frames import AtomFrame

_MOST_FRAMES_IN_A_TURN = 256
_TURNS_WANTED = 10


class Finishing(NamedTuple):
    """What every rank needs to turn a frame's sums into its part of the output."""

    naming: Naming
    kelvin: float
    """The temperature of a Σ m v² of 1 on one degree of freedom."""
    steps: Ints | None
    """The step of each of the trajectory's frames; `times` is alike."""
    times: Floats | None
    encode: Callable[[AtomFrame], bytes] | None
    """None if the leader wants the frames themselves."""


class Finished(NamedTuple):
    """What has become of one frame."""

    row: Floats
    """Its totals; NaN if it is damaged."""
    content: AtomFrame | Array
    """The frame, or its bytes in the output. They are an array, so that they travel without a copy."""


def measure_whole_frames(
    finishing: Finishing,
    hold: Callable[[AtomFrame | Array], None],
    team: Team,
    job: Job,
    consume: Callable[[Floats], None],
) -> None:
    """As `blocks.measure`, but `consume` gets one row at a time, just after `hold` has been given that frame."""

    def take(finished: Finished) -> None:
        hold(finished.content)
        consume(finished.row[None])

    outline, portions = portions_of(job, team.size, _sizes)
    orders = [partial(_take_part, portion, None if rank else take) for rank, portion in enumerate(portions)]
    if error := team.everyone(orders, outline, finishing):
        raise error


def _sizes(job: Job, segment: Segment, grid: Grid) -> Sizes:
    """A turn is one frame, or as many small ones as are read at once."""
    share = len(segment.frames) // (grid.groups * _TURNS_WANTED)
    turn = max(1, min(int(BATCH_BYTES / frame_bytes(job, segment)), share, _MOST_FRAMES_IN_A_TURN))
    return Sizes(pieces=1, batch=turn, stretch=turn, turn=turn)


def _take_part(
    portion: RankPortion, take: Callable[[Finished], None] | None, team: Team, outline: JobOutline, finishing: Finishing
) -> Exception | None:
    """One rank's share. It returns the first error of any rank, or `Stopped` if frames are left."""
    reader = portion.group.reader or outline.reader
    assert reader is not None
    error: Exception | None = None
    left = sum(schedule.frames for schedule in outline.schedules)
    feed_of = partial(Feed, reader, shard=WHOLE, timings=team.timings, numbers=portion.group.numbers)
    with team.split(0) as ranks:
        for turn in _turns(outline, portion, team.rank, feed_of):
            own: list[Finished] = []
            try:
                with team.timings.spent("summing"):
                    own = [] if error else list(_finished(turn, finishing))
            except Exception as failure:
                error = failure
            flags = np.array([error is not None, team.should_stop()], np.int64)
            ranks.add_integers(flags)
            failed, stopping = flags
            if failed:
                break
            team.timings.blocks += 1
            for finished in chain.from_iterable(ranks.in_turn(own)):
                left -= 1
                try:
                    if take and not error:
                        with team.timings.spent("writing"):
                            take(finished)
                except Exception as failure:  # The others are told in the next turn.
                    error = failure
            if stopping:
                break
    if not team.leads:
        reader.close()
    return team.first_error(error) or (Stopped() if left else None)


class _Turn(NamedTuple):
    """One rank's frames of one block, by their places in its segment. There may be none."""

    segment: Segment
    feed: Feed
    places: Ints


def _turns(outline: JobOutline, portion: RankPortion, rank: int, feed_of: Callable[..., Feed]) -> Iterator[_Turn]:
    for number, schedule in enumerate(outline.schedules):
        segment, done = portion.segment(outline, number), 0
        feed = feed_of(segment, sizes=schedule.sizes)
        for block in schedule.blocks(outline.grid.groups):
            frames = schedule.turn(block, rank)
            yield _Turn(segment, feed, np.arange(done, done + frames))
            done += frames


class _SortedFrame:
    """One frame of a batch, as a `WholeFrame`: the rows that hold atoms, in the order of their ids."""

    def __init__(self, atoms: Atoms, place: int, has_ids: bool) -> None:
        self._atoms, self._place = atoms, place
        self._rows: Ints | slice = slice(None)
        self._rows = self.members("all")
        self.ids = self.values("id") if has_ids else np.arange(1, len(self.values("velocity")) + 1)
        if (self.ids[1:] < self.ids[:-1]).any():
            order = np.argsort(self.ids, kind="stable")
            self._rows, self.ids = np.arange(atoms.rows)[self._rows][order], self.ids[order]

    def _own(self, values: Array) -> Array:
        """This frame's part of an array (frames, rows, ...), in which either may be 1 to stand for all."""
        own: Array = values[self._place if len(values) > 1 else 0]
        return np.broadcast_to(own, (self._atoms.rows, *own.shape[1:]))[self._rows]

    def values(self, name: str) -> Array:
        if name in ("velocity", "position"):
            return self._own(self._atoms.fields[name])
        return self._own(self._atoms.labels.column(name))

    def masses(self, group: str) -> Floats:
        return self._own(self._atoms.labels.weights(group))

    def members(self, group: str) -> Ints | slice:
        mask = self._own(self._atoms.labels.mask(group))
        return slice(None) if mask.all() else np.flatnonzero(mask)


def _finished(turn: _Turn, finishing: Finishing) -> Iterator[Finished]:
    """Read and measure the frames of one turn."""
    segment, tallies = turn.segment, np.zeros((len(turn.places), 2), np.int64)
    batches = list(turn.feed.batches(segment.frames[turn.places], tallies))
    measurement = cast(Neighbourhoods, segment.measurement)
    for place in range(len(turn.places)):
        geometry = segment.geometry[turn.places[place : place + 1]]
        if tallies[place].any():
            yield _DAMAGED
        elif not batches:
            yield _packed(without_atoms(geometry, finishing), finishing)
        else:
            frame = _SortedFrame(batches[0], place, finishing.naming.has_ids)
            is_sound = all(np.isfinite(frame.values(name)).all() for name in measurement.fields)
            yield _packed(_measured(frame, measurement, geometry, finishing), finishing) if is_sound else _DAMAGED


_DAMAGED = Finished(np.full(TOTALS, np.nan), np.zeros(0, np.uint8))


def without_atoms(geometry: FrameGeometry, finishing: Finishing) -> AtomFrame:
    """The frame of this geometry, with its step, its time and its box."""
    assert geometry.numbers is not None
    number, whole, real = int(geometry.numbers[0]), np.zeros(0, np.int64), np.zeros(0)
    step = None if finishing.steps is None else int(finishing.steps[number])
    time = None if finishing.times is None or np.isnan(finishing.times[number]) else float(finishing.times[number])
    species = whole if finishing.naming.species_column else None
    return AtomFrame(number, step, time, geometry.boxes, whole, whole, species, np.zeros((0, 3)), real, real, real)


def _measured(
    frame: _SortedFrame, measurement: Neighbourhoods, geometry: FrameGeometry, finishing: Finishing
) -> AtomFrame:
    heat, members, naming = measurement.heat_in(frame, geometry), frame.members(measurement.group), finishing.naming
    types = np.ones(len(heat.dof), np.int64)
    if naming.type_column:
        # A name that first appears after the frames that were looked at has no number of its own.
        types = np.maximum(with_type_numbers(frame.values(naming.type_column)[members], naming.type_numbers), 0)
    return without_atoms(geometry, finishing)._replace(
        ids=frame.ids[members],
        types=types,
        species=frame.values(naming.species_column)[members] if naming.species_column else None,
        positions=frame.values("position")[members] * geometry.length_scale,
        energy=heat.energy * finishing.kelvin,
        dof=heat.dof,
        atoms=heat.atoms,
    )


def _packed(frame: AtomFrame, finishing: Finishing) -> Finished:
    without_freedom = np.count_nonzero(frame.dof == 0)
    row = np.array([len(frame.ids), without_freedom, frame.energy.sum(), frame.dof.sum(), frame.atoms.sum()])
    if not np.isfinite(row).all():
        return _DAMAGED
    return Finished(row, np.frombuffer(finishing.encode(frame), np.uint8) if finishing.encode else frame)
