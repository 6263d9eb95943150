"""Pictures of results. No display is needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results.average import Average
from mpitemp.results.health import Health
from mpitemp.results.many import ManyRuns
from mpitemp.results.plots.canvas import check_plot_path, save_figure
from mpitemp.results.plots.health import health_figure
from mpitemp.results.plots.many import average_figure, several_figure
from mpitemp.results.plots.maps import is_map, map_figure
from mpitemp.results.plots.profiles import profile_figure
from mpitemp.results.plots.runs import run_figure
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["check_plot_path", "plot"]


def plot(
    result: Results | Profile | Health | ManyRuns,
    path: PathLike | None = None,
    computes: str | Sequence[str] = (),
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw a result, and return the matplotlib figure.

    result: what `run`, `profile`, `check`, `run_many` or `load` returned.
    path: also save the figure, as .png, .pdf or .svg. The file appears under its name only when it is whole.
    computes: the ID, or IDs, to draw of a run; by default all. The tensor drawn is that of the first.
    ax: your own axes to draw on. One gets the main panel, the temperature; several get the first panels in order.
    """
    if path is not None:
        check_plot_path(path)
    own = [] if ax is None else list(np.ravel(np.asarray(ax, object)))
    computes = [computes] if isinstance(computes, str) else computes
    if isinstance(result, ManyRuns) and result.average is not None:
        result = result.average
    if isinstance(result, ManyRuns):
        picture = several_figure(result, computes, own)
    elif isinstance(result, Average):
        picture = average_figure(result, computes, own)
    elif isinstance(result, Results):
        picture = run_figure(result, computes, own)
    elif isinstance(result, Profile):
        picture = map_figure(result, own) if is_map(result) else profile_figure(result, own)
    elif isinstance(result, Health):
        picture = health_figure(result, own)
    else:
        raise MpitempError(f"plot takes what run, profile or check returned, not a {type(result).__name__}.")
    if own:
        picture = own[0].figure.figure
    if path is not None:
        save_figure(picture, path)
    return picture
