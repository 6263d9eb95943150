"""Runs of NAMD and CHARMM, written from the layouts of their files. Their numbers are sums over random velocities."""

import json
import shutil
import struct
from typing import NamedTuple

import numpy as np

from support.trajectory_files import dcd_bytes

WATERS, EVERY, FRAMES, AKMA_SPEED = 8, 10, 4, 20.45482706
MASSES = np.tile([15.9994, 1.008, 1.008], WATERS)
NAMD_BOLTZMANN, CHARMM_BOLTZMANN = 0.001987191, 0.00198719


class Run(NamedTuple):
    centre: int
    """What the centre of mass costs."""
    rigid: bool = True
    fixed_waters: int = 0
    velocities: str = "md.veldcd"
    text: bool = False
    first_step: int = 0

    @property
    def freedom(self):
        return (6 if self.rigid else 9) * (WATERS - self.fixed_waters) - self.centre

    @property
    def steps(self):
        return self.first_step + EVERY * np.arange(1, FRAMES + 1)


def psf_text():
    lines = ["PSF", "", "       1 !NTITLE", " REMARKS water", "", f"{len(MASSES):8} !NATOM"]
    for row, (name, mass) in enumerate(zip(["OH2", "H1", "H2"] * WATERS, MASSES, strict=True)):
        lines.append(f"{row + 1:8} W    {row // 3 + 1:<4} TIP3 {name:4} {name[0]}T   {0:10.6f}{mass:14.4f}{0:12}")
    lines += ["", f"{2 * WATERS:8} !NBOND: bonds"]
    lines += [f"{first:8}{first + 1:8}{first:8}{first + 2:8}" for first in range(1, len(MASSES), 3)]
    for section in ("NTHETA: angles", "NPHI: dihedrals", "NIMPHI: impropers"):
        lines += ["", f"{0:8} !{section}", ""]
    return "\n".join([*lines, ""])


def velocities_of(run, seed):
    """In AKMA units, at about 300 K."""
    random = np.random.default_rng(seed)
    velocities = random.normal(size=(FRAMES, len(MASSES), 3)) * np.sqrt(0.596 / MASSES)[:, None]
    velocities *= np.sqrt(2 / 3) if run.rigid else 1
    velocities[:, : 3 * run.fixed_waters] = 0
    return velocities


def energies_of(velocities):
    return (MASSES[:, None] * velocities**2).sum(axis=(1, 2)) / 2


def write_namd(folder, run, velocities):
    energies = energies_of(velocities)
    temperatures = 2 * energies / (run.freedom * NAMD_BOLTZMANN)
    info = ["NAMD 2.14 for Linux-x86_64-multicore", "TIMESTEP               2", "OUTPUT FILENAME        out/md"]
    info += ["STRUCTURE FILE         ../water.psf", "SWITCHING ACTIVE"]
    if run.velocities.endswith("dcd"):
        info.append(f"VELOCITY DCD FILENAME    out/{run.velocities}")
    if not run.centre and not run.fixed_waters:
        info += ["LANGEVIN DYNAMICS ACTIVE", "LANGEVIN TEMPERATURE   300"]
    if run.rigid:
        info += ["RIGID BONDS TO HYDROGEN : ALL", f"{3 * WATERS} RIGID BONDS"]
    if run.fixed_waters:
        info += ["FIXED ATOMS ACTIVE", f"{3 * run.fixed_waters} FIXED ATOMS"]
    info += [f"{len(MASSES)} ATOMS", f"{run.freedom} DEGREES OF FREEDOM"]
    lines = [f"Info: {line}" for line in info]
    lines.append("ETITLE: TS BOND ANGLE DIHED IMPRP ELECT VDW BOUNDARY MISC KINETIC TOTAL TEMP POTENTIAL")
    for step, energy, temperature in zip(run.steps, energies, temperatures, strict=True):
        lines.append(f"ENERGY: {step:7}" + "".join(f" {each:14.4f}" for each in [*[0] * 8, energy, 0, temperature, 0]))
    lines.append(f"WRITING VELOCITIES TO OUTPUT FILE AT STEP {run.steps[-1]}")
    (folder / "md.log").write_text("\n".join([*lines, ""]))
    if run.velocities.endswith("dcd"):
        (folder / run.velocities).write_bytes(dcd_bytes(velocities, magic="CORD", first=run.steps[0]))
    if run.text:
        rows = ["ATOM".ljust(30) + "".join(f"{each:8.3f}" for each in row) for row in velocities[-1] * AKMA_SPEED]
        title = f"REMARK  FINAL VELOCITIES WRITTEN BY NAMD AT TIMESTEP {run.steps[-1]}"
        (folder / "md.vel").write_text("\n".join([title, *rows, "END", ""]))
    else:
        (folder / "md.vel").write_bytes(struct.pack("<i", len(MASSES)) + velocities[-1].astype("<f8").tobytes())
    return temperatures


def write_charmm(folder, run, velocities):
    energies = energies_of(velocities)
    temperatures = 2 * energies / (run.freedom * CHARMM_BOLTZMANN)
    lines = ["1", " " * 17 + "Chemistry at HARvard Macromolecular Mechanics"]
    for unit, name in ((10, "water.psf"), (31, run.velocities)):
        lines += [f" CHARMM>    open unit {unit} name {name}", f" VOPEN> Attempting to open::./{name.upper()}::"]
        lines.append(f" OPNLGU> Unit {unit} opened for READONLY access to ./{name}")
    if run.rigid:
        lines.append(" CHARMM>    shake bonh para")
    lines += [" CHARMM>    dyna leap timestep 0.002 -", " CHARMM>       iunvel 31 nsavv 10 nprint 10"]
    lines += [
        "  IUNCRD = -1         IUNVEL = 31          KUNIT = -1",
        "  TIME STEP =  4.09097E-02 AKMA       2.00000E-03 PS",
    ]
    lines.append(f" NUMBER OF DEGREES OF FREEDOM = {run.freedom:6}")
    for step, energy, temperature in zip(run.steps, energies, temperatures, strict=True):
        numbers = (step * 0.002, energy - 200000, energy, -200000, temperature)
        lines.append(f"DYNA>{step - run.first_step:9}" + "".join(f"{each:13.5f}" for each in numbers))
    (folder / "md.out").write_text("\n".join([*lines, ""]))
    free = list(range(3 * run.fixed_waters, len(MASSES))) if run.fixed_waters else None
    data = dcd_bytes(velocities, version=41, first=run.steps[0], free=free, freedom=run.freedom, title="* WATER")
    (folder / run.velocities).write_bytes(data)
    return temperatures


def write_all(root, runs, write):
    """Writes each run's folder, and expected.json."""
    expected = {}
    for seed, (name, run) in enumerate(runs.items()):
        shutil.rmtree(root / name, ignore_errors=True)
        (root / name).mkdir()
        (root / name / "water.psf").write_text(psf_text())
        temperatures = write(root / name, run, velocities_of(run, seed))
        expected[name] = {"steps": run.steps.tolist(), "temperatures": temperatures.tolist(), "count": run.freedom}
    (root / "expected.json").write_text(json.dumps(expected) + "\n")
