"""DL_POLY's HISTORY, and its CONFIG and REVCON, which are one such frame without masses.

An atom has a line with its name and number, and then one each for its position, velocity and force, as far as the
file's level goes.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.model.elements import numbered_types
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.units import ANGSTROM, DALTON, PICOSECOND

_MARK = b"\ntimestep"
_PIECE_BYTES, _HEADER_BYTES = 1 << 20, 1024
_PERIODIC = {0: (False, False, False), 6: (True, True, False)} | dict.fromkeys((1, 2, 3), (True, True, True))
"""Which axes are periodic, by imcon. The other cells are polyhedra that their vectors do not span."""
_REAL = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class _Frame:
    start: int
    """The offset of the first atom's record."""
    stop: int
    cell: Floats
    atoms: int | None = None
    step: int = 0
    time: float = np.nan


def open_file(path: Path, options: ReadOptions) -> "DlPolyReader":
    stream = ByteStream(path)
    stream.identify()
    return DlPolyReader(stream, options)


class DlPolyReader(Reader):
    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        self._stream, path = stream, stream.path
        title, keys, third = stream.read(0, 4096).split(b"\n", 2)
        self._level, self._shape, *counts = (int(word) for word in keys.split()[:3] if word.isdigit())
        self._history = third.startswith(_MARK[1:])
        kind = "HISTORY" if self._history else "CONFIG"
        stored = f"a DL_POLY {kind} of level {self._level}"
        if not self._level and not options.positions_only:
            raise messages.no_velocities(path, stored, "Set the level of traj in CONTROL to 1")
        start, end = len(title) + len(keys) + 2, stream.finish()[0]
        self._frames = self._find_frames(start, end, options.skip_bad_frames)
        atoms, type_names = self._atoms_and_type_names(options.skip_bad_frames)
        # The third number is the atoms in newer files, and the step in older ones, which end in the time step.
        if not self._history and counts and len(keys.split()) in (3, 6) and counts[0] > atoms:
            raise messages.no_whole_frame(path)
        steps, times = (np.array([getattr(frame, name) for frame in self._frames]) for name in ("step", "time"))
        self.contents = TrajectoryInfo(
            name=str(path),
            paths=(str(path),),
            format=f"DL_POLY {kind}",
            fields=self._fields(),
            atoms=np.full(len(self._frames), atoms),
            steps=steps if self._history else None,
            times=times if np.isfinite(times).all() else None,
            bytes_per_atom=1000,
            cuttable=False,
            velocity_unit=options.velocity_unit or ANGSTROM / PICOSECOND,
            length_unit=ANGSTROM,
            time_unit=PICOSECOND,
            mass_unit=DALTON,
            type_names=type_names,
            engine="dl_poly",
            stored=stored,
        )

    def _find_frames(self, start: int, end: int, skip_bad_frames: bool) -> list[_Frame]:
        if self._history:
            return self._index(start, end, skip_bad_frames)
        try:
            return [self._header(start, end)]
        except ValueError:
            raise messages.no_whole_frame(self._stream.path) from None

    def _atoms_and_type_names(self, skip_bad_frames: bool) -> tuple[int, dict[int, str]]:
        """The first frame's number of atoms, and the names of its types: none if it is damaged and may be skipped."""
        path, first = self._stream.path, self._frames[0]
        try:
            values, type_names = self._parse(first, ("type",))
        except ValueError as problem:
            if len(self._frames) == 1:
                raise MpitempError(f"{path} holds no whole frame: {problem}.") from None
            if not skip_bad_frames:
                raise messages.damaged(messages.place(path, 0), str(problem)) from None
            assert first.atoms is not None  # Only a HISTORY has several frames, and its headers count the atoms.
            return first.atoms, {}
        return first.atoms or len(values["type"]), type_names

    def _fields(self) -> frozenset[Field]:
        fields: set[Field] = {"position", "type"}
        if self._level:
            fields.add("velocity")
        if self._history:
            fields.add("mass")
        return frozenset(fields)

    def _index(self, start: int, end: int, skip_bad_frames: bool) -> list[_Frame]:
        starts, path = [], self._stream.path
        for offset in range(start - 1, end, _PIECE_BYTES):
            piece = self._stream.read(offset, _PIECE_BYTES + len(_MARK) - 1)
            starts += [offset + found.start() + 1 for found in re.finditer(_MARK, piece)]
        frames: list[_Frame] = []
        skipped = []
        for number, (first, last) in enumerate(zip(starts, [*starts[1:], end], strict=True)):
            try:
                frame = self._header(first, last)
                if frames and frame.atoms != frames[0].atoms:
                    raise ValueError(f"it counts {frame.atoms} atoms, and the first frame {frames[0].atoms}")
                if last == end:
                    frame = self._without_cut_header(frame)
                    self._parse(frame, ("velocity" if self._level else "position",))
                frames.append(frame)
            except ValueError as problem:
                if last == end and frames:
                    messages.warn_last_frame_dropped(path, len(frames))
                elif last < end and not skip_bad_frames:
                    raise messages.damaged(messages.place(path, number), str(problem)) from None
                else:
                    skipped.append(f"frame {number}")
        if not frames:
            raise messages.no_whole_frame(path)
        messages.warn_frames_skipped(path, skipped)
        return frames

    def _without_cut_header(self, frame: _Frame) -> _Frame:
        """The file may end within the first word of one more frame."""
        tail = self._stream.read(max(frame.stop - len(_MARK), 0), len(_MARK)).rpartition(b"\n")[2]
        return replace(frame, stop=frame.stop - len(tail)) if _MARK[1:].startswith(tail) else frame

    def _header(self, start: int, stop: int) -> _Frame:
        lines = self._stream.read(start, min(_HEADER_BYTES, stop - start)).split(b"\n")
        clock = lines.pop(0) if self._history else b""
        start += len(clock) + self._history
        cell = np.zeros((3, 3))
        if len(lines) > 3 and len(words := lines[0].split()) == 3 and all(map(_REAL.fullmatch, words)):
            cell, start = _vectors(lines[:3]), start + sum(map(len, lines[:3])) + 3
        if not self._history:
            return _Frame(start, stop, cell)
        if not (found := re.match(rb"timestep *(\d{1,18}) +(\d{1,9}) +\d+ +\d+ +(\S+) *(\S*)", clock)):
            raise ValueError("its timestep line is damaged")
        step, atoms = int(found[1]), int(found[2])
        if not 0 < atoms <= (stop - start) // 8:
            raise ValueError(f"it has no room for {atoms} atoms")
        return _Frame(start, stop, cell, atoms, step, float(found[4]) if found[4] else step * float(found[3]))

    def _parse(self, frame: _Frame, fields: Iterable[Field]) -> tuple[dict[Field, Array], dict[int, str]]:
        """A frame's fields, in the order of the atoms' numbers, and the names of its types.

        Damage raises ValueError.
        """
        text, each = self._stream.read(frame.start, frame.stop - frame.start), self._level + 2
        lines = text.rstrip().split(b"\n")
        atoms = frame.atoms or max(len(lines) // each, 1)
        if len(lines) != atoms * each or b"\n" not in text[len(text.rstrip()) :]:
            raise ValueError(f"it does not have the {atoms * each} whole lines of {atoms} atoms")
        records = [line.split() for line in lines[::each]]
        order = self._order_of(records)
        found: dict[Field, Array] = {}
        names: dict[int, str] = {}
        values: Array
        for field in fields:
            if field == "type":
                values, names = numbered_types(np.array([record[0].decode("latin-1") for record in records], object))
            elif field == "mass":
                values = _numbers([record[2] for record in records])
                if (values < 0).any():
                    raise ValueError("it holds a negative mass")
            else:
                line = 2 if field == "velocity" else 1
                values = _vectors(lines[line::each]).astype(np.float32)
            found[field] = values[order]
        return found, names

    def _order_of(self, records: list[list[bytes]]) -> Ints:
        """The order that sorts atoms' records by their numbers, if they have any. It raises ValueError for damage."""
        shortest = min(map(len, records))
        if shortest < (3 if self._history else 1):
            raise ValueError("an atom's record is incomplete")
        if shortest == 1:
            return np.arange(len(records))
        numbers = _numbers([record[1] for record in records])
        order = np.argsort(numbers, kind="stable")
        if not np.diff(numbers[order]).all():
            raise ValueError("it lists an atom twice")
        return order

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        start, stop = shard.rows(int(self.contents.atoms[0]))
        kinds = {"type": np.int64, "mass": np.float64, "position": (np.float32, 3), "velocity": (np.float32, 3)}
        batch = Batch({field: np.zeros((len(frames), stop - start), kinds[field]) for field in fields})  # type: ignore[call-overload]
        for place, number in enumerate(frames.tolist() if start < stop else ()):
            frame = self._frames[number]
            batch.bytes_read += frame.stop - frame.start
            try:
                for field, values in self._parse(frame, batch.fields)[0].items():
                    batch.fields[field][place] = values[start:stop]
            except ValueError as problem:
                batch.damage[place] = f"{self.where(number)}: {problem}"
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        cells = np.array([self._frames[frame].cell for frame in frames.tolist()])
        boxes = boxes_if_real(cells, -cells.sum(axis=1) / 2) if self._shape in _PERIODIC else None
        return boxes and replace(boxes, periodic=_PERIODIC[self._shape])

    def close(self) -> None:
        self._stream.close()


def _numbers(words: list[bytes]) -> Floats:
    try:
        values = np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        raise ValueError("it holds something else where a number should be") from None
    if not (np.abs(values) < 1e38).all():
        raise ValueError("it holds a number that is not finite")
    return values


def _vectors(lines: list[bytes]) -> Floats:
    words = b" ".join(lines).split()
    if len(words) != 3 * len(lines):
        raise ValueError("a line that should hold three numbers does not")
    return _numbers(words).reshape(-1, 3)
