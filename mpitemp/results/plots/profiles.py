"""Local temperatures along one coordinate, or by label, with their error bars: of one profile or of several."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.results.display import counted
from mpitemp.results.gradient import Gradient, Interface
from mpitemp.results.plots.canvas import (
    colour_among,
    figure,
    inches_across,
    label_with_unit,
    legend,
    lowest,
    name_in_legend,
    scale_temperatures,
    set_heading,
    shown,
)
from mpitemp.results.plots.fields import Component, Field, fields_of, usual_fields
from mpitemp.results.plots.look import Limits, Look
from mpitemp.results.plots.together import conversion, shared_unit, shared_units
from mpitemp.results.plots.windows import window_axis, window_name, windows_at
from mpitemp.results.profile import Profile
from mpitemp.results.statistics import with_error
from mpitemp.results.statistics.report import conductance_text, conductivity_text
from mpitemp.units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v"
_MOST_BARS = 150
_NAMES_PER_INCH = 5
_MOST_FITTED = 3
_FEW_SAMPLES, _SMALL_ROW = 200, 0.1
"""A row is unsure below this much freedom in all frames, which is a tenth's noise, and this share of a usual row's."""


class _Line(NamedTuple):
    """The rows of a profile that are drawn as one line."""

    run: str
    name: str
    """Its label and time, as far as the profile has several."""
    profile: Profile
    rows: Ints
    x: Array
    fields: Mapping[str, Field]
    stretch: float = 1.0
    """What the profile's positions were multiplied by."""


class _Across(NamedTuple):
    """The horizontal axis. If it has `labels`, points stand alone; along a place or a time they are joined."""

    title: str
    labels: tuple[str, ...] = ()
    prefix: str = ""
    """What all the labels begin with, and the title says once."""


def profile_figure(profiles: Mapping[str, Profile], look: Look) -> "Figure":
    """A panel for the temperature, and one for each other field that was asked for."""
    units = shared_units(profiles.values())
    across = _shared_axis(profiles, units, look)
    lines = [line for run, profile in profiles.items() for line in _lines_of(run, profile, units, across, look)]
    offered = [name for name in lines[0].fields if all(name in line.fields for line in lines)]
    groups = _groups(lines, look)
    chosen = look.chosen_panels(offered, usual_fields(profiles.values(), offered, look))
    wanted = [(name, group) for name in chosen for group in groups]
    picture, panels = figure(len(wanted), look)
    of_heat = []
    for axes, (name, group) in zip(panels, wanted, strict=True):
        _draw_field(axes, name, group, across, in_order=bool(look.times))
        words = [_whose(group, len(profiles) > 1 and look.apart)]
        if name == "temperature":
            _draw_fits(axes, group)
            words.append(_title([line.profile for line in group]))
        set_heading(axes, ". ".join(filter(None, words)))
        if group[0].fields[name].is_temperature:
            of_heat.append(axes)
            if not look.log and look.limits == Limits():
                _scale_to_sure_rows(axes, name, group)
    scale_temperatures(of_heat, look)
    for axes in lowest(panels, look):
        axes.set_xlabel(across.title, parse_math=False)
        if across.labels:
            _name_ticks(axes, [label.removeprefix(across.prefix) for label in across.labels])
    for axes in panels:
        legend(axes)
    return picture


def _shared_axis(profiles: Mapping[str, Profile], units: Units | None, look: Look) -> _Across:
    """The horizontal axis. It raises unless the profiles all go by place, all by time or all by label."""
    first, kinds = next(iter(profiles.values())), {_goes_by(profile, units, look) for profile in profiles.values()}
    if len(kinds) > 1:
        raise MpitempError(f"profiles by {' and by '.join(sorted(kinds))} cannot share an axis.", "Draw them apart.")
    if kinds == {"position"}:
        names = {coordinate_name(profile, units) for profile in profiles.values() if profile.along}
        return _Across(names.pop() if len(names) == 1 else label_with_unit("Position", units.length if units else None))
    if kinds != {"label"}:
        return _Across(window_axis(first, units).label)
    labels = dict.fromkeys(label for profile in profiles.values() for label in profile.label or ("all",))
    title, chains = (
        (first.by or "label").capitalize(),
        {label.rpartition(":")[0].rpartition(":")[0] for label in labels},
    )
    if first.by == "residue" and len(chains) == 1 and (chain := chains.pop()):
        return _Across(f"{title} of {shown(chain)}", tuple(labels), f"{chain}:")
    return _Across(title, tuple(labels))


def _goes_by(profile: Profile, units: Units | None, look: Look) -> str:
    if profile.position is not None:
        return "position"
    if profile.frame is None or look.times:
        return "label"
    return window_axis(profile, units).quantity.lower()


def _lines_of(run: str, profile: Profile, units: Units | None, across: _Across, look: Look) -> Iterator[_Line]:
    """A line for each label and each chosen window, as far as those are not along the horizontal axis."""
    rows = np.arange(len(profile.temperature)).reshape(profile.shape[0], -1)
    fields, stretch = fields_of(profile), conversion(profile.units, units, "length")
    if across.labels:
        places = {label: place for place, label in enumerate(across.labels)}
        x: Array = np.array([places[label] for label in profile.label or ("all",) * rows.size])
    elif profile.position is not None:
        x = profile.position * stretch
    else:
        x, rows = window_axis(profile, units).starts, rows.reshape(1, -1)
    for window in windows_at(profile, units, look.times) if look.times else [0]:
        when = window_name(window_axis(profile, units), rows[window, 0]) if look.times else ""
        rows_of: dict[str | None, list[int]] = {}
        for row in rows[window].tolist():
            rows_of.setdefault(profile.label[row] if profile.label and not across.labels else None, []).append(row)
        for label, own in rows_of.items():
            name = _listed("" if label is None else label_name(profile, label), when)
            yield _Line(run, name, profile, np.array(own), x[own], fields, stretch)


def _listed(*words: str) -> str:
    return ", ".join(word for word in words if word)


def _whose(lines: Sequence[_Line], by_run: bool) -> str:
    """What a panel's heading says of its lines, since its legend does not."""
    return _listed(shown(lines[0].run) if by_run else "", lines[0].name if len(lines) == 1 else "")


def _groups(lines: Sequence[_Line], look: Look) -> list[list[_Line]]:
    """The lines of each panel: all together, or apart by result, or else each alone."""
    if not look.apart:
        return [list(lines)]
    runs = dict.fromkeys(line.run for line in lines)
    if len(runs) == 1:
        return [[line] for line in lines]
    return [[line for line in lines if line.run == run] for run in runs]


def _draw_field(axes: "Axes", name: str, lines: Sequence[_Line], across: _Across, in_order: bool) -> None:
    """Draw each component of a field for each line. Where points stand alone, those of one label go side by side."""
    unit = shared_unit(f"values of {name}", (line.fields[name].unit for line in lines))
    axes.set_ylabel(label_with_unit(lines[0].fields[name].title, unit))
    by_run = len({line.run for line in lines}) > 1
    if name == "flow":
        lines = _with_own_flows(lines)
    curves = [(line, component) for line in lines for component in line.fields[name].components]
    for number, (line, component) in enumerate(curves):
        aside = min(0.12, 0.6 / len(curves)) * (number - (len(curves) - 1) / 2) if across.labels else 0
        whose = _listed(shown(line.run) if by_run else "", line.name if len(lines) > 1 else "", component.name)
        colour = colour_among(number, len(curves), in_order and len(curves) == len(lines))
        style = {"color": colour, "marker": _MARKERS[number % len(_MARKERS)]}
        _draw_points(axes, line.x + aside, component.of(line.rows), whose, style, joined=not across.labels)


def _with_own_flows(lines: Sequence[_Line]) -> list[_Line]:
    """The lines whose flows differ. That of a slab is the same for every label."""
    kept: dict[tuple[str, int], _Line] = {}
    for line in lines:
        profile, first = line.profile, int(line.rows[0])
        if profile.position is None or profile.label is None:
            kept[line.run, first] = line
            continue
        window = first * profile.shape[0] // len(profile.position)
        name = line.name.removeprefix(label_name(profile, profile.label[first])).removeprefix(", ")
        kept.setdefault((line.run, window), line._replace(name=name))
    return list(kept.values())


def _scale_to_sure_rows(axes: "Axes", name: str, lines: Sequence[_Line]) -> None:
    """Keep rows with little freedom from flattening the rest. Any that are off the scale are marked at its edge."""
    curves = [(line, component.of(line.rows)) for line in lines for component in line.fields[name].components]
    x = np.concatenate([line.x for line, _ in curves])
    values = np.concatenate([component.values for _, component in curves])
    bars = np.concatenate([component.bars for _, component in curves])
    unsure = {line.run: _unsure_rows(line.profile) for line in {line.run: line for line in lines}.values()}
    sure = np.isfinite(values) & ~np.concatenate([unsure[line.run][line.rows] for line, _ in curves])
    if not sure.any():
        return
    low, high = (values - bars)[sure].min(), (values + bars)[sure].max()
    margin = 0.25 * (high - low) or 0.1 * abs(high)
    low, high = low - margin, high + margin
    if np.ptp(axes.get_ylim()) < 1.5 * (high - low) or not margin:
        return
    for beyond, edge, marker in ((values > high, high, "^"), (values < low, low, "v")):
        if beyond.any():
            (marks,) = axes.plot(x[beyond], np.full(beyond.sum(), edge), marker, color="grey", clip_on=False)
            name_in_legend(marks, "off the scale: little freedom")
    axes.set_ylim(low, high)


def _unsure_rows(profile: Profile) -> Array:
    """Whether each row has so little freedom that it may read anything."""
    dof, frames = profile.dof, max(profile.frames / profile.shape[0], 1)
    usual = (dof**2).sum() / dof.sum() if dof.sum() > 0 else 0
    return np.asarray((dof * frames < _FEW_SAMPLES) & (dof < _SMALL_ROW * usual))


def label_name(profile: Profile, label: str) -> str:
    """A label as it is shown. A number gets the word for what it counts, as in "type 2"."""
    return shown(f"{profile.by} {label}" if profile.by in ("type", "resid", "chain", "mol", "atom") else label) or " "


def coordinate_name(profile: Profile, units: Units | None, axis: int = 0) -> str:
    """The label of an axis that shows one of the profile's coordinates, with its unit."""
    along = profile.along or ""
    if along == "r":
        name = "Distance from the centre"
    elif along.startswith("r"):
        name = f"Distance from the {along[1:]} axis"
    else:
        name = along[axis : axis + 1]
    return label_with_unit(name or "Position", units.length if units else None)


def _title(profiles: Sequence[Profile]) -> str:
    counts = {profile.frames for profile in profiles}
    if any(profile.shape[0] != 1 for profile in profiles):
        frames = "Mean of each window"
    elif len(counts) == 1 and max(counts):
        frames = f"Mean of {counted(max(counts), 'frame')}"
    else:
        frames = "Mean"
    has_errors = any(np.isfinite(profile.error).any() for profile in profiles)
    return f"{frames} ± one standard error" if has_errors else f"{frames}; no error bars"


def _draw_fits(axes: "Axes", lines: Sequence[_Line]) -> None:
    """Draw the gradients and jumps that were fitted to these lines. Beside many results, they would fill the legend."""
    runs = {line.run for line in lines}
    for line in lines if len(runs) <= _MOST_FITTED else ():
        profile, row = line.profile, line.rows[0]
        label = profile.label[row] if profile.label else None
        frame = None if profile.frame is None else profile.frame[row]
        whose = _listed(shown(line.run) if len(runs) > 1 else "", line.name)
        prefix = f"{whose}: " if whose else ""
        fits = [fit for fit in profile.gradients if (fit.label, fit.frame) == (label, frame)]
        for number, fit in enumerate(fits):
            _draw_gradient(axes, line, fit, prefix, ("--", "-.", ":")[number % 3])
        for interface in profile.interfaces:
            if (interface.label, interface.frame) == (label, frame):
                _draw_interface(axes, line, interface, fits, prefix)


def _draw_gradient(axes: "Axes", line: _Line, fit: Gradient, prefix: str, dashes: str) -> None:
    profile = line.profile
    assert profile.position is not None
    unit = f" {profile.units.temperature} per {profile.units.length}" if profile.units else ""
    ends = np.clip(fit.span, profile.position.min(), profile.position.max())
    (drawn,) = axes.plot(ends * line.stretch, fit.intercept + fit.slope * ends, "k", linestyle=dashes, linewidth=1.2)
    conducts = "" if profile.heat_flow is None else f"\nκ {conductivity_text(fit, profile.heat_flow)}"
    name_in_legend(drawn, f"{prefix}{with_error(fit.slope, fit.error)}{unit}{conducts}")


def _draw_interface(axes: "Axes", line: _Line, interface: Interface, fits: Sequence[Gradient], prefix: str) -> None:
    """Carry the two fitted lines on to their interface, and mark the jump between them."""
    profile, place, levels = line.profile, interface.position, []
    for fit in fits:
        ends = np.array([np.clip(place, *fit.span), place])
        axes.plot(ends * line.stretch, fit.intercept + fit.slope * ends, color="0.5", linewidth=0.8)
        levels.append(fit.intercept + fit.slope * place)
    (bar,) = axes.plot([place * line.stretch] * 2, levels, color="crimson", marker="_", markersize=8, linewidth=2)
    unit = f" {profile.units.temperature}" if profile.units else ""
    conducts = "" if profile.heat_flow is None else f"\nG {conductance_text(interface, profile.heat_flow)}"
    name_in_legend(bar, f"{prefix}jump {with_error(interface.jump, interface.error)}{unit}{conducts}")


def _name_ticks(axes: "Axes", labels: Sequence[str]) -> None:
    """Name the places on the horizontal axis by their labels, or by some of them if there are many."""
    inches = inches_across(axes)
    every = -(-len(labels) // max(int(_NAMES_PER_INCH * (inches - 1.5)), 2))
    names = [shown(label) for label in labels[::every]]
    crowded = len(names) * (max(map(len, names)) + 2) > 8 * inches
    size = "small" if crowded else "medium"
    axes.set_xticks(range(0, len(labels), every), names, rotation=90 if crowded else 0, fontsize=size, parse_math=False)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def _draw_points(axes: "Axes", x: Array, drawn: Component, name: str, style: dict[str, Any], joined: bool) -> None:
    """Draw one line or set of points. Errors are bars, or a band where bars would be too many."""
    values, errors, colour, few = drawn.values, drawn.errors, style["color"], len(x) <= _MOST_BARS
    size = 3.5 if joined else 5
    dashes = "-" if joined else "none"
    (line,) = axes.plot(x, values, linewidth=1, linestyle=dashes, markersize=size if few else 1.5, **style)
    if name:
        name_in_legend(line, name)
    if errors is None:
        return
    if few:
        axes.errorbar(x, values, errors, fmt="none", color=colour, elinewidth=1, capsize=2)
    elif not joined and len(x) <= _MOST_BARS**2:
        axes.errorbar(x, values, errors, fmt="none", color=colour, elinewidth=0.6, alpha=0.35)
    else:
        axes.fill_between(x, values - errors, values + errors, color=colour, alpha=0.25, linewidth=0)
