"""A dump with what only the log knows: the types behind its names, the box's corner, and rows that are no atoms."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.atom_types import type_code
from mpitemp.box import Boxes
from mpitemp.model.trajectory_hints import TrajectoryHints
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.protocol import POSITION_FIELDS, Batch, Field, Reader, Shard


class AsWritten(Altered):
    alters_frames_alike = True

    def __init__(self, reader: Reader, written: TrajectoryHints) -> None:
        super().__init__(reader)
        self._written, contents = written, reader.contents
        numbers = {name: number for number, name in reversed(list(enumerate(written.type_names, 1)))}
        self._numbers = {type_code(name): number for name, number in numbers.items()}
        unusable: set[Field] = set() if written.types_usable else {"type"}
        if written.from_corner and written.needs_corner and written.box is None:
            unusable |= POSITION_FIELDS
        names = {number: name for name, number in numbers.items()} if numbers else contents.type_names
        self.contents = replace(contents, fields=contents.fields - unusable, type_names=names if not unusable else {})

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        written, wanted = self._written, set(fields)
        hides = written.hidden_type is not None and "type" in self._stored.contents.fields
        batch = self._stored.read(frames, shard, wanted | {"type"} if hides else wanted)
        made = batch.fields
        if self._numbers and "type" in made:
            made["type"] = self._numbered(made["type"])
        if written.from_corner and written.box:
            for field in made.keys() & POSITION_FIELDS:
                made[field] = made[field] + np.array(written.box.lower)
        if hides:
            shown = made["type"] != written.hidden_type
            batch.present = shown if batch.present is None else shown & batch.present
        if batch.present is not None:
            for field, values in made.items():
                made[field] = np.where(batch.present.reshape(*batch.present.shape, *[1] * (values.ndim - 2)), values, 0)
        return batch

    def _numbered(self, codes: Array) -> Ints:
        numbers: Ints = codes.copy()
        for code, number in self._numbers.items():
            numbers[codes == code] = number
        return numbers

    def boxes(self, frames: Ints) -> Boxes | None:
        boxes, written = self._stored.boxes(frames), self._written
        if boxes is None or not (written.from_corner or boxes.origin is None):
            return boxes
        origin = boxes.origin if written.box is None else np.tile(written.box.lower, (len(frames), 1))
        return Boxes(boxes.vectors, origin, written.periodic)
