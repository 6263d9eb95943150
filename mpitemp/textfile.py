"""Small text files as people save them: scripts, logs and data files."""

import codecs
import gzip
import zlib
from pathlib import Path

from mpitemp.errors import FileMissing, MpitempError
from mpitemp.file_guard import reading

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_text(path: Path, most_bytes: int = -1) -> str:
    """The file's text with plain newlines, whatever its compression, byte-order mark and line ends.

    Only comments can hold anything but ASCII, so bytes of an unknown code page are replaced, not refused.
    """
    if most_bytes < 0:  # A look at a file's first bytes, to tell what it is, does not make it an input.
        reading(path)
    try:
        with path.open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        kind = FileMissing if isinstance(error, FileNotFoundError) else MpitempError
        raise kind(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return data.decode(_encoding_of(data), errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark names, or else UTF-8."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    return "utf-8"


def start_of(path: Path) -> str:
    """The start of a text file, which is enough to tell what kind it is."""
    return read_text(path, 1 << 16)
