"""One stage's atoms, groups and constraints, worked out as far as its computes ask, and gathered into a roster."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

import numpy as np

from mpitemp.errors import MpitempError, note
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.plan.constraints import Constrained
from mpitemp.plan.membership import columns_of
from mpitemp.plan.roster import Roster
from mpitemp.readers.protocol import Field
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByType


class System(Constrained):
    """The last of four layers, each built on the one before: columns, groups, constraints, and what recipes ask for."""

    _of_its_start = False
    """Its recipes depend on where the atoms were as the stage began."""

    def roster(self, groups: Iterable[str]) -> Roster:
        """Call it last, once the recipes have asked for what they need."""
        used = {name: self.group(name) for name in groups}
        rule, tabled_masses = self._mass_rule
        columns = self._columns.union(rule.columns, *map(columns_of, used.values()))
        own = {name for name in columns if self._is_own(name) and not (name == "mass" and tabled_masses)}
        counted_rows = {"id"} if self.source.topology is None and self.source.contents.tiled else set()
        tables = {name: self._table(name) for name in sorted(columns - own - counted_rows)}
        lacks_mass = "mass" in tables and not (tables["mass"] >= 0).all()
        if lacks_mass and "type" not in own and self.census.topology.types is not None:
            tables["type"] = self.census.topology.types  # so that the error can name the type
        by_id = bool(tables) and self.census.by_id
        strict = self._must_be_listed or bool(tables.keys() & {"type", "mol", "mass"})
        described = self.census.described if tables or rule.by_type else None
        return Roster(
            rule,
            used,
            own=frozenset(cast(set[Field], own | ({"id"} if by_id else set()))),
            tables=tables,
            ids=self.census.ids if by_id else None,
            listed_in=self.census.topology.name if strict else None,
            type_numbers={code: n for code, n in self._type_numbers.items() if self._labels_stored and code != n},
            type_names={**(described.type_names if described else {}), **self.source.contents.type_names},
            length_scale=self.source.scales.length,
        )

    def is_like(self, other: "System") -> bool:
        """Whether the other's recipes and roster serve here too."""
        parts = ("computes", "groups", "constraints", "masses")
        return not other._of_its_start and all(
            getattr(self.stage, part) == getattr(other.stage, part) for part in parts
        )

    def tilted(self) -> bool:
        return self.source.boxes(self.frames, "binning").tilted

    def stores_moments(self) -> bool:
        return "inertia" in self.source.contents.fields

    def chunking(self, chunks: Chunks) -> Chunking:
        if isinstance(chunks, ChunksByBin):
            return Layers.of(chunks, self.tilted)
        column: Field = "type" if isinstance(chunks, ChunksByType) else "mol"
        first, labels = self.labels_in(column)
        if column == "mol" and chunks.group != "all":
            self._of_its_start = "position" in columns_of(self.group(chunks.group)) or self._of_its_start
            first = self._table("mol")[self.first_members(chunks.group)]
        return ByLabel.of(chunks, labels, int(first.max(initial=1)))

    def declared_types(self) -> int | None:
        topology, path = self.source.topology, self.source.options.get("top") or self.source.simulation.data_file
        if topology is not None and topology.lammps and path:
            from mpitemp.lammps.data_header import read_header

            if header := read_header(Path(path)):
                return header.types
        note("cdof counts a chunk for each type up to the highest in use. Add --top if the simulation declared more.")
        return None

    def pairs(self, cores: str, shells: str) -> ByTable:
        bonds = self.census.topology.bonds
        if bonds is None:
            raise MpitempError("temp/cs needs the bonds between cores and shells.", "Add --top with the data file.")
        is_core, is_shell = self.members(cores), self.members(shells)
        pairs = bonds[is_core[bonds].any(axis=1) & is_shell[bonds].any(axis=1)]
        if not len(pairs) == is_core.sum() == is_shell.sum() == len(np.unique(pairs)) / 2:
            raise MpitempError(f"temp/cs needs each atom of {cores} to be bonded to exactly one of {shells}.")
        table = np.full(len(is_core), -1)
        table[pairs] = np.arange(len(pairs))[:, None]
        return ByTable(self.add_table(f"chunks of {cores} and {shells}", table), len(pairs))
