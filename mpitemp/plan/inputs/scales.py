"""The units of the result, and what the file's numbers are worth in them."""

import math
from dataclasses import dataclass

from mpitemp.errors import MpitempError, warn
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.units import LAMMPS_STYLES, MOLECULAR, Units, units_named


class Incomplete(MpitempError):
    """The files are sound, but say nothing of their units or masses."""

    contents: TrajectoryInfo | None = None
    """What the trajectory holds, if this stopped it from being opened."""


@dataclass(frozen=True)
class Scales:
    units: Units
    velocity: float
    length: float
    time: float
    mass: float

    @property
    def own_units(self) -> bool:
        """The results are in the run's own unit style, so a number that names no unit is in it too."""
        return self.units.name in LAMMPS_STYLES


def choose_scales(contents: TrajectoryInfo, option: str | None, script: str | None) -> Scales:
    units = _choose_units(contents, option, script)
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
    """A file that names no unit is in the result's. Two spellings of one unit must not differ by a rounding."""
    return 1.0 if stored is None or math.isclose(stored, wanted, rel_tol=1e-12) else stored / wanted


def _choose_units(contents: TrajectoryInfo, option: str | None, script: str | None) -> Units:
    claims = {"--units": option, "the run's input": script, contents.name: contents.style}
    said = {inputs: style for inputs, style in claims.items() if style}
    if len(set(said.values())) > 1:
        raise MpitempError(
            "the unit styles disagree: " + ", ".join(f"{inputs} says {style}" for inputs, style in said.items()) + ".",
            "Leave out the one that is wrong.",
        )
    if said:
        return units_named(next(iter(said.values())))
    if contents.velocity_unit is None:
        lacking = Incomplete(
            f"{contents.name} does not say what units it is in.",
            f"Add --units {'|'.join(LAMMPS_STYLES)}, --replay with the run's log, or --velocity-unit.",
        )
        lacking.contents = contents
        raise lacking
    return MOLECULAR
