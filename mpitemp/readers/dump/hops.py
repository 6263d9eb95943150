"""Finding the headers of large text frames without reading the rows between them.

A frame's length is foretold from its number of atoms and the length of its rows, and the next header is sought only
around that place. Such a frame's rows are counted when it is read, so one that lacks some is still found out.
"""

from typing import NamedTuple

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.text.records import HEADER, merge_texts

LARGE_FRAME_BYTES = 1 << 20
"""Smaller frames take less time to read than to hop over."""
_LEAST_PIECE_BYTES = 1 << 14
_SAMPLES, _SAMPLE_BYTES = 8, 2048
_LIKE_THE_LAST, _LIKE_THE_SAMPLE = 0.005, 0.03
"""How far off, as a fraction, a frame's length may be from that of the frame before, and from that of its samples."""
_LEADING_ITEMS_BYTES = 256
"""Room for the units and the time. A search that starts among them would take the rest for a whole header."""
_MARK_BYTES = 3
"""The length of a byte-order mark."""


class Hops(NamedTuple):
    """Whole frames that follow one another from `start` to `stop`."""

    headers: Array
    """Their HEADER records, with no count of the lines or rows before them."""
    texts: list[bytes]
    start: int
    stop: int


class _Landing(NamedTuple):
    """A header, and the rows that the search for it passed."""

    header: Array
    """One HEADER record, in an array."""
    texts: list[bytes]
    rows_passed: int

    def value(self, name: str) -> int:
        return int(self.header[name][0])


def first_frame_bytes(source: ByteStream) -> int | None:
    """Roughly the length of a plain text dump's first frame; None if the file does not begin with a sound header."""
    first = _next_header(source, 0, _MARK_BYTES + 1)
    if first is None or first.value("problem"):
        return None
    return first.value("body") + int(first.value("atoms") * _sampled_row_bytes(source, first))


def hop(source: ByteStream, start: int, stop: int, presume_whole: bool) -> Hops:
    """The frames whose headers begin in this range, as far as all looks well.

    A last frame that is about as long as it should be counts as whole, if that is to be presumed or its ids show it.
    """
    found = _next_header(source, start, stop)
    frames: list[_Landing] = []
    first = reached = start if found is None else found.value("offset")
    row_bytes = None
    while found is not None and not found.value("problem") and reached < stop:
        end, following = _end_of(source, found, row_bytes)
        if end is None:
            break
        if following is None and not _is_whole(source, found, presume_whole, has_one_before=bool(frames)):
            break
        frames.append(found)
        row_bytes, reached, found = (end - found.value("body")) / found.value("atoms"), end, following
    texts = merge_texts((frame.header, frame.texts) for frame in frames)
    return Hops(np.concatenate([np.zeros(0, HEADER), *(frame.header for frame in frames)]), texts, first, reached)


def _end_of(source: ByteStream, frame: _Landing, last_row_bytes: float | None) -> tuple[int | None, _Landing | None]:
    """Where a frame's rows end, or None if they must be counted; and the next header, unless the file ends there."""
    body, atoms = frame.value("body"), frame.value("atoms")
    sampled = atoms * _sampled_row_bytes(source, frame)
    if sampled < LARGE_FRAME_BYTES / 2:
        return None, None
    guesses = [(sampled, _LIKE_THE_SAMPLE)]
    if last_row_bytes and abs(atoms * last_row_bytes / sampled - 1) < _LIKE_THE_SAMPLE:
        guesses.insert(0, (atoms * last_row_bytes, _LIKE_THE_LAST))
    for length, margin in guesses:
        start, stop = body + int(length * (1 - margin)), body + int(length * (1 + margin))
        following = _next_header(source, start, stop)
        if following is None and start < source.size <= stop:
            return source.size, None
        if following and not following.value("problem") and following.value("offset") > start + _LEADING_ITEMS_BYTES:
            return following.value("offset"), following
    if body + 1.5 * sampled > source.size:
        return None, None  # It is likely the last, whose rows all the workers count together.
    following = _next_header(source, body, source.size)
    if following is None or following.value("problem") or following.rows_passed != atoms:
        return None, None
    return following.value("offset"), following


def _is_whole(source: ByteStream, last: _Landing, presumed: bool, has_one_before: bool) -> bool:
    """Whether the file's last frame is whole, as far as can be told without counting its rows."""
    row = _row_before(source, source.size)
    if not row or presumed:
        return bool(row)
    ids_come_first = last.texts[last.value("columns")].split()[:1] == [b"id"]
    return has_one_before and ids_come_first and row[:1] == _row_before(source, last.value("offset"))[:1]


def _row_before(source: ByteStream, offset: int) -> list[bytes]:
    """The words of the line that ends at this offset; none unless a line does."""
    start = max(offset - _SAMPLE_BYTES, 0)
    lines = source.read(start, offset - start).split(b"\n")
    return lines[-2].split() if len(lines) > 2 and not lines[-1] else []


def _sampled_row_bytes(source: ByteStream, frame: _Landing) -> float:
    """The mean length of a frame's rows, from a few places in it; 0 if they cannot be measured."""
    body = frame.value("body")
    rough = frame.value("atoms") * _row_bytes(source, [body])
    places = [body + int(rough * (sample + 0.5) / _SAMPLES) for sample in range(_SAMPLES)]
    return _row_bytes(source, [place for place in places if place < source.size] or [body])


def _row_bytes(source: ByteStream, places: list[int]) -> float:
    size = rows = 0
    for place in places:
        text = source.read(place, _SAMPLE_BYTES)
        if (newlines := text.count(b"\n")) > 1:
            size, rows = size + text.rindex(b"\n") - text.index(b"\n"), rows + newlines - 1
    return size / rows if rows else 0


def _next_header(source: ByteStream, start: int, stop: int) -> _Landing | None:
    """The first header that begins in this range. Little more is read than lies before it."""
    at, stop, rows = start, min(stop, source.size), 0
    while at < stop:
        until = min(at + max(_LEAST_PIECE_BYTES, (at - start) // 8), stop)
        with source.window() as window:
            (records, texts), (_, passed, _, _, reached) = _text.scan_text(window, at, until)
        if records:
            header = np.frombuffer(records, HEADER, 1).copy()
            return _Landing(header, texts, rows + int(header["rows_before"][0]))
        if reached < until:
            raise source.shrank()
        at, rows = until, rows + passed
    return None
