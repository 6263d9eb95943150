"""A file that is only ever read, at given offsets, by whichever process holds the object."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import FileMissing, MpitempError

_SCAN_BYTES = 1 << 20


def unreadable(path: Path | str, error: Exception) -> MpitempError:
    """The error for a file that the system or a decompressor could not read: a `FileMissing` if it is not there."""
    kind = FileMissing if isinstance(error, FileNotFoundError) else MpitempError
    return kind(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.")


class RawFile:
    """A file that is opened at the first read, and again after `close` or pickling.

    `size` is its size when it was first seen.
    """

    _descriptor = -1

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = os.path.abspath(path)
        try:
            self.size = os.stat(path).st_size
        except OSError as error:
            raise unreadable(path, error) from None

    def fileno(self) -> int:
        if self._descriptor < 0:
            try:
                self._descriptor = os.open(self._absolute, os.O_RDONLY)
            except OSError as error:
                raise unreadable(self.path, error) from None
        return self._descriptor

    def read_into(self, buffer: Array | bytearray | memoryview, offset: int) -> None:
        """Fill a contiguous buffer with the bytes from `offset` on."""
        wanted = len(buffer) if isinstance(buffer, bytearray) else buffer.nbytes
        try:
            done = os.preadv(self.fileno(), [buffer], offset) if wanted else 0  # type: ignore[list-item]
            while done < wanted:  # One call gives at most 2 GiB, and network file systems may give less.
                rest = np.frombuffer(buffer, np.uint8)[done:]
                count = os.preadv(self._descriptor, [rest.data], offset + done)
                if count == 0:
                    raise self._ended_before(offset + wanted)
                done += count
        except OSError as error:
            raise unreadable(self.path, error) from None

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes: fewer if they run past `size`, so that a damaged header cannot ask for more."""
        buffer = bytearray(max(0, min(count, self.size - offset)))
        self.read_into(buffer, offset)
        return bytes(buffer)

    def end_of_data(self) -> int:
        """Where the zeros at the end of the file begin; `size` if there are none. A crash can leave such zeros."""
        end, span = self.size, 4096
        while end > 0:
            start = max(0, end - span)
            block = self.read(start, end - start)
            if block != bytes(len(block)):
                return start + len(block.rstrip(b"\0"))
            end, span = start, _SCAN_BYTES
        return 0

    def close(self) -> None:
        if self._descriptor >= 0:
            descriptor, self._descriptor = self._descriptor, -1
            os.close(descriptor)

    def __del__(self) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_descriptor": -1}

    def _ended_before(self, byte: int) -> MpitempError:
        if byte > self.size:
            return MpitempError(f"{self.path} is damaged: it refers to byte {byte}, but has only {self.size}.")
        return MpitempError(
            f"{self.path} shrank while it was being read: it had {self.size} bytes.",
            "Run again when nothing else is rewriting it.",
        )
