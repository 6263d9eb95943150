"""The names and order of a result's columns."""

from collections.abc import Iterable

from mpitemp.errors import MpitempError
from mpitemp.results.series import COMPONENTS

FRAME_COLUMNS = ("frame", "step", "time")
SERIES_SUFFIXES = ("", "_ke", "_dof", "_n", *(f"_{component}" for component in COMPONENTS))
PRESSURE_SUFFIXES = ("_press", *(f"_p{component}" for component in COMPONENTS))
PROFILE_COLUMNS = ("temperature", "error", "n", "dof", "vx", "vy", "vz")


def series_columns(compute: str, pressure: bool) -> list[str]:
    return [compute + suffix for suffix in SERIES_SUFFIXES + (PRESSURE_SUFFIXES if pressure else ())]


def run_columns(computes: Iterable[tuple[str, bool]]) -> list[str]:
    """The header for these IDs, each with or without pressure."""
    owners = dict.fromkeys(FRAME_COLUMNS, "every result")
    for compute, pressure in computes:
        for column in series_columns(compute, pressure):
            if column in owners:
                raise MpitempError(
                    f"Compute {compute!r} would write a column {column!r}, and so does {owners[column]}.",
                    "Give the compute or group another name.",
                )
            owners[column] = f"compute {compute!r}"
    return list(owners)


def column_clashes(ids: Iterable[str], pressure: bool = True) -> None:
    """Raise if computes with these IDs would give the same column twice."""
    run_columns((compute, pressure) for compute in ids)
