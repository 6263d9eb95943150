"""--whole-step, for an engine whose temperature is that of the mean of two half-step velocities."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers.protocol import Batch, Field, Reader, Shard


class MeanVelocities(Reader):
    """Each frame's velocities with those of the frame before. The first has none, and keeps its own."""

    def __init__(self, stored: Reader) -> None:
        self._stored = stored
        self.contents = replace(stored.contents, bytes_per_atom=2 * stored.contents.bytes_per_atom + 24)

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = self._stored.read(frames, shard, fields)
        if "velocity" in batch.fields:
            before = self._stored.read(np.maximum(frames - 1, 0), shard, ["velocity"])
            batch.fields["velocity"] = np.add(batch.fields["velocity"], before.fields["velocity"], dtype=np.float64) / 2
            batch.damage, batch.bytes_read = before.damage | batch.damage, batch.bytes_read + before.bytes_read
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        return self._stored.boxes(frames)

    def where(self, frame: int) -> str:
        return self._stored.where(frame)

    def topology(self) -> Topology | None:
        return self._stored.topology()

    def reported(self) -> Sequence[Reported]:
        return self._stored.reported()

    def close(self) -> None:
        self._stored.close()
