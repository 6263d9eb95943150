"""Which atoms a group holds, from their columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import warn
from mpitemp.spec.groups import (
    AtomList,
    Difference,
    Everything,
    Group,
    InRegion,
    Intersection,
    MoleculesOf,
    Ranges,
    Selection,
    Union,
    leaves,
)
from mpitemp.spec.regions import Region

_SIX_DIGITS = 5e-6


@dataclass(frozen=True)
class Listed(Selection):
    """A group that the plan has worked out atom by atom; `text` names its table."""


def columns_of(group: Group) -> set[str]:
    return {
        leaf.column if isinstance(leaf, Ranges) else leaf.text if isinstance(leaf, Listed) else "position"
        for leaf in leaves(group)
        if not isinstance(leaf, Everything)
    }.union(*(leaf.columns for leaf in leaves(group) if isinstance(leaf, InRegion)))


def coordinates(group: InRegion, column: Callable[[str], Array]) -> Floats:
    """What its region is asked about: (frames, rows, 3 or more)."""
    positions = column("position")
    further = [np.broadcast_to(column(name), positions.shape[:-1])[..., None] for name in group.columns]
    return np.concatenate([positions, *further], axis=-1) if further else positions


def members(group: Group, column: Callable[[str], Array], frames: Ints | None = None) -> Mask:
    """(frames, rows), where either may be 1. `frames` are their places in the trajectory."""
    match group:
        case Everything():
            return np.ones((1, 1), bool)
        case Ranges():
            return group.contains(column(group.column))
        case Selection():
            return column(group.text)
        case AtomList() | MoleculesOf():
            raise AssertionError("the plan settles these")
        case InRegion():
            return group.region.contains_in(coordinates(group, column), frames)
        case Union():
            return reduce(
                np.logical_or, (members(part, column, frames) for part in group.parts), np.zeros((1, 1), bool)
            )
        case Intersection():
            return reduce(
                np.logical_and, (members(part, column, frames) for part in group.parts), np.ones((1, 1), bool)
            )
        case Difference():
            return members(group.whole, column, frames) & ~members(group.removed, column, frames)


def in_region_before_rounding(region: Region, positions: Floats, name: str, logged: int | None) -> Mask:
    """Whole planes of a lattice lie on a region's faces, and a dump rounds them to either side.

    The number of atoms that the log reports tells which side LAMMPS had them on. Without it, the face is inside.
    """
    inside = region.contains(positions)
    if inside.sum() == logged:
        return inside
    slack = _SIX_DIGITS * np.abs(np.nan_to_num(positions)).max(axis=0, initial=0)
    nudged = [region.contains(positions + slack * signs) for signs in product((-1, 1), repeat=3)]
    grown, shrunk = reduce(np.logical_or, nudged), reduce(np.logical_and, nudged)
    if logged is not None:
        return next((mask for mask in (grown, shrunk) if mask.sum() == logged), inside)
    likely = shrunk if region.outside else grown
    moved = positions[likely != inside]
    by_chance = 2 + 20 * _SIX_DIGITS * len(positions)
    if len(moved) <= by_chance or any(float(f"{value:.6g}") != value for value in moved[:100].ravel()):
        return inside
    warn(
        f"{len(moved)} atoms lie on the surface of group {name}'s region, to within the trajectory's six digits, "
        "and are taken to be exactly on it.",
        "The simulation's log says how many atoms the group has: give it with --lammps-input.",
    )
    return likely
