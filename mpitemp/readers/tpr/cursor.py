"""The values of a TPR, one after another."""

import struct
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers.files.rawfile import RawFile

_WINDOW = 1 << 16


class Cursor:
    """A place in a TPR file, from which values are read in order.

    A layout has a letter for each value: i and q integers, r real, d double, h short, and b flag or byte.
    """

    def __init__(self, file: RawFile) -> None:
        self.file, self.at = file, 0
        self.version, self.real = 0, "f"
        self.packed = False
        """From GROMACS 2020 on, all but the header is written without XDR's padding to four bytes."""
        self._window, self._window_at = b"", 0

    def damaged(self, problem: str) -> MpitempError:
        return MpitempError(
            f"{self.file.path} is damaged or cut short: {problem}, at byte {self.at}.",
            "Copy it again, or make it anew with gmx grompp.",
        )

    def require(self, sound: Any, problem: str) -> None:
        if not sound:
            raise self.damaged(problem)

    def _codes(self, layout: str) -> str:
        small = {"h": "H", "b": "B"} if self.packed else {"h": "i", "b": "i"}
        return ">" + layout.translate(str.maketrans({"r": self.real, **small}))

    def size(self, layout: str) -> int:
        return struct.calcsize(self._codes(layout))

    def dtype(self, letter: str) -> np.dtype:
        return np.dtype(self._codes(letter))

    def advance(self, size: int) -> int:
        """Move on by `size` bytes, and return the offset at which they begin."""
        self.require(0 <= size <= self.file.size - self.at, "its contents run past its end")
        self.at += size
        return self.at - size

    def skip(self, layout: str, times: int = 1) -> int:
        return self.advance(self.size(layout) * times)

    def raw(self, size: int) -> bytes:
        start = self.advance(size) - self._window_at
        if not 0 <= start <= len(self._window) - size:
            self._window_at, start = self.at - size, 0
            self._window = self.file.read(self._window_at, max(size, _WINDOW))
        return self._window[start : start + size]

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(self._codes(layout), self.raw(self.size(layout)))

    def count(self) -> int:
        number = int.from_bytes(self.raw(4), signed=True)
        self.require(number >= 0, "a count is negative")
        return number

    def flag(self) -> bool:
        return bool(self.take("b")[0])

    def array(self, kind: str | np.dtype, count: int) -> Array:
        dtype = self.dtype(kind) if isinstance(kind, str) else kind
        return np.frombuffer(self.raw(dtype.itemsize * count), dtype)

    def within(self, indices: Array, limit: int) -> Ints:
        self.require(((indices >= 0) & (indices < limit)).all(), "an index is out of range")
        return indices.astype(np.int64)

    def indices(self, count: int, limit: int) -> Ints:
        return self.within(self.array("i", count), limit)

    def text(self) -> str:
        length = int.from_bytes(self.raw(8)[0 if self.packed else 4 :])
        return self.raw(length + (0 if self.packed else -length % 4))[:length].decode(errors="replace")
