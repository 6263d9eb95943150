"""Remakes the run folders here (first made with GROMACS 2022.5). Needs gmx and gmx_d.

Those named for 2026 were made with GROMACS 2026.3, and need GMX_PROGRAMS to end with its gmx.

Run it from tests/ as `python -m data.gromacs.make_runs [NAME...]`; with no name it makes every run. Most runs are
those of tests/live/live_gromacs.py, on fewer atoms and for fewer steps.

expected.json has GROMACS's own numbers for every folder: the counts and thermostat targets that gmx dump prints of
md.tpr, and the temperatures that gmx energy prints of md.edr. A few folders also have gmx energy's table as md.txt:
the time, the kinetic energy, and the temperatures of the system and its groups.
"""

import json
import re
import shutil
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from live import live_gromacs as live
from support.live_gmx import COARSE, PULL, RESTRAINTS, STATES, USUAL, beads, gmx, peptide, simulate

HERE = Path(__file__).resolve().parent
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
WITH_TABLE = ("alchemy", "double", "brownian")

FEWER_ATOMS = {
    **{name: {"waters": 10} for name in ("peptide", "tip4p", "heavy", "sites")},
    **{name: {"rings": 5, "waters": 12} for name in ("beads", "restrained")},
    "vacuum": {},
    "plain": {"waters": 32},
    "shells": {"rings": 5, "waters": 12, "polar": 4},
}
SMALL_SYSTEMS = {name: partial(live.SYSTEMS[name], **sizes) for name, sizes in FEWER_ATOMS.items()}
FROM_LIVE = {
    "every step": "every-step",
    "constant energy": "constant-energy",
    "nose-hoover": "nose-hoover",
    "c-rescale": "c-rescale",
    "restraints": "restraints",
    "flexible": "flexible-water",
    "all bonds": "all-bonds",
    "heavy hydrogens": "heavy-hydrogens",
    "virtual hydrogens": "virtual-hydrogens",
    "multiple steps": "multiple-steps",
    "annealing": "annealing",
    "sd": "sd",
    "vacuum": "angular-removal",
    "frozen protein": "frozen-protein",
    "md-vv": "md-vv",
    "md-vv, andersen": "andersen",
    "md-vv, two removals": "two-removals",
    "md-vv-avek": "md-vv-avek",
    "part removed": "part-removed",
    "slab": "slab",
    "lambda": "lambda",
    "bd-fric": "bd-fric",
    "shells": "shells",
    "pull constraint": "pull-constraint",
    "awh": "awh",
    "walls": "walls",
    "deform": "deform",
    "accelerate": "accelerate",
    "a shell or site with a mass": "heavy-shells",
    "gives virtual sites and shells": "bd-fric-sites",
    "a moving lambda": "moving-lambda",
}
FROM_LIVE_2026 = {
    "accelerate": "accelerate-2026",
    "deform": "deform-2026",
    "frozen protein": "frozen-protein-2026",
    "md-vv": "md-vv-2026",
    "electric field, ion swapping": "swapping-2026",
}
for title, name in (*FROM_LIVE.items(), *FROM_LIVE_2026.items()):
    system, settings = (live.RUNS | live.NOT_REPRODUCIBLE)[title]
    settings = USUAL | settings
    if settings["nstvout"] == 1:
        settings["nsteps"] = 12
    if "pull" in settings:  # The first waters come sooner among fewer rings.
        settings |= {key: PULL[key] for key in live.FIRST_WATERS}
    if name in FROM_LIVE_2026.values():
        settings |= live.FROM_2024.get(title, {})
    RUNS[name] = (SMALL_SYSTEMS[system], settings)


def program_of(name):
    if name in FROM_LIVE_2026.values():
        return live.PROGRAMS[-1]
    return "gmx_d" if name == "double" else "gmx"


@cache
def built(build, scratch):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    build(folder)
    return folder


def make(name, scratch):
    build, settings = RUNS[name]
    folder = shutil.copytree(built(build, scratch), Path(scratch, name))
    simulate(folder, "md", settings, program=program_of(name))
    kept = ["md.tpr", "md.trr", "md.edr"]
    if name == "example":
        gmx(folder, "make_ndx -f md.tpr", "q\n")
        kept += ["index.ndx", "md.gro"]
    if name in WITH_TABLE:
        gmx(folder, "energy -f md.edr -dp -xvg none", "Kinetic\nTemperature\nT-RING\nT-W\n\n", "gmx_d")
        kept.append((folder / "energy.xvg").rename(folder / "md.txt").name)
    (HERE / name).mkdir(exist_ok=True)
    for file in kept:
        shutil.copy(folder / file, HERE / name)
    if name == "md-vv":  # protein.tpr and protein.trr are its peptide, cut out as users do to save space.
        gmx(folder, "make_ndx -f md.tpr", "q\n")
        gmx(folder, "convert-tpr -s md.tpr -n index.ndx -o protein.tpr", "Protein\n")
        gmx(folder, "trjconv -s md.tpr -f md.trr -o protein.trr", "Protein\n")
        for file in ("protein.tpr", "protein.trr"):
            shutil.copy(folder / file, HERE)


def own_numbers(name, scratch):
    """What gmx prints of a stored run. "Temperature" is the whole system; the other columns are coupling groups."""
    folder = shutil.copytree(HERE / name, Path(scratch, f"{name}.read"))
    dump = gmx(folder, "dump -s md.tpr", program=program_of(name))

    def listed(pattern):
        return re.search(pattern, dump)[1].split()

    groups, counts = listed(r"grp\[T-Coupling *\] nr=\d+, name=\[(.*)\]"), [*map(float, listed(r"nrdf:(.*)"))]
    named = [] if groups == ["rest"] else groups
    terms = "".join(f"T-{group}\n" for group in named)
    gmx(folder, "energy -f md.edr -dp -xvg none", f"Temperature\n{terms}\n", "gmx_d")
    times, *columns = np.loadtxt(folder / "energy.xvg", ndmin=2).T.round(7).tolist()
    return {
        "times": times,
        "temperatures": dict(zip(["Temperature", *named], columns, strict=True)),
        "counts": {"Temperature": round(sum(counts), 4), **dict(zip(named, counts, strict=False))},
        "targets": [*map(float, listed(r"ref-t:(.*)"))],
    }


if __name__ == "__main__":
    numbers = json.loads((HERE / "expected.json").read_text()) if sys.argv[1:] else {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or RUNS:
            make(name, scratch)
            numbers[name] = own_numbers(name, scratch)
    lines = [f"{json.dumps(name)}: {json.dumps(numbers[name])}" for name in RUNS]
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
