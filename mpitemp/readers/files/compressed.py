"""Reading at offsets in a gzip or zstd file. The first pass must start at its start, and leaves seek points."""

from bisect import bisect_right
from collections import deque
from collections.abc import Generator, Iterator
from typing import Literal, NamedTuple, TypeAlias

from mpitemp.errors import MpitempError
from mpitemp.readers.files.members import ZstdFrame
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.files.seek_points import START, SeekPoint, Survey

Compression: TypeAlias = Literal["gzip", "zstd"]
_BLOCK_BYTES = 1 << 18
_MOST_PASSES = 3
_TRAILER_BYTES = 16
"""A whole stream ends in fewer zeros than this."""
_LENGTH_BYTES = 4
"""The last field of a gzip member is its length, whose high bytes are often zero."""


def compression_of(head: bytes) -> Compression | None:
    if head.startswith(b"\x1f\x8b\x08"):
        return "gzip"
    skippable = head[1:4] == b"\x2a\x4d\x18" and head[0] >> 4 == 5  # pzstd starts with such a frame.
    return "zstd" if skippable or head.startswith(b"\x28\xb5\x2f\xfd") else None


def _damaged(raw: RawFile, compression: Compression, error: Exception) -> MpitempError:
    """The error for a damaged stream.

    No frame can be trusted: a stream may decode wrongly for a long way before that shows.
    """
    return MpitempError(
        f"{raw.path}: the {compression} stream is damaged ({error}).",
        "Copy the file again, or decompress what can be saved and run on that.",
    )


def _blocks(
    raw: RawFile, compression: Compression, start: SeekPoint, survey: Survey | None
) -> Generator[bytes, None, bool]:
    """Yields the file's contents from `start` on, and returns whether the stream was whole."""
    # Zeros left by a crash would decode to plausible text, so they are fed only as far as a trailer could need.
    at, end = start.byte, raw.end_of_data()
    while at < end:
        member = start.decoder() if compression == "gzip" else ZstdFrame()
        start, left_over = START, None
        if survey:
            survey.member_starts(at)
        try:
            while left_over is None and at < end:
                # How much a cut stream gives can depend on how its last bytes are fed, so all passes do that alike.
                data = raw.read(at, min(_BLOCK_BYTES - at % _BLOCK_BYTES, end - at))
                left_over = yield from survey.feed(member, data, at, end) if survey else member.feed(data)
                at += len(data) - (left_over or 0)
        except member.error as error:
            raise _damaged(raw, compression, error) from None
        if left_over is None:
            try:
                rest = list(member.feed(raw.read(end, _TRAILER_BYTES)))
            except member.error as error:
                if raw.size - end < _LENGTH_BYTES:  # These zeros are the trailer's own, so its checksum has failed.
                    raise _damaged(raw, compression, error) from None
                return False
            if not member.state.eof:
                return False
            yield from rest
    return True


class _Pass:
    """One way through the file, remembering the last `history` bytes."""

    def __init__(self, blocks: Iterator[bytes], start: int, history: int, survey: Survey | None) -> None:
        self._blocks, self._history, self.survey = blocks, history, survey
        self._held: deque[tuple[int, bytes]] = deque()
        self.start = self.stop = self.end_of_data = start
        self.whole: bool | None = None

    def read_at(self, offset: int, count: int) -> memoryview:
        while self.stop <= offset and self.whole is None:
            self._advance()
        for start, block in reversed(self._held):
            if start <= offset:
                return memoryview(block)[offset - start : offset - start + count]
        return memoryview(b"")

    def _advance(self) -> None:
        try:
            block = next(self._blocks)
        except StopIteration as end:
            self.whole = bool(end.value)
            return
        if not block:
            return
        while len(self._held) > 1 and self.stop - self._held[1][0] >= self._history:
            self._held.popleft()
            self.start = self._held[0][0]
        self._held.append((self.stop, block))
        if data := len(block.rstrip(b"\0")):
            self.end_of_data = self.stop + data
        self.stop += len(block)


class Outline(NamedTuple):
    """What one pass over the whole file has found."""

    size: int
    end_of_data: int
    """Where the zeros at the end of the contents begin."""
    whole: bool
    points: list[SeekPoint]


class Decompressed:
    """Going back further than `history` starts another pass, and the earlier one waits where it is. So reading each
    frame of a file twice, however large, costs two passes in all. With an outline, passes skip to its seek points."""

    def __init__(
        self, raw: RawFile, compression: Compression, history: int, spacing: int, outline: Outline | None
    ) -> None:
        self._raw, self._compression, self._history, self._spacing = raw, compression, history, spacing
        self._passes: list[_Pass] = []
        self.outline = outline

    def read_at(self, offset: int, count: int) -> memoryview:
        """At most `count` bytes of the contents from `offset` on, and none only at the end."""
        if self.outline and (count := min(count, self.outline.size - offset)) <= 0:
            return memoryview(b"")
        each = self._pass_for(offset)
        data = each.read_at(offset, count)
        if each.survey and each.whole is not None:
            self.outline = Outline(each.stop, each.end_of_data, each.whole, each.survey.points)
        return data

    def finish(self) -> Outline:
        self.read_at(1 << 62, 1)
        assert self.outline
        return self.outline

    @property
    def memory(self) -> int:
        return sum(each.stop - each.start for each in self._passes)

    def _pass_for(self, offset: int) -> _Pass:
        points = self.outline.points if self.outline else [START]
        point = points[bisect_right(points, offset, key=lambda point: point.offset) - 1]
        if usable := [each for each in self._passes if each.start <= offset]:
            nearest = max(usable, key=lambda each: each.stop)
            if nearest.stop >= point.offset:
                return nearest
            self._passes.remove(nearest)
        survey = None if self.outline else Survey(self._spacing)
        started = _Pass(_blocks(self._raw, self._compression, point, survey), point.offset, self._history, survey)
        self._passes = [*self._passes[1 - _MOST_PASSES :], started]
        return started
