"""Frames that could not be compared with the engine's numbers, and are unlike all those that could."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.diagnosis.proof import farthest_of
from mpitemp.results.series import Series

_WILD = 3.0
"""The factor by which one frame's temperature cannot differ from both of its neighbours' through any dynamics."""


class Unlike(NamedTuple):
    """Rows of a series whose temperatures lie outside the range of the compared ones, and its canonical scatter."""

    rows: Ints
    wild: Ints
    """Those of them that are also several times hotter, or colder, than the frames on both sides."""


def unlike_frames(series: Series, compared: Mask) -> Unlike:
    """`compared` marks the rows that agreed with the engine's numbers."""
    temperature = series.temperature
    measured = series.dof > 0
    known = temperature[compared & measured]
    if not len(known):
        return Unlike(np.zeros(0, np.int64), np.zeros(0, np.int64))
    widening = np.exp(farthest_of(len(temperature)) * np.sqrt(2 / np.fmax(series.dof, 1)))
    candidates = measured & ~compared
    hot, cold = temperature > known.max() * widening, temperature < known.min() / widening
    before, after = _neighbours(temperature)
    spike = hot & (temperature > _WILD * widening * np.fmax(before, after))
    hole = cold & (temperature * _WILD * widening < np.fmin(before, after))
    hole[0] = False  # Many runs start at rest.
    return Unlike(np.flatnonzero(candidates & (hot | cold)), np.flatnonzero(candidates & (spike | hole)))


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """The value before each, and the one after it; NaN at the ends."""
    return np.append(np.nan, values[:-1]), np.append(values[1:], np.nan)
