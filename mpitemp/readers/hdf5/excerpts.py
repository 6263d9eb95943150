"""The particles and the box of some frames, with the lists of only those chunks that hold them."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.readers.hdf5.boxes import MISSING, StoredBox
from mpitemp.readers.hdf5.particles import ParticleField, Particles
from mpitemp.readers.hdf5.tables import PlainTable


def particles_in(group: Particles, frames: Ints) -> Particles:
    return replace(group, columns={name: _field_in(column, frames) for name, column in group.columns.items()})


def box_in(box: StoredBox, frames: Ints) -> StoredBox:
    return replace(
        box,
        edges=_field_in(box.edges, frames),
        angles=box.angles and _field_in(box.angles, frames),
        corner=box.corner and _field_in(box.corner, frames),
    )


def _field_in(column: ParticleField, frames: Ints) -> ParticleField:
    if column.rows is None:
        return column
    rows, table = column.rows[frames], column.table
    if type(table) is not PlainTable or (rows == MISSING).any():
        return ParticleField(table, rows)
    depth = table.chunk[0]
    layers, layer_of_row = np.unique(rows // depth, return_inverse=True)
    return ParticleField(replace(table, offsets=table.offsets[layers]), layer_of_row * depth + rows % depth)
