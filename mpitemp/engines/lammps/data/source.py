"""A data file's bytes: where its sections begin, and their numbers. A large file is never held whole."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array
from mpitemp.file_guard import reading
from mpitemp.readers.files.byte_stream import PIECE_BYTES, ByteStream
from mpitemp.readers.text.records import FRAME, ColumnSet, Conversion
from mpitemp.readers.text.rows import Portion, read_rows
from mpitemp.textfile import read_text

TITLE = r"[ \t]*([A-Za-z_][^\s#]*(?:[ \t]+[^-+.\d\s#][^\s#]*){0,5})[ \t\r]*(?:#([^\n]*))?"
"""The pattern of a section's title and its comment. A fix may choose any title, but a row always holds a number."""
_TITLE = re.compile(TITLE.encode())
_IS_BLANK = np.isin(np.arange(256), list(b" \t"))
_LARGE = 1 << 18
_LONGEST_TITLE = 1024
_CORE_TITLES = ("Atoms", "Masses", "Bonds", "Angles")
"""Right under another title, which has no rows then, only these are taken for titles."""
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0x2796: "-", 0x2795: "+", 0x200B: "", 0xFEFF: "", 0xA0: " ", 0x202F: " "}
"""What LAMMPS reads as ASCII, for numbers pasted from a document."""


class Title(NamedTuple):
    """The line that opens a section."""

    name: str
    comment: str
    line: int
    start: int
    """The offset of the newline before it."""
    end: int
    """The offset of the newline after it."""
    under_end: int
    """The offset of the newline after the line under it."""


class DataSource:
    """A data file's bytes and the titles among them. A large, plain file is read in pieces, and any other is held
    whole.
    """

    def __init__(self, path: Path, size: int) -> None:
        self._stream: ByteStream | None = None
        if size > _LARGE:
            stream = ByteStream(path)
            stream.identify()
            start = b"" if stream.compression else stream.read(0, 4096)
            if b"\n" in start and b"\0" not in start:
                self._stream = stream
            stream.close()
        self._bytes = b"" if self._stream else read_text(path).encode()
        self.size = self._stream.size if self._stream else len(self._bytes)
        self.titles = self._find_titles()

    @staticmethod
    def of(path: Path) -> "DataSource":
        """The source for a file. A large file is scanned once, however often it is asked for."""
        reading(path)
        status = path.stat() if path.is_file() else None
        if status is None or status.st_size <= _LARGE or path.suffix == ".gz":
            return DataSource(path, 0)
        return _scanned(path.absolute(), status.st_size, status.st_mtime_ns)

    def _read(self, start: int, stop: int) -> bytes:
        """The bytes between two offsets. A large file is closed again after each read."""
        if self._stream is None:
            return self._bytes[start:stop]
        try:
            return self._stream.read(start, stop - start)
        finally:
            self._stream.close()

    def text(self, start: int, stop: int) -> str:
        """The text between two offsets, with typographic signs and spaces as ASCII."""
        text = self._read(start, stop).decode(errors="replace").replace("\r", "")
        return text if text.isascii() else text.translate(_TYPOGRAPHY)

    def _find_titles(self) -> list[Title]:
        """Scans the file a piece at a time for the lines that open its sections."""
        titles: list[Title] = []
        first_line = 1
        for offset in range(0, self.size, PIECE_BYTES):
            piece = self._read(offset, offset + PIECE_BYTES + 2 * _LONGEST_TITLE)
            if offset + len(piece) == self.size:
                piece += b"\n"
            data = np.frombuffer(piece, np.uint8)
            newlines = np.flatnonzero(data[: min(PIECE_BYTES, self.size - offset)] == ord("\n"))
            for number in _lines_with_letter_first(data, newlines):
                title = self._title_at(piece, offset, int(newlines[number]), line=first_line + number + 1)
                if title is None:
                    continue
                right_under_another = bool(titles) and titles[-1].end == title.start
                if title.name in _CORE_TITLES or not right_under_another:
                    titles.append(title)
            first_line += len(newlines)
        return titles

    def _title_at(self, piece: bytes, offset: int, start: int, line: int) -> Title | None:
        """The title that follows the newline at `start` in a piece, if one does. The piece begins at `offset`."""
        end = piece.find(b"\n", start + 1)
        match = _TITLE.fullmatch(piece, start + 1, max(end, 0))
        if match is None:
            return None
        name, comment = (" ".join(part.decode(errors="replace").split()) for part in match.groups(b""))
        under_end = max(piece.find(b"\n", end + 1), end)
        offsets = (min(offset + place, self.size) for place in (start, end, under_end))
        return Title(name, comment, line, *offsets)

    def plain_table(
        self, span: tuple[int, int], columns: Mapping[str, type], rows: int, unused: Collection[str]
    ) -> dict[str, Array] | None:
        """Reads the columns, but for the `unused`, through the compiled parser.

        Returns None unless the file is large, and the span holds just `rows` rows of numbers.
        """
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


def _lines_with_letter_first(data: Array, newlines: Array) -> list[int]:
    """The indices of those `newlines` in the bytes after which, blanks aside, a letter may come and no number."""
    firsts, indented = newlines + 1, np.arange(len(newlines))
    for _ in range(_LONGEST_TITLE):
        indented = indented[_IS_BLANK[data[firsts[indented]]]]
        if not len(indented):
            break
        firsts[indented] += 1
    indices: list[int] = np.flatnonzero(data[firsts] >= ord("A")).tolist()
    return indices


@lru_cache(maxsize=2)
def _scanned(path: Path, size: int, modified: int) -> DataSource:
    """The source for a large file. Its size and the time at which it was `modified` keep the cache from going stale."""
    return DataSource(path, size)
