"""How LAMMPS's `fix deform` moves the box, and the rates that it reports to `compute temp/deform`.

Those are not always the box's true rates. `trate`, `wiggle`, `volume` and `variable` report 0 until the fix first acts
in a run, `trate` uses the box from before it acts, and `volume` reports a strain rate in place of a speed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.model.constraints import Deform, Strain

PLACES = {"x": (0, 0), "y": (1, 1), "z": (2, 2), "xy": (1, 0), "xz": (2, 0), "yz": (2, 1)}
"""The row and column in `Boxes.vectors` of each length and tilt."""
SET_EACH_STEP = ("trate", "wiggle", "volume", "variable")
"""The styles whose rate LAMMPS sets only when the fix acts, and not as the run begins."""
_MOST_FLIPS = 200
"""How many flips before the first frame are searched for."""

_Path = Callable[[Floats], Floats]
"""A length or tilt, with flips undone, at one time for each frame; times count from the start of the deformation."""


class MeasuredRates(NamedTuple):
    """Speeds that were measured from the boxes, one for each frame."""

    rate: Floats
    """The speed at which the length or tilt changes."""
    lower_rate: Floats
    """The speed of the box's lower corner along that axis."""


@dataclass(frozen=True)
class Clock:
    """When each frame was written, and when `fix deform` acted."""

    steps: Floats
    """The step of each frame."""
    timestep: float
    every: int
    """The number of steps from one action of the fix to the next."""
    first: float
    """The run's first step."""
    begin: float
    """The step at which the deformation starts, which `run start` may put earlier."""
    duration: float | None
    """The time that the whole deformation takes, or None if the run's length is not known."""

    @property
    def updates(self) -> Floats:
        """For each frame, the step at which the fix last acted."""
        return self.steps // self.every * self.every

    @property
    def acted(self) -> Mask:
        """For each frame, whether the fix has yet acted in this run."""
        return self.updates > self.first

    @property
    def now(self) -> Floats:
        """For each frame, the time from the start of the deformation to the fix's last action."""
        return np.maximum(self.updates - self.begin, 0) * self.timestep

    @property
    def before(self) -> Floats:
        """For each frame, the time from the start of the deformation to the fix's last action but one."""
        return np.maximum(self.now - self.every * self.timestep, 0)

    @property
    def on_path(self) -> Mask:
        """The frames whose box is sure to be where the fix puts it."""
        return self.acted | (self.first == self.begin) | (not self.acted.any())


class BoxMotion:
    """The course of a box under `fix deform`.

    Each length and tilt follows `factor(t) * start + shift(t)`. The box of one frame, the anchor, then gives its start.
    """

    def __init__(self, deform: Deform, boxes: Boxes, clock: Clock, measured: Mapping[str, MeasuredRates]) -> None:
        self._flip, self._boxes, self._clock, self._measured = deform.flip, boxes, clock, measured
        self._strains: dict[str, Strain] = {strain.parameter: strain for strain in deform.strains}
        self._anchor = int(np.argmax(clock.on_path))
        self._now = clock.now
        self._starts: dict[str, float] = {}

    def rate(self, strain: Strain) -> Floats:
        """The rate that LAMMPS reports for this length or tilt, in each frame."""
        name, clock = strain.parameter, self._clock
        if name in self._measured:
            rate = self._measured[name].rate
        elif strain.style == "trate":
            earlier = self._path(name)(clock.before)
            if self._can_flip(name):
                earlier = np.where(clock.before > 0, _beyond_flips(earlier, self._path(name[0])(clock.before)), earlier)
            rate = strain.values[0] * earlier
        elif strain.style == "wiggle":
            amplitude, frequency = strain.values[0], 2 * np.pi / strain.values[1]
            rate = amplitude * frequency * np.cos(frequency * self._now)
        elif strain.style == "volume":
            path = self._path(name)
            rate = (path(self._now) / path(clock.before) - 1) / clock.timestep
        else:
            factor, shift = self._slopes(strain)
            rate = np.full(len(self._now), factor * self._start(name) + shift)
        return rate * clock.acted if strain.style in SET_EACH_STEP else rate

    def lower_rate(self, strain: Strain, rate: Floats) -> Floats:
        """The speed of the box's lower side, given the length's `rate`.

        Only `final` and `delta` move the box's middle.
        """
        if strain.style not in ("final", "delta"):
            return -rate / 2
        if strain.parameter in self._measured:
            return self._measured[strain.parameter].lower_rate
        if not self._clock.duration:
            return np.zeros(len(rate))
        if strain.style == "delta":
            return np.full(len(rate), strain.values[0] / self._clock.duration)
        lower = self._boxes.corner[self._anchor, PLACES[strain.parameter][0]]
        return np.full(len(rate), (strain.values[0] - lower) / (self._clock.duration - self._now[self._anchor]))

    def misses(self, strain: Strain) -> Floats:
        """How far each box is from where the fix would put it, as a fraction of the box's size."""
        name, clock = strain.parameter, self._clock
        misses = (self._path(name)(self._now) - self._seen(name)) * clock.on_path
        if self._can_flip(name):
            misses = _beyond_flips(misses, self._seen(name[0]))
        if name == "xz" and "yz" in self._strains:  # A yz flip moves xz until the fix next acts.
            misses *= clock.updates == clock.steps
        return misses / float(np.abs(self._boxes.vectors[self._anchor]).max())

    def _seen(self, name: str) -> Floats:
        """A length or tilt in each frame, as the trajectory has it."""
        row, column = PLACES[name]
        return self._boxes.vectors[:, row, column]

    def _can_flip(self, name: str) -> bool:
        """Whether the name is that of a tilt that the fix may flip."""
        return len(name) == 2 and self._flip and self._boxes.periodic[PLACES[name][1]]

    def _path(self, name: str) -> _Path:
        """A length or tilt as a function of time, with flips undone."""
        seen, strain = self._seen(name), self._strains.get(name)
        if strain is None:
            return lambda times: seen
        if name in self._measured:
            return lambda times: seen + self._measured[name].rate * (times - self._now)
        if strain.style == "volume":
            styles = {axis: self._strains[axis].style for axis in "xyz" if axis in self._strains}
            drivers = [self._path(axis) for axis, style in styles.items() if style != "volume"]
            power = 1 / (len(styles) - len(drivers))

            def driven(times: Floats) -> Floats:
                return math.prod((driver(times) for driver in drivers), start=np.ones(len(times)))

            return lambda times: seen[self._anchor] * (driven(self._now)[self._anchor] / driven(times)) ** power

        def path(times: Floats) -> Floats:
            factor, shift = self._law(strain, times)
            return factor * self._start(name) + shift

        return path

    def _law(self, strain: Strain, times: Floats) -> tuple[Floats, Floats]:
        """The factor and the shift at these times."""
        if strain.style == "trate":
            return np.exp(strain.values[0] * times), np.zeros(len(times))
        if strain.style == "wiggle":
            return np.ones(len(times)), strain.values[0] * np.sin(2 * np.pi * times / strain.values[1])
        factor, shift = self._slopes(strain)
        return 1 + factor * times, shift * times

    def _slopes(self, strain: Strain) -> tuple[float, float]:
        """The constant rates of the factor and the shift."""
        name, value, duration = strain.parameter, strain.values[0], self._clock.duration
        if duration == 0:
            return 0.0, 0.0
        if strain.style == "vel":
            return 0.0, value
        if strain.style == "erate":
            return (value, 0.0) if len(name) == 1 else (0.0, value * self._start(name[1]))
        assert duration is not None, "without the run's length, these styles are measured"
        if strain.style == "scale":
            return (value - 1) / duration, 0.0
        change = value if len(name) == 2 else strain.values[1] - value
        return (-1 / duration if strain.style == "final" else 0.0), change / duration

    def _start(self, name: str) -> float:
        """A length or tilt as the deformation began."""
        if name not in self._starts:
            strain = self._strains.get(name)
            if strain is None or strain.style == "volume" or name in self._measured:
                self._starts[name] = float(self._path(name)(np.zeros(len(self._now)))[self._anchor])
            else:
                self._starts[name] = self._start_of(strain)
        return self._starts[name]

    def _start_of(self, strain: Strain) -> float:
        """The start of a length or tilt that follows `_law`, worked back from the anchor's box."""
        name, anchor = strain.parameter, self._anchor
        frames = anchor + spread_over(len(self._now) - anchor)
        seen = self._seen(name)[frames]
        factor, shift = self._law(strain, self._now[frames])
        if strain.style == "final" and abs(factor[0]) < 1e-12:
            raise MpitempError(
                f"the rate of fix deform's {name} final cannot be found from the run's last box alone.",
                "Use a trajectory that holds an earlier frame of the run as well.",
            )
        if not self._can_flip(name) or not self._now[anchor]:
            return float((seen[0] - shift[0]) / factor[0])
        # The tilt may have flipped already. Of the starts that fit the later boxes, take the one with fewest flips.
        lengths = self._seen(name[0])[frames]
        flips = np.rint((shift[0] - seen[0]) / lengths[0]) + sorted(range(-_MOST_FLIPS, _MOST_FLIPS + 1), key=abs)
        starts = (seen[0] + flips * lengths[0] - shift[0]) / factor[0]
        misses = np.abs(_beyond_flips(starts[:, None] * factor + shift - seen, lengths)).max(axis=1)
        return float(starts[np.argmax(misses <= misses.min() + 1e-9 * lengths[0])])


def spread_over(frames: int) -> Ints:
    """A few frames, among them the first four and the last: enough to fit a start to."""
    chosen = {*range(min(frames, 4)), *(n * (frames - 1) // 12 for n in range(13))}
    return np.array(sorted(chosen))


def _beyond_flips(differences: Floats, lengths: Floats) -> Floats:
    """What is left of differences in a tilt, once the whole lengths that flips can explain are taken off."""
    rest: Floats = differences - np.rint(differences / lengths) * lengths
    return rest
