"""AMBER: the mdout of sander or pmemd, and the prmtop."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

TOPOLOGIES = SHARED = ("prmtop",)
_BANNER = re.compile(r"^ +Amber +\d+ +(SANDER|PMEMD)\b|^\| PMEMD implementation of SANDER", re.MULTILINE)


def advice() -> Advice:
    return Advice(
        "AMBER",
        positions="Set ntwv=-1, which writes velocities into the coordinate trajectory",
        masses=f"Add {option('top')} with the prmtop, or give the run's folder.",
        replay=f"Give the run's folder, or its mdout: {option('replay', 'md.out')}.",
        masses_file="prmtop",
        report_file="mdout",
        output="energy output",
        report="AMBER prints only the whole system's temperature, which is thermo_temp.",
        constraints=f"ntc and noshakemask; leave out {option('constraints')} to use mdout's",
        half_steps=(
            "AMBER stores velocities half a step from those behind its TEMP(K), and they read above mdout however long "
            "the run: usually by 0.7 to 3%, and more without water or at 4 fs.\n"
            "  To store mdout's own, set isynctraj=1 and ntwv > 0. "
            f"Frames one step apart give them with {option('whole_step', True)}."
        ),
        digits="Set ioutfm=1, for NetCDF.",
    )


def recognises(path: Path, start: str) -> str | None:
    if start.startswith("BZh"):
        from mpitemp.readers.files.seekable import seekable_text

        with seekable_text(path) as file:
            return "prmtop" if file.read(8) == b"%VERSION" else None
    if start.startswith(("%VERSION", "%FLAG")):
        return "prmtop"
    return "mdout" if _BANNER.search(start, 0, 8192) and "File Assignments:" in start else None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.amber.prmtop import read_prmtop

    return read_prmtop(path)
