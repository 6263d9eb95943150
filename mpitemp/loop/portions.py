"""Cutting a job into what each rank uses, so that no rank is sent the others' frames or rows of tables.

What all ranks need is broadcast once, as the job's `outline`. A frame group is sent its own `GroupPortion`, and a shard
its own rows of the atom tables.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.loop.sizes import Sizes, choose_sizes
from mpitemp.parallel.grid import Grid
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.readers.protocol import Reader, Shard

_NO_FRAMES = np.zeros(0, np.int64)


class Schedule(NamedTuple):
    """How one segment's frames are dealt out. In each block, every frame group takes one turn."""

    frames: int
    sizes: Sizes

    def blocks(self, groups: int) -> range:
        """The place in the segment of each block's first frame."""
        return range(0, self.frames, self.sizes.turn * groups)

    def turn(self, block: int, group: int) -> int:
        """How many frames a group takes of the block that starts at this place."""
        return min(max(self.frames - block - group * self.sizes.turn, 0), self.sizes.turn)

    def places(self, group: int, groups: int) -> Ints:
        """The places in the segment of all the frames that one group takes."""
        starts = np.arange(group * self.sizes.turn, self.frames, self.sizes.turn * groups)
        places: Ints = (starts[:, None] + np.arange(self.sizes.turn)).ravel()
        return places[places < self.frames]


class JobOutline(NamedTuple):
    """What every rank is told of a job."""

    segments: tuple[Segment, ...]
    """The segments, without their frames and without the rows of any tables that are cut by shard."""
    schedules: tuple[Schedule, ...]
    width: int
    grid: Grid
    reader: Reader | None
    """The whole trajectory, if its index cannot be cut."""


class OwnFrames(NamedTuple):
    """A frame group's frames of one segment, by their numbers in the group's reader."""

    frames: Ints
    geometry: FrameGeometry


class GroupPortion(NamedTuple):
    """One frame group's part of a job."""

    frames: Mapping[int, OwnFrames]
    """By the number of the segment, for those in which the group has any."""
    reader: Reader | None
    """A reader of these frames; None if the outline's serves."""
    numbers: Ints | None = None
    """The trajectory's number for each of that reader's frames, where they differ."""


class RankPortion(NamedTuple):
    """What one rank is sent besides the outline."""

    group: GroupPortion
    tables: Mapping[int, AtomTables]
    """The shard's rows of the tables, by the number of the segment."""

    def segment(self, outline: JobOutline, number: int) -> Segment:
        """One of the job's segments, with this rank's frames and tables."""
        segment = outline.segments[number]
        segment = replace(segment, tables=self.tables.get(number, segment.tables))
        own = self.group.frames.get(number)
        return segment if own is None else replace(segment, frames=own.frames, geometry=own.geometry)


def portions_of(
    job: Job, ranks: int, sizes: Callable[[Job, Segment, Grid], Sizes] = choose_sizes
) -> tuple[JobOutline, list[RankPortion]]:
    """The job's outline, and each rank's portion. The leader's has the job's own reader, which is open already."""
    grid = job.grid(ranks)
    schedules = tuple(Schedule(len(each.frames), sizes(job, each, grid)) for each in job.segments)
    whole = [GroupPortion(_frames_of(job, schedules, group, grid), None) for group in range(grid.groups)]
    tables = [job.cut_tables(Shard(shard, grid.shards)) for shard in range(grid.shards)]
    leader = RankPortion(whole[0]._replace(reader=job.reader), tables[0])
    places = [grid.place(rank) for rank in range(1, ranks)]
    cut = {group: _with_excerpt(whole[group], job.reader) for group in {group for group, _ in places}}
    others = [RankPortion(cut[group], tables[shard]) for group, shard in places]
    segments = tuple(_emptied(segment, number in tables[0]) for number, segment in enumerate(job.segments))
    reader = job.reader if any(group.reader is None for group in cut.values()) else None
    return JobOutline(segments, schedules, job.width, grid, reader), [leader, *others]


def _frames_of(job: Job, schedules: Sequence[Schedule], group: int, grid: Grid) -> dict[int, OwnFrames]:
    found = {}
    for number, (segment, schedule) in enumerate(zip(job.segments, schedules, strict=True)):
        if schedule.turn(0, group):
            places = schedule.places(group, grid.groups)
            found[number] = OwnFrames(segment.frames[places], segment.geometry[places])
    return found


def _with_excerpt(portion: GroupPortion, reader: Reader) -> GroupPortion:
    """The portion with a reader of its frames alone, if this reader can make one."""
    # The first frame is always kept, as it defines the tiles, and some formats store only changes from it.
    numbers = np.sort(np.concatenate([[0], *(own.frames for own in portion.frames.values())]))
    numbers = numbers[np.diff(numbers, prepend=-1) != 0]
    excerpt = reader.excerpt(numbers)
    if excerpt is None:
        return portion
    frames = {key: own._replace(frames=np.searchsorted(numbers, own.frames)) for key, own in portion.frames.items()}
    return GroupPortion(frames, excerpt, numbers)


def _emptied(segment: Segment, tables_are_cut: bool) -> Segment:
    tables = replace(segment.tables, arrays={}, ids=None, arrangement=None) if tables_are_cut else segment.tables
    return replace(segment, frames=_NO_FRAMES, tables=tables, geometry=segment.geometry[_NO_FRAMES])
