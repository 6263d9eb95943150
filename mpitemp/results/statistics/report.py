"""Estimates in words."""

import math

import numpy as np

from mpitemp.results.profile import Gradient, Profile
from mpitemp.results.series import Results
from mpitemp.results.statistics.estimates import Estimate, estimate
from mpitemp.results.statistics.noise import MIN_FRAMES

_MOST_DIGITS = 10
_ROUGH_BELOW, _MOST_GRADIENTS = 25, 40


def with_error(value: float, error: float | None) -> str:
    """As in 300.12 ± 0.45 or (4.141 ± 0.012)e-21: two digits of the error, and the value to the same place."""
    if error is None or not math.isfinite(value + error):
        return f"{value:.6g}"
    if error <= abs(value) * 10.0**-_MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.1g}"
    error = float(f"{error:.1e}")
    last_place = math.floor(math.log10(error)) - 1
    first_place = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 < first_place < 6 else first_place
    decimals = exponent - last_place
    text = " ± ".join(f"{round(part / 10.0**exponent, decimals):z.{max(decimals, 0)}f}" for part in (value, error))
    return f"({text})e{exponent:+03d}" if exponent else text


def summary(results: Results) -> list[str]:
    """A run's closing lines: each compute's mean temperature, and under it any doubts."""
    unit = f" {results.units.temperature}" if results.units else ""
    width = max(map(len, results), default=0) + 1
    lines, in_time = [], np.argsort(results.frame, kind="stable")
    for compute, series in results.items():
        measured = series.measured[in_time]
        found = estimate(measured)
        lines.append(f"{compute + ':':{width}} {_mean(found, unit)}")
        if found.settled_from is not None:
            first = results.frame[in_time][found.settled_from]
            rest = estimate(measured[found.settled_from :])
            lines.append(
                f"  The start looks unequilibrated. From frame {first} on (--start {first}), "
                f"the mean is {with_error(rest.mean, rest.error)}{unit}."
            )
        if found.drifting and found.drift is not None:
            size = f"{abs(found.drift):.1f}" if abs(found.drift) < 1000 else "over 1,000"
            stretch = "after that" if found.unequilibrated else "over the run"
            lines.append(f"  It drifts by {found.change:+.3g}{unit} {stretch} ({size} standard errors).")
    return lines


def profile_summary(profile: Profile) -> list[str]:
    """A profile's closing lines: its range, and which errors could not be given."""
    unit = f" {profile.units.temperature}" if profile.units else ""
    measured = np.isfinite(profile.temperature)
    if not measured.any():
        return ["No row has any degrees of freedom."]
    low, high = profile.temperature[measured].min(), profile.temperature[measured].max()
    frames = f" from {profile.frames:,} frames" if profile.frames else ""
    lines = [f"{len(measured)} rows{frames}: {low:.5g} to {high:.5g}{unit}"]
    if 0 < profile.frames < MIN_FRAMES * profile.shape[0] and np.isnan(profile.error).all():
        lines.append(f"  Too few frames for error bars: they take {MIN_FRAMES}{' a window' * (profile.shape[0] > 1)}.")
    elif lacking := np.count_nonzero(measured & np.isnan(profile.error)):
        lines.append(f"  {lacking} of them have too few independent frames for an error bar.")
    lines += [f"  {gradient_text(profile, each)}" for each in profile.gradients[:_MOST_GRADIENTS]]
    if len(profile.gradients) > _MOST_GRADIENTS:
        lines.append(f"  A .json or .h5 result holds all {len(profile.gradients):,} gradients.")
    return lines


def gradient_text(profile: Profile, gradient: Gradient) -> str:
    whose = "" if gradient.label is None else f" of {gradient.label}"
    when = "" if gradient.frame is None else f" from frame {gradient.frame}"
    unit = f" {profile.units.temperature} per {profile.units.length}" if profile.units else ""
    doubt = " (too few independent frames for an error)" * (math.isnan(gradient.error) > math.isnan(gradient.slope))
    return (
        f"gradient{whose} over {gradient.span[0]:g}:{gradient.span[1]:g}{when}: "
        f"dT/d{(profile.along or 'x')[0]} = {with_error(gradient.slope, gradient.error)}{unit}{doubt}"
    )


def _mean(found: Estimate, unit: str) -> str:
    if found.frames == 0:
        return "no frames"
    text = f"{with_error(found.mean, found.error)}{unit} ({found.frames:,} frame{'s' * (found.frames != 1)}"
    if not math.isfinite(found.mean):
        return f"{text}, not all finite)"
    if found.correlation is None:
        reason = "too few" if found.frames < MIN_FRAMES else "too few independent ones"
        return f"{text}; {reason} for an error bar)"
    if found.correlation < 2:
        return f"{text})"
    independent = float(f"{found.frames / found.correlation:.2g}")
    return f"{text}, about {independent:,.0f} independent{', so the error is rough' * (independent < _ROUGH_BELOW)})"
