"""--expect: each compute's mean against the temperature that the simulation was run at."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from mpitemp.diagnosis.causes import dof_cause, unit_cause
from mpitemp.model.advice import Advice
from mpitemp.results.series import Results
from mpitemp.results.statistics import estimate
from mpitemp.results.verdict import Verdict

_ERRORS_ALLOWED = 4
_CLOSE, _FAR = 0.02, 0.15
"""Within its error, a gap below the first is agreement, and one above the second is no pass."""
_ROUNDING = 1e-5
"""Single-precision and six-digit velocities give a temperature no closer than this."""
_TIME_STEP_EFFECT = 0.05
"""The most by which whole-step and half-step temperatures differ at a usable time step."""


def expect(
    results: Results, target: float, *, half_step: bool, alternatives: Mapping[str, Mapping[str, float]], advice: Advice
) -> Verdict:
    """`alternatives` holds, by compute, the degrees of freedom that other options would give, by a phrase for them."""
    unit = f" {results.units.temperature}" if results.units and results.units.si else ""
    ok, lines = bool(results), []
    for name, series in results.items():
        counted = np.isfinite(series.temperature) & (series.dof > 0)
        if not counted.any():
            ok = False
            lines.append(f"{name} has no degrees of freedom in any frame, so there is nothing to compare.")
            continue
        values, dof = series.temperature[counted], float(series.dof[counted].mean())
        found = estimate(values)
        start = found.settled_from or 0
        found = estimate(values[start:]) if start else found
        # Without an error bar, all that is sure is that the mean is no noisier than one frame of a canonical run.
        error = found.mean * math.sqrt(2 / dof) if found.error is None else found.error
        tolerance = max(_ERRORS_ALLOWED * error / found.mean if found.mean else 0, _ROUNDING)
        agrees = abs(found.mean - target) <= tolerance * (target if found.error is None else found.mean)
        gap, vagueness = abs(found.mean / target - 1), error / found.mean if found.mean else 0
        unsure = agrees and (vagueness > _TIME_STEP_EFFECT or gap > max(_CLOSE, 2 * vagueness))
        ok &= agrees and gap <= _FAR
        remarks = [f"leaving out the first {start} frames, which had not settled"] if start else []
        remarks += ["too few frames for an error bar, so this is one frame's scatter"] if found.error is None else []
        aside = f" ({'; '.join(remarks)})" if remarks else ""
        value, expected = f"{name} = {found.mean:.6g} ± {error:.2g}{unit}", f"the expected {target:g}{unit}"
        if unsure:
            lines.append(f"{value}: with so little data, mpitemp cannot tell whether that is {expected}{aside}.")
        elif agrees:
            lines.append(f"{value} agrees with {expected}{aside}.")
        else:
            lines.append(f"{value} differs from {expected} by {found.mean / target - 1:+.2%}{aside}.")
        if not agrees or gap > _FAR:
            causes = _causes(
                results, name, target, found.mean, tolerance, half_step, alternatives.get(name, {}), advice
            )
            lines += [f"  {cause[0].upper()}{cause[1:]}" for cause in causes]
            lines += ["  It drifts during the run, so it may not have reached its temperature."] * found.drifting
    return Verdict(ok, tuple(lines))


def _causes(
    results: Results,
    name: str,
    target: float,
    mean: float,
    tolerance: float,
    half_step: bool,
    alternatives: Mapping[str, float],
    advice: Advice,
) -> Iterator[str]:
    if mean <= 0:
        yield "the velocities are all zero."
        return
    series = results[name]
    dof, atoms = float(np.nanmean(series.dof)), float(np.nanmean(series.count))
    near = tolerance + _TIME_STEP_EFFECT
    would_be = {phrase: mean * dof / other for phrase, other in alternatives.items() if other > 0}
    fitting = sorted((abs(value / target - 1), phrase) for phrase, value in would_be.items())
    if fitting and fitting[0][0] <= near and fitting[0][0] < abs(mean / target - 1) / 2:
        for miss, phrase in fitting:
            if miss <= max(tolerance, fitting[0][0]):
                yield f"{phrase} it would be {would_be[phrase]:.6g}, from {alternatives[phrase]:g} degrees of freedom."
        return
    if cause := unit_cause(target / mean, near, results.units):
        yield cause
        if "too large" not in cause:
            return
    implied = dof * mean / target
    error = implied * tolerance / _ERRORS_ALLOWED
    yield f"{target:g} would need {implied:.6g} ± {error:.2g} degrees of freedom, not {dof:.10g}."
    if cause := dof_cause(dof, implied, implied * tolerance, atoms, results.provenance.dimension, name, advice):
        yield cause
    elif abs(mean / target - 1) <= _TIME_STEP_EFFECT and half_step:
        yield (
            "a leap-frog integrator stores velocities at half steps. Their temperature differs from the whole-step one "
            "by up to a few per cent, more with stiff bonds and a long time step."
        )
    elif mean > target:
        yield "something that is not heat may be counted: remove a drift or a flow with temp/com or temp/profile."
    elif mean < target * (1 - _TIME_STEP_EFFECT):
        yield "constraints or frozen atoms may be counted as free: add --constraints, or select the moving atoms."
    else:
        yield "a few constraints may be missing. Or the time step is long, which makes whole-step velocities read low."
