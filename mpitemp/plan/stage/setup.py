"""One stage's atoms, groups and constraints, worked out as far as its computes ask."""

from collections.abc import Iterable
from functools import cached_property
from typing import cast

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import note
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.physics.streaming import Whole
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.stage.columns import LabelsSeen, StageColumns
from mpitemp.plan.stage.constraints import StageConstraints
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.plan.stage.particles import core_shell_pairs, drude_pairs, how_whole, table_in_place_of
from mpitemp.readers.protocol import Field
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByColumn
from mpitemp.spec.computes import TempDrude
from mpitemp.spec.regions import Region
from mpitemp.spelling import option


class StageSetup:
    """One stage's columns, groups and constraints together. It is the `Surroundings` that a recipe asks about.

    It notes which answers depended on the stage's own frames, so that `is_like` can tell when another stage may reuse
    its recipes.
    """

    def __init__(self, atom_index: AtomIndex, stage: int, local_dof: bool) -> None:
        self.atom_index, self.inputs, self.local_dof = atom_index, atom_index.inputs, local_dof
        self.columns = StageColumns(atom_index, stage)
        self.groups = StageGroups(self.columns)
        self.freedom = StageConstraints(self.groups, local_dof)
        self.stage, self.frames, self.dimension = self.columns.stage, self.columns.frames, self.columns.dimension
        self._depends_on_start = False
        """Its recipes depend on where the atoms were as the stage began."""
        self._tilted: bool | None = None
        """Whether its boxes are tilted, if a recipe has asked."""
        self._labels: dict[Field, Ints] = {}
        """The values that its frames showed in each column that a recipe has asked about."""

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]:
        """For each kind of constraint that costs the group freedom, its label and the table of each atom's loss."""
        return self.freedom.removals(group)

    def region(self, region: Region) -> Region:
        """The region, ready to test the positions of this stage's frames."""
        return self.groups.region(region)

    @cached_property
    def whole_count(self) -> int | None:
        """The number of atoms in the whole system, if the trajectory holds only a part of it. Otherwise None."""
        present, stored = self.atom_index.present, self.inputs.contents.atoms[self.frames]
        if present is not None:
            return self.stage.atoms or len(present)
        if self.stage.atoms and stored.max() < self.stage.atoms and not np.ptp(stored):
            return self.stage.atoms
        return None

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
        """The ranks' tables for these groups. Call it last, once the recipes have asked for what they need."""
        return self.columns.tables({name: self.groups.group(name) for name in groups})

    def is_like(self, other: "StageSetup") -> bool:
        """Whether the other's recipes and tables serve here too."""
        if other._depends_on_start or other.groups.follow_time:
            return False
        if not self.stage.counts_like(other.stage):
            return False
        if other._tilted is not None and other._tilted != self.tilted():
            return False
        return all(np.array_equal(self._labels_in(column).seen, seen) for column, seen in other._labels.items())

    def tilted(self) -> bool:
        """Whether any of the stage's boxes is tilted."""
        self._tilted = self.inputs.boxes(self.frames, "binning").tilted
        return self._tilted

    def _labels_in(self, column: Field) -> LabelsSeen:
        labels = self.columns.labels_in(column)
        self._labels[column] = labels.seen
        return labels

    def stores_moments(self) -> bool:
        """Whether the trajectory holds each particle's moments of inertia."""
        return "inertia" in self.inputs.contents.fields

    def chunking(self, chunks: Chunks) -> Chunking:
        """How each frame's atoms are sorted into these chunks."""
        if isinstance(chunks, ChunksByBin):
            return Layers.of(chunks, self.tilted)
        column = cast(Field, ByLabel.column_of(chunks))
        at_start, seen = self._labels_in(column)
        if isinstance(chunks, ChunksByColumn):
            # Such numbers come and go between the sampled frames. They are mostly small counts, or an atom's id.
            ids = self.atom_index.topology.ids
            numbers = seen[np.abs(seen) < 2**62].astype(np.int64)
            return ByLabel.of(chunks, np.unique(np.concatenate([numbers, ids, np.arange(len(ids) + 1)])), 1)
        if column == "mol" and chunks.group != "all":
            self._depends_on_start |= self.groups.is_dynamic(chunks.group)
            # The table also lists molecules that have yet to arrive.
            at_start = np.intersect1d(at_start, self.columns.table("mol")[self.groups.first_members(chunks.group)])
        return ByLabel.of(chunks, seen, int(at_start.max(initial=1)))

    def fixed_chunks(self, chunks: Chunks) -> tuple[Chunking, int]:
        """How atoms are sorted into chunks that were laid out once for good, and how many of those there are."""
        from mpitemp.plan.stage.fixed_chunks import fixed_chunks

        return fixed_chunks(self.columns, chunks, self.chunking(chunks))

    def declared_types(self) -> int | None:
        """How many atom types the simulation declared, used or not; None, with a note, if no file says."""
        if self.inputs.topology is not None and self.inputs.topology.declared_types:
            return self.inputs.topology.declared_types
        note(
            "cdof counts a chunk for each type up to the highest in use. "
            f"Add {option('top')} if the simulation declared more."
        )
        return None

    def pairs(self, cores: str, shells: str) -> ByTable:
        """A chunk for each core and its shell."""
        return self._paired(f"chunks of {cores} and {shells}", core_shell_pairs(cores, shells, self.groups))

    def drudes(self, compute: TempDrude) -> tuple[ByTable, str]:
        """A chunk for each core and its Drude particle, and the name of a table of the freedom of those particles."""
        pairs = drude_pairs(compute, self.groups)
        particles = np.bincount(pairs[:, 1], minlength=len(self.atom_index.topology)) * float(self.dimension)
        return self._paired("chunks of Drude pairs", pairs), self.columns.add_table("drudes", particles)

    def table_in_place_of(self, field: str) -> str | None:
        """The name of a table of the topology's values for a field that the trajectory lacks, if it has them."""
        return table_in_place_of(field, self.columns)

    def whole(self, group: str) -> Whole:
        """How the group is to be put in one piece across periodic sides."""
        return how_whole(self.groups, group)

    def _paired(self, name: str, pairs: Ints) -> ByTable:
        table = np.full(len(self.atom_index.topology), -1)
        table[pairs] = np.arange(len(pairs))[:, None]
        return ByTable(self.columns.add_chunks(name, table), len(pairs))
