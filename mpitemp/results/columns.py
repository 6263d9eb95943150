"""The names and order of a result's columns."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.results.profile import Profile
from mpitemp.results.series import COMPONENTS, Results

Column: TypeAlias = Array | tuple[str, ...]

FRAME_COLUMNS = ("frame", "step", "time")
SERIES_SUFFIXES = ("", "_ke", "_dof", "_n", *(f"_{component}" for component in COMPONENTS))
PRESSURE_SUFFIXES = ("_press", *(f"_p{component}" for component in COMPONENTS))
PROFILE_COLUMNS = ("temperature", "error", "n", "dof", "vx", "vy", "vz")
DIRECTION_COLUMNS = ("temperature_x", "temperature_y", "temperature_z")


def table_of(result: Results | Profile) -> dict[str, Column]:
    """The columns of its CSV file, by name."""
    unknown = np.broadcast_to(np.nan, len(result.frame if isinstance(result, Results) else result.temperature))
    if isinstance(result, Results):
        values: list[Any] = [unknown if each is None else each for each in (result.frame, result.step, result.time)]
        for series in result.values():
            values += [series.temperature, series.kinetic_energy, series.dof, series.count, *series.tensor.T]
            if series.pressure is not None and series.pressure_tensor is not None:
                values += [series.pressure, *series.pressure_tensor.T]
        names = run_columns((compute, series.pressure is not None) for compute, series in result.items())
        return dict(zip(names, values, strict=True))
    table: dict[str, Any] = {"frame": result.frame, "time": None, "label": result.label, "position": result.position}
    if result.frame is not None:
        table["time"] = unknown if result.time is None else result.time
    if result.coordinates is not None:
        table |= zip(result.along or "", result.coordinates.T, strict=True)
    main = result.temperature, result.error, result.count, result.dof, *result.flow.T
    table |= zip(PROFILE_COLUMNS, main, strict=True)
    if result.directions is not None:
        table |= zip(DIRECTION_COLUMNS, result.directions.T, strict=True)
    return {name: column for name, column in (table | {"density": result.density}).items() if column is not None}


def data_frame(result: Results | Profile) -> Any:
    try:
        import pandas
    except ImportError:
        raise MpitempError("to_pandas needs pandas, which is not installed.", "Run: pip install pandas") from None
    return pandas.DataFrame(table_of(result))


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
