"""Some columns of an EDR file.

pyedr makes an object of every number, so it parses only the names and one frame of each shape. The columns of all the
frames are then picked out at once.
"""

import mmap
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyedr import pyedr

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, warn
from mpitemp.readers.files.rawfile import RawFile, unreadable

_VERSION = 5
_MARK = struct.pack(">ii", -7777777, _VERSION)
_HEADER = struct.Struct(">8s8x8xi8x8xi4xi")
"""What follows a frame's first real, with what is skipped in brackets: its mark,
(time, step,) steps summed, (steps, dt,) energies and blocks."""
_STEP_AT = 16
"""The byte of that header at which the step begins."""
_REMEDY = "See what gmx check -e finds in it. gmx eneconv keeps the frames before the damage."


@dataclass(frozen=True)
class Energies:
    """Columns of an EDR file by name, with a value for each of its steps."""

    steps: Ints
    columns: dict[str, Floats]
    width: int
    """The bytes in a real."""


class _MappedEdr(pyedr.EDRFile):  # type: ignore[misc]
    """pyedr's parser, on a file that is mapped into memory. It reads the names at once, and frames on demand."""

    def __init__(self, content: mmap.mmap) -> None:
        self.data = pyedr.GMX_Unpacker(content)
        self.do_enxnms()

    def end_of_frame(self, start: int) -> int:
        """Parses the frame that begins at this byte, and returns the byte after it."""
        self.data.set_position(start)
        self.frame = pyedr.Frame()
        self.do_enx()
        return int(self.data.get_position())


def read_energies(path: Path, wanted: tuple[str, ...]) -> Energies:
    """Reads the columns whose names begin with any of `wanted`."""
    try:
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(content) >= 8 and content[4:8] != _MARK[4:]:
        raise MpitempError(
            f"{path} is damaged, or older than GROMACS 4.5.", "gmx eneconv brings an old one up to date."
        )
    try:
        edr = _MappedEdr(content)
    except (EOFError, ValueError):
        raise MpitempError(f"{path} is damaged or cut short among the names of its energies.", _REMEDY) from None
    start = edr.data.get_position()
    width = 4 if content[start + 4 : start + 12] == _MARK else 8
    headers, firsts, strides = np.array(_frames(edr, content, start, width, path), np.int64).reshape(-1, 3).T

    def picked(offsets: Ints, dtype: str) -> Array:
        """The numbers at these bytes of the file, which are all multiples of four."""
        count = (len(content) - np.dtype(dtype).itemsize) // 4 + 1
        return np.ndarray(count, dtype, content, strides=4)[offsets // 4]

    with np.errstate(invalid="ignore"):
        columns = {
            each.name: picked(firsts + place * strides, f">f{width}").astype(np.float64)
            for place, each in enumerate(edr.nms)
            if each.name.startswith(wanted)
        }
    return Energies(picked(headers + _STEP_AT, ">i8").astype(np.int64), columns, width)


def _frames(edr: _MappedEdr, content: mmap.mmap, start: int, width: int, path: Path) -> list[tuple[int, int, int]]:
    """For each frame with energies: where its header and its first energy lie, and the bytes between energies."""
    frames: list[tuple[int, int, int]] = []
    lengths: dict[tuple[bool, int, bytes], int] = {}  # of a frame of each shape
    try:
        while start < len(content):
            header = start + width
            mark, summed, energies, blocks = _HEADER.unpack_from(content, header)
            # A frame's first real is negative, so its first bit is set.
            if mark != _MARK or energies not in (0, edr.nre) or content[start] < 0x80:
                raise ValueError
            end = _end_of_block_list(content, header + _HEADER.size, blocks)
            has_averages = summed > 0  # Each energy is then followed by two more reals.
            shape = (has_averages, energies, content[header + _HEADER.size : end])
            if shape not in lengths:
                lengths[shape] = edr.end_of_frame(start) - start
            if start + lengths[shape] > len(content):
                raise EOFError
            if energies:
                frames.append((header, end + 12, 3 * width if has_averages else width))
            start += lengths[shape]
        return frames
    except (EOFError, struct.error):
        # A run that is still going leaves its last frame unfinished. A frame beyond it shows damage.
        if content.find(_MARK, start + width + 1) < 0:
            warn(f"{path}: the last frame is cut short and was dropped.")
            return frames
    except (ValueError, RuntimeError, AssertionError):
        # A crash can leave zeros, which may begin within the frame before.
        if RawFile(path).end_of_data() <= start + width + _HEADER.size:
            warn(f"{path} ends in zeros, so its last frame was dropped.")
            return frames[:-1]
    raise MpitempError(f"{path} is damaged at byte {start}, after {len(frames)} frames.", _REMEDY)


def _end_of_block_list(content: mmap.mmap, at: int, blocks: int) -> int:
    """The byte after a frame's list of blocks, which begins `at`.

    pyedr allocates whatever these counts ask for, so they are checked before it sees them.
    """
    if not 0 <= blocks < 1 << 16:
        raise ValueError
    for _ in range(blocks):
        _, parts = struct.unpack_from(">ii", content, at)
        if not 0 <= parts < 1 << 16:
            raise ValueError
        at += 8 + 8 * parts
    if at > len(content):
        raise EOFError
    return at
