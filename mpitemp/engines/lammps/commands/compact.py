"""Keeps a group's rule small, however many commands built it on one another."""

from collections import Counter
from functools import reduce
from itertools import islice, product
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Ints, Mask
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
    leaves,
)

_MOST_LEVELS, _MANY_LEAVES, _MOST_LEAVES = 40, 256, 20_000
_MOST_CONDITIONS = 5


def compact(group: Group) -> Group | None:
    """A rule for the same atoms, made smaller if it has grown large. None if it is too involved to keep."""
    levels, size = _shape(group)
    if levels <= _MOST_LEVELS and size <= _MANY_LEAVES:
        return group
    if size > _MOST_LEAVES:
        return None
    if simpler := _by_cases(group):
        return simpler
    group = _flattened(group)
    return None if _shape(group).levels > _MOST_LEVELS else group


def _flattened(group: Group) -> Group:
    """The rule with a chain of subtractions written as one, and likewise a chain of intersections."""
    if isinstance(group, Difference):
        whole = _flattened(group.whole)
        if isinstance(whole, Difference):
            earlier = whole.removed.parts if isinstance(whole.removed, Union) else (whole.removed,)
            return Difference(whole.whole, Union((*earlier, group.removed)))
    if isinstance(group, Intersection) and group.parts:
        first, *others = group.parts
        if isinstance(first, Intersection):
            return _flattened(Intersection((*first.parts, *others)))
    return group


class _RuleSize(NamedTuple):
    levels: int
    leaves: int


def _shape(group: Group) -> _RuleSize:
    """How deep and how large a rule is. The answer is kept with the group, as the next command will ask again."""
    if not isinstance(group, Union | Intersection | Difference):
        return _RuleSize(levels=0, leaves=1)
    cache = vars(group)
    if "_shape" not in cache:
        parts = (group.whole, group.removed) if isinstance(group, Difference) else group.parts
        sizes = [_shape(part) for part in parts]
        deepest = max((size.levels for size in sizes), default=0)
        cache["_shape"] = _RuleSize(1 + deepest, sum(size.leaves for size in sizes))
    shape: _RuleSize = cache["_shape"]
    return shape


def _by_cases(group: Group) -> Group | None:
    """The rule as a union of cases, or None if there would be too many.

    Most leaves are ranges of one column. Each way that the few other leaves can turn out is a case, with its ranges.
    """
    if _has_many_regions(group):
        return None
    distinct = list(dict.fromkeys(leaves(group)))
    column, ranges = _commonest_ranges(distinct)
    conditions = [leaf for leaf in distinct if leaf not in ranges and leaf != Everything()]
    if len(conditions) > _MOST_CONDITIONS:
        return None
    edges = {edge for leaf in ranges for first, last, _ in leaf.ranges for edge in (first, min(last + 1, LARGEST))}
    firsts = np.array(sorted({SMALLEST, *edges}))
    cases = []
    for truths in product((True, False), repeat=len(conditions)):
        given = dict(zip(conditions, truths, strict=True))
        if spans := _joined_spans(firsts, holds(group, firsts, given)):
            tests = (leaf if truth else Difference(Everything(), leaf) for leaf, truth in given.items())
            cases.append(Intersection((Ranges(column, spans), *tests)))
    return Union(tuple(cases))


def _has_many_regions(group: Group) -> bool:
    """Whether over a quarter of the rule's first leaves are different regions. It spares a look at them all."""
    regions = {id(leaf) for leaf in islice(leaves(group), _MANY_LEAVES) if isinstance(leaf, InRegion)}
    return len(regions) > _MANY_LEAVES // 4


def _commonest_ranges(parts: list[Group]) -> tuple[Literal["id", "type", "mol"], set[Ranges]]:
    """The column that most of the ranges without a stride are about, and those ranges."""
    solid = [leaf for leaf in parts if type(leaf) is Ranges and all(stride == 1 for _, _, stride in leaf.ranges)]
    if not solid:
        return "id", set()
    [(column, _)] = Counter(leaf.column for leaf in solid).most_common(1)
    return column, {leaf for leaf in solid if leaf.column == column}


def _joined_spans(firsts: Ints, kept: Mask) -> tuple[tuple[int, int, int], ...]:
    """The `kept` intervals as ranges, with neighbours joined. Each goes from one of `firsts` to the next."""
    lasts = np.append(firsts[1:] - 1, LARGEST)
    changes = np.flatnonzero(np.diff(kept, prepend=False, append=False))
    starts, ends = changes[::2], changes[1::2] - 1
    spans = zip(firsts[starts].tolist(), lasts[ends].tolist(), strict=True)
    return tuple((first, last, 1) for first, last in spans)


def holds(group: Group, values: Ints, given: dict[Group, bool]) -> Mask:
    """Which of a column's `values` the group holds. Each leaf is ranges of that column, or has its truth `given`."""
    if isinstance(group, Difference):
        return holds(group.whole, values, given) & ~holds(group.removed, values, given)
    if isinstance(group, Union | Intersection):
        parts = (holds(part, values, given) for part in group.parts)
        if isinstance(group, Union):
            return reduce(np.logical_or, parts, np.zeros(len(values), bool))
        return reduce(np.logical_and, parts, np.ones(len(values), bool))
    if isinstance(group, Ranges) and group not in given:
        return group.contains(values)
    return np.full(len(values), given.get(group, True))
