"""The sections of a prmtop: a %FLAG, a Fortran %FORMAT, and fields of that fixed width."""

import io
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
    start: int = 0
    stop: int = 0
    per_line: int = 0
    width: int = 0


class Sections:
    """It raises ValueError for what is missing or damaged."""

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

    def pointers(self) -> list[int]:
        """Their number differs between versions."""
        span = self._span("POINTERS")
        self._file.seek(span.start)
        lines = self._file.read(min(span.stop - span.start, 4096)).splitlines()
        return [int(line[at : at + span.width]) for line in lines for at in range(0, len(line.rstrip()), span.width)]

    def cells(self, name: str, count: int) -> Array:
        """(count, width) bytes."""
        cells = np.empty((self._checked(name, count), self._span(name).width), np.uint8)
        for first, part in self._parts(name, count):
            cells[first : first + len(part)] = part
        return cells

    def integers(self, name: str, count: int, width: int = 1, kept: int = 1) -> Array:
        """(count, kept): the first fields of records that have `width`."""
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
        span = self._span(name)
        if not 0 <= count <= span.per_line * (span.stop - span.start) // (span.per_line + 1) + span.per_line:
            raise ValueError(f"its {name} section is too short for {count} values")
        return count

    def _parts(self, name: str, count: int) -> Iterator[tuple[int, Array]]:
        """The number of a field, and the cells from there on."""
        span, file = self._span(name), self._file
        file.seek(span.start)
        length, offset = span.per_line * span.width, span.start
        data = b""
        for first in range(0, count, _LINES_AT_ONCE * span.per_line):
            wanted = min(count - first, _LINES_AT_ONCE * span.per_line)
            lines = -(-wanted // span.per_line)
            more = file.read(max(0, min(lines * (length + 1) - len(data), span.stop - offset)))
            data, offset = data + more, offset + len(more)
            if wanted == lines * span.per_line and data[length :: length + 1] == b"\n" * lines:
                text = np.frombuffer(data, np.uint8, lines * (length + 1)).reshape(lines, -1)[:, :length]
                data = data[lines * (length + 1) :]
            else:  # The last line, CRLF, or an editor that has stripped blanks.
                while data.count(b"\n") < lines and (more := file.read(min(1 << 16, span.stop - offset))):
                    data, offset = data + more, offset + len(more)
                *rows, data = (data + b"\n" * (offset == span.stop)).split(b"\n", lines)
                joined = b"".join(row.rstrip().ljust(length) for row in rows)
                if len(joined) != lines * length or joined[wanted * span.width :].strip():
                    raise ValueError(f"its {name} section does not hold {count} values")
                text = np.frombuffer(joined, np.uint8)
            yield first, np.ascontiguousarray(text).reshape(-1, span.width)[:wanted]
        if (data + file.read(min(4096, span.stop - offset))).strip():
            raise ValueError(f"its {name} section holds more than {count} values")
