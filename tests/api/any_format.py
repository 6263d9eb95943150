"""One small run, and a writer of it for each format. A new format is one more entry in FORMATS."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass, replace

import gsd.hoomd
import h5py
import numpy as np
from scipy.io import netcdf_file
from support.trajectory_files import AKMA, dcd_bytes, trr_frame

SIDE, EVERY, TIMESTEP = 3.0, 10, 0.002


@dataclass(frozen=True)
class Run:
    """In nm, ps and daltons, in a cube with a corner at 0."""

    steps: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray

    @property
    def times(self):
        return TIMESTEP * self.steps

    def frames(self, chosen):
        return Run(self.steps[chosen], self.positions[chosen], self.velocities[chosen])

    def atoms(self, chosen):
        return replace(self, positions=self.positions[:, chosen], velocities=self.velocities[:, chosen])


@dataclass(frozen=True)
class Format:
    write: Callable
    """(path, run, holds), where `holds` is "x", "v" or "xv"."""
    suffix: str
    together: bool = True
    """One file can hold both positions and velocities."""
    any_image: bool = True
    """Positions may lie outside the box."""
    ids: bool = False
    """Rows name their atoms."""
    masses: bool = False
    """It always holds masses, which come before a topology's."""
    appends: bool = True
    """It grows at its end, so a file cut anywhere is one that is still being written."""


def _arrays(run, holds, names, length=1.0, speed=1.0):
    values = {"x": length * run.positions, "v": speed * run.velocities}
    return {name: values[key] for key, name in zip("xv", names, strict=True) if key in holds}


def _dump(path, run, holds):
    """In metal units, with the rows in another order in every frame."""
    places = "xu yu zu" if (run.positions // SIDE).any() else "x y z"
    arrays = _arrays(run, holds, (places, "vx vy vz"), 10, 10)
    lines = ["ITEM: UNITS", "metal"]
    for step, time, rows in zip(run.steps, run.times, np.concatenate(list(arrays.values()), axis=2), strict=True):
        lines += ["ITEM: TIME", str(time), "ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(rows))]
        lines += ["ITEM: BOX BOUNDS pp pp pp", *[f"0 {10 * SIDE}"] * 3, f"ITEM: ATOMS id {' '.join(arrays)}"]
        for atom in np.random.default_rng(step).permutation(len(rows)):
            lines.append(" ".join(map(str, [atom + 1, *rows[atom].tolist()])))
    text = "\n".join([*lines, ""]).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


def _extxyz(path, run, holds):
    """As LAMMPS writes it, in metal units, but with no species."""
    arrays, lines = _arrays(run, holds, ("pos", "vel"), 10, 10), []
    cell = " ".join(map(str, (10 * SIDE * np.eye(3)).ravel()))
    properties = ":".join(f"{name}:R:3" for name in arrays)
    for step, time, rows in zip(run.steps, run.times, np.concatenate(list(arrays.values()), axis=2), strict=True):
        lines += [str(len(rows)), f'Timestep={step} Time={time} pbc="T T T" Lattice="{cell}" Properties={properties}']
        lines += [" ".join(map(str, row)) for row in rows.tolist()]
    path.write_text("\n".join([*lines, ""]))


def _trr(path, run, holds):
    arrays = _arrays(run, holds, "xv")
    frames = (
        trr_frame(step, box=SIDE, **{name: values[index] for name, values in arrays.items()})
        for index, step in enumerate(run.steps.tolist())
    )
    path.write_bytes(b"".join(frames))


def _dcd(path, run, holds):
    (values,) = _arrays(run, holds, "xv", 10, 1000 / AKMA).values()
    cell = [10 * SIDE, 0, 10 * SIDE, 0, 0, 10 * SIDE] if holds == "x" else None
    magic = "CORD" if holds == "x" else "VELD"
    path.write_bytes(dcd_bytes(values, magic=magic, first=int(run.steps[0]), stride=EVERY, cell=cell))


def _netcdf(path, run, holds):
    frames, atoms, _ = run.positions.shape
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions, file.program = "AMBER", "test"
        for name, length in {"frame": None, "atom": atoms, "spatial": 3, "cell_spatial": 3, "cell_angular": 3}.items():
            file.createDimension(name, length)
        variables = {
            "time": ((), "picosecond", run.times),
            "cell_lengths": (("cell_spatial",), "angstrom", np.full((frames, 3), 10 * SIDE)),
            "cell_angles": (("cell_angular",), "degree", np.full((frames, 3), 90.0)),
        }
        for name, values in _arrays(run, holds, ("coordinates", "velocities"), 10, 10).items():
            variables[name] = ("atom", "spatial"), "angstrom" + "/picosecond" * (name == "velocities"), values
        for name, (dimensions, unit, values) in variables.items():
            variable = file.createVariable(name, "f4", ("frame", *dimensions))
            variable[:frames], variable.units = values, unit


def _h5md(path, run, holds):
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        group = file.create_group("particles/all")
        group.create_group("box").attrs.update(dimension=3, boundary=[b"periodic"] * 3)
        edges = {"box/edges": np.full((len(run.steps), 3), SIDE)}
        for name, values in (_arrays(run, holds, ("position", "velocity")) | edges).items():
            group[f"{name}/value"], group[f"{name}/step"], group[f"{name}/time"] = values, run.steps, run.times
            group[f"{name}/value"].attrs["unit"] = "nm ps-1" if name == "velocity" else "nm"
            group[f"{name}/time"].attrs["unit"] = "ps"


def _mdtraj(path, run, holds):
    with h5py.File(path, "w") as file:
        file.attrs["conventions"] = "Pande"
        file.update(_arrays(run, holds, ("coordinates", "velocities")), time=run.times)
        file["cell_lengths"], file["cell_angles"] = (np.full((len(run.steps), 3), each) for each in (SIDE, 90.0))


def _gsd(path, run, holds):
    """In metal units. Its box is centred on 0, so positions move by half a side, and keep their place in the box."""
    arrays = _arrays(replace(run, positions=run.positions - SIDE / 2), holds, ("position", "velocity"), 10, 10)
    with gsd.hoomd.open(path, "w") as file:
        for index, step in enumerate(run.steps):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [10 * SIDE] * 3 + [0] * 3
            frame.particles.N = run.positions.shape[1]
            for name, values in arrays.items():
                setattr(frame.particles, name, values[index])
            file.append(frame)


FORMATS = {
    "dump": Format(_dump, ".dump", ids=True),
    "gzipped dump": Format(_dump, ".dump.gz", ids=True),
    "extended XYZ": Format(_extxyz, ".xyz", any_image=False),
    "TRR": Format(_trr, ".trr"),
    "DCD": Format(_dcd, ".dcd", together=False),
    "NetCDF": Format(_netcdf, ".nc"),
    "H5MD": Format(_h5md, ".h5md", appends=False),
    "MDTraj": Format(_mdtraj, ".h5", appends=False),
    "GSD": Format(_gsd, ".gsd", any_image=False, masses=True, appends=False),
}
