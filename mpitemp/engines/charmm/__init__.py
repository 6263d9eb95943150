"""CHARMM's topology file, the PSF, which NAMD, GENESIS and others use too."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

TOPOLOGIES = SHARED = ("psf",)


def advice() -> Advice:
    return Advice("CHARMM", masses=f"Add {option('top')} with the PSF.")


def recognises(path: Path, start: str) -> str | None:
    return "psf" if re.match(r"\s*PSF\b", start) else None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.charmm.psf import read_psf

    return read_psf(path)
