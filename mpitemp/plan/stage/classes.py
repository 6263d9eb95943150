"""Sorting atoms into classes, so that many groups cost one pass and two bytes an atom (`physics/classes.py`).

Groups that overlap in many ways would make too many classes. Those are sorted a few at a time, for a pass each.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.physics.classes import ByClass, ClassedGroup
from mpitemp.plan.atoms.atom_tables import AtomTables, ClassesByValue
from mpitemp.plan.atoms.membership import InClasses, columns_of, members
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.groups import LARGEST, SMALLEST, Everything, Group, Ranges, leaves

_FEW_CLASSES, _MOST_CLASSES = 250, 1 << 15
"""A sorting may have this few classes, or else three for each of its groups, up to the most."""
_FEW_VALUES = 1 << 16


class ClassedTables(NamedTuple):
    """A stage's tables, and those of its groups that can be summed by class."""

    tables: AtomTables
    groups: dict[str, ClassedGroup]


class _Sorting:
    """Some things, such as atoms or types, in classes that no group added so far divides."""

    def __init__(self, things: int) -> None:
        self.class_of: Array = np.zeros(things, np.uint16)
        self._sizes = np.array([things + 1])  # One more, so that class 0 is never taken whole, and stays in no group.
        self._groups_of: list[tuple[str, ...]] = [()]
        self._group_count = 0

    @property
    def count(self) -> int:
        return len(self._sizes)

    def add(self, group: str, things: Ints) -> bool:
        """Divide the classes by one more group, unless that would make too many. It returns whether it did."""
        before = self.class_of[things]
        inside = np.bincount(before, minlength=self.count)
        divided = np.flatnonzero((inside > 0) & (inside < self._sizes))
        if self.count + len(divided) > min(max(_FEW_CLASSES, 3 * self._group_count), _MOST_CLASSES):
            return False
        after = np.arange(self.count, dtype=np.uint16)
        after[divided] = self.count + np.arange(len(divided))
        self.class_of[things] = after[before]
        self._sizes[divided] -= inside[divided]
        self._sizes = np.append(self._sizes, inside[divided])
        self._groups_of += [self._groups_of[each] for each in divided]
        for each in after[inside > 0]:
            self._groups_of[each] += (group,)
        self._group_count += 1
        return True

    def groups(self, name: str) -> dict[str, ClassedGroup]:
        """Each group that holds anything, given the name of the column of classes."""
        classes: dict[str, list[int]] = {}
        for number, groups in enumerate(self._groups_of):
            for group in groups:
                classes.setdefault(group, []).append(number)
        sorting = ByClass(name, self.count)
        return {group: ClassedGroup((group,), sorting=sorting, classes=tuple(own)) for group, own in classes.items()}


def _sortings(things: int, groups: Iterable[tuple[str, Array]]) -> Iterator[_Sorting]:
    """Sortings that hold all the groups, which are given by name and mask."""
    sorting = _Sorting(things)
    for name, mask in groups:
        chosen = np.flatnonzero(np.broadcast_to(mask, things))
        if not sorting.add(name, chosen):
            yield sorting
            sorting = _Sorting(things)
            sorting.add(name, chosen)
    if sorting.count > 1:
        yield sorting


def classed_tables(setup: StageSetup, used: Iterable[str], wanted: Iterable[str]) -> ClassedTables:
    """The tables for the `used` groups, with as many of the `wanted` ones as can be sorted into classes."""
    settled = {name: setup.groups.group(name) for name in used}
    candidates = {name: settled[name] for name in wanted if columns_of(settled[name])}
    listed = [name for name, group in candidates.items() if _goes_by_listed_atoms(group, setup)]
    classed: dict[str, ClassedGroup] = {}
    if listed:
        classed = _by_listed_atoms(setup, listed)
        settled |= {name: InClasses(group.sorting.name, group.classes) for name, group in classed.items()}
    by_value: dict[str, ClassesByValue] = {}
    for column in ("type", "mol", "id"):
        ranges = {name: group for name, group in candidates.items() if name not in listed and _goes_by(column, group)}
        values = _values_that_matter(ranges.values(), int(setup.inputs.contents.atoms.max()))
        masks = ((name, _members_among(group, values)) for name, group in ranges.items())
        for sorting in _sortings(len(values), masks if len(values) else ()):
            name = f"classes {len(by_value)} by {column}"
            by_value[name] = ClassesByValue(column, int(values[0]), sorting.class_of)
            classed |= sorting.groups(name)
    tables = setup.columns.tables(settled)
    sortings = dict.fromkeys(group.sorting for group in classed.values())
    unions = {each.name: InClasses(each.name, tuple(range(1, each.count))) for each in sortings}
    return ClassedTables(replace(tables, groups=settled | unions, classes_by_value=by_value), classed)


def _goes_by_listed_atoms(group: Group, setup: StageSetup) -> bool:
    """Whether tables alone decide the group, and leave out any atom that they do not list."""
    if any(column == "position" or setup.columns.is_own(column) for column in columns_of(group)):
        return False
    return not setup.atom_index.by_id or not _members_among(group, np.zeros(1, bool)).any()


def _by_listed_atoms(setup: StageSetup, names: list[str]) -> dict[str, ClassedGroup]:
    classed: dict[str, ClassedGroup] = {}
    from_topology = any(columns_of(setup.groups.group(name)) & {"type", "mol"} for name in names)
    masks = ((name, setup.groups.members(name)) for name in names)
    for number, sorting in enumerate(_sortings(len(setup.atom_index.topology), masks)):
        setup.columns.offer_table(f"classes {number}", sorting.class_of, complete=from_topology)
        classed |= sorting.groups(f"classes {number}")
    return classed


def _goes_by(column: str, group: Group) -> bool:
    """Whether the group is made of ranges of this column alone, and treats all values beyond their ends alike."""
    if columns_of(group) != {column} or not all(isinstance(leaf, Ranges | Everything) for leaf in leaves(group)):
        return False
    return all(stride == 1 or (first > SMALLEST and last < LARGEST) for first, last, stride in _spans(group))


def _spans(group: Group) -> list[tuple[int, int, int]]:
    return [span for leaf in leaves(group) if isinstance(leaf, Ranges) for span in leaf.ranges]


def _values_that_matter(groups: Iterable[Group], atoms: int) -> Ints:
    """The values from just below the groups' lowest bound to just above their highest; none if they are too many."""
    bounds = [bound for group in groups for first, last, _ in _spans(group) for bound in (first, last)]
    bounds = [bound for bound in bounds if SMALLEST < bound < LARGEST]
    if not bounds or max(bounds) - min(bounds) > 2 * atoms + _FEW_VALUES:
        return np.zeros(0, np.int64)
    return np.arange(min(bounds) - 1, max(bounds) + 2)


def _members_among(group: Group, values: Array) -> Array:
    """The group's mask, where every column has these values."""
    mask: Array = members(group, lambda _: values[None])[0]
    return mask
