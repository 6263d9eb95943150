"""Small OpenMM runs, written as its users write them: `python make.py NAME...`, each in a folder of that name.

The live tests make every run. The stored files are some of those of `example`, `drude`, `frozen` and `verlet`, and
those that `python make.py --store [NAME...]` writes here: the runs in STORED, on six waters. Each of these has a
reported.txt, with the step, time, kinetic energy and temperature that a StateDataReporter gave for each frame.
MDTraj's reporter needs PyTables. `--store middle-before-8` is to be run with OpenMM 7.7, and needs neither.
"""

import contextlib
import functools
import io
import itertools
import os
import shutil
import sys
from pathlib import Path

import openmm as mm
from openmm import app, unit

DATA = Path(app.__file__).parent / "data"
HERE = Path(__file__).resolve().parent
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


def waters_on_a_grid(count):
    topology, positions = app.Topology(), []
    topology.setUnitCellDimensions((2.5, 2.5, 2.5))
    chain = topology.addChain()
    for site in itertools.islice(itertools.product((0.0, 0.31), repeat=3), count):
        residue = topology.addResidue("HOH", chain)
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in ("H1", "H2"):
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
        positions += [mm.Vec3(*site) + offset for offset in ((0, 0, 0), (0.0957, 0, 0), (-0.024, 0.0927, 0))]
    return topology, positions * unit.nanometer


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
    andersen=False,
    stored=False,
    columns=FULL,
    reporter=None,
    restart=False,
    files=("system.xml", "integrator.xml", "md.h5", "md.csv", "top.pdb"),
    **settings,
):
    field = app.ForceField(*fields)
    model = app.Modeller(*(waters_on_a_grid(waters) if stored else atoms(solute, waters)))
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
    if andersen:
        system.addForce(mm.AndersenThermostat(300, 10))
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
        from mdtraj.reporters import HDF5Reporter

        frames_writer = HDF5Reporter(trajectory, every, velocities=True, **(reporter or {}))
    simulation.reporters = [frames_writer, *([app.StateDataReporter(log, every, **columns)] if log else [])]
    reported = io.StringIO()
    witness = [app.StateDataReporter(reported, every, separator=" ", **FULL)] if stored else []
    simulation.reporters += witness
    if restart:  # The log runs on beyond the checkpoint, and is appended to after it.
        simulation.step(3 * every)
        checkpoint = simulation.context.getState(positions=True, velocities=True)
        simulation.reporters = simulation.reporters[1:2]
        simulation.step(2 * every)
        simulation.context.setState(checkpoint)
        simulation.reporters = [frames_writer, app.StateDataReporter(log, every, append=True, **columns), *witness]
    dipoles = []
    for _ in range(frames):
        simulation.step(every)
        if hasattr(dynamics, "computeDrudeTemperature"):
            dipoles.append(f"{dynamics.computeDrudeTemperature().value_in_unit(unit.kelvin)}\n")
    if dipoles:
        Path("dipoles.txt").write_text("".join(dipoles))
    if stored:  # Without its header, so that it is not taken for a second log.
        Path("reported.txt").write_text(reported.getvalue().partition("\n")[2])
    if not stored or trajectory.endswith(".dcd"):
        simulation.saveState("state.xml")
    if not trajectory.endswith(".dcd"):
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
    "andersen": {"integrator": lambda: mm.VerletIntegrator(0.002), "andersen": True},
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
    "middle-before-8": {
        "integrator": lambda: mm.LangevinMiddleIntegrator(300, 10, 0.004),
        "files": ("system.xml", "integrator.xml", "md.dcd", "md.csv", None),
    },
    "subset": {"reporter": {"atomSubset": list(range(21))}},
}
STORED = """tip5p drude-nose-hoover drudes-as-atoms no-remover verlet-4fs andersen variable-step nose-hoover
multiple-steps compound barostat restarted steps-only"""


def store(name):
    shutil.rmtree(folder := HERE / name, ignore_errors=True)
    folder.mkdir()
    os.chdir(folder)
    run(**{"fields": ["tip3p.xml"], **RUNS[name], "solute": 0, "waters": 6, "frames": 8, "stored": True})
    (folder / "top.pdb").unlink(missing_ok=True)  # md.h5 has the names.


if __name__ == "__main__":
    if sys.argv[1:2] == ["--store"]:
        for name in sys.argv[2:] or STORED.split():
            store(name)
    else:
        for name in sys.argv[1:]:
            os.makedirs(name, exist_ok=True)
            with contextlib.chdir(name):
                run(**RUNS[name])
