"""Heat maps: of a grid, of a 3D grid's slices, and of position against time. Empty cells are blank."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.errors import MpitempError
from mpitemp.results.plots.canvas import (
    LEGEND_ROWS,
    MOST_PANELS,
    blank,
    label_with_unit,
    panels_of,
    plain_log_ticks,
    set_heading,
    shown,
)
from mpitemp.results.plots.fields import fields_of
from mpitemp.results.plots.look import Look, Size
from mpitemp.results.plots.profiles import coordinate_name, label_name
from mpitemp.results.plots.together import shared_unit, shared_units
from mpitemp.results.plots.windows import window_axis, window_name, windows_at
from mpitemp.results.profile import Profile
from mpitemp.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 9.0
_ARROWS_ACROSS = 24
_CLIPPED = 0.002
"""The share of the freedom, at each end, whose cells don't set the colours: a nearly empty one may read anything."""


def is_map(profile: Profile, look: Look) -> bool:
    """Whether the profile is drawn as heat maps: a grid, or all the windows of slabs or of many labels."""
    windows, labels, *bins = profile.shape
    if len(bins) > 1:
        return True
    return windows > 1 and not look.times and (bool(bins) or labels > LEGEND_ROWS)


class _Layer(NamedTuple):
    """One component of a field, which is drawn as colours."""

    name: str
    scale: str
    """The layers with the same word here share their colours: "temperature", "density" or "flow"."""
    title: str
    """What its colour bar says."""
    values: Mapping[str, Floats]
    """For each profile, a value for each row."""


class _Sheet(NamedTuple):
    """What one panel shows of a layer: its title, and a 2D array of a profile's row numbers."""

    run: str
    profile: Profile
    title: str
    rows: Array


class _ColourScale(NamedTuple):
    colours: str
    low: float
    high: float
    beyond: str = "neither"
    """The ends that some values lie beyond, in the words of matplotlib's `extend`."""
    log: bool = False


def map_figure(profiles: Mapping[str, Profile], look: Look) -> "Figure":
    """A heat map for each layer and each sheet. All temperatures share one colour bar."""
    shared_units(profiles.values())
    if len({(profile.coordinates is None, is_map(profile, look)) for profile in profiles.values()}) > 1:
        raise MpitempError("a map can share a picture only with maps of its kind.", "Draw them apart.")
    layers = _layers(profiles, look)
    sheets, left_out = _all_sheets(profiles, look, len(look.own) or max(MOST_PANELS // len(layers), 3))
    scales = list(dict.fromkeys(layer.scale for layer in layers))
    if not look.own:
        layers.sort(key=lambda layer: scales.index(layer.scale))
    picture, made = _layout(_blocks(layers, len(sheets)), sheets[0], len(scales), look)
    panels = list(zip(panels_of(made, look.own, grid=False), product(layers, sheets), strict=True))
    for name in scales:
        alike = [layer for layer in layers if layer.scale == name]
        scale, seen = _colour_scale(alike, profiles, look), []
        for axes, (layer, sheet) in panels:
            if layer.scale != name:
                continue
            mesh = _draw_sheet(axes, sheet, layer.values[sheet.run], scale)
            set_heading(axes, ", ".join(filter(None, (layer.name if len(alike) > 1 else "", sheet.title))), "center")
            if layer is layers[0] and sheet.profile.coordinates is not None:
                _draw_flow(axes, sheet.profile, sheet.rows)
            if not look.own or axes in look.own:
                seen.append(axes)
        if seen:
            bar = seen[-1].figure.colorbar(mesh, ax=seen, label=alike[0].title, extend=scale.beyond)
            if scale.log:
                plain_log_ticks(bar.ax.yaxis, scale.low, scale.high)
    if left_out:
        picture.suptitle(left_out, fontsize="medium")
    return picture


def _layers(profiles: Mapping[str, Profile], look: Look) -> list[_Layer]:
    """The components of the chosen fields that all the profiles have. Unasked, the flow is shown only by arrows."""
    fields = {run: fields_of(profile) for run, profile in profiles.items()}
    first = next(iter(fields.values()))
    offered = [name for name in first if all(name in own for own in fields.values())]
    layers = []
    for name in look.chosen_panels(offered, [name for name in offered if name != "flow"]):
        unit = shared_unit(f"values of {name}", (own[name].unit for own in fields.values()))
        scale = "temperature" if first[name].is_temperature else name
        title = label_with_unit(first[scale].title, unit)
        by_run = {run: {each.name: each.values for each in own[name].components} for run, own in fields.items()}
        for component in first[name].components:
            values = {
                run: np.where(profile.count > 0, by_run[run].get(component.name, np.nan), np.nan)
                for run, profile in profiles.items()
            }
            layers.append(_Layer(component.name or "T", scale, title, values))
    return layers


def _draw_sheet(axes: "Axes", sheet: _Sheet, values: Floats, scale: _ColourScale) -> Any:
    """Draw one heat map, and return its mesh."""
    from matplotlib.colors import LogNorm, Normalize

    in_space = sheet.profile.coordinates is not None
    x, y = _corners(sheet.profile, sheet.rows)
    cells = values[sheet.rows] if in_space else np.repeat(values[sheet.rows], 2, axis=0)[:-1]
    if scale.log:  # A cell at 0 would look empty.
        cells = np.where(cells <= 0, scale.low / 2, cells)
    norm = (LogNorm if scale.log else Normalize)(scale.low, scale.high)
    mesh = axes.pcolormesh(x, y, cells, cmap=scale.colours, norm=norm, rasterized=True)
    _name_axes(axes, sheet.profile, sheet.rows)
    if in_space:
        axes.set_aspect("equal")
    return mesh


def _blocks(layers: Sequence[_Layer], sheets: int) -> list[int]:
    """How many panels there are in each block, which begins a new row: a layer's sheets, or else a scale's layers."""
    if sheets > 1:
        return [sheets] * len(layers)
    counts = list(Counter(layer.scale for layer in layers).values())
    return counts if max(counts) > 1 else [len(layers)]


def _layout(blocks: Sequence[int], first: _Sheet, scales: int, look: Look) -> tuple["Figure", list["Axes"]]:
    """A figure with rows of panels for each block, in the proportions of the first sheet."""
    x, y = _corners(first.profile, first.rows)
    ratio = 0.5 if first.profile.coordinates is None else float(np.clip(np.ptp(y) / np.ptp(x), 0.12, 3))
    count, shape = max(blocks), look.size.width / look.size.height if look.size else 1 / 0.6
    columns = int(np.clip(round((blocks.count(count) * count * ratio * shape) ** 0.5), 1, count))
    columns = -(-count // -(-count // columns))  # As few as need no more rows.
    starts = np.cumsum([0, *(-(-block // columns) for block in blocks)]).tolist()
    bars = min(scales, columns) if len(blocks) == 1 else 1
    width = min((_WIDTH - 1.2 * bars) / columns - 0.7, 5 / ratio)
    size = Size(columns * (width + 0.7) + 1.2 * bars, 0.3 + starts[-1] * (width * ratio + 0.85))
    picture = blank(look.size or size, "compressed")
    places: list[int] = []
    for start, block in zip(starts, blocks, strict=False):
        # A block that fills no row stands at the right, where its colour bar does not part the columns.
        first_place = start * columns + max(columns - block, 0) + 1
        places += range(first_place, first_place + block)
    return picture, [picture.add_subplot(starts[-1], columns, place) for place in places]


def _all_sheets(profiles: Mapping[str, Profile], look: Look, most: int) -> tuple[list[_Sheet], str]:
    """The sheets of all the profiles, and words that say what was left out to keep them few."""
    if len(profiles) > MOST_PANELS:
        raise MpitempError(
            f"the maps of {len(profiles):,} results do not fit in one picture.",
            f"Draw at most {MOST_PANELS}, or their {option('average', True)}.",
        )
    sheets, left_out = [], []
    for run, profile in profiles.items():
        own, words = _sheets(run, profile, look, max(most // len(profiles), 1))
        sheets += own
        left_out.append(words)
    return sheets, "; ".join(filter(None, dict.fromkeys(left_out)))


def _sheets(run: str, profile: Profile, look: Look, most: int) -> tuple[list[_Sheet], str]:
    """At most `most` sheets, evenly thinned, and words that say what the thinning left out. Chosen times all stay."""
    _, labels, *bins = profile.shape
    rows = np.arange(len(profile.temperature)).reshape(profile.shape)
    if not bins:
        return [_Sheet(run, profile, shown(run), rows)], ""
    windows = windows_at(profile, profile.units, look.times) if len(bins) > 1 else [0]
    counts = {"windows": len(windows), "labels": labels, "slices": bins[2] if len(bins) > 2 else 1}
    kept, may_thin = dict(counts), [name for name in counts if name != "windows" or not look.times]
    while np.prod([*kept.values()]) > most and kept[largest := max(may_thin, key=kept.__getitem__)] > 1:
        kept[largest] -= 1
    picks = [((np.arange(kept[name]) + 0.5) * count / kept[name]).astype(int) for name, count in counts.items()]
    sheets = []
    for window, label, layer in product(*picks):
        sheet = rows[:, label] if len(bins) == 1 else rows[windows[window], label].reshape(*bins[:2], -1)[..., layer]
        sheets.append(_Sheet(run, profile, _sheet_title(run, profile, sheet[0, 0]), sheet))
    return sheets, ", ".join(f"{kept[name]} of {count} {name}" for name, count in counts.items() if kept[name] < count)


def _sheet_title(run: str, profile: Profile, row: int) -> str:
    """The result, label, window and slice of the sheet that holds this row, as far as sheets differ in them."""
    windows, _, *bins = profile.shape
    words = [shown(run)] if run else []
    if profile.label:
        words.append(label_name(profile, profile.label[row]))
    if windows > 1 and len(bins) > 1:
        words.append(window_name(window_axis(profile, profile.units), row))
    if len(bins) > 2 and profile.coordinates is not None:
        words.append(f"z = {profile.coordinates[row, 2]:.4g}")
    return ", ".join(words)


def _edges(middles: Array, lone_width: float) -> Floats:
    """The edges of equal cells, from their middles along the last axis. `lone_width` serves if there is only one."""
    count = middles.shape[-1]
    width = (middles[..., -1:] - middles[..., :1]) / (count - 1) if count > 1 else lone_width
    edges: Floats = middles[..., :1] + (np.arange(count + 1) - 0.5) * width
    return edges


def _corners(profile: Profile, rows: Array) -> tuple[Array, Array]:
    """The x and y of the corners of a sheet's cells.

    Against time, each window has edges of its own, since the box may change. So every other cell then has no width.
    """
    if profile.coordinates is None:
        starts = window_axis(profile, profile.units).starts[rows[:, 0]]
        times = np.repeat(np.append(starts, 2 * starts[-1] - starts[-2]), 2)[1:-1]
        middles = np.indices(rows.shape)[1] if profile.position is None else profile.position[rows]
        heights = np.repeat(_edges(middles, 1), 2, axis=0)
        return np.broadcast_to(times[:, None], heights.shape), heights
    axes, first = _plane(profile), profile.coordinates[rows[0, 0]]
    lengths = [1.0 if profile.box is None else profile.box[axis, axis] for axis in axes]
    across, up = (_edges(profile.coordinates[line, n], lengths[n]) for n, line in enumerate((rows[:, 0], rows[0])))
    grid = np.stack(np.broadcast_arrays(across[:, None], up, *first[2:]), axis=-1)
    points = profile.in_space(grid)
    return points[..., axes[0]], points[..., axes[1]]


def _plane(profile: Profile) -> list[int]:
    """The two axes of space that a grid's map shows."""
    return ["xyz".index(axis) for axis in (profile.along or "xy")[:2]]


def _name_axes(axes: "Axes", profile: Profile, rows: Array) -> None:
    if profile.coordinates is not None:
        axes.set(xlabel=coordinate_name(profile, profile.units, 0), ylabel=coordinate_name(profile, profile.units, 1))
    elif profile.position is not None:
        axes.set(xlabel=window_axis(profile, profile.units).label, ylabel=coordinate_name(profile, profile.units))
    else:
        ticks = range(0, rows.shape[1], -(-rows.shape[1] // 15))
        axes.set(xlabel=window_axis(profile, profile.units).label, ylabel=(profile.by or "label").capitalize())
        axes.set_yticks(ticks, [shown((profile.label or ())[tick]) for tick in ticks], parse_math=False)


def _colour_scale(layers: Sequence[_Layer], profiles: Mapping[str, Profile], look: Look) -> _ColourScale:
    """The one scale of these layers. A density's runs from 0, and a flow's as far below 0 as above."""
    values = np.concatenate([own for layer in layers for own in layer.values.values()])
    known = np.isfinite(values)
    if layers[0].scale != "temperature":
        most = float(np.abs(values[known]).max(initial=0)) or 1.0
        return (
            _ColourScale("viridis", 0, most) if layers[0].scale == "density" else _ColourScale("coolwarm", -most, most)
        )
    weights = np.concatenate([profile.dof for _ in layers for profile in profiles.values()])
    return _temperature_scale(values[known], np.abs(weights[known]), look)


def _temperature_scale(values: Floats, weights: Floats, look: Look) -> _ColourScale:
    """Colours that leave out the extreme cells that have almost no weight.

    A logarithmic scale reaches the hottest cell, since the few atoms of a cascade are what it is for.
    """
    order = np.argsort(values)
    if look.log:
        order = order[values[order] > 0]
    if not len(order):
        if look.log:
            raise MpitempError(f"{option('log', True)} needs some temperature above 0.")
        return _ColourScale("plasma", *look.limits.over(0, 1))
    shares = np.cumsum(weights[order])
    low, high = values[order[np.searchsorted(shares, [_CLIPPED * shares[-1], (1 - _CLIPPED) * shares[-1]])]]
    low, high = look.limits.over(low, values.max() if look.log else high)
    beyond = "max" if values.max() > high else "neither"
    if values.min() < low:
        beyond = "both" if values.max() > high else "min"
    return _ColourScale("plasma", low, high, beyond, look.log)


def _draw_flow(axes: "Axes", profile: Profile, rows: Array) -> None:
    """Draw the flow as arrows, if neighbouring cells move alike. Thermal noise would only clutter the map."""
    assert profile.coordinates is not None
    plane, weights = _plane(profile), np.sqrt(profile.count[rows])[..., None]
    momenta = np.nan_to_num(profile.flow[rows][..., plane]) * weights
    alike = (momenta[1:] * momenta[:-1]).sum() + (momenta[:, 1:] * momenta[:, :-1]).sum()
    if not alike > (momenta**2).sum() > 0:
        return
    every = -(-max(rows.shape) // _ARROWS_ACROSS)
    some = rows[every // 2 :: every, every // 2 :: every].ravel()
    some = some[profile.count[some] > 0.2 * np.median(profile.count[rows][profile.count[rows] > 0])]
    points, flow = profile.in_space(profile.coordinates[some])[:, plane], profile.flow[some][:, plane]
    fastest = np.quantile(np.hypot(*flow.T), 0.95) if len(some) else 0
    if fastest:
        style: dict[str, Any] = {"color": "white", "width": 0.003, "pivot": "middle", "scale_units": "width"}
        axes.quiver(*points.T, *flow.T, scale=1.2 * fastest * len(rows) / every, **style)
