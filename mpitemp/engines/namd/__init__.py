"""NAMD: its log, and its files of velocities. Its PSF is CHARMM's."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()
BORROWED = ("psf",)
LOG_MARK = re.compile(r"^Info: NAMD \S+ ", re.M)


def advice() -> Advice:
    return Advice(
        "NAMD",
        positions="Set DCDfreq to velDCDfreq",
        masses=f"Add {option('top')} with the PSF.",
        replay=f"Add {option('replay')} with NAMD's log.",
        output="log",
        report="NAMD logs only the whole system, as thermo_temp, every outputEnergies steps.",
        constraints="rigidBonds",
    )


def recognises(path: Path, start: str) -> str | None:
    if LOG_MARK.search(start):
        return "log"
    return "velocity file" if path.suffix == ".vel" and is_binary_restart(path) else None


def is_binary_restart(path: Path) -> bool:
    """Whether a file is a count of atoms, and then three doubles for each."""
    with path.open("rb") as file:
        return path.stat().st_size == 4 + 24 * int.from_bytes(file.read(4), "little")
