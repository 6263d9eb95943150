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
    velocity = units.velocity if units else None
    components = _FLOW[: profile.provenance.dimension]
    both = profile.position is not None and profile.label is not None
    # With labels and slabs, colour tells the labels apart, so each component of the flow needs a panel.
    picture, (top, *below) = figure(1 + len(components), height=2.0) if both else figure(2, height=2.7)
    if both:
        _draw_labelled_slabs(profile, top, below)
    else:
        _draw_rows(profile, top, below[0], components)
    for axes, name in zip(below, components if both else ("Mean flow",), strict=True):
        axes.set_ylabel(label_with_unit(name, velocity))
    if profile.position is None:
        below[-1].set_xlabel((profile.by or "label").capitalize())
    else:
        below[-1].set_xlabel(label_with_unit(profile.along or "Position", units.length if units else None))
    top.set_ylabel(label_with_unit("Temperature", units.temperature if units else None))
    top.set_title(_title(profile), loc="right", fontsize="medium")
    for axes in (top, *below):
        legend(axes)
    return picture


def _title(profile: Profile) -> str:
    frames = f"Mean of {profile.frames:,} frame{'s' * (profile.frames != 1)}" if profile.frames else "Mean"
    return f"{frames} ± one standard error" if np.isfinite(profile.error).any() else f"{frames}; no error bars"


def _draw_rows(profile: Profile, top: "Axes", bottom: "Axes", components: tuple[str, ...]) -> None:
    """A row for each slab, or a row for each label."""
    joined = profile.position is not None
    x = np.arange(len(profile.temperature)) if profile.position is None else profile.position
    _draw_points(top, x, profile.temperature, profile.error, joined=joined)
    for index, name in enumerate(components):
        aside = 0 if joined else 0.12 * (index - (len(components) - 1) / 2)
        _draw_points(bottom, x + aside, profile.flow[:, index], style=index, name=name, joined=joined)
    if profile.label:
        every = -(-len(profile.label) // _MOST_NAMES)
        names = [shown(label) for label in profile.label[::every]]
        crowded = len(names) * (max(map(len, names)) + 2) > 80
        size = "small" if len(names) > 30 else "medium"
        bottom.set_xticks(x[::every], names, rotation=90 if crowded else 0, fontsize=size, parse_math=False)
        bottom.set_xlim(-0.6, len(x) - 0.4)


def _draw_labelled_slabs(profile: Profile, top: "Axes", flows: list["Axes"]) -> None:
    assert profile.position is not None
    rows_of: dict[str, list[int]] = {}
    for row, label in enumerate(profile.label or ()):
        rows_of.setdefault(label, []).append(row)
    for index, (label, rows) in enumerate(rows_of.items()):
        x = profile.position[rows]
        _draw_points(top, x, profile.temperature[rows], profile.error[rows], style=index, name=shown(label) or " ")
        for component, axes in enumerate(flows):
            _draw_points(axes, x, profile.flow[rows, component], style=index)
    for axes in flows[1:]:
        axes.sharey(flows[0])  # Or the noise in one component would look as large as the flow in another.
    flows[0].autoscale(axis="y")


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
