"""CHARMM: its output, its DCD of velocities, and the PSF, which NAMD, GENESIS and others use too."""

import re
from contextlib import closing
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

TOPOLOGIES = SHARED = ("psf",)


def advice() -> Advice:
    return Advice(
        "CHARMM",
        masses=f"Add {option('top')} with the PSF.",
        replay=f"Add {option('replay')} with CHARMM's output.",
        report="CHARMM prints only the whole system, as thermo_temp, every NPRINT steps.",
    )


def recognises(path: Path, start: str) -> str | None:
    if re.match(r"\s*PSF\b", start):
        return "psf"
    if "VELD" in (start[4:8], start[8:12]):
        return "trajectory" if _shows_its_freedom(path) else None
    return "output" if re.search(r"^ +Chemistry at HARvard Macromolecular Mechanics", start, re.M) else None


def _shows_its_freedom(path: Path) -> bool:
    """Whether a DCD has CHARMM's count or fixed atoms. GENESIS writes the same layout with neither."""
    from mpitemp.readers.dcd_layout import read_header
    from mpitemp.readers.files.rawfile import RawFile

    with closing(RawFile(path)) as file:
        header = read_header(file)
    return header.degrees_of_freedom > 0 or header.free is not None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.charmm.psf import read_psf

    return read_psf(path)
