"""Is a temperature steady? It may run away, jump, have stray frames, drift, or start unsettled.

A frame is measured against the canonical scatter, which follows from its freedom alone, so that no fault can hide
behind the noise that it makes itself. Fainter faults are fitted, and tested against the noise that the fit leaves.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.diagnosis.health.judging import BEYOND_CHANCE, MATTERS, Departure
from mpitemp.results.display import counted
from mpitemp.results.statistics import MIN_FRAMES, Estimate, estimate
from mpitemp.results.statistics.trends import Change, step_of, trend_of

_FAR = 6.0
"""A frame is this many times the canonical scatter from its level once in a billion."""
_NEIGHBOURHOOD = 7
_ANY_STEP = 4.4
"""How rare a step must be, as a normal deviate. It is the best of many."""
_SWING_RULED_OUT = 5
"""The error of a change is at least one frame's scatter, times this over the freedom with which its noise is known."""
_SLOWEST_TREND, _SLOWEST_STEP = 1.7, 1.4
"""The most that the slowest thermal motion adds to the error of a line's rise and of a step, in one frame's scatter."""


class Upset(NamedTuple):
    """A way in which the temperature is not steady."""

    kind: Literal["runaway", "stray", "jump", "start", "trend", "wander"]
    text: str
    """What happens, as a clause."""
    size: float | None = None
    """How far it is beyond chance, in standard errors."""
    settled_from: int = 0
    """For a start that had not settled: the index of the first value that had."""


@dataclass(frozen=True)
class Course:
    """A temperature in time, and what chance may do to it. Each array has a value for each frame."""

    frames: Ints
    measured: Floats
    dof: Floats
    unit: str
    schedule: Floats | None = None
    """What it should be, up to a factor, if that changes."""
    slack: Floats | None = None
    """The share by which it may be off that, as the thermostat's lag is not known."""
    is_canonical: bool = True
    """False for a system that is driven, and may scatter more widely."""
    is_brief: bool = False
    """The run is too short for its thermostat to have sampled the total energy, so its noise tells nothing."""
    is_isolated: bool = False
    """The run has no thermostat, so nothing should move its temperature slowly."""

    @cached_property
    def levelled(self) -> Floats:
        """The temperature as it would be if its schedule were level."""
        if self.schedule is None:
            return self.measured
        return self.measured * (float(self.schedule.mean()) / self.schedule)

    @cached_property
    def estimate(self) -> Estimate:
        return estimate(self.levelled)

    @cached_property
    def level(self) -> float:
        """The usual temperature, which a few wild frames do not move."""
        return float(np.median(self.levelled)) or float(self.levelled.mean())

    @cached_property
    def _slack(self) -> Floats:
        return np.zeros(len(self.frames)) if self.slack is None else self.slack

    @cached_property
    def trend(self) -> Departure | None:
        """The rise of a straight line from the first frame to the last; None with too few frames."""
        if len(self.frames) < MIN_FRAMES:
            return None
        return self._gap(trend_of(self.levelled, not self.is_isolated), _SLOWEST_TREND, 3 * self._slack.mean())

    def _gap(self, change: Change, slowest: float, slack: float) -> Departure:
        one_frame = self.level * math.sqrt(2 / self.dof.mean())
        if not self.is_canonical:
            one_frame = max(one_frame, self._usual_change)
        one_frame *= slowest
        # A short series can pass one slow thermal swing off as a change with little noise about it.
        error = max(change.error, one_frame * _SWING_RULED_OUT / max(change.freedom, 2 * _SWING_RULED_OUT))
        if self.is_brief or not change.known:
            error = math.nan
        return Departure(change.rise, error, change.freedom, one_frame, (MATTERS + slack) * self.level)

    @cached_property
    def _usual_change(self) -> float:
        """How much one frame usually differs from the next."""
        return float(np.median(np.abs(np.diff(self.levelled)))) if len(self.frames) > _NEIGHBOURHOOD else 0.0

    def upset(self) -> Upset | None:
        """What best describes the way in which it is not steady, or None if it is."""
        if len(self.frames) < 2 or self.level <= 0:
            return None
        return self._wild_frames() or self._jump() or self._start() or self._drift() or self._wander()

    def _deviates(self, level: Floats | float, frames_behind_it: int) -> Floats:
        """How far each frame is from a median, in canonical scatters, beyond what does not matter.

        The cube root of a χ² is close to normal, even for a few degrees of freedom.
        """
        values = np.maximum(self.levelled, 0)
        allowed = np.clip(values, level / (1 + self._slack), level * (1 + self._slack))
        ours, theirs = np.cbrt(values), np.cbrt(allowed)
        scatter = np.sqrt(2 / (9 * self.dof) * (theirs**2 + ours**2 * math.pi / 2 / frames_behind_it))
        deviates = (ours - theirs) / np.maximum(scatter, 1e-300)
        return np.where(np.abs(values - allowed) > MATTERS * np.asarray(level), deviates, 0)

    @cached_property
    def _from_level(self) -> Floats:
        return self._deviates(self.level, len(self.frames))

    @cached_property
    def _far(self) -> Mask:
        """The frames that are far outside the canonical scatter about the usual temperature."""
        return np.abs(self._from_level) > _FAR

    def _wild_frames(self) -> Upset | None:
        """Frames that are far from their neighbours, and not merely on a steep slope."""
        values = self.levelled
        width = min(_NEIGHBOURHOOD, len(values))
        medians = np.median(sliding_window_view(values, width), axis=1)
        around = np.pad(medians, (width // 2, (width - 1) // 2), mode="edge")
        apart = np.abs(self._deviates(around, width))
        # The median of many frames is a surer level than that of a few, so it may confirm a frame that is less far.
        wild = (apart > _FAR) | (self._far & (apart > _FAR - 1))
        places = np.flatnonzero(wild & (np.abs(values - around) > (_FAR - 1) * self._usual_change))
        if not len(places):
            return None
        if places[-1] == len(values) - 1 and values[-1] > around[-1]:
            return self._runaway()
        settled = self.estimate.settled_from or width // 2
        if places[0] == 0 and places[-1] < settled:
            return self._unsettled(self.estimate.settled_from or int(places[-1]) + 1)
        worst = places[np.argmax(np.abs(values - around)[places])]
        others = f"; {counted(len(places) - 1, 'more frame')} also stray" if len(places) > 1 else ""
        usual = around[worst] * self._scale(worst)
        text = f"frame {self.frames[worst]} reads {self._reading(worst)} among frames of {usual:.4g} {self.unit}"
        return Upset("stray", f"{text}, far outside the canonical scatter{others}", abs(self._from_level[worst]))

    def _scale(self, place: int | np.integer) -> float:
        """What a levelled temperature is multiplied by to give that of this frame."""
        return 1.0 if self.schedule is None else float(self.schedule[place] / self.schedule.mean())

    def _reading(self, place: int | np.integer) -> str:
        return f"{self.measured[place]:.4g} {self.unit}"

    def _runaway(self) -> Upset:
        early = np.median(self.measured[: max(1, len(self.frames) // 8)])
        text = f"it runs away, from {early:.4g} {self.unit} at first to {self._reading(-1)} in the last frame"
        return Upset("runaway", text, abs(self._from_level[-1]))

    def _unsettled(self, settled_from: int) -> Upset:
        return Upset("start", f"the frames before {self.frames[settled_from]} had yet to settle", None, settled_from)

    def _jump(self) -> Upset | None:
        step = step_of(self.levelled) if len(self.frames) >= MIN_FRAMES else None
        if step is None:
            return None
        slack = self._slack[: step.place].mean() + self._slack[step.place :].mean()
        gap = self._gap(step.change, _SLOWEST_STEP, slack)._replace(rarity=_ANY_STEP)
        if not gap.is_problem:
            return None
        text = f"it jumps by {gap.value:+.3g} {self.unit} at frame {self.frames[step.place]} ({gap.in_words})"
        return Upset("jump", text, gap.size)

    def _start(self) -> Upset | None:
        first = self.estimate.settled_from
        if first is None:
            return None
        start, settled = self.levelled[:first], self.levelled[first:]
        # The rest's own scatter is a yardstick only if it has had the time to show it.
        scatter = float(settled.std())
        if self.is_brief or estimate(settled).error is None or len(settled) < 4 * MIN_FRAMES:
            scatter = max(scatter, self.level * math.sqrt(2 / self.dof.mean()))
        allowed = max(BEYOND_CHANCE * scatter, MATTERS * self.level) + self._slack[:first] * self.level
        return self._unsettled(first) if (np.abs(start - settled.mean()) > allowed).any() else None

    def _drift(self) -> Upset | None:
        if self.trend is None or not self.trend.is_problem:
            return None
        return Upset("trend", self.trend_in_words, self.trend.size)

    @property
    def trend_in_words(self) -> str:
        """The trend as a clause. There must be one."""
        assert self.trend is not None
        beside = "" if self.schedule is None else " beside its schedule"
        return f"changes by {self.trend.value:+.3g} {self.unit}{beside} over the run ({self.trend.in_words})"

    def _wander(self) -> Upset | None:
        """Frames that are far from the usual temperature, though no one shape describes their course."""
        places = np.flatnonzero(self._far)
        if not len(places) or not self.is_canonical:
            return None
        if self._from_level[-1] > _FAR:
            return self._runaway()
        if self._far[0] and places[-1] < len(self.frames) // 2:
            return self._unsettled(int(places[-1]) + 1)
        worst = np.argmax(np.abs(self._from_level))
        text = (
            f"it is far outside the canonical scatter in {counted(len(places), 'frame')}, and reads "
            f"{self._reading(worst)} in frame {self.frames[worst]}"
        )
        return Upset("wander", text, abs(self._from_level[worst]))
