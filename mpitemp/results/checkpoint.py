"""An append-only log of the rows that a run has finished, from which it can carry on after being killed."""

import json
import os
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results.destination import cannot_write, sync_folder, whole_file
from mpitemp.spelling import option

MAGIC = b"mpitemp checkpoint\n"
VERSION, SUMMARY_VERSION = 1, 2
"""The format versions of a log of rows, and of a file that holds only what the rows add up to."""

_WORD = struct.Struct("<I")
_LENGTH = struct.Struct("<Q")
_NUMBER = np.dtype("<f8")
_PIECE_BYTES = 1 << 22
_LONGEST_QUOTED = 100


def start_again() -> str:
    """The remedy for a checkpoint that cannot be used, without a full stop."""
    return f"Run without {option('resume', True)} to start again"


class Checkpoint:
    """`<output>.checkpoint`: a version, then records of length, bytes and CRC-32. The first says whose log it is.

    `identity` names everything that decides the rows' values. Call `start` or `resume` before `append`.
    """

    def __init__(self, output: PathLike, identity: Mapping[str, str], width: int) -> None:
        self.path = checkpoint_path(output)
        self._identity = dict(identity)
        self._width = int(width)
        self._row_bytes = self._width * _NUMBER.itemsize
        self._log: BinaryIO | None = None
        self._end = 0
        self._version = VERSION

    def start(self) -> None:
        """Begin a new log, in place of any earlier one."""
        self.remove()
        with self._writing():
            self._log, self._end = self.path.open("xb", buffering=0), 0
        self._write(self._opening(VERSION))
        sync_folder(self.path.parent)

    def _opening(self, version: int) -> bytes:
        header = json.dumps({"identity": self._identity, "width": self._width}, sort_keys=True).encode()
        return MAGIC + _WORD.pack(version) + _record(header)

    def save_summary(self, arrays: Sequence[Floats]) -> None:
        """Save these arrays in place of all that was saved before. A kill leaves either the old file or the new."""
        self.close()
        with whole_file(self.path) as file:
            file.write(self._opening(SUMMARY_VERSION) + _record(json.dumps([each.shape for each in arrays]).encode()))
            for each in arrays:
                file.write(_record(each.astype(_NUMBER, copy=False).tobytes()))

    def summary(self) -> list[Floats] | None:
        """The arrays that `save_summary` wrote; None if what is saved is a log of rows, or nothing."""
        with self._reading(), suppress(FileNotFoundError), self.path.open("rb") as log:
            if not self._read_version(log) or self._version != SUMMARY_VERSION:
                return None
            records = []
            while (record := _next_record(log)) is not None:
                log.seek(record.start)
                records.append(log.read(len(record) + _WORD.size)[: len(record)])
            shapes = json.loads(records[1]) if len(records) > 1 else None
            if shapes is None or len(shapes) != len(records) - 2:
                raise MpitempError(f"{self.path} is damaged.", f"{start_again()}.")
            self._check_header(records[0])
            return [
                np.frombuffer(data, _NUMBER).astype(np.float64).reshape(shape)
                for data, shape in zip(records[2:], shapes, strict=True)
            ]
        return None

    def resume(self) -> Iterator[Floats]:
        """The saved rows in order, in pieces of bounded size. The log is ready for `append` once this returns."""
        self.close()
        with self._reading():
            records = self._sound_records()
        if records is None:
            self.start()
            return iter(())
        with self._writing():
            self._log = self.path.open("r+b", buffering=0)
            self._log.truncate(self._end)
        return self._rows(records)

    def append(self, rows: Floats) -> None:
        """Add (frames, width) rows. They are on the disk when this returns; a kill keeps all of them or none."""
        if rows.ndim != 2 or rows.shape[1] != self._width:
            raise ValueError(f"rows of shape {rows.shape} do not fit a checkpoint {self._width} wide")
        if rows.size:
            self._write(_record(rows.astype(_NUMBER, copy=False).tobytes()))

    def close(self) -> None:
        log, self._log = self._log, None
        if log is not None:
            with self._writing():
                log.close()

    def remove(self) -> None:
        self.close()
        with self._writing():
            self.path.unlink(missing_ok=True)

    def _write(self, data: bytes) -> None:
        if self._log is None:
            raise ValueError("the checkpoint is not open: call start() or resume() first")
        with self._writing():
            self._log.seek(self._end)  # Over whatever a failed write left.
            rest = memoryview(data)
            while rest:
                rest = rest[self._log.write(rest) :]
            os.fsync(self._log.fileno())
        self._end += len(data)

    def _sound_records(self) -> list[range] | None:
        """Where each record's rows lie, up to the first that is torn; None if there is no log to carry on."""
        with suppress(FileNotFoundError), self.path.open("rb") as log:
            if not self._read_version(log):
                return None
            header = _next_record(log)
            if header is None:
                return None
            self._end = log.tell()
            log.seek(header.start)
            self._check_header(log.read(len(header)))
            log.seek(self._end)
            records = []
            while (record := _next_record(log)) is not None and len(record) % self._row_bytes == 0:
                records.append(record)
                self._end = log.tell()
            return records
        return None

    def _read_version(self, log: BinaryIO) -> bool:
        """Read the format version. It returns False if the file was torn within its first bytes."""
        opening = log.read(len(MAGIC) + _WORD.size)
        if MAGIC.startswith(opening.rstrip(b"\0")):  # A power cut can leave zeros where the bytes were to go.
            return False
        if not opening.startswith(MAGIC):
            raise MpitempError(f"{self.path} is not an mpitemp checkpoint.", "Move it away, or choose another output.")
        if len(opening) < len(MAGIC) + _WORD.size:
            return False
        (self._version,) = _WORD.unpack_from(opening, len(MAGIC))
        if self._version not in (VERSION, SUMMARY_VERSION):
            raise MpitempError(
                f"{self.path} has format version {self._version}, and this mpitemp reads up to {SUMMARY_VERSION}.",
                f"{start_again()}, or resume with the release that wrote it.",
            )
        return True

    def _check_header(self, text: bytes) -> None:
        try:
            header = json.loads(text)
            saved, width = dict(header["identity"]), header["width"]
        except (ValueError, KeyError, TypeError) as error:
            raise MpitempError(f"{self.path} has a damaged header.", f"{start_again()}.") from error
        changes = [
            _change(key, saved.get(key), self._identity.get(key))
            for key in self._identity | saved
            if saved.get(key) != self._identity.get(key)
        ]
        if not changes and width != self._width:
            changes = [f"it holds {width} values a frame, and this run has {self._width}"]
        if changes:
            raise MpitempError(
                f"{self.path} belongs to another run: {'; '.join(changes)}.",
                f"{start_again()}, or give the same inputs and options as before.",
            )

    def _rows(self, records: list[range]) -> Iterator[Floats]:
        piece = max(1, _PIECE_BYTES // self._row_bytes) * self._row_bytes
        with self._reading(), self.path.open("rb") as log:
            for record in records:
                log.seek(record.start)
                for start in record[::piece]:
                    data = log.read(size := min(piece, record.stop - start))
                    if len(data) < size:
                        raise OSError("it shrank while it was being read")
                    yield np.frombuffer(data, _NUMBER).astype(np.float64).reshape(-1, self._width)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MpitempError(f"Cannot read {self.path}: {error.strerror or error}.", f"{start_again()}.") from error

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise cannot_write(self.path, error) from error


def saved_identity(output: PathLike) -> dict[str, str]:
    """Whose checkpoint lies beside `output`; empty if there is none that can be read."""
    with suppress(OSError, ValueError, KeyError, TypeError), checkpoint_path(output).open("rb") as log:
        if log.read(len(MAGIC) + _WORD.size).startswith(MAGIC) and (header := _next_record(log)):
            log.seek(header.start)
            return dict(json.loads(log.read(len(header)))["identity"])
    return {}


def checkpoint_path(output: PathLike) -> Path:
    """Where the checkpoint of the job that writes `output` lies."""
    return Path(os.fspath(output) + ".checkpoint")


def _record(data: bytes) -> bytes:
    length = _LENGTH.pack(len(data))
    return b"".join((length, data, _WORD.pack(zlib.crc32(data, zlib.crc32(length)))))


def _next_record(log: BinaryIO) -> range | None:
    """Pass over one record, and say where its bytes lie if it is whole and its checksum is right."""
    length = log.read(_LENGTH.size)
    if len(length) < _LENGTH.size:
        return None
    record = range(log.tell(), log.tell() + _LENGTH.unpack(length)[0])
    if record.stop > os.fstat(log.fileno()).st_size:
        return None
    checksum = zlib.crc32(length)
    for start in record[::_PIECE_BYTES]:
        checksum = zlib.crc32(log.read(min(_PIECE_BYTES, record.stop - start)), checksum)
    return record if log.read(_WORD.size) == _WORD.pack(checksum) else None


def _change(key: str, old: str | None, new: str | None) -> str:
    was, now = ("not given" if value is None else repr(value) for value in (old, new))
    if max(len(was), len(now)) > _LONGEST_QUOTED:
        return f"{key} changed"
    return f"{key} changed (was {was}, now {now})"
