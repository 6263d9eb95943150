"""Pools of related jobs, which tests/support/projects.py lays out as project folders.

`PYTHONPATH=tests python tests/data/projects/make.py` stores one pool for each engine here. It needs gmx, sander, tleap
and cp2k on PATH, and $ENGINES/bin/python with OpenMM and MDTraj. tests/live makes them afresh.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from support import live_gmx

HERE = Path(__file__).resolve().parent


def call(folder, *command, stdin=""):
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    subprocess.run(command, cwd=folder, input=stdin, text=True, check=True, capture_output=True, env=environment)


def gromacs(folder, program="gmx"):
    """nvt, npt and md follow each other with other settings. md_ext and then more extend md. Jobs last 0.8 ps."""

    def gmx(command, stdin=""):
        live_gmx.gmx(folder, command, stdin, program)

    def simulate(name, start, **changes):
        settings = usual | {key.replace("_", "-"): value for key, value in changes.items()}
        live_gmx.simulate(folder, name, settings, start, program)

    def extend(name, earlier, steps, flags):
        gmx(f"convert-tpr -s {earlier}.tpr -nsteps {steps} -o longer.tpr")
        (folder / "longer.tpr").replace(folder / f"{name}.tpr")
        gmx(f"mdrun -deffnm {name} -cpi {earlier}.cpt -nt 1 {flags}")

    live_gmx.beads(folder, rings=3, waters=13)
    usual = live_gmx.USUAL | live_gmx.COARSE | {"integrator": "md-vv", "nsteps": 40, "nstvout": 10, "nstxout": 10}
    usual |= {"nstenergy": 10, "nstcalcenergy": 10, "nstcomm": 10, "nstlog": 0, "ref-t": "300 300"}
    only_xtc = {"nstvout": 0, "nstxout": 0, "nstxout_compressed": 20}
    simulate("nvt", "start.gro", ref_t="250 250", **only_xtc)
    simulate("npt", "nvt.gro", ref_t="280 280")
    simulate("md", "npt.gro")
    extend("md_ext", "md", 80, "-noappend")
    simulate("more", "md_ext.part0002.gro", init_step=80, continuation="yes")
    simulate("hot", "md.gro", init_step=40, ref_t="400 400")
    simulate("prod", "npt.gro", **only_xtc)
    for seed in (1, 2):
        simulate(f"rep{seed}", "md.gro", init_step=40, ld_seed=seed + 1)
    simulate("long", "npt.gro")
    for steps in (80, 120):
        extend("long", "long", steps, "-noappend")
    # A run whose extension is stopped early keeps the first leg's GRO file.
    simulate("stopped", "npt.gro", nstenergy=40, **only_xtc)
    extend("stopped", "stopped", 400, "-nsteps 80 -noconfout")
    gmx("trjconv -f md.trr -s md.tpr -n index.ndx -center -o centred.trr", "RING\nSystem\n")
    gmx("trjconv -f md.trr -s md.tpr -n index.ndx -o rings.trr", "RING\n")
    gmx("trjcat -f md.trr md_ext.part0002.trr -o all.trr")


def amber(folder):
    """heat has no velocities, and equil a target of its own. prod1 to prod3 follow it. Jobs last 0.04 ps."""

    def sander(name, start, trajectory=None, **changes):
        lines = "".join(f" {key}={value},\n" for key, value in (usual | changes).items())
        (folder / "job.in").write_text(f"{name}\n&cntrl\n{lines}/\n")
        files = f"-i job.in -p system.prmtop -c {start} -o {name}.out -r {name}.rst7 -v {trajectory or name}.nc"
        call(folder, "sander", "-O", *files.split())

    script = "source leaprc.protein.ff14SB\nm = sequence {ACE NME}\nsaveamberparm m system.prmtop start.crd\nquit\n"
    (folder / "leap.in").write_text(script)
    call(folder, "tleap", "-f", "leap.in")
    usual = {"ntb": 0, "igb": 1, "cut": 99.0, "ntc": 2, "ntf": 2, "dt": 0.002, "ntt": 3, "gamma_ln": 2.0, "temp0": 300}
    usual |= {"irest": 1, "ntx": 5, "nstlim": 20, "ntpr": 5, "ntwv": 5, "isynctraj": 1, "ig": 1}
    sander("heat", "start.crd", irest=0, ntx=1, tempi=200, ntwv=0, isynctraj=0)
    sander("equil", "heat.rst7", temp0=250)
    for number, start in enumerate(("equil", "prod1", "prod2"), 1):
        sander(f"prod{number}", f"{start}.rst7", ig=number + 1)
    sander("other2", "prod1.rst7", ig=9)
    sander("long", "equil.rst7", ntwv=0, isynctraj=0)
    sander("first", "equil.rst7", "same")
    sander("second", "first.rst7", "same")


OPENMM = """
import sys
import openmm as mm
from mdtraj.reporters import HDF5Reporter
from openmm import app
sys.path.insert(0, sys.argv[1])
from make import save, waters_on_a_grid

topology, positions = waters_on_a_grid(4)
system = app.ForceField("tip3p.xml").createSystem(topology)

def job(name, start=None, velocities=True):
    integrator = mm.LangevinMiddleIntegrator(300, 10, 0.002)
    integrator.setRandomNumberSeed(sum(name.encode()))
    simulation = app.Simulation(topology, system, integrator, mm.Platform.getPlatformByName("Reference"))
    if start:
        simulation.loadState(f"{start}.xml")
    else:
        simulation.context.setPositions(positions)
        simulation.context.setVelocitiesToTemperature(300, 1)
    frames = HDF5Reporter(f"{name}.h5", 10, velocities=True) if velocities else app.DCDReporter(f"{name}.dcd", 10)
    log = app.StateDataReporter(f"{name}.csv", 10, step=True, time=True, kineticEnergy=True, temperature=True)
    simulation.reporters += [frames, log]
    simulation.step(40)
    simulation.saveState(f"{name}.xml")
    if velocities:
        frames.close()
    save("integrator.xml", integrator)

save("system.xml", system)
job("equil")
job("part1", "equil")
job("part2", "part1")
job("prod", "equil", velocities=False)
"""


def openmm(folder):
    """equil, part1 and part2 follow each other. prod follows equil, with no velocities. Jobs last 0.08 ps."""
    call(folder, Path(os.environ["ENGINES"]) / "bin" / "python", "-c", OPENMM, HERE.parent / "openmm")


def cp2k(folder):
    """The projects md and more follow each other, and so does hot, with another target. Jobs last 12 fs."""
    first = (HERE.parent / "cp2k" / "restarted" / "md.inp").read_text()
    restart = "&EXT_RESTART\nRESTART_FILE_NAME {}-1.restart\n&END\n"
    inputs = {
        "md": first,
        "more": first + restart.format("md"),
        "hot": first.replace("TEMPERATURE 120", "TEMPERATURE 200") + restart.format("more"),
    }
    for name, text in inputs.items():
        (folder / f"{name}.inp").write_text(text.replace("PROJECT md", f"PROJECT {name}"))
        call(folder, "cp2k", "-i", f"{name}.inp", "-o", f"{name}.out")


STORED = {
    gromacs: r"(?!warm|start|#).*\.(tpr|trr|edr|xtc|ndx|gro)|prod\.cpt",
    amber: r".*\.(out|nc|rst7|prmtop)",
    openmm: r".*\.(h5|csv|dcd)|(system|integrator)\.xml",
    cp2k: r".*(\.inp|\.ener|-vel-1\.xyz)",
}

if __name__ == "__main__":
    for make, kept in STORED.items():
        if sys.argv[1:] and make.__name__ not in sys.argv[1:]:
            continue
        shutil.rmtree(pool := HERE / make.__name__, ignore_errors=True)
        pool.mkdir()
        with tempfile.TemporaryDirectory() as scratch:
            make(Path(scratch))
            for path in Path(scratch).iterdir():
                if re.fullmatch(kept, path.name):
                    shutil.copy(path, pool)
