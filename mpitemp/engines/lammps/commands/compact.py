"""Keeps a group's rule small, however many commands built it on one another."""

from collections import Counter
from functools import reduce
from itertools import islice, product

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
    """The same atoms. None if the rule is too involved to keep."""
    levels, size = _shape(group)
    if levels <= _MOST_LEVELS and size <= _MANY_LEAVES:
        return group
    if size > _MOST_LEAVES:
        return None
    if simpler := _by_cases(group):
        return simpler
    group = _flattened(group)
    return None if _shape(group)[0] > _MOST_LEVELS else group


def _flattened(group: Group) -> Group:
    """A chain of subtractions as one, and likewise of intersections."""
    if isinstance(group, Difference) and isinstance(whole := _flattened(group.whole), Difference):
        earlier = whole.removed.parts if isinstance(whole.removed, Union) else (whole.removed,)
        return Difference(whole.whole, Union((*earlier, group.removed)))
    if isinstance(group, Intersection) and group.parts and isinstance(first := group.parts[0], Intersection):
        return _flattened(Intersection((*first.parts, *group.parts[1:])))
    return group


def _shape(group: Group) -> tuple[int, int]:
    """Its levels and its leaves. They are kept with it, as the next command will ask again."""
    if not isinstance(group, Union | Intersection | Difference):
        return 0, 1
    known = vars(group)
    if "_shape" not in known:
        parts = (group.whole, group.removed) if isinstance(group, Difference) else group.parts
        levels, sizes = zip((0, 0), *map(_shape, parts), strict=True)
        known["_shape"] = 1 + max(levels), sum(sizes)
    shape: tuple[int, int] = known["_shape"]
    return shape


def _by_cases(group: Group) -> Group | None:
    """For each way that the few other leaves can turn out, ranges of the column that most leaves are about."""
    if (
        len({id(leaf) for leaf in islice(leaves(group), _MANY_LEAVES) if isinstance(leaf, InRegion)})
        > _MANY_LEAVES // 4
    ):
        return None
    distinct = list(dict.fromkeys(leaves(group)))
    solid = [leaf for leaf in distinct if type(leaf) is Ranges and all(span[2] == 1 for span in leaf.ranges)]
    column = Counter(leaf.column for leaf in solid).most_common(1)[0][0] if solid else "id"
    ranges = {leaf for leaf in solid if leaf.column == column}
    conditions = [leaf for leaf in distinct if leaf not in ranges and leaf != Everything()]
    if len(conditions) > _MOST_CONDITIONS:
        return None
    edges = {edge for leaf in ranges for first, last, _ in leaf.ranges for edge in (first, min(last + 1, LARGEST))}
    firsts = np.array(sorted({SMALLEST, *edges}))
    lasts, cases = np.append(firsts[1:] - 1, LARGEST), list[Group]()
    for truths in product((True, False), repeat=len(conditions)):
        given = dict(zip(conditions, truths, strict=True))
        changes = np.flatnonzero(np.diff(holds(group, firsts, given), prepend=False, append=False))
        spans = zip(firsts[changes[::2]].tolist(), lasts[changes[1::2] - 1].tolist(), strict=True)
        if len(changes):
            tests = (leaf if truth else Difference(Everything(), leaf) for leaf, truth in given.items())
            cases.append(Intersection((Ranges(column, tuple((first, last, 1) for first, last in spans)), *tests)))
    return Union(tuple(cases))


def holds(group: Group, values: Ints, given: dict[Group, bool]) -> Mask:
    """For a group whose leaves are all ranges of one column, or else have their truth `given`."""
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
