"""Makes the files beside it with the real writers, and expected.json with the engines' own numbers.

    pip install znh5md ase openmm mdtraj tables
    python make_fixtures.py
    pip install --no-deps znh5md==0.2.1 chemfiles
    python make_fixtures.py

The stored files came from ZnH5MD 0.4.8 and 0.2.1, ASE 3.30, OpenMM 8.6 and MDTraj 1.11.
"""

import json
import os
from pathlib import Path

import numpy as np
import openmm
import znh5md
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.md.verlet import VelocityVerlet
from ase.units import fs, kB
from mdtraj.reporters import HDF5Reporter
from openmm import app, unit


def alloy_frames(count, masses=None):
    atoms = bulk("Cu", cubic=True).repeat((2, 1, 1))
    atoms.symbols[:2] = "Au"
    if masses is not None:
        atoms.set_masses(masses)
    spread = np.sqrt(atoms.get_masses() * kB * 600)[:, None]
    atoms.set_momenta(spread * np.random.default_rng(1).normal(size=(len(atoms), 3)))
    atoms.calc = EMT()
    dynamics = VelocityVerlet(atoms, 2 * fs)
    frames = []
    for _ in range(count):
        dynamics.run(5)
        frames.append(atoms.copy())
    return frames


def write_znh5md(name, batches, **options):
    Path(name).unlink(missing_ok=True)
    writer = znh5md.IO(name, timestep=10.0, **options)
    for batch in batches:
        writer.extend(batch)
    return as_ase_sees([atoms for batch in batches for atoms in batch if atoms.has("momenta")])


def write_old_znh5md(name, frames):
    Path(name).unlink(missing_ok=True)
    znh5md.io.DataWriter(name).add(znh5md.io.AtomsReader(frames, step=5, time=10.0))
    return as_ase_sees(frames)


def as_ase_sees(frames):
    return {
        "atoms": [len(atoms) for atoms in frames],
        "kinetic_energy_ev": [atoms.get_kinetic_energy() for atoms in frames],
        "temperature": [atoms.get_temperature() for atoms in frames],
        "masses": max(frames, key=len).get_masses().tolist(),
    }


def ragged_frames():
    """The number of atoms changes, and the third frame has no momenta."""
    frames = alloy_frames(5, masses=[197.0, 197.0, 63.0, 63.0, 63.0, 65.0, 65.0, 65.0])
    frames = [atoms[:count] for atoms, count in zip(frames, (6, 5, 6, 8, 7), strict=True)]
    del frames[2].arrays["momenta"]
    return frames


def write_openmm(name):
    """Rigid four-site water, so that there are constraints and massless sites."""
    field = app.ForceField("tip4pew.xml")
    model = app.Modeller(app.Topology(), [])
    model.addSolvent(field, model="tip4pew", boxSize=openmm.Vec3(0.9, 0.9, 0.9))
    system = field.createSystem(model.topology, nonbondedMethod=app.CutoffPeriodic, nonbondedCutoff=0.4)
    integrator = openmm.LangevinMiddleIntegrator(300, 10, 0.002)
    integrator.setRandomNumberSeed(1)
    simulation = app.Simulation(model.topology, system, integrator, openmm.Platform.getPlatformByName("Reference"))
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy()
    simulation.context.setVelocitiesToTemperature(300, 1)
    reporter = HDF5Reporter(name, 50, velocities=True)
    simulation.reporters.append(reporter)
    energies = []
    for _ in range(4):
        simulation.step(50)
        energy = simulation.context.getState(getEnergy=True).getKineticEnergy()
        energies.append(energy.value_in_unit(unit.kilojoule_per_mole))
    reporter.close()
    masses = [system.getParticleMass(index).value_in_unit(unit.dalton) for index in range(system.getNumParticles())]
    return {"kinetic_energy": energies, "molecules": len(masses) // 4, "masses_in_a_molecule": masses[:4]}


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    answers = Path("expected.json")
    expected = json.loads(answers.read_text()) if answers.exists() else {}
    if hasattr(znh5md, "IO"):
        ragged = ragged_frames()
        expected["znh5md.h5"] = write_znh5md("znh5md.h5", [alloy_frames(4)])
        expected["znh5md_ragged.h5"] = write_znh5md("znh5md_ragged.h5", [ragged[:3], ragged[3:]], store="time")
        expected["openmm.h5"] = write_openmm("openmm.h5")
    else:
        expected["znh5md_old.h5"] = write_old_znh5md("znh5md_old.h5", alloy_frames(3))
    answers.write_text(json.dumps(expected, indent=1) + "\n")
