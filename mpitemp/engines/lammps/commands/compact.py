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
    Intersection,
    Ranges,
    Union,
    leaves,
)

_MOST_LEVELS, _MANY_LEAVES, _MOST_LEAVES = 40, 256, 20_000
_MOST_CONDITIONS = 5


def compact(group: Group) -> Group | None:
    """The same atoms. None if the rule is too involved to keep."""
    found = list(islice(leaves(group), _MOST_LEAVES + 1))
    if len(found) > _MOST_LEAVES:
        return None
    deep = _depth(group) > _MOST_LEVELS
    if not deep and len(found) <= _MANY_LEAVES:
        return group
    return _by_cases(group, list(dict.fromkeys(found))) or (None if deep else group)


def _depth(group: Group) -> int:
    if isinstance(group, Difference):
        return 1 + max(_depth(group.whole), _depth(group.removed))
    return 1 + max(map(_depth, group.parts), default=0) if isinstance(group, Union | Intersection) else 0


def _by_cases(group: Group, distinct: list[Group]) -> Group | None:
    """For each way that the few other leaves can turn out, ranges of the column that most leaves are about."""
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
        changes = np.flatnonzero(np.diff(_holds(group, firsts, given), prepend=False, append=False))
        spans = zip(firsts[changes[::2]].tolist(), lasts[changes[1::2] - 1].tolist(), strict=True)
        if len(changes):
            tests = (leaf if truth else Difference(Everything(), leaf) for leaf, truth in given.items())
            cases.append(Intersection((Ranges(column, tuple((first, last, 1) for first, last in spans)), *tests)))
    return Union(tuple(cases))


def _holds(group: Group, values: Ints, given: dict[Group, bool]) -> Mask:
    if isinstance(group, Difference):
        return _holds(group.whole, values, given) & ~_holds(group.removed, values, given)
    if isinstance(group, Union | Intersection):
        parts = (_holds(part, values, given) for part in group.parts)
        if isinstance(group, Union):
            return reduce(np.logical_or, parts, np.zeros(len(values), bool))
        return reduce(np.logical_and, parts, np.ones(len(values), bool))
    if isinstance(group, Ranges) and group not in given:
        return group.contains(values)
    return np.full(len(values), given.get(group, True))
