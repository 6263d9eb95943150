"""Local temperatures: kinetic energy and true freedom, cell by cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking, Crossed, Slabs
from mpitemp.physics.streaming import MeanFlow, NoStreaming, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, together

_BEFORE_CELLS = 3
"""In a row: the group's atoms, and the lower side and length of the box."""
_PER_CELL = 7


class Cells(NamedTuple):
    """Each is (frames, cells), and the momentum has three components more."""

    atoms: Floats
    dof: Floats
    energy: Floats
    """Σ m v²."""
    mass: Floats
    momentum: Floats


def true_freedom(
    subset: Subset, geometry: FrameGeometry, by: Chunking | None, lost: str | None
) -> Calculation[tuple[Floats, Floats]]:
    """Each cell's atoms, and the sum of their shares of freedom. `lost` is the table of what constraints take."""
    atoms, taken = yield from together(
        subset.population(geometry, by),
        subset.total(geometry, lost, lambda atoms: atoms.labels.column(lost), by) if lost else known(0.0),
    )
    return atoms, geometry.dimension * atoms - taken


def thermal_tensors(
    subset: Subset, geometry: FrameGeometry, by: Chunking | None, flow: MeanFlow | None, thermal: Thermal
) -> Calculation[Floats]:
    """(frames, cells, 6), in the result's units of mass and velocity. `thermal` is what `flow` found."""

    def add(atoms: Atoms, sums: Sums) -> None:
        sums.add(subset.weights(atoms, geometry), *thermal(atoms), cell_of=by.index(atoms, geometry) if by else None)

    tensors = yield from by_cell(("thermal", subset, by, flow), TENSOR, add, by.cells(geometry) if by else 1)
    return tensors * geometry.velocity_scale**2


@dataclass(frozen=True)
class LocalTemperature:
    """A cell is a label, a slab, or a slab of a label."""

    group: str
    labels: Chunking | None
    slabs: Slabs | None
    axis: int
    lost: str | None
    extra: float
    """The whole system's, shared by mass. With slabs it is part of the cost of their flows."""

    @property
    def _cells(self) -> Chunking | None:
        return Crossed(self.labels, self.slabs) if self.labels and self.slabs else self.labels or self.slabs

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"velocity"}) | (self.slabs.fields if self.slabs else frozenset())

    @property
    def revisits(self) -> bool:
        return self.slabs is not None

    def cells(self, geometry: FrameGeometry) -> int:
        return 4 * self._count(geometry)

    def width(self, geometry: FrameGeometry) -> int:
        return _BEFORE_CELLS + _PER_CELL * self._count(geometry)

    def _count(self, geometry: FrameGeometry) -> int:
        return self._cells.cells(geometry) if self._cells else 1

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        subset = Subset((self.group,))
        flow = MeanFlow(subset, self.slabs) if self.slabs else None

        def energies() -> Calculation[Floats]:
            thermal = yield from (flow or NoStreaming()).find(geometry)
            return trace((yield from thermal_tensors(subset, geometry, self._cells, flow, thermal)))

        (atoms, shares), moments, energy, whole = yield from together(
            true_freedom(subset, geometry, self._cells, self.lost),
            subset.moments(geometry, "velocity", self._cells),
            energies(),
            known(None) if flow else Subset(("all",)).moments(geometry, "velocity"),
        )
        rows = np.zeros((geometry.frames, self.width(geometry)))
        cells = cells_in(rows)
        cells.atoms[:], cells.energy[:], cells.mass[:] = atoms, energy, moments[..., 0]
        cells.momentum[:] = moments[..., 1:] * geometry.velocity_scale
        rows[:, 0] = atoms.sum(axis=1)
        if self.slabs is None or geometry.boxes is None:
            cells.dof[:] = shares - self.extra * ratio(cells.mass, whole[..., 0])
            return rows
        rows[:, 1], rows[:, 2] = geometry.boxes.corner[:, self.axis], geometry.boxes.vectors[:, self.axis, self.axis]
        count = self.slabs.cells(geometry)
        dof = shares - geometry.dimension * ratio(cells.mass, over_labels(cells.mass, count))
        # An atom alone in its slab is all flow, whatever its share.
        cells.dof[:] = np.where(over_labels(atoms, count) > 1, dof, 0)
        return rows


def over_labels(values: Floats, slabs: int) -> Floats:
    """For each cell along axis 1, the sum over all the cells of its slab."""
    by_label = values.reshape(len(values), -1, slabs, *values.shape[2:])
    return np.broadcast_to(by_label.sum(axis=1, keepdims=True), by_label.shape).reshape(values.shape)


def cells_in(rows: Floats) -> Cells:
    """Views of the rows' columns."""
    atoms, dof, energy, mass, *_ = (rows[:, _BEFORE_CELLS + column :: _PER_CELL] for column in range(_PER_CELL))
    return Cells(atoms, dof, energy, mass, rows[:, _BEFORE_CELLS:].reshape(len(rows), -1, _PER_CELL)[..., 4:])


def slab_middles(row: Floats, slabs: int) -> Floats:
    middles: Floats = row[1] + (np.arange(slabs) + 0.5) / slabs * row[2]
    return middles
