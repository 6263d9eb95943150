"""Signs of the constraints that extended XYZ does not keep."""

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.errors import note, warn
from mpitemp.readers.messages import counted
from mpitemp.readers.protocol import Shard
from mpitemp.readers.xyz.reader import XyzReader

FRAMES = 6
_ATOMS, _BOND = 300, 3.0
_EXACTLY = 2e-6
"""A velocity that is this small a part of the usual one is zero, but for the eight decimals of the file."""
_NOTICEABLE = 0.005


def tell_of_lost_constraints(reader: XyzReader) -> None:
    contents = reader.contents
    total = int(contents.atoms[0])
    if not contents.tiled or not {"position", "mass"} <= contents.fields:
        return
    frames = np.arange(len(contents.atoms))[-FRAMES:]
    batch = reader.read(frames, Shard(0, 1 + total // 4096), ("velocity", "position", "mass"))
    velocities, positions, masses = (batch.fields[name] for name in ("velocity", "position", "mass"))
    if batch.damage or not all((np.abs(each) < 1e9).all() for each in (velocities, positions, masses)):
        return
    free = np.ones((total, 3), bool) if reader.held is None else ~reader.held
    still = _EXACTLY * float(np.sqrt((velocities**2).mean()))
    if not still:
        return
    sample = np.flatnonzero(free[: velocities.shape[1]].all(axis=1))[-_ATOMS:]
    bonds = _held_bonds(velocities[:, sample], positions[:, sample], reader.boxes(frames), still)
    directions = _held_directions(velocities[:, sample], still)
    if bonds or directions:
        found = [counted(bonds, "distance") + " (FixBondLengths)"] * bool(bonds)
        found += [counted(directions, "direction") + " of single atoms (FixedPlane, FixedLine)"] * bool(directions)
        among = "" if len(sample) == free.all(axis=1).sum() else f" among {len(sample)} of its atoms"
        warn(
            f"the velocities in {contents.name} show held {' and '.join(found)}{among}. Extended XYZ does not keep "
            "such constraints, so they count as free and the temperature reads too low.",
            "Add --replay with the run's log, or use a .traj file; or take them off with --extra-dof N.",
        )
    elif free.all() and 1 / total > _NOTICEABLE and np.abs((masses[..., None] * velocities).sum(axis=1)).max() < 1e-5:
        note(
            f"the centre of mass in {contents.name} is at rest. ASE takes off its 3 degrees of freedom only under "
            f"FixCom, which extended XYZ does not keep; if the run had that, add --extra-dof 3 ({1 / total:+.1%})."
        )


def _held_bonds(velocities: Array, positions: Array, boxes: Boxes | None, still: float) -> int:
    """Close pairs that move against each other, but never towards each other."""
    if len(velocities) < 2:
        return 0

    def apart(first: Array, second: Array, frames: slice) -> Floats:
        separations: Floats = positions[frames, second] - positions[frames, first]
        return separations if boxes is None else boxes[frames].nearest_image(separations)

    first, second = np.triu_indices(positions.shape[1], 1)
    close = np.linalg.norm(apart(first, second, slice(0, 1))[0], axis=-1) < _BOND
    first, second = first[close], second[close]
    relative = velocities[:, second] - velocities[:, first]
    # The first frame may hold velocities that were drawn before the constraints acted.
    along = np.abs((relative * apart(first, second, slice(None))).sum(axis=-1))[1:]
    return int(((along < still * _BOND).all(axis=0) & (np.abs(relative[1:]) > 1000 * still).any(axis=(0, 2))).sum())


def _held_directions(velocities: Array, still: float) -> int:
    if len(velocities) < 4:
        return int((velocities[1:] == 0).all(axis=0).sum()) if len(velocities) > 1 else 0
    spans = np.linalg.svd(velocities.transpose(1, 0, 2), compute_uv=False)
    # Frames that are close in time span little of their own accord, but the fall is gradual.
    return int(
        ((spans[:, 1:] < still) & (spans[:, :-1] > 1e4 * still)).dot([2, 1]).sum() + 3 * (spans[:, 0] == 0).sum()
    )
