"""GROMACS's TRR trajectories, in single or double precision."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.files.ranges import gather, native, numbers, read_rows
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.readers.trr_index import index_frames
from mpitemp.units import NANOMETRE, PICOSECOND


def open_file(path: Path, options: ReadOptions) -> "TrrReader":
    return TrrReader(RawFile(path), options)


class TrrReader(Reader):
    def __init__(self, file: RawFile, options: ReadOptions) -> None:
        index = index_frames(file, options.skip_bad_frames)
        box, x, v = np.array([(kind.box, kind.x, kind.v) for kind in index.kinds])[index.kind].T
        stored = (
            f"{messages.counted(len(x), 'frame')}, {np.count_nonzero(x):,} with positions"
            f" and {np.count_nonzero(v):,} with velocities"
        )
        kept = np.flatnonzero(x if options.positions_only else v)
        if not len(kept):
            if options.positions_only:
                raise messages.no_positions(file.path, stored)
            raise messages.no_velocities(file.path, stored, "Set nstvout in the .mdp file")
        self._file = file
        self.offsets, self._numbers, self._steps = index.offsets[kept], index.numbers[kept], index.steps[kept]
        self._box = box[kept]
        held: dict[Field, Ints] = {"position": x[kept], "velocity": v[kept]}
        self._starts = {field: self.offsets + within for field, within in held.items() if within.all()}
        self._atoms, width = index.kinds[0].atoms, index.kinds[0].width
        self._real = np.dtype(f">f{width}")
        self.contents = TrajectoryInfo(
            name=str(file.path),
            paths=(str(file.path),),
            format="TRR",
            fields=frozenset(self._starts),
            atoms=np.full(len(kept), self._atoms),
            steps=self._steps,
            times=index.times[kept],
            bytes_per_atom=3 * width,
            velocity_unit=options.velocity_unit or NANOMETRE / PICOSECOND,
            length_unit=NANOMETRE,
            time_unit=PICOSECOND,
            engine="gromacs",
            half_step=True,
            stored=stored,
            description=(f"{'single' if width == 4 else 'double'} precision",),
        )

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = Batch({})
        for field in fields:
            values, size = read_rows(self._file, self._starts[field][frames], self._real, (self._atoms, 3), shard)
            batch.fields[field] = values if field == "velocity" else native(values)
            batch.bytes_read += size
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        if not self._box[frames].all():
            return None
        rows, _ = gather(self._file, self.offsets[frames] + self._box[frames], 9 * self._real.itemsize)
        return boxes_if_real(numbers(rows, self._real, (len(frames), 3, 3)))

    def where(self, frame: int) -> str:
        return messages.place(self._file.path, self._numbers[frame], self._steps[frame])

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt.offsets, excerpt._numbers = self.offsets[frames], self._numbers[frames]
        excerpt._steps, excerpt._box = self._steps[frames], self._box[frames]
        excerpt._starts = {field: starts[frames] for field, starts in self._starts.items()}
        return excerpt

    def close(self) -> None:
        self._file.close()
