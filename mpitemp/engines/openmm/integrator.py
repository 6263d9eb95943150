"""A serialised Integrator: whether the velocities that it stores are those behind its reported energy."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.readers.files.xml_tags import bad_tag, tags

_SHIFTED = {
    **dict.fromkeys(("LangevinMiddle", "NoseHoover", "Brownian", "DPD", "QTB"), False),
    **dict.fromkeys(("Verlet", "VariableVerlet", "VariableLangevin"), True),
}
_LANGEVIN_IS_MIDDLE = (8, 2)
_PLAIN_ENERGY = ("m*v*v/2", "0.5*m*v*v", "m*v^2/2", "0.5*m*v^2")


@dataclass(frozen=True)
class Integrator:
    shifted: bool | None = None
    """It moves the velocities on by half a step before it sums their energy. None if that is not known."""
    merges_drudes: bool | None = None
    """Its temperature takes each core and Drude particle as one."""
    timestep: float | None = None
    """In ps, if it is fixed."""
    leapfrog: bool = False
    """It is plain Verlet, whose next velocities are the stored ones moved on by a whole step."""
    target: float | None = None
    """Its thermostat's temperature, and next its friction, in 1/ps."""
    friction: float | None = None


def read_integrator(path: Path, version: str) -> Integrator:
    """`version` is OpenMM's, which the file does not hold. Of a CompoundIntegrator, what all of its parts share."""
    parts = set()
    for name, tag in tags(path, lambda: b"<Integrator"):
        try:
            if name == "Integrator" and tag["type"] != "CompoundIntegrator":
                parts.add(_described(tag, version))
        except (KeyError, ValueError) as error:
            raise bad_tag(path, name, error) from None
    if not parts:
        raise MpitempError(f"{path} holds no integrator.", "Save it again with XmlSerializer.")
    return shared_by(parts)


def shared_by(integrators: set[Integrator]) -> Integrator:
    first, *others = map(vars, integrators)
    return Integrator(**{key: value for key, value in first.items() if all(other[key] == value for other in others)})


def _described(tag: dict[str, str], version: str) -> Integrator:
    kind, step = tag["type"].removesuffix("Integrator"), float(tag["stepSize"])
    shifted = _SHIFTED.get(kind)
    if kind == "Langevin" and (numbers := re.match(r"(\d{1,4})\.(\d{1,4})", version)):
        shifted = (int(numbers[1]), int(numbers[2])) < _LANGEVIN_IS_MIDDLE
    elif kind == "Custom" and tag.get("kineticEnergyExpression", "").replace(" ", "") in _PLAIN_ENERGY:
        shifted = False
    elif tag.get("hasSubsystemThermostats", "0") != "0":
        shifted = None
    fixed = 0 < step < math.inf and not kind.startswith("Variable")
    merges, target = kind in ("DrudeLangevin", "DrudeNoseHoover"), float(tag.get("temperature", 0))
    return Integrator(
        shifted,
        merges,
        step if fixed else None,
        kind == "Verlet",
        target if 0 < target < math.inf else None,
        float(tag.get("friction", tag.get("collisionFrequency", 0))),
    )
