"""The `group` command, and what can be said about groups without seeing any atoms."""

import re
from collections.abc import Callable
from typing import Literal

from mpitemp.engines.lammps.commands.compact import compact
from mpitemp.engines.lammps.commands.names import Names
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported
from mpitemp.spec.groups import (
    LARGEST,
    SMALLEST,
    Difference,
    Everything,
    Group,
    InRegion,
    Intersection,
    Ranges,
    Union,
)
from mpitemp.spelling import option

NOTHING = Union(())
_COLUMNS: dict[str, Literal["type", "id", "mol"]] = {"type": "type", "id": "id", "molecule": "mol"}
_SEQUENCE = re.compile(r"(\d{1,18}):(\d{1,18})(?::(\d{1,18}))?", re.ASCII)
_COMPARISONS: dict[str, Callable[[int], list[tuple[int, int]]]] = {
    "<": lambda value: [(SMALLEST, value - 1)],
    "<=": lambda value: [(SMALLEST, value)],
    ">": lambda value: [(value + 1, LARGEST)],
    ">=": lambda value: [(value, LARGEST)],
    "==": lambda value: [(value, value)],
    "!=": lambda value: [(SMALLEST, value - 1), (value + 1, LARGEST)],
}


def parse_members(arguments: Arguments, names: Names) -> Group:
    """The atoms that a `group` command adds to its group. The `arguments` start at its style."""
    styles = (*_COLUMNS, "region", "union", "subtract", "intersect", "empty", "variable", "include")
    style = arguments.choice("the group's style", styles)
    members: Group = NOTHING
    if style in _COLUMNS:
        members = _ranges(_COLUMNS[style], arguments, names)
    elif style == "region":
        members = InRegion(names.as_now(names.region(arguments)), names.stages_ended)
    elif style == "variable":
        from mpitemp.engines.lammps.commands.formula_groups import picked_by_variable

        members = picked_by_variable(arguments, names, every_frame=False)
    elif style == "include":
        arguments.unsupported(f"a group made with {style!r} is not supported; {option('groups')} can define it instead")
    elif style != "empty":
        members = _combined(style, arguments, names)
    arguments.end()
    return members


def _combined(style: str, arguments: Arguments, names: Names) -> Group:
    """Reads the names of groups, and combines them by the style: union, subtract or intersect."""
    first, *others = (names.group(name, arguments) for name in arguments.rest("a group"))
    if style == "union":
        return union(first, *others)
    if not others:
        arguments.refuse(f"{style} needs two groups or more")
    return Difference(first, union(*others)) if style == "subtract" else Intersection((first, *others))


def parse_dynamic(command: Command, names: Names) -> tuple[tuple[Group, ...], int]:
    """What a `group dynamic` asks of its parent's atoms, and the steps between its updates."""
    arguments, tests, every = Arguments(command, 3), dict[str, Group](), 1
    names.group(arguments.word("the parent group"), arguments)
    while arguments:
        keyword = arguments.choice("a keyword", ("region", "every", "var", "property"))
        if keyword == "region":
            tests[keyword] = InRegion(names.region(arguments), every_frame=True)
        elif keyword == "var":
            from mpitemp.engines.lammps.commands.formula_groups import picked_by_variable

            tests[keyword] = picked_by_variable(arguments, names, every_frame=True)
        elif keyword == "every":
            every = arguments.integer("every", least=1)
        else:
            from mpitemp.engines.lammps.commands.formula_groups import picked_by_property

            tests[keyword] = picked_by_property(arguments, names)
    return tuple(tests.values()), every


def _ranges(column: Literal["type", "id", "mol"], arguments: Arguments, names: Names) -> Ranges:
    """Reads the types, ids or molecules of a group: a comparison, or a list of values and sequences such as 1:9:2."""

    def value() -> int:
        if column == "type":
            number = names.type_number("atom", arguments.word("a type"), arguments)
        else:
            number = arguments.integer(f"the {column}")
        if not SMALLEST < number < LARGEST:
            arguments.refuse(f"{number} is too large")
        return number

    if arguments.accept("<>"):
        return Ranges(column, ((value(), value(), 1),))
    if arguments.peek() in _COMPARISONS:
        spans = _COMPARISONS[arguments.word("a comparison")](value())
        return Ranges(column, tuple((first, last, 1) for first, last in spans))
    ranges: list[tuple[int, int, int]] = []
    while arguments or not ranges:
        if sequence := _SEQUENCE.fullmatch(arguments.peek()):
            first, last, stride = (int(part or 1) for part in sequence.groups())
            if stride < 1:
                arguments.refuse("a sequence's increment must be at least 1")
            arguments.skip()
        else:
            first = last = value()
            stride = 1
        ranges.append((first, last, stride))
    return Ranges(column, tuple(ranges))


def union(*groups: Group) -> Group:
    """The union of the groups, flat and without repeats, so that a loop which adds to a group does not nest it."""
    parts: list[Group] = []
    for group in groups:
        parts += group.parts if isinstance(group, Union) else [group]
    distinct = tuple(dict.fromkeys(parts))
    return distinct[0] if len(distinct) == 1 else Union(distinct)


def compacted(group: Group, name: str, command: Command) -> Group | Unsupported:
    """The group with its rule kept small, or else the problem that stands in for it."""
    reason = f"group {name} is built from too many others to follow; {option('groups')} can define it"
    return compact(group) or command.unsupported(reason)


def within(part: Group, whole: Group) -> bool:
    """Whether the definitions alone show that every atom of `part` is in `whole`."""
    if part == whole or isinstance(whole, Everything):
        return True
    if isinstance(part, Union):
        return all(within(each, whole) for each in part.parts)
    if isinstance(whole, Intersection):
        return all(within(part, each) for each in whole.parts)
    if isinstance(part, Ranges) and isinstance(whole, Ranges):
        return _ranges_within(part, whole)
    return _within_a_piece(part, whole) or _cut_from_within(part, whole)


def _within_a_piece(part: Group, whole: Group) -> bool:
    """Whether `part` is within one group of a union, or within what a subtraction leaves."""
    if isinstance(whole, Difference):
        return within(part, whole.whole) and apart(part, whole.removed)
    return isinstance(whole, Union) and any(within(part, each) for each in whole.parts)


def _cut_from_within(part: Group, whole: Group) -> bool:
    """Whether `part` is cut, by an intersection or a subtraction, from a group that is within `whole`."""
    if isinstance(part, Intersection):
        return any(within(each, whole) for each in part.parts)
    return isinstance(part, Difference) and within(part.whole, whole)


def _ranges_within(part: Ranges, whole: Ranges) -> bool:
    """Whether each range of `part` lies inside one of `whole` that has no stride."""
    if part.column != whole.column:
        return False
    solid = [(first, last) for first, last, stride in whole.ranges if stride == 1]
    return all(any(low <= first and last <= high for low, high in solid) for first, last, _ in part.ranges)


def apart(one: Group, other: Group) -> bool:
    """Whether the definitions alone show that two groups share no atom."""
    for a, b in ((one, other), (other, one)):
        if isinstance(a, Union):
            return all(apart(each, b) for each in a.parts)
        if isinstance(a, Intersection) and any(apart(each, b) for each in a.parts):
            return True
        if isinstance(a, Difference) and (within(b, a.removed) or apart(a.whole, b)):
            return True
    return isinstance(one, Ranges) and isinstance(other, Ranges) and _ranges_apart(one, other)


def _ranges_apart(one: Ranges, other: Ranges) -> bool:
    """Whether both are of one column, and no range of either overlaps one of the other."""
    if one.column != other.column:
        return False
    return all(last < low or high < first for first, last, _ in one.ranges for low, high, _ in other.ranges)
