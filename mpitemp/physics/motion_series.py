"""A compute's temperature as three: those of its molecules' translation, their rotation, and their internal motion."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.bias import Bias, without_biases
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.motions import Energy, Term
from mpitemp.physics.recipe import Recipe, Tally
from mpitemp.physics.sums import trace
from mpitemp.physics.sweeps import Calculation, together

_ROUNDING = 1e-6
"""The freedom that the rounding of shares may leave to a part that has none."""


@dataclass(frozen=True)
class MotionRecipe:
    """All that is needed to divide one compute's energy and freedom among the three motions."""

    whole: Recipe
    motion: MolecularMotion
    biases: tuple[Bias, ...]
    """What is taken out of the velocities first, such as the motion within Drude pairs."""

    @property
    def fields(self) -> frozenset[str]:
        return self.motion.fields.union(*(bias.fields for bias in self.biases))

    @property
    def revisits(self) -> bool:
        return bool(self.motion.large_count or self.biases)

    def cells(self, geometry: FrameGeometry) -> int:
        flows = (bias.streaming.mean_flow for bias in self.biases)
        of_flows = sum(flow.chunking.cells(geometry) for flow in flows if flow and flow.chunking)
        return 8 * self.motion.large_count + of_flows

    def tallies(self, geometry: FrameGeometry) -> Calculation[list[Tally]]:
        """A tally for each motion. Only that of translation has a tensor.

        Translation pays for the centre of mass. What it cannot pay, as for one molecule whose spin is removed too,
        falls on rotation and then on internal motion.
        """
        count, owed, totals = yield from together(
            self.whole.subset.count(geometry),
            self.whole.centre_of_mass(geometry),
            without_biases(self.motion.totals(geometry), self.biases, geometry),
        )
        no_tensor = np.full((geometry.frames, 6), np.nan)
        parts: list[tuple[Energy, Floats]] = [
            (Energy(totals.translation, trace(totals.translation)), totals.translation_dof),
            (Energy(no_tensor, totals.rotation.energy), totals.rotation.dof),
            (Energy(no_tensor, totals.internal.energy), totals.internal.dof),
        ]
        tallies = []
        for energy, dof in parts:
            paid = np.minimum(owed, dof)
            owed, left = owed - paid, np.where(dof - paid < _ROUNDING, 0.0, dof - paid)
            tallies.append(Tally(count, (Term("molecules", left, 1),), 1.0, energy))
        return tallies
