"""DCD files of velocities or positions, from NAMD, CHARMM, GENESIS, CP2K and their imitators."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import warn
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.dcd_layout import CELL_BYTES, DcdHeader, index_frames, read_header
from mpitemp.readers.files.ranges import CHEAP_GAP, gather, native
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.lookalikes import sign_of_positions
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.units import AKMA_TIME, ANGSTROM, FEMTOSECOND, PICOSECOND, VELOCITY_UNITS

_BAD_MARKS = "its record marks are wrong"
_SAMPLE_ATOMS = 4096


def open_file(path: Path, options: ReadOptions) -> "DcdReader":
    file = RawFile(path)
    header = read_header(file)
    if options.positions_only and header.holds_velocities:
        raise messages.no_positions(path, f"a {header.magic.strip()} file, of velocities")
    if not options.positions_only and header.magic == "CORD" and options.velocity_unit is None:
        raise messages.no_velocities(
            path,
            "a DCD marked as coordinates",
            f"If it is a velocity DCD, as NAMD's are marked too, add {option('velocity_unit', 'akma')}. Otherwise "
            f"write velocities",
        )
    reader = DcdReader(file, header, options)
    if not options.positions_only:
        if header.magic == "CORD" and (sign := reader.sign_of_positions()):
            warn(
                f"{path} looks like a DCD of coordinates, not velocities: {sign}.",
                "If so, the temperatures mean nothing. Give the velocity DCD (NAMD's velDCDfile) instead.",
            )
        if header.magic != "VELD" and (fixed := header.atoms - header.moving):  # CHARMM's own are counted as fixed.
            warn(
                f"{path} has {messages.counted(fixed, 'fixed atom')}, whose degrees of freedom are still counted.",
                f"Use a {option('groups')} of the free atoms.",
            )
    return reader


class DcdReader(Reader):
    def __init__(self, file: RawFile, header: DcdHeader, options: ReadOptions) -> None:
        self._file, self.header = file, header
        self.offsets, self.numbers = index_frames(file, header, options.skip_bad_frames)
        self._field: Field = "position" if options.positions_only else "velocity"
        self._real = np.dtype(f"{header.order}f4")
        self._mark = np.dtype(f"{header.order}u{header.mark}")
        # LAMMPS writes its own units, whatever they are.
        self._physical = header.writer != "lammps"
        steps, times = self._clock()
        velocity_unit = options.velocity_unit or VELOCITY_UNITS["au" if header.magic == "VEL " else "akma"]
        self.contents = TrajectoryInfo(
            name=str(file.path),
            paths=(str(file.path),),
            format="DCD",
            fields=frozenset({self._field}),
            atoms=np.full(len(self.offsets), header.atoms),
            steps=steps,
            times=times,
            bytes_per_atom=12,
            velocity_unit=None if options.positions_only else velocity_unit,
            length_unit=ANGSTROM if self._physical else None,
            time_unit=PICOSECOND if self._physical else None,
            engine=header.writer if header.writer in ("cp2k", "lammps") else "",
            stored=f"a DCD of {'positions' if options.positions_only else 'velocities'}",
            description=_details(header),
        )

    def _clock(self) -> tuple[Ints | None, Floats | None]:
        header = self.header
        # A converter numbers its frames one by one unless it was told the stride. Others write 1 for what they lack.
        made_up = header.writer == "converter" or (header.writer not in ("cp2k", "lammps") and header.delta == 1)
        if header.stride < 1 or (header.stride == 1 and made_up):
            return None, None
        steps = header.first_step + header.stride * self.numbers
        # The times of velocities only label them, but those of positions may be divided by.
        if not 0 < header.delta < math.inf or (header.writer in ("converter", "unknown") and self._field == "position"):
            return steps, None
        delta = header.delta * {"cp2k": FEMTOSECOND, "lammps": PICOSECOND}.get(header.writer, AKMA_TIME) / PICOSECOND
        return steps, steps.astype(np.float64) * float(f"{delta:.6g}")

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        if self._field not in fields:
            return Batch({})
        values, sound, size = self._read_rows(frames, *shard.rows(self.header.atoms))
        damage = {}
        if not sound.all():
            damage = {int(place): f"{self.where(frames[place])}: {_BAD_MARKS}" for place in np.flatnonzero(~sound)}
        return Batch({self._field: values if self._field == "velocity" else native(values)}, None, None, damage, size)

    def _read_rows(self, frames: Ints, start: int, stop: int) -> tuple[Array, Mask, int]:
        header = self.header
        if header.free is None:
            return self._read_records(self.offsets[frames], header.atoms, start, stop)
        first, _, size = self._read_records(self.offsets[:1], header.atoms, start, stop)
        low, high = np.searchsorted(header.free, (start, stop)).tolist()
        later = np.flatnonzero(frames)
        moving, moving_sound, moving_size = self._read_records(self.offsets[frames[later]], header.moving, low, high)
        values, sound = np.repeat(first, len(frames), axis=0), np.ones(len(frames), bool)
        values[later[:, None], header.free[low:high] - start], sound[later] = moving, moving_sound
        return values, sound, size + moving_size

    def _read_records(self, offsets: Ints, atoms: int, start: int, stop: int) -> tuple[Array, Mask, int]:
        """Some rows of the X, Y and Z records at these offsets, whether each frame is sound, and the bytes read.

        The shard at each end of a record checks the mark there.
        """
        count, mark, record = len(offsets), self.header.mark, self.header.record(atoms)
        sound = np.ones(count, bool)
        if start == stop or not count:
            return np.empty((count, stop - start, 3), self._real), sound, 0
        before = mark if start == 0 else 0
        after = mark if stop == atoms else 0
        first = self.header.cell_record + mark + 4 * start - before
        length = before + 4 * (stop - start) + after
        if length == record:
            rows, size = gather(self._file, offsets + first, 3 * record, CHEAP_GAP)
        else:
            starts = offsets[:, None] + (first, first + record, first + 2 * record)
            rows, size = gather(self._file, starts.reshape(-1), length, 0)
        rows = rows.reshape(count, 3, length)
        if before:
            sound &= (rows[:, :, :mark].view(self._mark) == 4 * atoms).all(axis=(1, 2))
        if after:
            sound &= (rows[:, :, -mark:].view(self._mark) == 4 * atoms).all(axis=(1, 2))
        return rows[:, :, before : length - after].view(self._real).transpose(0, 2, 1), sound, size

    def boxes(self, frames: Ints) -> Boxes | None:
        header = self.header
        if not header.has_cell or header.magic == "VEL ":  # CP2K scales the cell as if it were a velocity.
            return None
        rows, _ = gather(self._file, self.offsets[frames], header.cell_record)
        marks = np.hstack([rows[:, : header.mark], rows[:, -header.mark :]]).view(self._mark)
        if len(bad := np.flatnonzero((marks != CELL_BYTES).any(axis=1))):
            raise messages.damaged(self.where(frames[bad[0]]), _BAD_MARKS)
        cells = rows[:, header.mark : -header.mark].copy().view(f"{header.order}f8").astype(np.float64)
        lengths, angles = cells[:, [0, 2, 5]], cells[:, [4, 3, 1]]
        if self._physical and (lengths <= 1).all(axis=1).any():
            return None  # a placeholder
        # Programs other than CHARMM call themselves version 24, and store angles as cosines or in degrees.
        as_cosines = np.abs(angles).max(axis=1, keepdims=True) <= 1
        vectors = cell_vectors(lengths, np.where(as_cosines, angles, cosines_of(angles)))
        shape_matrix = (header.version > 25) | (~as_cosines[:, 0] & ((angles <= 0) | (angles >= 180)).any(axis=1))
        vectors[shape_matrix] = cells[shape_matrix][:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
        return boxes_if_real(vectors)

    def sign_of_positions(self) -> str | None:
        """Why the numbers look like coordinates, if they do. Nothing in the header tells the two apart."""
        last = len(self.offsets) - 1
        values, sound, _ = self._read_rows(np.array([0, last]), 0, min(self.header.atoms, _SAMPLE_ATOMS))
        if not sound.all():
            return None
        return sign_of_positions(values[0], values[1], last * self.header.stride, self.contents.velocity_unit or 0)

    def where(self, frame: int) -> str:
        steps = self.contents.steps
        return messages.place(self._file.path, self.numbers[frame], None if steps is None else steps[frame])

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt.offsets, excerpt.numbers = self.offsets[frames], self.numbers[frames]
        return excerpt

    def close(self) -> None:
        self._file.close()


def _details(header: DcdHeader) -> tuple[str, ...]:
    order = "little" if header.order == "<" else "big"
    details = [f"{header.magic}, version {header.version}, {order}-endian, {header.mark}-byte record marks"]
    if header.records > 3:
        details[0] += ", with a fourth dimension or charges"
    if header.free is not None:
        details.append(messages.counted(header.atoms - header.moving, "fixed atom"))
    if header.degrees_of_freedom > 0:
        details.append(f"CHARMM counted {header.degrees_of_freedom:,} degrees of freedom")
    return tuple(details)
