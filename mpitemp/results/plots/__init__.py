"""Pictures of results, and the pieces that they are drawn with. No display is needed."""

from collections.abc import Sequence

from mpitemp.results.destination import PathLike
from mpitemp.results.plots.canvas import check_plot_path, figure, label_with_unit, legend, save_figure
from mpitemp.results.plots.profiles import profile_figure
from mpitemp.results.plots.runs import draw_series, run_figure, time_axis
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results

__all__ = ["check_plot_path", "draw_series", "figure", "label_with_unit", "legend", "plot", "save_figure", "time_axis"]


def plot(result: Results | Profile, path: PathLike, computes: Sequence[str] = ()) -> None:
    """Draw a result into a .png, .pdf or .svg file, which appears under its name only when it is whole.

    `computes` picks among a run's series; the tensor drawn is that of the first.
    """
    check_plot_path(path)
    save_figure(run_figure(result, computes) if isinstance(result, Results) else profile_figure(result), path)
