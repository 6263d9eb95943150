"""Where the frames of `atoms` go as they are finished: a file that can be carried on, a stream, or memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results.atom_frames import CSV_HEADER, AtomFrame, Legend, as_csv, as_dump, as_xyz
from mpitemp.results.atom_h5md import as_record, write_h5md
from mpitemp.results.checkpoint import start_again
from mpitemp.results.destination import cannot_write, check_destination, put_in_place, suffix_among, whole_file
from mpitemp.units import Units


class Encoder(Protocol):
    def __call__(self, frame: AtomFrame, legend: Legend) -> bytes:
        """The frame's part of an output."""


_ENCODERS: dict[str, Encoder] = {
    ".csv": as_csv,
    ".lammpstrj": as_dump,
    ".dump": as_dump,
    ".xyz": as_xyz,
    ".extxyz": as_xyz,
    ".h5": as_record,
    ".h5md": as_record,
    ".hdf5": as_record,
}


def check_atom_output(path: PathLike) -> None:
    """Raise now if the output could not be written, or would overwrite an input."""
    if Path(path).suffix.lower() == ".pdb":
        raise MpitempError(
            "`mpitemp atoms` writes no PDB file.",
            "For B-factors, use `mpitemp profile --by residue -o FILE.pdb`. For OVITO, write .lammpstrj.",
        )
    suffix_among(path, _ENCODERS, "result")
    check_destination(path, ())


def unfinished_path(output: PathLike) -> Path:
    """Where the frames lie until there are all of them. It is beside the file that `output` names or links to."""
    return Path(os.path.realpath(output) + ".part")


class CsvStream:
    """Writes CSV to a stream of the caller's. Nothing is written before the first frame, so a refusal leaves none."""

    def __init__(self, stream: BinaryIO) -> None:
        self.encoder: Encoder = as_csv
        self._stream, self._header = stream, CSV_HEADER

    def append(self, data: bytes | memoryview) -> None:
        self._stream.writelines([self._header, data])
        self._header = b""


class GrowingFile:
    """An output that is written frame by frame, and gets its name only when it is whole."""

    def __init__(self, output: Path) -> None:
        self.encoder = _ENCODERS[suffix_among(output, _ENCODERS, "result")]
        self.size = 0
        """The bytes of the whole frames that have been written."""
        self._output, self._path = output, unfinished_path(output)
        self._file: BinaryIO | None = None

    def append(self, data: bytes | memoryview) -> None:
        """Add a frame. If that fails, `size` stays as it was."""
        with self._writing():
            if self._file is None:
                self._path.unlink(missing_ok=True)
                self._file = self._path.open("xb", buffering=0)
            if not self.size and self.encoder is as_csv:
                data = CSV_HEADER + data
            self._file.seek(self.size)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        self.size += len(data)

    def sync(self) -> None:
        """Have all the frames on the disk, before a checkpoint counts on them."""
        if self._file is not None:
            with self._writing():
                os.fsync(self._file.fileno())

    def carry_on(self, size: int) -> None:
        """Take up the file that a stopped job left, after the first `size` bytes."""
        if not size:
            return
        if not self._path.is_file() or self._path.stat().st_size < size:
            raise MpitempError(
                f"{self._path}, which held the finished frames, is gone or cut short.", f"{start_again()}."
            )
        with self._writing():
            self._file, self.size = self._path.open("r+b", buffering=0), size
            self._file.truncate(size)

    def finish(self, units: Units, type_names: dict[int, str]) -> None:
        """Put the whole file under its name."""
        self.sync()
        self.close()
        if self.encoder is not as_record:
            put_in_place(self._path, self._output)
            return
        with whole_file(self._output) as stream, self._path.open("rb") as records:
            write_h5md(records, stream.name, units, type_names)
        self.discard()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with self._writing():
                file.close()

    def discard(self) -> None:
        """Remove the frames that this job has written."""
        is_own = self._file is not None or self.size > 0
        with suppress(OSError, MpitempError):
            self.close()
            if is_own:
                self._path.unlink()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise cannot_write(self._path, error) from error
