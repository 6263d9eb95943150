"""Series in time, of one run or of several: temperatures with their means, and what else was asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.errors import MpitempError
from mpitemp.results.average import Average
from mpitemp.results.columns import COMPONENTS, MOTIONS, QUANTITIES
from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import (
    COLOURS,
    colour_among,
    figure,
    is_ours,
    label_with_unit,
    legend,
    lowest,
    name_in_legend,
    scale_temperatures,
    set_heading,
    shown,
)
from mpitemp.results.plots.look import Look
from mpitemp.results.plots.together import conversion, shared_unit, shared_units
from mpitemp.results.series import NoSuchCompute, Results, Series
from mpitemp.results.statistics import estimate, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_STRETCHES = 500
_MOST_POINTS = 2000
_FEW_POINTS = 60
_MOST_COMPUTES = 4
"""Of many runs, each compute gets a panel, up to so many."""
_MOST_MEANS = 4
"""The dashed means of more runs than this would hide the curves."""
_TENSOR_PARTS = {"diagonal": range(3), "off-diagonal": range(3, 6)}
"""The diagonal has a panel of its own, as it dwarfs the rest."""


class _Scalar(NamedTuple):
    """A quantity with one value in each frame: its name on an axis, and its field in a `Series`."""

    title: str
    field: str


_SCALARS = {
    "temperature": _Scalar("Temperature", "measured"),
    "ke": _Scalar("Kinetic energy", "kinetic_energy"),
    "dof": _Scalar("Degrees of freedom", "dof"),
    "n": _Scalar("Atoms", "count"),
    "pressure": _Scalar("Kinetic pressure", "pressure"),
}


class _Trace(NamedTuple):
    """One compute of one run."""

    run: str
    compute: str
    result: Results | Health
    x: Array

    @property
    def series(self) -> Series:
        assert isinstance(self.result, Results)
        return self.result[self.compute]

    def values(self, quantity: str) -> Floats | None:
        """The quantity in each frame; None if the result lacks it."""
        if isinstance(self.result, Health):
            return self.result.temperature if quantity == "temperature" else None
        values: Floats | None = getattr(self.series, "tensor" if quantity == "tensor" else _SCALARS[quantity].field)
        return values

    def unit(self, quantity: str) -> str | None:
        """The name of the quantity's unit; None if it has none, or that is not known."""
        units = self.result.units
        if units is None:
            return None
        energy = f"{units.energy} per atom" if self.result.provenance.normalised else units.energy
        return {"temperature": units.temperature, "ke": energy, "tensor": energy, "pressure": units.pressure}.get(
            quantity
        )


class _Panel(NamedTuple):
    quantity: str
    curves: Sequence[_Trace]
    part: str = ""
    """Which part of the tensor it shows."""


def run_figure(runs: Mapping[str, Results | Health], look: Look) -> "Figure":
    """The temperatures, and under them the other quantities that were asked for."""
    places, x_label = _shared_axis(runs)
    every = _curves(runs, places, look.computes)
    groups = _groups(every, look)
    curves = [curve for group in groups for curve in group]
    offered = [name for name in (*_SCALARS, "tensor") if all(curve.values(name) is not None for curve in curves)]
    wanted: list[_Panel] = []
    for quantity in look.chosen_panels(offered, [name for name in _usual(curves, look) if name in offered]):
        if quantity == "tensor":
            firsts = {curve.run: curve for curve in reversed(curves)}
            wanted += [_Panel(quantity, [firsts[run]], part) for run in runs if run in firsts for part in _TENSOR_PARTS]
        else:
            wanted += [_Panel(quantity, group) for group in groups]
    picture, panels = figure(len(wanted), look)
    for axes, panel in zip(panels, wanted, strict=True):
        if panel.part:
            _draw_tensor(axes, panel)
        else:
            _draw_scalar(axes, panel, curves)
    of_heat = [axes for axes, panel in zip(panels, wanted, strict=True) if panel.quantity == "temperature"]
    scale_temperatures(of_heat, look)
    if len(curves) < len(every):
        picture.suptitle(
            f"The first {len(groups)} of {len({curve.compute for curve in every})} computes", fontsize="medium"
        )
    for axes in lowest(panels, look):
        axes.set_xlabel(x_label)
        if curves[0].x.dtype.kind == "i":
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    for axes in panels:
        legend(axes)
    return picture


def _usual(curves: Sequence[_Trace], look: Look) -> list[str]:
    """The temperature, and what the run was asked for beside it. Several of a user's own axes get the tensor too."""
    if len(look.own) > 1 and len({curve.run for curve in curves}) == 1:
        return ["temperature", "tensor"]
    first = curves[0].result
    if isinstance(first, Health) or first.suffixes is None:
        return ["temperature", "pressure"]
    asked = [name for name in (*_SCALARS, "tensor") if not set(QUANTITIES[name]).isdisjoint(first.suffixes)]
    return asked or ["temperature"]


def _shared_axis(runs: Mapping[str, Results | Health]) -> tuple[dict[str, Array], str]:
    """Where each run's frames lie on the horizontal axis, and its name. It is the first clock that all runs have."""
    units = shared_units(runs.values())
    times = {name: result.time for name, result in runs.items()}
    steps = {name: result.step for name, result in runs.items()}
    if rising := _if_all_rise(times):
        places = {name: time * conversion(runs[name].units, units, "time") for name, time in rising.items()}
        return places, label_with_unit("Time", units.time if units else None)
    if rising := _if_all_rise(steps):
        return rising, "Step"
    return {name: result.frame for name, result in runs.items()}, "Frame"


def _if_all_rise(clocks: Mapping[str, Array | None]) -> dict[str, Array] | None:
    """The clocks, if each is there and only increases. Joined runs may restart one."""
    known = {name: values for name, values in clocks.items() if values is not None}
    rise = all(np.isfinite(values).all() and (np.diff(values) > 0).all() for values in known.values())
    return known if rise and len(known) == len(clocks) else None


def _curves(runs: Mapping[str, Results | Health], places: Mapping[str, Array], chosen: Sequence[str]) -> list[_Trace]:
    """A curve for each chosen compute of each run that has it."""
    own = {name: list(result) if isinstance(result, Results) else ["temperature"] for name, result in runs.items()}
    known = dict.fromkeys(compute for computes in own.values() for compute in computes)
    for compute in chosen:
        if compute not in known:
            raise NoSuchCompute(f"The result has no compute {compute!r}.", f"Choose from {', '.join(known)}.")
    if not known:
        raise MpitempError("the result has no computes to draw.")
    curves = [
        _Trace(name, compute, result, places[name])
        for name, result in runs.items()
        for compute in chosen or own[name]
        if compute in own[name]
    ]
    return curves if chosen else [curve for curve in curves if not _is_idle_motion(curve)] or curves


def _is_idle_motion(curve: _Trace) -> bool:
    """Whether it is a motion with no freedom in any frame, as the internal motion of rigid molecules is."""
    is_motion = isinstance(curve.result, Results) and curve.compute.endswith(MOTIONS)
    return is_motion and bool(np.isnan(curve.series.temperature).all())


def _groups(curves: Sequence[_Trace], look: Look) -> list[list[_Trace]]:
    """The curves of each panel. They share one, as long as their colours can be told apart."""
    runs, computes = dict.fromkeys(each.run for each in curves), dict.fromkeys(each.compute for each in curves)
    if look.apart and len(runs) > 1:
        return [[curve for curve in curves if curve.run == run] for run in runs]
    if look.apart:
        return [[curve] for curve in curves]
    if len(runs) == 1:
        count = 1 if look.own else min(-(-len(curves) // len(COLOURS)), _MOST_COMPUTES)
        return [[curves[place] for place in places] for places in np.array_split(np.arange(len(curves)), count)]
    if len(look.own) <= 1 and len(curves) <= max(len(COLOURS), len(runs)):
        return [list(curves)]
    kept = list(computes)[: len(look.own) or _MOST_COMPUTES]
    return [[curve for curve in curves if curve.compute == compute] for compute in kept]


def _draw_scalar(axes: "Axes", panel: _Panel, drawn: Sequence[_Trace]) -> None:
    """Draw a quantity of the panel's curves. Their names say only what tells them apart, and the heading the rest."""
    quantity, curves = panel.quantity, panel.curves
    by_run, by_compute = len({each.run for each in curves}) > 1, len({each.compute for each in curves}) > 1
    runs = list(dict.fromkeys(each.run for each in drawn))
    for number, curve in enumerate(curves):
        name = shown(curve.run if by_run else curve.compute)
        colour = colour_among(number, len(curves))
        if by_run and by_compute:
            name = f"{name}, {shown(curve.compute)}"
        elif by_run:
            colour = colour_among(runs.index(curve.run), len(runs))
        # On a user's axes the colours go on from those of earlier calls.
        style = {"color": colour} if is_ours(axes) or len(runs) > 1 else {}
        _draw_curve(axes, curve, quantity, name, with_mean=len(runs) <= _MOST_MEANS, style=style)
    shared = shown(curves[0].run)
    if by_run:
        shared = "" if by_compute else shown(curves[0].compute)
    key = _key(curves, len(runs)) if quantity == "temperature" else ""
    set_heading(axes, ". ".join(words for words in (shared, key) if words))
    title = _SCALARS[quantity].title
    axes.set_ylabel(label_with_unit(title, shared_unit(f"values of {quantity}", (c.unit(quantity) for c in curves))))


def _draw_curve(axes: "Axes", curve: _Trace, quantity: str, name: str, with_mean: bool, style: dict[str, Any]) -> None:
    """An average's temperature lies in its band of error, and a single run's has its mean."""
    values = curve.values(quantity)
    assert values is not None
    if quantity == "temperature" and with_mean and not isinstance(curve.result, Average):
        draw_series(axes, curve.x, values, name, **style)
        return
    line = draw_values(axes, curve.x, values, **style)
    name_in_legend(line, name)
    if quantity == "temperature" and isinstance(curve.result, Average):
        errors = curve.result.errors[curve.compute]
        axes.fill_between(curve.x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)


def _key(curves: Sequence[_Trace], runs: int) -> str:
    """What the bands and dashes in a panel of temperatures mean."""
    averages = [curve.result for curve in curves if isinstance(curve.result, Average)]
    counts = {int(average.runs.max(initial=0)) for average in averages}
    words = []
    if averages:
        of = f"{max(counts):,} runs" if len(counts) == 1 else "runs"
        words.append(f"Mean of {of}. Band: one standard error between them")
    if len(averages) < len(curves) and runs <= _MOST_MEANS:
        words.append("Dashed: mean ± one standard error")
    return ". ".join(words)


def _draw_tensor(axes: "Axes", panel: _Panel) -> None:
    (curve,) = panel.curves
    for column in _TENSOR_PARTS[panel.part]:
        draw_values(axes, curve.x, curve.series.tensor[:, column]).set_label(COMPONENTS[column])
    axes.set_ylabel(label_with_unit("Σ m v⊗v", curve.unit("tensor")))
    whose = f"{shown(curve.run)} {shown(curve.compute)}".strip()
    set_heading(axes, f"Tensor of {whose}, {panel.part}")


def time_axis(results: Results | Health) -> tuple[Array, str]:
    """Times, or else steps, or else frame numbers: the first that only increases. With them comes the axis's name."""
    places, label = _shared_axis({"": results})
    return places[""], label


def draw_series(axes: "Axes", x: Array, values: Floats, label: str, **style: Any) -> None:
    """The values, their mean dashed in a band of one standard error, and a dotted line where a start has settled.

    Call `legend(axes)` after the panel's last series.
    """
    line = draw_values(axes, x, values, **style)
    found = estimate(values)
    if not np.isfinite(found.mean):
        name_in_legend(line, f"{label}: no mean")
        return
    name_in_legend(line, f"{label}: {with_error(found.mean, found.error)}")
    from matplotlib.colors import to_rgb

    span = x[np.flatnonzero(np.isfinite(values))[[0, -1]]]
    dark = tuple(0.55 * part for part in to_rgb(line.get_color()))
    axes.plot(span, [found.mean] * 2, color=dark, linestyle="--", linewidth=1, zorder=4)
    if found.settled_from is not None:
        axes.axvline(x[found.settled_from], color=line.get_color(), linestyle=":", linewidth=1)
    if found.error:
        low, high = found.mean - found.error, found.mean + found.error
        axes.fill_between(span, low, high, color=dark, alpha=0.25, linewidth=0, zorder=3)


def draw_values(axes: "Axes", x: Array, values: Floats, **style: Any) -> "Line2D":
    """Every value, or for a long series each stretch's mean inside the envelope of its least and greatest."""
    values = np.where(np.isfinite(values), values, np.nan)
    if len(values) > _MOST_POINTS:
        starts = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(np.int64)
        x = np.add.reduceat(x, starts, dtype=np.float64) / np.diff(starts, append=len(x))
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.float64)
        means = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan)
        line = _draw_line(axes, x, means, style)
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        return line
    return _draw_line(axes, x, values, style)


def _draw_line(axes: "Axes", x: Array, values: Floats, style: dict[str, Any]) -> "Line2D":
    """Draw one line, with markers if there are few values, and on any value that stands between two gaps."""
    gaps = np.pad(np.isnan(values), 1, constant_values=True)
    marked = ~gaps[1:-1] & ((gaps[:-2] & gaps[2:]) | (len(values) <= _FEW_POINTS))  # A lone value makes no line.
    marker = "o" if marked.any() else ""
    return axes.plot(
        x, values, linewidth=0.8, alpha=0.85, marker=marker, markersize=3, markevery=marked.tolist(), **style
    )[0]
