"""Small trajectories and topologies, made up on the spot."""

import h5py
import numpy as np


def write_dump(path, frames, *, boxes=None, sides="pp pp pp", every=10):
    """Each frame is {column: values}; `boxes` has each frame's bounds, (3, 2)."""
    lines = []
    for index, columns in enumerate(frames):
        rows = list(zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True))
        lines += ["ITEM: TIMESTEP", str(index * every), "ITEM: NUMBER OF ATOMS", str(len(rows))]
        bounds = [(0, 10)] * 3 if boxes is None else boxes[index]
        lines += [f"ITEM: BOX BOUNDS {sides}", *(f"{lower} {upper}" for lower, upper in bounds)]
        lines += [f"ITEM: ATOMS {' '.join(columns)}", *(" ".join(map(str, row)) for row in rows)]
    path.write_text("\n".join([*lines, ""]))
    return path


def by_axis(pattern, vectors):
    """Dump columns from (atoms, 3): the pattern "v{}" gives vx, vy and vz."""
    return {pattern.format(axis): values for axis, values in zip("xyz", np.transpose(vectors), strict=True)}


def write_data(path, types, masses, *, positions=None, molecules=None, bonds=(), ids=None):
    """A LAMMPS data file for a cube of side 10. `masses` has one for each type; `bonds` are pairs of ids."""
    atoms = len(types)
    ids = range(1, atoms + 1) if ids is None else ids
    positions = np.ones((atoms, 3)) if positions is None else positions
    rows = zip(ids, [0] * atoms if molecules is None else molecules, types, *np.transpose(positions), strict=True)
    sections = {
        "Masses": enumerate(masses, 1),
        "Atoms # bond": rows,
        **({"Bonds": [(number, 1, *pair) for number, pair in enumerate(bonds, 1)]} if len(bonds) else {}),
    }
    lines = ["Made up", "", f"{atoms} atoms", f"{len(masses)} atom types", f"{len(bonds)} bonds", "1 bond types"]
    lines += [f"0 10 {axis}lo {axis}hi" for axis in "xyz"]
    for name, rows in sections.items():
        lines += ["", name, "", *(" ".join(map(str, row)) for row in rows)]
    path.write_text("\n".join([*lines, ""]))
    return path


def write_h5md(path, *, edges=None, constants=None, **series):
    """With no units, as LAMMPS writes it. `series` and `edges` have a row for each frame."""
    frames = len(series["velocity"])
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        group = file.create_group("particles/all")
        group.create_group("box").attrs.update(dimension=3, boundary=[b"periodic"] * 3)
        for name, values in {**series, "box/edges": np.full((frames, 3), 10.0) if edges is None else edges}.items():
            group[f"{name}/value"], group[f"{name}/step"] = values, 10 * np.arange(frames)
            group[f"{name}/time"] = 0.1 * np.arange(frames)
        group.update(constants or {})
    return path


def gas(path, positions, velocities, side=10.0):
    """Atoms of mass 1 in reduced units, from (frames, atoms, 3) arrays."""
    with h5py.File(path, "w") as file:
        particles = file.create_group("particles/all")
        file.create_group("h5md").attrs["version"] = [1, 1]
        particles.create_group("box").attrs.update(dimension=3, boundary=["periodic"] * 3)
        particles["box/edges"] = np.full(3, side)
        for name, values in (("position", positions), ("velocity", velocities)):
            particles[f"{name}/value"], particles[f"{name}/step"] = values, np.arange(len(values))
    return {"trajectory": path, "units": "lj", "mass": 1}
