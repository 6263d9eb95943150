"""One stage's groups and regions, settled against its atoms and boxes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.box import Boxes
from mpitemp.errors import Doubt, MpitempError, doubt, warn
from mpitemp.plan.atoms.atom_tables import MassRule, with_type_numbers
from mpitemp.plan.atoms.membership import Listed, columns_of, coordinates, in_region_before_rounding
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.plan.stage.run_starts import is_start_of, molecules_of, opening_frame
from mpitemp.readers.protocol import Field
from mpitemp.saved_names import saved_text
from mpitemp.spec.groups import (
    AtomList,
    CountedRanges,
    Everything,
    Group,
    InRegion,
    MoleculesOf,
    Ranges,
    Selection,
    leaves,
    with_leaves,
)
from mpitemp.spec.regions import ChangingRegion, Region
from mpitemp.spelling import option


class StageGroups:
    """A stage's groups by name. To "settle" one is to turn it into a rule that a rank can apply to any row it reads.

    Ranges of types and ids, and regions that are tested in every frame, stay as they are. Selections and regions that
    were tested once become tables.
    """

    def __init__(self, columns: StageColumns) -> None:
        self.columns, self.stage = columns, columns.stage
        self.atom_index, self.inputs = columns.atom_index, columns.inputs
        columns.members = self.members
        self._tabled: set[str] = set()
        self._groups: dict[str, Group] = {}
        self._members: dict[str, Array] = {}
        """The masks of groups that have been asked for, at a bit for each atom."""
        self.follow_time = False
        """A region in use changes with the stage's own steps."""

    def group(self, name: str) -> Group:
        """The settled group of this name."""
        if name in self._groups:
            return self._groups[name]
        defined = Everything() if name == "all" else self.stage.groups.get(name)
        if defined is None:
            defined = self._default_group(name)
        self._groups[name] = with_leaves(defined, lambda leaf: self._settled(leaf, name))
        if any(map(_was_picked_by_place, leaves(defined))):
            self._check_count(name)
        return self._groups[name]

    def _default_group(self, name: str) -> Group:
        """One of GROMACS's default groups, which any topology with names has. It raises for any other name."""
        from mpitemp.topology.default_groups import default_groups

        described = self.atom_index.described
        if described is None or name not in default_groups(described.blocks):
            raise MpitempError(f"there is no group {name}.", f"Define it with {option('groups', {name: 'SELECTION'})}.")
        return Selection(f"group {name}")

    def define(self, name: str, settled: Group) -> str:
        """Add a group of the plan's own, and return its name."""
        self._groups[name] = settled
        self._members.pop(name, None)
        return name

    def require_groups(self, names: Iterable[str]) -> None:
        """Raise unless the files give the types and molecules that these groups go by."""
        for name in sorted(names):
            for column in sorted(columns_of(self.group(name)) & {"type", "mol"}):
                if not self.columns.is_own(column):
                    self.columns.table(column, f"group {name}")

    def is_dynamic(self, name: str) -> bool:
        """Whether the group's atoms depend on their positions in each frame."""
        return "position" in columns_of(self.group(name))

    def members(self, name: str) -> Mask:
        """Which listed atoms the group holds. A dynamic group may hold any, and so gives them all."""
        if name not in self._members:
            mask = self._mask(name, Everything() if self.is_dynamic(name) else self.group(name))
            self._members[name] = np.packbits(mask)
        return np.unpackbits(self._members[name], count=len(self.atom_index.topology)).view(bool)

    def stored_members(self, name: str) -> Mask:
        """Which listed atoms are both in the group and in the trajectory."""
        present = self.atom_index.present
        return self.members(name) if present is None else self.members(name) & present

    def first_members(self, name: str) -> Mask:
        """Which listed atoms the group holds as the stage begins, even if it is dynamic."""

        def as_at_first(leaf: Group) -> Group:
            if not isinstance(leaf, InRegion):
                return leaf
            frame = opening_frame(self.inputs, int(self.columns.frames[0]))
            inside = leaf.region.contains_in(self._coordinates(leaf, frame), np.array([frame]))
            table = f"group at first {saved_text(leaf)}"
            self.columns.offer_table(table, inside[0])
            return Listed(table)

        return self._mask(name, with_leaves(self.group(name), as_at_first)).copy()

    def region(self, region: Region, box: Boxes | None = None) -> Region:
        """The region, ready to test positions: with each EDGE at that side of the box, and any motion timed."""
        if region.has_edges:
            region = region.in_box(box or self.inputs.boxes(self.columns.frames[:1], "a region with EDGE"))
        if not isinstance(region, ChangingRegion):
            return region
        from mpitemp.plan.stage.changing_regions import in_run

        self.follow_time = True
        return in_run(region, self.columns)

    def _coordinates(self, group: InRegion, frame: int) -> Floats:
        """The points that the group's region tests, for the listed atoms in one frame."""

        def column(name: str) -> Array:
            if name == "position":
                return self.atom_index.positions([frame])
            values = self.atom_index.values_in(snapshot(self.inputs, frame, [cast(Field, name)]), cast(Field, name))
            return with_type_numbers(values, self.columns.type_numbers) if name == "type" else values

        return coordinates(group, column)

    def _mask(self, name: str, group: Group) -> Mask:
        if isinstance(group, Ranges) and group.column == "id" and self.atom_index.topology.own_ids is None:
            return _rows_numbered(group, len(self.atom_index.topology))
        mask = self.columns.listed_atoms(columns_of(group), {name: group}, MassRule()).mask(name)
        return np.broadcast_to(mask[0], len(self.atom_index.topology))

    def _settled(self, leaf: Group, name: str) -> Group:
        """One part of the group `name`, settled."""
        if isinstance(leaf, MoleculesOf):
            self.inputs.require(["mol"], f"group {name}, which includes whole molecules,")
            seeds = with_leaves(leaf.seeds, lambda inner: self._settled(inner, name))
            return molecules_of(seeds, self.columns, int(np.argmax(self.inputs.stages >= leaf.stage)))
        if isinstance(leaf, Ranges):
            return self._numbered(leaf)
        if isinstance(leaf, InRegion) and leaf.every_frame:
            return self._dynamic(leaf, name)
        if isinstance(leaf, InRegion | Selection | AtomList):
            return self._as_table(leaf, name)
        return leaf

    def _numbered(self, ranges: Ranges) -> Ranges:
        """The ranges, with type numbers in place of type labels."""
        if isinstance(ranges, CountedRanges):
            ranges = self._still_as_counted(ranges)
        if ranges.column != "type":
            return ranges
        numbers = self.columns.type_numbers
        spans = ((numbers.get(first, first), numbers.get(last, last), stride) for first, last, stride in ranges.ranges)
        return Ranges("type", tuple(spans))

    def _still_as_counted(self, ranges: CountedRanges) -> Ranges:
        """The plain ranges. It raises unless as many atoms have those types now as did when the group was made."""
        if self.columns.is_own("type"):
            types = snapshot(self.inputs, int(self.columns.frames[0]), ("type",))["type"]
        else:
            types = self.columns.table("type")
        if np.count_nonzero(ranges.contains(types)) != ranges.count:
            raise MpitempError(ranges.otherwise)
        return Ranges(ranges.column, ranges.ranges)

    def _dynamic(self, group: InRegion, name: str) -> InRegion:
        """A group whose region is tested in every frame, ready for that."""
        self.inputs.require(["position", *group.columns], f"group {name}")
        if self.stage.deform is not None and self.stage.deform.remap == "x":
            warn(
                f"fix deform remap x moves atoms after LAMMPS has updated the dynamic group {name}, so those at "
                "its surface may be counted differently here."
            )
        return replace(group, region=self.region(group.region))

    def _as_table(self, leaf: InRegion | Selection | AtomList, name: str) -> Listed:
        """Work out atom by atom which are in it, once for all the groups that share it."""
        table = f"group {saved_text(leaf)}"
        if table in self._tabled:
            return Listed(table)
        if isinstance(leaf, AtomList):
            mask = leaf.mask(len(self.atom_index.topology))
        elif isinstance(leaf, InRegion):
            mask = self._in_region(leaf, name)
        else:
            mask = self._select(leaf, name)
        self.columns.offer_table(table, mask, complete=isinstance(leaf, Selection))
        self._tabled.add(table)
        return Listed(table)

    def _select(self, selection: Selection, name: str) -> Mask:
        """The atoms that a selection matches. It raises if there are none."""
        from mpitemp.topology.selections import select

        if self.atom_index.described is None:
            raise MpitempError(
                f"group {name} ({selection.text}) needs a topology.",
                f"Add {option('top', 'FILE')}. Only type, id and mol selections work without one.",
            )
        # Only groups that the run's files list may be named, so that no two selections can wait for each other.
        listed = (other for other, group in self.stage.groups.items() if isinstance(group, AtomList))
        groups = {other: partial(self.members, other) for other in listed}
        mask = select(self.atom_index.topology, selection.text, groups)
        if mask.any():
            return mask
        residues, hint = self.atom_index.topology.resnames, ""
        if residues is not None and "resname" in selection.text:
            hint = f"The residues are {', '.join(map(str, np.unique(residues)[:30]))}."
        raise MpitempError(f"the selection for group {name} ({selection.text}) matches no atom.", hint)

    def _in_region(self, group: InRegion, name: str) -> Mask:
        """The atoms that were in a region when the group was defined: by the topology's positions, or by a frame."""
        from_topology = self._in_region_by_topology(group)
        if from_topology is not None:
            return from_topology
        inputs = self.inputs
        defined_by = "formula" if group.columns else "region"
        inputs.require(["position", *group.columns], f"group {name}, defined by a {defined_by},")
        later = np.flatnonzero(inputs.stages >= group.stage)
        frame = opening_frame(inputs, int(later[0])) if len(later) else len(inputs.stages) - 1
        if group.columns:
            return self._picked_by_values(group, name, frame)
        positions = self.atom_index.positions([frame])[0]
        if inputs.simulation.files and not is_start_of(inputs, group.stage, frame):
            by_sites = self._in_region_by_sites(group, name, frame, positions)
            if by_sites is not None:
                return by_sites
            self._doubt_places(name, inputs.reader.where(frame))
        return in_region_before_rounding(self.region(group.region), positions, name, self._logged_count(group))

    def _in_region_by_sites(self, group: InRegion, name: str, frame: int, positions: Floats) -> Mask | None:
        """By the lattice sites nearest to a later frame's positions, if the group was cut from a fresh crystal.

        There is no doubt if the atoms have kept their sites, and the log counts as many in the group.
        """
        crystal = self.stage.crystal
        box = self.inputs.reader.boxes(np.array([frame]))
        if crystal is None or crystal.stage != group.stage or box is None or not (box.volumes(3) > 0).all():
            return None
        from mpitemp.plan.stage.lattice_sites import starting_sites

        sites = starting_sites(crystal, self.atom_index.ids.keys, positions, box)
        on_lattice, logged = np.isfinite(sites.positions).all(axis=1), self._logged_count(group)
        inside = self.region(group.region).contains(sites.positions) & on_lattice
        if not (sites.are_own if logged is None else inside.sum() == logged):
            return None
        is_counted = logged is not None or name in self.stage.logged_counts  # `_check_count` sees to the second.
        if not (sites.are_own and is_counted):
            self._doubt_places(name, f"the lattice sites nearest to the atoms of {self.inputs.reader.where(frame)}")
        return inside

    def _doubt_places(self, name: str, source: str) -> None:
        """Doubt a group that is taken from where its atoms were at a later time."""
        problem = (
            f"group {name} was defined by a region, and neither a data file nor a frame shows the atoms at that "
            f"moment. It is taken from {source}, which is right only if they stayed in place."
        )
        own = self.stage.atom_masses
        gives_masses = own is not None and name in dict(own.by_group)  # It then shows in every energy.
        remedy = "Put write_data just before the command that picks them."
        doubt(Doubt(problem, remedy, group=None if gives_masses else name))

    def _in_region_by_topology(self, group: InRegion) -> Mask | None:
        """By the topology's positions, if they are of the moment when the group was defined, or the only ones."""
        inputs, topology = self.inputs, self.inputs.topology
        if topology is None or topology.positions is None or topology.over_time or group.columns:
            return None
        of_that_moment = topology.own_ids is not None and inputs.simulation.topology_stage == group.stage
        if not of_that_moment and "position" in inputs.contents.fields:
            return None
        scale = self.atom_index.topology_length_scale()
        positions = topology.positions * scale
        if not topology.box:
            return self.region(group.region).contains(positions)
        box = topology.box.scaled(scale)
        return self.region(group.region, box).contains(box.wrap(positions[None])[0])

    def _picked_by_values(self, group: InRegion, name: str, frame: int) -> Mask:
        """The atoms whose stored values met a formula. Only the very frame at which it was applied can show them."""
        if not is_start_of(self.inputs, group.stage, frame):
            raise MpitempError(
                f"group {name} was picked by values at a step that {self.inputs.contents.name} lacks.",
                f"Give the dump's files from that step on, or define the group with {option('groups')}.",
            )
        return group.region.contains(self._coordinates(group, frame)[0])

    def _logged_count(self, group: Group) -> int | None:
        """How many atoms the log gives for a group of just this definition."""
        for name, count in self.stage.logged_counts.items():
            if self.stage.groups.get(name) == group:
                return count
        return None

    def _check_count(self, name: str) -> None:
        """Warn if the group has another number of atoms than the log says."""
        logged, found = self.stage.logged_counts.get(name), int(self.members(name).sum())
        if logged is not None and logged != found and not self.is_dynamic(name):
            warn(
                f"group {name} has {found} atoms here, but {logged} in the log, so its temperature will differ.",
                "A region fixes a group when it is defined: write_data at that point, or dump that step in full.",
                group=name,
            )


def _rows_numbered(ids: Ranges, atoms: int) -> Mask:
    """The mask of some ranges of ids, where ids count the rows from 1. Only the group's own rows are touched."""
    mask = np.zeros(atoms, bool)
    for first, last, stride in ids.ranges:
        start = first - 1 if first >= 1 else (first - 1) % stride
        mask[start : max(min(last, atoms), 0) : stride] = True
    return mask


def _was_picked_by_place(leaf: Group) -> bool:
    """Whether its atoms depend on how they lay at one moment, which the files may not show."""
    return isinstance(leaf, MoleculesOf) or (isinstance(leaf, InRegion) and not leaf.every_frame)
