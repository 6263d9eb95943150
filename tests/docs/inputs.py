"""Small inputs under the names that the manual uses.

Each writer returns the temperatures that its engine or algebra gives, as {trajectory: {compute: values}}.
"""

import json
import shutil

import MDAnalysis
import numpy as np
from docs.pages import ROOT
from docs.topologies import write_prmtop, write_psf
from readers.hdf5.building import element, h5md
from readers.test_gsd import write as write_gsd
from scipy.io import netcdf_file
from support.fluids import water_on_a_wall
from support.live_lammps import EXACT_THERMO, run_lammps, thermo_columns
from support.small_runs import by_axis, write_data, write_dump, write_h5md
from support.trajectory_files import DATA, dcd_bytes, noise, saved

import mpitemp

GAS_CONSTANT = 8.31446261815324e-3  # kJ/mol/K
AMBER_SPEED, CHARMM_SPEED = 20.455, 20.45482706  # Å/ps

_RECORDED_WATER = f"""
group mobile type 1 2
fix heat all langevin 300 300 100 7
compute Tw water temp/com
thermo_style custom step temp ke c_Tw
{EXACT_THERMO}
thermo 20
dump whole all custom 20 dump.lammpstrj id type x y z vx vy vz
dump parts all custom 100 dump.*.%.lammpstrj id type x y z vx vy vz
run 200
"""

_ELECTRONS = """
units real
atom_style electron
region box block 0 8 0 8 0 8
create_box 2 box
create_atoms 1 random 8 5 NULL overlap 1.5
create_atoms 2 random 8 6 NULL overlap 0.6
mass * 1.008
set type 1 spin/electron 0 radius/electron 0
set type 2 spin/electron 1 radius/electron 0.8
velocity all create 300 1
write_data data.eff
compute e all property/atom espin ervel
dump out all custom 1 dump.eff id type vx vy vz c_e[1] c_e[2]
run 0
"""


def write_all(folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    for run in DATA.glob("*/example"):
        shutil.copytree(run, folder / run.parent.name)
    writers = _electrons, _lammps, _gromacs_in_every_format, _openmm, _hoomd, _halmd  # _lammps's log is the one kept
    known = {name: temperatures for writer in writers for name, temperatures in writer(folder).items()}
    write_h5md(folder / "dump.h5", velocity=noise(3, 20), species=np.ones((3, 20), int))
    _every_column(folder)
    system = {"top": folder / "md.tpr", "constraints": "h-bonds", "groups": {"water": "resname SOL"}}
    mpitemp.run(folder / "md.trr", output=folder / "temp.h5", **system)
    return known


def _electrons(folder):
    run_lammps(folder, _ELECTRONS)
    return {}


def _lammps(folder):
    water_on_a_wall(folder, _RECORDED_WATER)
    thermo = thermo_columns(folder / "log.lammps")
    return {"dump.lammpstrj": {"thermo_temp": thermo["Temp"][-len(thermo["c_Tw"]) :], "Tw": thermo["c_Tw"]}}


def _gromacs_in_every_format(folder):
    """Rigid water from GROMACS. Stored as another engine would store it, it must still give GROMACS's temperature."""
    for source, name in {"rigid.trr": "md.trr", "rigid.tpr": "md.tpr", "flexible.gro": "confout.gro"}.items():
        shutil.copy(DATA / "gromacs" / source, folder / name)
    universe = MDAnalysis.Universe(folder / "md.tpr", folder / "md.trr")
    frames = [(frame.time, frame.positions.copy(), frame.velocities.copy()) for frame in universe.trajectory]
    times, positions, velocities = map(np.array, zip(*frames, strict=True))

    whole = (folder / "md.trr").read_bytes()
    frame_size = len(whole) // len(frames)
    saved(folder / "md.part0001.trr", whole[: 3 * frame_size])
    saved(folder / "md.part0002.trr", whole[2 * frame_size :])

    with MDAnalysis.Writer(str(folder / "md.h5md"), len(universe.atoms), forces=False) as writer:
        for _ in universe.trajectory:
            writer.write(universe)
    universe.trajectory.close()

    molecules, water = len(universe.residues), dict(zip(("O", "H1", "H2"), universe.atoms.masses, strict=False))
    write_prmtop(folder / "system.prmtop", molecules, water)
    _write_netcdf(folder / "md.nc", times, coordinates=positions, velocities=velocities / AMBER_SPEED)
    _write_netcdf(folder / "mdcrd.nc", times, coordinates=positions)
    _write_netcdf(folder / "mdvel.nc", times, velocities=velocities / AMBER_SPEED)

    write_psf(folder / "system.psf", molecules, water)
    saved(folder / "run.vel", dcd_bytes(velocities / CHARMM_SPEED))
    saved(folder / "run.veldcd", dcd_bytes(velocities / CHARMM_SPEED, magic="CORD"))
    saved(folder / "run.dcd", dcd_bytes(positions, magic="CORD", cell=[11, 0, 11, 0, 0, 11]))

    reported = np.loadtxt(DATA / "gromacs" / "rigid.txt")[:, 1]
    return {name: {"thermo_temp": reported, "water": reported} for name in ("md.trr", "md.nc", "run.vel", "run.veldcd")}


def _write_netcdf(path, times, **vectors):
    attributes = {
        "coordinates": {"units": "angstrom"},
        "velocities": {"units": "angstrom/picosecond", "scale_factor": np.float64(AMBER_SPEED)},
    }
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions, file.ConventionVersion, file.program = "AMBER", "1.0", "pmemd"
        for dimension, length in zip(
            ("frame", "atom", "spatial"), (None, *next(iter(vectors.values())).shape[1:]), strict=True
        ):
            file.createDimension(dimension, length)
        time = file.createVariable("time", "f", ("frame",))
        time[:], time.units = times, "picosecond"
        for name, values in vectors.items():
            variable = file.createVariable(name, "f", ("frame", "atom", "spatial"))
            variable[:] = values
            for key, value in attributes[name].items():
                setattr(variable, key, value)


def _openmm(folder):
    shutil.copy(DATA / "hdf5" / "openmm.h5", folder / "md.h5")
    run = json.loads((DATA / "hdf5" / "expected.json").read_text())["openmm.h5"]
    water = dict(zip(("O", "H1", "H2", "EPW"), run["masses_in_a_molecule"], strict=True))
    write_prmtop(folder / "openmm.prmtop", run["molecules"], water)
    freedom = 6 * run["molecules"] - 3
    return {"md.h5": {"thermo_temp": 2 * np.array(run["kinetic_energy"]) / (freedom * GAS_CONSTANT)}}


def _hoomd(folder):
    atoms, mass, moments = 20, 2.0, np.array([1.0, 2.0, 3.0])
    velocities, spins = noise(3, atoms, 1), noise(3, atoms, 2)
    # HOOMD stores the quaternion 2 q (0, L), with L in the particle's frame. Here q is a half turn about x.
    x, y, z = np.moveaxis(spins, 2, 0)
    stored = 2 * np.stack([-x, 0 * x, -z, y], axis=2)
    constant = {
        "mass": np.full(atoms, mass),
        "moment_inertia": np.tile(moments, (atoms, 1)),
        "orientation": np.tile([0.0, 1, 0, 0], (atoms, 1)),
    }
    frames = [{"velocity": v, "angmom": p, **constant} for v, p in zip(velocities, stored, strict=True)]
    write_gsd(folder / "run.gsd", *frames)
    twice_energy = (mass * velocities**2 + spins**2 / moments).sum(axis=(1, 2))
    return {"run.gsd": {"T": twice_energy / (6 * atoms - 3)}}


def _halmd(folder):
    light, heavy = noise(3, 20, 3), noise(3, 10, 4)
    with h5md(folder / "halmd.h5", "HAL's MD package", "A") as first:
        for group, velocities, mass in (first, light, 1.0), (first.parent.create_group("B"), heavy, 2.5):
            element(group, "velocity", velocities)
            element(group, "mass", np.full(velocities.shape[:2], mass))
    return {"halmd.h5": {"thermo_temp": ((light**2).sum(axis=(1, 2)) + 2.5 * (heavy**2).sum(axis=(1, 2))) / 90}}


def _every_column(folder):
    """Bonded pairs that are spheres, ellipsoids and electrons at once, so that any style can run on them."""
    atoms = 200
    ids, positions = np.arange(1, atoms + 1), np.random.default_rng(5).uniform(0, 10, (atoms, 3))
    types, ones = 2 - ids % 2, np.ones(atoms)
    write_data(folder / "every.data", types, [4, 1], molecules=(ids + 1) // 2, bonds=ids.reshape(-1, 2).tolist())
    columns = {"id": ids, "type": types, "radius": ones, "quatw": ones, **{f"quat{axis}": 0 * ones for axis in "ijk"}}
    columns |= by_axis("{}", positions) | by_axis("{}u", positions) | by_axis("shape{}", np.ones((atoms, 3)))
    columns |= by_axis("inertia{}", np.ones((atoms, 3)))
    columns |= dict.fromkeys(("spin", "c_e[1]"), ids % 4 // 3) | dict.fromkeys(("ervel", "c_e[2]"), ones)
    frames = [
        columns | by_axis("v{}", values) | by_axis("omega{}", values) | by_axis("angmom{}", values)
        for values in noise(2, atoms, 6)
    ]
    write_dump(folder / "every.dump", frames)
