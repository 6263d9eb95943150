"""Signs of the constraints that extended XYZ does not keep."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import Doubt, doubt
from mpitemp.readers.messages import counted
from mpitemp.readers.protocol import Shard
from mpitemp.readers.xyz.reader import XyzReader
from mpitemp.spelling import option

FRAMES = 6
"""How many frames are searched."""
_ATOMS = 300
"""How many atoms are searched."""
_BOND = 3.0
"""The longest distance that may be held, in ångströms."""
_EXACTLY = 2e-6
"""A velocity that is this small a part of the usual one is zero, but for the eight decimals of the file."""
_NOTICEABLE = 0.005
"""The least relative change of temperature that is worth a note."""


class _LastFrames(NamedTuple):
    """The first atoms of a trajectory's last frames."""

    velocities: Array
    positions: Array
    masses: Array
    frames: Ints


def tell_of_signs(reader: XyzReader) -> None:
    """Raises a doubt if the velocities show held distances or directions, or a centre of mass at rest."""
    contents = reader.contents
    total = int(contents.atoms[0])
    last_frames = _last_frames(reader)
    if last_frames is None:
        return
    velocities, positions, masses, frames = last_frames
    free = np.ones((total, 3), bool) if reader.held is None else ~reader.held
    still = _EXACTLY * float(np.sqrt((velocities**2).mean()))
    if not still:
        return
    # Only atoms with no frozen component are searched, since the file does keep those.
    sample = np.flatnonzero(free[: velocities.shape[1]].all(axis=1))[-_ATOMS:]
    bonds = _held_bonds(velocities[:, sample], positions[:, sample], reader.boxes(frames), still)
    directions = _held_directions(velocities[:, sample], still)
    if bonds or directions:
        among = "" if len(sample) == free.all(axis=1).sum() else f" among {len(sample)} of its atoms"
        problem = (
            f"the velocities in {contents.name} show held {_in_words(bonds, directions)}{among}. Extended XYZ does "
            "not keep such constraints, so they count as free and the temperature reads too low."
        )
        remedy = (
            f"Add {option('replay')} with the run's log, or use a .traj file; "
            f"or take them off with {option('extra_dof', 'N')}."
        )
        doubt(Doubt(problem, remedy, about_count=True))
    elif free.all() and 1 / total > _NOTICEABLE and _has_no_momentum(masses, velocities):
        problem = (
            f"the centre of mass in {contents.name} is at rest. ASE takes off its 3 degrees of freedom only under "
            "FixCom, which extended XYZ does not keep."
        )
        remedy = (
            f"Add {option('extra_dof', 3)} if the run had FixCom, and {option('extra_dof', 0)} if not; "
            f"or {option('replay')} with its log."
        )
        doubt(Doubt(problem, remedy, about_count=True))


def _last_frames(reader: XyzReader) -> _LastFrames | None:
    """Reads a few thousand atoms of the last frames; None if they are damaged, or lack positions or masses."""
    contents = reader.contents
    if not contents.tiled or not {"position", "mass"} <= contents.fields:
        return None
    frames = np.arange(len(contents.atoms))[-FRAMES:]
    batch = reader.read(frames, Shard(0, 1 + int(contents.atoms[0]) // 4096), ("velocity", "position", "mass"))
    velocities, positions, masses = (batch.fields[name] for name in ("velocity", "position", "mass"))
    if batch.damage or not all((np.abs(each) < 1e9).all() for each in (velocities, positions, masses)):
        return None
    return _LastFrames(velocities, positions, masses, frames)


def _in_words(bonds: int, directions: int) -> str:
    parts = []
    if bonds:
        parts.append(f"{counted(bonds, 'distance')} (FixBondLengths)")
    if directions:
        parts.append(f"{counted(directions, 'direction')} of single atoms (FixedPlane, FixedLine)")
    return " and ".join(parts)


def _has_no_momentum(masses: Array, velocities: Array) -> bool:
    """Whether the momenta cancel in every frame."""
    return bool(np.abs((masses[..., None] * velocities).sum(axis=1)).max() < 1e-5)


def _held_bonds(velocities: Array, positions: Array, boxes: Boxes | None, still: float) -> int:
    """Counts close pairs that move against each other, but never towards each other. Speeds below `still` are 0."""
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
    keep_distance = (along < still * _BOND).all(axis=0)
    move = (np.abs(relative[1:]) > 1000 * still).any(axis=(0, 2))
    return int((keep_distance & move).sum())


def _held_directions(velocities: Array, still: float) -> int:
    """Counts, over all atoms, the directions in which an atom never moves. Below `still`, a speed is 0."""
    if len(velocities) <= 1:
        return 0
    if len(velocities) < 4:  # Too few frames to span space, so only the axes are tested.
        return int((velocities[1:] == 0).all(axis=0).sum())
    # How far each atom's velocities spread in their three main directions, the widest first.
    spans = np.linalg.svd(velocities.transpose(1, 0, 2), compute_uv=False)
    # Frames that are close in time span little of their own accord, but the fall is gradual.
    falls_sharply = (spans[:, 1:] < still) & (spans[:, :-1] > 1e4 * still)
    on_a_line, in_a_plane = falls_sharply.sum(axis=0)
    at_rest = (spans[:, 0] == 0).sum()
    return int(3 * at_rest + 2 * on_a_line + in_a_plane)
