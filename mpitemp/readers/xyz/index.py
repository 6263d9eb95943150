"""Where an XYZ file's frames and rows are, and which frames are whole."""

import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Shard, Spread
from mpitemp.readers.text.records import HEADER, Problem, merge_texts
from mpitemp.readers.text.rows import quote

LEAST_RANGE_BYTES = 1 << 20
_MOST_BLANK_BYTES = 1 << 16


@dataclass
class XyzIndex:
    """The index of a file, or of a range of it. Lines count from 0."""

    source: ByteStream
    headers: Array
    """HEADER records. `columns` numbers the text of Properties, and `units` that of the comment's keys."""
    texts: list[bytes]
    marks: Ints
    """(marks, 2): the number and offset of a line every so often."""
    lines: int
    end: int
    """The offset just past the last newline."""
    cut: str = ""
    """How the last frame fell short, as a clause."""

    def offsets(self, headers: Array, rows: Ints) -> Ints:
        """Where these rows of these frames start: so many lines on from the frame's first row, or from a mark."""
        first = headers["lines_before"] + 2
        line, offset = self.marks[np.searchsorted(self.marks[:, 0], first + rows, side="right") - 1].T
        offsets = np.where(line > first, offset, headers["body"])
        counts = first + rows - np.maximum(line, first)
        with self.source.window() as window:
            if not _text.skip_lines(window, offsets, counts):
                raise self.source.shrank()
        return offsets


def scan(path: Path, spread: Spread, most_bytes: int | None = None) -> XyzIndex:
    source = ByteStream(path)
    source.expect_job_of(source.size, spread.workers)
    source.identify()
    size = min(source.size, most_bytes or source.size)
    count = 1 if source.compression else max(1, min(spread.workers, size // LEAST_RANGE_BYTES))
    source.close()
    ranges = spread(_scan_range, [(source, *Shard(index, count).of(size)) for index in range(count)])
    texts = merge_texts((part.headers, part.texts) for part in ranges)
    lines = 0
    for part in ranges:
        part.headers["lines_before"] += lines
        part.marks[:, 0] += lines
        lines += part.lines
    headers = ranges[0].headers if count == 1 else np.concatenate([part.headers for part in ranges])
    marks, end = np.concatenate([part.marks for part in ranges]), max(part.end for part in ranges)
    return XyzIndex(ranges[0].source, _without_comments(headers), texts, marks, lines, end, ranges[0].cut)


def _scan_range(job: tuple[ByteStream, int, int]) -> XyzIndex:
    source, start, stop = copy.copy(job[0]), *job[1:]
    marks: list[tuple[int, int]] = []
    try:
        with source.window() as window:
            (headers, texts), lines, end = _text.scan_xyz(window, start, stop, marks)
        cut = "is cut short" if source.compression and stop == source.size and not source.finish()[1] else ""
    finally:
        source.close()
    records = np.frombuffer(headers, HEADER).copy()
    return XyzIndex(source, records, texts, np.array(marks, np.int64).reshape(-1, 2), lines, end, cut)


def _without_comments(headers: Array) -> Array:
    """A comment may be a bare number too."""
    is_frame = np.ones(len(headers), bool)
    for before in np.flatnonzero(np.diff(headers["lines_before"]) == 1).tolist():
        is_frame[before + 1] = not is_frame[before]
    return headers if is_frame.all() else headers[is_frame]


def whole_frames(index: XyzIndex, skip_bad_frames: bool) -> tuple[Mask, Ints]:
    """Which headers begin a sound frame, and where each one's rows end."""
    source, headers = index.source, index.headers
    ends = np.append(headers["offset"], index.end)[1:]
    rows = np.diff(headers["lines_before"], append=index.lines) - 2
    readable = headers["problem"] == 0
    sound = readable & (rows == headers["atoms"])
    tail = source.read(index.end, _MOST_BLANK_BYTES)
    if tail.strip():
        index.cut = "ends in zeros" if tail.endswith(b"\0") else "is cut short"
    if len(longer := np.flatnonzero(readable & (rows > headers["atoms"]))):
        stops = index.offsets(headers[longer], headers["atoms"][longer])
        for frame, stop in zip(longer.tolist(), stops.tolist(), strict=True):
            # Anything but blank lines may be a run that was appended in the middle of this frame's last number.
            sound[frame] = ends[frame] - stop < _MOST_BLANK_BYTES and not source.read(stop, ends[frame] - stop).strip()
            ends[frame] = stop
    suspects = np.flatnonzero(~sound).tolist()
    if len(headers) and (headers["problem"][-1] == Problem.CUT_SHORT or rows[-1] < headers["atoms"][-1]):
        suspects, index.cut = suspects[:-1], index.cut or "is cut short"
        if tail.strip(b"\0") and rows[-1] == headers["atoms"][-1] - 1:
            index.cut += " (its last row has no line end, so its last number may not be whole)"
    if suspects and not skip_bad_frames:
        frame = suspects[0]
        raise _damaged_frame(index, frame, int(rows[frame]), int(ends[frame]))
    skipped = [f"frame {frame} (line {headers['lines_before'][frame] + 1})" for frame in suspects]
    messages.warn_frames_skipped(source.path, skipped)
    return sound, ends


def _damaged_frame(index: XyzIndex, frame: int, rows: int, end: int) -> MpitempError:
    """The error for a frame that is not sound. It has this many rows before the next header, and ends at `end`."""
    source, header = index.source, index.headers[frame]
    step, line, atoms = (int(header[name]) for name in ("step", "lines_before", "atoms"))
    if header["problem"] != 0:
        line, problem = line + 2, "the comment line is damaged"
    elif rows < atoms:
        line, problem = line + rows + 3, f"the frame ends after {rows} rows, but has {atoms} atoms"
    else:
        line, problem = line + atoms + 3, f"expected a count of atoms but found {quote(source, end)}"
    where = messages.place(source.path, frame, step if step >= 0 else None)
    return messages.damaged(f"{where}, line {line}", problem)
