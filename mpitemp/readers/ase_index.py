"""Where the frames of ASE's .traj are: a table of offsets, each of a piece of JSON that says where the arrays are."""

import json
import math
import os
import struct
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.files.ranges import gather, read_extents
from mpitemp.readers.files.rawfile import RawFile

_PREAMBLE = struct.Struct("<24x3q")
ARRAYS = {"numbers": (), "masses": (), "positions": (3,), "momenta": (3,)}
DTYPES = ("float64", "float32", "int64", "int32")
MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError)
_FRAMES_AT_ONCE, _MOST_JSON_BYTES = 256, 1 << 16
_OWN_HEADER = frozenset({"numbers.", "pbc", "_little_endian"})

_FRAME = np.dtype(
    [
        ("number", "i8"),
        ("atoms", "i8"),
        ("arrays", "i8", (len(ARRAYS), 2)),
        ("cell", "f8", (3, 3)),
        ("energy", "f8"),
        ("constraints", "i4"),
        ("periodic", "?", 3),
    ],
    align=True,
)
"""What the file says of one frame. For each of `ARRAYS` it has an offset (0 if there is none) and a place in `DTYPES`.
`constraints` numbers the index's texts."""


class TrajIndex(NamedTuple):
    """A file's sound frames."""

    frames: Array
    constraints: list[str]
    """The distinct lists of constraints, as JSON."""
    first: dict[str, Any]
    """The first frame's JSON, whose atoms serve every frame that does not list its own."""
    skipped: list[str]
    claimed: int
    """The number of frames that the file says it has."""


_last_long: dict[tuple[object, ...], TrajIndex] = {}
"""The index of the last long and sound file. A job opens a file to find the run, to describe it, and to read it."""


def index_frames(file: RawFile, skip_bad_frames: bool) -> TrajIndex:
    """The file's sound frames. It warns of any that were skipped or cut short."""
    status, end = os.fstat(file.fileno()), file.end_of_data()
    key = (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns, file.size)
    index = _last_long.get(key) or _TrajIndexer(file, end, skip_bad_frames).run()
    if len(index.frames) > 16 * _FRAMES_AT_ONCE and not index.skipped:
        _last_long.clear()
        _last_long[key] = index
    _report_losses(file, len(index.frames), index.skipped, index.claimed, end)
    return index


def _table_of_frames(file: RawFile) -> tuple[int, int, Ints]:
    """The number of frames that the file claims, the offset of its table of them, and the offsets in that table."""
    if file.size < _PREAMBLE.size:
        raise messages.no_whole_frame(file.path)
    _, count, table = _PREAMBLE.unpack(file.read(0, _PREAMBLE.size))
    if count == 0:
        raise messages.no_whole_frame(file.path)
    if count < 0 or not _PREAMBLE.size <= table <= file.size - 8:
        raise MpitempError(f"{file.path} is cut short or damaged: its table of frames is missing.")
    listed = file.read(table, 8 * count)
    return count, table, np.frombuffer(listed, "<i8", len(listed) // 8)


def _report_losses(file: RawFile, kept: int, skipped: list[str], claimed: int, end_of_data: int) -> None:
    """Refuse a file with no whole frame, and warn of frames that were skipped or cut short."""
    if not kept:
        raise messages.no_whole_frame(file.path)
    messages.warn_frames_skipped(file.path, skipped)
    if kept + len(skipped) < claimed:
        messages.warn_last_frame_dropped(
            file.path, kept, "ends in zeros" if end_of_data < file.size else "is cut short"
        )


class _TrajIndexer:
    """Reads frames one at a time, or many at once while they differ from the last only in offsets, box and energy."""

    def __init__(self, file: RawFile, end_of_data: int, skip_bad_frames: bool) -> None:
        self._file, self._end, self._skip_bad_frames = file, end_of_data, skip_bad_frames
        self._claimed, self._table, self._offsets = _table_of_frames(file)
        self._found: list[Array] = [np.zeros(0, _FRAME)]
        self._constraints: dict[str, int] = {}
        self._first: dict[str, Any] = {}
        self._last: dict[str, Any] = {}
        self._skipped: list[str] = []
        self._reached = 0

    def run(self) -> TrajIndex:
        count = len(self._offsets)
        for start, stop in pairwise([0, *range(2, count, _FRAMES_AT_ONCE), count]):
            if not self._take_alike(start, stop) and not all(map(self._take_one, range(start, stop))):
                break
        frames = np.concatenate([each.view(np.uint8) for each in self._found]).view(_FRAME)
        return TrajIndex(frames, list(self._constraints), self._first, self._skipped, self._claimed)

    def _take_one(self, number: int) -> bool:
        """Take or skip one frame. It returns False if the written frames end before it."""
        file, end, offset = self._file, self._end, int(self._offsets[number])
        length = int.from_bytes(file.read(offset, 8), "little") if 0 < offset < end else 0
        # A frame's JSON follows its arrays, so they are whole if it is.
        beyond = offset + 8 + length > end or (offset == 0 and self._table + 8 * number >= end)
        later = self._offsets[number + 1 :]
        if beyond and ((later >= end) | (later == 0)).all():
            return False
        try:
            if beyond or offset <= self._reached:
                raise ValueError
            record = json.loads(file.read(offset + 8, length))
            self._found.append(self._frame(number, record, record if "numbers." in record else self._first, offset))
            self._reached, self._last = offset, record
            if number == 0:
                self._first = record
        except MALFORMED:
            if not self._skip_bad_frames:
                raise messages.damaged(messages.place(file.path, number), "its description is damaged") from None
            self._skipped.append(f"frame {number}")
        return True

    def _frame(self, number: int, record: dict[str, Any], header: dict[str, Any], end: int) -> Array:
        (atoms,) = header["numbers."]["ndarray"][0]
        arrays = _places_of_arrays(atoms, record, header, end)
        if not record.get("_little_endian", True) or not record["positions."]:
            raise ValueError
        x, y, z = map(bool, record.get("pbc", header["pbc"]))
        cell = np.array(record["cell"], float).reshape(3, 3)
        constraints = self._constraints.setdefault(str(header.get("constraints", "[]")), len(self._constraints))
        return np.array([(number, atoms, arrays, cell, _energy(record), constraints, (x, y, z))], _FRAME)

    def _take_alike(self, start: int, stop: int) -> bool:
        """Take these frames together, if all are sound and like the last. It returns whether it did."""
        if not self._last or not _OWN_HEADER.isdisjoint(self._last):
            return False
        try:
            self._found.append(self._alike(start, self._offsets[start:stop]))
        except MALFORMED:
            return False
        self._reached = int(self._offsets[stop - 1])
        return True

    def _alike(self, start: int, offsets: Ints) -> Array:
        records = self._records(offsets)
        if any(record.keys() != self._last.keys() for record in records):
            raise ValueError
        frames = np.repeat(self._found[-1][-1:], len(offsets))
        frames["number"] = np.arange(start, start + len(offsets))
        frames["energy"] = list(map(_energy, records))
        frames["cell"] = np.array([record["cell"] for record in records], float).reshape(len(offsets), 3, 3)
        for place, name in enumerate(ARRAYS):
            if ARRAYS[name] and f"{name}." in self._last:
                entries = [record[f"{name}."]["ndarray"] for record in records]
                frames["arrays"][:, place, 0] = _starts(entries, self._last[f"{name}."]["ndarray"], offsets)
        return frames

    def _records(self, offsets: Ints) -> list[Any]:
        """The JSON at these offsets. It raises ValueError unless they ascend within the data."""
        if (np.diff(offsets, prepend=self._reached) <= 0).any() or offsets.min() <= 0 or offsets[-1] > self._end - 8:
            raise ValueError
        lengths = gather(self._file, offsets, 8, 0)[0].view("<i8")[:, 0]
        if lengths.min() < 1 or lengths.max() > _MOST_JSON_BYTES or (offsets + 8 + lengths).max() > self._end:
            raise ValueError
        # Each comes with the byte before it, which becomes a comma.
        text = np.empty(int(lengths.sum()) + len(offsets), np.uint8)
        read_extents(self._file, offsets + 7, lengths + 1, text)
        text[np.cumsum(lengths + 1) - lengths - 1] = ord(",")
        records: list[Any] = json.loads(b"[" + text[1:].tobytes() + b"]")
        if len(records) != len(offsets):
            raise ValueError
        return records


def _starts(entries: list[Any], like: list[Any], ends: Ints) -> Ints:
    """The offsets of arrays that have the shape and type of one that is sound, and lie before their frames' JSON."""
    shape, dtype, _ = like
    starts = np.array([start for own_shape, own_type, start in entries if own_shape == shape and own_type == dtype])
    if starts.shape != ends.shape or starts.dtype != np.int64 or (starts % 8).any() or starts.min() < _PREAMBLE.size:
        raise ValueError
    if (starts > ends - math.prod(shape) * np.dtype(dtype).itemsize).any():
        raise ValueError
    return starts


def _energy(record: dict[str, Any]) -> float:
    energy = record.get("calculator.", {}).get("energy")
    return energy if type(energy) is float else math.nan


def _places_of_arrays(atoms: int, record: dict[str, Any], header: dict[str, Any], end: int) -> list[tuple[int, int]]:
    arrays: list[tuple[int, int]] = []
    for name, components in ARRAYS.items():
        entry = (record if components else header).get(f"{name}.")
        shape, dtype, offset = entry["ndarray"] if entry else ([atoms, *components], DTYPES[0], 0)
        kind = DTYPES.index(dtype)
        last = offset + math.prod(shape) * np.dtype(dtype).itemsize
        if entry and (
            shape != [atoms, *components] or type(last) is not int or offset % 8 or (kind > 1) != (not arrays)
        ):
            raise ValueError
        if entry and not _PREAMBLE.size <= offset <= last <= end:
            raise ValueError
        arrays.append((offset, kind))
    return arrays
