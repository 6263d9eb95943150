"""One stage's atoms, groups and constraints, worked out as far as its computes ask."""

from collections.abc import Iterable
from functools import cached_property
from typing import cast

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, note
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.physics.streaming import Whole
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.atoms.membership import columns_of
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.plan.stage.constraints import StageConstraints
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.plan.stage.particles import drude_pairs, how_whole, table_in_place_of
from mpitemp.readers.protocol import Field
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByColumn
from mpitemp.spec.computes import TempDrude
from mpitemp.spec.regions import Region


class StageSetup:
    """It is the `Surroundings` that a recipe asks about."""

    def __init__(self, atom_index: AtomIndex, stage: int, local_dof: bool) -> None:
        self.atom_index, self.inputs, self.local_dof = atom_index, atom_index.inputs, local_dof
        self.columns = StageColumns(atom_index, stage)
        self.groups = StageGroups(self.columns)
        self.freedom = StageConstraints(self.groups, local_dof)
        self.stage, self.frames, self.dimension = self.columns.stage, self.columns.frames, self.columns.dimension
        self._of_its_start = False
        """Its recipes depend on where the atoms were as the stage began."""
        self._tilted: bool | None = None
        self._labels: dict[Field, Ints] = {}
        """What its frames showed, if a recipe has asked."""

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]:
        return self.freedom.removals(group)

    def region(self, region: Region) -> Region:
        return self.groups.region(region)

    @cached_property
    def whole_count(self) -> int | None:
        """The atoms in the whole system, if the trajectory holds only a part of it."""
        present, stored = self.atom_index.present, self.inputs.contents.atoms[self.frames]
        if present is not None:
            return self.stage.atoms or len(present)
        return self.stage.atoms if self.stage.atoms and stored.max() < self.stage.atoms and not np.ptp(stored) else None

    @cached_property
    def stored_share(self) -> float:
        """The trajectory's part of the whole system's mass."""
        present = self.atom_index.present
        if self.whole_count is None:
            return 1.0
        if present is not None and np.isfinite(masses := self.columns.masses).all():
            return float(masses[present].sum() / masses.sum())
        note(
            f"{self.inputs.contents.name} holds only some atoms, whose share of the centre of mass is taken by number."
        )
        return float(self.inputs.contents.atoms[self.frames[0]] / self.whole_count)

    def tables(self, groups: Iterable[str]) -> AtomTables:
        """Call it last, once the recipes have asked for what they need."""
        return self.columns.tables({name: self.groups.group(name) for name in groups})

    def is_like(self, other: "StageSetup") -> bool:
        """Whether the other's recipes and tables serve here too."""
        parts = ("computes", "groups", "constraints", "masses")
        return (
            not (other._of_its_start or other.groups.follow_time)
            and all(getattr(self.stage, part) == getattr(other.stage, part) for part in parts)
            and (other._tilted is None or other._tilted == self.tilted())
            and all(np.array_equal(self._labels_in(column)[1], seen) for column, seen in other._labels.items())
        )

    def tilted(self) -> bool:
        self._tilted = self.inputs.boxes(self.frames, "binning").tilted
        return self._tilted

    def _labels_in(self, column: Field) -> tuple[Ints, Ints]:
        first, self._labels[column] = self.columns.labels_in(column)
        return first, self._labels[column]

    def stores_moments(self) -> bool:
        return "inertia" in self.inputs.contents.fields

    def chunking(self, chunks: Chunks) -> Chunking:
        if isinstance(chunks, ChunksByBin):
            return Layers.of(chunks, self.tilted)
        column = cast(Field, ByLabel.column_of(chunks))
        first, labels = self._labels_in(column)
        if isinstance(chunks, ChunksByColumn):
            # Such numbers come and go between the sampled frames. They are mostly small counts, or an atom's id.
            ids = self.atom_index.topology.ids
            seen = labels[np.abs(labels) < 2**62].astype(np.int64)
            return ByLabel.of(chunks, np.unique(np.concatenate([seen, ids, np.arange(len(ids) + 1)])), 1)
        if column == "mol" and chunks.group != "all":
            self._of_its_start = "position" in columns_of(self.groups.group(chunks.group)) or self._of_its_start
            # The table also lists molecules that have yet to arrive.
            first = np.intersect1d(first, self.columns.table("mol")[self.groups.first_members(chunks.group)])
        return ByLabel.of(chunks, labels, int(first.max(initial=1)))

    def fixed_chunks(self, chunks: Chunks) -> tuple[Chunking, int]:
        from mpitemp.plan.stage.moments import fixed_chunks

        return fixed_chunks(self, chunks)

    def declared_types(self) -> int | None:
        if self.inputs.topology is not None and self.inputs.topology.declared_types:
            return self.inputs.topology.declared_types
        note("cdof counts a chunk for each type up to the highest in use. Add --top if the simulation declared more.")
        return None

    def pairs(self, cores: str, shells: str) -> ByTable:
        bonds = self.atom_index.topology.bonds
        if bonds is None:
            raise MpitempError("temp/cs needs the bonds between cores and shells.", "Add --top with the data file.")
        is_core, is_shell = self.groups.members(cores), self.groups.members(shells)
        pairs = bonds[is_core[bonds].any(axis=1) & is_shell[bonds].any(axis=1)]
        if not len(pairs) == is_core.sum() == is_shell.sum() == len(np.unique(pairs)) / 2:
            raise MpitempError(f"temp/cs needs each atom of {cores} to be bonded to exactly one of {shells}.")
        return self._paired(f"chunks of {cores} and {shells}", pairs)

    def drudes(self, compute: TempDrude) -> tuple[ByTable, str]:
        pairs = drude_pairs(compute, self.groups)
        particles = np.bincount(pairs[:, 1], minlength=len(self.atom_index.topology)) * float(self.dimension)
        return self._paired("chunks of Drude pairs", pairs), self.columns.add_table("drudes", particles)

    def table_in_place_of(self, field: str) -> str | None:
        return table_in_place_of(field, self.columns)

    def whole(self, group: str) -> Whole:
        return how_whole(self.groups, group)

    def _paired(self, name: str, pairs: Ints) -> ByTable:
        table = np.full(len(self.atom_index.topology), -1)
        table[pairs] = np.arange(len(pairs))[:, None]
        return ByTable(self.columns.add_table(name, table), len(pairs))
