"""Local temperatures along one coordinate, or by label, with their error bars and the flow that was taken out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.columns import MOTIONS
from mpitemp.results.display import counted
from mpitemp.results.plots.canvas import COLOURS, figure, label_with_unit, legend, name_in_legend, shown
from mpitemp.results.profile import Profile
from mpitemp.results.statistics import with_error
from mpitemp.results.statistics.report import conductance_text, conductivity_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v"
_MOST_BARS = 150
_MOST_NAMES = 60
_FEW_SAMPLES, _SMALL_ROW = 200, 0.1
"""A row is unsure below this much freedom in all frames, which is a tenth's noise, and this share of a usual row's."""


class _Line(NamedTuple):
    """The rows of a profile that are drawn as one line, and its name in the legend."""

    name: str
    rows: Array


def profile_figure(profile: Profile, own: Sequence["Axes"] = ()) -> "Figure":
    """Panels for the temperature, the density, directions and motions if it has them, and the flow."""
    units = profile.units
    kelvin = units.temperature if units else None
    optional = [values for values in (profile.density, profile.directions, profile.motions) if values is not None]
    picture, panels = figure(2 + len(optional), own, 2.2 if optional else 2.7)
    x, x_label, lines = _lines_of(profile)
    remaining = iter(panels)

    def next_panel(quantity: str, unit: str | None) -> "Axes":
        axes = next(remaining)
        axes.set_ylabel(label_with_unit(quantity, unit))
        return axes

    _draw_scalars(next_panel("Temperature", kelvin), profile, x, lines, profile.temperature, profile.error)
    if profile.density is not None:
        _draw_scalars(next_panel("Density", density_unit(profile)), profile, x, lines, profile.density, None)
    if profile.directions is not None:
        _draw_vectors(next_panel("By direction", kelvin), profile, x, lines, profile.directions, "T")
    if profile.motions is not None:
        _draw_motions(next_panel("By motion", kelvin), profile, x, lines)
    # A slab's flow is the same for every label.
    flow_lines = lines if profile.position is None else [_Line("", lines[0].rows)]
    _draw_vectors(next_panel("Mean flow", units.velocity if units else None), profile, x, flow_lines, profile.flow, "v")
    _draw_gradients(panels[0], profile)
    _draw_interfaces(panels[0], profile)
    _scale_to_sure_rows(panels[0], profile, x, profile.temperature[:, None], profile.error[:, None])
    if profile.directions is not None:
        _scale_to_sure_rows(panels[-2], profile, x, profile.directions)
    panels[0].set_title(_title(profile), loc="right", fontsize="medium")
    for axes in (*own, panels[-1]):
        axes.set_xlabel(x_label)
        if not _is_joined(profile) and profile.label:
            _name_ticks(axes, profile.label)
    for axes in panels:
        legend(axes)
    return picture


def draw_temperatures(axes: "Axes", profile: Profile, name: str, number: int) -> None:
    """Draw a profile's temperatures as those of run `number` among several, under its `name`."""
    x, x_label, lines = _lines_of(profile)
    for place, line in enumerate(lines):
        style, whose = number * len(lines) + place, f"{name} {line.name}".strip()
        values, errors = profile.temperature[line.rows], profile.error[line.rows]
        _draw_points(axes, x[line.rows], values, errors, style=style, name=whose, joined=_is_joined(profile))
    axes.set_xlabel(x_label)
    if not _is_joined(profile) and profile.label:
        _name_ticks(axes, profile.label)


def _scale_to_sure_rows(axes: "Axes", profile: Profile, x: Array, values: Floats, errors: Floats | None = None) -> None:
    """Keep rows with little freedom from flattening the rest. Those that are then off the scale are marked at its edge.

    `values` and `errors` have a column for each component.
    """
    dof, frames = profile.dof, max(profile.frames / profile.shape[0], 1)
    known = np.isfinite(values)
    if not known.any() or not dof.sum() > 0:
        return
    unsure = (dof * frames < _FEW_SAMPLES) & (dof < _SMALL_ROW * (dof**2).sum() / dof.sum())
    sure, bars = known & ~unsure[:, None], np.nan_to_num(0 * values if errors is None else errors)
    if not sure.any():
        return
    low, high = (values - bars)[sure].min(), (values + bars)[sure].max()
    margin = 0.25 * (high - low) or 0.1 * abs(high)
    low, high = low - margin, high + margin
    if np.ptp(axes.get_ylim()) < 1.5 * (high - low) or not margin:
        return
    for beyond, edge, marker in ((values > high, high, "^"), (values < low, low, "v")):
        rows = beyond.any(axis=1)
        if rows.any():
            (marks,) = axes.plot(x[rows], np.full(rows.sum(), edge), marker, color="grey", clip_on=False)
            name_in_legend(marks, "off the scale: little freedom")
    axes.set_ylim(low, high)


def _is_joined(profile: Profile) -> bool:
    """Whether points are joined by lines. They are if the horizontal axis is a place or a time, and not a label."""
    return profile.position is not None or profile.frame is not None


def _draw_scalars(
    axes: "Axes", profile: Profile, x: Array, lines: list[_Line], values: Floats, errors: Floats | None
) -> None:
    """Draw a quantity that has one value in each row, with its error bars if it has any."""
    for style, (name, rows) in enumerate(lines):
        bars = None if errors is None else errors[rows]
        _draw_points(axes, x[rows], values[rows], bars, style=style, name=name, joined=_is_joined(profile))


def _draw_vectors(axes: "Axes", profile: Profile, x: Array, lines: list[_Line], values: Floats, symbol: str) -> None:
    """Draw a quantity that has a value for each axis. Where points stand alone, its components go side by side."""
    dimension, joined = profile.provenance.dimension, _is_joined(profile)
    for index, (name, rows) in enumerate(lines):
        for axis in range(dimension):
            aside = 0 if joined else 0.12 * (axis - (dimension - 1) / 2)
            component = f"{name} {symbol}{'xyz'[axis]}".strip()
            style = index * dimension + axis
            _draw_points(axes, x[rows] + aside, values[rows, axis], style=style, name=component, joined=joined)


def _draw_motions(axes: "Axes", profile: Profile, x: Array, lines: list[_Line]) -> None:
    """Draw each motion that has any freedom, with its error bars."""
    assert profile.motions is not None
    assert profile.motion_errors is not None
    joined, style = _is_joined(profile), 0
    for name, rows in lines:
        for place, motion in enumerate(MOTIONS):
            values, errors = profile.motions[rows, place], profile.motion_errors[rows, place]
            if np.isfinite(values).any():
                aside, label = 0 if joined else 0.12 * (place - 1), f"{name} {motion}".strip()
                _draw_points(axes, x[rows] + aside, values, errors, style=style, name=label, joined=joined)
                style += 1


def density_unit(profile: Profile) -> str | None:
    """The name of the unit that the profile's densities are in, if it is known."""
    if profile.units is None:
        return None
    _, name = profile.units.density
    return name


def label_name(profile: Profile, label: str) -> str:
    """A label as it is shown. A number gets the word for what it counts, as in "type 2"."""
    return shown(f"{profile.by} {label}" if profile.by in ("type", "resid", "chain", "mol", "atom") else label) or " "


class WindowAxis(NamedTuple):
    """An axis along which a profile's windows follow each other."""

    starts: Array
    """For each row, the start of its window."""
    quantity: str
    unit: str | None = None

    @property
    def label(self) -> str:
        return label_with_unit(self.quantity, self.unit)


def window_axis(profile: Profile) -> WindowAxis:
    """The axis of times, if they rise from each window to the next, or else that of frames."""
    assert profile.frame is not None
    starts = slice(None, None, len(profile.frame) // profile.shape[0])
    if profile.time is not None and (np.diff(profile.time[starts]) > 0).all():
        return WindowAxis(profile.time, "Time", profile.units.time if profile.units else None)
    return WindowAxis(profile.frame, "Frame")


def coordinate_name(profile: Profile, axis: int = 0) -> str:
    """The label of an axis that shows one of the profile's coordinates, with its unit."""
    along = profile.along or ""
    if along == "r":
        name = "Distance from the centre"
    elif along.startswith("r"):
        name = f"Distance from the {along[1:]} axis"
    else:
        name = along[axis : axis + 1]
    return label_with_unit(name or "Position", profile.units.length if profile.units else None)


def _lines_of(profile: Profile) -> tuple[Array, str, list[_Line]]:
    """Each row's place on the horizontal axis, what that is, and the name and rows of each line."""
    rows = np.arange(len(profile.temperature))
    if profile.position is None and profile.frame is None:
        return rows, (profile.by or "label").capitalize(), [_Line("", rows)]
    if profile.position is None:
        clock = window_axis(profile)
        x, x_label = clock.starts, clock.label
    else:
        x, x_label = profile.position, coordinate_name(profile)
    rows_of: dict[str, list[int]] = {}
    for row, label in enumerate(profile.label or ("",) * len(rows)):
        rows_of.setdefault(label, []).append(row)
    lines = [
        _Line(label_name(profile, label) if profile.label else "", np.array(own)) for label, own in rows_of.items()
    ]
    return x, x_label, lines


def _title(profile: Profile) -> str:
    if profile.shape[0] != 1:
        frames = "Mean of each window"
    elif profile.frames:
        frames = f"Mean of {counted(profile.frames, 'frame')}"
    else:
        frames = "Mean"
    return f"{frames} ± one standard error" if np.isfinite(profile.error).any() else f"{frames}; no error bars"


def _draw_gradients(axes: "Axes", profile: Profile) -> None:
    unit = f" {profile.units.temperature} per {profile.units.length}" if profile.units else ""
    for index, fit in enumerate(profile.gradients):
        assert profile.position is not None
        ends = np.clip(fit.span, profile.position.min(), profile.position.max())
        style = ("--", "-.", ":")[index % 3]
        (line,) = axes.plot(ends, fit.intercept + fit.slope * ends, color="black", linestyle=style, linewidth=1.2)
        whose = "" if fit.label is None else f"{label_name(profile, fit.label)}: "
        conducts = "" if profile.heat_flow is None else f"\nκ {conductivity_text(fit, profile.heat_flow)}"
        name_in_legend(line, f"{whose}{with_error(fit.slope, fit.error)}{unit}{conducts}")


def _draw_interfaces(axes: "Axes", profile: Profile) -> None:
    """Carry each pair of fitted lines on to its interface, and mark the jump between them."""
    unit = f" {profile.units.temperature}" if profile.units else ""
    for index, interface in enumerate(profile.interfaces):
        place, levels = interface.position, []
        for fit in profile.gradients[2 * index : 2 * index + 2]:
            ends = np.array([np.clip(place, *fit.span), place])
            axes.plot(ends, fit.intercept + fit.slope * ends, color="0.5", linewidth=0.8)
            levels.append(fit.intercept + fit.slope * place)
        (bar,) = axes.plot([place, place], levels, color="crimson", marker="_", markersize=8, linewidth=2)
        whose = "" if interface.label is None else f"{label_name(profile, interface.label)}: "
        conducts = "" if profile.heat_flow is None else f"\nG {conductance_text(interface, profile.heat_flow)}"
        name_in_legend(bar, f"{whose}jump {with_error(interface.jump, interface.error)}{unit}{conducts}")


def _name_ticks(axes: "Axes", labels: Sequence[str]) -> None:
    """Name the places on the horizontal axis by their labels, or by some of them if there are many."""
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
    """Draw one line or set of points. Errors are bars, or a band where bars would be too many."""
    colour, few = COLOURS[style % len(COLOURS)], len(x) <= _MOST_BARS
    size = 3.5 if joined else 5
    (line,) = axes.plot(
        x,
        values,
        color=colour,
        linewidth=1,
        linestyle="-" if joined else "none",
        marker=_MARKERS[style % len(_MARKERS)],
        markersize=size if few else 1,
    )
    if name:
        name_in_legend(line, name)
    if errors is None:
        return
    if few or (not joined and len(x) <= _MOST_BARS**2):
        axes.errorbar(x, values, errors, fmt="none", color=colour, elinewidth=1, capsize=2 if few else 0)
    else:
        axes.fill_between(x, values - errors, values + errors, color=colour, alpha=0.25, linewidth=0)
