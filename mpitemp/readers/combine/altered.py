"""Readers that change one thing in another's frames."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.protocol import Batch, Field, Reader, Shard


class Altered(Reader):
    alters_frames_alike = False
    """Whether it treats a frame the same whatever its number and its neighbours, and so allows an excerpt."""

    def __init__(self, stored: Reader) -> None:
        self._stored, self.contents = stored, stored.contents

    def boxes(self, frames: Ints) -> Boxes | None:
        return self._stored.boxes(frames)

    def excerpt(self, frames: Ints) -> Reader | None:
        stored = self._stored.excerpt(frames) if self.alters_frames_alike else None
        if stored is None:
            return None
        excerpt = start_of_excerpt(self, frames)
        excerpt._stored = stored
        return excerpt

    def where(self, frame: int) -> str:
        return self._stored.where(frame)

    def topology(self) -> Topology | None:
        return self._stored.topology()

    def reported(self) -> Sequence[Reported]:
        return self._stored.reported()

    def close(self) -> None:
        self._stored.close()


class MeanVelocities(Altered):
    """Averages each frame's velocities with those of the frame before (-1) or after (1).

    A frame that has no such neighbour keeps its own.
    """

    def __init__(self, stored: Reader, neighbour: int) -> None:
        super().__init__(stored)
        self._neighbour = neighbour

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = self._stored.read(frames, shard, fields)
        if "velocity" in batch.fields:
            beside = np.clip(frames + self._neighbour, 0, len(self.contents.atoms) - 1)
            other = self._stored.read(beside, shard, ["velocity"])
            batch.fields["velocity"] = np.add(batch.fields["velocity"], other.fields["velocity"], dtype=np.float64) / 2
            batch.damage, batch.bytes_read = other.damage | batch.damage, batch.bytes_read + other.bytes_read
        return batch


class WithIds(Altered):
    """Adds known ids to a trajectory whose rows have none."""

    alters_frames_alike = True

    def __init__(self, stored: Reader, ids: Ints) -> None:
        super().__init__(stored)
        self._ids, self.contents = ids, replace(stored.contents, fields=stored.contents.fields | {"id"})

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        batch = self._stored.read(frames, shard, fields - {"id"})
        if "id" in fields:
            batch.fields["id"] = self._ids[None, slice(*shard.rows(len(self._ids)))]
        return batch


class FoldedPositions(Altered):
    """Folds positions into the box. `corner` is in box vectors, and serves for a file that stores no corner."""

    alters_frames_alike = True

    def __init__(self, stored: Reader, corner: Floats) -> None:
        super().__init__(stored)
        self._corner = corner

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = self._stored.read(frames, shard, fields)
        if "position" in batch.fields and (boxes := self._stored.boxes(frames)) is not None:
            placed = boxes if boxes.origin is not None else replace(boxes, origin=self._corner @ boxes.vectors)
            with np.errstate(invalid="ignore"):
                batch.fields["position"] = placed.wrap(batch.fields["position"])
        return batch
