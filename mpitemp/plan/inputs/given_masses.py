"""The mass option, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError
from mpitemp.spelling import option

_OTHER_TYPES = "*"


@dataclass(frozen=True, eq=False)
class GivenMasses:
    """The masses that the user gave, in the result's units. It is false if there are none."""

    by_type: Mapping[int, float] = field(default_factory=dict)
    """By type code."""
    otherwise: float | None = None
    """The mass of every type that `by_type` does not list."""
    by_atom: Floats | None = None
    type_names: tuple[str, ...] = ()
    """The types of `by_type`, as the user wrote them."""

    def __bool__(self) -> bool:
        return bool(self.by_type) or self.otherwise is not None or self.by_atom is not None


def given_masses(mass: Any) -> GivenMasses:
    """From one number, a dict by type, or an array by atom."""
    if mass is None:
        return GivenMasses()
    if isinstance(mass, Mapping):
        return _by_type(dict(mass))
    if isinstance(mass, Real):
        return _by_type({_OTHER_TYPES: float(mass)})
    return GivenMasses(by_atom=_by_atom(mass))


def _by_type(masses: dict[Any, float]) -> GivenMasses:
    is_for_every_atom = list(masses) == [_OTHER_TYPES]
    for mass in masses.values():
        if not 0 <= mass < math.inf or (mass == 0 and is_for_every_atom):
            raise MpitempError(f"a mass cannot be {mass}.", f"Give {option('mass')} a positive number.")
    otherwise = masses.pop(_OTHER_TYPES, None)
    by_type = {type_code(name if isinstance(name, str) else int(name)): float(mass) for name, mass in masses.items()}
    return GivenMasses(by_type, None if otherwise is None else float(otherwise), type_names=tuple(map(str, masses)))


def _by_atom(masses: Any) -> Floats:
    try:
        values = np.array(masses, np.float64)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1:
        raise MpitempError("mass must be a number, a dict by type, or an array with one for each atom.")
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise MpitempError("some masses are negative or not numbers, or all are 0.")
    return values
