"""Many dumps that plainly follow one another, such as a file for each step, read with little work for each file.

The workers look at the files, and the leader gets one table of all their frames. That serves only if the files are
sound and alike, and their steps ascend. Any other set is opened file by file, which says what is amiss.
"""

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_LINE_BYTES
from mpitemp.readers import messages
from mpitemp.readers.combine.agreement import agreed_contents
from mpitemp.readers.combine.chain import pieces_by_age, stacked, start_of_excerpt
from mpitemp.readers.dump import geometry
from mpitemp.readers.dump.hops import LARGE_FRAME_BYTES
from mpitemp.readers.dump.index import frames_from
from mpitemp.readers.dump.opening import open_sets
from mpitemp.readers.dump.reader import DumpFile, DumpReader
from mpitemp.readers.dump.recognise import HEAD_BYTES, binary_dialect, other_style
from mpitemp.readers.dump.scan import in_waves, scan_files
from mpitemp.readers.dump.scan_binary import frame_ends
from mpitemp.readers.files.byte_stream import ByteStream, Dialect, Window
from mpitemp.readers.files.compressed import Compression
from mpitemp.readers.files.rawfile import unreadable
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, ReadOptions, Serial, Shard, TrajectoryInfo
from mpitemp.readers.text.records import HEADER

_MOST_FILES_IN_A_JOB = 4096


class _Kind(NamedTuple):
    """How the files are stored."""

    compression: Compression | None
    dialect: Dialect | None


class _Look(NamedTuple):
    """What one file holds, if it does not end in the middle of anything."""

    headers: bytes
    texts: tuple[bytes, ...]
    rows: int
    end: int
    size: int
    written: float


class _Survey(NamedTuple):
    """What some files hold, up to the first that is not sound."""

    frames: Array
    counts: Ints
    """Each file's number of frames."""
    sizes: Ints
    written: Floats
    shapes: set[tuple[object, ...]]
    """The distinct units, columns and kinds of box."""


def open_series(paths: Sequence[Path], options: ReadOptions) -> Reader | None:
    """The dumps as one closed reader; None if they must be opened one by one. The last may hold no whole frame."""
    kind = _kind_of(paths[0])
    if kind is None:
        return None
    names = list(map(str, paths))
    each = min(-(-len(names) // options.spread.workers), _MOST_FILES_IN_A_JOB)
    lists = [names[start : start + each] for start in range(0, len(names), each)]
    surveys = in_waves(options.spread, _survey, [(own, kind, options.skip_bad_frames, names[-1]) for own in lists])
    counts = np.concatenate([survey.counts for survey in surveys])
    all_but_last_are_sound = len(counts) + len(lists[-1]) - len(surveys[-1].counts) == len(names) <= len(counts) + 1
    if not all_but_last_are_sound or len(set().union(*(survey.shapes for survey in surveys))) != 1:
        return None
    frames = np.concatenate([survey.frames for survey in surveys])
    if not _follow_plainly(frames, counts, kind):
        return None
    # Opening the two ends in the usual way gives what all hold, and warns of a last file that is cut short.
    ends = open_sets([[path] for path in (paths[0], *paths[len(counts) - 1 :])], options)
    if [reader.contents.paths[0] for reader in ends] != [names[0], names[len(counts) - 1]]:
        return None
    contents = _contents(ends, names[: len(counts)], frames, surveys)
    return DumpSeries(contents, ends[0], kind, frames, counts)


def _kind_of(path: Path) -> _Kind | None:
    """How a dump is stored; None for a style that has a scan of its own."""
    with contextlib.closing(ByteStream(path)) as source:
        source.identify()
        head = source.read(0, HEAD_BYTES)
    return None if other_style(head) else _Kind(source.compression, binary_dialect(head))


def _follow_plainly(frames: Array, counts: Ints, kind: _Kind) -> bool:
    if kind.compression and counts.max() > 1:
        return False  # Several frames in a stream need its seek points.
    if kind.dialect and np.ptp(frames["atoms"]):
        return False
    return bool((np.diff(frames["step"]) > 0).all())


def _contents(ends: list[DumpReader], names: list[str], frames: Array, surveys: list[_Survey]) -> TrajectoryInfo:
    counts = np.concatenate([survey.counts for survey in surveys])
    sizes = np.concatenate([survey.sizes for survey in surveys])
    written = np.concatenate([survey.written for survey in surveys])
    return replace(
        agreed_contents([reader.contents for reader in ends]),
        name=f"{names[0]} to {names[-1]}",
        paths=tuple(names),
        description=(f"{len(names):,} inputs; the first is {names[0]}",),
        atoms=frames["atoms"].copy(),
        steps=frames["step"].copy(),
        times=None if np.isnan(frames["time"]).any() else frames["time"].copy(),
        pieces=np.repeat(pieces_by_age(written), counts),
        known_sizes=dict(zip(names, sizes.tolist(), strict=True)),
    )


def _survey(job: tuple[list[str], _Kind, bool, str]) -> _Survey:
    names, kind, count_rows, last_of_all = job
    looks: list[_Look] = []
    with contextlib.suppress(OSError, MpitempError):  # Opening the file by itself will say what is wrong.
        for name in names:
            look = _look_at(name, kind, count_rows, is_last=name == last_of_all)
            if look is None or not look.headers:
                break
            looks.append(look)
    headers = np.frombuffer(b"".join(look.headers for look in looks), HEADER)
    counts = np.array([len(look.headers) // HEADER.itemsize for look in looks], np.int64)
    lasts = np.cumsum(counts) - 1
    sound = headers["problem"] == 0
    sound[lasts - counts + 1] &= headers["offset"][lasts - counts + 1] == 0
    if kind.dialect:
        ends = frame_ends(headers)
    else:
        ends, rows_after = np.roll(headers["offset"], -1), np.roll(headers["rows_before"], -1)
        ends[lasts], rows_after[lasts] = [look.end for look in looks], [look.rows for look in looks]
        sound &= rows_after - headers["rows_before"] - headers["own_rows"] == headers["atoms"]
    files = int(np.searchsorted(lasts, np.append(sound, False).argmin()))
    looks, kept = looks[:files], int(counts[:files].sum())
    forms = set(zip(*(headers[name][:kept].tolist() for name in ("columns", "width", "tilt")), strict=True))
    return _Survey(
        frames_from(headers[:kept], ends[:kept]),
        counts[:files],
        np.array([look.size for look in looks], np.int64),
        np.array([look.written for look in looks]),
        {(texts, *form) for texts in {look.texts for look in looks} for form in forms},
    )


def _look_at(name: str, kind: _Kind, count_rows: bool, is_last: bool) -> _Look | None:
    """What a file holds; None if it is cut short or of another kind. A small text file takes four system calls."""
    descriptor = os.open(name, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        size = status.st_size
        if not stat.S_ISREG(status.st_mode):
            return None
        if kind == _Kind(None, None) and size < LARGE_FRAME_BYTES:
            (headers, texts), (_, rows, end, _, _) = _text.scan_text((descriptor, size, MAX_LINE_BYTES), 0, size)
            return _Look(headers, tuple(texts), rows, end, size, status.st_mtime) if end == size else None
    finally:
        os.close(descriptor)
    (scan,) = scan_files([Path(name)], Serial(), count_rows, trust_last=not is_last)
    if scan.cut or _Kind(scan.source.compression, scan.source.dialect) != kind:
        return None
    return _Look(scan.headers.tobytes(), tuple(scan.texts), scan.rows, scan.after_newline, size, status.st_mtime)


class _InMemory(ByteStream):
    """The rows of frames from several files, end to end."""

    def __init__(self, data: bytes, dialect: Dialect | None) -> None:
        self.path, self.size, self.dialect, self._data = Path(), len(data), dialect, memoryview(data)

    @contextlib.contextmanager
    def window(self) -> Iterator[Window]:
        yield lambda offset, count: self._data[offset : offset + count], self.size, MAX_LINE_BYTES

    def read(self, offset: int, count: int) -> bytes:
        return bytes(self._data[offset : offset + count])


class DumpSeries(Reader):
    """Many dumps with one table of frames. No file is open between reads, but for the last that was read in parts."""

    def __init__(self, contents: TrajectoryInfo, first: DumpReader, kind: _Kind, frames: Array, counts: Ints) -> None:
        self.contents, self._layouts, self._kind, self._frames = contents, first.layouts, kind, frames
        self._folder, self._names = os.getcwd(), contents.paths
        self._file_of = np.repeat(np.arange(len(counts)), counts)
        self._open: dict[int, DumpReader] = {}

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = tuple(fields)
        if shard == WHOLE and not self._kind.compression:
            batch = self._read_together(frames, shard, fields)
            if batch is not None and not batch.damage:
                return batch
        files = self._file_of[frames]
        cuts = [0, *(np.flatnonzero(np.diff(files)) + 1).tolist(), len(frames)]
        batches = []
        for start, stop in pairwise(cuts):
            file = int(files[start])
            within = frames[start:stop] - np.searchsorted(self._file_of, file)
            batches.append(self._reader_of(file).read(within, shard, fields))
        return batches[0] if len(batches) == 1 else stacked(batches, np.diff(cuts).tolist())

    def _read_together(self, frames: Ints, shard: Shard, fields: Sequence[Field]) -> Batch | None:
        """Whole frames, with one call of the parser for all their files. None if a file has shrunk."""
        records = self._frames[frames]
        lengths = records["end"] - records["body"]
        places = zip(self._file_of[frames].tolist(), records["body"].tolist(), lengths.tolist(), strict=True)
        data = b"".join([self._bytes_of(*place) for place in places])
        if len(data) != lengths.sum():
            return None
        records["end"] = np.cumsum(lengths)
        records["body"] = records["end"] - lengths
        reader = DumpReader(self.contents, [DumpFile(_InMemory(data, self._kind.dialect), records)], self._layouts)
        return reader.read(np.arange(len(frames)), shard, fields)

    def _bytes_of(self, file: int, offset: int, count: int) -> bytes:
        try:
            descriptor = os.open(os.path.join(self._folder, self._names[file]), os.O_RDONLY)
            try:
                return os.pread(descriptor, count, offset)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise unreadable(self._names[file], error) from None

    def _reader_of(self, file: int) -> DumpReader:
        """A reader of one file, which is slower but can read a part of a frame, and say where one is damaged."""
        if file not in self._open:
            self.close()
            records = self._frames[slice(*np.searchsorted(self._file_of, [file, file + 1]))]
            name = self._names[file]
            source = ByteStream(Path(name if os.getcwd() == self._folder else os.path.join(self._folder, name)))
            source.identify()
            if source.size < records["end"][-1]:
                raise source.shrank()
            source.dialect = self._kind.dialect
            source.expect_frames_of(int((records["end"] - records["body"]).max()))
            self._open[file] = DumpReader(self.contents, [DumpFile(source, records)], self._layouts)
        return self._open[file]

    def boxes(self, frames: Ints) -> Boxes | None:
        return geometry.boxes_of(self._frames[frames]) if len(frames) else None

    def where(self, frame: int) -> str:
        file = int(self._file_of[frame])
        within = frame - int(np.searchsorted(self._file_of, file))
        return messages.place(self._names[file], within, int(self._frames["step"][frame]))

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        files, excerpt._file_of = np.unique(self._file_of[frames], return_inverse=True)
        excerpt._names = tuple(self._names[file] for file in files.tolist())
        excerpt._frames, excerpt._open = self._frames[frames], {}
        return excerpt

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
