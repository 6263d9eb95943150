"""Whether several files can be one trajectory, and what that trajectory then holds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mpitemp.errors import MpitempError, note
from mpitemp.readers.protocol import Field, TrajectoryInfo

_SEPARATELY = "Analyse them in separate runs."
_NOT_CONVERTED: frozenset[Field] = frozenset({"omega", "angmom", "shape", "inertia", "radius", "ervel"})
_Value = TypeVar("_Value")


def agreed_contents(each: Sequence[TrajectoryInfo]) -> TrajectoryInfo:
    """The files' frames, end to end, in the units of the first that states them."""
    first = each[0]
    if len(each) == 1:
        return first
    fields = _shared_fields(each)
    atoms = np.concatenate([contents.atoms for contents in each])
    tiled = all(contents.tiled for contents in each)
    if tiled and (odd := next((other for other in each if other.atoms[0] != first.atoms[0]), None)):
        if not fields & {"id", "type"}:
            raise MpitempError(
                f"{first.name} has {first.atoms[0]:,} atoms, but {odd.name} has {odd.atoms[0]:,}.", _SEPARATELY
            )
        tiled = False
    formats = list(dict.fromkeys(contents.format for contents in each))
    whole = replace(
        first,
        name=f"{first.name} and {each[1].name}" if len(each) == 2 else f"{first.name} to {each[-1].name}",
        paths=tuple(path for contents in each for path in contents.paths),
        linked_paths=tuple(dict.fromkeys(path for contents in each for path in contents.linked_paths)),
        format=" and ".join(formats),
        fields=fields,
        intermittent=frozenset.union(*(contents.intermittent for contents in each)),
        atoms=atoms,
        bytes_per_atom=max(contents.bytes_per_atom for contents in each),
        tiled=tiled,
        cuttable=all(contents.cuttable for contents in each),
        style=_same(each, "unit style", lambda contents: contents.style),
        dimension=_same(each, "dimension", lambda contents: contents.dimension),
        velocity_unit=_unit(each, "velocities", lambda contents: contents.velocity_unit, "velocity" in fields),
        length_unit=_unit(each, "lengths", lambda contents: contents.length_unit, "position" in fields),
        time_unit=_unit(each, "times", lambda contents: contents.time_unit, needed=False),
        mass_unit=_unit(each, "masses", lambda contents: contents.mass_unit, "mass" in fields),
        type_names={code: name for contents in each for code, name in contents.type_names.items()},
        rewrapped=any(contents.rewrapped for contents in each),
        half_step=any(contents.half_step for contents in each),
        description=(f"{len(each):,} inputs; the first is {first.name}", *dict.fromkeys(first.description)),
        missing_columns={field: column for contents in each for field, column in contents.missing_columns.items()},
    )
    if whole.style and (silent := next((contents for contents in each if contents.style is None), None)):
        if silent.length_unit is not None:
            raise MpitempError(f"{silent.name} is not in the other files' unit style, {whole.style}.", _SEPARATELY)
        note(f"{silent.name} names no unit style, and is taken to be in the other files': {whole.style}.")
    steps = [contents.steps for contents in each if contents.steps is not None]
    times = [
        contents.times * _ratio(contents.time_unit, whole.time_unit)
        for contents in each
        if contents.times is not None and (whole.style or (contents.time_unit is None) == (whole.time_unit is None))
    ]
    return replace(
        whole,
        steps=np.concatenate(steps) if len(steps) == len(each) else None,
        times=np.concatenate(times) if len(times) == len(each) else None,
    )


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


def _shared_fields(each: Sequence[TrajectoryInfo]) -> frozenset[Field]:
    shared = frozenset.intersection(*(contents.fields for contents in each))
    for field in sorted(frozenset.union(*(contents.fields for contents in each)) - shared):
        has = next(contents.name for contents in each if field in contents.fields)
        lacks = next(contents.name for contents in each if field not in contents.fields)
        # Without its ids or masses, a file's atoms could be given the wrong masses.
        if field in ("id", "mass"):
            raise MpitempError(f"{has} holds each atom's {field}, but {lacks} does not.", _SEPARATELY)
        note(f"{field} is in {has} but not in {lacks}, so it is not used.")
    return shared


def _same(each: Sequence[TrajectoryInfo], what: str, value: Callable[[TrajectoryInfo], _Value | None]) -> _Value | None:
    stated = [contents for contents in each if value(contents) is not None]
    for other in stated:
        if value(other) != value(stated[0]):
            raise MpitempError(
                f"the {what} of {stated[0].name} is {value(stated[0])}, but that of {other.name} is {value(other)}.",
                _SEPARATELY,
            )
    return value(stated[0]) if stated else None


def _unit(
    each: Sequence[TrajectoryInfo], what: str, unit: Callable[[TrajectoryInfo], float | None], needed: bool
) -> float | None:
    stated = next((contents for contents in each if unit(contents) is not None), None)
    if stated is None:
        return None
    silent = next((contents for contents in each if unit(contents) is None), None)
    if needed and silent and stated.style is None:
        raise MpitempError(f"{stated.name} gives the unit of its {what}, but {silent.name} does not.", _SEPARATELY)
    return unit(stated)
