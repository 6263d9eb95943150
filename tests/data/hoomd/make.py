"""Makes small HOOMD-blue runs: `python make.py [FOLDER [SEED]]`, with a python that has hoomd, gsd and h5py.

Each run gets a folder, and expected.json gets what HOOMD's own compute gave at the step of each frame.
"""

import itertools
import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import hoomd
import numpy as np
from hoomd import md

ALL = hoomd.filter.All()
FLUID, WALLS = hoomd.filter.Type(["A"]), hoomd.filter.Type(["B"])
CENTRES = hoomd.filter.Rigid(("center", "free"))
QUANTITIES = [
    "kinetic_temperature",
    "num_particles",
    *(
        f"{motion}{name}"
        for motion in ("", "translational_", "rotational_")
        for name in ("kinetic_energy", "degrees_of_freedom")
    ),
]
EVERY, FRAMES, KT = 20, 4, 1.2


def nve(particles=ALL):
    return md.methods.ConstantVolume(particles)


def langevin(particles=ALL):
    return md.methods.Langevin(particles, KT)


class Run(NamedTuple):
    methods: object = lambda: [nve()]
    log: str = "run.gsd"
    """The file that holds the log."""
    logged: object = QUANTITIES
    computes: tuple = (ALL,)
    """The filter of each logged compute. The first one's numbers are the expected ones."""
    heated: object = ALL
    written: object = ALL
    dimension: int = 3
    moments: tuple = (0, 0, 0)
    turns: bool = False
    held: bool = False
    bodies: bool = False
    on_sphere: bool = False
    dpd: bool = False
    table: object = None
    """The Table's options."""


def on_sphere():
    return [md.methods.rattle.NVE(ALL, md.manifold.Sphere(r=2))]


def pressure():
    return [md.methods.ConstantPressure(ALL, 0.5, 1.0, "xyz", md.methods.thermostats.MTTK(KT, 0.5))]


RUNS = {
    "constant_energy": Run(),
    "bussi_table": Run(lambda: [md.methods.ConstantVolume(ALL, md.methods.thermostats.Bussi(KT))], "log.txt"),
    "langevin_table": Run(lambda: [langevin()], "log.txt", table={"delimiter": ",", "pretty": False}),
    "short_headers": Run(lambda: [langevin()], "log.txt", table={"max_header_len": 8}),
    "temperature_alone": Run(lambda: [langevin()], "log.txt", ["kinetic_temperature"]),
    "langevin_hdf5": Run(lambda: [langevin()], "log.h5", ["kinetic_temperature", "kinetic_energy"]),
    "brownian_second_gsd": Run(lambda: [md.methods.Brownian(ALL, KT, default_gamma=20)], "log.gsd"),
    "pressure": Run(pressure, "log.gsd"),
    "dpd": Run(dpd=True),
    "two_methods": Run(lambda: [nve(FLUID), nve(WALLS)]),
    "types": Run(computes=(ALL, FLUID, WALLS)),
    "plane": Run(lambda: [langevin()], dimension=2),
    "plane_walls": Run(lambda: [nve(FLUID)], heated=FLUID, dimension=2),
    "plane_turning": Run(dimension=2, moments=(0, 0, 0.5), turns=True),
    "turning": Run(lambda: [langevin()], "log.txt", moments=(0, 0.4, 0.7), turns=True),
    "turning_switched_off": Run(moments=(0.3, 0.4, 0.7)),
    "constraints": Run(held=True),
    "constraints_filtered": Run(held=True, computes=(FLUID,), written=FLUID),
    "filtered": Run(computes=(FLUID, ALL), written=FLUID),
    "sphere": Run(on_sphere, on_sphere=True),
    "rigid": Run(lambda: [nve(CENTRES)], computes=(CENTRES,), heated=CENTRES, bodies=True, turns=True),
    "rigid_all": Run(lambda: [langevin(CENTRES)], heated=CENTRES, bodies=True, turns=True),
    "walls": Run(lambda: [nve(FLUID)], "log.txt", heated=FLUID),
    "walls_with_velocities": Run(lambda: [langevin(FLUID)], computes=(FLUID,)),
    "walls_counted_as_heat": Run(lambda: [langevin(FLUID)]),
}


def lattice(run):
    """27 particles, or 25 in a plane. The first third are of type B."""
    side = 3 if run.dimension == 3 else 5
    spacing = 2.2 if run.bodies else 1.3
    points = np.zeros((side**run.dimension, 3))
    points[:, : run.dimension] = list(itertools.product(range(side), repeat=run.dimension))
    points[:, : run.dimension] = (points[:, : run.dimension] - (side - 1) / 2) * spacing
    edge = side * spacing
    if run.on_sphere:
        points, edge = np.delete(points, len(points) // 2, axis=0), 8
        points *= 2 / np.linalg.norm(points, axis=1, keepdims=True)
    snapshot = hoomd.Snapshot()
    snapshot.configuration.box = [edge, edge, edge if run.dimension == 3 else 0, 0, 0, 0]
    particles = snapshot.particles
    particles.N, particles.types = len(points), ["A", "B", "C"]
    particles.position[:] = points
    particles.typeid[: len(points) // 3] = 1
    particles.mass[:] = 1 + 1.5 * particles.typeid
    particles.moment_inertia[:] = run.moments
    if run.bodies:
        particles.moment_inertia[particles.typeid == 1] = (0, 0.3, 0.3)
    if run.held:
        snapshot.constraints.N = 4
        snapshot.constraints.group[:] = [(0, 1), (12, 13), (15, 16), (21, 22)]
        snapshot.constraints.value[:] = spacing
    return snapshot


def integrator_of(run, simulation):
    neighbours, types = md.nlist.Cell(0.3, exclusions=("body", "constraint")), ["A", "B", "C"]
    if run.dpd:
        force, parameters = md.pair.DPD(neighbours, KT, 1.4), {"A": 25, "gamma": 4.5}
    else:
        force, parameters = md.pair.LJ(neighbours, 1.5), {"epsilon": 1, "sigma": 0.9}
    force.params[list(itertools.combinations_with_replacement(types, 2))] = parameters
    integrator = md.Integrator(0.003, methods=run.methods(), forces=[force], integrate_rotational_dof=run.turns)
    if run.held:
        integrator.constraints.append(md.constrain.Distance(tolerance=0.1))
    if run.bodies:
        integrator.rigid = md.constrain.Rigid()
        ends = {"positions": [(-0.4, 0, 0), (0.4, 0, 0)], "orientations": [(1, 0, 0, 0)] * 2}
        integrator.rigid.body["B"] = {"constituent_types": ["C", "C"], **ends}
        integrator.rigid.create_bodies(simulation.state)
    return integrator


def log_writer(run, folder, logger):
    path, trigger = str(folder / run.log), hoomd.trigger.Periodic(EVERY // 2)
    if run.log == "log.gsd":
        return hoomd.write.GSD(trigger, path, hoomd.filter.Null(), "wb", logger=logger)
    if run.log == "log.h5":
        return hoomd.write.HDF5Log(trigger, path, logger, "w")
    return hoomd.write.Table(trigger, logger, open(path, "w", buffering=1), **run.table or {})


def make(run, folder, seed):
    """Runs it, and returns the first compute's numbers at each frame."""
    simulation = hoomd.Simulation(hoomd.device.CPU(notice_level=0), seed)
    simulation.create_state_from_snapshot(lattice(run))
    simulation.operations.integrator = integrator_of(run, simulation)
    simulation.state.thermalize_particle_momenta(run.heated, KT)
    computes = [md.compute.ThermodynamicQuantities(particles) for particles in run.computes]
    simulation.operations.computes.extend(computes)
    simulation.run(2 * EVERY)
    logger = hoomd.logging.Logger(["scalar"])
    logger.add(simulation, ["timestep"])
    for compute in computes:
        logger.add(compute, run.logged)
    own_logger = logger if run.log == "run.gsd" else None
    dynamic = ["property", "momentum"]
    writers = [hoomd.write.GSD(EVERY, str(folder / "run.gsd"), run.written, "wb", dynamic=dynamic, logger=own_logger)]
    if not own_logger:
        writers.append(log_writer(run, folder, logger))
    simulation.operations.writers.extend(writers)
    numbers = {name: [] for name in ("step", *QUANTITIES)}
    for _ in range(FRAMES):
        simulation.run(EVERY)
        numbers["step"].append(simulation.timestep)
        for name in QUANTITIES:
            numbers[name].append(getattr(computes[0], name))
    for writer in writers:
        if hasattr(writer, "flush"):
            writer.flush()
    simulation.operations.writers.clear()
    return numbers


if __name__ == "__main__":
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    first_seed = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    lines = []
    for seed, (name, run) in enumerate(RUNS.items(), first_seed):
        shutil.rmtree(root / name, ignore_errors=True)
        (root / name).mkdir(parents=True)
        lines.append(f'"{name}": {json.dumps(make(run, root / name, seed))}')
    (root / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
