"""Decoders for one member of a gzip file, or one frame of a zstd file."""

from collections.abc import Generator
from typing import TypeAlias

from mpitemp.readers.files.deflate_blocks import realigned

Output: TypeAlias = Generator[bytes, None, int | None]
"""The decoded bytes. If the member ends, it returns how many bytes of the input were left over."""

_OUTPUT_BYTES = 1 << 20
_CHECK_BYTES = 8


class GzipMember:
    def __init__(self, window: bytes | None = None, bit: int = 0) -> None:
        """Start at a member's beginning, or at one of its blocks if given the `window` of text before that block.

        In the second case the checksum cannot be checked.
        """
        from isal import igzip_lib

        self.error: type[Exception] = igzip_lib.IsalError  # type: ignore[assignment]
        self._bit, self._unread = bit, 0 if window is None else _CHECK_BYTES
        flag = igzip_lib.DECOMP_GZIP if window is None else igzip_lib.DECOMP_DEFLATE
        self.state = igzip_lib.IgzipDecompressor(flag=flag, zdict=window or b"")

    def feed(self, data: bytes) -> Output:
        if self._bit:
            data, self._bit = realigned(data, self._bit), 0
        yield self.state.decompress(data, _OUTPUT_BYTES)
        while not self.state.eof and (block := self.state.decompress(b"", _OUTPUT_BYTES)):
            yield block
        return len(self.state.unused_data) - self._unread if self.state.eof else None


class ZstdFrame:
    _BITE = 1 << 13
    """How many bytes the decoder is fed at once. Its output cannot be limited, so its input is."""

    def __init__(self) -> None:
        import zstandard

        self.error: type[Exception] = zstandard.ZstdError
        self.state = zstandard.ZstdDecompressor().decompressobj()

    def feed(self, data: bytes) -> Output:
        for start in range(0, len(data), self._BITE):
            yield self.state.decompress(data[start : start + self._BITE])
            if self.state.eof:
                return len(self.state.unused_data) + max(len(data) - start - self._BITE, 0)
        return None
