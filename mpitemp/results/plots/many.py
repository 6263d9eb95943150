"""Several runs on the same axes, and their average in its band of error."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.results.average import Average
from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend, name_in_legend, shown
from mpitemp.results.plots.maps import is_map
from mpitemp.results.plots.profiles import draw_temperatures
from mpitemp.results.plots.runs import draw_values, time_axis
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results
from mpitemp.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 4


def average_figure(average: Average, computes: Sequence[str] = (), own: Sequence["Axes"] = ()) -> "Figure":
    """Each compute's mean temperature, in a band of one standard error between the runs."""
    picture, (axes,) = figure(1, own, 4)
    x, x_label = time_axis(average)
    for compute in computes or average:
        values, errors = average[compute].temperature, average.errors[compute]
        line = draw_values(axes, x, values)
        name_in_legend(line, shown(compute))
        axes.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)
    title = f"Mean of {average.runs.max(initial=0):,} runs. Band: one standard error between them"
    axes.set_title(title, loc="right", fontsize="medium")
    axes.set(xlabel=x_label, ylabel=_temperature_label(average))
    legend(axes)
    return picture


def several_figure(runs: Mapping[str, Any], computes: Sequence[str] = (), own: Sequence["Axes"] = ()) -> "Figure":
    """A line for each run: of its profile, or of its temperature in a panel for each compute."""
    first = next(iter(runs.values()))
    if isinstance(first, Profile):
        return _profiles_figure(runs, own)
    if isinstance(first, Health):
        computes = ["temperature"]
    computes = computes or list(dict.fromkeys(compute for results in runs.values() for compute in results))
    computes = computes[: len(own) or _MOST_PANELS]
    picture, panels = figure(len(computes), own, 4 if len(computes) == 1 else 2.6)
    # Runs whose clocks are of different kinds can be laid together only by their frames.
    labels = {time_axis(results)[1] for results in runs.values()}
    for axes, compute in zip(panels, computes, strict=True):
        for number, (name, results) in enumerate(runs.items()):
            if isinstance(results, Results) and compute not in results:
                continue
            values = results.temperature if isinstance(results, Health) else results[compute].measured
            line = draw_values(axes, time_axis(results)[0] if len(labels) == 1 else results.frame, values)
            line.set_color(_colour(number, len(runs)))
            name_in_legend(line, shown(name))
        axes.set_ylabel(_temperature_label(first))
        axes.set_title(shown(compute), loc="right", fontsize="medium", parse_math=False)
    panels[-1].set_xlabel(labels.pop() if len(labels) == 1 else "Frame")
    legend(panels[0])
    return picture


def _profiles_figure(runs: Mapping[str, Profile], own: Sequence["Axes"]) -> "Figure":
    if any(is_map(profile) for profile in runs.values()):
        raise MpitempError(
            "maps and windows of several runs cannot share one picture.",
            f"Add {option('average', True)}, or draw one run at a time.",
        )
    picture, (axes,) = figure(1, own, 4)
    for number, (name, profile) in enumerate(runs.items()):
        draw_temperatures(axes, profile, shown(name), number)
    axes.set_ylabel(_temperature_label(next(iter(runs.values()))))
    legend(axes)
    return picture


def _colour(number: int, runs: int) -> Any:
    """Few runs get distinct colours, and more a gradient in their order."""
    if runs <= len(COLOURS):
        return COLOURS[number]
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 0.9, runs)[number])


def _temperature_label(result: Results | Profile | Health) -> str:
    return label_with_unit("Temperature", result.units.temperature if result.units else None)
