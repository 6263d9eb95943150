"""The units of the result, and what the file's numbers are worth in them."""

import math
from dataclasses import dataclass

from mpitemp.errors import MpitempError, warn
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.units import LAMMPS_STYLES, MOLECULAR, Units, units_named


class Incomplete(MpitempError):
    """The files are sound, but say nothing of their units or masses."""

    contents: TrajectoryInfo | None = None
    """What the trajectory holds, if this stopped it from being opened."""


@dataclass(frozen=True)
class Scales:
    """The result's units, and the factors that turn the trajectory's stored numbers into them."""

    units: Units
    velocity: float
    length: float
    time: float
    mass: float

    @property
    def own_units(self) -> bool:
        """The results are in the run's own unit style, so a number that names no unit is in it too."""
        return self.units.name in LAMMPS_STYLES


def choose_scales(contents: TrajectoryInfo, given: str | None, of_run: str | None) -> Scales:
    """`given` is the unit style that the user named, and `of_run` the one that the run's files name."""
    units = _choose_units(contents, given, of_run)
    if units.si is None:
        if contents.velocity_unit is not None:
            warn(f"{contents.name} states physical units, but the unit style is lj: its numbers are taken as stored.")
        return Scales(units, 1.0, 1.0, 1.0, 1.0)
    length, time, mass = units.si
    return Scales(
        units,
        worth(contents.velocity_unit, length / time),
        worth(contents.length_unit, length),
        worth(contents.time_unit, time),
        worth(contents.mass_unit, mass),
    )


def worth(stored: float | None, wanted: float) -> float:
    """How many of the `wanted` unit make one `stored` unit, both given in SI. No stored unit means the wanted one."""
    # Two spellings of one unit must not differ by a rounding.
    return 1.0 if stored is None or math.isclose(stored, wanted, rel_tol=1e-12) else stored / wanted


def _choose_units(contents: TrajectoryInfo, given: str | None, of_run: str | None) -> Units:
    """The unit style that the user, the run and the trajectory agree on; or nm, ps and daltons if none names one."""
    claims = {option("units"): given, "the run's input": of_run, contents.name: contents.style}
    styles = {style for style in claims.values() if style}
    if len(styles) > 1:
        listing = ", ".join(f"{source} says {style}" for source, style in claims.items() if style)
        raise MpitempError(f"the unit styles disagree: {listing}.", "Leave out the one that is wrong.")
    if styles:
        return units_named(styles.pop())
    if contents.velocity_unit is None:
        lacking = Incomplete(
            f"{contents.name} does not say what units it is in.",
            f"Add {option('units', (*LAMMPS_STYLES, MOLECULAR.name))}, {option('replay')} with the run's log, "
            f"or {option('velocity_unit')}.",
        )
        lacking.contents = contents
        raise lacking
    return MOLECULAR
