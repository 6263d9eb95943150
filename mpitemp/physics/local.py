"""Local temperatures: kinetic energy and true freedom, cell by cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, Scene
from mpitemp.physics.chunking import Chunking, Crossed, Slabs
from mpitemp.physics.scope import Scope
from mpitemp.physics.streaming import MeanFlow, NoStreaming, Thermal
from mpitemp.physics.sums import TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Steps, by_cell, known, together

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


def true_freedom(scope: Scope, scene: Scene, by: Chunking | None, lost: str | None) -> Steps[tuple[Floats, Floats]]:
    """Each cell's atoms, and the sum of their shares of freedom. `lost` is the table of what constraints take."""
    atoms, taken = yield from together(
        scope.population(scene, by),
        scope.total(scene, lost, lambda atoms: atoms.labels.column(lost), by) if lost else known(0.0),
    )
    return atoms, scene.dimension * atoms - taken


def thermal_tensors(
    scope: Scope, scene: Scene, by: Chunking | None, flow: MeanFlow | None, thermal: Thermal
) -> Steps[Floats]:
    """(frames, cells, 6), in the result's units of mass and velocity. `thermal` is what `flow` found."""

    def add(atoms: Atoms, sums: Sums) -> None:
        sums.add(scope.weights(atoms, scene), *thermal(atoms), cell_of=by.index(atoms, scene) if by else None)

    tensors = yield from by_cell(("thermal", scope, by, flow), TENSOR, add, by.cells(scene) if by else 1)
    return tensors * scene.velocity_scale**2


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

    def cells(self, scene: Scene) -> int:
        return 4 * self._count(scene)

    def width(self, scene: Scene) -> int:
        return _BEFORE_CELLS + _PER_CELL * self._count(scene)

    def _count(self, scene: Scene) -> int:
        return self._cells.cells(scene) if self._cells else 1

    def steps(self, scene: Scene) -> Steps[Floats]:
        scope = Scope((self.group,))
        flow = MeanFlow(scope, self.slabs) if self.slabs else None

        def energies() -> Steps[Floats]:
            thermal = yield from (flow or NoStreaming()).find(scene)
            return trace((yield from thermal_tensors(scope, scene, self._cells, flow, thermal)))

        (atoms, shares), moments, energy, whole = yield from together(
            true_freedom(scope, scene, self._cells, self.lost),
            scope.moments(scene, "velocity", self._cells),
            energies(),
            known(None) if flow else Scope(("all",)).moments(scene, "velocity"),
        )
        rows = np.zeros((scene.frames, self.width(scene)))
        cells = cells_in(rows)
        cells.atoms[:], cells.energy[:], cells.mass[:] = atoms, energy, moments[..., 0]
        cells.momentum[:] = moments[..., 1:] * scene.velocity_scale
        rows[:, 0] = atoms.sum(axis=1)
        if self.slabs is None or scene.boxes is None:
            cells.dof[:] = shares - self.extra * ratio(cells.mass, whole[..., 0])
            return rows
        rows[:, 1], rows[:, 2] = scene.boxes.corner[:, self.axis], scene.boxes.vectors[:, self.axis, self.axis]
        count = self.slabs.cells(scene)
        dof = shares - scene.dimension * ratio(cells.mass, over_labels(cells.mass, count))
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
