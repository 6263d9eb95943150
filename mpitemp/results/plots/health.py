"""The picture of a health check."""

from typing import TYPE_CHECKING

import numpy as np

from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend
from mpitemp.results.plots.runs import draw_series, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGMAS_SHOWN = 4


def health_figure(health: Health) -> "Figure":
    """The temperature and its distribution beside the canonical one, over the centre of mass's share."""
    picture, (heat, drift, spread) = figure(3, shared=False)
    x, x_label = time_axis(health)
    temperature_label = label_with_unit("Temperature", health.units.temperature)
    draw_series(heat, x, health.temperature, "T")
    draw_series(drift, x, 100 * health.centre_of_mass_share, "share")
    heat.set(xlabel=x_label, ylabel=temperature_label)
    drift.set(xlabel=x_label, ylabel="Centre of mass (% of KE)")

    mean = health.temperature.mean()
    sigma = mean * np.sqrt(2 / health.dof)
    reach = _SIGMAS_SHOWN * max(sigma, health.temperature.std())
    grid = np.linspace(mean - reach, mean + reach, 200)
    spread.hist(health.temperature, grid[::4].tolist(), density=True, color=COLOURS[0], alpha=0.6, label="this run")
    canonical = np.exp(-0.5 * ((grid - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    spread.plot(grid, canonical, color=COLOURS[1], label="canonical")
    spread.set(xlabel=temperature_label, ylabel=label_with_unit("Density", f"per {health.units.temperature}"))
    for axes in (heat, drift, spread):
        legend(axes)
    problems = [finding.test for finding in health.findings if finding.status == "problem"]
    picture.suptitle(f"Problems: {', '.join(problems)}" if problems else "No problem found", fontsize="medium")
    return picture
