"""A profile with the three motions of molecules beside it. For those, a molecule is in the cell of its centre of mass.

Translation is a profile in its own right, whose atoms are the molecules. No constraint acts on a centre of mass, so the
freedom that a cell's flow takes is that of free atoms.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry, count_rows
from mpitemp.physics.bias import without_biases
from mpitemp.physics.molecular import MolecularMotion, Molecules
from mpitemp.physics.profile import LocalTemperature
from mpitemp.physics.shapes import centre_of
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import TOTAL, Sums, ratio
from mpitemp.physics.sweeps import Calculation, known, seen_through, together

_Value = TypeVar("_Value")
_LOST = "lost by the molecule"


class _MoleculeLabels:
    """The labels of a batch's molecules. Each has those of its first atom, but its own mass and freedom."""

    def __init__(self, atoms: Atoms, molecules: Molecules, dimension: int) -> None:
        self._atoms, self._molecules, self._dimension = atoms, molecules, dimension

    @property
    def constant(self) -> bool:
        return False

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        return self._atoms.remember((self, key), work_out)

    def mask(self, group: str) -> Mask:
        """Whether each molecule counts. They are those of one group already."""
        return self._molecules.mass > 0

    def weights(self, group: str) -> Floats:
        return self._molecules.mass

    def count(self, group: str) -> Ints:
        return count_rows(self.mask(group), self._molecules.velocity.shape[1])

    def column(self, name: str) -> Array:
        if name == _LOST:
            return self._dimension - self._molecules.translation_dof
        values, rows = self._atoms.labels.column(name), self._molecules.first_rows
        return values if rows is None else values[:, rows]


@dataclass(frozen=True, eq=False)
class ProfileWithMotions:
    """The measurement behind a profile with motions.

    A frame's row is that of `plain`, then that of `translation`, and then each cell's energy of rotation, its freedom
    of rotation, and the same two of internal motion.
    """

    plain: LocalTemperature
    motion: MolecularMotion
    extra: float
    """The freedom that the whole system's centre of mass takes, where the cells pay for that and not for flows."""

    @cached_property
    def translation(self) -> LocalTemperature:
        """The profile of the molecules' centres of mass."""
        plain = self.plain
        return LocalTemperature(plain.group, plain.labels, plain.shape, _LOST, 0.0, plain.flow, frozen=plain.frozen)

    @property
    def fields(self) -> frozenset[str]:
        return self.plain.fields | self.motion.fields

    @property
    def revisits(self) -> bool:
        return self.plain.revisits or bool(self.motion.large_count)

    def cells(self, geometry: FrameGeometry) -> int:
        return 3 * self.plain.cells(geometry) + 8 * self.motion.large_count

    def width(self, geometry: FrameGeometry) -> int:
        return self.plain.width(geometry) + self.translation.width(geometry) + 4 * self.plain.count(geometry)

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        parts = yield from together(
            self.plain.steps(geometry), without_biases(self._motions(geometry), self.plain.pairs, geometry)
        )
        return np.hstack(parts)

    def _motions(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The columns that follow those of the plain profile."""
        plain, count = self.plain, self.plain.count(geometry)
        centres, molecules_of = yield from together(
            centre_of(plain.centre, geometry) if plain.centre else known(geometry.centres), self.motion.find(geometry)
        )
        geometry = replace(geometry, centres=centres)

        def as_atoms(atoms: Atoms) -> Atoms:
            def make() -> Atoms:
                molecules = molecules_of(atoms)
                fields = {"velocity": molecules.velocity, "position": molecules.centre}
                labels = _MoleculeLabels(atoms, molecules, geometry.dimension)
                return Atoms(atoms.at, molecules.velocity.shape[1], atoms.tile, fields, labels)

            return atoms.remember(self, make)

        def by_cell(name: str, of: Callable[[Molecules], Floats]) -> Calculation[Floats]:
            def add(atoms: Atoms, sums: Sums, geometry: FrameGeometry) -> None:
                molecules, cell_of = molecules_of(atoms), self.translation.cell_of(as_atoms(atoms), geometry)
                molecules.sums(sums).add(of(molecules), cell_of=cell_of)

            return self.translation.sums_by_cell(name, TOTAL, add, geometry)

        rows, whole, *inner = yield from together(
            seen_through(self.translation.steps(geometry), as_atoms),
            Subset(("all",)).moments(geometry, "velocity") if self.extra else known(None),
            by_cell("rotation", lambda molecules: molecules.rotation.energy),
            by_cell("rotation dof", lambda molecules: molecules.rotation.dof),
            by_cell("internal", lambda molecules: molecules.internal.energy),
            by_cell("internal dof", lambda molecules: molecules.internal.dof),
        )
        if whole is not None:
            cells = self.translation.cells_in(rows, count)
            cells.dof[:] -= np.minimum(self.extra * ratio(cells.mass, whole[..., 0]), cells.dof)
        columns = np.zeros((geometry.frames, 4, count))
        if inner[0].shape[1]:  # If cells are many, only the leading shard has their totals.
            columns[:] = np.stack(inner, axis=1)[..., 0]
            columns[:, ::2] *= geometry.velocity_scale**2
        return np.hstack([rows, columns.reshape(geometry.frames, -1)])
