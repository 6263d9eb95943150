"""A shard of each frame, from a reader that can only load frames whole."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.mdanalysis_calls import complaint
from mpitemp.readers import messages
from mpitemp.readers.mdanalysis.handle import Handle
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo


@dataclass
class MdanalysisReader(Reader):
    contents: TrajectoryInfo
    handle: Handle
    stored: Ints
    """MDAnalysis's number for each frame."""
    cells: Boxes | None = None
    direct: Reader | None = None
    """mpitemp's own reader of the same frames, if it has one. It then gives the boxes."""
    velocities_as: str = "velocities"
    """What MDAnalysis takes the velocities for: in a file laid out like coordinates, "positions"."""

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        atoms = int(self.contents.atoms[0])
        start, stop = shard.rows(atoms)
        batch = Batch({field: np.zeros((len(frames), stop - start, 3), np.float32) for field in fields})
        if start == stop or not batch.fields:
            return batch
        with self.handle.opened() as reader:
            for place, frame in enumerate(frames.tolist()):
                try:
                    step = reader[int(self.stored[frame])]
                    for field, values in batch.fields.items():
                        name = self.velocities_as if field == "velocity" else "positions"
                        values[place] = getattr(step, name)[start:stop]
                except Exception as error:
                    batch.damage[place] = f"{self.where(frame)}: MDAnalysis cannot read it ({complaint(error)})"
        batch.bytes_read = 12 * atoms * len(frames) * len(self.contents.fields)
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        if self.direct is not None:
            return self.direct.boxes(frames)
        return None if self.cells is None else self.cells[frames]

    def where(self, frame: int) -> str:
        if self.direct is not None:
            return self.direct.where(frame)
        steps = self.contents.steps
        return messages.place(self.handle.path, self.stored[frame], None if steps is None else steps[frame])

    def close(self) -> None:
        self.handle.close()
        if self.direct is not None:
            self.direct.close()
