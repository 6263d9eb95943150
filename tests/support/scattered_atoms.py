"""Dumps of atoms at any places, in a box of any tilt and with any sides open."""

from typing import NamedTuple

import numpy as np

LJ = {"units": "lj", "mass": 1}


class Scattered(NamedTuple):
    """One frame. The box's edges are rows, in LAMMPS's form, and its corner is at 0."""

    positions: np.ndarray
    velocities: np.ndarray
    edges: np.ndarray
    periodic: tuple = (True, True, True)
    ids: np.ndarray | None = None


def write_scattered(path, frames, types=("1", "2")):
    """Steps are 10 apart, and an atom's type goes by its id."""
    lines = []
    for number, frame in enumerate(frames):
        sides = " ".join("pp" if each else "ff" for each in frame.periodic)
        (lx, _, _), (xy, ly, _), (xz, yz, lz) = frame.edges.tolist()
        lines += ["ITEM: TIMESTEP", str(10 * number), "ITEM: NUMBER OF ATOMS", str(len(frame.positions))]
        lines += [
            f"ITEM: BOX BOUNDS xy xz yz {sides}",
            f"{min(0, xy, xz, xy + xz)} {lx + max(0, xy, xz, xy + xz)} {xy}",
        ]
        lines += [f"{min(0, yz)} {ly + max(0, yz)} {xz}", f"0 {lz} {yz}", "ITEM: ATOMS id type x y z vx vy vz"]
        ids = range(1, len(frame.positions) + 1) if frame.ids is None else frame.ids
        for atom, values in zip(ids, np.hstack([frame.positions, frame.velocities]).tolist(), strict=True):
            lines.append(" ".join(map(str, [atom, types[atom % len(types)], *values])))
    path.write_text("\n".join([*lines, ""]))
    return path


def changing_gas(path, frames=9, types=("1", "2")):
    """A dump whose box tilts and whose atoms come and go, in any order."""
    random, made = np.random.default_rng(0), []
    for _ in range(frames):
        edges = np.diag(random.uniform(6, 7, 3)) + np.tril(random.uniform(-2, 2, (3, 3)), -1)
        ids = random.permutation(70)[: random.integers(50, 70)] + 1
        positions, velocities = random.random((len(ids), 3)) @ edges, random.normal(size=(len(ids), 3))
        made.append(Scattered(positions, velocities, edges, (True, True, False), ids))
    return write_scattered(path, made, types), made
