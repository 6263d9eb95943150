"""The benchmark's trajectories, each made on first use, by the real writer where that is quick enough."""

import functools
import gzip
import os
import shutil
import struct
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

ATOMS, FRAMES, TEXT_FRAMES = 256_000, 400, 40
FOLDER = Path(os.environ.get("MPITEMP_BENCHMARK_DATA", Path(__file__).parent / "data"))
LAMMPS_ENVIRONMENT = {**os.environ, "LD_LIBRARY_PATH": str(Path(sys.prefix, "lib"))}
SIDE = 100.0

_FLUID = """
units lj
atom_style {style}
lattice fcc 0.8442
region box block 0 {cells} 0 {cells} 0 {cells}
create_box 2 box
create_atoms 1 box
set type 1 type/fraction 2 0.5 1
{masses}
velocity all create 1.44 87287 dist gaussian
atom_modify sort 0 0
fix move all nve
fix bath all langevin 1.44 1.44 0.1 5
run 20
dump out all custom 1 {path} id type x y z vx vy vz {columns}
dump_modify out {modify}
run {steps}
"""


def made(name):
    """The path of one of the inputs below."""
    path = FOLDER / name
    if not path.exists():
        print(f"making {name}", file=sys.stderr)
        FOLDER.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial-{name}")
        _MAKERS[name](partial)
        partial.rename(path)
        os.sync()
    return path


def _frames(atoms, frames):
    """Positions and velocities. Fresh random numbers for every frame would take longer than the benchmark."""
    rng = np.random.default_rng(1)
    positions = rng.random((atoms + frames, 3), np.float32) * np.float32(SIDE)
    velocities = rng.standard_normal((atoms + frames, 3), np.float32) * np.float32(15)
    return ((positions[frame : frame + atoms], velocities[frame : frame + atoms]) for frame in range(frames))


def _by_mdanalysis(path, atoms=ATOMS, frames=FRAMES, **settings):
    warnings.simplefilter("ignore")
    import MDAnalysis

    universe = MDAnalysis.Universe.empty(atoms, trajectory=True, velocities=True)
    universe.dimensions = [SIDE, SIDE, SIDE, 90, 90, 90]
    writer = MDAnalysis.Writer(str(path), atoms, **settings)
    for frame, (positions, velocities) in enumerate(_frames(atoms, frames)):
        step = universe.trajectory.ts
        step.positions, step.velocities, step.time, step.data["step"] = positions, velocities, frame, frame
        writer.write(universe.atoms)
    writer.close()
    if hasattr(writer, "h5md_file"):
        writer.h5md_file.close()


def _h5md(path, **settings):
    units = {"lengthunit": "Angstrom", "velocityunit": "Angstrom/ps", "timeunit": "ps"}
    _by_mdanalysis(path, forces=False, **units, **settings)


def _many_frames_h5md(path, atoms=1000, frames=100_000):
    """MDAnalysis's layout, lengthened through h5py."""
    import h5py

    _h5md(path, atoms=atoms, frames=1000)
    with h5py.File(path, "r+") as file:
        particles = file["particles/trajectory"]
        for name in ("position/value", "velocity/value", "box/edges/value"):
            first = particles[name][:]
            particles[name].resize(frames, axis=0)
            for start in range(1000, frames, 1000):
                particles[name][start : start + 1000] = first
        for name in ("velocity/step", "velocity/time"):
            particles[name].resize(frames, axis=0)
            particles[name][:] = np.arange(frames)


def dcd_of(path, vectors, atoms, frames, side=None):
    """Each frame's vectors as NAMD writes them, and a cubic box if its side is given."""

    def record(data):
        mark = struct.pack("<i", len(data))
        file.writelines((mark, data, mark))

    with path.open("wb") as file:
        record(b"CORD" + struct.pack("<9if10i", frames, 0, 1, *[0] * 6, 1.0, int(bool(side)), *[0] * 8, 24))
        record(struct.pack("<i", 1) + (b"positions" if side else b"velocities").ljust(80))
        record(struct.pack("<i", atoms))
        for each in vectors:
            if side:
                record(struct.pack("<6d", side, 0, side, 0, 0, side))
            for axis in range(3):
                record(each[:, axis].astype("<f4").tobytes())


def _dcd(path, atoms=ATOMS, frames=FRAMES):
    """Velocities in Å/ps."""
    dcd_of(path, (velocities for _, velocities in _frames(atoms, frames)), atoms, frames)


def _dump(path, frames=TEXT_FRAMES, cells=40, modify="first yes", spheres=False):
    script = _FLUID.format(
        style="sphere" if spheres else "atomic",
        masses="set group all mass 1\nset group all omega 1 2 3" if spheres else "mass * 1",
        columns="radius omegax omegay omegaz" * spheres,
        cells=cells, path=path.name, modify=modify, steps=frames - 1,
    )  # fmt: skip
    lammps = ["lmp", "-screen", "none", "-log", "none", "-nocite"]
    subprocess.run(lammps, input=script, text=True, cwd=path.parent, env=LAMMPS_ENVIRONMENT, check=True)


def _compressed(path, opener, name="short.lammpstrj"):
    with made(name).open("rb") as plain, opener(path, "wb") as packed:
        shutil.copyfileobj(plain, packed)


def _zstd(path):
    import zstandard

    _compressed(path, zstandard.open)


_MAKERS = {
    "large.h5md": _h5md,
    "large.trr": _by_mdanalysis,
    "large.dcd": _dcd,
    "large.lammpstrj": _dump,
    "short.lammpstrj": lambda path: _dump(path, frames=10),
    "digits.lammpstrj": lambda path: _dump(path, frames=10, modify="format float %.17g"),
    "short.lammpstrj.gz": lambda path: _compressed(path, functools.partial(gzip.open, compresslevel=6)),
    "large.lammpstrj.gz": lambda path: _compressed(
        path, functools.partial(gzip.open, compresslevel=6), "large.lammpstrj"
    ),
    "short.lammpstrj.zst": _zstd,
    "gzip.h5md": lambda path: _h5md(path, frames=100, compression="gzip"),
    "spheres.bin": lambda path: _dump(path, spheres=True),
    "many.h5md": _many_frames_h5md,
    "many.dcd": lambda path: _dcd(path, 1000, 100_000),
    "frame.dcd": lambda path: _dcd(path, 200 * ATOMS, 1),
    "frame.lammpstrj": lambda path: _dump(path, frames=1, cells=120),
    "longer.dcd": lambda path: _dcd(path, frames=10 * FRAMES),
    "wider.dcd": lambda path: _dcd(path, atoms=10 * ATOMS),
    "small.h5md": lambda path: _h5md(path, atoms=1000, frames=20),
    "small.lammpstrj": lambda path: _dump(path, frames=20, cells=6),
}
