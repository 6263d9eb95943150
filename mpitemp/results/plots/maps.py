"""Heat maps: of a grid, of a 3D grid's slices, and of position against time. Empty cells are blank."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.display import short
from mpitemp.results.plots.canvas import LEGEND_ROWS, blank, label_with_unit, panels_of, shown
from mpitemp.results.plots.profiles import coordinate_name, label_name, window_axis
from mpitemp.results.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _WIDTH = 12, 9.0
_ARROWS_ACROSS = 24
_CLIPPED = 0.002
"""The share of the freedom, at each end, whose cells don't set the colours: a nearly empty one may read anything."""


def is_map(profile: Profile) -> bool:
    windows, labels, *bins = profile.shape
    return len(bins) > 1 or (windows > 1 and (bool(bins) or labels > LEGEND_ROWS))


def map_figure(profile: Profile, own: Sequence["Axes"] = ()) -> "Figure":
    units = profile.units
    kelvin = units.temperature if units else None
    layers = [(label_with_unit("Temperature", kelvin), profile.temperature, "plasma")]
    if profile.density is not None:
        density = np.where(profile.count > 0, profile.density, np.nan)
        layers.append((label_with_unit("Density", units.density[1] if units else None), density, "viridis"))
    if profile.directions is not None:
        along = zip("xyz"[: profile.provenance.dimension], profile.directions.T, strict=False)
        layers += [(label_with_unit(f"Temperature along {axis}", kelvin), values, "plasma") for axis, values in along]
    sheets, left_out = _sheets(profile, len(own) or max(_MOST_PANELS // len(layers), 3))
    in_space = profile.coordinates is not None
    x, y = _corners(profile, sheets[0][1])
    ratio = float(np.clip(np.ptp(y) / np.ptp(x), 0.12, 3)) if in_space else 0.5
    picture, made = _layout(len(layers), len(sheets), ratio)
    panels = panels_of(made, own, grid=False)
    for number, (title, values, colours) in enumerate(layers):
        limits, beyond = _limits(values, profile.dof) if colours == "plasma" else ((0, np.nanmax(values)), "neither")
        row = panels[number * len(sheets) : (number + 1) * len(sheets)]
        for axes, (name, rows) in zip(row, sheets, strict=True):
            x, y = _corners(profile, rows)
            cells = values[rows] if in_space else np.repeat(values[rows], 2, axis=0)[:-1]
            mesh = axes.pcolormesh(x, y, cells, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True)
            _name_axes(axes, profile, rows)
            axes.set_title(name, fontsize="medium", parse_math=False)
            if in_space:
                axes.set_aspect("equal")
            if in_space and number == 0:
                _draw_flow(axes, profile, rows)
        if seen := [axes for axes in row if axes in own] if own else row:
            seen[-1].figure.colorbar(mesh, ax=seen, label=title, extend=beyond)
    if left_out:
        picture.suptitle(left_out, fontsize="medium")
    return picture


def _layout(layers: int, sheets: int, ratio: float) -> tuple["Figure", list["Axes"]]:
    """A block of rows for each layer; but a lone map has its layers beside it, unless it is wide."""
    count = layers if sheets == 1 else sheets
    columns = int(np.clip(round((count * ratio / 0.6) ** 0.5), 1, count))
    rows = -(-count // columns)
    blocks = 1 if sheets == 1 else layers
    width = min((_WIDTH - 1.2 * (columns if sheets == 1 else 1)) / columns - 0.7, 6 / ratio)
    picture = blank(_WIDTH, 0.3 + blocks * rows * (width * ratio + 0.85), "compressed")
    places = (block * rows * columns + place + 1 for block in range(blocks) for place in range(count))
    return picture, [picture.add_subplot(blocks * rows, columns, place) for place in places]


def _sheets(profile: Profile, most: int) -> tuple[list[tuple[str, Array]], str]:
    """The title and the 2D array of rows of each panel, evenly thinned; and what that leaves out."""
    windows, labels, *bins = profile.shape
    rows = np.arange(len(profile.temperature)).reshape(profile.shape)
    if not bins:
        return [("", rows)], ""
    counts = {"windows": windows if bins[1:] else 1, "labels": labels, "slices": bins[2] if bins[2:] else 1}
    kept = dict(counts)
    while np.prod([*kept.values()]) > most:
        kept[max(kept, key=kept.__getitem__)] -= 1
    picks = [((np.arange(kept[name]) + 0.5) * count / kept[name]).astype(int) for name, count in counts.items()]
    sheets = []
    for window, label, layer in product(*picks):
        sheet = rows[:, label] if len(bins) == 1 else rows[window, label].reshape(*bins[:2], -1)[..., layer]
        first, words = sheet[0, 0], []
        if profile.label:
            words.append(label_name(profile, profile.label[first]))
        if counts["windows"] > 1:
            starts, clock = window_axis(profile)
            words.append(f"{clock.lower().partition(' ')[0]} {short(starts[first])}")
        if bins[2:] and profile.coordinates is not None:
            words.append(f"z = {profile.coordinates[first, 2]:.4g}")
        sheets.append((", ".join(words), sheet))
    return sheets, ", ".join(f"{kept[name]} of {count} {name}" for name, count in counts.items() if kept[name] < count)


def _edges(middles: Array, lone_width: float) -> Floats:
    """Of equal cells, along the last axis."""
    count = middles.shape[-1]
    width = (middles[..., -1:] - middles[..., :1]) / (count - 1) if count > 1 else lone_width
    edges: Floats = middles[..., :1] + (np.arange(count + 1) - 0.5) * width
    return edges


def _corners(profile: Profile, rows: Array) -> tuple[Array, Array]:
    """In time, each window has edges of its own, since the box may change; so every other cell has no width."""
    if profile.coordinates is None:
        starts = window_axis(profile)[0][rows[:, 0]]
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
    return ["xyz".index(axis) for axis in (profile.along or "xy")[:2]]


def _name_axes(axes: "Axes", profile: Profile, rows: Array) -> None:
    if profile.coordinates is not None:
        axes.set(xlabel=coordinate_name(profile, 0), ylabel=coordinate_name(profile, 1))
    elif profile.position is not None:
        axes.set(xlabel=window_axis(profile)[1], ylabel=coordinate_name(profile))
    else:
        ticks = range(0, rows.shape[1], -(-rows.shape[1] // 15))
        axes.set(xlabel=window_axis(profile)[1], ylabel=(profile.by or "label").capitalize())
        axes.set_yticks(ticks, [shown((profile.label or ())[tick]) for tick in ticks], parse_math=False)


def _limits(values: Floats, weights: Floats) -> tuple[tuple[float, float], Any]:
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return (0, 1), "neither"
    known = known[np.argsort(values[known])]
    shares = np.cumsum(np.abs(weights[known]))
    low, high = values[known[np.searchsorted(shares, [_CLIPPED * shares[-1], (1 - _CLIPPED) * shares[-1]])]]
    below, above = values[known[0]] < low, values[known[-1]] > high
    return (low, high), (("neither", "max"), ("min", "both"))[int(below)][int(above)]


def _draw_flow(axes: "Axes", profile: Profile, rows: Array) -> None:
    """Arrows, if neighbouring cells move alike. Thermal noise would only clutter the map."""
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
    if len(some) and (fastest := np.quantile(np.hypot(*flow.T), 0.95)):
        style: dict[str, Any] = {"color": "white", "width": 0.003, "pivot": "middle", "scale_units": "width"}
        axes.quiver(*points.T, *flow.T, scale=1.2 * fastest * len(rows) / every, **style)
