"""Small OpenMM runs, written as its users write them: `python make.py NAME...`, each in a folder of that name.

The stored files are some of those of `example`, `drude`, `frozen` and `verlet`. The live tests make every run.
MDTraj's reporter needs PyTables.
"""

import contextlib
import functools
import os
import sys
from pathlib import Path

import openmm as mm
from mdtraj.reporters import HDF5Reporter
from openmm import app, unit

DATA = Path(app.__file__).parent / "data"
FULL = {"step": True, "time": True, "kineticEnergy": True, "temperature": True}


@functools.cache
def atoms(solute, waters):
    """The first residues of the villin headpiece that comes with OpenMM, and the waters nearest to them."""
    source = app.PDBFile(str(DATA / "test.pdb"))
    model = app.Modeller(source.topology, source.positions)
    residues, xyz = list(model.topology.residues()), source.getPositions(asNumpy=True).value_in_unit(unit.nanometer)
    water = [each for each in residues if each.name == "HOH"]
    water.sort(key=lambda each: ((xyz[next(each.atoms()).index] - xyz[0]) ** 2).sum())
    kept = {*residues[:solute], *water[:waters]}
    model.delete([each for each in residues if each not in kept])
    return model.topology, model.positions


def middle():
    return mm.LangevinMiddleIntegrator(300, 10, 0.002)


def drude_langevin():
    return mm.DrudeLangevinIntegrator(300, 20, 1, 20, 0.001)


def compound():
    both = mm.CompoundIntegrator()
    both.addIntegrator(middle())
    both.addIntegrator(mm.LangevinMiddleIntegrator(400, 10, 0.001))
    return both


def save(name, thing):
    Path(name).write_text(mm.XmlSerializer.serialize(thing))


def run(
    integrator=middle,
    fields=("amber14-all.xml", "tip3p.xml"),
    solute=2,
    waters=12,
    frames=12,
    every=10,
    frozen=0,
    barostat=False,
    columns=FULL,
    reporter=None,
    restart=False,
    files=("system.xml", "integrator.xml", "md.h5", "md.csv", "top.pdb"),
    **settings,
):
    field, model = app.ForceField(*fields), app.Modeller(*atoms(solute, waters))
    if not solute:
        model.addExtraParticles(field)
    else:  # The cut chain's last residue is whole but for its neighbour.
        settings["ignoreExternalBonds"] = True
    system = field.createSystem(model.topology, **{"constraints": app.HBonds, **settings})
    for residue in list(model.topology.residues())[:frozen]:
        for atom in residue.atoms():
            system.setParticleMass(atom.index, 0)
    if barostat:
        system.addForce(mm.MonteCarloBarostat(1, 300, 5))
    dynamics = integrator()
    simulation = app.Simulation(model.topology, system, dynamics, mm.Platform.getPlatformByName("Reference"))
    simulation.context.setPositions(model.positions)
    simulation.context.applyConstraints(1e-6)
    simulation.context.computeVirtualSites()
    simulation.minimizeEnergy(maxIterations=5)
    simulation.context.setVelocitiesToTemperature(300, 1)
    simulation.step(100)
    if "time" not in columns:
        simulation.currentStep = 0

    system_file, integrator_file, trajectory, log, structure = files
    for name, thing in ((system_file, system), (integrator_file, dynamics)):
        if name:
            save(name, thing)
    if structure:
        writer = app.PDBxFile if structure.endswith(".cif") else app.PDBFile
        with open(structure, "w") as file:
            writer.writeFile(model.topology, model.positions, file)
    if trajectory.endswith(".dcd"):
        frames_writer = app.DCDReporter(trajectory, every)
    else:
        frames_writer = HDF5Reporter(trajectory, every, velocities=True, **(reporter or {}))
    simulation.reporters = [frames_writer, *([app.StateDataReporter(log, every, **columns)] if log else [])]
    if restart:  # The log runs on beyond the checkpoint, and is appended to after it.
        simulation.step(3 * every)
        checkpoint = simulation.context.getState(positions=True, velocities=True)
        simulation.reporters.remove(frames_writer)
        simulation.step(2 * every)
        simulation.context.setState(checkpoint)
        simulation.reporters = [frames_writer, app.StateDataReporter(log, every, append=True, **columns)]
    dipoles = []
    for _ in range(frames):
        simulation.step(every)
        if hasattr(dynamics, "computeDrudeTemperature"):
            dipoles.append(f"{dynamics.computeDrudeTemperature().value_in_unit(unit.kelvin)}\n")
    if dipoles:
        Path("dipoles.txt").write_text("".join(dipoles))
    simulation.saveState("state.xml")
    if isinstance(frames_writer, HDF5Reporter):
        frames_writer.close()


DRUDE = {"fields": ["swm4ndp.xml"], "solute": 0, "waters": 8}
EVERYTHING = dict.fromkeys(("potentialEnergy", "totalEnergy", "volume", "density", "progress", "speed"), True)
RUNS = {
    "example": {"solute": 1, "waters": 8, "hydrogenMass": 3 * unit.amu},
    "drude": {"integrator": drude_langevin, **DRUDE},
    "frozen": {"solute": 0, "fields": ["tip4pew.xml"], "waters": 8, "frozen": 2, "removeCMMotion": False},
    "verlet": {"integrator": lambda: mm.VerletIntegrator(0.002), "solute": 0, "waters": 8, "every": 1},
    "hydrogen-mass": {"hydrogenMass": 4 * unit.amu},
    "h-angles": {"constraints": app.HAngles, "columns": {"step": True, "potentialEnergy": True, "temperature": True}},
    "all-bonds": {"constraints": app.AllBonds, "files": ("sys.xml", None, "prod.hdf5", "slurm.out", None)},
    "flexible": {"integrator": lambda: mm.VerletIntegrator(0.0005), "constraints": None, "rigidWater": False},
    "tip5p": {"solute": 0, "fields": ["tip5p.xml"], "columns": FULL | {"separator": "\t"}},
    "drude-nose-hoover": {"integrator": lambda: mm.DrudeNoseHooverIntegrator(300, 20, 1, 20, 0.001), **DRUDE},
    "drude-no-log": {"integrator": drude_langevin, **DRUDE, "files": ("system.xml", None, "md.h5", None, None)},
    "drudes-as-atoms": {"integrator": lambda: mm.LangevinMiddleIntegrator(30, 50, 0.0002), **DRUDE},
    "frozen-solute": {"frozen": 2, "files": ("system.xml", "integrator.xml", "md.h5", None, None)},
    "no-remover": {"removeCMMotion": False, "integrator": lambda: mm.LangevinIntegrator(300, 10, 0.002)},
    "verlet-sparse": {"integrator": lambda: mm.VerletIntegrator(0.002), "frames": 30},
    "verlet-4fs": {"integrator": lambda: mm.VerletIntegrator(0.004), "hydrogenMass": 2 * unit.amu, "every": 1},
    "variable-step": {"integrator": lambda: mm.VariableLangevinIntegrator(300, 10, 0.001)},
    "nose-hoover": {"integrator": lambda: mm.NoseHooverIntegrator(300, 10, 0.002)},
    "multiple-steps": {"integrator": lambda: mm.MTSLangevinIntegrator(300, 10, 0.002, [(0, 2)])},
    "compound": {"integrator": compound, "columns": {"time": True, "potentialEnergy": True, "totalEnergy": True}},
    "barostat": {
        "barostat": True,
        "nonbondedMethod": app.CutoffPeriodic,
        "columns": FULL | EVERYTHING | {"remainingTime": True, "totalSteps": 1000, "separator": ":"},
    },
    "implicit": {"fields": ["amber14-all.xml", "implicit/gbn2.xml"], "waters": 0},
    "restarted": {"restart": True, "columns": FULL | {"separator": " "}},
    "steps-only": {
        "columns": {"step": True, "temperature": True},
        "files": ("system.xml", "integrator.xml", "md.dcd", "md.log", "top.cif"),
    },
    "subset": {"reporter": {"atomSubset": list(range(21))}},
}

if __name__ == "__main__":
    for name in sys.argv[1:]:
        os.makedirs(name, exist_ok=True)
        with contextlib.chdir(name):
            run(**RUNS[name])
