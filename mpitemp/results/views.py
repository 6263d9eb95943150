"""What is shown of runs and profiles, at a prompt and on a terminal."""

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.results.columns import table_of
from mpitemp.results.display import View, aligned, counted, excerpt, short
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results, Series
from mpitemp.results.statistics import estimate, profile_summary, with_error

_MOST_COMPUTES, _TERMINAL_ROWS, _PROFILE_ROWS = 12, 20, 50


def results_view(results: Results) -> View:
    units, heading = results.units, f"Results: {counted(len(results.frame), 'frame')}"
    if results.time is not None and len(results.time):
        heading += f", {short(results.time[0])} to {short(results.time[-1])} {units.time if units else ''}".rstrip()
    table = [["compute", f"mean temperature{f' ({units.temperature})' if units else ''}", "dof", "atoms"]]
    table += [[name, *_means(series)] for name, series in list(results.items())[:_MOST_COMPUTES]]
    more = [f"and {len(results) - _MOST_COMPUTES} more"] * (len(results) > _MOST_COMPUTES)
    return View(heading, table, more + [verdict._view().heading for verdict in results.verdicts])


def series_view(series: Series) -> View:
    heading = f"Series: {series.definition or 'a compute'}, {counted(len(series.dof), 'frame')}"
    return View(heading, [["mean temperature", "dof", "atoms"], _means(series)])


def _means(series: Series) -> list[str]:
    found = estimate(series.measured)
    return [with_error(found.mean, found.error), _span(series.dof), _span(series.count)]


def _span(values: Floats) -> str:
    known = values[~np.isnan(values)]
    return " to ".join(dict.fromkeys(map(short, (known.min(), known.max())))) if len(known) else ""


def profile_view(profile: Profile) -> View:
    what = "".join(f" {word} {value}" for word, value in (("along", profile.along), ("by", profile.by)) if value)
    first, *rest = profile_summary(profile)
    columns = {name: values for name, values in table_of(profile).items() if name not in ("vx", "vy", "vz")}
    return View(f"Profile{what}: {first}", excerpt(columns), [line.strip() for line in rest])


def for_terminal(result: Results | Profile, width: int) -> list[str]:
    """As many of the main columns as fit, for the first and last rows."""
    columns = table_of(result)
    if isinstance(result, Results):
        extras = [f"{name}{suffix}" for suffix in ("_press", "_ke", "_dof") for name in result]
        wanted = ["frame", "step", "time", *result, *(name for name in extras if name in columns)]
    else:
        wanted = sorted(columns, key=lambda name: name in ("vx", "vy", "vz"))
    most = _TERMINAL_ROWS if isinstance(result, Results) else _PROFILE_ROWS
    table = excerpt({name: columns[name] for name in wanted}, most)
    while len(table[0]) > 2 and max(map(len, aligned(table))) > width:
        table = [row[:-1] for row in table]
    rows = counted(len(next(iter(columns.values()))), "row")
    return [*aligned(table), f"({rows} of {len(columns)} columns; -o FILE or a pipe gets them all, in full)"]
