"""Where things are in a DCD file: Fortran records, each between two marks that give its length."""

import re
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.files.ranges import find, gather
from mpitemp.readers.files.rawfile import RawFile

CELL_BYTES = 48
_MAX_TITLE_BYTES = 1 << 20
_CONVERTER = re.compile(r"cpptraj|ptraj|MDAnalysis|DCDWriter|DCD plugin|\bVMD|MDTraj|chemfiles|Wordom", re.I)
_ENGINE = re.compile(r"NAMD|OpenMM|GENESIS|ACEMD|CHARMM|CREATED BY USER", re.I)
_CHECKED_AT_ONCE = 4096


@dataclass(frozen=True)
class DcdHeader:
    magic: str
    order: str
    """The byte order: "<" or ">"."""
    mark: int
    """The width of a record mark."""
    first_step: int
    stride: int
    delta: float
    degrees_of_freedom: int
    version: int
    has_cell: bool
    records: int
    """Per-atom records in a frame: X, Y and Z, and perhaps a fourth dimension and charges."""
    title: str
    atoms: int
    free: Ints | None
    """If some atoms are fixed, the rows of the others. Only frame 0 holds the fixed ones."""
    size: int

    @cached_property
    def cell_record(self) -> int:
        return CELL_BYTES + 2 * self.mark if self.has_cell else 0

    @property
    def holds_velocities(self) -> bool:
        return self.magic != "CORD"

    @property
    def writer(self) -> Literal["cp2k", "lammps", "engine", "converter", "unknown"]:
        """Which kind of program wrote the file, to go by its header.

        An "engine" is any other that is known to fill in its steps and its time step. A converter makes them up.
        """
        title = self.title.strip("\0 ")
        if not title or _CONVERTER.search(title):
            return "converter"
        if "CP2K" in title or "LAMMPS" in title:
            return "cp2k" if "CP2K" in title else "lammps"
        is_charmm = self.version > 24 or self.magic == "VELD"
        return "engine" if is_charmm or _ENGINE.search(title) else "unknown"

    @property
    def moving(self) -> int:
        return self.atoms if self.free is None else len(self.free)

    def record(self, atoms: int) -> int:
        return 4 * atoms + 2 * self.mark

    def frame(self, atoms: int) -> int:
        return self.cell_record + self.records * self.record(atoms)

    def mark_bytes(self, length: int) -> bytes:
        return length.to_bytes(self.mark, "little" if self.order == "<" else "big")


def read_header(file: RawFile) -> DcdHeader:
    start = file.read(0, 12)
    mark = 4 if start[4:8] in (b"CORD", b"VELD", b"VEL ") else 8
    order = "<" if start[0] == 84 else ">"
    offset = 0

    def refuse(problem: str) -> MpitempError:
        return MpitempError(f"{file.path} has a damaged DCD header: {problem}.")

    def record(what: str, least: int, most: int) -> bytes:
        nonlocal offset
        opening = file.read(offset, mark)
        length = int.from_bytes(opening, "little" if order == "<" else "big")
        if len(opening) == mark and not least <= length <= most:
            raise refuse(f"its {what} record claims {length:,} bytes")
        if offset + length + 2 * mark > file.size:
            raise messages.no_whole_frame(file.path)
        if file.read(offset + mark + length, mark) != opening:
            raise refuse(f"the marks around its {what} record differ")
        offset += length + 2 * mark
        return file.read(offset - mark - length, length)

    first = record("first", 84, 84)
    control = struct.unpack(f"{order}20i", first[4:])
    version, fixed = control[19], control[8]
    # X-PLOR (version 0) has a float64 time step, which covers the cell flag, and none of the optional records.
    (delta,) = struct.unpack_from(order + ("f" if version else "d"), first, 40)
    has_cell, fourth, charges = (bool(version and flag) for flag in control[10:13])
    title = record("title", 4, _MAX_TITLE_BYTES)[4:].decode("ascii", "replace")
    (atoms,) = struct.unpack(f"{order}i", record("atom count", 4, 4))
    if not 0 <= fixed < atoms:
        raise refuse(f"it claims {atoms:,} atoms, {fixed:,} of them fixed")
    if 12 * atoms > file.size:
        raise messages.NoWholeFrame(
            f"{file.path} holds no whole frame: its header claims {atoms:,} atoms, and it has {file.size:,} bytes."
        )
    free = None
    if fixed:
        listed = record("free atom", 4 * (atoms - fixed), 4 * (atoms - fixed))
        free = np.frombuffer(listed, f"{order}i4").astype(np.int64) - 1
        if free[0] < 0 or free[-1] >= atoms or (np.diff(free) <= 0).any():
            raise refuse("its list of free atoms is out of order or out of range")
    return DcdHeader(
        magic=first[:4].decode(),
        order=order,
        mark=mark,
        first_step=control[1],
        stride=control[2],
        delta=delta,
        degrees_of_freedom=control[7],
        version=version,
        has_cell=has_cell,
        records=3 + fourth + charges,
        title=title,
        atoms=atoms,
        free=free,
        size=offset,
    )


def index_frames(file: RawFile, header: DcdHeader, skip_bad_frames: bool) -> tuple[Ints, Ints]:
    """Each whole frame's offset and number. The header's own count is often the planned one, so it is not used."""
    first, later = header.frame(header.atoms), header.frame(header.moving)
    # A frame ends in a mark, so it is whole if the file's data reach that mark's last byte that is not zero.
    closing = header.mark_bytes(4 * header.moving)
    end = min(file.size, file.end_of_data() + len(closing) - len(closing.rstrip(b"\0")))
    if header.free is not None and header.size + first <= file.size:
        if not _sound(file, header, np.array([header.size]), header.atoms)[0]:
            raise MpitempError(f"{messages.place(file.path, 0)} is damaged, and only it holds the fixed atoms.")
        end = max(end, header.size + first)
    if header.size + first > end:
        raise messages.no_whole_frame(file.path)
    offsets = np.arange(header.size + first - later, end - later + 1, later)
    offsets[0] = header.size
    numbers = np.arange(len(offsets))
    stop = header.size + first + (len(offsets) - 1) * later
    if skip_bad_frames:
        offsets, numbers, stop = _sound_frames(file, header, end)
    if stop < file.size:
        messages.warn_last_frame_dropped(
            file.path, len(offsets), "ends in zeros" if end < file.size else "is cut short"
        )
    return offsets, numbers


def _sound(file: RawFile, header: DcdHeader, offsets: Ints, atoms: int) -> Mask:
    """Which of the frames at these offsets have all their marks."""
    sound = np.ones(len(offsets), bool)
    place = 0
    lengths = [4 * atoms] * header.records
    if header.has_cell:
        lengths.insert(0, CELL_BYTES)
    for length in lengths:
        expected = np.frombuffer(header.mark_bytes(length), np.uint8)
        for mark in (place, place + header.mark + length):
            sound &= (gather(file, offsets + mark, header.mark)[0] == expected).all(axis=1)
        place += length + 2 * header.mark
    return sound


def _sound_frames(file: RawFile, header: DcdHeader, end: int) -> tuple[Ints, Ints, int]:
    """Check every mark, and find the frames again after damage that moved them. Also gives where they stop."""
    size = header.frame(header.moving)
    offsets, numbers, skipped = [], [], []
    offset, number, count = header.size, 0, 1
    if header.free is not None:
        offsets, numbers = [offset], [0]
        offset, number = offset + header.frame(header.atoms), 1
    while offset + size <= end:
        ahead = np.arange(offset, min(end - size + 1, offset + count * size), size)
        good = int(np.append(_sound(file, header, ahead, header.moving), False).argmin())
        offsets += ahead[:good].tolist()
        numbers += range(number, number + good)
        offset, number, count = offset + good * size, number + good, min(2 * count, _CHECKED_AT_ONCE)
        if good < len(ahead):
            resumed = _next_sound(file, header, offset, end)
            lost = max(1, round((resumed - offset) / size))
            skipped += [f"frame {number + index}" for index in range(lost)]
            offset, number, count = resumed, number + lost, 1
    if not offsets:
        raise MpitempError(f"{file.path} holds no undamaged frame.")
    messages.warn_frames_skipped(file.path, skipped)
    return np.array(offsets), np.array(numbers), offset


def _next_sound(file: RawFile, header: DcdHeader, damaged: int, end: int) -> int:
    size = header.frame(header.moving)
    # With no cell record, Y, Z and the next X would pass for a frame, so only the undisturbed places can be trusted.
    if not header.has_cell:
        return damaged + size
    offset: int | None = damaged
    while offset is not None:
        offset = find(file, header.mark_bytes(CELL_BYTES), offset + 1)
        if offset is not None and offset + size <= end and _sound(file, header, np.array([offset]), header.moving)[0]:
            return offset
    return file.size
