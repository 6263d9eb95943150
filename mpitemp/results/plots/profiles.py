"""Local temperatures along one coordinate, or by label, with their error bars and the flow that was taken out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.display import counted
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend, name_in_legend, shown
from mpitemp.results.profile import Profile
from mpitemp.results.statistics import with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v"
_MOST_BARS = 150
_MOST_NAMES = 60


def profile_figure(profile: Profile, own: Sequence["Axes"] = ()) -> "Figure":
    """Panels for the temperature, the density and the directions if it has them, and the flow."""
    units, dimension = profile.units, profile.provenance.dimension
    kelvin = units.temperature if units else None
    quantities = [
        (label_with_unit("Temperature", kelvin), profile.temperature, "T"),
        (label_with_unit("Density", units.density[1] if units else None), profile.density, ""),
        (label_with_unit("By direction", kelvin), profile.directions, "T"),
        (label_with_unit("Mean flow", units.velocity if units else None), profile.flow, "v"),
    ]
    drawn = [(title, values, symbol) for title, values, symbol in quantities if values is not None]
    picture, panels = figure(len(drawn), own, 2.7 if len(drawn) == 2 else 2.2)
    x, x_label, lines = _lines_of(profile)
    joined = profile.position is not None or profile.frame is not None
    for axes, (title, values, symbol) in zip(panels, drawn, strict=True):
        # A slab's flow is the same for every label.
        shared = values is profile.flow and profile.position is not None
        for index, (name, rows) in enumerate([("", lines[0][1])] if shared else lines):
            if values.ndim == 1:
                errors = profile.error[rows] if symbol else None
                _draw_points(axes, x[rows], values[rows], errors, style=index, name=name, joined=joined)
            for axis in range(dimension) if values.ndim == 2 else ():
                aside, part = 0 if joined else 0.12 * (axis - (dimension - 1) / 2), f"{name} {symbol}{'xyz'[axis]}"
                style = index * dimension + axis
                _draw_points(axes, x[rows] + aside, values[rows, axis], style=style, name=part.strip(), joined=joined)
        axes.set_ylabel(title)
    _draw_gradients(panels[0], profile)
    panels[0].set_title(_title(profile), loc="right", fontsize="medium")
    for axes in (*own, panels[-1]):
        axes.set_xlabel(x_label)
        if not joined and profile.label:
            _name_ticks(axes, profile.label)
    for axes in panels:
        legend(axes)
    return picture


def label_name(profile: Profile, label: str) -> str:
    return shown(f"{profile.by} {label}" if profile.by in ("type", "resid", "mol", "atom") else label) or " "


def window_axis(profile: Profile) -> tuple[Array, str]:
    """Each row's time, or else its frame: the first that only increases."""
    assert profile.frame is not None
    starts = slice(None, None, len(profile.frame) // profile.shape[0])
    if profile.time is not None and (np.diff(profile.time[starts]) > 0).all():
        return profile.time, label_with_unit("Time", profile.units.time if profile.units else None)
    return profile.frame, "Frame"


def coordinate_name(profile: Profile, axis: int = 0) -> str:
    along = profile.along or ""
    name = f"Distance from the {along[1:] + ' axis' if along[1:] else 'centre'}" if "r" in along else along[axis:][:1]
    return label_with_unit(name or "Position", profile.units.length if profile.units else None)


def _lines_of(profile: Profile) -> tuple[Array, str, list[tuple[str, Array]]]:
    """Each row's place on the horizontal axis, what that is, and the name and rows of each line."""
    rows = np.arange(len(profile.temperature))
    if profile.position is None and profile.frame is None:
        return rows, (profile.by or "label").capitalize(), [("", rows)]
    x, x_label = window_axis(profile) if profile.position is None else (profile.position, coordinate_name(profile))
    rows_of: dict[str, list[int]] = {}
    for row, label in enumerate(profile.label or ("",) * len(rows)):
        rows_of.setdefault(label, []).append(row)
    return x, x_label, [(label_name(profile, n) if profile.label else "", np.array(own)) for n, own in rows_of.items()]


def _title(profile: Profile) -> str:
    frames = "Mean" if not profile.frames else f"Mean of {counted(profile.frames, 'frame')}"
    frames = frames if profile.shape[0] == 1 else "Mean of each window"
    return f"{frames} ± one standard error" if np.isfinite(profile.error).any() else f"{frames}; no error bars"


def _draw_gradients(axes: "Axes", profile: Profile) -> None:
    unit = f" {profile.units.temperature} per {profile.units.length}" if profile.units else ""
    for index, fit in enumerate(profile.gradients):
        assert profile.position is not None
        ends = np.clip(fit.span, profile.position.min(), profile.position.max())
        style = ("--", "-.", ":")[index % 3]
        (line,) = axes.plot(ends, fit.intercept + fit.slope * ends, color="black", linestyle=style, linewidth=1.2)
        whose = "" if fit.label is None else f"{label_name(profile, fit.label)}: "
        name_in_legend(line, f"{whose}{with_error(fit.slope, fit.error)}{unit}")


def _name_ticks(axes: "Axes", labels: Sequence[str]) -> None:
    every = -(-len(labels) // _MOST_NAMES)
    names = [shown(label) for label in labels[::every]]
    crowded = len(names) * (max(map(len, names)) + 2) > 80
    size = "small" if len(names) > 30 else "medium"
    axes.set_xticks(range(0, len(labels), every), names, rotation=90 if crowded else 0, fontsize=size, parse_math=False)
    axes.set_xlim(-0.6, len(labels) - 0.4)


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
    if few or (not joined and len(x) <= _MOST_BARS**2):
        axes.errorbar(x, values, errors, fmt="none", color=colour, elinewidth=1, capsize=2 if few else 0)
    else:
        axes.fill_between(x, values - errors, values + errors, color=colour, alpha=0.25, linewidth=0)
