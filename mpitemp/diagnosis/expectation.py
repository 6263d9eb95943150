"""--expect: each compute's mean against the temperature that the simulation was run at."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mpitemp.diagnosis.causes import as_sentence, dof_cause, unit_cause, unit_mistakes
from mpitemp.model.advice import Advice
from mpitemp.results.series import Results, Series
from mpitemp.results.statistics import estimate
from mpitemp.results.verdict import Verdict
from mpitemp.spelling import option

_ERRORS_ALLOWED = 4
_CLOSE, _FAR = 0.02, 0.15
"""Within its error, a gap below the first is agreement, and one above the second is no pass."""
_ROUNDING = 1e-5
"""Single-precision and six-digit velocities give a temperature no closer than this."""
_TIME_STEP_EFFECT = 0.05
"""The most by which whole-step and half-step temperatures differ at a usable time step."""


@dataclass(frozen=True)
class _Mean:
    """A compute's mean temperature, once it had settled."""

    value: float
    error: float
    has_error_bar: bool
    """If not, `error` is one frame's scatter."""
    frames_left_out: int
    drifting: bool

    @property
    def relative_error(self) -> float:
        return self.error / self.value if self.value else 0.0

    @property
    def tolerance(self) -> float:
        """How far it may be from the truth, as a fraction."""
        return max(_ERRORS_ALLOWED * self.relative_error, _ROUNDING)

    def agrees_with(self, target: float) -> bool:
        return abs(self.value - target) <= self.tolerance * (self.value if self.has_error_bar else target)


def expect(
    results: Results, target: float, *, half_step: bool, alternatives: Mapping[str, Mapping[str, float]], advice: Advice
) -> Verdict:
    """Compare each compute's mean with the target, and name the likely cause of a gap.

    `alternatives` holds, by compute, the degrees of freedom that other options would give, by a phrase for them.
    """
    unit = f" {results.units.temperature}" if results.units and results.units.si else ""
    ok, lines = bool(results), []
    for name, series in results.items():
        mean = _mean_of(series)
        if mean is None:
            ok = False
            lines.append(f"{name} has no degrees of freedom in any frame, so there is nothing to compare.")
            continue
        lines.append(_statement(name, mean, target, unit))
        if mean.agrees_with(target) and abs(mean.value / target - 1) <= _FAR:
            continue
        ok = False
        causes = _causes(results, name, target, mean, half_step, alternatives.get(name, {}), advice)
        lines += [f"  {as_sentence(cause)}" for cause in causes]
        if mean.drifting:
            lines.append("  It drifts during the run, so it may not have reached its temperature.")
    return Verdict(ok, tuple(lines))


def _mean_of(series: Series) -> _Mean | None:
    """None if the compute has no freedom in any frame."""
    counted = np.isfinite(series.temperature) & (series.dof > 0)
    if not counted.any():
        return None
    values, dof = series.temperature[counted], float(series.dof[counted].mean())
    found = estimate(values)
    start = found.settled_from or 0
    if start:
        found = estimate(values[start:])
    # Without an error bar, all that is sure is that the mean is no noisier than one frame of a canonical run.
    error = found.mean * math.sqrt(2 / dof) if found.error is None else found.error
    return _Mean(found.mean, error, found.error is not None, start, found.drifting)


def _statement(name: str, mean: _Mean, target: float, unit: str) -> str:
    """The line that says whether the mean agrees with the target, differs from it, or is too vague to tell."""
    remarks = []
    if mean.frames_left_out:
        remarks.append(f"leaving out the first {mean.frames_left_out} frames, which had not settled")
    if not mean.has_error_bar:
        remarks.append("too few frames for an error bar, so this is one frame's scatter")
    aside = f" ({'; '.join(remarks)})" if remarks else ""
    value, expected = f"{name} = {mean.value:.6g} ± {mean.error:.2g}{unit}", f"the expected {target:g}{unit}"
    gap = mean.value / target - 1
    if not mean.agrees_with(target):
        return f"{value} differs from {expected} by {gap:+.2%}{aside}."
    if mean.relative_error > _TIME_STEP_EFFECT or abs(gap) > max(_CLOSE, 2 * mean.relative_error):
        return f"{value}: with so little data, mpitemp cannot tell whether that is {expected}{aside}."
    return f"{value} agrees with {expected}{aside}."


def _causes(
    results: Results,
    name: str,
    target: float,
    mean: _Mean,
    half_step: bool,
    alternatives: Mapping[str, float],
    advice: Advice,
) -> Iterator[str]:
    """What may explain a mean that is not the target: other constraints, the units, the count, or something else."""
    if mean.value <= 0:
        yield "the velocities are all zero."
        return
    dof, atoms = float(np.nanmean(results[name].dof)), float(np.nanmean(results[name].count))
    if fitting := _fitting_alternatives(target, mean, dof, alternatives):
        yield from fitting
        return
    ratio, near = target / mean.value, mean.tolerance + _TIME_STEP_EFFECT
    if cause := unit_cause(ratio, near, results.units):
        yield cause
    if unit_mistakes(ratio, near, results.units):
        return
    implied = dof * mean.value / target
    uncertainty = implied * mean.tolerance
    error = uncertainty / _ERRORS_ALLOWED
    yield f"{target:g} would need {implied:.6g} ± {error:.2g} degrees of freedom, not {dof:.10g}."
    cause = dof_cause(dof, implied, uncertainty, atoms, results.provenance.dimension, name, advice)
    yield cause or _usual_cause(mean.value / target, half_step)


def _fitting_alternatives(target: float, mean: _Mean, dof: float, alternatives: Mapping[str, float]) -> list[str]:
    """A sentence for each other count that would give the target; none unless the best at least halves the gap."""
    would_be = {phrase: mean.value * dof / other for phrase, other in alternatives.items() if other > 0}
    misses = sorted((abs(value / target - 1), phrase) for phrase, value in would_be.items())
    if not misses:
        return []
    least, _ = misses[0]
    if least > mean.tolerance + _TIME_STEP_EFFECT or least >= abs(mean.value / target - 1) / 2:
        return []
    return [
        f"{phrase} it would be {would_be[phrase]:.6g}, from {alternatives[phrase]:g} degrees of freedom."
        for miss, phrase in misses
        if miss <= max(mean.tolerance, least)
    ]


def _usual_cause(ratio: float, half_step: bool) -> str:
    """The commonest reason for a mean that is this many times the target."""
    if half_step and abs(ratio - 1) <= _TIME_STEP_EFFECT:
        return (
            "a leap-frog integrator stores velocities at half steps. Their temperature differs from the whole-step one "
            "by up to a few per cent, more with stiff bonds and a long time step."
        )
    if ratio > 1:
        return "something that is not heat may be counted: remove a drift or a flow with temp/com or temp/profile."
    if ratio < 1 - _TIME_STEP_EFFECT:
        return (
            f"constraints or frozen atoms may be counted as free: add {option('constraints')}, "
            "or select the moving atoms."
        )
    return "a few constraints may be missing. Or the time step is long, which makes whole-step velocities read low."
