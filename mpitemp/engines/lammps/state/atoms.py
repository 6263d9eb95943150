"""What becomes of the atoms as commands create, delete, move and retype them.

LAMMPS marks a group's atoms once, and we hold the rule that picked them. When the atoms change, the rule may pick
others. It is then mended, or replaced with the ids that it picked, or given up.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.engines.lammps.commands.compact import holds
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.groups import NOTHING, apart, compacted, union, within
from mpitemp.engines.lammps.input.words import Command, Unsupported
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.spec.groups import (
    LARGEST,
    CountedRanges,
    Difference,
    Everything,
    Group,
    InRegion,
    Intersection,
    MoleculesOf,
    Ranges,
    ids_as_group,
    leaves,
    with_leaves,
)

if TYPE_CHECKING:
    from mpitemp.engines.lammps.data.templates import Template

NEVER = -1
_IN_MOLECULES = Ranges("mol", ((1, LARGEST, 1),))


@dataclass
class DataFile:
    """A data file that was read or written, and the state of the atoms that it shows."""

    path: Path
    command: Command
    atom_style: str | None
    version: int
    bonds_version: int
    stage: int
    """How many stages had ended while its positions held; NEVER if they changed before the next one."""
    atoms: int | None
    step: int | None = None
    intact: bool = True
    """False if another file is known to have taken its place."""
    identity: int = 0
    templates: "tuple[Template, ...]" = ()
    """Those of `atom_style template`."""

    def read(self) -> Topology:
        from mpitemp.engines.lammps.data.file import read_data_file

        return read_data_file(self.path, self.atom_style, [each.topology for each in self.templates])

    @cached_property
    def topology(self) -> Topology | None:
        try:
            topology = self.read()
        except MpitempError:
            return None
        return topology if self.atoms in (None, len(topology)) else None


@dataclass
class AtomHistory:
    count: int | None = 0
    highest_id: int | None = 0
    id_floor: int = 0
    """The highest id when that was last known."""
    types: frozenset[int] | None = frozenset()
    """Every type that may be in use."""
    version: int = 0
    """Rises whenever the atoms' ids, types, molecules or masses change."""
    identity: int = 0
    """Like `version`, but it stays when atoms are merely added from templates or singly, or deleted."""
    bonds_version: int = 0
    only_templates: bool = True
    """No atom has bonds but those of a template, whose types and order it still has."""
    has_molecules: bool = False
    left: bool = False
    """Atoms may have left during a run, so the counts of groups are out of date."""
    trimmed: bool = False
    """`delete_atoms` has been used."""
    periodic: tuple[bool, bool, bool] = (True, True, True)
    last_change: Command | None = None
    data_files: dict[Path, DataFile] = field(default_factory=dict)

    def changed(self, command: Command, others_kept: bool = False) -> None:
        self.version += 1
        self.identity += not others_kept
        self.last_change = command

    def forget_ids(self) -> None:
        """For when new atoms may take ids among the old."""
        self.highest_id, self.id_floor, self.version = None, 0, self.version + 1
        self.identity += 1

    def add(
        self,
        definitions: Definitions,
        command: Command,
        types: Collection[int] | None,
        count: int | None,
        into: Collection[str] = (),
    ) -> None:
        """New atoms join no group but `all` and `into`."""
        new = self._newcomers(types)
        of_their_type = Everything() if types is None else _of_types(types)
        at_most = Intersection((Ranges("id", ((self.id_floor + 1, LARGEST, 1),)), of_their_type))
        for name, group in definitions.groups.items():
            if isinstance(group, Unsupported) or name in definitions.dynamic_groups:
                continue
            group = self._with_regions_pinned(group)
            if within(at_most, group) if name in into else apart(group, at_most):
                definitions.groups[name] = group
            elif new is None:
                definitions.groups[name] = _lost(command, name, "the new atoms cannot be told from the old")
            elif name in into:
                definitions.groups[name] = compacted(union(group, Intersection((new, of_their_type))), name, command)
            else:
                definitions.groups[name] = compacted(Difference(group, new), name, command)
        for name in set(into) - {"all"}:
            definitions.counts.pop(name, None)
            definitions.groups.setdefault(
                name, new or _lost(command, name, "the new atoms cannot be told from the old")
            )
        definitions.follow_parents()
        self.count, self.highest_id = (
            None if count is None or old is None else old + count for old in (self.count, self.highest_id)
        )
        self.types = None if types is None or self.types is None else self.types | frozenset(types)
        self.changed(command, others_kept=True)

    def _newcomers(self, types: Collection[int] | None) -> Group | None:
        """By type if possible, as that outlasts a renumbering."""
        data = self._current_data()
        if data is not None and data.types is not None:
            self.types, self.highest_id = frozenset(np.unique(data.types).tolist()), int(data.ids[-1])
        self.id_floor = self.id_floor if self.highest_id is None else self.highest_id
        if types is not None and self.types is not None and self.types.isdisjoint(types):
            return _of_types(types)
        return None if self.highest_id is None else Ranges("id", ((self.highest_id + 1, LARGEST, 1),))

    def pin_regions(self, definitions: Definitions) -> None:
        """While a data file still shows the atoms that they picked, unless the log counted others."""
        for name, group in definitions.groups.items():
            if isinstance(group, Unsupported) or (pinned := self._with_regions_pinned(group)) == group:
                continue
            spans = pinned.ranges if isinstance(pinned, Ranges) else None
            if spans is None or definitions.counts.get(name) in (None, sum(b - a + 1 for a, b, _ in spans)):
                definitions.groups[name] = pinned

    def _with_regions_pinned(self, group: Group) -> Group:
        return with_leaves(group, lambda leaf: self._pinned(leaf) or leaf if isinstance(leaf, InRegion) else leaf)

    def delete(self, definitions: Definitions, command: Command, left: int | None, renumbered: bool) -> None:
        if renumbered:
            self.renumber(definitions, command, "id")
        else:
            self._mend(definitions, command, lambda leaf: isinstance(leaf, InRegion), "", keep=True)
        definitions.counts.clear()
        self.count, self.highest_id = left, left if renumbered else None
        self.trimmed = True
        self.changed(command, others_kept=True)

    def renumber(
        self, definitions: Definitions, command: Command, column: str, old: range | None = None, new: int | None = None
    ) -> None:
        """New ids, types or molecules. Atoms of the `old` types get the type `new`, where those are known."""
        reason = f"it was picked by {column}, which this changes"
        sound = self._outlast_retyping(definitions, command, old, new) if column == "type" else set()

        def broken(leaf: Group) -> bool:
            return getattr(leaf, "column", "") == column and leaf not in sound

        self._mend(definitions, command, broken, reason, pin=column != "id")
        self.only_templates &= not self.has_molecules
        if column == "type":
            self.types = None
        elif column == "id":
            self.highest_id, self.id_floor = self.count, 0
        self.changed(command)

    def _outlast_retyping(
        self, definitions: Definitions, command: Command, old: range | None, new: int | None
    ) -> set[Group]:
        """Mends the groups by type that no data file shows but that are known anyway. Returns the sound leaves."""
        sound: set[Group] = set()
        groups = {name: group for name, group in definitions.groups.items() if not isinstance(group, Unsupported)}
        counts = {groups[name]: count for name, count in definitions.counts.items() if name in groups}
        in_use = None if self.types is None else np.array(sorted(self.types), np.int64)

        def mended(leaf: Group, name: str) -> Group:
            if not isinstance(leaf, Ranges) or leaf.column != "type" or self._current_data() is not None:
                return leaf
            if in_use is not None and len(set(picked := leaf.contains(in_use).tolist())) < 2:
                return Everything() if any(picked) else NOTHING
            if self.count is not None and not self.left and counts.get(leaf) == self.count:
                return Everything()
            if new is None:
                return leaf
            joins = bool(leaf.contains(np.array([new]))[0])
            if old is None or (leaf.contains(np.array(old, np.int64)) != joins).any():
                if type(leaf) is Ranges and leaf in counts:
                    why = str(_lost(command, name, "it was picked by type, which this changes"))
                    leaf = CountedRanges("type", leaf.ranges, counts[leaf], joins, why)
                if not (isinstance(leaf, CountedRanges) and leaf.joined == joins):
                    return leaf
            sound.add(leaf)
            return leaf

        for name, group in groups.items():
            definitions.groups[name] = with_leaves(group, partial(mended, name=name))
        return sound

    def with_whole_molecules(self, group: Group) -> Group | None:
        """As `group include molecule` makes it, if a data file shows the atoms."""
        data = self._current_data()
        group = with_leaves(group, lambda leaf: self._pinned(leaf) or leaf)
        by_id = all(leaf == Everything() or getattr(leaf, "column", "") == "id" for leaf in leaves(group))
        if data is None or data.molecules is None or not by_id:
            return None
        held = holds(group, data.ids, {})
        return ids_as_group(data.ids[held | np.isin(data.molecules, data.molecules[held & (data.molecules > 0)])])

    def replicate(self, definitions: Definitions, command: Command, copies: int | None) -> None:
        reason = "the copies of its atoms cannot be found"
        self._mend(
            definitions,
            command,
            lambda leaf: getattr(leaf, "column", "") != "type" and leaf != Everything(),
            reason,
            pin=False,
        )
        definitions.counts.clear()
        self.count, self.highest_id = (
            None if copies is None or old is None else old * copies for old in (self.count, self.highest_id)
        )
        self.changed(command)

    def move(self, definitions: Definitions, command: Command) -> None:
        placed_now = partial(_picked_before, definitions.stages_ended)
        self._mend(definitions, command, placed_now, "the positions that defined it are not recorded anywhere")
        for data in self.data_files.values():
            if data.stage == definitions.stages_ended:
                data.stage = NEVER

    def alter_values(self, definitions: Definitions, command: Command) -> None:
        """The next frame no longer shows what a formula saw since the last run."""
        for name, group in definitions.groups.items():
            if isinstance(group, Unsupported):
                continue
            by_values = (leaf for leaf in leaves(group) if isinstance(leaf, InRegion) and leaf.columns)
            if any(_picked_before(definitions.stages_ended, leaf) for leaf in by_values):
                definitions.groups[name] = _lost(command, name, "no frame shows the values that picked them")

    def _mend(
        self,
        definitions: Definitions,
        command: Command,
        broken: Callable[[Group], bool],
        reason: str,
        pin: bool = True,
        keep: bool = False,
    ) -> None:
        """Pin the broken parts of each group to ids. Where that fails, give the group up unless `keep`."""
        for name, group in definitions.groups.items():
            if isinstance(group, Unsupported):
                continue
            # Only a later frame shows which molecules were included, and by then the atoms are no longer the same.
            included = (leaf for leaf in leaves(group) if isinstance(leaf, MoleculesOf))
            if any(keep or any(map(broken, (_IN_MOLECULES, *leaves(leaf.seeds)))) for leaf in included):
                definitions.groups[name] = _lost(command, name, "no data file shows the molecules that it included")
                continue
            if not any(map(broken, leaves(group))):
                continue
            if pin:
                group = with_leaves(group, lambda leaf: self._pinned(leaf) or leaf if broken(leaf) else leaf)
            lost = not keep and any(map(broken, leaves(group)))
            definitions.groups[name] = _lost(command, name, reason) if lost else group

    def _current_data(self, stage: int | None = None) -> Topology | None:
        current = (data for data in self.data_files.values() if data.version == self.version)
        found = (data.topology for data in current if stage in (None, data.stage) and data.path.is_file())
        return next((topology for topology in found if topology is not None), None)

    def _pinned(self, leaf: Group) -> Group | None:
        """The ids that the leaf picks, if a data file shows them."""
        if isinstance(leaf, InRegion) and not (leaf.every_frame or leaf.columns):
            data = self._current_data(leaf.stage)
            if data is None or data.positions is None or data.box is None:
                return None
            region = leaf.region.in_box(data.box)
            box = replace(data.box, periodic=self.periodic)
            return ids_as_group(data.ids[region.contains(box.wrap(data.positions[None])[0])])
        if isinstance(leaf, Ranges) and leaf.column != "id" and (data := self._current_data()) is not None:
            values = data.types if leaf.column == "type" else data.molecules
            if values is not None:
                return ids_as_group(data.ids[leaf.contains(values)])
        return None


def _picked_before(stage: int, leaf: Group) -> bool:
    """Whether a region or a formula picked these atoms, once, between this stage and the one before."""
    return isinstance(leaf, InRegion) and leaf.stage == stage and not leaf.every_frame


def _of_types(types: Collection[int]) -> Ranges:
    return Ranges("type", tuple((number, number, 1) for number in sorted(types)))


def _lost(command: Command, group: str, reason: str) -> Unsupported:
    return command.unsupported(
        f"after this the atoms of group {group} are not known, as {reason}; --group can define it"
    )
