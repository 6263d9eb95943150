"""A TPR as a trajectory of one frame."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.files.ranges import native, read_rows
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.readers.tpr.file import Tpr, read_tpr
from mpitemp.units import NANOMETRE, PICOSECOND


def open_file(path: Path, options: ReadOptions) -> Reader:
    if tpr := read_tpr(path):
        return TprReader(tpr, options)
    from mpitemp.readers.mdanalysis import other_formats

    return other_formats.open_file(path, options)


class TprReader(Reader):
    def __init__(self, tpr: Tpr, options: ReadOptions) -> None:
        held: dict[Field, int | None] = {"position": tpr.x, "velocity": tpr.v}
        self._starts = {field: start for field, start in held.items() if start is not None}
        self._file, self._real, self._atoms, self._box = tpr.file, tpr.real, tpr.atoms, tpr.box
        path, stored = tpr.file.path, f"a run input file, with each atom's {' and '.join(self._starts) or 'name'}"
        if options.positions_only and tpr.x is None:
            raise messages.no_positions(path, stored)
        if not options.positions_only:
            if tpr.v is None:
                raise messages.no_velocities(path, stored, "Give the run's TRR file")
            messages.warn_of_starting_velocities(path)
        self.contents = TrajectoryInfo(
            name=str(path),
            paths=(str(path),),
            format="TPR",
            fields=frozenset(self._starts),
            atoms=np.array([tpr.atoms]),
            steps=None,
            times=None,
            bytes_per_atom=3 * tpr.real.itemsize,
            velocity_unit=options.velocity_unit or NANOMETRE / PICOSECOND,
            length_unit=NANOMETRE,
            time_unit=PICOSECOND,
            engine="gromacs",
            half_step=True,
            stored=stored,
        )

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = Batch({})
        for field in fields:
            starts = np.full(len(frames), self._starts[field])
            values, size = read_rows(self._file, starts, self._real, (self._atoms, 3), shard)
            batch.fields[field] = native(values)
            batch.bytes_read += size
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        return boxes_if_real(np.tile(self._box, (len(frames), 1, 1)))

    def close(self) -> None:
        self._file.close()
