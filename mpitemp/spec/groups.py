"""Which atoms a group holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.saved_names import saved_as
from mpitemp.spec.regions import Region

SMALLEST, LARGEST = -(2**63), 2**63 - 1
_MANY_RANGES = 8


@saved_as("Everything")
@dataclass(frozen=True)
class Everything:
    """The group of all atoms."""


@saved_as("Ranges", "column", "ranges")
@dataclass(frozen=True)
class Ranges:
    """Atoms whose type, id or molecule lies in any of the ranges. A named type is given by its `type_code`."""

    column: Literal["type", "id", "mol"]
    ranges: tuple[tuple[int, int, int], ...]
    """Each range as (first, last, stride), with both ends included. SMALLEST and LARGEST leave an end open."""

    def contains(self, values: Array) -> Mask:
        ranges = self.ranges
        inside = np.zeros(values.shape, bool)
        if len(ranges) > _MANY_RANGES:
            # A group read from a restart file can be thousands of ranges, which one search settles together.
            firsts, lasts = np.array(sorted([(SMALLEST, SMALLEST), *(span[:2] for span in ranges if span[2] == 1)])).T
            inside = values <= np.maximum.accumulate(lasts)[np.searchsorted(firsts, values, side="right") - 1]
            ranges = tuple(span for span in ranges if span[2] != 1)
        for first, last, stride in ranges:
            within = values == first if first == last else (values >= first) & (values <= last)
            inside |= within if stride == 1 else within & (values % stride == first % stride)
        return inside


@saved_as("CountedRanges", "column", "ranges", "count", "joined", "otherwise")
@dataclass(frozen=True)
class CountedRanges(Ranges):
    """A group by type, where the types of some atoms may have changed since the group was defined.

    Atoms may have left those types or joined them, but not both. So if `count` atoms have them, none did.
    """

    count: int
    joined: bool
    otherwise: str
    """Why the group is not known, if the count differs."""


@saved_as("Selection", "text")
@dataclass(frozen=True)
class Selection:
    """An MDAnalysis selection."""

    text: str


@saved_as("AtomList", "name")
@dataclass(frozen=True)
class AtomList:
    """Atoms that a run's own files list. `name` tells it from any other list."""

    name: str
    mask: Callable[[int], Mask] = field(compare=False, repr=False)
    """Gives the group's mask, from the number of atoms in the system. It is called only if the group is used."""


@saved_as("InRegion", "region", "stage", "every_frame", "columns")
@dataclass(frozen=True)
class InRegion:
    """The atoms that were in a region when the group was defined."""

    region: Region
    stage: int = 0
    """How many of the simulation's stages had ended by then. At 0 the data file's positions still held."""
    every_frame: bool = False
    """Membership follows the atoms' positions, as for `group dynamic`."""
    columns: tuple[str, ...] = ()
    """Fields that the region takes as further coordinates, after x, y and z.

    With any, only a frame can show the group.
    """


@saved_as("MoleculesOf", "seeds", "stage")
@dataclass(frozen=True)
class MoleculesOf:
    """The molecules that had an atom in `seeds` once `stage` stages had ended."""

    seeds: "Group"
    stage: int


@saved_as("Union", "parts")
@dataclass(frozen=True)
class Union:
    """The atoms that are in any of the parts. With no parts, it is the empty group."""

    parts: tuple["Group", ...]


@saved_as("Intersection", "parts")
@dataclass(frozen=True)
class Intersection:
    """The atoms that are in all of the parts."""

    parts: tuple["Group", ...]


@saved_as("Difference", "whole", "removed")
@dataclass(frozen=True)
class Difference:
    """The atoms of `whole` that are not in `removed`."""

    whole: "Group"
    removed: "Group"


Group: TypeAlias = (
    Everything | Ranges | Selection | AtomList | InRegion | MoleculesOf | Union | Intersection | Difference
)


def leaves(group: Group) -> Iterator[Group]:
    """The simple groups that a union, intersection or difference is built of, at any depth."""
    if isinstance(group, Union | Intersection):
        for part in group.parts:
            yield from leaves(part)
    elif isinstance(group, Difference):
        yield from leaves(group.whole)
        yield from leaves(group.removed)
    else:
        yield group


def with_leaves(group: Group, change: Callable[[Group], Group]) -> Group:
    """The same combination, with `change` applied to each of its simple groups."""
    if isinstance(group, Union | Intersection):
        return type(group)(tuple(with_leaves(part, change) for part in group.parts))
    if isinstance(group, Difference):
        return Difference(with_leaves(group.whole, change), with_leaves(group.removed, change))
    return change(group)


def ids_as_group(ids: Ints, column: Literal["id", "mol"] = "id") -> Group:
    """The group of the atoms or molecules with these ids, which must be in ascending order."""
    if not len(ids):
        return Union(())
    breaks = np.flatnonzero(np.diff(ids) > 1)
    firsts, lasts = ids[np.r_[0, breaks + 1]].tolist(), ids[np.r_[breaks, -1]].tolist()
    return Ranges(column, tuple((first, last, 1) for first, last in zip(firsts, lasts, strict=True)))
