"""Places from which a compressed file can be decoded, noted during one pass from its start."""

from typing import NamedTuple

from mpitemp.readers.files.deflate_blocks import WINDOW_BYTES, likely_starts
from mpitemp.readers.files.members import GzipMember, Output, ZstdFrame

_SPACING = (1 << 17, 1 << 21)
"""The least and most bytes of the file between points. Finding one costs about as much as inflating the least."""
_POINTS_WANTED, _MOST_POINTS = 128, 2048
_TRIAL_BYTES = 1 << 10
_SILENT_BYTES = 4
"""A block's header is longer than this, so nothing comes of them."""


def spacing_for(file_bytes: int, shared: bool) -> int:
    """How far apart seek points should be.

    A process on its own seeks only to skip frames.
    """
    least, most = _SPACING
    return max(least, min(file_bytes // _POINTS_WANTED, most), file_bytes // _MOST_POINTS) * (1 if shared else 8)


class SeekPoint(NamedTuple):
    offset: int
    """The point's offset in the decompressed contents."""
    byte: int
    """The point's offset in the compressed file."""
    bit: int = 0
    window: bytes | None = None
    """The contents just before it, compressed. None at the start of a member, which needs none."""

    def decoder(self) -> GzipMember:
        from isal import igzip_lib

        return GzipMember(self.window and igzip_lib.decompress(self.window), self.bit)


START = SeekPoint(0, 0)


class Survey:
    def __init__(self, spacing: int) -> None:
        self.points = [START]
        self._spacing, self._last_look = spacing, 0
        self._offset, self._window = 0, b""

    def member_starts(self, byte: int) -> None:
        if 2 * (byte - self.points[-1].byte) >= self._spacing:
            self.points.append(SeekPoint(self._offset, byte))
            self._last_look = byte

    def feed(self, member: GzipMember | ZstdFrame, data: bytes, byte: int, end: int) -> Output:
        """As `member.feed`, for `data` from that byte of a file whose stream stops at `end`."""
        fed = 0
        if isinstance(member, GzipMember) and self._last_look + self._spacing <= byte < end - len(data):
            self._last_look = byte
            for bit in likely_starts(data):
                start, bit = divmod(bit, 8)
                if start < fed or start + _TRIAL_BYTES >= len(data):
                    continue
                trial = data[start : start + _TRIAL_BYTES]
                if not _decoded(GzipMember(bytes(WINDOW_BYTES), bit), trial):
                    continue
                # A likely start is a true one if decoding from it gives just what decoding through it does.
                before, fed = data[fed : start + _SILENT_BYTES], start + _SILENT_BYTES
                if (left_over := (yield from self._watched(member.feed(before)))) is not None:
                    return left_over + len(data) - fed
                offset, window, seen, fed = self._offset, self._window, list[bytes](), start + _TRIAL_BYTES
                if (left_over := (yield from self._watched(member.feed(trial[_SILENT_BYTES:]), seen))) is not None:
                    return left_over + len(data) - fed
                if window and any(seen) and _decoded(GzipMember(window, bit), trial) == b"".join(seen):
                    from isal import igzip_lib

                    self.points.append(SeekPoint(offset, byte + start, bit, igzip_lib.compress(window, 1)))
                    break
        return (yield from self._watched(member.feed(data[fed:])))

    def _watched(self, output: Output, seen: list[bytes] | None = None) -> Output:
        while True:
            try:
                block = next(output)
            except StopIteration as stop:
                left_over: int | None = stop.value
                return left_over
            self._offset += len(block)
            self._window = (block if len(block) >= WINDOW_BYTES else self._window + block)[-WINDOW_BYTES:]
            if seen is not None:
                seen.append(block)
            yield block


def _decoded(member: GzipMember, data: bytes) -> bytes:
    try:
        return b"".join(member.feed(data))
    except member.error:
        return b""
