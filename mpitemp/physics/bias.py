"""A bias: everything that is taken out of the velocities before they count as heat."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.streaming import NoStreaming, Streaming, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import TENSOR, Sums
from mpitemp.physics.sweeps import Calculation, overall, seen_through
from mpitemp.spec.regions import Region

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Bias:
    """What one compute removes: a streaming motion, whole components, or all motion outside a region."""

    group: str
    """The name of the group that it acts on."""
    streaming: Streaming = field(default_factory=NoStreaming)
    kept: tuple[bool, bool, bool] = (True, True, True)
    """Whether each of x, y and z counts as heat. A component that does not is all bias."""
    region: Region | None = None
    """If there is one, all motion outside this region is bias."""

    @property
    def fields(self) -> frozenset[str]:
        return self.streaming.fields | Subset((self.group,)).within(self.region).fields

    def thermal_velocities(self, atoms: Atoms, geometry: FrameGeometry, thermal: Thermal) -> Floats:
        """Each atom's velocity less the bias, (frames, rows, 3). Atoms outside the group keep their velocities."""
        vectors, flow = thermal(atoms)
        left = (vectors - flow.at_rows()) * self.kept
        if self.region is not None:
            left = left * atoms.inside(self.region, geometry)[..., None]
        return np.where(atoms.labels.mask(self.group)[..., None], left, atoms.fields["velocity"])

    def thermal_tensor(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Floats]:
        """Σ m v⊗v of the thermal velocities in a subset, (frames, 6), in the result's units of mass and velocity."""
        thermal = yield from self.streaming.find(geometry)
        if self.group not in ("all", *subset.groups):

            def add_partly_biased(atoms: Atoms, sums: Sums) -> None:
                sums.add(subset.weights(atoms, geometry), self.thermal_velocities(atoms, geometry, thermal))

            tensor = yield from overall((self, subset), TENSOR, add_partly_biased)
            return tensor * geometry.velocity_scale**2

        moving = subset.within(self.region)

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(moving.weights(atoms, geometry), *thermal(atoms))

        # Components are dropped from the totals, so that temp and temp/partial share one sum.
        x, y, z = self.kept
        tensor = yield from overall((self.streaming, moving), TENSOR, add)
        return np.where([x, y, z, x and y, x and z, y and z], tensor * geometry.velocity_scale**2, 0.0)


def without_biases(
    calculation: Calculation[_Value], biases: Sequence[Bias], geometry: FrameGeometry
) -> Calculation[_Value]:
    """The calculation, made on the velocities that are left when these biases are taken out in turn."""
    if not biases:
        return (yield from calculation)
    found = yield from biases[0].streaming.find(geometry)

    def thermal(atoms: Atoms) -> Atoms:
        velocities = biases[0].thermal_velocities(atoms, geometry, found)
        return Atoms(atoms.at, atoms.rows, atoms.tile, {**atoms.fields, "velocity": velocities}, atoms.labels)

    rest = without_biases(calculation, biases[1:], geometry)
    return (yield from seen_through(rest, lambda atoms: atoms.remember(thermal, lambda: thermal(atoms))))
