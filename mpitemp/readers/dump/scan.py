"""Find every header in some dumps, with the files, and byte ranges of plain text, shared among the workers."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array
from mpitemp.readers.dump.recognise import HEAD_BYTES, binary_dialect
from mpitemp.readers.dump.scan_binary import walk_binary
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Shard, Spread
from mpitemp.readers.text.records import HEADER, merge_texts

LEAST_RANGE_BYTES = 1 << 20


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


def scan_files(paths: Sequence[Path], spread: Spread) -> list[Scan]:
    sources = [ByteStream(path) for path in paths]
    total = sum(source.size for source in sources)
    for source in sources:
        source.expect_job_of(total, spread.workers)
    range_bytes = max(LEAST_RANGE_BYTES, -(-total // spread.workers))
    counts = [max(1, -(-source.size // range_bytes)) for source in sources]
    jobs = [(source, Shard(i, count)) for source, count in zip(sources, counts, strict=True) for i in range(count)]
    results = iter(spread(_scan_range, jobs))
    return [_joined([scan for scan in islice(results, count) if scan]) for count in counts]


def _scan_range(job: tuple[ByteStream, Shard]) -> Scan | None:
    """Scan one range of a file.

    Only plain text can be entered in the middle: otherwise the first range is the whole file.
    """
    source, shard = copy.copy(job[0]), job[1]
    try:
        source.identify()
        if shard.index == 0 or not source.compression:
            source.dialect = binary_dialect(source.read(0, HEAD_BYTES))
        if source.dialect or source.compression:
            if shard.index:
                return None
            shard = Shard()
        return Scan(source, *walk_binary(source)) if source.dialect else _scan_text(source, *shard.of(source.size))
    finally:
        source.close()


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
    headers = np.concatenate([scan.headers for scan in ranges])
    # A range that starts inside a header reports the rest of it as another.
    covered = np.maximum.accumulate(np.concatenate([[0], headers["body"]]))[:-1]
    after_newline = max(scan.after_newline for scan in ranges)
    headers = headers[headers["offset"] >= covered]
    return Scan(ranges[0].source, headers, texts, ranges[-1].cut, lines, rows, after_newline)
