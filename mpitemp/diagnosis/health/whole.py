"""The tests of the whole group in time: its centre of mass, its steadiness, and the spread of its kinetic energy."""

import math

from mpitemp.arrays import Floats
from mpitemp.diagnosis.health.judging import (
    BEYOND_CHANCE,
    BEYOND_ONE_FRAME,
    MORE_FRAMES,
    Departure,
    Outcome,
    in_errors,
    passed,
    verdict,
)
from mpitemp.diagnosis.health.steadiness import Course, Upset
from mpitemp.results.health import Finding
from mpitemp.results.statistics import MIN_FRAMES, estimate, with_error
from mpitemp.results.statistics.estimates import mean_of
from mpitemp.spelling import option

_DRIFT_MATTERS = 0.001
"""The centre of mass's share of the kinetic energy."""
_WIDTH_MATTERS = 0.1
_LARGE_CHANGE = 0.4
"""A line that rises by this share has its ends a fifth from the mean."""
_LARGE_NARROWING = 0.5
"""A Berendsen thermostat narrows the distribution by about this share."""
_HELD_FIXED = 1e-3
_TIME_STEP = "too long a time step, too short a cutoff or loose constraints"
_ADVICE = {
    "runaway": f"The integration is unstable. Look for {_TIME_STEP}, and for atoms that overlap.",
    "stray": "Look at those frames: the run met a close contact or a failed constraint, or the file is damaged.",
    "jump": "Look for a restart with other settings, or new velocities; and analyse each side by itself.",
    "trend": (
        f"Unless a ramp was meant, equilibrate for longer. "
        f"Without a thermostat, steady heating comes from {_TIME_STEP}."
    ),
    "wander": "Look for a thermostat that rings or whose target changes, and check the count of freedom.",
}


def centre_of_mass(share: Floats, dof: float, dimension: int) -> Outcome:
    """Does the system drift? `share` is the part of each frame's kinetic energy that its centre of mass holds.

    A thermostat that does not conserve momentum rightly gives the centre of mass `dimension` degrees' worth.
    """
    quarter = max(1, len(share) // 4)
    early, late = float(share[:quarter].mean()), estimate(share[-quarter:])
    thermal = dimension / (dof + dimension)
    one_frame = math.sqrt(2 * dimension) / (dof + dimension)
    # One frame's share has a long tail, and a run may hold no more than one independent sample of it.
    size, threshold = (late.mean - thermal) / one_frame, thermal + 2 * BEYOND_ONE_FRAME * one_frame
    if late.error and (late.correlation or 0) * 25 < late.frames:
        size = max(size, (late.mean - thermal) / late.error) if late.mean > 3 * thermal else size
        threshold = min(threshold, thermal + BEYOND_CHANCE * late.error)
    threshold = max(threshold, 3 * thermal, _DRIFT_MATTERS)
    values = {"first quarter": early, "last quarter": late.mean, "thermal": thermal}
    seen = f"holds {early:.2%} of the kinetic energy at first and {late.mean:.2%} at the end"
    if late.mean <= threshold:
        summary = f"{seen}, where heat alone may give it {thermal:.2%}"
        finding = Finding("centre of mass", "ok", summary, max(size, 0), "", values)
        return Outcome(passed(finding, "a share", threshold), seen)
    advice = "The system drifts as a whole. Zero its momentum, or measure and thermostat with temp/com."
    if late.mean > 1.5 * early:
        advice = (
            "A flying ice cube: rescaling thermostats pump heat into drift. Remove the momentum (fix momentum, "
            "comm-mode), and use CSVR, Nosé–Hoover or Langevin."
        )
    summary = f"{seen}; that is at least {in_errors(size)} above the thermal {thermal:.2%}"
    return Outcome(Finding("centre of mass", "problem", summary, size, advice, values), seen)


def drift(course: Course, upset: Upset | None) -> Outcome:
    """Is the temperature steady, or on its schedule? `upset` is what the course shows, if anything."""
    found, trend = course.estimate, course.trend
    seen = f"mean {with_error(found.mean, found.error)} {course.unit}"
    values = {"mean": found.mean, "error": math.nan if found.error is None else found.error}
    if trend is not None:
        values["change"] = trend.value
    if upset:
        advice = (
            _ADVICE.get(upset.kind) or f"Leave them out with {option('start', int(course.frames[upset.settled_from]))}."
        )
        return Outcome(Finding("drift", "problem", f"{seen}; {upset.text}", upset.size, advice, values), seen, True)
    if trend is None:
        return Outcome(Finding("drift", "unknown", f"{seen}; too few frames", None, MORE_FRAMES, values), seen)
    finding = Finding("drift", "ok", f"{seen}; {course.trend_in_words}", trend.size, "", values)
    return Outcome(verdict(finding, trend, "a change", trend.smallest_seen / course.level, _LARGE_CHANGE), seen)


def fluctuations(course: Course, upset: Upset | None) -> Outcome:
    """Is the kinetic energy's spread canonical? It is then gamma-distributed, with a relative variance of 2/dof."""
    settled = slice(upset.settled_from if upset else 0, None)
    temperature, dof = course.levelled[settled], course.dof[settled]
    mean = mean_of(temperature)
    squares = mean_of((temperature / mean.value - 1) ** 2 * dof / 2)
    width = math.sqrt(squares.value)
    seen = f"the kinetic energy's spread is {width:.2f} of the canonical one"

    def unknown(why: str, advice: str = MORE_FRAMES) -> Outcome:
        return Outcome(Finding("fluctuations", "unknown", f"{seen}, {why}", None, advice, {"width": width}), seen)

    if upset and upset.kind != "start" and width > 1:
        return unknown("but the drift widens it", "Deal with the drift first.")
    # A variance is nearer to normal in its logarithm, and is known no better than from independent frames.
    error, logarithm = math.sqrt(2 / len(temperature)), math.log(max(squares.value, 1e-12))
    freedom = math.inf
    if width > _HELD_FIXED or len(temperature) < MIN_FRAMES:
        if course.is_brief:
            return unknown("but the run is short beside its thermostat's coupling time")
        if math.isnan(mean.error + squares.error):
            return unknown("from too few independent frames")
        # Independent frames give the error of a mean a quarter of a degree of freedom each.
        error = max(error, squares.error / squares.value, math.sqrt(2 / (4 * mean.freedom)))
        freedom = squares.freedom
        # The spread about the run's own mean lacks the scatter of that mean.
        logarithm = math.log(squares.value + (mean.error / mean.value) ** 2 * dof.mean() / 2)
    gap = Departure(logarithm, error, freedom, math.inf, 2 * math.log1p(_WIDTH_MATTERS), BEYOND_CHANCE)
    advice = "The thermostat may be ringing (lengthen its time constant, or use a chain), or its target may change."
    if width < 1:
        advice = (
            "Berendsen and velocity-rescaling thermostats do this: use CSVR (v-rescale), Nosé–Hoover or Langevin. "
            f"If the run had no thermostat, add {option('nve', True)}."
        )
    finding = Finding("fluctuations", "problem", f"{seen} ({gap.in_words})", gap.size, advice, {"width": width})
    if not gap.is_problem:
        narrowing = -math.expm1(-gap.smallest_seen / 2)
        return Outcome(verdict(finding, gap, "a narrowing", narrowing, _LARGE_NARROWING), seen)
    if course.slack is not None and 1 < squares.value < 2 + (course.slack[settled] ** 2 * dof / 2).mean():
        return unknown("but the lag behind the schedule may widen it", "Check a stretch with a steady target.")
    return Outcome(finding, seen)
