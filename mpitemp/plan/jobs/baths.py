"""Which atoms the health check judges by which thermostat's target."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.errors import MpitempError
from mpitemp.model.conditions import Bath
from mpitemp.physics.chunking import ByGroup
from mpitemp.plan.stage.conditions import StageHeat
from mpitemp.spec.groups import Union

THERMOSTATTED, THE_REST = "thermostatted", "the rest"


@dataclass(frozen=True)
class HeldAtoms:
    """Atoms that are judged by one target."""

    name: str
    by_stage: tuple[tuple[Bath, ...], ...]
    """The thermostats that hold them in each stage, which all have the same target. There may be none."""


@dataclass(frozen=True)
class Baths:
    """The thermostats whose targets are known."""

    held: tuple[HeldAtoms, ...] = ()
    divides: bool = False
    """The atoms are divided among those, and a rest. Otherwise there is at most one, which holds them all."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parts into which they divide the atoms."""
        return (*(atoms.name for atoms in self.held), THE_REST) if self.divides else ()

    @property
    def differ(self) -> bool:
        """Whether groups are held at different temperatures at once."""
        stages = zip(*(atoms.by_stage for atoms in self.held), strict=True)
        return any(len({bath.target for baths in stage for bath in baths}) > 1 for stage in stages)

    @property
    def groups(self) -> tuple[str, ...]:
        """The names under which `division` defines the parts. Checkpoints know the first by its name."""
        if not self.divides:
            return ()
        return ("in the baths", *(f"in bath {number}" for number in range(1, len(self.held))))

    def division(self, number: int, stage: StageHeat) -> ByGroup:
        """What sorts the atoms of the stage of this `number` into the parts."""
        groups = stage.setup.groups
        for name, atoms in zip(self.groups, self.held, strict=True):
            groups.define(name, Union(tuple(groups.group(bath.group) for bath in atoms.by_stage[number])))
        return ByGroup(self.groups)


def plan_baths(stages: Sequence[StageHeat]) -> Baths:
    """A part for each group that has a thermostat of its own in any stage."""
    judged = [_judged(stage) for stage in stages]
    names = dict.fromkeys(bath.group for baths in judged for bath in baths)
    if not names:
        return Baths()
    if all(len(baths) < 2 and not _miss_some(stage, baths) for stage, baths in zip(stages, judged, strict=True)):
        return Baths((HeldAtoms(THERMOSTATTED, tuple(judged)),))
    held = (
        HeldAtoms(name, tuple(tuple(bath for bath in baths if bath.group == name) for baths in judged))
        for name in names
    )
    return Baths(tuple(held), divides=True)


def baths_of_earlier_rows(stages: Sequence[StageHeat], as_stored: bool) -> Baths:
    """The one part that the checkpoints of earlier releases have, for thermostats that share a steady target."""
    by_stage = tuple(stage.conditions.baths or () for stage in stages)
    targets = {bath.target for baths in by_stage for bath in baths}
    if not all(by_stage) or len(targets) > 1 or not isinstance(targets.pop(), float):
        return Baths()
    return Baths((HeldAtoms(THERMOSTATTED, by_stage),), not as_stored and _miss_some(stages[0], by_stage[0]))


def _judged(stage: StageHeat) -> tuple[Bath, ...]:
    """The stage's thermostats that reach checked atoms, have a known target, and share no atom with another target."""
    baths = stage.conditions.baths or ()
    if all(bath.target is None for bath in baths):
        return ()
    if len(baths) == 1 and baths[0].group in ("all", stage.asked):
        return baths
    checked = _checked(stage)
    reach = {bath: _reach(stage, bath) for bath in baths}
    spoilt = {bath for bath, members in reach.items() if members is None or not (members & checked).any()}
    held = {bath: checked if members is None else members & checked for bath, members in reach.items()}
    for one, other in combinations(held, 2):
        if one.target != other.target and (held[one] & held[other]).any():
            spoilt |= {one, other}
    return tuple(bath for bath in reach if bath.target is not None and bath not in spoilt)


def _checked(stage: StageHeat) -> Mask:
    return stage.setup.groups.members(stage.group) & (stage.setup.columns.masses > 0)


def _reach(stage: StageHeat, bath: Bath) -> Mask | None:
    """The atoms that a thermostat may act on, or None if the files do not tell."""
    try:
        return stage.setup.groups.members(bath.group)
    except MpitempError:
        return None


def _miss_some(stage: StageHeat, baths: Sequence[Bath]) -> bool:
    """Whether there are thermostats, and they leave out any atom that is checked."""
    names = {bath.group for bath in baths}
    if not names or names & {"all", stage.asked}:
        return False
    reached: Mask = np.any([stage.setup.groups.members(name) for name in names], axis=0)
    return not reached[_checked(stage)].all()
