"""Which atoms a sum runs over, and the plain sums over them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry, Labels, count_rows
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.sums import MOMENTS, TOTAL, Sums
from mpitemp.physics.sweeps import Calculation, by_cell, overall
from mpitemp.spec.regions import Region


@dataclass(frozen=True)
class Subset:
    """The atoms that are in all of some groups and regions, and in a chunk if there is a chunking."""

    groups: tuple[str, ...]
    regions: tuple[Region, ...] = ()
    chunking: Chunking | None = None

    def within(self, region: Region | None) -> "Subset":
        return self if region is None else replace(self, regions=(*self.regions, region))

    @property
    def fields(self) -> frozenset[str]:
        fields = frozenset({"position"} if self.regions else ())
        return fields | self.chunking.fields if self.chunking else fields

    @property
    def _is_one_group(self) -> bool:
        return len(self.groups) == 1 and not self.regions and self.chunking is None

    def _memory(self, atoms: Atoms) -> Atoms | Labels:
        return atoms if self.fields else atoms.labels

    def mask(self, atoms: Atoms, geometry: FrameGeometry) -> Mask:
        def work_out() -> Mask:
            mask = atoms.labels.mask(self.groups[0])
            for group in self.groups[1:]:
                mask = mask & atoms.labels.mask(group)
            for region in self.regions:
                mask = mask & atoms.inside(region, geometry)
            return mask & (self.chunking.index(atoms, geometry) >= 0) if self.chunking else mask

        return self._memory(atoms).remember(("mask", self), work_out)

    def weights(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """Masses, and 0 for the other atoms."""
        weights = atoms.labels.weights(self.groups[0])
        if self._is_one_group:
            return weights
        return self._memory(atoms).remember(("weights", self), lambda: weights * self.mask(atoms, geometry))

    def count(self, geometry: FrameGeometry) -> Calculation[Floats]:
        def add(atoms: Atoms, sums: Sums) -> None:
            if self._is_one_group:
                sums.add_counts(atoms.labels.count(self.groups[0]))
            else:
                sums.add_counts(count_rows(self.mask(atoms, geometry), atoms.rows))

        return overall(("count", self), TOTAL, add)

    def count_where(self, geometry: FrameGeometry, key: Hashable, test: Callable[[Atoms], Mask]) -> Calculation[Floats]:
        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add_counts(count_rows(test(atoms) & self.mask(atoms, geometry), atoms.rows))

        return overall((key, self), TOTAL, add)

    def total(
        self, geometry: FrameGeometry, key: Hashable, values: Callable[[Atoms], Array], by: Chunking | None = None
    ) -> Calculation[Floats]:
        """Σ values, as (frames, chunks)."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(
                np.where(self.mask(atoms, geometry), values(atoms), np.float64(0)), cell_of=_index(by, atoms, geometry)
            )

        totals = yield from by_cell((key, self, by), TOTAL, add, by.cells(geometry) if by else 1)
        return totals[..., 0]

    def population(self, geometry: FrameGeometry, by: Chunking | None) -> Calculation[Floats]:
        """The atoms in each chunk, as (frames, chunks)."""
        return self.column_total(geometry, None, by)

    def column_total(
        self, geometry: FrameGeometry, column: str | None, by: Chunking | None = None
    ) -> Calculation[Floats]:
        """Σ of a table's values, or of ones, as (frames, chunks). What no frame changes is summed once."""
        key = ("column", column, self, by)

        def values(atoms: Atoms) -> Floats:
            mask, listed = self.mask(atoms, geometry), atoms.labels.column(column) if column else np.ones((1, 1))
            return np.asarray(listed, np.float64) if mask.all() else np.where(mask, listed, np.float64(0))

        def add(atoms: Atoms, sums: Sums) -> None:
            def summed(into: Sums) -> Ints:
                into.add(
                    self._memory(atoms).remember(key[:3], lambda: values(atoms)), cell_of=_index(by, atoms, geometry)
                )
                return into.words

            if self.fields or (by and by.fields) or not atoms.labels.constant:
                summed(sums)
            else:
                once = atoms.labels.remember(key, lambda: summed(replace(sums, words=np.zeros_like(sums.words[:1]))))
                sums.add_to_every_frame(once)

        totals = yield from by_cell(key, TOTAL, add, by.cells(geometry) if by else 1)
        return totals[..., 0]

    def moments(self, geometry: FrameGeometry, field: str, by: Chunking | None = None) -> Calculation[Floats]:
        """Σ m and Σ m·field, as (frames, chunks, 4)."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(self.weights(atoms, geometry), atoms.fields[field], cell_of=_index(by, atoms, geometry))

        return by_cell(("moments", field, self, by), MOMENTS, add, by.cells(geometry) if by else 1)


def _index(chunking: Chunking | None, atoms: Atoms, geometry: FrameGeometry) -> Ints | None:
    return chunking.index(atoms, geometry) if chunking else None
