"""--directions: each atom's freedom along each axis, as one more field of the trajectory."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole
from mpitemp.readers.protocol import Batch, Field, Reader, Shard
from mpitemp.topology.directions import DirectionalShares


class WithFreedom(Altered):
    """A molecule may lie in several shards, so a rank reads the positions of whole frames."""

    def __init__(self, stored: Reader, shares: DirectionalShares, ids: Lookup | None, length_scale: float) -> None:
        """`ids` are those of the shares' atoms, if rows are matched by id."""
        super().__init__(stored)
        self._shares, self._ids, self._scale = shares, ids, length_scale
        self.contents = replace(stored.contents, fields=stored.contents.fields | {"freedom"}, cuttable=False)

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields, named = set(fields), frozenset[Field](["id"] if self._ids else [])
        batch = self._stored.read(frames, shard, fields - {"freedom"} | named)
        if "freedom" not in fields:
            return batch
        count, atoms, turn = len(frames), len(self._shares.masses), self._shares.turn
        whole = read_whole(self._stored, frames, {"position", *named}) if turn else batch
        boxes = self._stored.boxes(frames)
        batch.damage = whole.damage | batch.damage
        freedom = batch.fields["freedom"] = np.zeros((count, batch.fields["velocity"].shape[1], 3))
        for place in (place for place in range(count) if place not in batch.damage):
            positions = np.full((atoms + 1, 3), np.nan)  # The last row takes the atoms that are not listed.
            if turn:
                rows = self._ids.places(by_frame(whole, "id", count)[place]) if self._ids else np.arange(atoms)
                positions[np.where(presence(whole, count)[place], rows, -1)] = by_frame(whole, "position", count)[place]
            box = boxes and boxes[place : place + 1].scaled(self._scale)
            shares = self._shares.at(positions[:-1] * self._scale, box)
            own = self._ids.places(by_frame(batch, "id", count)[place]) if self._ids else slice(*shard.rows(atoms))
            freedom[place] = shares[own]
        return batch
