"""One stage's atoms, groups and constraints, worked out as far as its computes ask, and gathered into a roster."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.plan.census import Census
from mpitemp.plan.masses import given_masses, mass_rule
from mpitemp.plan.membership import Listed, columns_of, in_region_before_rounding
from mpitemp.plan.roster import MassRule, Roster, RowLabels
from mpitemp.plan.snapshot import snapshot
from mpitemp.readers.protocol import Field
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByType
from mpitemp.spec.fixes import Constraint, HeldBonds, Rigid
from mpitemp.spec.groups import Everything, Group, InRegion, Ranges, Selection, leaves, with_leaves
from mpitemp.spec.regions import Region

if TYPE_CHECKING:
    from mpitemp.topology.constraints import Constraints

_SAMPLED_FRAMES = 8


class System:
    def __init__(self, census: Census, stage: int, local_dof: bool) -> None:
        self.census, self.source = census, census.source
        self.stage = self.source.simulation.stages[stage]
        self.dimension, self.local_dof = self.source.dimension, local_dof
        self.frames = np.flatnonzero(self.source.stages == stage)
        self._tables: dict[str, Array] = {}
        self._groups: dict[str, Group] = {}
        self._columns: set[str] = set()
        self._removals: dict[str, tuple[tuple[str, str], ...]] = {}
        self._must_be_listed = False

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
        return all(getattr(self.stage, part) == getattr(other.stage, part) for part in parts)

    def add_table(self, name: str, values: Array) -> str:
        self._tables[name] = values
        self._columns.add(name)
        self._must_be_listed = True
        return name

    # Columns

    @cached_property
    def _labels_stored(self) -> bool:
        return any(code < 0 for code in self.source.contents.type_names)

    @cached_property
    def _type_numbers(self) -> dict[int, int]:
        """For LAMMPS's type labels, which stand for numbers."""
        topology = self.source.topology
        labels = {name: code for code, name in topology.type_names.items()} if topology and topology.lammps else {}
        return {type_code(name): code for name, code in {**labels, **self.source.simulation.type_labels}.items()}

    @cached_property
    def _given_masses(self) -> dict[int, float]:
        return {self._type_numbers.get(code, code): mass for code, mass in given_masses(self.source.options)[0].items()}

    @cached_property
    def own_types(self) -> bool:
        """A trajectory's own types serve, unless the user names types that only the topology has names for."""
        if "type" not in self.source.contents.fields:
            return False
        ranges = [leaf for group in self.stage.groups.values() for leaf in leaves(group) if isinstance(leaf, Ranges)]
        codes = [span[0] for leaf in ranges if leaf.column == "type" for span in leaf.ranges if span[0] == span[1]]
        named = {code for code in (*codes, *self._given_masses) if code < 0} - self.source.contents.type_names.keys()
        return not (named and (described := self.census.described) and named & described.type_names.keys())

    def _is_own(self, column: str) -> bool:
        return self.own_types if column == "type" else column in self.source.contents.fields

    def _table(self, name: str) -> Array:
        if name in self._tables:
            return self._tables[name]
        topology = self.census.topology
        table = {"id": topology.ids, "type": topology.types, "mol": topology.molecules, "mass": topology.masses}.get(
            name
        )
        if table is None and name == "mol" and topology.bonds is not None:
            from mpitemp.topology.molecules import molecule_numbers

            numbers = molecule_numbers(topology)
            table = None if numbers is None else numbers + 1
        if table is None:
            self.source.require([name], "a group or a mass by type" if name == "type" else "a group or chunk")
            raise MpitempError(f"{topology.name} lists atoms whose {name} the first frame does not give.")
        return table

    @cached_property
    def _mass_rule(self) -> tuple[MassRule, bool]:
        topology = self.source.topology
        if topology is not None and topology.types is not None and not self.own_types:
            for name in cast(Any, self.source.options.get("mass")) if self._given_masses else ():
                code = type_code(str(name))
                if name != "*" and self._type_numbers.get(code, code) not in topology.types:
                    warn(f"--mass names type {name}, which {topology.name} does not have.")
        return mass_rule(self.census, self._given_masses, self.stage.masses)

    def _listed_atoms(self, columns: set[str], groups: dict[str, Group], rule: MassRule) -> RowLabels:
        tables = {name: self._table(name) for name in columns - {"mass"}}
        if "mass" in columns:
            tables["mass"] = self._table("mass") if self._mass_rule[1] else self.census.stored_masses()
        for code, number in self._type_numbers.items() if "type" in tables and self._labels_stored else ():
            tables["type"] = np.where(tables["type"] == code, number, tables["type"])
        return RowLabels(Roster(rule, groups, tables=tables), {}, None, 0, len(self.census.topology))

    @cached_property
    def masses(self) -> Floats:
        """Of the census's atoms."""
        rule = self._mass_rule[0]
        return np.broadcast_to(self._listed_atoms(rule.columns, {}, rule).masses[0], len(self.census.topology)).copy()

    # Groups

    def group(self, name: str) -> Group:
        """With its selections and fixed regions turned into tables."""
        if name != "all" and name not in self.stage.groups:
            raise MpitempError(f"there is no group {name}.", f"Define it with --group '{name}=SELECTION'.")
        if name not in self._groups:
            defined = self.stage.groups.get(name, Everything())
            self._groups[name] = with_leaves(defined, lambda leaf: self._settled(leaf, name))
            if any(isinstance(leaf, InRegion) and not leaf.every_frame for leaf in leaves(defined)):
                self._check_count(name)
        return self._groups[name]

    def members(self, name: str) -> Mask:
        """Of the census's atoms. A group that follows the atoms' positions may hold any of them."""
        group = self.group(name)
        if "position" in columns_of(group):
            group = Everything()
        mask = self._listed_atoms(columns_of(group), {name: group}, MassRule()).mask(name)
        return np.broadcast_to(mask[0], len(self.census.topology)).copy()

    def _settled(self, leaf: Group, name: str) -> Group:
        if isinstance(leaf, Ranges) and leaf.column == "type":
            numbered = self._type_numbers.get
            return Ranges("type", tuple((numbered(a, a), numbered(b, b), stride) for a, b, stride in leaf.ranges))
        if isinstance(leaf, InRegion) and leaf.every_frame:
            self.source.require(["position"], f"group {name}")
            return replace(leaf, region=self.region(leaf.region))
        if not isinstance(leaf, InRegion | Selection):
            return leaf
        table = f"group {leaf!r}"
        if table not in self._tables:
            self._tables[table] = (
                self._in_region(leaf, name) if isinstance(leaf, InRegion) else self._select(leaf, name)
            )
        return Listed(table)

    def _select(self, selection: Selection, name: str) -> Mask:
        from mpitemp.topology.selections import select

        if self.census.described is None:
            raise MpitempError(
                f"group {name} ({selection.text}) needs a topology.",
                "Add --top FILE. Only type, id and mol selections work without one.",
            )
        mask = select(self.census.topology, selection.text)
        if not mask.any():
            raise MpitempError(f"the selection for group {name} ({selection.text}) matches no atom.")
        self._must_be_listed = True
        return mask

    def _in_region(self, group: InRegion, name: str) -> Mask:
        source, topology = self.source, self.source.topology
        has_positions = "position" in source.contents.fields
        if topology is not None and topology.positions is not None:
            in_time = topology.lammps and source.simulation.data_stage == group.stage
            if in_time or not has_positions:
                scale = self.census.topology_scale(0)
                box = topology.box and topology.box.scaled(scale)
                positions = topology.positions * scale
                return self.region(group.region, box).contains(box.wrap(positions[None])[0] if box else positions)
        source.require(["position"], f"group {name}, defined by a region,")
        later = np.flatnonzero(source.stages >= group.stage)
        frame = self.opening_frame(int(later[0])) if len(later) else len(source.stages) - 1
        counts = (count for each, count in self.stage.logged_counts.items() if self.stage.groups.get(each) == group)
        positions = self.census.positions([frame])[0]
        return in_region_before_rounding(self.region(group.region), positions, name, next(counts, None))

    def opening_frame(self, frame: int) -> int:
        """The frame at the first step of this frame's run, which the run before may have written; else this frame."""
        steps, span = self.source.contents.steps, self.source.simulation.stages[self.source.stages[frame]].steps
        return (
            frame - 1 if frame and steps is not None and span and steps[frame - 1] == span[0] < steps[frame] else frame
        )

    def _check_count(self, name: str) -> None:
        logged, found = self.stage.logged_counts.get(name), int(self.members(name).sum())
        if logged is not None and logged != found and "position" not in columns_of(self._groups[name]):
            warn(
                f"group {name} has {found} atoms here, but {logged} in the log, so its temperature will differ.",
                "A region fixes a group when it is defined: write_data at that point, or dump that step in full.",
            )

    # What recipes ask for

    def region(self, region: Region, box: Boxes | None = None) -> Region:
        if not region.has_edges:
            return region
        return region.in_box(box or self.source.boxes(self.frames[:1], "a region with EDGE"))

    def tilted(self) -> bool:
        return self.source.boxes(self.frames, "binning").tilted

    def stores_moments(self) -> bool:
        return "inertia" in self.source.contents.fields

    def chunking(self, chunks: Chunks) -> Chunking:
        if isinstance(chunks, ChunksByBin):
            if not chunks.reduced and self.tilted():
                raise MpitempError("bins in a triclinic box need units reduced, as in LAMMPS.")
            return Layers(chunks)
        column: Field = "type" if isinstance(chunks, ChunksByType) else "mol"
        first, labels = self.labels_in(column)
        if column == "mol" and chunks.group != "all":
            first = self._table("mol")[self.members(chunks.group)]
        return ByLabel.of(chunks, labels, int(first.max(initial=1)))

    def labels_in(self, column: Field) -> tuple[Ints, Ints]:
        """The types or molecules at the start, and those seen in any of a few frames."""
        self._columns.add(column)
        if not self._is_own(column):
            return self._table(column), np.unique(self._table(column))
        selected = np.intersect1d(self.frames, self.source.frames)
        frames = dict.fromkeys((self.frames[0], selected[0], selected[len(selected) // 2], selected[-1]))
        seen = [np.unique(snapshot(self.source.reader, frame, (column,))[column]) for frame in frames]
        labels = np.concatenate(seen).tolist()
        numbers = self._type_numbers if column == "type" else {}
        return seen[0], np.unique([numbers.get(label, label) for label in labels] or [1])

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

    # Constraints

    @cached_property
    def asked(self) -> tuple[Constraint, ...]:
        which = self.source.options.get("constraints")
        return self.stage.constraints + (() if which is None or which == "none" else (HeldBonds(which),))

    def held_by(self, constraints: tuple[Constraint, ...]) -> "Constraints":
        from mpitemp.topology.constraints import find_constraints

        topology = self.census.topology
        # Whether a rigid body is linear takes its shape.
        rigid = any(isinstance(constraint, Rigid) for constraint in constraints)
        if rigid and topology.positions is None and (field := self._position_field):
            positions, box = self.census.positions(self.frames[:1], field)[0], self.source.reader.boxes(self.frames[:1])
            images = np.zeros(positions.shape, np.int64) if field == "unwrapped" else None
            topology = replace(
                topology, positions=positions, images=images, box=box and box.scaled(self.source.scales.length)
            )
        return find_constraints(constraints, topology, self.masses, self.members, self.dimension)

    @cached_property
    def _position_field(self) -> Field | None:
        fields: tuple[Field, ...] = ("unwrapped", "position")
        return next((field for field in fields if field in self.source.contents.fields), None)

    @cached_property
    def held(self) -> "Constraints | None":
        """None if nothing is held and no site is massless."""
        rule, tabled = self._mass_rule
        described = self.census.described is not None and rule.column_scale is not None
        massless = 0 in rule.by_type.values() or ((tabled or described) and (self.masses == 0).any())
        return self.held_by(self.asked) if self.asked or massless else None

    @cached_property
    def lost_shares(self) -> str | None:
        """The table of the freedom that each atom truly loses to constraints."""
        if self.held is None:
            return None
        positions = boxes = None
        if field := self._position_field:
            # Early frames, so that the shares stay the same while a trajectory grows.
            frames = self.frames[:_SAMPLED_FRAMES]
            positions, boxes = self.census.positions(frames, field), self.source.reader.boxes(frames)
            boxes = boxes and boxes.scaled(self.source.scales.length)
            if not np.isfinite(positions).all():
                positions = boxes = None
        return self.add_table("lost shares", self.dimension - self.held.shares(positions, boxes))

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]:
        if self.local_dof:
            return (("constraints (true shares)", self.lost_shares),) if self.lost_shares else ()
        if group not in self._removals:
            removals = self.held.removed(self.members(group), group) if self.held else ()
            self._removals[group] = tuple(
                (removal.label, self.add_table(f"lost by {group} to {removal.label}", removal.per_atom))
                for removal in removals
            )
        return self._removals[group]
