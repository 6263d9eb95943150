"""The box, from the ways that HDF5 trajectories store it."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.readers.hdf5.particles import Column

MISSING = -1
"""The row of a frame that has no box."""


@dataclass
class StoredBox:
    edges: Column
    """Lengths, or a vector a row."""
    periodic: tuple[bool, bool, bool] = (True, True, True)
    angles: Column | None = None
    """α, β and γ in degrees, to go with lengths."""
    corner: Column | None = None
    centred: bool = False
    scale: float = 1.0
    """From the box's unit to that of the positions."""

    def covers(self, frames: Ints) -> bool:
        columns = (column for column in (self.edges, self.angles, self.corner) if column is not None)
        return all(column.rows is None or bool((column.rows[frames] != MISSING).all()) for column in columns)

    def read(self, frames: Ints) -> Boxes | None:
        if not len(frames) or not self.covers(frames):
            return None
        edges = _values(self.edges, frames) * self.scale
        dimension = edges.shape[1]
        if edges.shape[2] == 1:
            edges = edges * (np.eye(dimension) if self.angles is None else _directions(_values(self.angles, frames)))
        vectors = np.tile(np.eye(3), (len(frames), 1, 1))
        vectors[:, :dimension, :dimension] = edges
        if not np.isfinite(vectors).all() or not np.linalg.det(vectors).all():
            return None  # Writers store zeros or NaN for a system without a box.
        origin = None
        if self.corner is not None or self.centred:
            origin = np.tile([0, 0, -0.5], (len(frames), 1))
            stored = None if self.corner is None else _values(self.corner, frames)[..., 0] * self.scale
            origin[:, :dimension] = -edges.sum(axis=1) / 2 if stored is None else stored
        return Boxes(vectors, origin, self.periodic)


def _values(column: Column, frames: Ints) -> Floats:
    return column.read(frames, 0, column.table.shape[1]).astype(np.float64)


def _directions(angles: Floats) -> Floats:
    """Unit vectors along a, b and c, with a along x and b in the xy plane."""
    alpha, beta, gamma = np.sin(np.radians(90 - angles[..., 0].T))  # Cosines, exactly 0 at right angles.
    directions = np.zeros((len(angles), 3, 3))
    with np.errstate(invalid="ignore", divide="ignore"):
        height = np.sqrt(1 - gamma**2)
        lean = (alpha - beta * gamma) / height
        directions[:, 2] = np.stack([beta, lean, np.sqrt(1 - beta**2 - lean**2)], axis=1)
    directions[:, 0, 0], directions[:, 1, 0], directions[:, 1, 1] = 1, gamma, height
    return directions
