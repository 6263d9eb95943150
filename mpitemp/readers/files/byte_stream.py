"""A file's bytes, whatever its compression. Of thousands of files, only the last ones used stay open."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_LINE_BYTES
from mpitemp.readers.files.compressed import Compression, Decompressed, Outline, compression_of
from mpitemp.readers.files.rawfile import RawFile, unreadable
from mpitemp.readers.files.seek_points import spacing_for

Window: TypeAlias = tuple[int | Callable[[int, int], memoryview], int, int]

PIECE_BYTES = 1 << 20
_LEAST_HISTORY, _MOST_HISTORY = 1 << 20, 48 << 20
_BUDGET, _COST_OF_A_FILE = 128 << 20, 1 << 20
"""Open files are charged the text that they remember, and this much more: so at most 128 are open."""
_POINTS_IN_A_TURN = 16


class Dialect(NamedTuple):
    """How a binary file is written."""

    count_bytes: int
    """The size of a step or an atom count: 8, or 4 from a LAMMPS_SMALLSMALL build."""
    swapped: bool
    """The file's byte order is not this machine's."""
    has_magic: bool
    """Older files have no magic string, and no units, times or column names."""


class _OpenStreams(threading.local):
    def __init__(self) -> None:
        self._costs: weakref.WeakKeyDictionary[ByteStream, int] = weakref.WeakKeyDictionary()

    def used(self, stream: "ByteStream", cost: int) -> None:
        self.forget(stream)
        while self._costs and sum(self._costs.values()) + cost > _BUDGET:
            next(iter(self._costs)).close()
        self._costs[stream] = cost

    def forget(self, stream: "ByteStream") -> None:
        self._costs.pop(stream, None)


_open_streams = _OpenStreams()


class ByteStream:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._raw = RawFile(path)
        self.size = self._raw.size
        """The size of the contents in bytes. For a compressed file it is only a bound until `finish`."""
        self.compression: Compression | None = None
        self.dialect: Dialect | None = None
        """How a binary file is written; None for text."""
        self._history = _LEAST_HISTORY
        self._spacing = spacing_for(self.size, shared=True)
        self._outline: Outline | None = None
        self._stream: Decompressed | None = None

    def identify(self) -> None:
        self.compression = compression_of(self._raw.read(0, 4))
        if self.compression:
            self.size = 1 << 61

    def finish(self) -> tuple[int, bool]:
        """Where the zeros at the end of the contents begin, and whether a compressed stream is whole."""
        if not self.compression:
            return self._raw.end_of_data(), True
        self.size, end_of_data, whole, _ = self._outline = self._decompressed().finish()
        return end_of_data, whole

    def expect_job_of(self, file_bytes: int, workers: int) -> None:
        """Space the seek points to suit the size of the whole job. Call it before reading.

        Every rank holds the seek points of all the job's files, so their number is limited.
        """
        self._spacing = spacing_for(file_bytes, shared=workers > 1)

    def frame_stride(self, frames: int, workers: int) -> int:
        """How many frames a worker should take in a row, so that seeking costs little.

        The stream must have been read to its end.
        """
        if not self._outline or len(self._outline.points) < 2:
            return 1
        turns = max(1, len(self._outline.points) // (_POINTS_IN_A_TURN * workers))
        return max(1, -(-frames // (turns * workers)))

    def expect_frames_of(self, frame_bytes: int) -> None:
        """Remember enough of a stream that a frame can be read twice for one decompression, if it is not huge."""
        self._history = _LEAST_HISTORY + (frame_bytes if frame_bytes <= _MOST_HISTORY else 0)
        self.close()

    @contextlib.contextmanager
    def window(self) -> Iterator[Window]:
        """The first argument of the compiled calls."""
        try:
            yield self._decompressed().read_at if self.compression else self._raw.fileno(), self.size, MAX_LINE_BYTES
        except OSError as error:
            raise unreadable(self.path, error) from None
        finally:
            self._outline = self._stream.outline if self._stream else self._outline
            _open_streams.used(self, _COST_OF_A_FILE + (self._stream.memory if self._stream else 0))

    def read(self, offset: int, count: int) -> bytes:
        """The `count` bytes of the contents from `offset` on; fewer only at the end."""
        with self.window():
            if not self.compression:
                return self._raw.read(offset, count)
            data = bytearray()
            while len(data) < count and (more := self._decompressed().read_at(offset + len(data), count - len(data))):
                data += more
            return bytes(data)

    def count_lines(self, start: int, stop: int) -> int:
        return sum(self.read(at, min(PIECE_BYTES, stop - at)).count(b"\n") for at in range(start, stop, PIECE_BYTES))

    def find(self, marker: bytes, start: int) -> int | None:
        while len(piece := self.read(start, PIECE_BYTES)) >= len(marker):
            if marker in piece:
                return start + piece.index(marker)
            start += len(piece) - len(marker) + 1
        return None

    def shrank(self) -> MpitempError:
        return MpitempError(
            f"{self.path} shrank while it was being read.", "Run again when nothing else is rewriting it."
        )

    def close(self) -> None:
        self._stream = None
        self._raw.close()
        _open_streams.forget(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stream": None}

    def _decompressed(self) -> Decompressed:
        assert self.compression
        if self._stream is None:
            self._stream = Decompressed(self._raw, self.compression, self._history, self._spacing, self._outline)
        return self._stream
