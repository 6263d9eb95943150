"""The thermostat of AMBER runs, with the changes of its target that `&wt type='TEMP0'` makes."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from mpitemp.engines.amber.mdout import Mdout
from mpitemp.model.conditions import Conditions, held_at, in_time

_CHANGE = re.compile(r" *TEMP0 +(\d+) +(\d+) +(\d+\.\d{6}) *(\d+\.\d{6}) +(\d+) +0 *")
"""A change as mdout lists it: istep1, istep2, value1, value2, iinc, and an imult of 0."""
_ISOKINETIC = (9, 10)
"""The values of ntt whose velocities do not show the target."""
_MOST_STAIRS = 1000
"""A change in more increments than this is as good as a straight line."""


class _Change(NamedTuple):
    """One `&wt type='TEMP0'`. Outside every such change, the target is temp0."""

    first: int
    last: int
    start: float
    end: float
    increment: int

    def at(self, step: int) -> float:
        done = (step - self.first) // self.increment * self.increment
        return self.start + (self.end - self.start) * done / max(self.last - self.first, 1)

    @property
    def corners(self) -> set[int]:
        """The steps between which the target goes in straight lines."""
        stairs = range(self.first, self.last + 1, self.increment)
        edges = {self.first, self.last + 1, *(stairs if len(stairs) <= _MOST_STAIRS else ())}
        return edges | {edge - 1 for edge in edges}


def conditions_of(mdouts: Sequence[Mdout]) -> Conditions:
    """The thermostat of these runs, which are in order of time."""
    coupled = all(mdout.whole("ntt") or mdout.whole("ithermostat") for mdout in mdouts)
    points = [point for mdout in mdouts for point in _points(mdout)]
    return held_at(in_time(points, mdouts[0].real("dt")), coupled, _coupling_steps(mdouts[0]))


def _points(mdout: Mdout) -> list[tuple[float, float]]:
    """The times and targets at the corners of one run's schedule. The targets are NaN if they are not known."""
    changes, steps = _changes(mdout), mdout.whole("nstlim")

    def target(step: int) -> float:
        if changes is None or mdout.whole("ntt") in _ISOKINETIC:
            return math.nan
        active = [change for change in changes if change.first <= step <= change.last]
        return active[-1].at(step) if active else mdout.real("temp0")

    # A run begins one step after the last one ended, so that the two never share a moment.
    corners = {1, steps}.union(*(change.corners for change in changes or ()))
    within = sorted(step for step in corners if 1 <= step <= steps)
    return [(mdout.start_time + step * mdout.real("dt"), target(step)) for step in within]


def _changes(mdout: Mdout) -> list[_Change] | None:
    """The run's changes of its target, or None if they cannot all be followed."""
    if not mdout.whole("nmropt"):
        return []
    if mdout.weight_changes is None:
        return None
    changes = []
    for line in mdout.weight_changes:
        if line.split()[:1] != ["TEMP0"]:
            continue
        found = _CHANGE.fullmatch(line)
        if not found:
            return None
        first, last, start, end, increment = found.groups()
        if int(last) == 0:  # It holds its first value to the end of the run.
            last, end = mdout.whole("nstlim"), start
        changes.append(_Change(int(first), int(last), float(start), float(end), max(int(increment), 1)))
    return changes


def _coupling_steps(mdout: Mdout) -> float:
    """The thermostat's time constant, in steps."""
    if mdout.whole("ntt") == 2:
        return mdout.real("vrand", 1000)
    rate = mdout.real("gamma_ln") or mdout.real("therm_par") or 1 / (mdout.real("tautp") or 1)
    return 1 / (rate * mdout.real("dt") or 1)
