"""What a CSV file cannot say in its text: which analysis wrote it.

That is kept in an extended attribute, with a digest of the bytes: an edit in place leaves attributes as they were.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO

from mpitemp.options import PathLike

_ATTRIBUTE = "user.mpitemp.analysis"


def write_stamped(stream: BinaryIO, pieces: Iterable[bytes], analysis: str) -> None:
    """Write the pieces to a file, and stamp it with the digest `analysis` if the file system allows."""
    content = hashlib.sha256()
    for piece in pieces:
        stream.write(piece)
        content.update(piece)
    if analysis and hasattr(os, "setxattr"):
        with suppress(OSError):  # Not every file system has them.
            os.setxattr(stream.fileno(), _ATTRIBUTE, f"{analysis} {content.hexdigest()}".encode())


def stamp_of(path: PathLike) -> str | None:
    """The digest of the analysis that wrote a file. It is None if the file has no stamp, or has been changed since."""
    if hasattr(os, "getxattr"):
        with suppress(OSError, ValueError), open(path, "rb") as stream:
            analysis, content = os.getxattr(stream.fileno(), _ATTRIBUTE).decode().split()
            return analysis if hashlib.file_digest(stream, "sha256").hexdigest() == content else None
    return None
