"""A data file's bytes: where its sections begin, and their numbers. A large file is never held whole."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array
from mpitemp.readers.files.byte_stream import PIECE_BYTES, ByteStream
from mpitemp.readers.text.records import FRAME, ColumnSet, Conversion
from mpitemp.readers.text.rows import Portion, read_rows
from mpitemp.textfile import read_text

TITLE = r"[ \t]*([A-Za-z_][^\s#]*(?:[ \t]+[^-+.\d\s#][^\s#]*){0,5})[ \t\r]*(?:#([^\n]*))?"
"""A fix may give its section any title, but a row always holds a number."""
_TITLE = re.compile(TITLE.encode())
_IS_BLANK = np.isin(np.arange(256), list(b" \t"))
_LARGE = 1 << 18
_LONGEST_TITLE = 1024
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0x2796: "-", 0x2795: "+", 0x200B: "", 0xFEFF: "", 0xA0: " ", 0x202F: " "}
"""What LAMMPS reads as ASCII, for numbers pasted from a document."""


class Title(NamedTuple):
    name: str
    comment: str
    line: int
    start: int
    end: int
    under_end: int
    """The offsets of the newlines before it, after it, and after the line under it."""


class DataSource:
    def __init__(self, path: Path, size: int) -> None:
        self._stream: ByteStream | None = None
        if size > _LARGE:
            stream = ByteStream(path)
            stream.identify()
            start = b"" if stream.compression else stream.read(0, 4096)
            self._stream = stream if b"\n" in start and b"\0" not in start else None
            stream.close()
        self._bytes = b"" if self._stream else read_text(path).encode()
        self.size = self._stream.size if self._stream else len(self._bytes)
        self.titles = self._find_titles()

    @staticmethod
    def of(path: Path) -> "DataSource":
        """A large file is scanned once, however often it is asked for."""
        status = path.stat() if path.is_file() else None
        if status is None or status.st_size <= _LARGE or path.suffix == ".gz":
            return DataSource(path, 0)
        return _scanned(path.absolute(), status.st_size, status.st_mtime_ns)

    def _read(self, start: int, stop: int) -> bytes:
        if self._stream is None:
            return self._bytes[start:stop]
        try:
            return self._stream.read(start, stop - start)
        finally:
            self._stream.close()

    def text(self, start: int, stop: int) -> str:
        text = self._read(start, stop).decode(errors="replace").replace("\r", "")
        return text if text.isascii() else text.translate(_TYPOGRAPHY)

    def _find_titles(self) -> list[Title]:
        titles: list[Title] = []
        lines = 1
        for offset in range(0, self.size, PIECE_BYTES):
            piece = self._read(offset, offset + PIECE_BYTES + 2 * _LONGEST_TITLE)
            piece += b"\n" if offset + len(piece) == self.size else b""
            data = np.frombuffer(piece, np.uint8)
            newlines = np.flatnonzero(data[: min(PIECE_BYTES, self.size - offset)] == ord("\n"))
            firsts, indented = newlines + 1, np.arange(len(newlines))
            for _ in range(_LONGEST_TITLE):
                if not len(indented := indented[_IS_BLANK[data[firsts[indented]]]]):
                    break
                firsts[indented] += 1
            for number in np.flatnonzero(data[firsts] >= ord("A")).tolist():
                start = int(newlines[number])
                end = piece.find(b"\n", start + 1)
                found = _TITLE.fullmatch(piece, start + 1, max(end, 0))
                if found and not (titles and titles[-1].end == offset + start and not _is_known(found[1])):
                    name, comment = (
                        " ".join((part or b"").decode(errors="replace").split()) for part in found.groups()
                    )
                    under_end = max(piece.find(b"\n", end + 1), end)
                    places = (min(offset + place, self.size) for place in (start, end, under_end))
                    titles.append(Title(name, comment, lines + number + 1, *places))
            lines += len(newlines)
        return titles

    def plain_table(
        self, span: tuple[int, int], columns: Mapping[str, type], rows: int, unused: Collection[str]
    ) -> dict[str, Array] | None:
        """Through the compiled parser. None unless the span holds just `rows` rows of numbers, in a large file."""
        if self._stream is None or object in columns.values() or not 0 < rows <= span[1] - span[0]:
            return None
        frame = np.zeros(1, FRAME)
        frame["body"], frame["end"], frame["atoms"] = span[0] + 1, min(span[1] + 1, self.size), rows
        wanted = {
            name: ColumnSet((number,), Conversion.INTEGER if kind is np.int64 else Conversion.REAL)
            for number, (name, kind) in enumerate(columns.items())
            if name not in unused
        }
        table: dict[str, Array] = {name: np.empty(rows, columns[name]) for name in wanted}
        done, count = 0, -(-(span[1] - span[0]) // PIECE_BYTES)
        try:
            for part in range(count):
                read = read_rows(self._stream, frame, Portion(part, part + 1, count), len(columns), wanted.values())
                found = int(read.shares["rows"][0])
                if read.shares["problem"][0] or done + found > rows:
                    return None
                for name, column in wanted.items():
                    table[name][done : done + found] = read.arrays[column][0, :, 0]
                done += found
        finally:
            self._stream.close()
        return table if done == rows else None


def _is_known(title: bytes) -> bool:
    """Right under another title, which has no rows then, only these are taken for titles."""
    return title in (b"Atoms", b"Masses", b"Bonds", b"Angles")


@lru_cache(maxsize=2)
def _scanned(path: Path, size: int, modified: int) -> DataSource:
    return DataSource(path, size)
