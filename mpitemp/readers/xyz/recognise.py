"""Tell an XYZ file, and its writer, from its start."""

import re
import zlib

from mpitemp.readers.files.compressed import compression_of

_COUNT = r"\ufeff?[ \t]*\d+[ \t\r]*\n"
_NUMBER = r"[ \t]+[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CP2K = r"[ \t]*i *= *\d+, *time *="
_IPI = r"# CELL[({]"
_START = re.compile(
    rf"{_COUNT}(?:{_CP2K}|{_IPI}|[^\n]*(?i:properties|lattice)[ \t]*=|[^\n]*\n[ \t]*\S+(?:{_NUMBER}){{3}}(?:\s|$))"
)
_MARKS = {
    "ipi": rf"{_IPI}|[^\n]*\bipi_comment=",
    "cp2k": _CP2K,
    "lammps": r"Timestep=\d+ [^\n]*Properties=",
    "ase": r"[^\n]*Properties=\S*:momenta:R:3",
    "gpumd": r"(?i:[^\n]*properties[ \t]*=[ \t]*\S*:vel:R:3)",
}


def recognises(head: bytes) -> bool:
    if compression_of(head) == "gzip":
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 1 << 14)
        except zlib.error:
            return False
    return _START.match(head.decode(errors="replace")) is not None


def writer_of(start: str) -> str:
    """The engine that a comment line in this text shows, or ""."""
    if not _START.match(start):
        return ""
    return next((name for name, mark in _MARKS.items() if re.search(rf"^{_COUNT}(?:{mark})", start, re.M)), "")
