"""Find every header in some dumps, with the files, and byte ranges of plain text, shared among the workers."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array
from mpitemp.readers.dump.hops import LARGE_FRAME_BYTES, Hops, first_frame_bytes, hop
from mpitemp.readers.dump.recognise import HEAD_BYTES, binary_dialect
from mpitemp.readers.dump.scan_binary import walk_binary
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Shard, Spread
from mpitemp.readers.text.records import HEADER, merge_texts, picked

LEAST_RANGE_BYTES = 1 << 20
_MOST_FRAMES_IN_A_RANGE = 1 << 15
_FEWEST_FRAMES_HOPPED = 32

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass
class Scan:
    """What a file, or a range of it, holds."""

    source: ByteStream
    headers: Array
    texts: list[bytes]
    cut: bool
    """It ends in the middle of something: a line, a binary frame (which is not listed) or a compressed stream."""
    lines: int = 0
    rows: int = 0
    """The number of lines that are not blank."""
    after_newline: int = 0


def scan_files(paths: Sequence[Path], spread: Spread, count_rows: bool = True, trust_last: bool = False) -> list[Scan]:
    """What each file holds. Unless asked to `count_rows`, it hops over those of large text frames.

    Only the last file is likely to be cut short, so its last frame's rows are counted, unless `trust_last` is set.
    """
    sources = [ByteStream(path) for path in paths]
    total = sum(source.size for source in sources)
    for source in sources:
        source.expect_job_of(total, spread.workers)
    frame_bytes = [_frame_bytes(source) for source in sources]
    large = {} if count_rows else {place: size for place, size in enumerate(frame_bytes) if size >= LARGE_FRAME_BYTES}
    hopped = _hopped(sources, large, spread, trust_last)
    starts = [hopped[place].after_newline if place in hopped else 0 for place in range(len(sources))]
    range_bytes = max(LEAST_RANGE_BYTES, -(-(total - sum(starts)) // spread.workers))
    counts = []
    for source, start, size in zip(sources, starts, frame_bytes, strict=True):
        most_bytes = min(range_bytes, _MOST_FRAMES_IN_A_RANGE * size) if size else range_bytes
        counts.append(max(1, -(-(source.size - start) // most_bytes)))
    jobs = [
        (source, start, Shard(index, count))
        for source, start, count in zip(sources, starts, counts, strict=True)
        for index in range(count)
    ]
    has_many_frames = any(0 < _MOST_FRAMES_IN_A_RANGE * size < range_bytes for size in frame_bytes)
    results = iter(in_waves(spread, _scan_range, jobs) if has_many_frames else spread(_scan_range, jobs))
    ranges = ([hopped.get(place), *islice(results, count)] for place, count in enumerate(counts))
    return [_joined([scan for scan in scans if scan]) for scans in ranges]


def in_waves(spread: Spread, function: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """Spread the jobs so that no worker holds the results of more than one at a time."""
    waves = (jobs[start : start + spread.workers] for start in range(0, len(jobs), spread.workers))
    return [result for wave in waves for result in spread(function, wave)]


def _frame_bytes(source: ByteStream) -> int:
    """Roughly the length of a frame, if the file is large and of plain text. Otherwise 0."""
    if source.size < LARGE_FRAME_BYTES:
        return 0
    with contextlib.closing(source):
        return first_frame_bytes(source) or 0


def _hopped(sources: list[ByteStream], large: dict[int, int], spread: Spread, trust_last: bool) -> dict[int, Scan]:
    """As much of the start of each file of `large` frames as can be hopped over, by the file's place."""
    jobs, counts = [], {}
    for place, frame_bytes in large.items():
        source = sources[place]
        # Entering a range costs up to a frame.
        counts[place] = max(1, min(spread.workers, source.size // (_FEWEST_FRAMES_HOPPED * frame_bytes)))
        presume_whole = trust_last or place < len(sources) - 1
        jobs += [(source, Shard(index, counts[place]), presume_whole) for index in range(counts[place])]
    results = iter(spread(_hop_range, jobs) if jobs else ())
    scans = {place: _scan_of_hops(sources[place], list(islice(results, count))) for place, count in counts.items()}
    return {place: scan for place, scan in scans.items() if len(scan.headers)}


def _hop_range(job: tuple[ByteStream, Shard, bool]) -> Hops:
    source, shard, presume_whole = job
    with contextlib.closing(copy.copy(source)) as own:
        start, stop = shard.of(own.size)
        return hop(own, start, stop, presume_whole)


def _scan_of_hops(source: ByteStream, ranges: list[Hops]) -> Scan:
    """The frames of these ranges, for as long as each range starts where the one before it stopped."""
    linked = ranges[:1]
    for hops in ranges[1:]:
        if hops.start != linked[-1].stop:
            break
        linked.append(hops)
    texts = merge_texts((hops.headers, hops.texts) for hops in linked)
    headers = np.concatenate([hops.headers for hops in linked])
    lines, rows = headers["own_lines"] + headers["atoms"], headers["own_rows"] + headers["atoms"]
    headers["lines_before"], headers["rows_before"] = np.cumsum(lines) - lines, np.cumsum(rows) - rows
    return Scan(source, headers, texts, False, int(lines.sum()), int(rows.sum()), linked[-1].stop)


def _scan_range(job: tuple[ByteStream, int, Shard]) -> Scan | None:
    """Scan one share of a file, from an offset on.

    Only plain text can be entered in the middle: otherwise the first share is the whole file.
    """
    source, offset, shard = job
    with contextlib.closing(copy.copy(source)) as source:
        source.identify()
        if shard.index == 0 or not source.compression:
            source.dialect = binary_dialect(source.read(0, HEAD_BYTES))
        if source.dialect or source.compression:
            if shard.index:
                return None
            shard = Shard()
        if source.dialect:
            return Scan(source, *walk_binary(source))
        start, stop = shard.of(source.size - offset)
        return _scan_text(source, offset + start, offset + stop)


def _scan_text(source: ByteStream, start: int, stop: int) -> Scan:
    with source.window() as window:
        (headers, texts), (lines, rows, after_newline, cut, reached) = _text.scan_text(window, start, stop)
    if source.compression:
        cut |= not source.finish()[1]
    elif reached < stop:
        raise source.shrank()
    return Scan(source, np.frombuffer(headers, HEADER).copy(), texts, cut, lines, rows, after_newline)


def _joined(ranges: list[Scan]) -> Scan:
    if len(ranges) == 1:
        return ranges[0]
    texts = merge_texts((scan.headers, scan.texts) for scan in ranges)
    lines = rows = 0
    for scan in ranges:
        scan.headers["lines_before"] += lines
        scan.headers["rows_before"] += rows
        lines, rows = lines + scan.lines, rows + scan.rows
    # As plain bytes, records are copied several times faster.
    headers = np.concatenate([scan.headers.view(np.uint8) for scan in ranges]).view(HEADER)
    # A range that starts inside a header reports the rest of it as another.
    covered = np.maximum.accumulate(np.concatenate([[0], headers["body"]]))[:-1]
    after_newline = max(scan.after_newline for scan in ranges)
    headers = picked(headers, headers["offset"] >= covered)
    return Scan(ranges[0].source, headers, texts, ranges[-1].cut, lines, rows, after_newline)
