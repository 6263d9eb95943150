"""Pictures of results. No display is needed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import check_plot_path, save_figure
from mpitemp.results.plots.health import health_figure
from mpitemp.results.plots.look import Look, Pair, Times, Words, look_of
from mpitemp.results.plots.maps import is_map, map_figure
from mpitemp.results.plots.profiles import profile_figure
from mpitemp.results.plots.runs import run_figure
from mpitemp.results.plots.together import OneOrMore, Single, by_name
from mpitemp.results.profile import Profile
from mpitemp.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["check_plot_path", "plot"]


def plot(
    result: OneOrMore,
    path: PathLike | None = None,
    computes: Words = (),
    *,
    panels: Words | bool = (),
    log: bool = False,
    limits: Pair | None = None,
    size: Pair | None = None,
    times: Times = (),
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw a result, or several on the same axes, and return the matplotlib figure.

    result: what `run`, `profile`, `check`, `run_many` or `load` returned; or a list of those; or a dict of them by
        their names in the legend.
    path: also save the figure, as .png, .pdf or .svg. The file appears under its name only when it is whole.
    computes: the ID, or IDs, to draw of a run; by default all. The tensor drawn is that of the first.
    panels: the quantities to draw. A run has "temperature", "ke", "dof", "n", "tensor" and "pressure"; a profile has
        "temperature", "directions", "motions", "density" and "flow". True, or "each" among them, gives each result a
        panel of its own; or, of a lone result, each compute, label or time.
    log: put temperatures on a logarithmic scale.
    limits: the ends of the scale of temperature, as (LO, HI) or "LO:HI". Either may be left out.
    size: the width and height in inches, as (3.4, 2.6) or "3.4x2.6"; or as "86x65mm".
    times: of a profile with windows, draw only those that hold these times, as curves or as a grid's maps. A bare
        number is in the result's unit, and "2ns" works.
    ax: your own axes to draw on. One gets the main panel, the temperature; several get the first panels in order.
    """
    if path is not None:
        check_plot_path(path)
    own = [] if ax is None else list(np.ravel(np.asarray(ax, object)))
    picture = _figure_of(by_name(result), look_of(computes, panels, log, limits, size, times, own))
    if own:
        picture = own[0].figure.figure
    if path is not None:
        save_figure(picture, path)
    return picture


def _figure_of(results: Mapping[str, Single], look: Look) -> "Figure":
    profiles = {name: result for name, result in results.items() if isinstance(result, Profile)}
    series = {name: result for name, result in results.items() if not isinstance(result, Profile)}
    if profiles and series:
        raise MpitempError("a profile and a series in time cannot share axes.", "Draw them apart.")
    if look.times and (series or any(profile.frame is None for profile in profiles.values())):
        raise MpitempError(f"{option('times')} chooses among the windows of a profile made with {option('window')}.")
    if profiles:
        are_maps = any(is_map(profile, look) for profile in profiles.values())
        return map_figure(profiles, look) if are_maps else profile_figure(profiles, look)
    first, *others = series.values()
    if isinstance(first, Health) and not others and not look.panels:
        return health_figure(first, look)
    return run_figure(series, look)
