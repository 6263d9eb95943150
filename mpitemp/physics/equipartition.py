"""One group's kinetic energy, divided in every way in which equipartition should hold."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.molecular import MolecularMotion, MotionEnergy
from mpitemp.physics.profile import thermal_tensors, true_freedom
from mpitemp.physics.streaming import MeanFlow
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import means, ratio, trace
from mpitemp.physics.sweeps import Calculation, known, together

WHOLE_COLUMNS = ("atoms", "energy", "dof", "drift energy", "atoms at rest")
"""The start of a row. Energies are Σ m v², and all but the drift's are about the group's centre of mass."""


@dataclass(frozen=True)
class Equipartition:
    """After WHOLE_COLUMNS, a row has an energy and its freedom for each part.

    The parts are the axes, the cells of each division, and, if there are molecules, their three kinds of motion.
    """

    group: str
    lost: str | None
    divisions: tuple[Chunking, ...]
    molecular: MolecularMotion | None
    revisits = True

    @property
    def fields(self) -> frozenset[str]:
        positions = self.molecular and self.molecular.positions
        return frozenset({"velocity", positions or "velocity"})

    def cells(self, geometry: FrameGeometry) -> int:
        return 2 * self.width(geometry) + (4 * self.molecular.cells if self.molecular else 0)

    def width(self, geometry: FrameGeometry) -> int:
        parts = (
            geometry.dimension + sum(division.cells(geometry) for division in self.divisions) + 3 * bool(self.molecular)
        )
        return len(WHOLE_COLUMNS) + 2 * parts

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        subset = Subset((self.group,))
        moments, at_rest, motions, whole, *divided = yield from together(
            subset.moments(geometry, "velocity"),
            subset.count_where(geometry, "at rest", _at_rest),
            self.molecular.parts(geometry) if self.molecular else known(None),
            *(self._divided(subset, geometry, by) for by in (None, *self.divisions)),
        )
        atoms, tensors, dof = (values[:, 0] for values in whole)
        drift = moments[:, 0, 0] * (means(moments)[:, 0] ** 2).sum(axis=-1) * geometry.velocity_scale**2
        parts = [MotionEnergy(tensors[:, axis], dof / geometry.dimension) for axis in range(geometry.dimension)]
        if motions:
            translation, *others = motions
            motions = [MotionEnergy(*np.sum(translation, axis=0)), *others]
            # Constrained molecules that line up, as at an interface, share their other freedom unevenly among the axes.
            parts = translation if self.lost else parts
        for _, by_cell, freedom in divided:
            parts += map(MotionEnergy, trace(by_cell).T, freedom.T)
        columns = [column for part in (*parts, *(motions or ())) for column in part]
        return np.column_stack([atoms, trace(tensors), dof, drift, at_rest, *columns])

    def _divided(
        self, subset: Subset, geometry: FrameGeometry, by: Chunking | None
    ) -> Calculation[tuple[Floats, Floats, Floats]]:
        """Each cell's atoms, tensor and freedom."""
        flow = MeanFlow(subset)
        whole, moments, (atoms, shares) = yield from together(
            subset.moments(geometry, "velocity"),
            subset.moments(geometry, "velocity", by),
            true_freedom(subset, geometry, by, self.lost),
        )
        tensors = yield from thermal_tensors(subset, geometry, by, flow, flow.given(whole, geometry))
        return atoms, tensors, shares - geometry.dimension * ratio(moments[..., 0], whole[..., 0])


def _at_rest(atoms: Atoms) -> Mask:
    x, y, z = np.moveaxis(atoms.fields["velocity"], -1, 0)
    at_rest: Mask = (x == 0) & (y == 0) & (z == 0)
    return at_rest
