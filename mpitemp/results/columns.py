"""The names and order of a result's columns."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.spelling import option

Column: TypeAlias = Array | tuple[str, ...]

COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
FRAME_COLUMNS = ("frame", "step", "time")
SERIES_SUFFIXES = ("", "_ke", "_dof", "_n", *(f"_{component}" for component in COMPONENTS))
PRESSURE_SUFFIXES = ("_press", *(f"_p{component}" for component in COMPONENTS))
QUANTITIES = {
    "temperature": ("",),
    **{suffix[1:]: (suffix,) for suffix in (*SERIES_SUFFIXES[1:], *PRESSURE_SUFFIXES)},
    "tensor": SERIES_SUFFIXES[-len(COMPONENTS) :],
    "pressure": PRESSURE_SUFFIXES,
}
"""The names by which a compute's columns may be chosen, each with the endings of the columns that it stands for."""
FLOW_COLUMNS = ("vx", "vy", "vz")
PROFILE_COLUMNS = ("temperature", "error", "n", "dof", *FLOW_COLUMNS)
DIRECTION_COLUMNS = ("temperature_x", "temperature_y", "temperature_z")
MOTIONS = ("translation", "rotation", "internal")
MOTION_COLUMNS = tuple(f"temperature_{motion}" for motion in MOTIONS)
MOTION_ERROR_COLUMNS = tuple(f"error_{motion}" for motion in MOTIONS)


def column_or_blank(values: Array | None, rows: int) -> Array:
    """The values, or a column of NaN if there are none."""
    return np.broadcast_to(np.nan, rows) if values is None else values


def data_frame(table: Mapping[str, Column]) -> Any:
    """The columns as a pandas DataFrame."""
    try:
        import pandas
    except ImportError:
        raise MpitempError("to_pandas needs pandas, which is not installed.", "Run: pip install pandas") from None
    return pandas.DataFrame(table)


def series_columns(compute: str, pressure: bool) -> list[str]:
    """The names of one compute's columns, with or without those of the pressure."""
    return [compute + suffix for suffix in SERIES_SUFFIXES + (PRESSURE_SUFFIXES if pressure else ())]


def chosen_suffixes(quantities: str | Iterable[str], pressure: bool) -> tuple[str, ...]:
    """The endings of these quantities' columns. They may be one text with commas. It raises for an unknown one."""
    names = [name.strip() for name in (quantities.split(",") if isinstance(quantities, str) else quantities)]
    unknown = [name for name in names if name not in QUANTITIES]
    if unknown or not names:
        raise MpitempError(
            f"{option('quantities')} cannot have {next(iter(unknown), '')!r}.", f"Choose from {', '.join(QUANTITIES)}."
        )
    suffixes = tuple(suffix for name in names for suffix in QUANTITIES[name])
    if not pressure and not set(suffixes).isdisjoint(PRESSURE_SUFFIXES):
        raise MpitempError(f"{option('quantities')} names a pressure.", f"Add {option('pressure', True)}.")
    return suffixes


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
