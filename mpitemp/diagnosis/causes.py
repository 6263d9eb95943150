"""What a steady ratio between two temperatures points to."""

from collections.abc import Iterator
from typing import NamedTuple

from mpitemp.model.advice import Advice
from mpitemp.spelling import option
from mpitemp.units import LAMMPS_STYLES, VELOCITY_UNITS, Units

_DISTINCT = 3.5
"""No count of freedom is out by more than a factor of 3, so a ratio beyond this is one of units."""


class Cause(NamedTuple):
    """Why our values differ from the engine's."""

    text: str
    """A sentence or two, without the first capital."""
    is_guess: bool = False
    """Nothing but the kind of difference points to it, so anything more definite comes first."""

    @classmethod
    def of_few_frames(cls) -> "Cause":
        return cls(
            "the other frames agree, so the masses and the count hold. Those frames are damaged or of another run, "
            "or the run changed its velocities there.",
            is_guess=True,
        )


def is_beyond_any_count(ratio: float) -> bool:
    """Whether two temperatures of this ratio are too far apart for a count of freedom to explain."""
    return ratio > 0 and not 1 / _DISTINCT < ratio < _DISTINCT


def unit_mistakes(ratio: float, tolerance: float, units: Units | None) -> list[str]:
    """The mix-ups of units that give this ratio of the reference to our temperature, within a relative `tolerance`."""
    if not is_beyond_any_count(ratio):
        return []
    return [cause for factor, cause in _unit_factors(units) if abs(ratio / factor - 1) <= max(tolerance, 1e-4)]


def unit_cause(ratio: float, tolerance: float, units: Units | None) -> str | None:
    """A sentence on the units, if the ratio of the reference to our temperature is too large for anything else."""
    if not is_beyond_any_count(ratio):
        return None
    if mistakes := unit_mistakes(ratio, tolerance, units):
        return f"a factor of {ratio:.4g} is one of units: {'; or '.join(mistakes[:3])}."
    return f"a factor of {ratio:.4g} is too large for a count of freedom: check the units and the masses."


def _unit_factors(units: Units | None) -> Iterator[tuple[float, str]]:
    """Each mix-up of units, with the factor by which putting it right would change the temperature."""
    if units and units.name in LAMMPS_STYLES:
        for other in LAMMPS_STYLES.values():
            factor = (other.mv2_to_energy / other.boltzmann) / (units.mv2_to_energy / units.boltzmann)
            yield factor, f"{option('units', other.name)} would match"
    for name, size in VELOCITY_UNITS.items():
        for read_as, read_size in VELOCITY_UNITS.items():
            cause = f"velocities in {name} were read as {read_as} ({option('velocity_unit', name)})"
            yield (size / read_size) ** 2, cause


def dof_cause(
    dof: float, implied: float, uncertainty: float, atoms: float, dimension: int, name: str, advice: Advice
) -> str | None:
    """What it would take for the count `dof` of compute `name` to be `implied`, if that is a familiar difference."""

    def fits(count: float) -> bool:
        return abs(count - implied) <= uncertainty

    free, less_centre = f"{dimension}N", f"{dimension}N−{dimension}"
    if fits(dof + dimension):
        counts = f"{free}, not {less_centre}" if dof == dimension * (atoms - 1) else f"{dimension} more"
        return f"that is {counts}: the centre of mass's motion was counted. {advice.to_take_off(name, 0)}"
    if fits(dof - dimension) and dof == dimension * atoms:
        remedy = advice.to_take_off(name, dimension)
        return f"that is {less_centre}, not {free}: the centre of mass's motion was not counted. {remedy}"
    if dimension == 3 and fits(dof - 3):
        return f"that is 3 fewer, as when overall rotation is removed. {advice.to_take_off(name, 6)}"
    if advice.already_set.dimension:
        return None
    if dimension == 3 and atoms % 3 == 0 and fits(dof - atoms):
        remedy = f"Add {option('constraints', 'water')} or {option('dimension', 2)}."
        return f"that is one fewer for each atom, as for rigid water or in 2D. {remedy}"
    other_dimension = 2 if dimension == 3 else 3
    if fits(dof * other_dimension / dimension):
        return f"that is the count in {other_dimension}D. Add {option('dimension', other_dimension)}."
    return None


def as_sentence(cause: str) -> str:
    """A cause with its first letter as a capital, to stand on a line of its own."""
    return cause[0].upper() + cause[1:]
