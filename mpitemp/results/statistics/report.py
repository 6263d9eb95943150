"""Estimates in words: a value with its error, and the closing lines of a run and of a profile.

The result types show themselves with these functions, so the functions name what they read of a result in protocols.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.display import counted
from mpitemp.results.gradient import Gradient, HeatFlow, Interface
from mpitemp.results.statistics.estimates import Estimate, estimate
from mpitemp.results.statistics.noise import MIN_FRAMES
from mpitemp.spelling import option
from mpitemp.units import Units

_MOST_DIGITS = 10
_ROUGH_BELOW, _MOST_GRADIENTS = 25, 40


class _SeriesLike(Protocol):
    @property
    def measured(self) -> Floats: ...
    @property
    def dof(self) -> Floats: ...


class _ResultsLike(Protocol):
    """What a summary reads of a `Results`."""

    @property
    def series(self) -> Mapping[str, _SeriesLike]: ...
    @property
    def frame(self) -> Ints: ...
    @property
    def units(self) -> Units | None: ...


class _ProfileLike(Protocol):
    """What a summary reads of a `Profile`."""

    @property
    def temperature(self) -> Floats: ...
    @property
    def error(self) -> Floats: ...
    @property
    def frames(self) -> int: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def along(self) -> str | None: ...
    @property
    def gradients(self) -> Sequence[Gradient]: ...
    @property
    def interfaces(self) -> Sequence[Interface]: ...
    @property
    def heat_flow(self) -> HeatFlow | None: ...
    @property
    def units(self) -> Units | None: ...


def with_error(value: float, error: float | None) -> str:
    """A value and its error as text, such as 300.12 ± 0.45 or (4.141 ± 0.012)e-21.

    The error has two digits, and the value is given to the same place.
    """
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


def summary(results: _ResultsLike) -> list[str]:
    """A run's closing lines: each compute's mean temperature, and under it any doubts."""
    unit = f" {results.units.temperature}" if results.units else ""
    width = max(map(len, results.series), default=0) + 1
    lines, in_time = [], np.argsort(results.frame, kind="stable")
    for compute, series in results.series.items():
        measured = series.measured[in_time]
        found = estimate(measured)
        is_empty = found.frames == 0 and (series.dof == 0).any()
        lines.append(f"{compute + ':':{width}} {'no degrees of freedom' if is_empty else _mean(found, unit)}")
        if found.settled_from is not None:
            first = results.frame[in_time][found.settled_from]
            rest = estimate(measured[found.settled_from :])
            lines.append(
                f"  The start looks unequilibrated. From frame {first} on ({option('start', int(first))}), "
                f"the mean is {with_error(rest.mean, rest.error)}{unit}."
            )
        if found.drifting and found.drift is not None:
            size = f"{abs(found.drift):.1f}" if abs(found.drift) < 1000 else "over 1,000"
            stretch = "after that" if found.unequilibrated else "over the run"
            lines.append(f"  It drifts by {found.change:+.3g}{unit} {stretch} ({size} standard errors).")
    return lines


def profile_summary(profile: _ProfileLike) -> list[str]:
    """A profile's closing lines: its range, and which errors could not be given."""
    unit = f" {profile.units.temperature}" if profile.units else ""
    measured = np.isfinite(profile.temperature)
    if not measured.any():
        return ["No row has any degrees of freedom."]
    low, high = profile.temperature[measured].min(), profile.temperature[measured].max()
    frames = f" from {profile.frames:,} frames" if profile.frames else ""
    lines = [f"{len(measured)} rows{frames}: {low:.5g} to {high:.5g}{unit}"]
    lacking = np.count_nonzero(measured & np.isnan(profile.error))
    if 0 < profile.frames < MIN_FRAMES * profile.shape[0] and np.isnan(profile.error).all():
        in_each = " a window" if profile.shape[0] > 1 else ""
        lines.append(f"  Too few frames for error bars: they take {MIN_FRAMES}{in_each}.")
    elif lacking:
        lines.append(f"  {lacking} of them have too few independent frames for an error bar.")
    lines += [f"  {gradient_text(profile, each)}" for each in profile.gradients[:_MOST_GRADIENTS]]
    lines += [f"  {_interface_text(profile, each)}" for each in profile.interfaces[: _MOST_GRADIENTS // 2]]
    if (heat := profile.heat_flow) and profile.units:
        lines.append(
            f"  That is for {heat.rate:g} {profile.units.energy} per {profile.units.time} through each span, across "
            f"the box's {heat.area:.6g} {heat.area_unit}. In a periodic box, half of a source's heat goes each way."
        )
    if len(profile.gradients) > _MOST_GRADIENTS:
        lines.append(f"  A .json or .h5 result holds all {len(profile.gradients):,} gradients.")
    return lines


def gradient_text(profile: _ProfileLike, gradient: Gradient) -> str:
    """One line that says where a gradient was fitted, and gives its slope and any conductivity."""
    unit = f" {profile.units.temperature} per {profile.units.length}" if profile.units else ""
    where = _whose(gradient, f"over {gradient.span[0]:g}:{gradient.span[1]:g}")
    text = f"gradient{where}: dT/d{(profile.along or 'x')[0]} = {_fitted(gradient.slope, gradient.error, unit)}"
    if profile.heat_flow is None:
        return text
    return f"{text}; conductivity {conductivity_text(gradient, profile.heat_flow)}"


def _interface_text(profile: _ProfileLike, interface: Interface) -> str:
    unit = f" {profile.units.temperature}" if profile.units else ""
    text = f"jump{_whose(interface, f'at {interface.position:g}')}: {_fitted(interface.jump, interface.error, unit)}"
    if profile.heat_flow is None:
        return text
    return f"{text}; conductance {conductance_text(interface, profile.heat_flow)}"


def conductivity_text(gradient: Gradient, heat: HeatFlow) -> str:
    """A gradient's conductivity, with its error and its unit."""
    figures = gradient.conductivity, gradient.conductivity_error, gradient.slope, gradient.error
    return _coefficient(*figures, heat.conductivity_unit)


def conductance_text(interface: Interface, heat: HeatFlow) -> str:
    """An interface's conductance, with its error and its unit."""
    figures = interface.conductance, interface.conductance_error, interface.jump, interface.error
    return _coefficient(*figures, heat.conductance_unit)


def _coefficient(value: float | None, error: float | None, divisor: float, its_error: float, unit: str) -> str:
    """A flux over a `divisor`. If that may be 0, all that is known is a lower bound."""
    if value is None or error is None or math.isnan(value):
        return "not known"
    if math.isnan(error) and not math.isnan(its_error):
        return f"above {value * abs(divisor) / (abs(divisor) + 2 * its_error):.3g} {unit} (not resolved)"
    return f"{with_error(value, error)} {unit}"


def _whose(fitted: Gradient | Interface, place: str) -> str:
    """The words for the label, the place and the window of what was fitted, after a space."""
    whose = "" if fitted.label is None else f" of {fitted.label}"
    when = "" if fitted.frame is None else f" from frame {fitted.frame}"
    return f"{whose} {place}{when}"


def _fitted(value: float, error: float, unit: str) -> str:
    lacks_error = math.isnan(error) and not math.isnan(value)
    return f"{with_error(value, error)}{unit}{' (too few independent frames for an error)' if lacks_error else ''}"


def _mean(found: Estimate, unit: str) -> str:
    """A mean with its error and its number of frames, or with the reason why it has no error."""
    if found.frames == 0:
        return "no frames"
    text = f"{with_error(found.mean, found.error)}{unit} ({counted(found.frames, 'frame')}"
    if not math.isfinite(found.mean):
        return f"{text}, not all finite)"
    if found.correlation is None:
        reason = "too few" if found.frames < MIN_FRAMES else "too few independent ones"
        return f"{text}; {reason} for an error bar)"
    if found.correlation < 2:
        return f"{text})"
    independent = float(f"{found.frames / found.correlation:.2g}")
    caveat = ", so the error is rough" if independent < _ROUGH_BELOW else ""
    return f"{text}, about {independent:,.0f} independent{caveat})"
