"""The sections of a prmtop: a %FLAG, a Fortran %FORMAT, and fields of that fixed width."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array
from mpitemp.readers.files.seekable import lines_with
from mpitemp.readers.text.fortran import integers

_FORMAT = re.compile(rb"%FORMAT *\( *([1-9]\d{0,2})? *\(?[aief]([1-9]\d?)\b", re.IGNORECASE)
_LINES_AT_ONCE = 1536
"""Few enough to stay in the cache, and a multiple of 3, so that no bond is cut."""


@dataclass
class _Span:
    """Where a section's fields lie in the file, in bytes, and how they are laid out."""

    start: int = 0
    stop: int = 0
    per_line: int = 0
    width: int = 0


class Sections:
    """An index of an open prmtop's sections. Its methods raise ValueError for what is missing or damaged."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file, self._spans = file, dict[str, _Span]()
        span = _Span()
        for line, start, end in lines_with(file, b"%"):
            if line.startswith(b"%FLAG"):
                span.stop = start
                self._spans[line[5:].strip().decode("latin-1")] = span = _Span(end)
            elif form := _FORMAT.match(line):
                span.start, span.per_line, span.width = end, int(form[1] or 1), int(form[2])
            elif line.startswith(b"%COMMENT") and start == span.start:
                span.start = end
        span.stop = file.tell()

    def __contains__(self, name: str) -> bool:
        return name in self._spans

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def pointers(self) -> list[int]:
        """The integers of the POINTERS section, whose number differs between versions."""
        span = self._span("POINTERS")
        self._file.seek(span.start)
        lines = self._file.read(min(span.stop - span.start, 4096)).splitlines()
        return [int(line[at : at + span.width]) for line in lines for at in range(0, len(line.rstrip()), span.width)]

    def cells(self, name: str, count: int) -> Array:
        """A section's fields, as a (count, width) array of bytes."""
        cells = np.empty((self._checked(name, count), self._span(name).width), np.uint8)
        for first, part in self._parts(name, count):
            cells[first : first + len(part)] = part
        return cells

    def integers(self, name: str, count: int, width: int = 1, kept: int = 1) -> Array:
        """The first `kept` integers of each of `count` records, which have `width` integers each."""
        values = np.empty((self._checked(name, count * width) // width, kept), np.int32)
        for first, part in self._parts(name, count * width):
            records = part.reshape(-1, width, part.shape[1])
            for field in range(kept):
                values[first // width : first // width + len(records), field] = integers(records[:, field])
        return values

    def _span(self, name: str) -> _Span:
        if name not in self._spans or not self._spans[name].width:
            raise ValueError(f"it has no {name} section")
        return self._spans[name]

    def _checked(self, name: str, count: int) -> int:
        """Returns `count` if the section is long enough for that many fields, so that damage cannot exhaust memory."""
        span = self._span(name)
        if not 0 <= count <= span.per_line * (span.stop - span.start) // (span.per_line + 1) + span.per_line:
            raise ValueError(f"its {name} section is too short for {count} values")
        return count

    def _parts(self, name: str, count: int) -> Iterator[tuple[int, Array]]:
        """Yields a section's fields in batches: the number of the first, and a (fields, width) array of bytes."""
        span = self._span(name)
        lines = _SectionLines(self._file, span)
        batch = _LINES_AT_ONCE * span.per_line
        for first in range(0, count, batch):
            wanted = min(count - first, batch)
            text = lines.take(wanted)
            if text is None:
                raise ValueError(f"its {name} section does not hold {count} values")
            yield first, np.ascontiguousarray(text).reshape(-1, span.width)[:wanted]
        if lines.has_more():
            raise ValueError(f"its {name} section holds more than {count} values")


class _SectionLines:
    """Reads the lines of one section in order, and never beyond its end."""

    def __init__(self, file: io.BufferedIOBase, span: _Span) -> None:
        self._file, self._span = file, span
        self._length = span.per_line * span.width
        self._unread = span.stop - span.start
        self._buffer = b""
        file.seek(span.start)

    def take(self, fields: int) -> Array | None:
        """The bytes of the lines that hold the next fields, without line ends; None if they hold another number."""
        length = self._length
        lines = math.ceil(fields / self._span.per_line)
        size = lines * (length + 1)
        self._read(max(0, size - len(self._buffer)))
        are_full = fields == lines * self._span.per_line and self._buffer[length :: length + 1] == b"\n" * lines
        if not are_full:
            return self._take_uneven(fields, lines)
        text = np.frombuffer(self._buffer, np.uint8, size).reshape(lines, -1)[:, :length]
        self._buffer = self._buffer[size:]
        return text

    def _take_uneven(self, fields: int, lines: int) -> Array | None:
        """The slow way, which pads each line. It is for the last line, CRLF, or an editor that has stripped blanks."""
        while self._buffer.count(b"\n") < lines:
            if not self._read(1 << 16):
                break
        if not self._unread:
            self._buffer += b"\n"  # The section's last line may have no end.
        *rows, self._buffer = self._buffer.split(b"\n", lines)
        joined = b"".join(row.rstrip().ljust(self._length) for row in rows)
        if len(joined) != lines * self._length or joined[fields * self._span.width :].strip():
            return None
        return np.frombuffer(joined, np.uint8)

    def has_more(self) -> bool:
        """Whether more than blanks follows what was taken."""
        self._read(4096)
        return bool(self._buffer.strip())

    def _read(self, most: int) -> int:
        """Adds up to this many bytes to the buffer, and returns how many it added."""
        more = self._file.read(min(most, self._unread))
        self._buffer += more
        self._unread -= len(more)
        return len(more)
