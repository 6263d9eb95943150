"""What can be learnt of an HDF5 file without the library."""

from pathlib import Path

from mpitemp.readers.files.rawfile import RawFile

_MAGIC = b"\x89HDF\r\n\x1a\n"
_SWMR_WRITER = 4


def superblock(path: Path) -> bytes:
    """The superblock's first bytes, or none if this is no HDF5 file.

    A user block moves it to byte 512, or a power of two beyond.
    """
    file, start = RawFile(path), 0
    while start < file.size:
        if (head := file.read(start, 12)).startswith(_MAGIC):
            return head
        start = 2 * start or 512
    return b""


def has_swmr_writer(path: Path) -> bool:
    """Whether a program is writing the file in single-writer, multiple-reader mode, or was when it died."""
    head = superblock(path)
    return len(head) == 12 and head[8] >= 3 and bool(head[11] & _SWMR_WRITER)
