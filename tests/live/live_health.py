"""How often the health check raises an alarm on healthy rigid water and peptides. Add -s to see the counts."""

import os
import subprocess
from pathlib import Path

import pytest
from support.live_gmx import USUAL, gmx, peptide, simulate, warm

import mpitemp

RUNS = int(os.environ.get("MPITEMP_HEALTHY_RUNS", 10))
THERMOSTATS = [
    {"tau-t": 0.1},
    {"integrator": "sd", "tcoupl": "no", "tau-t": 0.2},
    {"integrator": "md-vv", "tau-t": 0.1},
    {"tcoupl": "nose-hoover", "tau-t": 0.3, "nsttcouple": 1},
    {"tau-t": 1},
]
_OPENMM = """
import os, sys, openmm
sys.path.insert(0, sys.argv[1])
from make import run

def seeded():
    integrator = openmm.LangevinMiddleIntegrator(300, (2, 5, 10)[seed % 3], 0.002)
    integrator.setRandomNumberSeed(seed)
    return integrator

for seed in range(1, int(sys.argv[3]) + 1):
    os.mkdir(str(seed)), os.chdir(str(seed))
    run(seeded, solute=2 * (sys.argv[2] == "peptide"), waters=20, frames=250, every=50)
    os.chdir("..")
"""


def water(folder):
    gmx(folder, "solvate -cs spc216.gro -box 1.87 -o wet.gro")
    count = int((folder / "wet.gro").read_text().splitlines()[1]) // 3
    includes = "".join(f'#include "oplsaa.ff/{name}.itp"\n' for name in ("forcefield", "spce"))
    (folder / "topol.top").write_text(f"{includes}[ system ]\nwater\n[ molecules ]\nSOL {count}\n")
    warm(folder, {"dt": 0.001, "nsteps": 500, "tc-grps": "System", "tau-t": 0.02}, "wet.gro")


def by_gromacs(folder, system):
    {"water": water, "peptide": peptide}[system](folder)
    sparse = USUAL | {"tc-grps": "System", "nsteps": 5000} | dict.fromkeys(("nstxout", "nstvout", "nstenergy"), 25)
    sparse |= {"nstcalcenergy": 25}
    simulate(folder, "md", sparse | {"tau-t": 0.1})
    for seed in range(1, RUNS + 1):
        (folder / "md.gro").replace(folder / "start.gro")
        simulate(folder, "md", sparse | THERMOSTATS[seed % len(THERMOSTATS)] | {"ld-seed": seed + 1})
        yield mpitemp.check(folder)


def by_openmm(folder, system):
    maker = Path(__file__).parents[1] / "data" / "openmm"
    python = Path(os.environ["ENGINES"]) / "bin" / "python"
    subprocess.run([python, "-c", _OPENMM, maker, system, str(RUNS)], cwd=folder, check=True)
    return (mpitemp.check(folder / str(seed), start=50) for seed in range(1, RUNS + 1))


@pytest.mark.parametrize("system", ["water", "peptide"])
@pytest.mark.parametrize("engine", [by_gromacs, by_openmm])
def test_healthy_molecules_rarely_raise_an_alarm(tmp_path, engine, system):
    checked = list(engine(tmp_path, system))
    alarms = [each for health in checked for each in health.findings if each.status == "problem"]
    statuses = [each.status for health in checked for each in health.findings if each.status != "skipped"]
    alarmed = sum(not health.ok for health in checked)
    print(f"\n{engine.__name__}, {system}: {alarmed} of {RUNS}; {statuses.count('ok')} of {len(statuses)} tests ok")
    print(*(f"{each.test}: {each.summary}" for each in alarms), sep="\n")
    assert alarmed <= RUNS / 10
    assert statuses.count("ok") > 0.8 * len(statuses)
