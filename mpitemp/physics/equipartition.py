"""One group's kinetic energy, divided in every way in which equipartition should hold."""

import math
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.bias import without_biases
from mpitemp.physics.chunking import Chunking, Crossed
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.motions import MotionEnergy
from mpitemp.physics.profile import thermal_tensors, true_freedom
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import MeanFlow
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import means, ratio, trace
from mpitemp.physics.sweeps import Calculation, known, together

WHOLE_COLUMNS = ("atoms", "energy", "dof", "drift energy", "atoms at rest")
"""The start of a row. Energies are Σ m v², and all but the drift's are about the group's centre of mass."""


def whole_totals(rows: Floats) -> Floats:
    """Each row's atoms, its freedom, and its energy with the drift's. A part's energy may be nothing but rounding."""
    column = dict(zip(WHOLE_COLUMNS, rows.T, strict=False))
    return np.column_stack([column["atoms"], column["dof"], column["energy"] + column["drift energy"]])


@dataclass(frozen=True)
class Equipartition:
    """The measurement behind the health check.

    After WHOLE_COLUMNS, a frame's row has an energy and its freedom for each part. The parts are the axes, the cells of
    each division, the three kinds of motion of any molecules, and any dipoles. Last come the tensor's xy, xz and yz.
    """

    group: str
    lost: str | None
    """The table of the freedom that constraints take from each atom, if there are any."""
    divisions: tuple[Chunking, ...]
    """The ways in which the atoms are divided for comparison, such as by species."""
    molecular: MolecularMotion | None
    flows: tuple["DeclaredFlow", ...] = ()
    dipoles: Recipe | None = None
    whole_tensor: bool = True
    """False leaves out the last columns, which the checkpoints of earlier releases do not have."""
    tells_rotation: bool = True
    """False counts rotation as internal motion, as those checkpoints do for a trajectory with no positions."""
    revisits = True

    @property
    def fields(self) -> frozenset[str]:
        own = self.molecular.fields if self.molecular else frozenset({"velocity"})
        return own.union(*(flow.biased.fields for flow in self.flows))

    def cells(self, geometry: FrameGeometry) -> int:
        flowing = sum(chunking.cells(geometry) for flow in self.flows for chunking in flow.biased.chunkings)
        flowing *= 1 + sum(division.cells(geometry) for division in self.divisions)
        return 2 * self.width(geometry) + 4 * flowing + (8 * self.molecular.large_count if self.molecular else 0)

    def width(self, geometry: FrameGeometry) -> int:
        """The number of columns in a frame's row."""
        parts = geometry.dimension + sum(division.cells(geometry) for division in self.divisions)
        if self.molecular:
            parts += 3
        if self.dipoles:
            parts += 1
        return len(WHOLE_COLUMNS) + 2 * parts + self._off_diagonals(geometry)

    def _off_diagonals(self, geometry: FrameGeometry) -> int:
        return math.comb(geometry.dimension, 2) if self.whole_tensor else 0

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        dipoles, *prices = yield from together(
            self.dipoles.tally(geometry) if self.dipoles else known(None),
            *(flow.price(geometry) for flow in self._priced),
        )
        rows, shear = yield from without_biases(
            self._parts(geometry, prices), [flow.biased.bias for flow in self.flows], geometry
        )
        of_dipoles = [] if dipoles is None else [dipoles.energy.scalar, dipoles.dof]
        return np.column_stack([rows, *of_dipoles, shear[:, : self._off_diagonals(geometry)]])

    def _parts(self, geometry: FrameGeometry, prices: list[Floats]) -> Calculation[tuple[Floats, Floats]]:
        """The rows up to the dipoles' columns, and xy, xz and yz. `prices` has that of each flow in `_priced`."""
        subset = Subset((self.group,))
        moments, at_rest, totals, whole, *divided = yield from together(
            subset.moments(geometry, "velocity"),
            subset.count_where(geometry, "at rest", _at_rest),
            self.molecular.totals(geometry, about_drift=True) if self.molecular else known(None),
            *(self._divided(subset, geometry, by, prices) for by in (None, *self.divisions)),
        )
        atoms, tensors, dof, costs = (values[:, 0] for values in whole)
        drift = moments[:, 0, 0] * (means(moments)[:, 0] ** 2).sum(axis=-1) * geometry.velocity_scale**2
        parts = [MotionEnergy(tensors[:, axis], dof / geometry.dimension) for axis in range(geometry.dimension)]
        shear = tensors[:, 3:]
        motions = []
        if totals:
            each_axis = totals.translation_dof / geometry.dimension - 1
            translation = [MotionEnergy(totals.translation[:, axis], each_axis) for axis in range(geometry.dimension)]
            total = MotionEnergy(*np.sum(translation, axis=0))
            rotation, internal = totals.rotation, totals.internal
            if not self.tells_rotation:
                internal = MotionEnergy(*np.add(rotation, internal))
                rotation = MotionEnergy(*np.zeros_like(rotation))
            # A flow is of translation.
            motions = [MotionEnergy(total.energy, total.dof - costs.sum(axis=-1)), rotation, internal]
            # Constrained molecules that line up, as at an interface, share their other freedom unevenly among the axes.
            if self.lost:
                parts, shear = translation, totals.translation[:, 3:]
        parts = [MotionEnergy(part.energy, part.dof - cost) for part, cost in zip(parts, costs.T, strict=False)]
        for _, by_cell, freedom, cost in divided:
            parts += map(MotionEnergy, trace(by_cell).T, (freedom - cost.sum(axis=-1)).T)
        columns = [column for part in (*parts, *motions) for column in part]
        return np.column_stack([atoms, trace(tensors), dof - costs.sum(axis=-1), drift, at_rest, *columns]), shear

    def _divided(
        self, subset: Subset, geometry: FrameGeometry, by: Chunking | None, prices: list[Floats]
    ) -> Calculation[tuple[Floats, Floats, Floats, Floats]]:
        """Each cell's atoms, tensor and freedom, and how much of that the flows take along each axis."""

        def freedom(of: Subset) -> Calculation[tuple[Floats, Floats]]:
            whole, moments, (atoms, shares) = yield from together(
                subset.moments(geometry, "velocity"),
                of.moments(geometry, "velocity", by),
                true_freedom(of, geometry, by, self.lost),
            )
            return atoms, shares - geometry.dimension * ratio(moments[..., 0], whole[..., 0])

        def cost(of: DeclaredFlow, price: Floats) -> Calculation[Floats]:
            payers = Subset((self.group, of.biased.bias.group))
            _, payers_freedom = yield from freedom(payers)
            parts = yield from of.parts(payers, by, payers_freedom, geometry)
            return parts[..., None] * price[:, None]

        flow = MeanFlow(subset)
        thermal, (atoms, dof), *costs = yield from together(
            flow.find(geometry), freedom(subset), *map(cost, self._priced, prices)
        )
        tensors = yield from thermal_tensors(subset, geometry, by, flow, thermal)
        return atoms, tensors, dof, sum(costs, np.zeros((*dof.shape, 3)))

    @property
    def _priced(self) -> list["DeclaredFlow"]:
        """The flows whose cost in freedom has yet to be taken off the atoms' shares."""
        return [flow for flow in self.flows if flow.plain]


@dataclass(frozen=True)
class DeclaredFlow:
    """A flow that is taken out before anything is compared."""

    biased: Recipe
    """The recipe of the compute that takes the flow out."""
    plain: Recipe | None
    """The recipe of the same atoms with the flow left in. It is None if the atoms' shares allow for it already."""

    def parts(self, of: Subset, by: Chunking | None, freedom: Floats, geometry: FrameGeometry) -> Calculation[Floats]:
        """How the atoms `of` share in the flow's cost, cell by cell, up to a factor that `price` gives.

        A dropped component costs each atom by its freedom, and a drift by its part of the mass that drifts.
        """
        streaming = self.biased.bias.streaming
        if not streaming.removes_drift:
            return freedom
        mean = streaming.mean_flow
        if not mean or not mean.chunking or not mean.chunking.fields:
            return (yield from of.moments(geometry, "velocity", by))[..., 0]
        own, whole = yield from together(
            of.moments(geometry, "velocity", Crossed(by, mean.chunking) if by else mean.chunking),
            mean.subset.moments(geometry, "velocity", mean.chunking),
        )
        own, whole = own[..., 0].reshape(geometry.frames, -1, whole.shape[1]), whole[:, None, :, 0]
        # The drift of all the bins together is paid for already.
        parts: Floats = ratio(own, whole).sum(axis=-1) - ratio(own.sum(axis=-1), whole.sum(axis=-1))
        return parts

    def price(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The freedom that the flow takes along each axis for one unit of `parts`, as (frames, 3)."""
        assert self.plain is not None
        plain, biased = yield from together(self.plain.tally(geometry), self.biased.tally(geometry))
        parts = yield from self.parts(self.plain.subset, None, plain.dof[:, None], geometry)
        mean = self.biased.bias.streaming.mean_flow
        axes = (np.arange(3) < geometry.dimension) & (mean.components if mean else True)
        return ratio((plain.dof - biased.dof)[:, None], parts) * ratio(axes, axes.sum(keepdims=True))


def _at_rest(atoms: Atoms) -> Mask:
    """Whether each atom's velocity is exactly zero."""
    x, y, z = np.moveaxis(atoms.fields["velocity"], -1, 0)
    at_rest: Mask = (x == 0) & (y == 0) & (z == 0)
    return at_rest
