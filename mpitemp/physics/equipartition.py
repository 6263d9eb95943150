"""One group's kinetic energy, divided in every way in which equipartition should hold."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.physics.atoms import Atoms, Scene
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.local import thermal_tensors, true_freedom
from mpitemp.physics.molecular import MolecularMotion, Part
from mpitemp.physics.scope import Scope
from mpitemp.physics.streaming import MeanFlow
from mpitemp.physics.sums import means, ratio, trace
from mpitemp.physics.sweeps import Steps, known, together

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

    def cells(self, scene: Scene) -> int:
        return 2 * self.width(scene) + (4 * self.molecular.molecules.cells(scene) if self.molecular else 0)

    def width(self, scene: Scene) -> int:
        parts = scene.dimension + sum(division.cells(scene) for division in self.divisions) + 3 * bool(self.molecular)
        return len(WHOLE_COLUMNS) + 2 * parts

    def steps(self, scene: Scene) -> Steps[Floats]:
        scope = Scope((self.group,))
        moments, at_rest, motions, whole, *divided = yield from together(
            scope.moments(scene, "velocity"),
            scope.count_where(scene, "at rest", _at_rest),
            self.molecular.parts(scene) if self.molecular else known(None),
            *(self._divided(scope, scene, by) for by in (None, *self.divisions)),
        )
        atoms, tensors, dof = (values[:, 0] for values in whole)
        drift = moments[:, 0, 0] * (means(moments)[:, 0] ** 2).sum(axis=-1) * scene.velocity_scale**2
        parts = [Part(tensors[:, axis], dof / scene.dimension) for axis in range(scene.dimension)]
        if motions:
            translation, *others = motions
            motions = [Part(*np.sum(translation, axis=0)), *others]
            # Constrained molecules that line up, as at an interface, share their other freedom unevenly among the axes.
            parts = translation if self.lost else parts
        for _, by_cell, freedom in divided:
            parts += map(Part, trace(by_cell).T, freedom.T)
        columns = [column for part in (*parts, *(motions or ())) for column in part]
        return np.column_stack([atoms, trace(tensors), dof, drift, at_rest, *columns])

    def _divided(self, scope: Scope, scene: Scene, by: Chunking | None) -> Steps[tuple[Floats, Floats, Floats]]:
        """Each cell's atoms, tensor and freedom."""
        flow = MeanFlow(scope)
        whole, moments, (atoms, shares) = yield from together(
            scope.moments(scene, "velocity"),
            scope.moments(scene, "velocity", by),
            true_freedom(scope, scene, by, self.lost),
        )
        tensors = yield from thermal_tensors(scope, scene, by, flow, flow.given(whole, scene))
        return atoms, tensors, shares - scene.dimension * ratio(moments[..., 0], whole[..., 0])


def _at_rest(atoms: Atoms) -> Mask:
    x, y, z = np.moveaxis(atoms.fields["velocity"], -1, 0)
    at_rest: Mask = (x == 0) & (y == 0) & (z == 0)
    return at_rest
