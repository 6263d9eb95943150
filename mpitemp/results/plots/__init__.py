"""Pictures of results. No display is needed."""

from collections.abc import Sequence

from mpitemp.options import PathLike
from mpitemp.results.health import Health
from mpitemp.results.plots.canvas import check_plot_path, save_figure
from mpitemp.results.plots.health import health_figure
from mpitemp.results.plots.profiles import profile_figure
from mpitemp.results.plots.runs import run_figure
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results

__all__ = ["check_plot_path", "plot"]


def plot(result: Results | Profile | Health, path: PathLike, computes: Sequence[str] = ()) -> None:
    """Draw a result into a .png, .pdf or .svg file, which appears under its name only when it is whole.

    `computes` picks among a run's series; the tensor drawn is that of the first.
    """
    check_plot_path(path)
    if isinstance(result, Results):
        picture = run_figure(result, computes)
    else:
        picture = health_figure(result) if isinstance(result, Health) else profile_figure(result)
    save_figure(picture, path)
