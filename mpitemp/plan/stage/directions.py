"""--directions: each atom's freedom along each axis, as one more field of the trajectory."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole
from mpitemp.readers.protocol import Batch, Field, Reader, Shard
from mpitemp.topology.directions import DirectionalShares


class WithFreedom(Altered):
    """A trajectory with the further field "freedom". A molecule may span shards, so a rank reads whole frames."""

    def __init__(self, stored: Reader, shares: DirectionalShares, ids: Lookup | None, length_scale: float) -> None:
        """`ids` are those of the shares' atoms, if rows are matched by id."""
        super().__init__(stored)
        self._shares, self._ids, self._scale = shares, ids, length_scale
        self.contents = replace(stored.contents, fields=stored.contents.fields | {"freedom"}, cuttable=False)

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        ids: set[Field] = {"id"} if self._ids else set()
        batch = self._stored.read(frames, shard, fields - {"freedom"} | ids)
        if "freedom" not in fields:
            return batch
        count = len(frames)
        whole = read_whole(self._stored, frames, {"position", *ids}) if self._shares.turn else batch
        boxes = self._stored.boxes(frames)
        batch.damage = whole.damage | batch.damage
        freedom = batch.fields["freedom"] = np.zeros((count, batch.fields["velocity"].shape[1], 3))
        for place in range(count):
            if place in batch.damage:
                continue
            box = boxes[place : place + 1].scaled(self._scale) if boxes else None
            shares = self._shares.at(self._positions(whole, place, count), box)
            if self._ids:
                freedom[place] = shares[self._ids.places(by_frame(batch, "id", count)[place])]
            else:
                freedom[place] = shares[slice(*shard.rows(len(shares)))]
        return batch

    def _positions(self, whole: Batch, place: int, count: int) -> Floats:
        """The listed atoms' positions in one of a batch's `count` frames. All are NaN if no share depends on them."""
        atoms = len(self._shares.masses)
        positions = np.full((atoms + 1, 3), np.nan)  # The last row takes the atoms that are not listed.
        if self._shares.turn:
            rows = self._ids.places(by_frame(whole, "id", count)[place]) if self._ids else np.arange(atoms)
            positions[np.where(presence(whole, count)[place], rows, -1)] = by_frame(whole, "position", count)[place]
        scaled: Floats = positions[:-1] * self._scale
        return scaled
