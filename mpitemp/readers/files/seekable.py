"""A text file's bytes, for a parser that picks sections out of one too large to decode whole."""

import bz2
import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpitemp.readers.files.rawfile import unreadable
from mpitemp.textfile import read_text

_SCAN_BYTES = 1 << 19


@contextmanager
def seekable_text(path: Path) -> Iterator[io.BufferedIOBase]:
    """The file as a stream that is decompressed and in 8 bits, but has the file's own line ends."""
    try:
        with path.open("rb") as file:
            mark = file.peek(3)[:3]
            if mark.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                yield io.BytesIO(read_text(path).encode())
            elif mark.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=file)
            else:
                yield bz2.BZ2File(file) if mark == b"BZh" else file
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None


def lines_with(file: io.BufferedIOBase, mark: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Each line that holds this rare byte, with the offsets at which it and the next begin."""
    buffer, offset = bytearray(_SCAN_BYTES), file.tell()
    kept = 0
    while True:
        filled = kept + file.readinto(memoryview(buffer)[kept:])
        whole = (buffer.rfind(b"\n", 0, filled) + 1 or filled) if filled == len(buffer) else filled
        end = 0
        while (found := buffer.find(mark, end, whole)) >= 0:
            start, end = buffer.rfind(b"\n", 0, found) + 1, buffer.find(b"\n", found, whole) + 1 or whole
            yield bytes(buffer[start:end]), offset + start, offset + end
        if filled < len(buffer):
            return
        kept, offset = filled - whole, offset + whole
        buffer[:kept] = buffer[whole:filled]
