"""The tests of a simulation's thermal health.

A problem must be both beyond chance and large enough to matter: a long run resolves the small errors that any time
step makes. The levels are set so that all the tests together alarm on well under one healthy run in twenty.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.health import Finding, Status
from mpitemp.results.statistics import MIN_FRAMES, Estimate, estimate, with_error

_BEYOND_CHANCE = 4.0
"""Standard errors."""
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
    name: str
    temperature: float
    dof: float
    own_error: float
    """NaN if unknown, as is the next error."""
    excess: float = 0.0
    """Over the temperature of the other parts."""
    error: float = math.nan


def _in_errors(size: float) -> str:
    return f"{abs(size):.1f} standard errors" if abs(size) < 1000 else "over 1,000 standard errors"


def has_enough_frames(temperature: Floats, dof: float, parts: Sequence[PartTemperature]) -> bool:
    """Independent ones, to go by the temperature or its parts; or it has gone further than chance could take it."""
    if len(temperature) < MIN_FRAMES:
        return False
    ramp = np.linspace(-1, 1, len(temperature))
    scatter = temperature - ramp * (ramp @ temperature) / (ramp @ ramp)
    far = np.ptp(temperature) > 2 * _BEYOND_ONE_FRAME * math.sqrt(2 / dof) * temperature.mean()
    known = bool(far) or all(math.isfinite(part.error) for part in parts)
    return known or any(estimate(series).error is not None for series in (temperature, scatter))


def undecided(finding: Finding) -> Finding:
    if finding.status in ("skipped", "unknown"):
        return finding
    summary = f"{finding.summary.partition('; ')[0].partition(' (')[0]}; too few independent frames for a verdict"
    return replace(finding, status="unknown", summary=summary, standard_errors=None, advice=_MORE_FRAMES)


def skipped(finding: Finding, why: str) -> Finding:
    return replace(finding, status="skipped", summary=why, standard_errors=None, advice="")


def within_coupling_time(finding: Finding, dof: float) -> Finding:
    """The total energy has not been sampled, so the mean may be off by as much as a single frame, and hardly vary."""
    values = list(finding.values.values())
    if finding.test == "target":
        by_chance = abs(values[0] / values[1] - 1) < _BEYOND_ONE_FRAME * math.sqrt(2 / dof)
    else:
        by_chance = finding.test == "fluctuations"
        if "change" in finding.values:
            by_chance = abs(finding.values["change"]) < _BEYOND_ONE_FRAME * math.sqrt(2 / dof) * finding.values["mean"]
    if finding.status != "problem" or not by_chance:
        return finding
    summary = f"{finding.summary}, but the run is short beside its thermostat's coupling time"
    return replace(finding, status="unknown", summary=summary, advice=_MORE_FRAMES)


def on_target(part: PartTemperature, target: float, allowed: tuple[float, float], unit: str) -> Finding:
    """`allowed` is the least and the most by which stored half-step velocities read higher, as fractions."""
    whose = "" if part.name == "the mean" else f" for the {part.name} atoms"
    summary = f"{with_error(part.temperature, part.own_error)} {unit}{whose}, against {target:g} {unit}"
    figures = {part.name: part.temperature, "target": target}, {part.name: part.own_error}
    if math.isnan(part.own_error):
        return Finding("target", "unknown", f"{summary}; too few independent frames", None, _MORE_FRAMES, *figures)
    gap = part.temperature - float(np.clip(part.temperature, target * (1 + allowed[0]), target * (1 + allowed[1])))
    size = abs(gap) / max(part.own_error, 1e-12 * target)
    if allowed != (0, 0):
        summary += f", where stored half steps may read {allowed[0]:+.1%} to {allowed[1]:+.1%}"
    # A thermostat may count the centre of mass otherwise, which shows in a small system.
    if size <= _BEYOND_CHANCE or abs(gap) <= (_MATTERS + 3 / part.dof) * target:
        small = ", too little to matter" * (size > _BEYOND_CHANCE)
        return Finding("target", "ok", f"{summary} ({_in_errors(size)}{small})", size, "", *figures)
    advice = (
        "Check the masses and constraints with mpitemp run --expect. If they are right, something heats or cools the "
        "system faster than its thermostat acts."
    )
    return Finding("target", "problem", f"{summary} ({_in_errors(size)})", size, advice, *figures)


def cold_dipoles(part: PartTemperature, warm: float, unit: str) -> Finding:
    """Heat always leaks into them, so they sit well above their own target."""
    summary = f"{with_error(part.temperature, part.own_error)} {unit}; the pairs' centres have {warm:.4g} {unit}"
    figures = {part.name: part.temperature}, {part.name: part.own_error}
    if part.temperature < _WARM_DIPOLES * warm:
        return Finding("Drude dipoles", "ok", summary, None, "", *figures)
    advice = "Drude particles should stay cold: couple their own thermostat more tightly, or shorten the time step."
    return Finding("Drude dipoles", "problem", summary, None, advice, *figures)


def equipartition(test: str, parts: Sequence[PartTemperature], unit: str, advice: str, most_samples: float) -> Finding:
    """`most_samples` is a known limit on the independent ones, whatever the series suggest."""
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
    listing = ", ".join(f"{part.name} {part.temperature:.4g}" for part in parts if part in named)
    listing += f" {unit}" + (f" (and {len(parts) - len(named)} more)" if len(parts) > len(named) else "")
    figures = {part.name: part.temperature for part in parts}, {part.name: part.own_error for part in parts}
    gap = f"{worst.name} is {abs(worst.excess):.3g} {unit} {'hotter' if worst.excess > 0 else 'colder'} than the rest"
    if not math.isnan(worst.error):
        status: Status = "problem" if is_problem(worst) else "ok"
        small = ", too little to matter" * (status == "ok" and size(worst) > _BEYOND_CHANCE)
        summary = f"{listing}; {gap} ({_in_errors(size(worst))}{small})"
        return Finding(test, status, summary, size(worst), advice * (status == "problem"), *figures)
    if is_problem(worst):
        scatter = size(worst) * _BEYOND_ONE_FRAME / _BEYOND_CHANCE
        return Finding(test, "problem", f"{listing}; {gap} (at least {_in_errors(scatter)})", scatter, advice, *figures)
    return Finding(
        test, "unknown", f"{listing}; too few independent frames to compare them", None, _MORE_FRAMES, *figures
    )


def centre_of_mass(share: Floats, dof: float, dimension: int) -> Finding:
    """A thermostat that does not conserve momentum rightly gives the centre of mass `dimension` degrees' worth."""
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
    summary = f"holds {early:.2%} of the kinetic energy at first and {late.mean:.2%} at the end; "
    if beyond_chance and late.mean > _DRIFT_MATTERS:
        advice = (
            "A flying ice cube: rescaling thermostats pump heat into drift. Remove the momentum (fix momentum, "
            "comm-mode), and use CSVR, Nosé–Hoover or Langevin."
            if late.mean > 1.5 * early
            else "The system drifts as a whole. Zero its momentum, or measure and thermostat with temp/com."
        )
        summary += f"that is at least {_in_errors(size)} above the thermal {thermal:.2%}"
        return Finding("centre of mass", "problem", summary, size, advice, values)
    return Finding("centre of mass", "ok", f"{summary}heat alone may give it {thermal:.2%}", max(size, 0), "", values)


def drift(found: Estimate, temperature: Floats, frames: Ints, unit: str) -> Finding:
    summary = f"mean {with_error(found.mean, found.error)} {unit}"
    values = {"mean": found.mean, "error": math.nan if found.error is None else found.error}
    if found.settled_from is not None:
        first, start = frames[found.settled_from], temperature[: found.settled_from]
        settled = temperature[found.settled_from :]
        # Thermal scatter alone does not take a frame this far.
        if np.abs(start - settled.mean()).max() > _BEYOND_CHANCE * settled.std():
            summary += f"; the frames before {first} had yet to settle"
            return Finding("drift", "problem", summary, None, f"Leave them out with --start {first}.", values)
    if found.drift is None or found.change is None:
        if found.error is not None:
            return Finding("drift", "ok", f"{summary}; the temperature is constant", 0.0, "", values)
        return Finding("drift", "unknown", f"{summary}; too few frames to see a trend", None, _MORE_FRAMES, values)
    summary += f"; changes by {found.change:+.3g} {unit} over the run ({_in_errors(found.drift)})"
    values["change"] = found.change
    if found.drifting and abs(found.drift) > _BEYOND_CHANCE and abs(found.change) > _MATTERS * found.mean:
        advice = (
            "Unless a ramp was meant, equilibrate for longer. Without a thermostat, steady heating comes from too "
            "long a time step, too short a cutoff or loose constraints."
        )
        return Finding("drift", "problem", summary, abs(found.drift), advice, values)
    return Finding("drift", "ok", summary, abs(found.drift), "", values)


def fluctuations(temperature: Floats, dof: float, trending: bool) -> Finding:
    """In the canonical ensemble the kinetic energy is gamma-distributed, with a relative variance of 2/dof."""
    test = "fluctuations"
    squares = estimate((temperature / temperature.mean() - 1) ** 2 * dof / 2)
    width = math.sqrt(squares.mean)
    summary, values = f"the kinetic energy's spread is {width:.2f} of the canonical one", {"width": width}
    if squares.frames >= MIN_FRAMES and width < 1e-3:
        error: float | None = 0.0
    else:
        error = squares.error and squares.error / squares.mean
    if error is None:
        return Finding(test, "unknown", f"{summary}, from too few independent frames", None, _MORE_FRAMES, values)
    # A variance is nearer to normal in its logarithm, and is known no better than from independent frames.
    size = abs(math.log(max(squares.mean, 1e-12))) / max(error, math.sqrt(2 / squares.frames))
    summary += f" ({_in_errors(size)})"
    if size < _WIDTH_BEYOND_CHANCE or abs(width - 1) < _WIDTH_MATTERS:
        return Finding(test, "ok", summary, size, "", values)
    if width < 1:
        advice = (
            "Berendsen and velocity-rescaling thermostats do this: use CSVR (v-rescale), Nosé–Hoover or Langevin. "
            "If the run had no thermostat, add --nve."
        )
        return Finding(test, "problem", summary, size, advice, values)
    if trending:
        return Finding(
            test, "unknown", f"{summary}, but the drift widens it", size, "Deal with the drift first.", values
        )
    advice = "The thermostat may be ringing (lengthen its time constant, or use a chain), or its target may change."
    return Finding(test, "problem", summary, size, advice, values)
