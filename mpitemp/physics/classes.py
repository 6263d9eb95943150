"""Many groups in one pass over the atoms.

Atoms that are in just the same groups form a class. One sweep sums every class apart, and a group's total is that of
its classes. Disjoint groups are a class each. `plan/stage/classes.py` sorts the atoms.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.bias import Bias
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import Drift, NoStreaming
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import STILL, TENSOR, Flow, Sums, means
from mpitemp.physics.sweeps import Calculation, by_cell


@dataclass(frozen=True)
class ByClass(Chunking):
    """A chunk for each class. Class 0 holds the atoms that are in none of the groups."""

    name: str
    """The name of the column of classes, and of the group of the atoms that are in any class but 0."""
    count: int

    def cells(self, geometry: FrameGeometry) -> int:
        return self.count

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        return atoms.labels.column(self.name).astype(np.int64)

    @property
    def members(self) -> Subset:
        return Subset((self.name,))


@dataclass(frozen=True, kw_only=True)
class ClassedGroup(Subset):
    """One group, whose plain sums are taken from those of all the classes."""

    sorting: ByClass
    classes: tuple[int, ...]

    def of(self, by_class: Floats) -> Floats:
        """The group's total, from totals (frames, classes, ...). The order of the additions is always the same."""
        totals: Floats = np.cumsum(by_class[:, self.classes], axis=1)[:, -1]
        return totals

    def count(self, geometry: FrameGeometry) -> Calculation[Floats]:
        return self.of((yield from self.sorting.members.population(geometry, self.sorting)))

    def column_total(
        self, geometry: FrameGeometry, column: str | None, by: Chunking | None = None
    ) -> Calculation[Floats]:
        assert by is None
        return self.of((yield from self.sorting.members.column_total(geometry, column, self.sorting)))[:, None]

    def moments(self, geometry: FrameGeometry, field: str, by: Chunking | None = None) -> Calculation[Floats]:
        assert by is None
        return self.of((yield from self.sorting.members.moments(geometry, field, self.sorting)))[:, None]

    def tensor(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """Σ m v⊗v, as (frames, 6)."""
        return self.of((yield from self._tensors(geometry, None)))

    def tensor_about_drift(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The same, about the group's mean velocity: each class about its own mean, and those about the group's."""
        moments = yield from self.sorting.members.moments(geometry, "velocity", self.sorting)
        within = self.of((yield from self._tensors(geometry, moments)))
        own = moments[:, self.classes]
        apart = means(own) - means(self.of(moments))[:, None]
        between = own[..., :1] * apart[..., [0, 1, 2, 0, 0, 1]] * apart[..., [0, 1, 2, 1, 2, 2]]
        tensor: Floats = within + np.cumsum(between, axis=1)[:, -1]
        return tensor

    def _tensors(self, geometry: FrameGeometry, moments: Floats | None) -> Calculation[Floats]:
        """Every class's tensor; about its mean velocity if the classes' `moments` are given."""
        sorting = self.sorting

        def add(atoms: Atoms, sums: Sums) -> None:
            classes = sorting.index(atoms, geometry)
            flow = STILL if moments is None else Flow(means(moments[atoms.at]), classes)
            sums.add(sorting.members.weights(atoms, geometry), atoms.fields["velocity"], flow, classes)

        return by_cell(("tensors", sorting, moments is None), TENSOR, add, sorting.count)


@dataclass(frozen=True)
class _ClassedBias(Bias):
    """No streaming, or the drift of the very group that is measured."""

    def thermal_tensor(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Floats]:
        assert isinstance(subset, ClassedGroup)
        drifts = isinstance(self.streaming, Drift)
        tensor = yield from subset.tensor_about_drift(geometry) if drifts else subset.tensor(geometry)
        x, y, z = self.kept
        return np.where([x, y, z, x and y, x and z, y and z], tensor * geometry.velocity_scale**2, 0.0)


def _can_go_by_class(recipe: Recipe) -> bool:
    """Whether the recipe is one group's plain temperature, perhaps less its drift or some components."""
    subset, bias = recipe.subset, recipe.bias
    if subset != Subset((bias.group,)) or bias.region is not None or recipe.raw_tensor:
        return False
    if recipe.motion or recipe.counted_in or recipe.per_chunk:
        return False
    return bias.streaming in (NoStreaming(), Drift(subset), Drift(subset, holds_mass=True))


def by_class(recipe: Recipe, classed: Mapping[str, ClassedGroup]) -> Recipe:
    """The recipe, with its sums taken from the classes if its group is among the `classed` and its style allows."""
    bias = recipe.bias
    if bias.group not in classed or not _can_go_by_class(recipe):
        return recipe
    return replace(recipe, subset=classed[bias.group], bias=_ClassedBias(bias.group, bias.streaming, bias.kept))
