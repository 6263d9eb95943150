"""Series in time: temperatures with their means, and the tensor."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.columns import COMPONENTS
from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend, name_in_legend, shown
from mpitemp.results.series import Results
from mpitemp.results.statistics import estimate, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_STRETCHES = 500
_MOST_POINTS = 2000
_FEW_POINTS = 60


def run_figure(results: Results, computes: Sequence[str] = (), own: Sequence["Axes"] = ()) -> "Figure":
    """Temperatures, in as many panels as keep their colours apart, and then the first compute's tensor."""
    computes = computes or list(results)
    count = 1 if own else max(1, -(-len(computes) // len(COLOURS)))
    picture, panels = figure(count + (2 if computes else 0), own)
    x, x_label = time_axis(results)
    units = results.units
    for axes, indices in zip(panels, np.array_split(np.arange(len(computes)), count), strict=False):
        for index in indices:
            draw_series(axes, x, results[computes[index]].measured, computes[index])
        axes.set_ylabel(label_with_unit("Temperature", units.temperature if units else None))
    panels[0].set_title("Dashed: mean ± one standard error", loc="right", fontsize="medium")
    if computes:
        energy = units.energy if units else None
        if units and results.provenance.normalised:
            energy = f"{units.energy} per atom"
        _draw_tensor(panels[count:], x, computes[0], results[computes[0]].tensor, energy)
    for axes in (*own, panels[-1]):
        axes.set_xlabel(x_label)
    if x.dtype.kind == "i":
        panels[-1].locator_params(axis="x", integer=True, min_n_ticks=1)
    for axes in panels:
        legend(axes)
    return picture


def time_axis(results: Results | Health) -> tuple[Array, str]:
    """Times, or else steps, or else frame numbers: the first that only increases. Joined runs may restart a clock."""
    time_label = label_with_unit("Time", results.units.time if results.units else None)
    for values, label in ((results.time, time_label), (results.step, "Step")):
        if values is not None and np.isfinite(values).all() and (np.diff(values) > 0).all():
            return values, label
    return results.frame, "Frame"


def draw_series(axes: "Axes", x: Array, values: Floats, label: str) -> None:
    """The values, their mean dashed in a band of one standard error, and a dotted line where a start has settled.

    Call `legend(axes)` after the panel's last series.
    """
    line = draw_values(axes, x, values)
    found = estimate(values)
    if not np.isfinite(found.mean):
        name_in_legend(line, f"{shown(label)}: no mean")
        return
    name_in_legend(line, f"{shown(label)}: {with_error(found.mean, found.error)}")
    from matplotlib.colors import to_rgb

    span = x[np.flatnonzero(np.isfinite(values))[[0, -1]]]
    dark = tuple(0.55 * part for part in to_rgb(line.get_color()))
    axes.plot(span, [found.mean] * 2, color=dark, linestyle="--", linewidth=1, zorder=4)
    if found.settled_from is not None:
        axes.axvline(x[found.settled_from], color=line.get_color(), linestyle=":", linewidth=1)
    if found.error:
        low, high = found.mean - found.error, found.mean + found.error
        axes.fill_between(span, low, high, color=dark, alpha=0.25, linewidth=0, zorder=3)


def _draw_tensor(panels: list["Axes"], x: Array, compute: str, tensor: Floats, unit: str | None) -> None:
    """Draw the tensor in two panels. The diagonal has one of its own, as it dwarfs the rest."""
    for axes, part, columns in zip(panels, ("diagonal", "off-diagonal"), (range(3), range(3, 6)), strict=True):
        for column in columns:
            draw_values(axes, x, tensor[:, column]).set_label(COMPONENTS[column])
        axes.set_ylabel(label_with_unit("Σ m v⊗v", unit))
        axes.set_title(f"Tensor of {shown(compute)}, {part}", loc="right", fontsize="medium", parse_math=False)


def draw_values(axes: "Axes", x: Array, values: Floats) -> "Line2D":
    """Every value, or for a long series each stretch's mean inside the envelope of its least and greatest."""
    values = np.where(np.isfinite(values), values, np.nan)
    if len(values) > _MOST_POINTS:
        starts = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(np.int64)
        x = np.add.reduceat(x, starts, dtype=np.float64) / np.diff(starts, append=len(x))
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.float64)
        means = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan)
        line = _draw_line(axes, x, means)
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        return line
    return _draw_line(axes, x, values)


def _draw_line(axes: "Axes", x: Array, values: Floats) -> "Line2D":
    """Draw one line, with markers if there are few values, and on any value that stands between two gaps."""
    gaps = np.pad(np.isnan(values), 1, constant_values=True)
    marked = ~gaps[1:-1] & ((gaps[:-2] & gaps[2:]) | (len(values) <= _FEW_POINTS))  # A lone value makes no line.
    marker = "o" if marked.any() else ""
    return axes.plot(x, values, linewidth=0.8, alpha=0.85, marker=marker, markersize=3, markevery=marked.tolist())[0]
