"""One stage's groups and regions, settled against its atoms and boxes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.plan.atoms.atom_tables import MassRule, with_type_numbers
from mpitemp.plan.atoms.membership import Listed, columns_of, coordinates, in_region_before_rounding
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.plan.stage.particles import still_as_counted
from mpitemp.readers.protocol import Field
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


class StageGroups:
    def __init__(self, columns: StageColumns) -> None:
        self.columns, self.atom_index, self.inputs, self.stage = (
            columns,
            columns.atom_index,
            columns.inputs,
            columns.stage,
        )
        self._listed: set[str] = set()
        self._groups: dict[str, Group] = {}
        self.follow_time = False
        """A region in use changes with the stage's own steps."""

    def group(self, name: str) -> Group:
        """With its selections and fixed regions turned into tables."""
        if name != "all" and name not in self.stage.groups and name not in self._groups:
            raise MpitempError(f"there is no group {name}.", f"Define it with --group '{name}=SELECTION'.")
        if name not in self._groups:
            defined = self.stage.groups.get(name, Everything())
            self._groups[name] = with_leaves(defined, lambda leaf: self._settled(leaf, name))
            if any(
                isinstance(leaf, InRegion | MoleculesOf) and not getattr(leaf, "every_frame", False)
                for leaf in leaves(defined)
            ):
                self._check_count(name)
        return self._groups[name]

    def define(self, name: str, settled: Group) -> str:
        self._groups[name] = settled
        return name

    def require_groups(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            for column in sorted(columns_of(self.group(name)) & {"type", "mol"}):
                if not self.columns.is_own(column):
                    self.columns.table(column, f"group {name}")

    def members(self, name: str) -> Mask:
        """Of the index's atoms. A group that follows the atoms' positions may hold any of them."""
        group = self.group(name)
        return self._mask(name, Everything() if "position" in columns_of(group) else group)

    def stored_members(self, name: str) -> Mask:
        """Those of them that the trajectory holds."""
        present = self.atom_index.present
        return self.members(name) if present is None else self.members(name) & present

    def first_members(self, name: str) -> Mask:
        """Of the index's atoms, as the stage begins."""

        def frozen(leaf: Group) -> Group:
            if not isinstance(leaf, InRegion):
                return leaf
            table, frame = f"group at first {leaf!r}", self.opening_frame(int(self.columns.frames[0]))
            inside = leaf.region.contains_in(self._coordinates(leaf, frame), np.array([frame]))
            self.columns.offer_table(table, inside[0])
            return Listed(table)

        return self._mask(name, with_leaves(self.group(name), frozen))

    def _coordinates(self, group: InRegion, frame: int) -> Floats:
        """Of the index's atoms, in one frame."""

        def column(name: str) -> Array:
            if name == "position":
                return self.atom_index.positions([frame])
            values = self.atom_index.values_in(snapshot(self.inputs, frame, [cast(Field, name)]), cast(Field, name))
            return with_type_numbers(values, self.columns.type_numbers) if name == "type" else values

        return coordinates(group, column)

    def _mask(self, name: str, group: Group) -> Mask:
        mask = self.columns.listed_atoms(columns_of(group), {name: group}, MassRule()).mask(name)
        return np.broadcast_to(mask[0], len(self.atom_index.topology)).copy()

    def _settled(self, leaf: Group, name: str) -> Group:
        if isinstance(leaf, MoleculesOf):
            from mpitemp.plan.stage.moments import molecules_of

            self.inputs.require(["mol"], f"group {name}, which includes whole molecules,")
            seeds = with_leaves(leaf.seeds, lambda inner: self._settled(inner, name))
            return molecules_of(seeds, self.columns, int(np.argmax(self.inputs.stages >= leaf.stage)))
        if isinstance(leaf, CountedRanges):
            leaf = still_as_counted(leaf, self.columns)
        if isinstance(leaf, Ranges) and leaf.column == "type":
            numbered = self.columns.type_numbers.get
            return Ranges("type", tuple((numbered(a, a), numbered(b, b), stride) for a, b, stride in leaf.ranges))
        if isinstance(leaf, InRegion) and leaf.every_frame:
            self.inputs.require(["position", *leaf.columns], f"group {name}")
            if self.stage.deform is not None and self.stage.deform.remap == "x":
                warn(
                    f"fix deform remap x moves atoms after LAMMPS has updated the dynamic group {name}, so those at "
                    "its surface may be counted differently here."
                )
            return replace(leaf, region=self.region(leaf.region))
        if not isinstance(leaf, InRegion | Selection | AtomList):
            return leaf
        table = f"group {leaf!r}"
        if table not in self._listed:
            if isinstance(leaf, AtomList):
                mask = leaf.mask(len(self.atom_index.topology))
            else:
                mask = self._in_region(leaf, name) if isinstance(leaf, InRegion) else self._select(leaf, name)
            self.columns.offer_table(table, mask, complete=isinstance(leaf, Selection))
            self._listed.add(table)
        return Listed(table)

    def _select(self, selection: Selection, name: str) -> Mask:
        from mpitemp.topology.selections import select

        if self.atom_index.described is None:
            raise MpitempError(
                f"group {name} ({selection.text}) needs a topology.",
                "Add --top FILE. Only type, id and mol selections work without one.",
            )
        # Only those that the run's files list, so that no two selections can wait for each other.
        listed = (other for other, group in self.stage.groups.items() if isinstance(group, AtomList))
        groups = {other: partial(self.members, other) for other in listed}
        mask = select(self.atom_index.topology, selection.text, groups)
        if not mask.any():
            residues = self.atom_index.topology.resnames if "resname" in selection.text else None
            known = "" if residues is None else f"The residues are {', '.join(map(str, np.unique(residues)[:30]))}."
            raise MpitempError(f"the selection for group {name} ({selection.text}) matches no atom.", known)
        return mask

    def _in_region(self, group: InRegion, name: str) -> Mask:
        inputs, topology = self.inputs, self.inputs.topology
        has_positions = "position" in inputs.contents.fields
        if topology is not None and topology.positions is not None and not (topology.over_time or group.columns):
            in_time = topology.own_ids is not None and inputs.simulation.topology_stage == group.stage
            if in_time or not has_positions:
                scale = self.atom_index.topology_scale(0)
                box = topology.box and topology.box.scaled(scale)
                positions = topology.positions * scale
                return self.region(group.region, box).contains(box.wrap(positions[None])[0] if box else positions)
        how = "formula" if group.columns else "region"
        inputs.require(["position", *group.columns], f"group {name}, defined by a {how},")
        later = np.flatnonzero(inputs.stages >= group.stage)
        frame = self.opening_frame(int(later[0])) if len(later) else len(inputs.stages) - 1
        if group.columns:
            if not self.is_start_of(group.stage, frame):
                raise MpitempError(
                    f"group {name} was picked by values at a step that {inputs.contents.name} lacks.",
                    "Give the dump's files from that step on, or define the group with --group.",
                )
            return group.region.contains(self._coordinates(group, frame)[0])
        if inputs.simulation.files and not self.is_start_of(group.stage, frame):
            warn(
                f"group {name} was defined by a region, and neither a data file nor a frame shows the atoms at that "
                f"moment. It is taken from {inputs.reader.where(frame)}, which is right only if they stayed in place.",
                "For a fluid, put write_data just before the group command.",
            )
        counts = (count for each, count in self.stage.logged_counts.items() if self.stage.groups.get(each) == group)
        positions = self.atom_index.positions([frame])[0]
        return in_region_before_rounding(self.region(group.region), positions, name, next(counts, None))

    def is_start_of(self, stage: int, frame: int) -> bool:
        stages, steps = self.inputs.simulation.stages, self.inputs.contents.steps
        span = stages[stage].steps if stage < len(stages) else None
        in_time = self.inputs.stages[frame] in (stage - 1, stage)
        return bool(span is None or steps is None or (in_time and steps[frame] == span[0]))

    def opening_frame(self, frame: int) -> int:
        """The frame at the first step of this frame's run, which the run before may have written; else this frame."""
        steps, span = self.inputs.contents.steps, self.inputs.simulation.stages[self.inputs.stages[frame]].steps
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

    def region(self, region: Region, box: Boxes | None = None) -> Region:
        if region.has_edges:
            region = region.in_box(box or self.inputs.boxes(self.columns.frames[:1], "a region with EDGE"))
        if not isinstance(region, ChangingRegion):
            return region
        from mpitemp.plan.stage.moments import in_run

        self.follow_time = True
        return in_run(region, self.columns)
