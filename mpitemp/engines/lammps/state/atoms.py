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
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.engines.lammps.data.templates import Template

NEVER = -1
"""In place of a stage: there is none at whose start a data file's positions held."""
_IN_MOLECULES = Ranges("mol", ((1, LARGEST, 1),))


@dataclass
class DataFile:
    """A data file that was read or written, and the state of the atoms that it shows."""

    path: Path
    command: Command
    atom_style: str | None
    version: int
    """The `AtomHistory.version` of the atoms that it shows; and likewise `bonds_version` and `identity`."""
    bonds_version: int
    stage: int
    """How many stages had ended while its positions held; NEVER if they changed before the next one."""
    atoms: int | None
    step: int | None = None
    intact: bool = True
    """False if another file is known to have taken its place."""
    identity: int = 0
    templates: "tuple[Template, ...]" = ()
    """The templates of `atom_style template`, which hold the bonds."""

    def read(self) -> Topology:
        from mpitemp.engines.lammps.data.file import read_data_file

        return read_data_file(self.path, self.atom_style, [each.topology for each in self.templates])

    @cached_property
    def topology(self) -> Topology | None:
        """The file's contents, read once. None if it cannot be read, or has another number of atoms than it should."""
        try:
            topology = self.read()
        except MpitempError:
            return None
        return topology if self.atoms in (None, len(topology)) else None

    @property
    def was_consulted(self) -> bool:
        """Whether `topology` has been asked for, so that something may rest on the file's contents."""
        return "topology" in vars(self)


@dataclass
class AtomHistory:
    """What is known of the atoms after the commands so far. A count or a set that is None is not known."""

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
    numbering: int = 0
    """Rises whenever an id may come to stand for another atom."""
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
        """Notes that the command changed the atoms. With `others_kept`, it only added or deleted some."""
        self.version += 1
        if not others_kept:
            self.identity += 1
        self.last_change = command

    def forget_ids(self) -> None:
        """Forgets which ids are in use, for when new atoms may take ids among the old."""
        self.highest_id, self.id_floor, self.version = None, 0, self.version + 1
        self.identity += 1
        self.numbering += 1

    def add(
        self,
        definitions: Definitions,
        command: Command,
        types: Collection[int] | None,
        count: int | None,
        into: Collection[str] = (),
    ) -> None:
        """Adds `count` atoms of these `types`, either of which may be unknown. They join only `all` and `into`."""
        self._learn_from_data()
        self._regroup_for_new_atoms(definitions, command, types, into)
        self.count = _plus(self.count, count)
        self.highest_id = _plus(self.highest_id, count)
        self.types = None if types is None or self.types is None else self.types | frozenset(types)
        self.changed(command, others_kept=True)

    def _learn_from_data(self) -> None:
        """Takes the types in use and the highest id from a data file, if one shows the present atoms."""
        data = self._current_data()
        if data is not None and data.types is not None:
            self.types, self.highest_id = frozenset(np.unique(data.types).tolist()), int(data.ids[-1])
        if self.highest_id is not None:
            self.id_floor = self.highest_id

    def _regroup_for_new_atoms(
        self, definitions: Definitions, command: Command, types: Collection[int] | None, into: Collection[str]
    ) -> None:
        """Changes each static group's rule, so that it picks the new atoms if the group is in `into`, and only then."""
        new, reason = self._newcomers(types), "the new atoms cannot be told from the old"
        of_their_type = Everything() if types is None else _of_types(types)
        possibly_new = Intersection((_ids_above(self.id_floor), of_their_type))
        for name, group in definitions.known_groups.items():
            if name in definitions.dynamic_groups:
                continue
            group = self._with_regions_pinned(group)
            already_right = within(possibly_new, group) if name in into else apart(group, possibly_new)
            if already_right:
                definitions.groups[name] = group
            elif new is None:
                definitions.groups[name] = _lost(command, name, reason)
            elif name in into:
                definitions.groups[name] = compacted(union(group, Intersection((new, of_their_type))), name, command)
            else:
                definitions.groups[name] = compacted(Difference(group, new), name, command)
        for name in set(into) - {"all"}:
            definitions.counts.pop(name, None)
            definitions.groups.setdefault(name, new or _lost(command, name, reason))
        definitions.follow_parents()

    def _newcomers(self, types: Collection[int] | None) -> Group | None:
        """A rule that picks just the atoms about to be added. It goes by type if it can, which outlasts new ids."""
        if types is not None and self.types is not None and self.types.isdisjoint(types):
            return _of_types(types)
        return None if self.highest_id is None else _ids_above(self.highest_id)

    def pin_regions(self, definitions: Definitions) -> None:
        """Replaces regions in groups with the ids that they picked, while a data file still shows those atoms.

        A group is left alone if the log counted another number of atoms in it.
        """
        for name, group in definitions.known_groups.items():
            pinned = self._with_regions_pinned(group)
            if pinned == group:
                continue
            if isinstance(pinned, Ranges) and name in definitions.counts:
                size = sum(last - first + 1 for first, last, _ in pinned.ranges)
                if size != definitions.counts[name]:
                    continue
            definitions.groups[name] = pinned

    def _with_regions_pinned(self, group: Group) -> Group:
        """The group with each region in its rule replaced by the ids that it picked, where those are known."""
        return self._with_pinned(group, _is_region)

    def _with_pinned(self, group: Group, chosen: Callable[[Group], bool]) -> Group:
        """The group with each `chosen` leaf of its rule replaced by the ids that it picks, where those are known."""
        return with_leaves(group, lambda leaf: self._pinned(leaf) if chosen(leaf) else leaf)

    def delete(self, definitions: Definitions, command: Command, left: int | None, renumbered: bool) -> None:
        """Removes some atoms, so that `left` remain. If they are `renumbered`, their ids then run from 1."""
        if renumbered:
            self.renumber(definitions, command, "id")
        else:
            self._mend(definitions, command, _is_region, reason="", keep=True)
        definitions.counts.clear()
        self.count = left
        self.highest_id = left if renumbered else None
        self.trimmed = True
        self.changed(command, others_kept=True)

    def renumber(
        self, definitions: Definitions, command: Command, column: str, old: range | None = None, new: int | None = None
    ) -> None:
        """Allows for new values in a `column`: "id", "type" or "mol".

        Atoms of the `old` types get the type `new`, where those are known.
        """
        reason = f"it was picked by {column}, which this changes"
        sound = self._outlast_retyping(definitions, command, old, new) if column == "type" else set()

        def broken(leaf: Group) -> bool:
            return _goes_by(leaf, column) and leaf not in sound

        self._mend(definitions, command, broken, reason, pin=column != "id")
        if self.has_molecules:
            self.only_templates = False
        if column == "type":
            self.types = None
        elif column == "id":
            self.highest_id, self.id_floor = self.count, 0
            self.numbering += 1
        self.changed(command)

    def _outlast_retyping(
        self, definitions: Definitions, command: Command, old: range | None, new: int | None
    ) -> set[Group]:
        """Mends the groups by type that no data file shows but that are known anyway.

        Returns the leaves of their rules that still pick the right atoms once the `old` types have become `new`.
        """
        sound: set[Group] = set()
        groups = definitions.known_groups
        counts = {groups[name]: count for name, count in definitions.counts.items() if name in groups}

        def mended(leaf: Group, name: str) -> Group:
            if not isinstance(leaf, Ranges) or leaf.column != "type" or self._current_data() is not None:
                return leaf
            if trivial := self._as_all_or_none(leaf, counts.get(leaf)):
                return trivial
            why = str(_lost(command, name, "it was picked by type, which this changes"))
            lasting = _after_retyping(leaf, old, new, counts.get(leaf), why)
            if lasting is None:
                return leaf
            sound.add(lasting)
            return lasting

        for name, group in groups.items():
            definitions.groups[name] = with_leaves(group, partial(mended, name=name))
        return sound

    def _as_all_or_none(self, types: Ranges, count: int | None) -> Group | None:
        """The group of all atoms or of none, if that is what these types pick. `count` is the log's, of their atoms."""
        if self.types is not None:
            picked = types.contains(np.array(sorted(self.types), np.int64))
            if not picked.any():
                return NOTHING
            if picked.all():
                return Everything()
        if count is not None and count == self.count and not self.left:
            return Everything()
        return None

    def with_whole_molecules(self, group: Group) -> Group | None:
        """The group with the rest of each of its molecules, as ids. None unless a data file shows the atoms."""
        data = self._current_data()
        group = with_leaves(group, self._pinned)
        by_id = all(leaf == Everything() or _goes_by(leaf, "id") for leaf in leaves(group))
        if data is None or data.molecules is None or not by_id:
            return None
        in_group = holds(group, data.ids, {})
        molecules = data.molecules[in_group & (data.molecules > 0)]
        return ids_as_group(data.ids[in_group | np.isin(data.molecules, molecules)])

    def replicate(self, definitions: Definitions, command: Command, copies: int | None) -> None:
        """Multiplies the atoms by `copies`. Only groups that go by type alone are still known afterwards."""

        def broken(leaf: Group) -> bool:
            return not _goes_by(leaf, "type") and leaf != Everything()

        self._mend(definitions, command, broken, "the copies of its atoms cannot be found", pin=False)
        definitions.counts.clear()
        self.numbering += 1
        self.count = _times(self.count, copies)
        self.highest_id = _times(self.highest_id, copies)
        self.changed(command)

    def move(self, definitions: Definitions, command: Command) -> None:
        """Allows for atoms that move between runs: no frame will show where regions picked them just before."""
        placed_now = partial(_picked_before, definitions.stages_ended)
        self._mend(definitions, command, placed_now, "the positions that defined it are not recorded anywhere")
        for data in self.data_files.values():
            if data.stage == definitions.stages_ended:
                data.stage = NEVER

    def alter_values(self, definitions: Definitions, command: Command) -> None:
        """Gives up the groups that formulas picked since the last run, as the next frame will show other values."""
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
        """With `pin`, replaces the `broken` leaves of each group's rule by the ids that they picked.

        A group in which one is left is given up for that `reason`, unless `keep` is set.
        """
        for name, group in definitions.known_groups.items():
            if _loses_molecules(group, broken, atoms_deleted=keep):
                definitions.groups[name] = _lost(command, name, "no data file shows the molecules that it included")
                continue
            if not any(map(broken, leaves(group))):
                continue
            if pin:
                group = self._with_pinned(group, broken)
            if keep or not any(map(broken, leaves(group))):
                definitions.groups[name] = group
            else:
                definitions.groups[name] = _lost(command, name, reason)

    def _current_data(self, stage: int | None = None) -> Topology | None:
        """The contents of a data file that shows the present atoms; with `stage`, also their positions at its start."""
        for data in self.data_files.values():
            fits = data.version == self.version and stage in (None, data.stage)
            if fits and data.path.is_file() and data.topology is not None:
                return data.topology
        return None

    def _pinned(self, leaf: Group) -> Group:
        """The ids that a leaf of a rule picks, if a data file shows them. Otherwise the leaf itself."""
        if isinstance(leaf, InRegion) and not (leaf.every_frame or leaf.columns):
            return self._ids_in_region(leaf) or leaf
        if isinstance(leaf, Ranges) and leaf.column != "id":
            return self._ids_in_ranges(leaf) or leaf
        return leaf

    def _ids_in_region(self, leaf: InRegion) -> Group | None:
        """The ids of the atoms that a region picked, if a data file shows their positions at the time."""
        data = self._current_data(leaf.stage)
        if data is None or data.positions is None or data.box is None:
            return None
        region = leaf.region.in_box(data.box)
        box = replace(data.box, periodic=self.periodic)
        return ids_as_group(data.ids[region.contains(box.wrap(data.positions[None])[0])])

    def _ids_in_ranges(self, leaf: Ranges) -> Group | None:
        """The ids of the atoms of some types or molecules, if a data file shows them."""
        data = self._current_data()
        if data is None:
            return None
        values = data.types if leaf.column == "type" else data.molecules
        return None if values is None else ids_as_group(data.ids[leaf.contains(values)])


def _picked_before(stage: int, leaf: Group) -> bool:
    """Whether a region or a formula picked these atoms, once, between this stage and the one before."""
    return isinstance(leaf, InRegion) and leaf.stage == stage and not leaf.every_frame


def _of_types(types: Collection[int]) -> Ranges:
    return Ranges("type", tuple((number, number, 1) for number in sorted(types)))


def _lost(command: Command, group: str, reason: str) -> Unsupported:
    """The problem that stands in for a group whose atoms are not known after this command."""
    return command.unsupported(
        f"after this the atoms of group {group} are not known, as {reason}; {option('groups')} can define it"
    )


def _after_retyping(leaf: Ranges, old: range | None, new: int | None, count: int | None, why: str) -> Ranges | None:
    """A rule for the atoms that `leaf` picked by type, once some of the `old` types have become `new`, or else None.

    If atoms can only enter those types, or only leave them, the log's `count` of the group will show whether any did.
    `why` is the message for that case.
    """
    if new is None:
        return None
    joins = bool(leaf.contains(np.array([new]))[0])
    if old is not None and (leaf.contains(np.array(old, np.int64)) == joins).all():
        return leaf  # No atom enters or leaves.
    if type(leaf) is Ranges and count is not None:
        return CountedRanges("type", leaf.ranges, count, joins, why)
    if isinstance(leaf, CountedRanges) and leaf.joined == joins:
        return leaf
    return None


def _loses_molecules(group: Group, broken: Callable[[Group], bool], atoms_deleted: bool) -> bool:
    """Whether a change hides which molecules a `group include molecule` took in.

    Only a later frame shows which they were, and by then the atoms are no longer the same.
    """
    for leaf in leaves(group):
        if not isinstance(leaf, MoleculesOf):
            continue
        if atoms_deleted or broken(_IN_MOLECULES) or any(map(broken, leaves(leaf.seeds))):
            return True
    return False


def _is_region(leaf: Group) -> bool:
    return isinstance(leaf, InRegion)


def _goes_by(leaf: Group, column: str) -> bool:
    """Whether a leaf of a rule picks atoms by this column: "id", "type" or "mol"."""
    return getattr(leaf, "column", None) == column


def _ids_above(highest: int) -> Ranges:
    return Ranges("id", ((highest + 1, LARGEST, 1),))


def _plus(first: int | None, second: int | None) -> int | None:
    """The sum of two counts. None stands for unknown."""
    return None if first is None or second is None else first + second


def _times(first: int | None, second: int | None) -> int | None:
    """The product of two counts. None stands for unknown."""
    return None if first is None or second is None else first * second
