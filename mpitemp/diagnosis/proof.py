"""What a comparison that agreed has shown, and what it has not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints

TELLING = 0.05
"""The widest range of gaps, as a fraction, in which an agreement still says something of the masses."""
_LAST_PART = 0.75
"""The last part of some frames begins this far through them."""
_CHANCE = 1e-4
"""How often a healthy run may have a frame that is taken for a stray."""


class Bounds(NamedTuple):
    """The largest relative errors that could have passed a comparison."""

    in_mean: float
    in_frame: float


class Excused(NamedTuple):
    """Frames that agree only within what some reason in the run's files explains."""

    frames: Ints
    reason: str
    """It completes "within what ... explains"."""


class Proof(NamedTuple):
    """What one compute's agreement with the engine shows. Frames are the trajectory's, and ascend."""

    source: str
    """Where the engine's numbers were read."""
    group: str
    atoms: float
    """The most atoms that the compute had."""
    compared: Ints
    """The frames in which anything was compared."""
    of_energy: Ints
    """The frames in which an energy or a temperature agreed, other than by both being 0."""
    of_count: Ints
    """Those of them in which a temperature or a count of freedom agreed."""
    bounds: Bounds | None
    """None if only the count was compared."""
    is_tight: bool = False
    """The values match to many printed digits, but for a few frames that are excused and are very near."""
    is_telling: bool = True
    """The agreement is close enough to clear a doubt about masses or the meaning of velocities."""
    half_step: bool = False
    """The values agree only within the scatter of half a step."""
    excused: tuple[Excused, ...] = ()


def farthest_of(frames: int) -> float:
    """About how many standard deviations the farthest of so many healthy frames can lie from their mean."""
    return math.sqrt(2 * math.log(frames / _CHANCE)) - 0.7


def united(frames: Sequence[Ints]) -> Ints:
    """The frames that are in any of these lists, ascending."""
    return np.unique(np.concatenate([np.zeros(0, np.int64), *frames]))


def reaches_last_part(shown: Ints, frames: Ints) -> bool:
    """Whether any of the frames `shown` lies in the last part of `frames`, which ascend."""
    last_part = frames[int(np.ceil(_LAST_PART * (len(frames) - 1))) :]
    return bool(np.isin(last_part, shown).any())
