"""One group's kinetic energy, divided in every way in which equipartition should hold."""

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.bias import without_biases
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.molecular import MolecularMotion, MotionEnergy
from mpitemp.physics.profile import thermal_tensors, true_freedom
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import MeanFlow
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import means, ratio, trace
from mpitemp.physics.sweeps import Calculation, known, together
from mpitemp.records import dataclass

WHOLE_COLUMNS = ("atoms", "energy", "dof", "drift energy", "atoms at rest")
"""The start of a row. Energies are Σ m v², and all but the drift's are about the group's centre of mass."""


@dataclass(frozen=True)
class Equipartition:
    """After WHOLE_COLUMNS, a row has an energy and its freedom for each part.

    The parts are the axes, the cells of each division, the three kinds of motion of any molecules, and any dipoles.
    """

    group: str
    lost: str | None
    divisions: tuple[Chunking, ...]
    molecular: MolecularMotion | None
    flows: tuple["DeclaredFlow", ...] = ()
    dipoles: Recipe | None = None
    revisits = True

    @property
    def fields(self) -> frozenset[str]:
        positions = self.molecular and self.molecular.positions
        return frozenset({"velocity", positions or "velocity"}).union(*(flow.biased.fields for flow in self.flows))

    def cells(self, geometry: FrameGeometry) -> int:
        flowing = sum(chunking.cells(geometry) for flow in self.flows for chunking in flow.biased.chunkings)
        return 2 * self.width(geometry) + 4 * flowing + (4 * self.molecular.cells if self.molecular else 0)

    def width(self, geometry: FrameGeometry) -> int:
        parts = (
            geometry.dimension + sum(division.cells(geometry) for division in self.divisions) + 3 * bool(self.molecular)
        )
        return len(WHOLE_COLUMNS) + 2 * (parts + bool(self.dipoles))

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        dipoles, *prices = yield from together(
            self.dipoles.tally(geometry) if self.dipoles else known(None),
            *(flow.price(geometry) for flow in self.flows),
        )
        rows = yield from without_biases(
            self._parts(geometry, prices), [flow.biased.bias for flow in self.flows], geometry
        )
        return rows if dipoles is None else np.column_stack([rows, dipoles.energy.scalar, dipoles.dof])

    def _parts(self, geometry: FrameGeometry, prices: list[Floats]) -> Calculation[Floats]:
        subset = Subset((self.group,))
        moments, at_rest, motions, whole, *divided = yield from together(
            subset.moments(geometry, "velocity"),
            subset.count_where(geometry, "at rest", _at_rest),
            self.molecular.parts(geometry) if self.molecular else known(None),
            *(self._divided(subset, geometry, by, prices) for by in (None, *self.divisions)),
        )
        atoms, tensors, dof, kept = (values[:, 0] for values in whole)
        drift = moments[:, 0, 0] * (means(moments)[:, 0] ** 2).sum(axis=-1) * geometry.velocity_scale**2
        parts = [MotionEnergy(tensors[:, axis], dof / geometry.dimension) for axis in range(geometry.dimension)]
        if motions:
            translation, others = (
                [part.keeping(kept) for part in motions[0]],
                [part.keeping(kept) for part in motions[1:]],
            )
            motions = [MotionEnergy(*np.sum(translation, axis=0)), *others]
            # Constrained molecules that line up, as at an interface, share their other freedom unevenly among the axes.
            parts = translation if self.lost else parts
        for _, by_cell, freedom, _ in divided:
            parts += map(MotionEnergy, trace(by_cell).T, freedom.T)
        columns = [column for part in (*parts, *(motions or ())) for column in part]
        return np.column_stack([atoms, trace(tensors), dof, drift, at_rest, *columns])

    def _divided(
        self, subset: Subset, geometry: FrameGeometry, by: Chunking | None, prices: list[Floats]
    ) -> Calculation[tuple[Floats, Floats, Floats, Floats]]:
        """Each cell's atoms, tensor and freedom, and the fraction of its freedom that the flows have left it."""

        def freedom(of: Subset) -> Calculation[tuple[Floats, Floats]]:
            whole, moments, (atoms, shares) = yield from together(
                subset.moments(geometry, "velocity"),
                of.moments(geometry, "velocity", by),
                true_freedom(of, geometry, by, self.lost),
            )
            return atoms, shares - geometry.dimension * ratio(moments[..., 0], whole[..., 0])

        flow = MeanFlow(subset)
        payers = [
            (Subset((self.group, each.plain.bias.group)), price)
            for each, price in zip(self.flows, prices, strict=True)
            if each.plain
        ]
        thermal, (atoms, dof), *paying = yield from together(
            flow.find(geometry), freedom(subset), *(freedom(of) for of, _ in payers)
        )
        tensors = yield from thermal_tensors(subset, geometry, by, flow, thermal)
        cost = sum(
            (price[:, None] * own for (_, price), (_, own) in zip(payers, paying, strict=True)), np.zeros_like(dof)
        )
        return atoms, tensors, dof - cost, 1 - ratio(cost, dof)


@dataclass(frozen=True)
class DeclaredFlow:
    """A flow that is taken out before anything is compared."""

    biased: Recipe
    plain: Recipe | None
    """Of the same atoms with the flow left in. None if the atoms' shares allow for it already."""

    def price(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The fraction of their freedom that it takes from its atoms."""
        if self.plain is None:
            return np.zeros(geometry.frames)
        plain, biased = yield from together(self.plain.tally(geometry), self.biased.tally(geometry))
        return ratio(plain.dof - biased.dof, plain.dof)


def _at_rest(atoms: Atoms) -> Mask:
    x, y, z = np.moveaxis(atoms.fields["velocity"], -1, 0)
    at_rest: Mask = (x == 0) & (y == 0) & (z == 0)
    return at_rest
