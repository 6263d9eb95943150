"""The tests of a simulation's thermal health.

A problem must be both beyond chance and large enough to matter: a long run resolves the small errors that any time
step makes. The levels are set so that all the tests together alarm on well under one healthy run in twenty.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.health import Finding, Status
from mpitemp.results.statistics import MIN_FRAMES, Estimate, estimate, with_error
from mpitemp.spelling import option

_BEYOND_CHANCE = 4.0
"""How many standard errors a gap must be to be no accident."""
_BEYOND_ONE_FRAME = 5.0
"""Where no standard error is known: the thermal scatter of a single frame, which no mean's error can exceed."""
_MATTERS = 0.01
_DRIFT_MATTERS = 0.001
"""The centre of mass's share of the kinetic energy."""
_WIDTH_MATTERS = 0.1
_WIDTH_BEYOND_CHANCE = 3.5
"""Lower than for the others, as this is one comparison and not the worst of many."""
_WARM_DIPOLES = 0.1
_MOST_NAMED = 4
_MORE_FRAMES = "Analyse more frames, spread over a longer time."


@dataclass(frozen=True)
class PartTemperature:
    """The mean temperature of one part of the system, such as an atom type."""

    name: str
    temperature: float
    dof: float
    own_error: float
    """The standard error of `temperature`; NaN if that is not known."""
    excess: float = 0.0
    """How much hotter it is than the other parts."""
    error: float = math.nan
    """The standard error of `excess`; NaN if that is not known."""


class Outcome(NamedTuple):
    """What one test found."""

    finding: Finding
    observation: str
    """What was measured, without any judgement of it. It stands alone where there are too few frames for one."""


def _in_errors(size: float) -> str:
    return f"{abs(size):.1f} standard errors" if abs(size) < 1000 else "over 1,000 standard errors"


def has_enough_frames(temperature: Floats, dof: float, parts: Sequence[PartTemperature]) -> bool:
    """Whether there are enough independent frames for verdicts, or the temperature has moved beyond all chance."""
    if len(temperature) < MIN_FRAMES:
        return False
    ramp = np.linspace(-1, 1, len(temperature))
    scatter = temperature - ramp * (ramp @ temperature) / (ramp @ ramp)
    far = np.ptp(temperature) > 2 * _BEYOND_ONE_FRAME * math.sqrt(2 / dof) * temperature.mean()
    known = bool(far) or all(math.isfinite(part.error) for part in parts)
    return known or any(estimate(series).error is not None for series in (temperature, scatter))


def undecided(outcome: Outcome) -> Finding:
    """The finding without its verdict, for a run of too few independent frames."""
    if outcome.finding.status in ("skipped", "unknown"):
        return outcome.finding
    summary = f"{outcome.observation}; too few independent frames for a verdict"
    return replace(outcome.finding, status="unknown", summary=summary, standard_errors=None, advice=_MORE_FRAMES)


def skipped(finding: Finding, why: str) -> Finding:
    """The finding of a test that does not apply to this run."""
    return replace(finding, status="skipped", summary=why, standard_errors=None, advice="")


def within_coupling_time(finding: Finding, dof: float) -> Finding:
    """The finding for a run too short for its thermostat to have sampled the total energy.

    Its mean may then be off by as much as a single frame, and hardly vary, so a problem of that size is only unknown.
    """
    if finding.status != "problem":
        return finding
    one_frame, values = _BEYOND_ONE_FRAME * math.sqrt(2 / dof), finding.values
    if finding.test == "target":
        measured, target = values.values()
        by_chance = abs(measured / target - 1) < one_frame
    elif "change" in values:
        by_chance = abs(values["change"]) < one_frame * values["mean"]
    else:
        by_chance = finding.test == "fluctuations"
    if not by_chance:
        return finding
    summary = f"{finding.summary}, but the run is short beside its thermostat's coupling time"
    return replace(finding, status="unknown", summary=summary, advice=_MORE_FRAMES)


def _size_in_words(size: float, status: Status) -> str:
    if status == "ok" and size > _BEYOND_CHANCE:
        return f"{_in_errors(size)}, too little to matter"
    return _in_errors(size)


def on_target(part: PartTemperature, target: float, allowed: tuple[float, float], unit: str) -> Outcome:
    """Is the part at the thermostat's temperature? Stored half steps may read higher by the `allowed` fractions."""
    whose = "" if part.name == "the mean" else f" for the {part.name} atoms"
    seen = f"{with_error(part.temperature, part.own_error)} {unit}{whose}, against {target:g} {unit}"
    figures = {part.name: part.temperature, "target": target}, {part.name: part.own_error}
    if math.isnan(part.own_error):
        summary = f"{seen}; too few independent frames"
        return Outcome(Finding("target", "unknown", summary, None, _MORE_FRAMES, *figures), seen)
    least, most = allowed
    gap = part.temperature - float(np.clip(part.temperature, target * (1 + least), target * (1 + most)))
    size = abs(gap) / max(part.own_error, 1e-12 * target)
    if allowed != (0, 0):
        seen += f", where stored half steps may read {least:+.1%} to {most:+.1%}"
    # A thermostat may count the centre of mass otherwise, which shows in a small system.
    if size <= _BEYOND_CHANCE or abs(gap) <= (_MATTERS + 3 / part.dof) * target:
        return Outcome(Finding("target", "ok", f"{seen} ({_size_in_words(size, 'ok')})", size, "", *figures), seen)
    advice = (
        "Check the masses and constraints with mpitemp run --expect. If they are right, something heats or cools the "
        "system faster than its thermostat acts."
    )
    return Outcome(Finding("target", "problem", f"{seen} ({_in_errors(size)})", size, advice, *figures), seen)


def cold_dipoles(part: PartTemperature, warm: float, unit: str) -> Outcome:
    """Are Drude dipoles far colder than the atoms? Heat always leaks in, so they sit well above their own target."""
    seen = f"{with_error(part.temperature, part.own_error)} {unit}"
    summary = f"{seen}; the pairs' centres have {warm:.4g} {unit}"
    figures = {part.name: part.temperature}, {part.name: part.own_error}
    if part.temperature < _WARM_DIPOLES * warm:
        return Outcome(Finding("Drude dipoles", "ok", summary, None, "", *figures), seen)
    advice = "Drude particles should stay cold: couple their own thermostat more tightly, or shorten the time step."
    return Outcome(Finding("Drude dipoles", "problem", summary, None, advice, *figures), seen)


def equipartition(test: str, parts: Sequence[PartTemperature], unit: str, advice: str, most_samples: float) -> Outcome:
    """Are the parts equally hot? The run holds at most `most_samples` independent samples, whatever it seems to."""
    dof = sum(part.dof for part in parts)
    mean = sum(part.temperature * part.dof for part in parts) / dof

    def size(part: PartTemperature) -> float:
        one_frame = mean * math.sqrt(2 / part.dof + 2 / (dof - part.dof))
        error = one_frame * _BEYOND_ONE_FRAME / _BEYOND_CHANCE if math.isnan(part.error) else part.error
        return abs(part.excess) / max(error, one_frame / math.sqrt(most_samples), 1e-12 * mean, 1e-300)

    def is_problem(part: PartTemperature) -> bool:
        return size(part) > _BEYOND_CHANCE and abs(part.excess) > _MATTERS * mean

    ranked = sorted(parts, key=lambda part: (is_problem(part), size(part)), reverse=True)
    worst, named = ranked[0], ranked[:_MOST_NAMED]
    seen = ", ".join(f"{part.name} {part.temperature:.4g}" for part in parts if part in named) + f" {unit}"
    listing = f"{seen} (and {len(parts) - len(named)} more)" if len(parts) > len(named) else seen
    figures = {part.name: part.temperature for part in parts}, {part.name: part.own_error for part in parts}
    gap = f"{worst.name} is {abs(worst.excess):.3g} {unit} {'hotter' if worst.excess > 0 else 'colder'} than the rest"

    def outcome(status: Status, verdict: str, errors: float | None, remedy: str) -> Outcome:
        return Outcome(Finding(test, status, f"{listing}; {verdict}", errors, remedy, *figures), seen)

    if math.isnan(worst.error):
        if not is_problem(worst):
            return outcome("unknown", "too few independent frames to compare them", None, _MORE_FRAMES)
        scatter = size(worst) * _BEYOND_ONE_FRAME / _BEYOND_CHANCE
        return outcome("problem", f"{gap} (at least {_in_errors(scatter)})", scatter, advice)
    if is_problem(worst):
        return outcome("problem", f"{gap} ({_in_errors(size(worst))})", size(worst), advice)
    return outcome("ok", f"{gap} ({_size_in_words(size(worst), 'ok')})", size(worst), "")


def centre_of_mass(share: Floats, dof: float, dimension: int) -> Outcome:
    """Does the system drift? `share` is the part of each frame's kinetic energy that its centre of mass holds.

    A thermostat that does not conserve momentum rightly gives the centre of mass `dimension` degrees' worth.
    """
    quarter = max(1, len(share) // 4)
    early, late = float(share[:quarter].mean()), estimate(share[-quarter:])
    thermal = dimension / (dof + dimension)
    one_frame = math.sqrt(2 * dimension) / (dof + dimension)
    # One frame's share has a long tail, and a run may hold no more than one independent sample of it.
    size = (late.mean - thermal) / one_frame
    beyond_chance = size > 2 * _BEYOND_ONE_FRAME
    if late.error and (late.correlation or 0) * 25 < late.frames and late.mean > 3 * thermal:
        size = max(size, (late.mean - thermal) / late.error)
        beyond_chance |= size > _BEYOND_CHANCE
    values = {"first quarter": early, "last quarter": late.mean, "thermal": thermal}
    seen = f"holds {early:.2%} of the kinetic energy at first and {late.mean:.2%} at the end"
    if not beyond_chance or late.mean <= _DRIFT_MATTERS:
        summary = f"{seen}; heat alone may give it {thermal:.2%}"
        return Outcome(Finding("centre of mass", "ok", summary, max(size, 0), "", values), seen)
    advice = "The system drifts as a whole. Zero its momentum, or measure and thermostat with temp/com."
    if late.mean > 1.5 * early:
        advice = (
            "A flying ice cube: rescaling thermostats pump heat into drift. Remove the momentum (fix momentum, "
            "comm-mode), and use CSVR, Nosé–Hoover or Langevin."
        )
    summary = f"{seen}; that is at least {_in_errors(size)} above the thermal {thermal:.2%}"
    return Outcome(Finding("centre of mass", "problem", summary, size, advice, values), seen)


def drift(found: Estimate, temperature: Floats, frames: Ints, unit: str) -> Outcome:
    """Is the temperature steady? `found` is the estimate of its mean."""
    seen = f"mean {with_error(found.mean, found.error)} {unit}"
    values = {"mean": found.mean, "error": math.nan if found.error is None else found.error}

    def outcome(status: Status, verdict: str, errors: float | None, remedy: str = "") -> Outcome:
        return Outcome(Finding("drift", status, f"{seen}; {verdict}", errors, remedy, values), seen)

    if found.settled_from is not None:
        first, start = int(frames[found.settled_from]), temperature[: found.settled_from]
        settled = temperature[found.settled_from :]
        # Thermal scatter alone does not take a frame this far.
        if np.abs(start - settled.mean()).max() > _BEYOND_CHANCE * settled.std():
            remedy = f"Leave them out with {option('start', first)}."
            return outcome("problem", f"the frames before {first} had yet to settle", None, remedy)
    if found.drift is None or found.change is None:
        if found.error is not None:
            return outcome("ok", "the temperature is constant", 0.0)
        return outcome("unknown", "too few frames to see a trend", None, _MORE_FRAMES)
    change = f"changes by {found.change:+.3g} {unit} over the run ({_in_errors(found.drift)})"
    values["change"] = found.change
    if found.drifting and abs(found.drift) > _BEYOND_CHANCE and abs(found.change) > _MATTERS * found.mean:
        remedy = (
            "Unless a ramp was meant, equilibrate for longer. Without a thermostat, steady heating comes from too "
            "long a time step, too short a cutoff or loose constraints."
        )
        return outcome("problem", change, abs(found.drift), remedy)
    return outcome("ok", change, abs(found.drift))


def fluctuations(temperature: Floats, dof: float, trending: bool) -> Outcome:
    """Is the kinetic energy's spread canonical? It is then gamma-distributed, with a relative variance of 2/dof."""
    squares = estimate((temperature / temperature.mean() - 1) ** 2 * dof / 2)
    width = math.sqrt(squares.mean)
    seen = f"the kinetic energy's spread is {width:.2f} of the canonical one"

    def outcome(status: Status, verdict: str, errors: float | None, remedy: str = "") -> Outcome:
        return Outcome(Finding("fluctuations", status, f"{seen}{verdict}", errors, remedy, {"width": width}), seen)

    if squares.frames >= MIN_FRAMES and width < 1e-3:
        error = 0.0
    elif squares.error is None:
        return outcome("unknown", ", from too few independent frames", None, _MORE_FRAMES)
    else:
        error = squares.error / squares.mean if squares.error else 0.0
    # A variance is nearer to normal in its logarithm, and is known no better than from independent frames.
    size = abs(math.log(max(squares.mean, 1e-12))) / max(error, math.sqrt(2 / squares.frames))
    verdict = f" ({_in_errors(size)})"
    if size < _WIDTH_BEYOND_CHANCE or abs(width - 1) < _WIDTH_MATTERS:
        return outcome("ok", verdict, size)
    if width < 1:
        remedy = (
            "Berendsen and velocity-rescaling thermostats do this: use CSVR (v-rescale), Nosé–Hoover or Langevin. "
            f"If the run had no thermostat, add {option('nve', True)}."
        )
        return outcome("problem", verdict, size, remedy)
    if trending:
        return outcome("unknown", f"{verdict}, but the drift widens it", size, "Deal with the drift first.")
    remedy = "The thermostat may be ringing (lengthen its time constant, or use a chain), or its target may change."
    return outcome("problem", verdict, size, remedy)
