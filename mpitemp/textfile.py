"""Small text files as people save them: scripts, logs and data files."""

import codecs
import gzip
import zlib
from pathlib import Path

from mpitemp.errors import FileMissing, MpitempError

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_text(path: Path, most_bytes: int = -1) -> str:
    """The file's text with plain newlines, whatever its compression, byte-order mark and line ends.

    Only comments can hold anything but ASCII, so bytes of an unknown code page are replaced, not refused.
    """
    try:
        with path.open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        kind = FileMissing if isinstance(error, FileNotFoundError) else MpitempError
        raise kind(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    return data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def start_of(path: Path) -> str:
    """Enough to tell what a file is."""
    return read_text(path, 1 << 16)
