"""The table of a run or a profile that is printed on a terminal."""

from typing import TYPE_CHECKING

from mpitemp.results.columns import FLOW_COLUMNS, MOTION_COLUMNS, MOTION_ERROR_COLUMNS
from mpitemp.results.display import aligned, counted, excerpt
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.results.many import ManyRuns

_RUN_ROWS, _PROFILE_ROWS = 20, 50


def for_terminal(result: "Results | Profile | ManyRuns", width: int) -> list[str]:
    """As many of the main columns as fit, for the first and last rows."""
    columns = result.table()
    first = result if isinstance(result, Results | Profile) else next(iter(result.values()))
    if isinstance(first, Results):
        main = [f"{name}{suffix}" for name in first for suffix in ("", "_error")]
        extras = [f"{name}{suffix}" for suffix in ("_press", "_ke", "_dof") for name in first]
        wanted = [name for name in ("run", "frame", "step", "time", "runs", *main, *extras) if name in columns]
    else:
        # Motions were asked for, so they must not be the first to be cut off.
        last = ("n", "dof", *MOTION_ERROR_COLUMNS, *FLOW_COLUMNS) if MOTION_COLUMNS[0] in columns else FLOW_COLUMNS
        wanted = [name for name in columns if name not in last] + list(last)
    most = _RUN_ROWS if isinstance(first, Results) else _PROFILE_ROWS
    table = excerpt({name: columns[name] for name in wanted}, most)
    while len(table[0]) > 2 and max(map(len, aligned(table))) > width:
        table = [row[:-1] for row in table]
    rows = counted(len(columns[wanted[0]]), "row")
    footer = f"({rows} of {len(columns)} columns; {option('output', 'FILE')} or a pipe gets them all, in full)"
    return [*aligned(table), footer]
