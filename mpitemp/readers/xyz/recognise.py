"""Tell an XYZ file, and its writer, from its start."""

import re

from mpitemp.readers.heads import gunzipped

_COUNT = r"\ufeff?[ \t]*\d+[ \t\r]*\n"
_NUMBER = r"[ \t]+[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CP2K = r"[ \t]*i *= *\d+, *time *="
_CP2K_PATH_INTEGRAL = r" i = *\d+, E(?:_trm)? ="
_CP2K_EXTENDED = r'Lattice="[^"\n]*" Properties=species:S:1:\w+:R:3 pbc="[TF ]*" Step=\d+ Time=\S+ Energy='
_IPI = r"# CELL[({]"
_START = re.compile(
    rf"{_COUNT}(?:{_CP2K}|{_IPI}|[^\n]*(?i:properties|lattice)[ \t]*=|[^\n]*\n[ \t]*\S+(?:{_NUMBER}){{3}}(?:\s|$))"
)
_MARKS = {
    "ipi": rf"{_IPI}|[^\n]*\bipi_comment=",
    "cp2k": f"{_CP2K}|{_CP2K_PATH_INTEGRAL}|{_CP2K_EXTENDED}",
    "lammps": r"Timestep=\d+ [^\n]*Properties=",
    "ase": r"[^\n]*Properties=\S*:momenta:R:3",
    "gpumd": r"(?i:[^\n]*properties[ \t]*=[ \t]*\S*:vel:R:3)",
}


def recognises(head: bytes) -> bool:
    return _START.match(gunzipped(head, 1 << 14).decode(errors="replace")) is not None


def writer_of(start: str) -> str:
    """The engine that a comment line in this text shows, or ""."""
    if not _START.match(start):
        return ""
    return next((name for name, mark in _MARKS.items() if re.search(rf"^{_COUNT}(?:{mark})", start, re.M)), "")
