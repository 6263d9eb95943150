"""Heat maps: of a grid, of a 3D grid's slices, and of position against time. Empty cells are blank."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.results.columns import MOTIONS
from mpitemp.results.display import short
from mpitemp.results.plots.canvas import LEGEND_ROWS, blank, label_with_unit, panels_of, shown
from mpitemp.results.plots.profiles import coordinate_name, density_unit, label_name, window_axis
from mpitemp.results.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _WIDTH = 12, 9.0
_ARROWS_ACROSS = 24
_CLIPPED = 0.002
"""The share of the freedom, at each end, whose cells don't set the colours: a nearly empty one may read anything."""


def is_map(profile: Profile) -> bool:
    """Whether the profile is drawn as heat maps: a grid, or windows of slabs or of many labels."""
    windows, labels, *bins = profile.shape
    return len(bins) > 1 or (windows > 1 and (bool(bins) or labels > LEGEND_ROWS))


class _MapQuantity(NamedTuple):
    """A quantity that is drawn as colours, with a value for each row of the profile."""

    title: str
    values: Floats
    is_temperature: bool = True


class _ColourScale(NamedTuple):
    colours: str
    low: float
    high: float
    beyond: str = "neither"
    """The ends that some values lie beyond, in the words of matplotlib's `extend`."""


class _Sheet(NamedTuple):
    """What one panel shows: its title, and a 2D array of the profile's row numbers."""

    title: str
    rows: Array


def map_figure(profile: Profile, own: Sequence["Axes"] = ()) -> "Figure":
    """A heat map for each quantity and each sheet, with a colour bar for each quantity."""
    layers = _quantities(profile)
    sheets, left_out = _sheets(profile, len(own) or max(_MOST_PANELS // len(layers), 3))
    in_space = profile.coordinates is not None
    x, y = _corners(profile, sheets[0].rows)
    ratio = float(np.clip(np.ptp(y) / np.ptp(x), 0.12, 3)) if in_space else 0.5
    picture, made = _layout(len(layers), len(sheets), ratio)
    panels = panels_of(made, own, grid=False)
    for number, layer in enumerate(layers):
        row = panels[number * len(sheets) : (number + 1) * len(sheets)]
        scale = _colour_scale(layer, profile.dof)
        for axes, sheet in zip(row, sheets, strict=True):
            mesh = _draw_sheet(axes, profile, sheet, layer.values, scale)
            if in_space and number == 0:
                _draw_flow(axes, profile, sheet.rows)
        seen = [axes for axes in row if not own or axes in own]
        if seen:
            seen[-1].figure.colorbar(mesh, ax=seen, label=layer.title, extend=scale.beyond)
    if left_out:
        picture.suptitle(left_out, fontsize="medium")
    return picture


def _quantities(profile: Profile) -> list[_MapQuantity]:
    """The temperature, and then the density and the temperatures by axis and by motion, if it has them."""
    kelvin = profile.units.temperature if profile.units else None
    layers = [_MapQuantity(label_with_unit("Temperature", kelvin), profile.temperature)]
    if profile.density is not None:
        density = np.where(profile.count > 0, profile.density, np.nan)
        layers.append(_MapQuantity(label_with_unit("Density", density_unit(profile)), density, is_temperature=False))
    if profile.directions is not None:
        for axis, values in zip("xyz"[: profile.provenance.dimension], profile.directions.T, strict=False):
            layers.append(_MapQuantity(label_with_unit(f"Temperature along {axis}", kelvin), values))
    if profile.motions is not None:
        for motion, values in zip(MOTIONS, profile.motions.T, strict=True):
            if np.isfinite(values).any():
                layers.append(_MapQuantity(label_with_unit(f"Temperature, {motion}", kelvin), values))
    return layers


def _draw_sheet(axes: "Axes", profile: Profile, sheet: _Sheet, values: Floats, scale: _ColourScale) -> Any:
    """Draw one heat map, and return its mesh."""
    in_space = profile.coordinates is not None
    x, y = _corners(profile, sheet.rows)
    cells = values[sheet.rows] if in_space else np.repeat(values[sheet.rows], 2, axis=0)[:-1]
    mesh = axes.pcolormesh(x, y, cells, cmap=scale.colours, vmin=scale.low, vmax=scale.high, rasterized=True)
    _name_axes(axes, profile, sheet.rows)
    axes.set_title(sheet.title, fontsize="medium", parse_math=False)
    if in_space:
        axes.set_aspect("equal")
    return mesh


def _layout(layers: int, sheets: int, ratio: float) -> tuple["Figure", list["Axes"]]:
    """A figure with a panel for each sheet of each quantity. `ratio` is a panel's height over its width.

    Each of the `layers` quantities gets a block of rows. A lone sheet has its quantities side by side, unless it is
    wide.
    """
    count = layers if sheets == 1 else sheets
    columns = int(np.clip(round((count * ratio / 0.6) ** 0.5), 1, count))
    rows = -(-count // columns)
    blocks = 1 if sheets == 1 else layers
    width = min((_WIDTH - 1.2 * (columns if sheets == 1 else 1)) / columns - 0.7, 6 / ratio)
    picture = blank(_WIDTH, 0.3 + blocks * rows * (width * ratio + 0.85), "compressed")
    places = (block * rows * columns + place + 1 for block in range(blocks) for place in range(count))
    return picture, [picture.add_subplot(blocks * rows, columns, place) for place in places]


def _sheets(profile: Profile, most: int) -> tuple[list[_Sheet], str]:
    """At most `most` sheets, evenly thinned, and words that say what the thinning left out."""
    windows, labels, *bins = profile.shape
    rows = np.arange(len(profile.temperature)).reshape(profile.shape)
    if not bins:
        return [_Sheet("", rows)], ""
    counts = {"windows": windows if len(bins) > 1 else 1, "labels": labels, "slices": bins[2] if len(bins) > 2 else 1}
    kept = dict(counts)
    while np.prod([*kept.values()]) > most:
        kept[max(kept, key=kept.__getitem__)] -= 1
    picks = [((np.arange(kept[name]) + 0.5) * count / kept[name]).astype(int) for name, count in counts.items()]
    sheets = []
    for window, label, layer in product(*picks):
        sheet = rows[:, label] if len(bins) == 1 else rows[window, label].reshape(*bins[:2], -1)[..., layer]
        sheets.append(_Sheet(_sheet_title(profile, sheet[0, 0], counts["windows"] > 1, len(bins) > 2), sheet))
    return sheets, ", ".join(f"{kept[name]} of {count} {name}" for name, count in counts.items() if kept[name] < count)


def _sheet_title(profile: Profile, row: int, by_window: bool, by_slice: bool) -> str:
    """The label, window and slice of the sheet that holds this row, as far as sheets differ in them."""
    words = []
    if profile.label:
        words.append(label_name(profile, profile.label[row]))
    if by_window:
        clock = window_axis(profile)
        words.append(f"{clock.quantity.lower()} {short(clock.starts[row])}")
    if by_slice and profile.coordinates is not None:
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
        starts = window_axis(profile).starts[rows[:, 0]]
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
        axes.set(xlabel=coordinate_name(profile, 0), ylabel=coordinate_name(profile, 1))
    elif profile.position is not None:
        axes.set(xlabel=window_axis(profile).label, ylabel=coordinate_name(profile))
    else:
        ticks = range(0, rows.shape[1], -(-rows.shape[1] // 15))
        axes.set(xlabel=window_axis(profile).label, ylabel=(profile.by or "label").capitalize())
        axes.set_yticks(ticks, [shown((profile.label or ())[tick]) for tick in ticks], parse_math=False)


def _colour_scale(quantity: _MapQuantity, weights: Floats) -> _ColourScale:
    """A density's colours run from 0. A temperature's leave out the extreme cells that have almost no weight."""
    values = quantity.values
    if not quantity.is_temperature:
        return _ColourScale("viridis", 0, np.nanmax(values))
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return _ColourScale("plasma", 0, 1)
    known = known[np.argsort(values[known])]
    shares = np.cumsum(np.abs(weights[known]))
    low, high = values[known[np.searchsorted(shares, [_CLIPPED * shares[-1], (1 - _CLIPPED) * shares[-1]])]]
    below, above = values[known[0]] < low, values[known[-1]] > high
    if below:
        return _ColourScale("plasma", low, high, "both" if above else "min")
    return _ColourScale("plasma", low, high, "max" if above else "neither")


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
