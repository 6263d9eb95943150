"""What the thermostats ask for in each frame, and whether their atoms have it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.diagnosis.health.judging import MATTERS, Departure, Outcome, verdict
from mpitemp.model.conditions import Bath, TargetSchedule
from mpitemp.results.health import Finding
from mpitemp.results.statistics import with_error
from mpitemp.results.statistics.estimates import mean_of

WHOLE = "the mean"

_LAGS = (0.5, 1, 1.5, 2, 3, 4)
"""How far a system may lag behind a moving target, in coupling times. Its potential energy must follow too."""
_USUAL_COUPLING = 500
"""The steps that a thermostat is taken to need, if its files do not say."""
_DELAYS = np.concatenate([[0], np.geomspace(0.05, 32, 24)])
"""The edges of the stretches of the past, in coupling times, over which a lag is summed."""
_MOST_SLACK = 0.5
"""A frame whose target is less certain than this share, as near absolute zero, is not judged."""


class StageFrames(NamedTuple):
    """The frames of one stage."""

    rows: Mask
    first_step: float
    steps: Floats | None
    picoseconds: Floats | None


class Target(NamedTuple):
    """What some atoms' temperature should be in each frame. It is NaN in frames for which that is not known."""

    values: Floats
    slack: Floats
    """The share by which it may be otherwise, as the lag behind a moving target is not known."""

    @property
    def is_known(self) -> Mask:
        return np.isfinite(self.values)

    @property
    def moves(self) -> bool:
        return bool(self.is_known.any() and np.ptp(self.values[self.is_known]) > 0)


class Held(NamedTuple):
    """Atoms that are judged by one target, frame by frame."""

    name: str
    temperature: Floats
    dof: Floats
    target: Target


def steady(temperature: float, frames: int) -> Target:
    """A target that holds in every frame."""
    return Target(np.full(frames, temperature), np.zeros(frames))


def target_of(by_stage: Sequence[Sequence[Bath]], stretches: Sequence[StageFrames], measured: Floats) -> Target:
    """The target that these thermostats set, with the lag behind it that suits the `measured` temperature best."""
    lagged = np.full((1 + len(_LAGS), len(measured)), np.nan)
    before = math.nan
    for baths, stretch in zip(by_stage, stretches, strict=True):
        if baths and stretch.rows.any():
            lagged[:, stretch.rows] = _lagged(baths[0], stretch, before)
        before = float(lagged[0, stretch.rows][-1]) if stretch.rows.any() else math.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        best = lagged[np.argmin(np.nansum((lagged - measured) ** 2, axis=1))]
        slack = np.abs(lagged / best - 1).max(axis=0)
    known = slack < _MOST_SLACK
    return Target(np.where(known, best, np.nan), np.where(known, slack, 0))


def _lagged(bath: Bath, stretch: StageFrames, before: float) -> Floats:
    """One stage's target, and then that with each lag. `before` is the last target of the stage before, or NaN."""
    target = bath.target
    assert target is not None
    schedule = target if isinstance(target, TargetSchedule) else TargetSchedule("step", (0,), (target,))
    clock = stretch.steps if schedule.clock == "step" else stretch.picoseconds
    if clock is None or (target is not schedule and (math.isnan(before) or before == target)):
        return np.array(math.nan if isinstance(target, TargetSchedule) else target)
    present, coupling = schedule.at(clock), (bath.steps or _USUAL_COUPLING) * schedule.step
    remembered = np.exp(-_DELAYS / np.array(_LAGS)[:, None])
    lagged = np.tile(present, (1 + len(_LAGS), 1))
    for delay, weights in zip((_DELAYS[1:] + _DELAYS[:-1]) / 2, -np.diff(remembered).T, strict=True):
        then = clock - delay * coupling
        past = schedule.at(then)
        if schedule.clock == "step" and not math.isnan(before):
            past[then <= stretch.first_step] = before
        lagged[1:] += weights[:, None] * np.nan_to_num(past - present)
    return lagged


def together(name: str, parts: Sequence[Held]) -> Held:
    """Several groups as one. In each frame, it has those whose target is known."""
    weights = np.array([np.where(part.target.is_known, part.dof, 0) for part in parts])
    dof = weights.sum(axis=0)
    shares = weights / np.where(dof > 0, dof, np.nan)

    def mean(values: list[Floats]) -> Floats:
        first = np.nanmax(np.nan_to_num(values), axis=0)  # Equal values then keep their last bits.
        result: Floats = first + (shares * np.nan_to_num(values - first)).sum(axis=0)
        return result

    slack = np.nan_to_num(mean([part.target.slack for part in parts]))
    target = Target(mean([part.target.values for part in parts]), slack)
    return Held(name, mean([part.temperature for part in parts]), dof, target)


class _Judged(NamedTuple):
    name: str
    temperature: float
    error: float
    target: float
    on_schedule: bool
    gap: Departure


def on_target(parts: Sequence[Held], allowed: tuple[float, float], unit: str, is_brief: bool) -> Outcome:
    """Is each part at its own target? Stored half steps may read higher by the `allowed` fractions.

    A run that `is_brief` beside its thermostat's coupling time may be off by as much as a single frame.
    """
    judged = [_judged(part, allowed, is_brief) for part in parts]
    one_target = len({part.target for part in judged}) == 1
    worst = max(judged, key=lambda part: (part.gap.is_problem, part.gap.is_suspect, part.gap.size))
    shown = [worst] if one_target or len(judged) > 4 else judged
    seen = "; ".join(_statement(part, unit) for part in shown)
    if allowed != (0, 0):
        seen += f", where stored half steps may read {allowed[0]:+.1%} to {allowed[1]:+.1%}"
    values = {part.name: part.temperature for part in judged}
    values |= {"target" if one_target else f"target of {part.name}": part.target for part in judged}
    advice = (
        "Check the masses and constraints with mpitemp run --expect. If they are right, something heats or cools the "
        "system faster than its thermostat acts."
    )
    if not one_target:
        advice = (
            "Heat flows between the thermostats faster than they act: couple them more tightly, or check the masses."
        )
    summary = f"{seen} ({worst.gap.in_words})"
    finding = Finding("target", "problem", summary, worst.gap.size, advice, values, {p.name: p.error for p in judged})
    # Groups with one target come after their sum, which shows any fault of the thermostat that they share.
    resolved = judged[:1] if one_target else judged
    widest = allowed[1] - allowed[0]
    smallest = max(part.gap.smallest_seen / part.target for part in resolved) + widest
    return Outcome(
        verdict(finding, worst.gap, "a gap in their mean" if len(resolved) < len(judged) else "a gap", smallest), seen
    )


def _judged(part: Held, allowed: tuple[float, float], is_brief: bool) -> _Judged:
    known = part.target.is_known & (part.dof > 0)
    targets, dof = part.target.values[known], float(part.dof[known].mean())
    target = float(targets.mean()) if part.target.moves else float(targets[0])
    mean = mean_of(part.temperature[known] / targets * target)
    least, most = allowed
    gap = Departure(
        value=mean.value - float(np.clip(mean.value, target * (1 + least), target * (1 + most))),
        error=math.nan if is_brief else mean.error,
        freedom=mean.freedom,
        one_frame=target * math.sqrt(2 / dof),
        # A thermostat may count the centre of mass otherwise, which shows in a small system.
        matters=(MATTERS + 3 / dof + part.target.slack[known].mean()) * target,
    )
    return _Judged(part.name, mean.value, mean.error, target, part.target.moves, gap)


def _statement(part: _Judged, unit: str) -> str:
    whose = {WHOLE: "", "thermostatted": " for the thermostatted atoms"}.get(part.name, f" for {part.name}")
    target = f"a schedule's mean of {part.target:.5g}" if part.on_schedule else f"{part.target:g}"
    return f"{with_error(part.temperature, part.error)} {unit}{whose}, against {target} {unit}"
