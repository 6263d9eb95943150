"""Local temperatures with their error bars, and the flow that was taken out of them."""

from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend, name_in_legend, shown
from mpitemp.results.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOW = ("vx", "vy", "vz")
_MARKERS = "osD^v"
_MOST_BARS = 150
_MOST_NAMES = 60


def profile_figure(profile: Profile) -> "Figure":
    units = profile.units
    picture, (top, bottom) = figure(2, height=2.7)
    if profile.position is None:
        _draw_labels(profile, top, bottom)
    else:
        _draw_slabs(profile, profile.position, top, bottom)
    bottom.set_ylabel(label_with_unit("Mean flow", units.velocity if units else None))
    top.set_ylabel(label_with_unit("Temperature", units.temperature if units else None))
    top.set_title(_title(profile), loc="right", fontsize="medium")
    for axes in (top, bottom):
        legend(axes)
    return picture


def _title(profile: Profile) -> str:
    frames = f"Mean of {profile.frames:,} frame{'s' * (profile.frames != 1)}" if profile.frames else "Mean"
    return f"{frames} ± one standard error" if np.isfinite(profile.error).any() else f"{frames}; no error bars"


def _draw_flow(axes: "Axes", x: Array, flow: Floats, dimension: int, joined: bool) -> None:
    for index, name in enumerate(_FLOW[:dimension]):
        aside = 0 if joined else 0.12 * (index - (dimension - 1) / 2)
        _draw_points(axes, x + aside, flow[:, index], style=index, name=name, joined=joined)


def _draw_labels(profile: Profile, top: "Axes", bottom: "Axes") -> None:
    x = np.arange(len(profile.temperature))
    _draw_points(top, x, profile.temperature, profile.error, joined=False)
    _draw_flow(bottom, x, profile.flow, profile.provenance.dimension, joined=False)
    bottom.set_xlabel((profile.by or "label").capitalize())
    if profile.label:
        every = -(-len(profile.label) // _MOST_NAMES)
        names = [shown(label) for label in profile.label[::every]]
        crowded = len(names) * (max(map(len, names)) + 2) > 80
        size = "small" if len(names) > 30 else "medium"
        bottom.set_xticks(x[::every], names, rotation=90 if crowded else 0, fontsize=size, parse_math=False)
        bottom.set_xlim(-0.6, len(x) - 0.4)


def _draw_slabs(profile: Profile, position: Floats, top: "Axes", bottom: "Axes") -> None:
    rows_of: dict[str, list[int]] = {}
    for row, label in enumerate(profile.label or ("",) * len(position)):
        rows_of.setdefault(label, []).append(row)
    for index, (label, rows) in enumerate(rows_of.items()):
        name = (shown(f"type {label}" if profile.by == "type" else label) or " ") if profile.label else ""
        _draw_points(top, position[rows], profile.temperature[rows], profile.error[rows], style=index, name=name)
    slabs = next(iter(rows_of.values()))  # The flow is the slab's, and so the same for every label.
    _draw_flow(bottom, position[slabs], profile.flow[slabs], profile.provenance.dimension, joined=True)
    bottom.set_xlabel(label_with_unit(profile.along or "Position", profile.units.length if profile.units else None))


def _draw_points(
    axes: "Axes",
    x: Array,
    values: Floats,
    errors: Floats | None = None,
    *,
    style: int = 0,
    name: str = "",
    joined: bool = True,
) -> None:
    colour, few = COLOURS[style % len(COLOURS)], len(x) <= _MOST_BARS
    (line,) = axes.plot(
        x,
        values,
        color=colour,
        linewidth=1,
        linestyle="-" if joined else "none",
        marker=_MARKERS[style % len(_MARKERS)],
        markersize=(3.5 if joined else 5) if few else 1,
    )
    if name:
        name_in_legend(line, name)
    if errors is None:
        return
    if few or not joined:
        axes.errorbar(x, values, errors, fmt="none", color=colour, elinewidth=1, capsize=2 if few else 0)
    else:
        axes.fill_between(x, values - errors, values + errors, color=colour, alpha=0.25, linewidth=0)
