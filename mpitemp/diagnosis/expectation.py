"""--expect: each compute's mean against the temperature that the simulation was run at."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.diagnosis.causes import as_sentence, dof_cause, unit_cause, unit_mistakes
from mpitemp.diagnosis.health.judging import LARGE, Departure, as_percentage
from mpitemp.diagnosis.health.steadiness import Course, Upset
from mpitemp.model.advice import Advice
from mpitemp.results.series import Results, Series
from mpitemp.results.statistics.estimates import mean_of
from mpitemp.results.verdict import Verdict
from mpitemp.spelling import option

_CLOSE, _FAR = 0.02, 0.15
"""Within its error, a gap below the first is agreement, and one above the second is no pass."""
_ROUNDING = 1e-5
"""Single-precision and six-digit velocities give a temperature no closer than this."""
_TIME_STEP_EFFECT = 0.05
"""The most by which whole-step and half-step temperatures differ at a usable time step."""
_ERRORS_OF_A_FIT = 3
_LEFT_BY_A_CAUSE = 1 / 2
"""A cause fits only if it leaves less than this share of the gap."""


class _Mean(NamedTuple):
    """A compute's mean temperature, once it had settled."""

    value: float
    gap: Departure
    """How far it is from the target."""
    error: float
    """Its standard error, or one frame's scatter if it has none."""
    frames_left_out: int
    upset: Upset | None
    """The way in which the frames that were kept are not steady, if any."""

    @property
    def relative_error(self) -> float:
        return self.error / self.value if self.value else 0.0

    @property
    def tolerance(self) -> float:
        """How near to it a cause must come, as a fraction."""
        return max(_ERRORS_OF_A_FIT * self.relative_error, _ROUNDING)


class _Suspects(NamedTuple):
    """What may be named as the cause of one compute's gap."""

    half_step: bool
    alternatives: Mapping[str, float]
    advice: Advice
    constraints_known: bool


def expect(
    results: Results,
    target: float,
    *,
    half_step: bool,
    alternatives: Mapping[str, Mapping[str, float]],
    advice: Advice,
    constraints_known: bool = False,
) -> Verdict:
    """Compare each compute's mean with the target, and name the likely cause of a gap.

    `alternatives` holds, by compute, the degrees of freedom that other options would give, by a phrase for them.
    `constraints_known` says that the run's files or the user have stated the constraints.
    """
    unit = f" {results.units.temperature}" if results.units and results.units.si else ""
    ok, lines = bool(results), []
    for name, series in results.items():
        mean = _mean_of(series, results.frame, target, results.units.temperature if results.units else "")
        if mean is None:
            ok = False
            lines.append(f"{name} has no degrees of freedom in any frame, so there is nothing to compare.")
        elif mean.upset:
            ok = False
            lines.append(f"{name} is not steady at the expected {target:g}{unit}: {mean.upset.text}.")
            lines.append(f"  Its mean of {mean.value:.6g}{unit} says little. mpitemp check allows for a ramp.")
        elif mean.gap.is_problem:
            ok = False
            suspects = _Suspects(half_step, alternatives.get(name, {}), advice, constraints_known)
            lines.append(_statement(name, mean, target, unit))
            lines += [f"  {as_sentence(cause)}" for cause in _causes(results, name, target, mean, suspects)]
        else:
            lines.append(_statement(name, mean, target, unit))
            if abs(mean.value / target - 1) > _FAR:
                ok = False
                dof = float(np.nanmean(series.dof))
                others = _fitting_alternatives(target, mean, dof, alternatives.get(name, {}))
                lines += [f"  {as_sentence(cause)}" for cause in others]
    return Verdict(ok, tuple(lines))


def _mean_of(series: Series, frames: Ints, target: float, unit: str) -> _Mean | None:
    """None if the compute has no freedom in any frame."""
    counted = np.flatnonzero(np.isfinite(series.temperature) & (series.dof > 0))
    if not len(counted):
        return None
    counted = counted[np.argsort(frames[counted], kind="stable")]

    def course_from(start: int) -> Course:
        return Course(frames[counted[start:]], series.temperature[counted[start:]], series.dof[counted[start:]], unit)

    course, start = course_from(0), 0
    upset = course.upset()
    if upset is None or upset.kind == "start":
        start = upset.settled_from if upset else course.estimate.settled_from or 0
    if start:
        course = course_from(start)
        upset = course.upset()
    mean = mean_of(course.measured)
    # Whatever else is known, the mean is no noisier than one frame of a canonical run.
    scatter = math.sqrt(2 / course.dof.mean())
    gap = Departure(mean.value - target, mean.error, mean.freedom, scatter * target, _ROUNDING * target)
    return _Mean(mean.value, gap, float(np.fmin(mean.error, scatter * mean.value)), start, upset)


def _statement(name: str, mean: _Mean, target: float, unit: str) -> str:
    """The line that says whether the mean agrees with the target, differs from it, or is too vague to tell."""
    remarks = []
    if mean.frames_left_out:
        remarks.append(f"leaving out the first {mean.frames_left_out} frames, which had not settled")
    if math.isnan(mean.gap.error):
        remarks.append("too few frames for an error bar, so this is one frame's scatter")
    aside = f" ({'; '.join(remarks)})" if remarks else ""
    value, expected = f"{name} = {mean.value:.6g} ± {mean.error:.2g}{unit}", f"the expected {target:g}{unit}"
    gap, smallest = mean.value / target - 1, mean.gap.smallest_seen / target
    if mean.gap.is_problem:
        return f"{value} differs from {expected} by {gap:+.2%}{aside}."
    if smallest > LARGE or abs(gap) > min(max(_CLOSE, 2 * mean.relative_error), _FAR):
        bound = f"A gap of up to {as_percentage(smallest)} could pass."
        return f"{value}: with so little data, mpitemp cannot tell whether that is {expected}{aside}. {bound}"
    return f"{value} agrees with {expected}{aside}. A gap of {as_percentage(smallest)} would have shown."


def _causes(results: Results, name: str, target: float, mean: _Mean, suspects: _Suspects) -> Iterator[str]:
    """What may explain a mean that is not the target: other constraints, the units, the count, or something else."""
    if mean.value <= 0:
        yield "the velocities are all zero."
        return
    dof, atoms = float(np.nanmean(results[name].dof)), float(np.nanmean(results[name].count))
    if fitting := _fitting_alternatives(target, mean, dof, suspects.alternatives):
        yield from fitting
        return
    ratio, near = target / mean.value, mean.tolerance + _TIME_STEP_EFFECT
    if cause := unit_cause(ratio, near, results.units):
        yield cause
    if unit_mistakes(ratio, near, results.units):
        return
    implied = dof * mean.value / target
    error = implied * mean.tolerance / _ERRORS_OF_A_FIT
    yield f"{target:g} would need {implied:.6g} ± {error:.2g} degrees of freedom, not {dof:.10g}."
    reach = min(implied * mean.tolerance, _LEFT_BY_A_CAUSE * abs(implied - dof))
    dimension = results.provenance.dimension
    if named := dof_cause(dof, implied, reach, atoms, dimension, name, suspects.advice):
        yield named
    elif not cause:
        yield _usual_cause(mean.value / target, _is_isotropic(results[name], dimension, target / mean.value), suspects)


def _fitting_alternatives(target: float, mean: _Mean, dof: float, alternatives: Mapping[str, float]) -> list[str]:
    """A sentence for each other count that would give the target; none unless the best at least halves the gap."""
    would_be = {phrase: mean.value * dof / other for phrase, other in alternatives.items() if other > 0}
    misses = sorted((abs(value / target - 1), phrase) for phrase, value in would_be.items())
    if not misses:
        return []
    least, _ = misses[0]
    if least > mean.tolerance + _TIME_STEP_EFFECT or least >= _LEFT_BY_A_CAUSE * abs(mean.value / target - 1):
        return []
    return [
        f"{phrase} it would be {would_be[phrase]:.6g}, from {alternatives[phrase]:g} degrees of freedom."
        for miss, phrase in misses
        if miss <= max(mean.tolerance, least)
    ]


def _is_isotropic(series: Series, dimension: int, true_share: float) -> bool:
    """Whether even the coldest direction has most of the excess over this share of the energy, as no flow leaves it."""
    xx, yy, zz, xy, xz, yz = np.nanmean(series.tensor, axis=0)
    tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])[:dimension, :dimension]
    if not np.isfinite(tensor).all():
        return False
    return bool(np.linalg.eigvalsh(tensor)[0] > np.trace(tensor) / dimension * (1 + true_share) / 2)


def _usual_cause(ratio: float, is_isotropic: bool, suspects: _Suspects) -> str:
    """The commonest reason for a mean that is this many times the target, among those that the run leaves open."""
    if suspects.half_step and abs(ratio - 1) <= _TIME_STEP_EFFECT:
        return (
            "a leap-frog integrator stores velocities at half steps. Their temperature differs from the whole-step one "
            "by up to a few per cent, more with stiff bonds and a long time step."
        )
    if ratio > 1 and is_isotropic:
        return "it is as hot in every direction, so no drift or shear explains it: check the masses and the thermostat."
    if ratio > 1:
        return "something that is not heat may be counted: remove a drift or a flow with temp/com or temp/profile."
    is_slight = ratio >= 1 - _TIME_STEP_EFFECT
    if is_slight and suspects.constraints_known:
        return "the time step may be long, which makes whole-step velocities read low."
    if is_slight:
        return "a few constraints may be missing. Or the time step is long, which makes whole-step velocities read low."
    if suspects.constraints_known:
        return (
            "the constraints are counted already: check the masses and the thermostat, and for atoms that are frozen."
        )
    return (
        f"constraints or frozen atoms may be counted as free: add {option('constraints')}, or select the moving atoms."
    )
