"""Boxes and vectors in LAMMPS's restricted frame, in which it computes: a along x, and b in the xy plane."""

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.readers.dump.columns import Coordinates
from mpitemp.readers.text.records import Tilt


def times(vectors: Floats, matrices: Floats) -> Floats:
    """The product (frames, n, 3) @ (frames, 3, 3), written out.

    BLAS would round a row differently according to its place in the shard.
    """
    result = np.empty(vectors.shape)
    x, y, z = np.moveaxis(vectors, -1, 0)
    for axis in range(3):
        along = matrices[:, :, axis, None]
        result[..., axis] = x * along[:, 0] + y * along[:, 1] + z * along[:, 2]
    return result


def turns(frames: Array) -> Floats | None:
    """What to multiply each frame's vectors by; None if no box is general."""
    general = frames["tilt"] == Tilt.GENERAL
    if not general.any():
        return None
    a, b = frames["box"][general, 0, :3], frames["box"][general, 1, :3]
    with np.errstate(all="ignore"):
        x, z = (vector / np.linalg.norm(vector, axis=1, keepdims=True) for vector in (a, np.cross(a, b)))
        matrices = np.tile(np.eye(3), (len(frames), 1, 1))
        matrices[general] = np.stack([x, np.cross(z, x), z], axis=2)
    return matrices


@np.errstate(all="ignore")
def boxes_of(frames: Array) -> Boxes:
    box = frames["box"]
    low, high = box[:, :, 0].copy(), box[:, :, 1].copy()
    xy, xz, yz = box[:, :, 2].T
    # The bounds are those of the upright box around the tilted one.
    for axis, shifts in enumerate(([xy, xz, xy + xz], [yz])):
        low[:, axis] -= np.min(shifts, axis=0, initial=0)
        high[:, axis] -= np.max(shifts, axis=0, initial=0)
    vectors = (high - low)[:, :, None] * np.eye(3)
    vectors[:, 1, 0], vectors[:, 2, 0], vectors[:, 2, 1] = xy, xz, yz
    if (turn := turns(frames)) is not None:
        general = frames["tilt"] == Tilt.GENERAL
        vectors[general] = np.tril(times(box[general, :, :3], turn[general]))
        low[general] = box[general, :, 3]
    vectors[vectors[:, 2, 2] == 0, 2, 2] = 1  # Programs other than LAMMPS give a 2D box no thickness.
    flags = int(frames["periodic"][0])
    return Boxes(vectors, low, (bool(flags & 1), bool(flags & 2), bool(flags & 4)))


def is_flat(boxes: Boxes) -> bool:
    """Whether these are the boxes of a 2D run: a thin periodic sheet about z = 0, such as from -0.5 to 0.5."""
    (a, _, _), (_, b, _), (xz, yz, c) = boxes.vectors.transpose(1, 2, 0)
    thin = (c <= 1.5) & (3 * c <= np.minimum(a, b))
    return boxes.periodic[2] and bool((thin & (xz == 0) & (yz == 0) & (boxes.corner[:, 2] == -c / 2)).all())


def coordinates(recipe: Coordinates, stored: Floats, images: Floats | None, frames: Array) -> Floats:
    """Cartesian positions. `images` are box vectors to add."""
    turn = turns(frames) if recipe.turned else None
    if turn is None and images is None and not recipe.rewrapped and not any(recipe.scaled):
        return stored
    boxes = boxes_of(frames)
    corner, positions = boxes.corner[:, None], stored
    if turn is not None:
        positions = times(stored - corner, turn) + corner
    if any(recipe.scaled):
        positions = np.where(recipe.scaled, times(stored, boxes.vectors) + corner, stored)
    if images is not None:
        positions = positions + times(images, boxes.vectors)
    if recipe.rewrapped:
        for axis in (2, 1, 0):
            if boxes.periodic[axis]:
                positions = (
                    positions - _crossings(positions - corner, boxes.vectors, axis) * boxes.vectors[:, None, axis]
                )
    return positions


def _crossings(offsets: Floats, vectors: Floats, axis: int) -> Floats:
    """(frames, n, 1): how many whole box vectors along `axis` the offsets span."""
    fractions: dict[int, Floats] = {}
    for row in range(2, axis - 1, -1):
        rest = offsets[..., row] - sum(fraction * vectors[:, later, row, None] for later, fraction in fractions.items())
        fractions[row] = rest / vectors[:, row, row, None]
    return np.floor(fractions[axis])[..., None]
