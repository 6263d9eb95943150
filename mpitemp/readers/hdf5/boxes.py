"""The box, from the ways that HDF5 trajectories store it."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.hdf5.particles import ParticleField

MISSING = -1
"""The row of a frame that has no box."""


@dataclass
class StoredBox:
    edges: ParticleField
    """The box's edges: their lengths, or a matrix with one vector in each row."""
    periodic: tuple[bool, bool, bool] = (True, True, True)
    angles: ParticleField | None = None
    """α, β and γ in degrees, to go with lengths."""
    corner: ParticleField | None = None
    centred: bool = False
    scale: float = 1.0
    """The factor from the box's unit to that of the positions."""

    def covers(self, frames: Ints) -> bool:
        columns = (column for column in (self.edges, self.angles, self.corner) if column is not None)
        return all(column.rows is None or bool((column.rows[frames] != MISSING).all()) for column in columns)

    def read(self, frames: Ints) -> Boxes | None:
        if not len(frames) or not self.covers(frames):
            return None
        edges = _values(self.edges, frames) * self.scale
        dimension = edges.shape[1]
        if self.angles is not None:
            edges = cell_vectors(edges[..., 0], cosines_of(_values(self.angles, frames)[..., 0]))
        vectors = np.tile(np.eye(3), (len(frames), 1, 1))
        vectors[:, :dimension, :dimension] = np.where(np.eye(dimension, dtype=bool) | (edges.shape[2] > 1), edges, 0)
        if boxes_if_real(vectors) is None:
            return None
        origin = None
        if self.corner is not None or self.centred:
            origin = np.tile([0, 0, -0.5], (len(frames), 1))
            stored = None if self.corner is None else _values(self.corner, frames)[..., 0] * self.scale
            origin[:, :dimension] = -vectors.sum(axis=1)[:, :dimension] / 2 if stored is None else stored
        return Boxes(vectors, origin, self.periodic)


def _values(column: ParticleField, frames: Ints) -> Floats:
    return column.read(frames, 0, column.table.shape[1]).astype(np.float64)
