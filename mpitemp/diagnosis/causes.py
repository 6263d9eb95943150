"""What a steady ratio between two temperatures points to."""

from collections.abc import Iterator

from mpitemp.model.advice import Advice
from mpitemp.units import LAMMPS_STYLES, VELOCITY_UNITS, Units

_DISTINCT = 3.5
"""No count of freedom is out by more than a factor of 3, so a ratio beyond this is one of units."""


def unit_cause(ratio: float, tolerance: float, units: Units | None) -> str | None:
    """For a ratio of the reference to our temperature, known to within the relative `tolerance`."""
    if 1 / _DISTINCT < ratio < _DISTINCT or ratio <= 0:
        return None
    found = [cause for factor, cause in _unit_factors(units) if abs(ratio / factor - 1) <= max(tolerance, 1e-4)]
    if found:
        return f"a factor of {ratio:.4g} is one of units: {'; or '.join(found[:3])}."
    return f"a factor of {ratio:.4g} is too large for a count of freedom: check the units and the masses."


def _unit_factors(units: Units | None) -> Iterator[tuple[float, str]]:
    if units and units.name in LAMMPS_STYLES:
        for other in LAMMPS_STYLES.values():
            factor = (other.mv2_to_energy / other.boltzmann) / (units.mv2_to_energy / units.boltzmann)
            yield factor, f"--units {other.name} would match"
    for name, size in VELOCITY_UNITS.items():
        for read_as, read_size in VELOCITY_UNITS.items():
            yield (size / read_size) ** 2, f"velocities in {name} were read as {read_as} (--velocity-unit {name})"


def dof_cause(
    dof: float, implied: float, uncertainty: float, atoms: float, dimension: int, name: str, advice: Advice
) -> str | None:
    """What it would take for the count `dof` of compute `name` to be `implied`, if that is a familiar difference."""

    def fits(count: float) -> bool:
        return abs(count - implied) <= uncertainty

    def taking_off(count: int) -> str:
        return advice.unless_settled(advice.extra_dof.format(compute=name, count=count))

    everything = f"{dimension}N"
    if fits(dof + dimension):
        counts = (
            f"{everything}, not {everything}−{dimension}" if dof == dimension * (atoms - 1) else f"{dimension} more"
        )
        return f"that is {counts}: the centre of mass's motion was counted. {taking_off(0)}"
    if fits(dof - dimension) and dof == dimension * atoms:
        return (
            f"that is {everything}−{dimension}, not {everything}: the centre of mass's motion was not counted. "
            + taking_off(dimension)
        )
    if dimension == 3 and fits(dof - 3):
        return f"that is 3 fewer, as when overall rotation is removed. {taking_off(6)}"
    if "dimension" in advice.settled:
        return None
    if dimension == 3 and atoms % 3 == 0 and fits(dof - atoms):
        return "that is one fewer for each atom, as for rigid water or in 2D. Add --constraints water or --dimension 2."
    if fits(dof * (5 - dimension) / dimension):
        return f"that is the count in {5 - dimension}D. Add --dimension {5 - dimension}."
    return None
