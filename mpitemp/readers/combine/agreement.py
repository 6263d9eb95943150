"""Whether several files can be one trajectory, and what that trajectory then holds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, note
from mpitemp.readers.protocol import Field, TrajectoryInfo

_SEPARATELY = "Analyse them in separate runs."
_NOT_CONVERTED: frozenset[Field] = frozenset({"omega", "angmom", "shape", "inertia", "radius", "ervel"})
_Value = TypeVar("_Value")


def agreed_contents(parts: Sequence[TrajectoryInfo]) -> TrajectoryInfo:
    """What the files hold when their frames are put end to end, in the units of the first file that states them."""
    first = parts[0]
    if len(parts) == 1:
        return first
    fields = _shared_fields(parts)
    whole = replace(
        first,
        name=f"{first.name} and {parts[1].name}" if len(parts) == 2 else f"{first.name} to {parts[-1].name}",
        format=" and ".join(dict.fromkeys(part.format for part in parts)),
        fields=fields,
        atoms=np.concatenate([part.atoms for part in parts]),
        bytes_per_atom=max(part.bytes_per_atom for part in parts),
        tiled=_stay_tiled(parts, fields),
        cuttable=all(part.cuttable for part in parts),
        style=_same(parts, "unit style", lambda part: part.style),
        dimension=_same(parts, "dimension", lambda part: part.dimension),
        velocity_unit=_unit(parts, "velocities", lambda part: part.velocity_unit, "velocity" in fields),
        length_unit=_unit(parts, "lengths", lambda part: part.length_unit, "position" in fields),
        time_unit=_unit(parts, "times", lambda part: part.time_unit, needed=False),
        mass_unit=_unit(parts, "masses", lambda part: part.mass_unit, "mass" in fields),
        rewrapped=any(part.rewrapped for part in parts),
        half_step=any(part.half_step for part in parts),
        description=(f"{len(parts):,} inputs; the first is {first.name}", *dict.fromkeys(first.description)),
    )
    if whole.style:
        _check_unnamed_style(parts, whole.style)
    return replace(_with_lists_merged(whole, parts), steps=_joined_steps(parts), times=_joined_times(parts, whole))


def _with_lists_merged(whole: TrajectoryInfo, parts: Sequence[TrajectoryInfo]) -> TrajectoryInfo:
    """Give the whole the paths, type names and gaps of every part."""
    return replace(
        whole,
        paths=tuple(path for part in parts for path in part.paths),
        linked_paths=tuple(dict.fromkeys(path for part in parts for path in part.linked_paths)),
        type_names={code: name for part in parts for code, name in part.type_names.items()},
        intermittent=frozenset.union(*(part.intermittent for part in parts)),
        missing_columns={field: column for part in parts for field, column in part.missing_columns.items()},
    )


def _stay_tiled(parts: Sequence[TrajectoryInfo], fields: frozenset[Field]) -> bool:
    """Whether all frames have the same rows. Files that differ in their number of atoms need ids or types."""
    if not all(part.tiled for part in parts):
        return False
    first = parts[0]
    odd = next((part for part in parts if part.atoms[0] != first.atoms[0]), None)
    if odd is None:
        return True
    if not fields & {"id", "type"}:
        raise MpitempError(
            f"{first.name} has {first.atoms[0]:,} atoms, but {odd.name} has {odd.atoms[0]:,}.", _SEPARATELY
        )
    return False


def _check_unnamed_style(parts: Sequence[TrajectoryInfo], style: str) -> None:
    """Let a file that names no unit style take the others', unless it has units of its own."""
    silent = next((part for part in parts if part.style is None), None)
    if silent is None:
        return
    if silent.length_unit is not None:
        raise MpitempError(f"{silent.name} is not in the other files' unit style, {style}.", _SEPARATELY)
    note(f"{silent.name} names no unit style, and is taken to be in the other files': {style}.")


def _joined_steps(parts: Sequence[TrajectoryInfo]) -> Ints | None:
    steps = [part.steps for part in parts if part.steps is not None]
    return np.concatenate(steps) if len(steps) == len(parts) else None


def _joined_times(parts: Sequence[TrajectoryInfo], whole: TrajectoryInfo) -> Floats | None:
    """Every frame's time in the unit of the whole; None unless each part has times that can be put in that unit."""
    times = []
    for part in parts:
        comparable = whole.style or (part.time_unit is None) == (whole.time_unit is None)
        if part.times is None or not comparable:
            return None
        times.append(part.times * _ratio(part.time_unit, whole.time_unit))
    return np.concatenate(times)


def conversion(part: TrajectoryInfo, whole: TrajectoryInfo) -> dict[Field, float]:
    """What to multiply a part's fields by, where that is not 1."""
    length = _ratio(part.length_unit, whole.length_unit)
    ratios: dict[Field, float] = {
        "velocity": _ratio(part.velocity_unit, whole.velocity_unit),
        "position": length,
        "unwrapped": length,
        "mass": _ratio(part.mass_unit, whole.mass_unit),
    }
    factors = {field: ratio for field, ratio in ratios.items() if ratio != 1}
    if factors and (others := whole.fields & _NOT_CONVERTED):
        raise MpitempError(
            f"{part.name} differs from the other files in its units, and {min(others)} is not converted.", _SEPARATELY
        )
    return factors


def _ratio(unit: float | None, target: float | None) -> float:
    return 1.0 if unit is None or target is None else unit / target


def _shared_fields(parts: Sequence[TrajectoryInfo]) -> frozenset[Field]:
    shared = frozenset.intersection(*(contents.fields for contents in parts))
    for field in sorted(frozenset.union(*(contents.fields for contents in parts)) - shared):
        has = next(contents.name for contents in parts if field in contents.fields)
        lacks = next(contents.name for contents in parts if field not in contents.fields)
        # Without its ids or masses, a file's atoms could be given the wrong masses.
        if field in ("id", "mass"):
            raise MpitempError(f"{has} holds each atom's {field}, but {lacks} does not.", _SEPARATELY)
        note(f"{field} is in {has} but not in {lacks}, so it is not used.")
    return shared


def _same(
    parts: Sequence[TrajectoryInfo], what: str, value: Callable[[TrajectoryInfo], _Value | None]
) -> _Value | None:
    stated = [contents for contents in parts if value(contents) is not None]
    for other in stated:
        if value(other) != value(stated[0]):
            raise MpitempError(
                f"the {what} of {stated[0].name} is {value(stated[0])}, but that of {other.name} is {value(other)}.",
                _SEPARATELY,
            )
    return value(stated[0]) if stated else None


def _unit(
    parts: Sequence[TrajectoryInfo], what: str, unit: Callable[[TrajectoryInfo], float | None], needed: bool
) -> float | None:
    stated = next((contents for contents in parts if unit(contents) is not None), None)
    if stated is None:
        return None
    silent = next((contents for contents in parts if unit(contents) is None), None)
    if needed and silent and stated.style is None:
        raise MpitempError(f"{stated.name} gives the unit of its {what}, but {silent.name} does not.", _SEPARATELY)
    return unit(stated)
