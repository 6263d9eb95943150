"""A group's positions in one piece, from a trajectory that has no image flags."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.subset import Subset
from mpitemp.physics.sweeps import Calculation, together
from mpitemp.spelling import option

_SLICES = 64
_GAP_AROUND_A_MOLECULE = 4
"""The fewest empty slices that count as the gap around a molecule.

A gap that a bond spans is narrower, or else is not the widest.
"""


@dataclass(frozen=True)
class _Slices(Chunking):
    """Equal slices of the box along one axis, which show where a group leaves it empty."""

    fields = frozenset({"position"})
    axis: int

    def cells(self, geometry: FrameGeometry) -> int:
        return _SLICES

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        return np.floor(np.nan_to_num(_fractions(atoms, geometry)[..., self.axis]) * _SLICES).astype(np.int64) % _SLICES


def _times(vectors: Floats, matrices: Array) -> Floats:
    """Vectors (frames, rows, 3) times each frame's matrix.

    BLAS would round a row according to its place in the shard.
    """
    product: Floats = (vectors[..., None] * matrices[:, None]).sum(axis=-2)
    return product


def _fractions(atoms: Atoms, geometry: FrameGeometry) -> Floats:
    """The positions in units of the box's edge vectors."""
    assert geometry.boxes is not None
    inverse = np.linalg.inv(geometry.boxes.vectors[atoms.at])
    return atoms.remember("fractions", lambda: _times(atoms.positions(geometry), inverse))


def _widest_gap(occupied: Mask) -> tuple[Floats, Ints]:
    """The middle, as a fraction of the box, and the length in slices of each frame's longest empty run."""
    places = np.arange(2 * _SLICES)
    lengths = places - np.maximum.accumulate(np.where(np.tile(occupied, 2), places, -1), axis=1)
    widths = lengths.max(axis=1)
    return (lengths.argmax(axis=1) + 1 - widths / 2) / _SLICES, widths


def made_whole(subset: Subset, geometry: FrameGeometry, one_molecule: bool) -> Calculation[Callable[[Atoms], Array]]:
    """A function that gives a batch's positions in one piece, in the file's units.

    The box is cut open where the subset leaves it empty. A molecule needs only a gap. Other atoms must lie within half
    the box, or the cut would be a guess.
    """
    boxes = geometry.boxes
    assert boxes is not None
    axes = [axis for axis in range(geometry.dimension) if boxes.periodic[axis]]
    populations = yield from together(*(subset.population(geometry, _Slices(axis)) for axis in axes))
    cuts = np.zeros((geometry.frames, 1, 3))
    narrowest_gap = _GAP_AROUND_A_MOLECULE if one_molecule else _SLICES // 2
    for axis, population in zip(axes, populations, strict=True):
        cuts[:, 0, axis], widths = _widest_gap(population > 0)
        if (widths < narrowest_gap).any():
            spans = "spans the box" if one_molecule else "spans over half the box and is not known to be one molecule"
            raise MpitempError(
                f"temp/rotate cannot make group {subset.groups[0]} whole: it {spans} along {'xyz'[axis]}, "
                "and the trajectory has no image flags.",
                f"Choose one molecule, with {option('top')} for its bonds, or use temp/com.",
            )
    periodic = np.isin(np.arange(3), axes)

    def whole(atoms: Atoms) -> Floats:
        crossings = np.floor(_fractions(atoms, geometry) - cuts[atoms.at]) * periodic
        return (atoms.positions(geometry) - _times(crossings, boxes.vectors[atoms.at])) / geometry.length_scale

    return lambda atoms: atoms.remember(("whole", subset), lambda: whole(atoms))
