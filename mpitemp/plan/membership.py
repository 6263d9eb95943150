"""Which atoms a group holds, from their columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.spec.groups import Difference, Everything, Group, InRegion, Intersection, Ranges, Selection, Union

_MANY_RANGES = 8


@dataclass(frozen=True)
class Listed(Selection):
    """A group that the plan has worked out atom by atom; `text` names its table."""


def leaves(group: Group) -> Iterator[Group]:
    if isinstance(group, Union | Intersection):
        for part in group.parts:
            yield from leaves(part)
    elif isinstance(group, Difference):
        yield from leaves(group.whole)
        yield from leaves(group.removed)
    else:
        yield group


def with_leaves(group: Group, change: Callable[[Group], Group]) -> Group:
    if isinstance(group, Union | Intersection):
        return type(group)(tuple(with_leaves(part, change) for part in group.parts))
    if isinstance(group, Difference):
        return Difference(with_leaves(group.whole, change), with_leaves(group.removed, change))
    return change(group)


def columns_of(group: Group) -> set[str]:
    return {
        leaf.column if isinstance(leaf, Ranges) else leaf.text if isinstance(leaf, Listed) else "position"
        for leaf in leaves(group)
        if not isinstance(leaf, Everything)
    }


def members(group: Group, column: Callable[[str], Array]) -> Mask:
    """(frames, rows), where either may be 1."""
    match group:
        case Everything():
            return np.ones((1, 1), bool)
        case Ranges():
            return _in_ranges(column(group.column), group.ranges)
        case Selection():
            return column(group.text)
        case InRegion():
            return group.region.contains(column("position"))
        case Union():
            return reduce(np.logical_or, (members(part, column) for part in group.parts), np.zeros((1, 1), bool))
        case Intersection():
            return reduce(np.logical_and, (members(part, column) for part in group.parts), np.ones((1, 1), bool))
        case Difference():
            return members(group.whole, column) & ~members(group.removed, column)


def _in_ranges(values: Array, ranges: tuple[tuple[int, int, int], ...]) -> Mask:
    inside = np.zeros(values.shape, bool)
    if len(ranges) > _MANY_RANGES:
        inside = np.isin(values, [first for first, last, _ in ranges if first == last])
        ranges = tuple(span for span in ranges if span[0] != span[1])
    for first, last, stride in ranges:
        within = values == first if first == last else (values >= first) & (values <= last)
        inside |= within if stride == 1 else within & (values % stride == first % stride)
    return inside
