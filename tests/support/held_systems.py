"""Random systems of constrained molecules with exact Maxwell velocities at kT = 1, and their dense projectors."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

SIDE = 12.0
MASSES = np.array([1.0, 2.5, 14.0, 3.0, 7.0])
"""By type. The last two types are those of rigid bodies."""


class Molecule(NamedTuple):
    shape: np.ndarray
    bonds: list
    is_body: bool = False


def molecule(kind, random, dimension):
    def cloud(atoms):
        return random.uniform(-0.9, 0.9, (atoms, 3)) * (np.arange(3) < dimension)

    def chain(atoms):
        steps = cloud(atoms)
        return np.cumsum(0.6 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)

    match kind:
        case "atom":
            return Molecule(cloud(1), [])
        case "dimer":
            return Molecule(chain(2), [(0, 1)])
        case "triangle":
            return Molecule(cloud(3), [(0, 1), (0, 2), (1, 2)])
        case "star":
            return Molecule(cloud(5), [(1, 0), (1, 3), (1, 4)])  # The atom between them is free.
        case "chain":
            return Molecule(chain(9), [(atom, atom + 1) for atom in range(8)])
        case "long chain":
            return Molecule(chain(40), [(atom, atom + 1) for atom in range(39)])
        case "rod":
            return Molecule(cloud(1) * np.array([[-1.0], [0.25], [1.0]]), [], True)
    return Molecule(cloud(12) * 1.4, [], True)


KINDS = ("atom", "dimer", "triangle", "star", "chain", "long chain", "rod", "body")


class HeldSystem:
    """Each molecule is put down anew in each frame. With `flexible`, those that can take a new shape as well.

    With `alike`, molecules of one kind have the same shape and types.
    """

    def __init__(self, random, kinds, frames, dimension=3, flexible=False, alike=False):
        self.dimension, self.random = dimension, random
        self.molecules = [molecule(kind, random, dimension) for kind in kinds]
        if alike:
            self.molecules = [self.molecules[kinds.index(kind)] for kind in kinds]
        sizes = [len(each.shape) for each in self.molecules]
        self.starts, self.mol = np.cumsum([0, *sizes]), np.repeat(np.arange(len(sizes)), sizes)
        in_body = np.array([each.is_body for each in self.molecules])[self.mol]
        self.types = np.where(in_body, random.integers(3, 5, len(in_body)), random.integers(0, 3, len(in_body)))
        if alike:
            self.types = (np.arange(len(in_body)) - self.starts[self.mol]) % 3
        self.masses = MASSES[self.types]
        positions, velocities, self.blocks = [], [], []
        for _ in range(frames):
            shapes = [
                molecule(kind, random, dimension) if flexible and not each.is_body else each
                for kind, each in zip(kinds, self.molecules, strict=True)
            ]
            placed = [self._put_down(each.shape) for each in shapes]
            projector = block_diag(*(self._projector(number, each) for number, each in enumerate(placed)))
            weighted = (projector @ random.normal(size=len(projector))).reshape(-1, 3)
            positions.append(np.concatenate(placed))
            velocities.append(weighted / np.sqrt(self.masses)[:, None])
            self.blocks.append([projector[axis::3, axis::3] for axis in range(dimension)])
        self.unwrapped, self.velocities = np.array(positions), np.array(velocities)
        self.positions = self.unwrapped % SIDE

    def _put_down(self, shape):
        turn = self.random.normal(size=3) * 3 * ([1, 1, 1] if self.dimension == 3 else [0, 0, 1])
        place = self.random.uniform(0, SIDE, 3) * (np.arange(3) < self.dimension)
        return Rotation.from_rotvec(turn).apply(shape) + place

    def _projector(self, number, positions):
        """On the velocities that a molecule may have, weighted by the root of the mass."""
        held, roots = self.molecules[number], np.sqrt(self.masses[self.mol == number])[:, None]
        in_plane = np.diag(np.tile(np.arange(3) < self.dimension, len(positions)).astype(float))
        if held.is_body:
            arms = positions - positions[0]
            motions = [each for axis in np.eye(3) for each in (roots * axis, roots * np.cross(axis, arms))]
            allowed = in_plane @ np.reshape(motions, (6, -1)).T
            return allowed @ np.linalg.pinv(allowed, 1e-9)
        gradients = np.zeros((len(held.bonds) + 1, *positions.shape))
        for row, (one, other) in enumerate(held.bonds):
            gradients[row, one] = positions[one] - positions[other]
            gradients[row, other] = -gradients[row, one]
        forbidden = (gradients / roots).reshape(len(gradients), -1)
        return in_plane - np.linalg.pinv(forbidden) @ forbidden

    def written(self, folder, shuffled=False, only=None):
        """The arguments that give mpitemp this system. `only` is a mask of the atoms that the dump holds."""
        bonds = [
            (start + one + 1, start + other + 1)
            for start, each in zip(self.starts, self.molecules, strict=False)
            for one, other in each.bonds
        ]
        lines = ["made up", "", f"{len(self.types)} atoms", f"{len(bonds)} bonds", "5 atom types", "1 bond types", ""]
        lines += [f"0 {SIDE} {axis}lo {axis}hi" for axis in "xyz"]
        lines += [
            "",
            "Masses",
            "",
            *(f"{number} {mass}" for number, mass in enumerate(MASSES, 1)),
            "",
            "Atoms # bond",
            "",
        ]
        images = np.floor(self.unwrapped[0] / SIDE).astype(int)
        for atom, (place, image) in enumerate(zip(self.positions[0].tolist(), images, strict=True)):
            lines.append(" ".join(map(str, [atom + 1, self.mol[atom] + 1, self.types[atom] + 1, *place, *image])))
        if bonds:
            lines += ["", "Bonds", "", *(f"{number} 1 {one} {other}" for number, (one, other) in enumerate(bonds, 1))]
        (folder / "system.data").write_text("\n".join([*lines, ""]))
        lines, atoms = [], np.arange(len(self.types)) if only is None else np.flatnonzero(only)
        for step, values in enumerate(np.concatenate([self.positions, self.velocities], axis=-1).tolist()):
            lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(atoms))]
            lines += ["ITEM: BOX BOUNDS pp pp pp", *[f"0 {SIDE}"] * 3, "ITEM: ATOMS id type x y z vx vy vz"]
            for atom in self.random.permutation(atoms) if shuffled else atoms:
                lines.append(" ".join(map(str, [atom + 1, self.types[atom] + 1, *values[atom]])))
        (folder / "dump.lammpstrj").write_text("\n".join([*lines, ""]))
        arguments = {"trajectory": folder / "dump.lammpstrj", "top": folder / "system.data", "units": "lj"}
        if any(each.is_body for each in self.molecules):
            arguments["lammps"] = ["group bodies type 4 5", "fix held bodies rigid molecule"]
        return arguments | {"dimension": self.dimension, "constraints": "all-bonds" if bonds else "none"}

    def freedom(self, place_of, flow):
        """Each atom's freedom along each axis, (frames, atoms, dimension), with this flow of its place taken out."""
        freedom = np.array([[np.diag(block) for block in blocks] for blocks in self.blocks]).transpose(0, 2, 1).copy()
        frames = range(len(place_of))
        stretches = {"none": [], "mean": [list(frames)], "frame": [[frame] for frame in frames]}[flow]
        for stretch in stretches:
            for place in set(place_of[stretch].ravel()) - {-1}:
                inside = {frame: np.flatnonzero(place_of[frame] == place) for frame in stretch}
                at = np.concatenate([np.full(len(atoms), frame) for frame, atoms in inside.items()])
                atoms = np.concatenate(list(inside.values()))
                drift = np.sqrt(self.masses[atoms] / self.masses[atoms].sum())
                without = np.eye(len(atoms)) - np.outer(drift, drift)
                for axis in range(self.dimension):
                    blocks = (self.blocks[frame][axis][np.ix_(own, own)] for frame, own in inside.items() if len(own))
                    freedom[at, atoms, axis] = ((without @ block_diag(*blocks)) * without).sum(axis=1)
        return freedom
