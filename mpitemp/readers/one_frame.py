"""A restart in text, which is parsed once and then held."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.box import Boxes
from mpitemp.model.reported import Reported
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo


class OneFrame(Reader):
    def __init__(
        self,
        path: Path,
        fields: Mapping[Field, Array],
        box: Boxes | None,
        reported: Sequence[Reported] = (),
        **contents: Any,
    ) -> None:
        """`contents` are the fields of TrajectoryInfo that the arrays do not show."""
        self._fields, self._box, self._reported = fields, box, reported
        atoms = np.array([len(next(iter(fields.values())))])
        self.contents = TrajectoryInfo(
            str(path), (str(path),), fields=frozenset(fields), atoms=atoms, bytes_per_atom=24, **contents
        )

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        rows = slice(*shard.rows(int(self.contents.atoms[0])))
        return Batch({field: self._fields[field][None, rows].repeat(len(frames), axis=0) for field in fields})

    def boxes(self, frames: Ints) -> Boxes | None:
        return None if self._box is None else self._box[frames]

    def reported(self) -> Sequence[Reported]:
        return self._reported

    def close(self) -> None:
        """No file is open."""
