"""Boxes from another file of the run, for a trajectory that holds none."""

from collections.abc import Iterable
from functools import cached_property

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.model.simulation import BoxSource
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.protocol import Batch, Field, Reader, Shard


class WithOtherBoxes(Altered):
    """The trajectory's own boxes win. The source is not asked until a box is needed, and then only once."""

    def __init__(self, stored: Reader, source: BoxSource) -> None:
        super().__init__(stored)
        self._source = source

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        return self._stored.read(frames, shard, fields)

    def boxes(self, frames: Ints) -> Boxes | None:
        own = self._stored.boxes(frames)
        if own is not None or self._others is None:
            return own
        return self._others[frames]

    @cached_property
    def _others(self) -> Boxes | None:
        steps = self.contents.steps
        return None if steps is None else self._source(steps)
