"""Values that carry a unit, as those of OpenMM, ParmEd, pint, astropy and unyt do. NumPy would strip it in silence."""

import importlib
from typing import Any

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.units import DALTON, Units

Powers = tuple[int, int, int]
"""The powers of length, time and mass in a quantity."""


def has_unit(value: Any) -> bool:
    """Whether a value carries a unit. A list or tuple is judged by its first and last items."""
    if isinstance(value, list | tuple):
        return any(map(has_unit, (*value[:1], *value[-1:])))
    is_named = any(hasattr(value, name) for name in ("unit", "units"))
    return is_named and (hasattr(value, "value_in_unit") or hasattr(value, "to"))


def in_units(name: str, value: Any, powers: Powers, units: Units | None) -> Any:
    """The argument `name` as plain numbers in these units. A value that carries no unit is returned as it is."""
    if not has_unit(value):
        return value
    if units is None or units.si is None:
        raise MpitempError(
            f"{name} has a unit, and there is no physical one here to convert it to.", "Give plain numbers."
        )
    if isinstance(value, list | tuple):
        if not all(map(has_unit, value)):
            raise MpitempError(f"only some of {name} have a unit.")
        return np.array([in_units(name, each, powers, units) for each in value])
    _, _, mass = powers
    powers_of_mole = (0, 1) if mass else (0,)  # A dalton may be a gram per mole.
    for moles in powers_of_mole:
        try:
            numbers, size = _with_size(value, powers, moles)
        except (TypeError, ValueError, ArithmeticError):
            continue
        factor = size * (1000 * DALTON) ** moles / np.prod(np.power(units.si, powers))
        # Libraries differ in the last digits of their constants, which must not change a mass in daltons.
        decade = 10.0 ** round(np.log10(factor))
        return np.asarray(numbers, np.float64) * (decade if abs(factor / decade - 1) < 1e-7 else factor)
    unit = value.unit if hasattr(value, "unit") else value.units
    raise MpitempError(f"{name} is in {unit}, which is no unit of that quantity.")


def _with_size(value: Any, powers: Powers, moles: int) -> tuple[Any, float]:
    """A quantity's numbers, and its unit's size in SI.

    It raises unless the unit has these powers, and is divided by the mole to the power `moles`.
    """
    length, time, mass = powers
    if hasattr(value, "value_in_unit"):
        library = importlib.import_module(type(value).__module__.rpartition(".")[0])
        si = library.meter**length * library.second**time * library.kilogram**mass / library.mole**moles
        if not value.unit.is_compatible(si):
            raise ValueError
        return value.value_in_unit(value.unit), value.unit.conversion_factor_to(si)
    unit = value.unit if hasattr(value, "unit") else value.units
    try:
        size = (1.0 * unit).to(f"m**{length} * s**{time} * kg**{mass} * mol**{-moles}")
    except Exception as error:  # Each library has an error of its own.
        raise ValueError from error
    numbers, size = (each.magnitude if hasattr(each, "magnitude") else each.value for each in (value, size))
    return numbers, float(size)
