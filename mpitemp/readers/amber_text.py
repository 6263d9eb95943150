"""AMBER's ASCII trajectories, mdvel and mdcrd: a title, and then each frame as 10F8.3, with no counts or labels."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.files.ranges import gather
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.lookalikes import sign_of_positions
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.readers.text.fortran import decimals
from mpitemp.spelling import option
from mpitemp.units import AMBER_VELOCITY, ANGSTROM

_PER_LINE, _WIDTH, _PLACES = 10, 8, 3
_SAMPLED_ATOMS, _NEIGHBOURS = 3000, 64
_CLOSEST_ATOMS = 0.7
"""The least distance between two atoms, in ångströms. Velocities have no such limit."""


def open_file(path: Path, options: ReadOptions) -> "AmberTextReader":
    atoms = options.atoms()
    if atoms is None:
        raise MpitempError(
            f"{path} does not say how many atoms it holds.", f"Add {option('top')} with the system's topology."
        )
    return AmberTextReader(RawFile(path), atoms, options)


class AmberTextReader(Reader):
    def __init__(self, file: RawFile, atoms: int, options: ReadOptions) -> None:
        self._file, self._atoms, path = file, atoms, file.path
        title, line, _ = file.read(0, 4096).split(b"\n", 2)
        self._start, self._ending = len(title) + 1, line[_PER_LINE * _WIDTH :] + b"\n"
        self._body = 3 * atoms * _WIDTH - (-3 * atoms // _PER_LINE) * len(self._ending)
        if self._start + self._body > file.end_of_data():
            raise messages.no_whole_frame(path)
        self._cell, box_bytes = self._box_line()
        self._stride = self._body + box_bytes
        if file.read(self._start + self._body - len(self._ending), len(self._ending)) != self._ending:
            raise MpitempError(
                f"{path} does not hold frames of {atoms} atoms.",
                f"Give {option('top')} the topology of exactly the atoms in it, or give the run's mdout if it set "
                f"ntwprt.",
            )
        frames, rest = divmod(file.end_of_data() - self._start, self._stride)
        if not frames:
            raise messages.no_whole_frame(path)
        stored = self._check_quantity(frames, options)
        if rest and file.read(self._start + frames * self._stride, min(rest, 4096)).strip():
            messages.warn_last_frame_dropped(path, frames)
        self.contents = TrajectoryInfo(
            name=str(path),
            paths=(str(path),),
            format="AMBER ASCII trajectory",
            fields=frozenset({"position" if options.positions_only else "velocity"}),
            atoms=np.full(frames, atoms),
            steps=None,
            times=None,
            bytes_per_atom=100,
            velocity_unit=options.velocity_unit or AMBER_VELOCITY,
            length_unit=ANGSTROM,
            engine="amber",
            half_step=True,
            stored=stored,
        )

    def _box_line(self) -> tuple[int, int]:
        """How many numbers and bytes the line of the box has, after the first frame's atoms; zeros if there is none."""
        lines = self._file.read(self._start + self._body, _PER_LINE * _WIDTH + 2).splitlines(keepends=True)
        if not lines or not lines[0].endswith(b"\n"):
            return 0, 0
        numbers = len(lines[0].rstrip()) // _WIDTH
        return (numbers, len(lines[0])) if numbers in (3, 6) else (0, 0)

    def _check_quantity(self, frames: int, options: ReadOptions) -> str:
        """Refuse, or warn, if the numbers do not look like what is wanted. Returns what they look like, in words."""
        path, sign = self._file.path, self._sign_of_positions(frames - 1)
        looks = f"coordinates or forces: {sign}" if sign else "velocities"
        stored = f"AMBER ASCII values that look like {looks}"
        if options.positions_only and not sign and not path.suffix.endswith(("crd", "trj", "crdbox")):
            raise messages.no_positions(path, stored)
        if not options.positions_only and sign:
            if options.velocity_unit is None or self._cell:
                raise messages.no_velocities(path, stored, "Set ntwv in the AMBER input, and give the mdvel file")
            warn(f"{path} may hold coordinates, not velocities: {sign}.")
        return stored

    def _sign_of_positions(self, last: int) -> str | None:
        if self._cell:
            return "each frame ends in a box"
        ends = self._values(np.array([0, last]), 0, min(self._atoms, _SAMPLED_ATOMS))[0]
        signs = (sign_of_positions(values, values, 0, AMBER_VELOCITY) for values in ends)
        few = ends[:, :_NEIGHBOURS]
        gaps = np.linalg.norm(few[:, :, None] - few[:, None], axis=3)[:, ~np.eye(few.shape[1], dtype=bool)]
        apart = (gaps > _CLOSEST_ATOMS).all()
        return next(filter(None, signs), "no two atoms have nearly the same values" if apart else None)

    def _values(self, frames: Ints, start: int, stop: int) -> tuple[Floats, int]:
        """These atoms' numbers in these frames, and the bytes read. What is no number, or is out of place, is NaN."""
        text, first, last = _PER_LINE * _WIDTH, 3 * start // _PER_LINE, -(-3 * stop // _PER_LINE)
        line = text + len(self._ending)
        size = min(last * line, self._body) - first * line
        rows, read = gather(self._file, self._start + frames * self._stride + first * line, size)
        lines = np.empty((len(frames), (last - first) * line), np.uint8)
        lines[:, :size] = rows
        cells = lines.reshape(len(frames), -1, line)[..., :text].reshape(len(frames), -1, _WIDTH)
        values = decimals(cells[:, 3 * start - first * _PER_LINE : 3 * stop - first * _PER_LINE], _PLACES)
        values[(rows[:, line - 1 :: line] != ord("\n")).any(axis=1) | (rows[:, -1] != ord("\n"))] = np.nan
        return values.reshape(len(frames), -1, 3), read

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        start, stop = shard.rows(self._atoms)
        values, batch = np.zeros((len(frames), 0, 3)), Batch({})
        if start < stop:
            values, batch.bytes_read = self._values(frames, start, stop)
        for place in np.flatnonzero(np.isnan(values).any(axis=(1, 2))).tolist():
            batch.damage[place] = (
                f"{self.where(frames[place])}: it holds something else than {self._atoms} atoms' numbers"
            )
            values[place] = 0
        batch.fields = dict.fromkeys(fields, values.astype(np.float32))
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        """The frames' boxes, if the file has them.

        Three numbers are the lengths alone, even of a truncated octahedron.
        """
        if not self._cell:
            return None
        rows = gather(self._file, self._start + frames * self._stride + self._body, self._cell * _WIDTH)[0]
        cells: Array = np.full((len(frames), 6), 90.0)
        cells[:, : self._cell] = decimals(rows.reshape(len(frames), -1, _WIDTH), _PLACES)
        return boxes_if_real(cell_vectors(cells[:, :3], cosines_of(cells[:, 3:])))

    def close(self) -> None:
        self._file.close()
