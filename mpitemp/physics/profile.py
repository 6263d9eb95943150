"""Local temperatures: kinetic energy and true freedom, cell by cell."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.bias import Bias, without_biases
from mpitemp.physics.chunking import Chunking, Crossed
from mpitemp.physics.shapes import Shape, centre_of
from mpitemp.physics.streaming import MeanFlow, NoStreaming, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, together
from mpitemp.records import dataclass
from mpitemp.spec.profiles import FlowChoice

_BEFORE_CELLS = 3
"""In a row: the group's atoms, and where the first coordinate's cells begin and how far they reach."""
_PER_CELL, _PER_DIRECTION = 7, 6


class Cells(NamedTuple):
    """Each is (frames, cells), or (frames, cells, 3) by axis."""

    atoms: Floats
    dof: Floats
    energy: Floats
    """Σ m v²."""
    mass: Floats
    momentum: Floats
    energy_by_axis: Floats
    dof_by_axis: Floats


def true_freedom(
    subset: Subset, geometry: FrameGeometry, by: Chunking | None, lost: str | None
) -> Calculation[tuple[Floats, Floats]]:
    """Each cell's atoms, and the sum of their shares of freedom. `lost` is the table of what constraints take."""
    atoms, taken = yield from together(
        subset.population(geometry, by),
        subset.column_total(geometry, lost, by) if lost else known(0.0),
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
    """A cell is a label, a place in a shape, or a place for one label."""

    group: str
    labels: Chunking | None
    shape: Shape | None
    lost: str | None
    extra: float
    """The whole system's, shared by mass. With a shape it is part of the cost of the flows."""
    flow: FlowChoice = "frame"
    """A mean flow is taken out afterwards, from the sums over frames."""
    centre: str | None = None
    """The group whose centre of mass the shape follows."""
    directions: Literal["none", "equal", "stored"] = "none"
    """An atom's freedom along each axis is not wanted; or an equal part of its share; or in the field "freedom"."""
    pairs: tuple[Bias, ...] = ()
    """The motion within Drude pairs, or within cores and shells, which is no heat."""

    @property
    def _cells(self) -> Chunking | None:
        return Crossed(self.labels, self.shape) if self.labels and self.shape else self.labels or self.shape

    @property
    def fields(self) -> frozenset[str]:
        own = {"velocity", "freedom"} if self.directions == "stored" else {"velocity"}
        return frozenset(own) | (self.shape.fields if self.shape else frozenset())

    @property
    def revisits(self) -> bool:
        return bool(self.pairs) or (self.shape is not None and (self.flow == "frame" or self.centre is not None))

    def cells(self, geometry: FrameGeometry) -> int:
        chunkings = (flow.chunking for bias in self.pairs if (flow := bias.streaming.mean_flow))
        return 4 * (self.count(geometry) + sum(each.cells(geometry) for each in chunkings if each))

    def width(self, geometry: FrameGeometry) -> int:
        return _BEFORE_CELLS + (_PER_CELL + _PER_DIRECTION * (self.directions != "none")) * self.count(geometry)

    def count(self, geometry: FrameGeometry) -> int:
        return self._cells.cells(geometry) if self._cells else 1

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        return without_biases(self._rows(geometry), self.pairs, geometry)

    def _rows(self, geometry: FrameGeometry) -> Calculation[Floats]:
        subset, dimension = Subset((self.group,)), geometry.dimension
        if self.centre:
            geometry = replace(geometry, centres=(yield from centre_of(self.centre, geometry)))
        flow = MeanFlow(subset, self.shape) if self.shape and self.flow == "frame" else None
        pays_extra = self.shape is None and self.flow == "frame"

        def tensors() -> Calculation[Floats]:
            thermal = yield from (flow or NoStreaming()).find(geometry)
            return (yield from thermal_tensors(subset, geometry, self._cells, flow, thermal))

        def add_freedom(atoms: Atoms, sums: Sums) -> None:
            cell_of = self._cells.index(atoms, geometry) if self._cells else None
            sums.add(subset.mask(atoms, geometry).astype(np.float64), atoms.fields["freedom"], cell_of=cell_of)

        (atoms, shares), moments, tensor, whole, by_axis = yield from together(
            true_freedom(subset, geometry, self._cells, self.lost),
            subset.moments(geometry, "velocity", self._cells),
            tensors(),
            Subset(("all",)).moments(geometry, "velocity") if pays_extra else known(None),
            by_cell(("freedom", self), MOMENTS, add_freedom, self.count(geometry))
            if self.directions == "stored"
            else known(None),
        )
        rows = np.zeros((geometry.frames, self.width(geometry)))
        cells = cells_in(rows, self.count(geometry))
        cells.atoms[:], cells.energy[:], cells.mass[:] = atoms, trace(tensor), moments[..., 0]
        cells.momentum[:] = moments[..., 1:] * geometry.velocity_scale
        rows[:, 0] = atoms.sum(axis=1)
        taken, free = np.zeros(1), np.ones(1, bool)
        if self.shape:
            rows[:, 1:3] = self.shape.extents(geometry)[:, 0]
        if self.shape and flow:
            places = self.shape.cells(geometry)
            # An atom alone in its place is all flow, whatever its share.
            taken, free = dimension * ratio(cells.mass, over_labels(cells.mass, places)), over_labels(atoms, places) > 1
        elif pays_extra:
            # Frozen atoms have mass, but nothing to pay with.
            taken = np.minimum(self.extra * ratio(cells.mass, whole[..., 0]), np.maximum(shares, 0))
        cells.dof[:] = np.where(free, shares - taken, 0)
        if self.directions != "none":
            along = shares[..., None] / dimension if by_axis is None else by_axis[..., 1:]
            cells.energy_by_axis[:] = tensor[..., :3]
            cells.dof_by_axis[:] = (along - taken[..., None] / dimension) * free[..., None] * (np.arange(3) < dimension)
        return rows


def over_labels(values: Floats, places: int) -> Floats:
    """For each cell along axis 1, the sum over all the cells of its place."""
    by_label = values.reshape(len(values), -1, places, *values.shape[2:])
    return np.broadcast_to(by_label.sum(axis=1, keepdims=True), by_label.shape).reshape(values.shape)


def cells_in(rows: Floats, count: int) -> Cells:
    """Views of the rows' columns."""
    plain, by_axis = np.split(rows[:, _BEFORE_CELLS:], [_PER_CELL * count], axis=1)
    plain, by_axis = (
        plain.reshape(len(rows), count, _PER_CELL),
        by_axis.reshape(len(rows), count, by_axis.shape[1] // count),
    )
    atoms, dof, energy, mass = (plain[..., column] for column in range(4))
    return Cells(atoms, dof, energy, mass, plain[..., 4:], by_axis[..., :3], by_axis[..., 3:])
