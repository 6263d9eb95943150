"""What the user asks of a picture, checked once."""

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.given_time import GivenTime, parsed_time
from mpitemp.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Words: TypeAlias = str | Sequence[str]
Times: TypeAlias = str | float | Sequence[str | float]
Pair: TypeAlias = str | Sequence[float | None]

APART = "each"
"""The word among the panels that gives each result its own."""
_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
_SMALLEST, _LARGEST = 1.0, 100.0


class Limits(NamedTuple):
    """The ends of the scale of temperature. None leaves that end to the data."""

    low: float | None = None
    high: float | None = None

    def over(self, low: float, high: float) -> tuple[float, float]:
        """These limits, with the data's for an end that is left out. It raises if that turns the scale over."""
        ends = low if self.low is None else self.low, high if self.high is None else self.high
        if self != Limits() and not np.diff(ends) > 0:
            raise MpitempError(f"{option('limits')} leaves out all the temperatures, from {low:.4g} to {high:.4g}.")
        return ends


class Size(NamedTuple):
    """In inches."""

    width: float
    height: float


class Look(NamedTuple):
    """The arguments of `plot`. What is empty or None is left to the result."""

    computes: tuple[str, ...] = ()
    panels: tuple[str, ...] = ()
    apart: bool = False
    log: bool = False
    limits: Limits = Limits()
    size: Size | None = None
    times: tuple[GivenTime, ...] = ()
    own: Sequence["Axes"] = ()

    def chosen_panels(self, offered: Collection[str], usual: Sequence[str]) -> Sequence[str]:
        """The quantities to draw: those asked for, which must be among those `offered`, or else the `usual` ones."""
        for name in self.panels:
            if name not in offered:
                raise MpitempError(
                    f"{option('panels')} cannot have {name!r} here.", f"Choose from {', '.join([*offered, APART])}."
                )
        return self.panels or usual


def look_of(
    computes: Words,
    panels: Words | bool,
    log: bool,
    limits: Pair | None,
    size: Pair | None,
    times: Times,
    own: Sequence["Axes"],
) -> Look:
    """Check the arguments of `plot`."""
    if isinstance(panels, bool):
        panels = [APART] if panels else []
    names = dict.fromkeys(name.strip() for name in (panels.split(",") if isinstance(panels, str) else panels))
    listed = times.split(",") if isinstance(times, str) else np.ravel(np.asarray(times, object)).tolist()
    return Look(
        computes=(computes,) if isinstance(computes, str) else tuple(computes),
        panels=tuple(name for name in names if name != APART),
        apart=APART in names,
        log=log,
        limits=Limits() if limits is None else _limits(limits, log),
        size=None if size is None else _size(size),
        times=tuple(time for each in listed if (time := parsed_time("times", each))),
        own=own,
    )


def _limits(given: Pair, log: bool) -> Limits:
    try:
        low, high = re.split("[:,]", given) if isinstance(given, str) else given
        limits = Limits(*(None if end is None or end == "" else float(end) for end in (low, high)))
    except (TypeError, ValueError):
        limits = Limits(np.nan)
    ends = [end for end in limits if end is not None]
    if not np.isfinite(ends).all() or (np.diff(ends) <= 0).any():
        raise MpitempError(
            f"{option('limits')} cannot be {given!r}.",
            f"Give the lower temperature first, as in {option('limits', '250:400')}. Either may be left out.",
        )
    if log and min(ends, default=1) <= 0:
        raise MpitempError(f"a logarithmic scale needs {option('limits')} above 0.")
    return limits


def _size(given: Pair) -> Size:
    sides = np.zeros(0)
    if not isinstance(given, str):
        sides = np.ravel(np.asarray(given, np.float64))
    elif parts := re.fullmatch(r"(\d*\.?\d+) *[x×,] *(\d*\.?\d+) *(|in|cm|mm)", given.strip()):
        sides = np.array([float(parts[1]), float(parts[2])]) * _INCHES[parts[3]]
    if len(sides) != 2 or not ((sides >= _SMALLEST) & (sides <= _LARGEST)).all():
        raise MpitempError(
            f"{option('size')} cannot be {given!r}.",
            f"Give a width and a height of {_SMALLEST:g} to {_LARGEST:g} inches, as in 3.4x2.6 or 86x65mm.",
        )
    return Size(*sides.tolist())
