"""Several computes as one measurement, and the step from its sums to temperatures and pressures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import ratio
from mpitemp.physics.sweeps import Calculation, together
from mpitemp.units import Units

_NUMBERS = 9
"""The numbers in one reading: the atoms, the freedom, Σ m v², and the six of the tensor."""


class Reading(NamedTuple):
    """One compute's sums, frame by frame. `scalar` is Σ m v² and `tensor` Σ m v⊗v, in mass × velocity²."""

    atoms: Floats
    dof: Floats
    scalar: Floats
    tensor: Floats

    def temperature(self, units: Units) -> Floats:
        """The temperature in each frame. It is 0 where there is no freedom, as in LAMMPS."""
        return np.where(
            np.isnan(self.dof), np.nan, ratio(self.scalar * units.mv2_to_energy, self.dof * units.boltzmann)
        )


@dataclass(frozen=True)
class Thermometer:
    """The measurement of several computes at once.

    A frame's row holds the number of atoms, and then each compute's reading. That is NaN where the recipe is None.
    """

    recipes: tuple[Recipe | None, ...]
    classes: int = 0
    """How many classes of atoms are summed apart, for recipes that go by class."""

    @property
    def width(self) -> int:
        return 1 + _NUMBERS * len(self.recipes)

    @property
    def _defined(self) -> dict[int, Recipe]:
        """The recipes that are not None, by their places."""
        return {slot: recipe for slot, recipe in enumerate(self.recipes) if recipe}

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"velocity"}).union(*(recipe.fields for recipe in self._defined.values()))

    @property
    def revisits(self) -> bool:
        return any(recipe.bias.streaming.revisits for recipe in self._defined.values())

    def cells(self, geometry: FrameGeometry) -> int:
        recipes = self._defined.values()
        chunks = sum(chunking.cells(geometry) for recipe in recipes for chunking in recipe.chunkings)
        return self.width + self.classes + chunks

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        rows = np.full((geometry.frames, self.width), np.nan)
        recipes = self._defined
        rows[:, 0], *tallies = yield from together(
            Subset(("all",)).count(geometry), *(recipe.tally(geometry) for recipe in recipes.values())
        )
        for slot, tally in zip(recipes, tallies, strict=True):
            reading = reading_in(rows, slot)
            reading.atoms[:] = tally.count
            reading.dof[:] = np.where(tally.count > 0, tally.dof, 0)
            reading.scalar[:] = tally.energy.scalar
            reading.tensor[:] = tally.energy.tensor
        return rows


def reading_in(rows: Floats, slot: int) -> Reading:
    """The reading of the compute in this place, as views of the rows' columns."""
    own = rows[:, 1 + _NUMBERS * slot : 1 + _NUMBERS * (slot + 1)]
    return Reading(own[:, 0], own[:, 1], own[:, 2], own[:, 3:])


def kinetic_pressure(reading: Reading, volumes: Floats, dimension: int, units: Units) -> tuple[Floats, Floats]:
    """The scalar and the tensor of `compute pressure ID ke`."""
    per_volume = units.energy_density_to_pressure / volumes
    scalar = reading.dof * units.boltzmann * reading.temperature(units) / dimension * per_volume
    in_plane = [1, 1, 1, 1, 1, 1] if dimension == 3 else [1, 1, 0, 1, 0, 0]
    return scalar, reading.tensor * units.mv2_to_energy * per_volume[:, None] * in_plane
