"""What the loop is given: frames, who their atoms are, and what to measure in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.options import Split
from mpitemp.parallel.grid import Grid
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.sweeps import Measurement
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.readers.protocol import Field, Reader, Shard


@dataclass(frozen=True)
class Segment:
    """Frames that share their definitions."""

    frames: Ints
    tables: AtomTables
    measurement: Measurement
    geometry: FrameGeometry

    @property
    def fields(self) -> frozenset[Field]:
        """The fields to read from each frame."""
        return cast(frozenset[Field], self.measurement.fields | self.tables.own)


@dataclass(frozen=True)
class Job:
    """The work of the loop. It gives a row of `width` numbers for each frame of each segment, in order."""

    reader: Reader
    segments: tuple[Segment, ...]
    width: int
    split: Split
    comparable: Callable[[Floats], Floats] | None = None
    """Turns rows into numbers that the order of a sum hardly changes, if their own are not such."""

    def __len__(self) -> int:
        return self._length

    @cached_property
    def _length(self) -> int:
        return sum(len(segment.frames) for segment in self.segments)

    @property
    def frames(self) -> Ints:
        """The trajectory's frame for each row."""
        return np.concatenate([np.zeros(0, np.int64), *(segment.frames for segment in self.segments)])

    def spans(self) -> Iterator[tuple[Segment, slice]]:
        """Each segment, and which of the job's rows it gives."""
        start = 0
        for segment in self.segments:
            stop = start + len(segment.frames)
            yield segment, slice(start, stop)
            start = stop

    def only(self, rows: Ints) -> "Job":
        """The job of giving just these rows, which ascend."""
        segments = []
        for segment, span in self.spans():
            own = rows[slice(*np.searchsorted(rows, [span.start, span.stop]))] - span.start
            if len(own):
                segments.append(replace(segment, frames=segment.frames[own], geometry=segment.geometry[own]))
        return replace(self, segments=tuple(segments))

    def grid(self, ranks: int) -> Grid:
        """How this many ranks share the job."""
        contents = self.reader.contents
        arrangements = (segment.tables.arrangement for segment in self.segments)
        cuttable = contents.cuttable and all(each is None or each.divides_evenly for each in arrangements)
        return Grid.choose(ranks, self.split, int(contents.atoms.max()), len(self), cuttable)

    def cut_tables(self, shard: Shard) -> dict[int, AtomTables]:
        """The atom tables cut down to this shard's rows, by segment. Those that go by id cannot be, so are left out."""
        contents, cuts = self.reader.contents, {}
        # Segments that share their tables share the cut too, so that it is sent once.
        for tables in {id(segment.tables): segment.tables for segment in self.segments}.values():
            if tables.arrangement is not None:
                cuts[id(tables)] = tables.for_slots(shard)
            elif shard.count > 1 and contents.tiled and tables.ids is None:
                cuts[id(tables)] = tables.for_rows(*shard.rows(int(contents.atoms[0])))
        return {index: cuts[id(part.tables)] for index, part in enumerate(self.segments) if id(part.tables) in cuts}
