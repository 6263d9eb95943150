"""Which atoms a group holds, from their columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import warn
from mpitemp.saved_names import saved_as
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
from mpitemp.spelling import option

_SIX_DIGITS = 5e-6


@saved_as("Listed", "text")
@dataclass(frozen=True)
class Listed(Selection):
    """A group that the plan has worked out atom by atom; `text` names its table."""


@saved_as("InClasses", "text", "classes")
@dataclass(frozen=True)
class InClasses(Listed):
    """The atoms of some classes; `text` names the column of each atom's class."""

    classes: tuple[int, ...]


def columns_of(group: Group) -> set[str]:
    """The per-atom columns and tables that decide which atoms a settled group holds."""
    columns: set[str] = set()
    for leaf in leaves(group):
        if isinstance(leaf, Ranges):
            columns.add(leaf.column)
        elif isinstance(leaf, Listed):
            columns.add(leaf.text)
        elif isinstance(leaf, InRegion):
            columns.update(["position", *leaf.columns])
    return columns


def coordinates(group: InRegion, column: Callable[[str], Array]) -> Floats:
    """The points that a group's region tests: x, y, z and any further columns, as (frames, rows, 3 or more)."""
    positions = column("position")
    further = [np.broadcast_to(column(name), positions.shape[:-1])[..., None] for name in group.columns]
    return np.concatenate([positions, *further], axis=-1) if further else positions


def members(group: Group, column: Callable[[str], Array], frames: Ints | None = None) -> Mask:
    """Which rows a settled group holds: (frames, rows), where either may be 1.

    `column` gives a per-atom value by its name, and `frames` are the frames' places in the trajectory.
    """
    match group:
        case Everything():
            return np.ones((1, 1), bool)
        case Ranges():
            return group.contains(column(group.column))
        case InClasses():
            holds = np.zeros(max(group.classes) + 2, bool)
            holds[list(group.classes)] = True
            return holds.take(column(group.text), mode="clip")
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
    """Which atoms were in a region, judged from positions that a dump has rounded.

    Whole planes of a lattice lie on a region's faces, and are rounded to either side. The `logged` number of atoms in
    the group tells which side LAMMPS had them on. Without it, a face counts as inside.
    """
    inside = region.contains(positions)
    if inside.sum() == logged:
        return inside
    slack = _SIX_DIGITS * np.abs(np.nan_to_num(positions)).max(axis=0, initial=0)
    nudged = [region.contains(positions + slack * signs) for signs in product((-1, 1), repeat=3)]
    grown, shrunk = reduce(np.logical_or, nudged), reduce(np.logical_and, nudged)
    if logged is not None:
        fitting = [mask for mask in (grown, shrunk) if mask.sum() == logged]
        return fitting[0] if fitting else inside
    likely = shrunk if region.outside else grown
    moved = positions[likely != inside]
    by_chance = 2 + 20 * _SIX_DIGITS * len(positions)
    has_more_digits = any(float(f"{value:.6g}") != value for value in moved[:100].ravel())
    if len(moved) <= by_chance or has_more_digits:
        return inside
    warn(
        f"{len(moved)} atoms lie on the surface of group {name}'s region, to within the trajectory's six digits, "
        "and are taken to be exactly on it.",
        f"The simulation's log says how many atoms the group has: give it with {option('lammps_input')}.",
    )
    return likely
