"""Several computes as one measurement, and the step from its sums to temperatures and pressures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import ratio
from mpitemp.physics.sweeps import Calculation, together
from mpitemp.units import Units

if TYPE_CHECKING:
    from mpitemp.physics.motion_series import MotionRecipe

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
    Last come three readings for each of `motions`.
    """

    recipes: tuple[Recipe | None, ...]
    classes: int = 0
    """How many classes of atoms are summed apart, for recipes that go by class."""
    motions: "tuple[MotionRecipe | None, ...]" = ()

    @property
    def width(self) -> int:
        return 1 + _NUMBERS * (len(self.recipes) + 3 * len(self.motions))

    @property
    def _defined(self) -> dict[int, Recipe]:
        """The recipes that are not None, by their places."""
        return {slot: recipe for slot, recipe in enumerate(self.recipes) if recipe}

    @property
    def _divided(self) -> "dict[int, MotionRecipe]":
        """The motions that are not None, by the places of their first readings."""
        return {len(self.recipes) + 3 * place: each for place, each in enumerate(self.motions) if each}

    @property
    def fields(self) -> frozenset[str]:
        of_motions = (each.fields for each in self._divided.values())
        return frozenset({"velocity"}).union(*(recipe.fields for recipe in self._defined.values()), *of_motions)

    @property
    def revisits(self) -> bool:
        of_computes = any(recipe.bias.streaming.revisits for recipe in self._defined.values())
        return of_computes or any(each.revisits for each in self._divided.values())

    def cells(self, geometry: FrameGeometry) -> int:
        recipes = self._defined.values()
        chunks = sum(chunking.cells(geometry) for recipe in recipes for chunking in recipe.chunkings)
        return self.width + self.classes + chunks + sum(each.cells(geometry) for each in self._divided.values())

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        rows = np.full((geometry.frames, self.width), np.nan)
        rows[:, 0], whole, divided = yield from together(
            Subset(("all",)).count(geometry),
            together(*(recipe.tally(geometry) for recipe in self._defined.values())),
            together(*(each.tallies(geometry) for each in self._divided.values())),
        )
        tallies = dict(zip(self._defined, whole, strict=True))
        for first, parts in zip(self._divided, divided, strict=True):
            tallies.update(enumerate(parts, first))
        for slot, tally in tallies.items():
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
