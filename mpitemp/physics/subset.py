"""Which atoms a sum runs over, and the plain sums over them.

A `Subset` describes atoms and does not list them, since each rank holds other atoms, and those in a region change from
frame to frame. Its methods are of two kinds:

- `mask` and `weights` look at one batch of atoms. An atom outside the subset stays in its row, with a weight of 0.
- The others are calculations (see `sweeps.py`), which give totals over the subset's atoms on all ranks.

A sum takes a `Chunking` as `by` to give a total for each chunk. Without one, there is a single chunk.
"""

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
        """The atoms that are in this region too. With no region, it is the same subset."""
        return self if region is None else replace(self, regions=(*self.regions, region))

    @property
    def fields(self) -> frozenset[str]:
        """The fields of a frame that decide who is in it. With none, the atoms' labels decide alone."""
        fields = frozenset({"position"} if self.regions else ())
        return fields | self.chunking.fields if self.chunking else fields

    @property
    def _is_one_group(self) -> bool:
        return len(self.groups) == 1 and not self.regions and self.chunking is None

    def _memory(self, atoms: Atoms) -> Atoms | Labels:
        """Where to keep what is derived for this subset: with the batch, or with labels that may outlast it."""
        return atoms if self.fields else atoms.labels

    def mask(self, atoms: Atoms, geometry: FrameGeometry) -> Mask:
        """Whether each of the batch's atoms is in the subset, as (frames, rows), where either may be 1."""

        def work_out() -> Mask:
            mask = atoms.labels.mask(self.groups[0])
            for group in self.groups[1:]:
                mask = mask & atoms.labels.mask(group)
            for region in self.regions:
                mask = mask & atoms.inside(region, geometry)
            if self.chunking:
                mask = mask & (self.chunking.index(atoms, geometry) >= 0)
            return mask

        return self._memory(atoms).remember(("mask", self), work_out)

    def weights(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """The masses of the batch's atoms, with 0 for those outside the subset."""
        weights = atoms.labels.weights(self.groups[0])
        if self._is_one_group:
            return weights
        return self._memory(atoms).remember(("weights", self), lambda: weights * self.mask(atoms, geometry))

    def count(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The number of atoms in each frame, as (frames,)."""

        def add(atoms: Atoms, sums: Sums) -> None:
            if self._is_one_group:
                sums.add_counts(atoms.labels.count(self.groups[0]))
            else:
                sums.add_counts(count_rows(self.mask(atoms, geometry), atoms.rows))

        return overall(("count", self), TOTAL, add)

    def count_where(self, geometry: FrameGeometry, key: Hashable, test: Callable[[Atoms], Mask]) -> Calculation[Floats]:
        """The number of atoms that pass a test, as (frames,). `key` tells this test from others."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add_counts(count_rows(test(atoms) & self.mask(atoms, geometry), atoms.rows))

        return overall((key, self), TOTAL, add)

    def total(
        self, geometry: FrameGeometry, key: Hashable, values: Callable[[Atoms], Array], by: Chunking | None = None
    ) -> Calculation[Floats]:
        """The sum of a value of each atom, as (frames, chunks). `key` tells these values from others."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(
                np.where(self.mask(atoms, geometry), values(atoms), np.float64(0)), cell_of=_index(by, atoms, geometry)
            )

        totals = yield from by_cell((key, self, by), TOTAL, add, by.cells(geometry) if by else 1)
        return totals[..., 0]

    def population(self, geometry: FrameGeometry, by: Chunking | None) -> Calculation[Floats]:
        """The number of atoms in each chunk, as (frames, chunks)."""
        return self.column_total(geometry, None, by)

    def column_total(
        self, geometry: FrameGeometry, column: str | None, by: Chunking | None = None
    ) -> Calculation[Floats]:
        """The sum of a table's values, or of ones without a `column`, as (frames, chunks).

        A sum that is the same in every frame is made once and kept.
        """
        key = ("column", column, self, by)

        def values(atoms: Atoms) -> Floats:
            mask = self.mask(atoms, geometry)
            listed = atoms.labels.column(column) if column else np.ones((1, 1))
            return np.asarray(listed, np.float64) if mask.all() else np.where(mask, listed, np.float64(0))

        def add_rows(atoms: Atoms, sums: Sums) -> None:
            weights = self._memory(atoms).remember(("column", column, self), lambda: values(atoms))
            sums.add(weights, cell_of=_index(by, atoms, geometry))

        def words_of_one_frame(atoms: Atoms, sums: Sums) -> Ints:
            one_frame = replace(sums, words=np.zeros_like(sums.words[:1]))
            one_frame.add(values(atoms), cell_of=_index(by, atoms, geometry))
            return one_frame.words

        def add(atoms: Atoms, sums: Sums) -> None:
            changes_with_frame = self.fields or (by and by.fields) or not atoms.labels.constant
            if changes_with_frame:
                add_rows(atoms, sums)
            else:
                sums.add_to_every_frame(atoms.labels.remember(key, lambda: words_of_one_frame(atoms, sums)))

        totals = yield from by_cell(key, TOTAL, add, by.cells(geometry) if by else 1)
        return totals[..., 0]

    def moments(self, geometry: FrameGeometry, field: str, by: Chunking | None = None) -> Calculation[Floats]:
        """Σ m and Σ m·field for a field of vectors, as (frames, chunks, 4). The field is in the file's units."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(self.weights(atoms, geometry), atoms.fields[field], cell_of=_index(by, atoms, geometry))

        return by_cell(("moments", field, self, by), MOMENTS, add, by.cells(geometry) if by else 1)


def _index(chunking: Chunking | None, atoms: Atoms, geometry: FrameGeometry) -> Ints | None:
    return chunking.index(atoms, geometry) if chunking else None
