"""The picture of a health check: what each test compared."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.results.health import Finding, Health
from mpitemp.results.plots.canvas import (
    COLOURS,
    blank,
    label_with_unit,
    legend,
    panels_of,
    scale_temperatures,
    set_heading,
    shown,
    wrapped,
)
from mpitemp.results.plots.look import Look, Size
from mpitemp.results.plots.runs import draw_series, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGMAS_SHOWN, _MOST_PARTS = 4, 12
_COLOUR_OF = {"ok": COLOURS[0], "problem": COLOURS[1]}


def health_figure(health: Health, look: Look) -> "Figure":
    """The parts with their errors; the temperature in time; its distribution; and the centre of mass's share."""
    picture = blank(look.size or Size(9, 9.5))
    grid = picture.add_gridspec(3, 2, height_ratios=(1.2, 1, 1))
    made = [picture.add_subplot(place) for place in (grid[0, :], grid[1, :], grid[2, 0], grid[2, 1])]
    parts, heat, spread, drift = panels_of(made, look.own)
    x, x_label = time_axis(health)
    temperature_label = label_with_unit("Temperature", health.units.temperature)
    compared = [each for each in health.findings if len(each.errors) > 1]
    _draw_parts(parts, compared, float(health.temperature.mean()), 0.72 * picture.get_figwidth())
    parts.set_ylabel(temperature_label)

    draw_series(heat, x, health.temperature, "T")
    if health.schedule is not None:
        heat.plot(x, health.schedule, color=COLOURS[2], linewidth=1.2, label="schedule")
    else:
        for target in (each.values["target"] for each in health.findings if "target" in each.values):
            heat.axhline(target, color=COLOURS[2], linewidth=1.2, label=f"target: {target:g}")
    heat.set(xlabel=x_label, ylabel=temperature_label)
    scale_temperatures([parts, heat], look)
    legend(heat)

    _draw_distribution(spread, health)
    spread.set(xlabel=temperature_label, ylabel=label_with_unit("Density", f"per {health.units.temperature}"))
    draw_series(drift, x, 100 * health.centre_of_mass_share, "share")
    drift.set(xlabel=x_label, ylabel="Centre of mass (% of KE)")
    statuses = {finding.test: finding.status for finding in health.findings}
    for axes, tests in ((heat, ("drift", "target")), (spread, ("fluctuations",)), (drift, ("centre of mass",))):
        title = ", ".join(f"{test}: {statuses[test]}" for test in tests if test in statuses)
        has_problem = any(statuses.get(test) == "problem" for test in tests)
        set_heading(axes, title, "center", _COLOUR_OF["problem"] if has_problem else "black")
    picture.suptitle(wrapped(health.outcome, 0.85 * picture.get_figwidth()), fontsize="medium", parse_math=False)
    return picture


def _draw_parts(axes: "Axes", findings: Sequence[Finding], mean: float, inches: float) -> None:
    """Draw the parts that each test compared, with a gap between tests. Of many, it draws those that stand out most."""
    ticks: dict[float, str] = {}
    counts = np.array([min(len(finding.errors), _MOST_PARTS) for finding in findings])
    # A test of few parts still needs room for its heading.
    widths = np.maximum(counts, 0.6 * counts.max(initial=0))
    start, across = 0.0, (widths + 0.6).sum()
    for finding, width in zip(findings, widths.tolist(), strict=True):
        names = list(finding.errors)
        values = np.array([finding.values[name] for name in names])
        errors = np.array([finding.errors[name] for name in names])
        kept = np.sort(np.argsort(-np.abs(values - mean) / np.where(errors > 0, errors, 1))[:_MOST_PARTS])
        x, colour = start + (np.arange(len(kept)) + 0.5) * width / len(kept), _COLOUR_OF.get(finding.status, "0.5")
        axes.errorbar(x, values[kept], errors[kept], fmt="o", color=colour, capsize=3, markersize=5)
        targets = [finding.values.get(f"target of {names[part]}", np.nan) for part in kept]
        axes.plot(x, targets, "_", color=COLOURS[2], markersize=24)
        title = f"{wrapped(finding.test, inches * width / across)}\n{finding.status}"
        above = axes.get_xaxis_transform()
        axes.text(start + width / 2, 1.02, title, color=colour, ha="center", fontsize="small", transform=above)
        ticks |= zip(x.tolist(), (shown(names[part]) for part in kept), strict=True)
        start += width + 0.6
        if finding is not findings[-1]:
            axes.axvline(start - 0.3, color="0.8", linewidth=0.8)
    axes.axhline(mean, color="0.3", linestyle="--", linewidth=1)
    slope = 30 if len(ticks) <= _MOST_PARTS else 70
    axes.set_xticks(
        [*ticks],
        [*ticks.values()],
        rotation=slope,
        rotation_mode="anchor",
        ha="right",
        fontsize="small",
        parse_math=False,
    )
    axes.set_xlim(-0.3, max(start - 0.3, 1))
    axes.set_xlabel("Each part's mean ± one standard error" if findings else "No parts were compared")


def _draw_distribution(axes: "Axes", health: Health) -> None:
    """Draw a histogram of the temperature, under the curve that a canonical ensemble would give."""
    temperature = health.temperature
    if health.schedule is not None:
        temperature = (temperature * np.nanmean(health.schedule) / health.schedule)[np.isfinite(health.schedule)]
    mean = temperature.mean()
    sigma = mean * np.sqrt(2 / health.dof)
    reach = _SIGMAS_SHOWN * max(sigma, temperature.std())
    grid = np.linspace(mean - reach, mean + reach, 200)
    label = "this run" if health.schedule is None else "this run, levelled"
    axes.hist(temperature, grid[::4].tolist(), density=True, color=COLOURS[0], alpha=0.6, label=label)
    canonical = np.exp(-0.5 * ((grid - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    axes.plot(grid, canonical, color="0.3", label="canonical")
    axes.legend(frameon=False, fontsize="small")
