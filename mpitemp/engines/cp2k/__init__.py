"""CP2K: its XYZ and DCD files, its .ener and .cell, and its input and output."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()
_SECTION = re.compile(r"^[ \t]*&(GLOBAL|FORCE_EVAL|MOTION)\b", re.M | re.I)


def advice() -> Advice:
    return Advice(
        "CP2K",
        positions="CP2K writes them to NAME-pos-1.xyz",
        box=(
            "CP2K's XYZ has none. Keep the NAME-1.cell of &MOTION/&PRINT/&CELL beside it, with a line for each frame.\n"
            f"  Or print &TRAJECTORY with FORMAT DCD, and give that file with {option('positions')}."
        ),
        masses=(
            "Keep the run's input or its NAME-1.restart beside it, "
            f"or add {option('top')} with an XYZ file of the atoms."
        ),
        replay=f"Give the run's energies: {option('replay', 'NAME-1.ener')}.",
        output=".ener file",
        report="CP2K reports only the whole system there, as thermo_temp.",
        constraints="&CONSTRAINT",
    )


def recognises(path: Path, start: str) -> str | None:
    from mpitemp.readers.xyz.recognise import writer_of

    if writer_of(start) == "cp2k" or (start[4:8] in ("CORD", "VEL ") and "created by CP2K" in start[:400]):
        return "trajectory"
    if re.match(r"#\s+Step Nr\.\s+Time\[fs\]\s+Kin\.", start):
        return "energies"
    if re.match(r"#\s+Step\s+Time \[fs\]\s+Ax \[Angstrom\]", start):
        return "cells"
    if re.search(r"^ CP2K\| version string", start, re.M):
        return "output"
    return "input" if _SECTION.search(start) and path.suffix not in (".py", ".sh", ".md") else None
