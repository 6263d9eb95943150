"""Inputs that are large in other ways than a box of water, each a folder that is made on first use.

Their velocities are drawn at random, so they serve for cost and for sums, and not for physics.
"""

import itertools
import os
import shutil
import struct
import subprocess
import sys
from functools import partial

import numpy as np
from inputs import FOLDER, LAMMPS_ENVIRONMENT, dcd_of

BOLTZMANN = 0.00831446261815324
"""In kJ/mol/K, which is dalton nm²/ps² per kelvin."""
WATER_MASSES = np.array([15.9994, 1.008, 1.008])
BEAD_MASS, GAS_MASS, GAS_ATOMS = 14.0, 40.0, 20_000
_TRR_HEADER = struct.Struct(">3i12s13i2f")
_BEADS_IN_A_STRAND, _BOND_ALONG, _BOND_ACROSS = 5, 1.25, 0.8

_LATTICE = """units lj
atom_modify map array sort 0 0
lattice fcc 0.8442
region cube block 0 40 0 40 0 40
create_box 1 cube
create_atoms 1 box
mass * 1
"""
_WRITE_BINARY = f"""{_LATTICE}velocity all create 1.0 4928
fix move all nve
fix bath all langevin 1.0 1.0 0.1 7
dump out all custom 1 fluid.bin id type x y z vx vy vz
thermo 1
run 159
"""
READ_BINARY = f"""{_LATTICE}thermo_style custom step temp
variable step loop 0 159
label again
read_dump fluid.bin ${{step}} vx vy vz
run 0 post no
next step
jump SELF again
"""


def folder(name):
    """The path of one of the folders below."""
    path = FOLDER / name
    if not path.exists():
        print(f"making {name}", file=sys.stderr)
        unfinished = path.with_name(f"partial-{name}")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        _MAKERS[name](unfinished)
        unfinished.rename(path)
        os.sync()
    return path


def lines(form, *columns):
    """A line of text for each row of the columns."""
    table = np.column_stack(columns)
    return (f"{form}\n" * len(table)) % tuple(table.ravel().tolist())


def thermal(masses, frames):
    """Velocities at 300 K, in nm/ps. Fresh numbers for every frame would take longer than the benchmark."""
    draws = np.random.default_rng(5).standard_normal((len(masses) + 997 * frames, 3), np.float32)
    speeds = np.sqrt(BOLTZMANN * 300 / masses).astype(np.float32)[:, None]
    return (draws[997 * frame :][: len(masses)] * speeds for frame in range(frames))


def write_trr(path, positions, side, velocities):
    """Lengths are in Å here, and in nm in the file."""
    size, box = 12 * len(positions), np.eye(3) * side
    with path.open("wb") as file:
        for step, each in enumerate(velocities):
            blocks = (0, 0, 36, 0, 0, 0, 0, size, size, 0)
            file.write(_TRR_HEADER.pack(1993, 13, 12, b"GMX_trn_file", *blocks, len(positions), step, 0, step, 0))
            file.writelines(values.astype(">f4").tobytes() for values in (box / 10, positions / 10, each))


def frames_of(path):
    """The frames of a single-precision TRR that has a box, positions and velocities in every frame."""
    with path.open("rb") as file:
        atoms = _TRR_HEADER.unpack(file.read(_TRR_HEADER.size))[14]
    vectors = [("box", ">f4", (3, 3)), ("x", ">f4", (atoms, 3)), ("v", ">f4", (atoms, 3))]
    return np.memmap(path, [("head", f"V{_TRR_HEADER.size}"), *vectors], "r")


def mean_squares(path):
    """Each atom's v², in nm²/ps², as a mean over the frames of a TRR."""
    frames = frames_of(path)["v"]
    return sum(np.einsum("ai,ai->a", v, v) for v in (frame.astype(float) for frame in frames)) / len(frames)


def energy_of_slab_flows(path, masses):
    """Σ M u² over the mean flows u of 20 slabs along z, as a mean over the frames of a TRR."""
    energies = []
    for frame in frames_of(path):
        slabs = np.floor(frame["x"][:, 2].astype(float) / frame["box"][2, 2] * 20).astype(int) % 20
        momenta = [np.bincount(slabs, masses * frame["v"][:, axis]) for axis in range(3)]
        energies.append((np.square(momenta) / np.bincount(slabs, masses)).sum())
    return np.mean(energies)


def write_data(path, side, masses, types, molecules, positions, bonds):
    counts = f"{len(types)} atoms\n{len(masses)} atom types\n{len(bonds)} bonds\n1 bond types\n"
    sections = {
        "Masses": lines("%d %g", 1 + np.arange(len(masses)), masses),
        "Atoms # bond": lines("%d %d %d %.3f %.3f %.3f", 1 + np.arange(len(types)), molecules, types, positions),
        "Bonds": lines("%d 1 %d %d", 1 + np.arange(len(bonds)), 1 + bonds),
    }
    box = "".join(f"0 {side} {axis}lo {axis}hi\n" for axis in "xyz")
    path.write_text(f"Made up\n\n{counts}{box}" + "".join(f"\n{name}\n\n{rows}" for name, rows in sections.items()))


def dump_header(step, atoms, side):
    box = f"ITEM: BOX BOUNDS pp pp pp\n0 {side}\n0 {side}\n0 {side}\n"
    return f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{atoms}\n{box}ITEM: ATOMS id type x y z vx vy vz\n"


def _network(path, across):
    """One molecule: a periodic cubic net of junctions, with a zigzag strand of beads along each of its edges."""
    places = np.array(list(itertools.product(range(across), repeat=3)))
    junctions = np.arange(len(places)).reshape(across, across, across)
    steps = np.arange(1, _BEADS_IN_A_STRAND + 1)
    spacing, size = _BOND_ALONG * (_BEADS_IN_A_STRAND + 1), 1 + 3 * _BEADS_IN_A_STRAND
    motif, bonds = [np.zeros((1, 3))], []
    for axis, along in enumerate(np.eye(3)):
        motif.append(np.outer(steps, along) * _BOND_ALONG + np.outer(steps % 2, np.roll(along, 1)) * _BOND_ACROSS)
        start, end = size * junctions.reshape(-1, 1), size * np.roll(junctions, -1, axis).reshape(-1, 1)
        chain = np.hstack([start, start + axis * _BEADS_IN_A_STRAND + steps, end])
        bonds.append(np.column_stack([chain[:, :-1].ravel(), chain[:, 1:].ravel()]))
    positions = (spacing * places[:, None] + np.vstack(motif)).reshape(-1, 3)
    side, ones = spacing * across, np.ones(len(positions))
    positions = (positions + np.random.default_rng(6).normal(0, 0.15, positions.shape)) % side
    write_data(path / "net.data", side, [BEAD_MASS], ones, ones, positions, np.vstack(bonds))
    write_trr(path / "net.trr", positions, side, thermal(BEAD_MASS * ones, 20))


def _gas(path):
    positions = np.random.default_rng(7).uniform(0, 50, (GAS_ATOMS, 3))
    write_trr(path / "gas.trr", positions, 50, thermal(np.full(GAS_ATOMS, GAS_MASS), 16))


def _tiny_frames(path, frames):
    """Frames of eight atoms of mass 1 that do not drift. It saves their mean temperature in the folder."""
    draw = np.random.default_rng(8)
    half = draw.normal(size=(1009, 4, 3)).round(5)
    velocities, positions = np.hstack([half, -half]), draw.uniform(0, 5, (8, 3))
    rows = [lines("%d 1 %.2f %.2f %.2f %.5f %.5f %.5f", 1 + np.arange(8), positions, each) for each in velocities]
    which = draw.integers(len(rows), size=frames)
    (path / "temperature").write_text(repr(float(np.square(velocities).sum(axis=(1, 2))[which].mean() / 21)))
    return (dump_header(10 * frame, 8, 5) + rows[each] for frame, each in enumerate(which.tolist()))


def _long(path):
    with (path / "long.lammpstrj").open("w") as file:
        file.writelines(_tiny_frames(path, 1_000_000))


def _files(path):
    for frame, text in enumerate(_tiny_frames(path, 20_000)):
        (path / f"dump.{10 * frame}.lammpstrj").write_text(text)


def _binary(path):
    (path / "in.write").write_text(_WRITE_BINARY)
    subprocess.run(["lmp", "-in", "in.write", "-screen", "none"], cwd=path, env=LAMMPS_ENVIRONMENT, check=True)


def water_in_four_formats(path, across=33, frames=32):
    """The same frames of water on a lattice as a TRR, two DCDs, an H5MD file and a text dump, with a data file."""
    import h5py

    places = np.array(list(itertools.product(range(across), repeat=3)))
    positions = (3.1 * places[:, None] + [[1, 1, 1], [1.8165, 1.57735, 1], [0.1835, 1.57735, 1]]).reshape(-1, 3)
    side, rows = round(3.1 * across, 3), np.arange(len(positions))
    types, masses = np.tile([1, 2, 2], len(places)), np.tile(WATER_MASSES, len(places))
    bonds = rows.reshape(-1, 3)[:, [0, 1, 0, 2]].reshape(-1, 2)
    write_data(path / "water.data", side, WATER_MASSES[:2], types, 1 + rows // 3, positions, bonds)
    velocities = np.array(list(thermal(masses, frames)))
    write_trr(path / "water.trr", positions, side, velocities)
    dcd_of(path / "velocities.dcd", 10 * velocities, len(rows), frames)
    dcd_of(path / "positions.dcd", [positions] * frames, len(rows), frames, side)
    with h5py.File(path / "water.h5md", "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        group = file.create_group("particles/all")
        group.create_group("box").attrs.update(dimension=3, boundary=["periodic"] * 3)
        group["box/edges"] = np.full(3, side)
        for name, values in (("position", [positions] * frames), ("velocity", velocities / 100)):
            group.create_dataset(f"{name}/value", data=values, dtype="f4", chunks=(1, len(rows), 3))
            group[f"{name}/step"] = np.arange(frames)
    starts = lines("%d %d %g %g %g %%g %%g %%g", 1 + rows, types, positions)
    with (path / "water.lammpstrj").open("w") as file:
        for step, each in enumerate(velocities / 100):
            file.write(dump_header(step, len(rows), side) + starts % tuple(each.ravel().tolist()))


_MAKERS = {
    "network": partial(_network, across=40),
    "gas": _gas,
    "long": _long,
    "files": _files,
    "binary": _binary,
    "four-formats": water_in_four_formats,
}
