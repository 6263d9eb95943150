"""Local temperatures: kinetic energy and true freedom, cell by cell."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry, FreedomByAxis
from mpitemp.physics.bias import Bias, without_biases
from mpitemp.physics.chunking import Chunking, Crossed
from mpitemp.physics.shapes import Shape, centre_of
from mpitemp.physics.streaming import MeanFlow, NoStreaming, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, together
from mpitemp.spec.profiles import FlowChoice

_BEFORE_CELLS = 3
"""The columns at the start of a row: the group's atoms, and the start and reach of the first coordinate's cells."""
_PER_CELL, _PER_DIRECTION = 7, 6
"""The columns that every cell has, and those that it has in addition if directions are wanted."""


class Cells(NamedTuple):
    """The sums of each cell, as (frames, cells), or as (frames, cells, 3) where they go by axis."""

    atoms: Floats
    dof: Floats
    energy: Floats
    """Σ m v² of the velocities, less any flow that is taken out in each frame."""
    mass: Floats
    momentum: Floats
    energy_by_axis: Floats
    dof_by_axis: Floats
    moving_mass: Floats
    """The mass that is not frozen along each axis, (frames, cells, 3); `mass` as (frames, cells, 1) if none is."""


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
    """Σ m v⊗v of each cell's thermal velocities, (frames, cells, 6), in the result's units of mass and velocity.

    `thermal` is what `flow` found, and `flow` itself only tells this sum from others.
    """

    def add(atoms: Atoms, sums: Sums) -> None:
        sums.add(subset.weights(atoms, geometry), *thermal(atoms), cell_of=by.index(atoms, geometry) if by else None)

    tensors = yield from by_cell(("thermal", subset, by, flow), TENSOR, add, by.cells(geometry) if by else 1)
    return tensors * geometry.velocity_scale**2


@dataclass(frozen=True)
class LocalTemperature:
    """The measurement behind a profile. A cell is a label, a place in a shape, or a place for one label."""

    group: str
    labels: Chunking | None
    shape: Shape | None
    lost: str | None
    """The table of the freedom that constraints take from each atom, if there are any."""
    extra: float
    """The freedom that the whole system's centre of mass takes, which the cells share by mass.

    With a shape it is not used, since it is part of the cost of the flows.
    """
    flow: FlowChoice = "frame"
    """Which flow is removed. "frame" is removed here, and "mean" afterwards, from the sums over frames."""
    centre: str | None = None
    """The group whose centre of mass the shape follows."""
    directions: Literal["none", "equal", "stored"] = "none"
    """Where an atom's freedom along each axis comes from.

    With "none" it is not wanted, with "equal" it is an equal part of its share, and "stored" asks `by_axis`.
    """
    pairs: tuple[Bias, ...] = ()
    """The biases that remove the motion within Drude pairs, or within cores and shells, which is no heat."""
    frozen: tuple[str, ...] = ()
    """For each axis, the table of the mass that is frozen along it, and takes no part in a flow."""
    by_axis: FreedomByAxis | None = None

    @property
    def _cells(self) -> Chunking | None:
        if self.labels and self.shape:
            return Crossed(self.labels, self.shape)
        return self.labels or self.shape

    @property
    def _direction_columns(self) -> int:
        """How many of a cell's columns hold its energy and freedom by axis."""
        return 0 if self.directions == "none" else _PER_DIRECTION

    @property
    def fields(self) -> frozenset[str]:
        own = {"velocity", *self.by_axis.fields} if self.by_axis else {"velocity"}
        return frozenset(own) | (self.shape.fields if self.shape else frozenset())

    @property
    def revisits(self) -> bool:
        return bool(self.pairs) or (self.shape is not None and (self.flow == "frame" or self.centre is not None))

    def cells(self, geometry: FrameGeometry) -> int:
        cells = self.count(geometry)
        for bias in self.pairs:
            flow = bias.streaming.mean_flow
            if flow and flow.chunking:
                cells += flow.chunking.cells(geometry)
        return 4 * cells

    def width(self, geometry: FrameGeometry) -> int:
        """The number of columns in a frame's row."""
        each = _PER_CELL + self._direction_columns + len(self.frozen)
        return _BEFORE_CELLS + each * self.count(geometry)

    def cells_in(self, rows: Floats, count: int) -> Cells:
        """The sums of `count` cells, as views of the rows' columns."""
        edges = np.cumsum([_PER_CELL, self._direction_columns]) * count
        plain, by_axis, moving = (
            part.reshape(len(rows), count, part.shape[1] // count)
            for part in np.split(rows[:, _BEFORE_CELLS:], edges, axis=1)
        )
        atoms, dof, energy, mass = (plain[..., column] for column in range(4))
        moving = moving if self.frozen else mass[..., None]
        return Cells(atoms, dof, energy, mass, plain[..., 4:], by_axis[..., :3], by_axis[..., 3:], moving)

    def count(self, geometry: FrameGeometry) -> int:
        """The number of cells in the profile."""
        return self._cells.cells(geometry) if self._cells else 1

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        return without_biases(self._rows(geometry), self.pairs, geometry)

    def _rows(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """A row for each frame: the group's atoms, the extent of the cells, and then the columns of `Cells`."""
        subset = Subset((self.group,))
        if self.centre:
            geometry = replace(geometry, centres=(yield from centre_of(self.centre, geometry)))
        pays_extra = self.shape is None and self.flow == "frame"
        (atoms, shares), moments, tensor, whole, by_axis, frozen = yield from together(
            true_freedom(subset, geometry, self._cells, self.lost),
            subset.moments(geometry, "velocity", self._cells),
            self._tensors(subset, geometry),
            Subset(("all",)).moments(geometry, "velocity") if pays_extra else known(None),
            self._stored_freedom(subset, geometry) if self.directions == "stored" else known(None),
            self._frozen_mass(subset, geometry) if self.frozen else known(None),
        )
        rows = np.zeros((geometry.frames, self.width(geometry)))
        rows[:, 0] = atoms.sum(axis=1)
        if self.shape:
            rows[:, 1:3] = self.shape.extents(geometry)[:, 0]
        cells = self.cells_in(rows, self.count(geometry))
        cells.atoms[:], cells.energy[:], cells.mass[:] = atoms, trace(tensor), moments[..., 0]
        cells.momentum[:] = moments[..., 1:] * geometry.velocity_scale
        if self.frozen:
            cells.moving_mass[:] = _less(cells.mass[..., None], frozen)
        if self.directions != "none":
            cells.energy_by_axis[:] = tensor[..., :3]
        self._fill_in_freedom(cells, shares, by_axis, whole, geometry)
        return rows

    def _fill_in_freedom(
        self, cells: Cells, shares: Floats, by_axis: Floats | None, whole: Floats | None, geometry: FrameGeometry
    ) -> None:
        """Set each cell's freedom: its atoms' `shares`, less its part of what the flows or the centre of mass take.

        `by_axis` is what `_stored_freedom` found, if it was asked. `whole` holds the moments of the whole system, if
        the cells pay for its centre of mass.
        """
        dimension = geometry.dimension
        places = self.shape.cells(geometry) if self.shape else 1
        removes_flows = self.shape is not None and self.flow == "frame"
        taken, free = np.zeros((1, 1, 1)), np.ones(1, bool)
        if removes_flows:
            # An atom alone in its place is all flow, whatever its share.
            free = over_labels(cells.atoms, places) > 1
            taken = ratio(cells.moving_mass, over_labels(cells.moving_mass, places))[..., :dimension]
        elif whole is not None:
            # Frozen atoms have mass, but nothing to pay with.
            paid = np.minimum(self.extra * ratio(cells.mass, whole[..., 0]), np.maximum(shares, 0))
            taken = paid[..., None] / dimension
        cells.dof[:] = np.where(free, shares - dimension * taken.mean(axis=-1), 0)
        if self.frozen and removes_flows:
            cells.dof[over_labels(cells.dof, places) < 0] = 0  # As for one atom of a molecule among frozen ones.
        if self.directions != "none":
            along = shares[..., None] / dimension if by_axis is None else by_axis[..., 1:]
            cells.dof_by_axis[..., :dimension] = (along[..., :dimension] - taken) * free[..., None]

    def _tensors(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Floats]:
        """Σ m v⊗v in each cell, (frames, cells, 6), about the flow of its place if that is taken out in each frame."""
        flow = MeanFlow(subset, self.shape) if self.shape and self.flow == "frame" else None
        if not (self.shape and flow and self.frozen):
            thermal = yield from (flow or NoStreaming()).find(geometry)
            return (yield from thermal_tensors(subset, geometry, self._cells, flow, thermal))
        moments, frozen = yield from together(
            subset.moments(geometry, "velocity", self._cells), self._frozen_mass(subset, geometry)
        )
        places = self.shape.cells(geometry)
        flows = ratio(over_labels(moments[..., 1:], places), over_labels(_less(moments[..., :1], frozen), places))
        thermal = flow.of_flows(flows[:, :places], geometry)
        tensor = yield from thermal_tensors(subset, geometry, self._cells, flow, thermal)
        # The sum took the frozen atoms to move against the flow.
        tensor[..., :3] = _less(tensor[..., :3], frozen * (flows * geometry.velocity_scale) ** 2)
        return tensor

    def _frozen_mass(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Floats]:
        """The mass in each cell that is frozen along each axis, (frames, cells, axes)."""
        totals = yield from together(*(subset.column_total(geometry, table, self._cells) for table in self.frozen))
        return np.stack(totals, axis=-1)

    def _stored_freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Floats]:
        """Each cell's number of atoms, and then their freedom along x, y and z, as (frames, cells, 4)."""

        def add(atoms: Atoms, sums: Sums) -> None:
            cell_of = self._cells.index(atoms, geometry) if self._cells else None
            assert self.by_axis is not None
            sums.add(subset.mask(atoms, geometry).astype(np.float64), self.by_axis(atoms, geometry), cell_of=cell_of)

        return by_cell(("freedom", self), MOMENTS, add, self.count(geometry))


def _less(total: Floats, part: Floats) -> Floats:
    """The total less a part of it. It is exactly 0 where the part is all of it but for rounding."""
    return np.where(total - part > 1e-12 * total, total - part, 0)


def over_labels(values: Floats, places: int) -> Floats:
    """For each cell along axis 1, the sum over all the cells of its place."""
    by_label = values.reshape(len(values), -1, places, *values.shape[2:])
    return np.broadcast_to(by_label.sum(axis=1, keepdims=True), by_label.shape).reshape(values.shape)
