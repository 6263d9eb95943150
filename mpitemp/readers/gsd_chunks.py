"""The chunks of a GSD file, with the values that HOOMD's schema gives to those a frame leaves out."""

import io
import os
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.readers.files.padding import numbers_are_padded
from mpitemp.readers.files.rawfile import RawFile

_FAILURES = (OSError, RuntimeError, ValueError, KeyError, MemoryError, OverflowError, struct.error)

_PARTICLE_DEFAULTS: dict[str, Array] = {
    "velocity": np.zeros(3, np.float32),
    "position": np.zeros(3, np.float32),
    "image": np.zeros(3, np.int32),
    "orientation": np.array([1, 0, 0, 0], np.float32),
    "angmom": np.zeros(4, np.float32),
    "moment_inertia": np.zeros(3, np.float32),
    "mass": np.array(1, np.float32),
    "typeid": np.array(0, np.uint32),
    "body": np.array(-1, np.int32),
}
_BY_TYPE = ("mass", "moment_inertia")
LASTING = (*_BY_TYPE, "typeid", "body", "orientation")
"""What writers leave out of later frames because it does not change, rather than because it is zero."""
_FRAME_DEFAULTS: dict[str, Array] = {
    "configuration/step": np.zeros(1, np.uint64),
    "configuration/dimensions": np.array([3], np.uint8),
    "configuration/box": np.array([1, 1, 1, 0, 0, 0], np.float32),
    "particles/N": np.zeros(1, np.uint32),
}


class BadChunk(Exception):
    """A chunk cannot be used. The message is a clause, for the caller to place."""


class _BoundedFile(io.FileIO):
    """A file whose reads stop at its size, so that a damaged index cannot ask for more memory than that."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size or 0, os.fstat(self.fileno()).st_size)) or b""


class GsdChunks:
    """The chunks of a GSD file, which is opened on first use, and again after pickling."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, RawFile(path).size
        self.bytes_read = 0
        self.cut_short = False
        self._absolute = os.path.abspath(path)
        self._file: Any = None
        self._kept: dict[tuple[str, bool], tuple[int, Array]] = {}

    @property
    def file(self) -> Any:
        if self._file is None:
            import gsd.fl
            import gsd.pygsd

            try:
                self._file = gsd.fl.open(self._absolute, "r")
            except _FAILURES as error:
                # The compiled reader refuses a file that ends early; the Python one still finds its whole frames.
                stream = _BoundedFile(self._absolute)
                try:
                    self._file, self.cut_short = gsd.pygsd.GSDFile(stream), True
                except _FAILURES:
                    stream.close()
                    raise self.unreadable(error) from None
        return self._file

    def unreadable(self, reason: object) -> MpitempError:
        reason = str(reason).replace(f": {self._absolute}", "")
        return MpitempError(
            f"cannot read {self.path}: it is cut short or damaged ({reason}).", "Copy it again, if it is a copy."
        )

    def frames_before_padding(self, frames: Sequence[int], name: str) -> int:
        def ending(frame: int) -> Array:
            return self.of_particles(frame, name, self.count(frame))[-1:]

        kept, zeros = len(frames), self.size - RawFile(self.path).end_of_data()
        with suppress(BadChunk):  # Reported if the frame is read.
            sound = max(0, kept - 2 - zeros // (12 * max(1, self.count(frames[0]))))
            while zeros and kept > sound + 1 and numbers_are_padded(ending(frames[kept - 1]), ending(frames[sound])):
                kept -= 1
        return kept

    def names(self) -> list[str]:
        try:
            return list(self.file.find_matching_chunk_names(""))
        except _FAILURES as error:
            raise self.unreadable(error) from None

    def has(self, frame: int, name: str) -> bool:
        return bool(self.file.chunk_exists(frame, name))

    def stored(self, frame: int, name: str) -> Array:
        """A chunk as the frame stores it.

        Frame 0's and the latest other are kept, as a large frame is read in many shards.
        """
        kept = self._kept.get((name, frame == 0))
        if kept is None or kept[0] != frame:
            try:
                kept = self._kept[name, frame == 0] = frame, np.atleast_1d(self.file.read_chunk(frame, name))
            except _FAILURES:
                raise BadChunk(f"its {name} cannot be read") from None
            self.bytes_read += kept[1].nbytes
        return kept[1]

    def of_frame(self, frame: int, name: str) -> Array:
        for holder in (frame, 0):
            if self.has(holder, name):
                return _checked(self.stored(holder, name), name, _FRAME_DEFAULTS[name], _FRAME_DEFAULTS[name].shape)
        return _FRAME_DEFAULTS[name]

    def count(self, frame: int) -> int:
        count = int(self.of_frame(frame, "particles/N")[0])
        if not 0 <= count <= self.size:
            raise BadChunk(f"it claims {count:,} particles, which {self.size:,} bytes cannot hold")
        return count

    def of_particles(self, frame: int, name: str, count: int) -> Array:
        default, chunk = _PARTICLE_DEFAULTS[name], f"particles/{name}"
        shape = (count, *default.shape)
        if count and self.has(frame, chunk):
            return _checked(self.stored(frame, chunk), chunk, default, shape)
        if count and self.has(0, chunk) and self.count(0) == count:
            return _checked(self.stored(0, chunk), chunk, default, shape)
        if name in LASTING and self.loses(frame, name, count):
            return self._carried_over(frame, name, count)
        return np.broadcast_to(default, shape)

    def loses(self, frame: int, name: str, count: int) -> bool:
        """Whether only frame 0 has the chunk, for another number of particles. The schema would put the default in."""
        chunk = f"particles/{name}"
        return count > 0 and not self.has(frame, chunk) and self.has(0, chunk) and self.count(0) not in (0, count)

    def _carried_over(self, frame: int, name: str, count: int) -> Array:
        """Frame 0's values, if it makes no difference which particles came or went."""
        first = self.of_particles(0, name, self.count(0))
        if (first == first[0]).all():
            return np.broadcast_to(first[0], (count, *first.shape[1:]))
        if name in _BY_TYPE and self.has(frame, "particles/typeid") and self.type_names(frame) == self.type_names(0):
            types, rows, inverse = np.unique(
                self.of_particles(0, "typeid", len(first)), return_index=True, return_inverse=True
            )
            now = self.of_particles(frame, "typeid", count)
            if np.array_equal(first[rows][inverse], first) and np.isin(now, types).all():
                values: Array = first[rows][np.searchsorted(types, now)]
                return values
        raise BadChunk(f"it has no {name} for its {count:,} particles, and frame 0's is for {len(first):,}")

    def type_names(self, frame: int) -> list[str]:
        for holder in (frame, 0):
            if self.has(holder, "particles/types"):
                rows = self.stored(holder, "particles/types")
                return [row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in rows]
        return ["A"]

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._kept = None, {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_file": None, "_kept": {}}


def _checked(values: Array, name: str, default: Array, shape: tuple[int, ...]) -> Array:
    if values.shape != shape or values.dtype.kind not in ("f" if default.dtype.kind == "f" else "iu"):
        raise BadChunk(f"its {name} holds {values.dtype} of shape {values.shape}, not {default.dtype} of shape {shape}")
    return values
