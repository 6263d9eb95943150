"""Reading at offsets in a gzip or zstd file, which can only be decompressed from its start."""

from collections import deque
from collections.abc import Generator, Iterator
from typing import Literal, TypeAlias

from mpitemp.errors import MpitempError
from mpitemp.readers.files.rawfile import RawFile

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


class _Gzip:
    """One member of the file."""

    def __init__(self) -> None:
        from isal import igzip_lib

        self.error: type[Exception] = igzip_lib.IsalError  # type: ignore[assignment]
        self.state = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)

    def feed(self, data: bytes) -> Generator[bytes, None, int | None]:
        """Yields the output. If the member ends, returns how many bytes were left over."""
        yield self.state.decompress(data, _BLOCK_BYTES)
        while not self.state.eof and (block := self.state.decompress(b"", _BLOCK_BYTES)):
            yield block
        return len(self.state.unused_data) if self.state.eof else None


class _Zstd:
    _BITE = 1 << 13
    """Its output cannot be limited, so its input is."""

    def __init__(self) -> None:
        import zstandard

        self.error: type[Exception] = zstandard.ZstdError
        self.state = zstandard.ZstdDecompressor().decompressobj()

    def feed(self, data: bytes) -> Generator[bytes, None, int | None]:
        for start in range(0, len(data), self._BITE):
            yield self.state.decompress(data[start : start + self._BITE])
            if self.state.eof:
                return len(self.state.unused_data) + max(len(data) - start - self._BITE, 0)
        return None


def _damaged(raw: RawFile, compression: Compression, error: Exception) -> MpitempError:
    """No frame can be trusted: a stream may decode wrongly for a long way before that shows."""
    return MpitempError(
        f"{raw.path}: the {compression} stream is damaged ({error}).",
        "Copy the file again, or decompress what can be saved and run on that.",
    )


def _blocks(raw: RawFile, compression: Compression) -> Generator[bytes, None, bool]:
    """Yields the file's contents, and returns whether the stream was whole."""
    # Zeros left by a crash would decode to plausible text, so they are fed only as far as a trailer could need.
    at, end = 0, raw.end_of_data()
    while at < end:
        member = _Gzip() if compression == "gzip" else _Zstd()
        left_over = None
        try:
            while left_over is None and at < end:
                data = raw.read(at, min(_BLOCK_BYTES, end - at))
                left_over = yield from member.feed(data)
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

    def __init__(self, blocks: Iterator[bytes], history: int) -> None:
        self._blocks, self._history = blocks, history
        self._held: deque[tuple[int, bytes]] = deque()
        self.start = self.stop = self.end_of_data = 0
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


class Decompressed:
    """Going back further than `history` starts another pass, and the earlier one waits where it is. So reading each
    frame of a file twice, however large, costs two passes in all."""

    def __init__(self, raw: RawFile, compression: Compression, history: int) -> None:
        self._raw, self._compression, self._history = raw, compression, history
        self._passes: list[_Pass] = []

    def read_at(self, offset: int, count: int) -> memoryview:
        """At most `count` bytes, and none only at the end."""
        return self._pass_for(offset).read_at(offset, count)

    def finish(self) -> tuple[int, int, bool]:
        """The size of the contents, where the zeros at their end begin, and whether the stream is whole."""
        beyond = 1 << 62
        self.read_at(beyond, 1)
        last = self._pass_for(beyond)
        return last.stop, last.end_of_data, bool(last.whole)

    @property
    def memory(self) -> int:
        return sum(each.stop - each.start for each in self._passes)

    def _pass_for(self, offset: int) -> _Pass:
        usable = [each for each in self._passes if each.start <= offset]
        if usable:
            return max(usable, key=lambda each: each.stop)
        self._passes = [*self._passes[1 - _MOST_PASSES :], _Pass(_blocks(self._raw, self._compression), self._history)]
        return self._passes[-1]
