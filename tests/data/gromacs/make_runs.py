"""Remakes the run folders here (first made with GROMACS 2022.5): PYTHONPATH=tests python THIS. Needs gmx and gmx_d.

Each md.txt has what gmx energy prints of md.edr: the time, kinetic energy, and temperatures of the system and groups.
"""

import shutil
import tempfile
from functools import partial
from pathlib import Path

from support.live_gmx import COARSE, PULL, RESTRAINTS, STATES, USUAL, beads, gmx, peptide, simulate

SHORT = USUAL | COARSE | {"nsteps": 7, "nstcomm": 5}
FROZEN = {"freezegrps": "W_a W_b", "freezedim": "Y Y Y N N Y", "comm-grps": "RING W"}
SMALL = partial(beads, rings=5, waters=12)
RUNS = {
    "example": (
        partial(peptide, waters=40),
        USUAL | {"nsteps": 1000, "nstvout": 50, "nstenergy": 50, "nstcalcenergy": 50},
    ),
    "alchemy": (
        partial(SMALL, extra=RESTRAINTS),
        SHORT | STATES | FROZEN | {"nstxout": 1, "nstdhdl": 2, "separate-dhdl-file": "no"},
    ),
    "double": (SMALL, SHORT | PULL | {"integrator": "md-vv", "pull-coord1-type": "constraint"}),
    "brownian": (SMALL, SHORT | {"integrator": "bd", "dt": 0.002, "tau-t": "0.05 0.02"}),
    "cosine": (SMALL, SHORT | {"cos-acceleration": 0.1, "nsteps": 1}),
}

for name, (build, settings) in RUNS.items():
    with tempfile.TemporaryDirectory() as work:
        build(folder := Path(work))
        simulate(folder, "md", settings, program="gmx_d" if name == "double" else "gmx")
        kept = ["md.tpr", "md.trr", "md.edr"]
        if name == "example":
            gmx(folder, "make_ndx -f md.tpr", "q\n")
            kept += ["index.ndx", "md.gro"]
        elif name != "cosine":
            gmx(folder, "energy -f md.edr -dp -xvg none", "Kinetic\nTemperature\nT-RING\nT-W\n\n", "gmx_d")
            kept.append((folder / "energy.xvg").rename(folder / "md.txt").name)
        (target := Path(__file__).parent / name).mkdir(exist_ok=True)
        for file in kept:
            shutil.copy(folder / file, target)
