"""Local temperatures: kinetic energy and true freedom, cell by cell."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry, FreedomByAxis
from mpitemp.physics.bias import Bias, without_biases
from mpitemp.physics.chunking import Chunking, Crossed
from mpitemp.physics.flow_cost import Cuts, flow_costs, moving_part, over_labels
from mpitemp.physics.shapes import Shape, centre_of
from mpitemp.physics.streaming import MeanFlow, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import CELL, MOMENTS, TENSOR, TOTAL, Flow, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, Sweep, by_cell, known, over_shards, together
from mpitemp.spec.profiles import FlowChoice

_BEFORE_CELLS = 3
"""The columns at the start of a row: the group's atoms, and the start and reach of the first coordinate's cells."""
_PER_CELL, _PER_DIRECTION = 7, 6
"""The columns that every cell has, and those that it has in addition if directions are wanted."""
_MANY_CELLS = 4096
"""Sums over more cells than this go to the leader of the shards alone."""
_ROUNDING = 1e-9
"""The most freedom that rounding leaves to atoms that have none but their flow."""
_FAINT_HEAT, _FAINTEST_HEAT, _AMPLE_FREEDOM = 1e-4, 1e-10, 12
"""Taking the flow's energy off the whole loses as many digits as the heat is fainter. The first share of the energy is
the least that is accepted where there is ample freedom. A few atoms may move alike by chance, and get the second."""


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
    cuts: Floats
    """The atoms' cuts along each axis (see `flow_cost.py`), where a mean flow needs them. Otherwise it has no axes."""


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

    It is 0 where each cell's flow is taken out in each frame, since it is then part of the cost of those flows.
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
    keeps_atoms: bool = False
    """Whether to keep the atoms in case a second pass is needed, because reading them again would cost too much."""
    cuts: Cuts | None = None
    """Finds the clusters of constraints that the cells cut, if their flows are taken out."""
    counts_all: bool = False
    """Whether a row begins with all the group's atoms, and not only those in the cells."""

    @property
    def removes_flows(self) -> bool:
        return self.shape is not None and self.flow == "frame"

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
    def _cut_columns(self) -> int:
        """How many of a cell's columns hold its cuts."""
        return 3 if self.cuts and self.flow == "mean" else 0

    @property
    def fields(self) -> frozenset[str]:
        own = {"velocity", *self.by_axis.fields} if self.by_axis else {"velocity"}
        return frozenset(own) | (self.shape.fields if self.shape else frozenset())

    @property
    def revisits(self) -> bool:
        return bool(self.pairs) or self.centre is not None or (self.removes_flows and self.keeps_atoms)

    def cells(self, geometry: FrameGeometry) -> int:
        cells = self.count(geometry)
        for bias in self.pairs:
            flow = bias.streaming.mean_flow
            if flow and flow.chunking:
                cells += flow.chunking.cells(geometry)
        return 4 * cells

    def width(self, geometry: FrameGeometry) -> int:
        """The number of columns in a frame's row."""
        each = _PER_CELL + self._direction_columns + len(self.frozen) + self._cut_columns
        return _BEFORE_CELLS + each * self.count(geometry)

    def cells_in(self, rows: Floats, count: int) -> Cells:
        """The sums of `count` cells, as views of the rows' columns."""
        edges = np.cumsum([_PER_CELL, self._direction_columns, len(self.frozen)]) * count
        plain, by_axis, moving, cuts = (
            part.reshape(len(rows), count, part.shape[1] // count)
            for part in np.split(rows[:, _BEFORE_CELLS:], edges, axis=1)
        )
        atoms, dof, energy, mass = (plain[..., column] for column in range(4))
        moving = moving if self.frozen else mass[..., None]
        return Cells(atoms, dof, energy, mass, plain[..., 4:], by_axis[..., :3], by_axis[..., 3:], moving, cuts)

    def count(self, geometry: FrameGeometry) -> int:
        """The number of cells in the profile."""
        return self._cells.cells(geometry) if self._cells else 1

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        return without_biases(self._rows(geometry), self.pairs, geometry)

    def _rows(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """A row for each frame: the group's atoms, the extent of the cells, and then the columns of `Cells`."""
        if self.centre:
            geometry = replace(geometry, centres=(yield from centre_of(self.centre, geometry)))
        totals, tensor, whole, by_axis, frozen, cuts, members = yield from together(
            self.sums_by_cell("cells", CELL, self._add_atoms, geometry),
            self.sums_by_cell("tensor", TENSOR, self._add_tensor, geometry)
            if self.directions != "none"
            else known(None),
            Subset(("all",)).moments(geometry, "velocity") if self.extra else known(None),
            self.sums_by_cell("freedom", MOMENTS, self._add_freedom, geometry)
            if self.directions == "stored"
            else known(None),
            self._frozen_mass(geometry) if self.frozen else known(None),
            self.sums_by_cell("cuts", MOMENTS, self._add_cuts, geometry) if self.cuts else known(None),
            Subset((self.group,)).count(geometry) if self.counts_all else known(None),
        )
        rows = np.zeros((geometry.frames, self.width(geometry)))
        cells = self.cells_in(rows, self.count(geometry))
        inexact = np.zeros(geometry.frames, bool)
        if has_totals := bool(totals.shape[1]):
            shares = self._fill_in_sums(cells, totals, tensor, frozen, geometry)
            self._fill_in_freedom(cells, shares, by_axis, whole, cuts, geometry)
            rows[:, 0] = cells.atoms.sum(axis=1) if members is None else members
            if self.shape:
                rows[:, 1:3] = self.shape.extents(geometry)[:, 0]
            if self.removes_flows:
                inexact = self._take_off_flows(cells, geometry)
        if self.removes_flows and self.count(geometry) > _MANY_CELLS:
            inexact = (yield from over_shards("inexact", inexact.astype(np.float64))) > 0
        if inexact.any():
            tensor = yield from self._tensors_about_flows(geometry)
            if has_totals:
                cells.energy[inexact] = trace(tensor[inexact])
                cells.energy_by_axis[inexact] = tensor[inexact, :, : cells.energy_by_axis.shape[-1]]
        return rows

    def sums_by_cell(
        self, name: Hashable, terms: int, add: Callable[[Atoms, Sums, FrameGeometry], None], geometry: FrameGeometry
    ) -> Calculation[Floats]:
        """A sum for each cell, as (frames, cells, terms). If cells are many, all but the leading shard get none."""
        count = self.count(geometry)
        sweep = Sweep((name, self), terms, lambda atoms, sums: add(atoms, sums, geometry), count, count > _MANY_CELLS)
        (totals,) = yield [sweep]
        return totals

    def cell_of(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        """Each row's cell, or a negative number for none."""
        return self._cells.index(atoms, geometry) if self._cells else np.zeros((1, 1), np.int64)

    def _of_members(self, atoms: Atoms, table: str | None, otherwise: float = 0.0) -> Floats:
        """A table's values, or else one value, for the atoms of the group; and 0 for the others."""
        labels = atoms.labels

        def work_out() -> Floats:
            mask = labels.mask(self.group)
            values = np.asarray(labels.column(table), np.float64) if table else np.full((1, 1), otherwise)
            return values if mask.all() else np.where(mask, values, 0.0)

        return labels.remember(("of members", self.group, table, otherwise), work_out)

    def _velocities(self, atoms: Atoms, geometry: FrameGeometry) -> Array:
        """The velocity of each atom's image in its cell. In a box that deforms, that differs from the atom's own."""
        velocities, shape, gradients = atoms.fields["velocity"], self.shape, geometry.gradients
        if shape is None or gradients is None:
            return velocities

        def of_images() -> Floats:
            shifts, slopes = shape.shifts(atoms, geometry), gradients[atoms.at, None] / geometry.velocity_scale
            changed: Floats = velocities + sum(shifts[..., axis, None] * slopes[:, :, axis] for axis in range(3))
            return changed

        return atoms.remember(("velocities of images", shape), of_images)

    def _add_atoms(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
        sums.add_cells(
            atoms.labels.weights(self.group),
            self._velocities(atoms, geometry),
            counts=self._of_members(atoms, None, 1.0),
            losses=self._of_members(atoms, self.lost),
            cell_of=self.cell_of(atoms, geometry),
        )

    def _add_tensor(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
        velocities = self._velocities(atoms, geometry)
        sums.add(atoms.labels.weights(self.group), velocities, cell_of=self.cell_of(atoms, geometry))

    def _add_freedom(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
        """Add to each cell's number of atoms, and to their freedom along x, y and z."""
        assert self.by_axis is not None
        freedom = self.by_axis(atoms, geometry)
        sums.add(self._of_members(atoms, None, 1.0), freedom, cell_of=self.cell_of(atoms, geometry))

    def _add_cuts(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
        assert self.cuts is not None
        cell_of, members = self.cell_of(atoms, geometry), atoms.labels.mask(self.group)
        place_of = self.shape.index(atoms, geometry) if self.shape else cell_of
        if not members.all():
            place_of = np.where(members, place_of, -1)
        self.cuts.add(atoms, sums, geometry, place_of, cell_of)

    def _frozen_mass(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The mass in each cell that is frozen along each axis, (frames, cells, axes)."""

        def add(table: str, atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
            sums.add(self._of_members(atoms, table), cell_of=self.cell_of(atoms, geometry))

        totals = yield from together(
            *(self.sums_by_cell(each, TOTAL, partial(add, each), geometry) for each in self.frozen)
        )
        return np.concatenate(totals, axis=-1)

    def _fill_in_sums(
        self, cells: Cells, totals: Floats, tensor: Floats | None, frozen: Floats | None, geometry: FrameGeometry
    ) -> Floats:
        """Set all but the cells' freedom, with any flow still in the energy. It returns the sums of atoms' shares."""
        scale = geometry.velocity_scale
        mass, momentum, energy, atoms, lost = (totals[..., terms] for terms in (0, slice(1, 4), 4, 5, 6))
        cells.atoms[:], cells.mass[:] = atoms, mass
        np.multiply(momentum, scale, out=cells.momentum)
        np.multiply(energy, scale**2, out=cells.energy)
        if frozen is not None:
            cells.moving_mass[:] = moving_part(mass[..., None], frozen)
        if tensor is not None:
            cells.energy_by_axis[:] = tensor[..., :3] * scale**2
        shares: Floats = geometry.dimension * atoms - lost
        return shares

    def _fill_in_freedom(
        self,
        cells: Cells,
        shares: Floats,
        by_axis: Floats | None,
        whole: Floats | None,
        cuts: Floats | None,
        geometry: FrameGeometry,
    ) -> None:
        """Set each cell's freedom: its atoms' `shares`, less its part of what the flows or the centre of mass take.

        `by_axis` and `cuts` are what `_add_freedom` and `_add_cuts` found, if they were asked. `whole` holds the
        moments of the whole system, if the cells pay for its centre of mass.
        """
        dimension = geometry.dimension
        taken, free = np.zeros((1, 1, 1)), np.ones(1, bool)
        if cuts is not None:
            shares = shares + cuts[..., 0]
            cells.cuts[:] = cuts[..., 1 : 1 + self._cut_columns]
        if self.shape is not None and self.removes_flows:
            places = self.shape.cells(geometry)
            taken = flow_costs(cells.moving_mass, None if cuts is None else cuts[..., 1:], places)[..., :dimension]
            free = over_labels(cells.atoms, places) > 1  # An atom alone in its place is all flow.
        elif whole is not None:
            # Frozen atoms have mass, but nothing to pay with.
            paid = np.minimum(self.extra * ratio(cells.mass, whole[..., 0]), np.maximum(shares, 0))
            taken = paid[..., None] / dimension
        left = shares - (dimension * taken[..., 0] if taken.shape[-1] == 1 else taken.sum(axis=-1))
        if self.removes_flows:
            free = free & (left > _ROUNDING)
        cells.dof[:] = np.where(free, left, 0)
        if self.directions != "none":
            along = shares[..., None] / dimension if by_axis is None else by_axis[..., 1:]
            cells.dof_by_axis[..., :dimension] = np.where(free[..., None], along[..., :dimension] - taken, 0)

    def _take_off_flows(self, cells: Cells, geometry: FrameGeometry) -> Mask:
        """Take the flow of each cell's place out of its energy. It returns the frames where that is too inexact."""
        assert self.shape is not None
        places, whole = self.shape.cells(geometry), cells.energy.copy()
        per_mass, moves = ratio(np.ones(1), over_labels(cells.moving_mass, places)), cells.dof > 0
        heat = whole.copy()
        for axis in range(3):  # NumPy is slow over an axis of three.
            own, momentum = (..., min(axis, per_mass.shape[-1] - 1)), cells.momentum[..., axis]
            flow = over_labels(momentum, places) * per_mass[own]
            taken = flow * (2 * momentum - cells.moving_mass[own] * flow)
            heat -= taken
            if self.directions != "none":
                cells.energy_by_axis[..., axis] = np.where(
                    moves, np.maximum(cells.energy_by_axis[..., axis] - taken, 0), 0
                )
        cells.energy[:], whole = np.where(moves, np.maximum(heat, 0), 0), np.where(moves, whole, 0)
        faint = cells.energy < whole * np.where(cells.dof < _AMPLE_FREEDOM, _FAINTEST_HEAT, _FAINT_HEAT)
        inexact: Mask = faint.any(axis=1) | (cells.energy.sum(axis=1) < _FAINT_HEAT * whole.sum(axis=1))
        return inexact

    def _tensors_about_flows(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """Σ m v⊗v in each cell, (frames, cells, 6), with the flow of its place taken off each atom's velocity first."""
        assert self.shape is not None
        shape, subset, places = self.shape, Subset((self.group,)), self.shape.cells(geometry)

        def add_moments(atoms: Atoms, sums: Sums) -> None:
            velocities = self._velocities(atoms, geometry)
            sums.add(subset.weights(atoms, geometry), velocities, cell_of=self.cell_of(atoms, geometry))

        moments, *by_axis = yield from together(
            by_cell(("moments", self), MOMENTS, add_moments, self.count(geometry)),
            *(subset.column_total(geometry, table, self._cells) for table in self.frozen),
        )
        frozen = np.stack(by_axis, axis=-1) if self.frozen else np.zeros(1)
        flows = ratio(over_labels(moments[..., 1:], places), over_labels(moving_part(moments[..., :1], frozen), places))

        def thermal(atoms: Atoms) -> tuple[Array, Flow]:
            return self._velocities(atoms, geometry), Flow(flows[atoms.at, :places], shape.index(atoms, geometry))

        tensor = yield from thermal_tensors(subset, geometry, self._cells, MeanFlow(subset, shape), thermal)
        # The sum took the frozen atoms to move against the flow.
        tensor[..., :3] = moving_part(tensor[..., :3], frozen * (flows * geometry.velocity_scale) ** 2)
        return tensor
