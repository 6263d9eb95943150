"""A serialised Integrator: whether the velocities that it stores are those behind its reported energy."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from mpitemp.engines.openmm.settings import doubts_of_integrator, has_plain_energy
from mpitemp.errors import Doubt, MpitempError
from mpitemp.readers.files.xml_tags import bad_tag, tags

_SHIFTED = {
    **dict.fromkeys(("LangevinMiddle", "NoseHoover", "Brownian", "DPD", "QTB"), False),
    **dict.fromkeys(("Verlet", "VariableVerlet", "VariableLangevin"), True),
}
_LANGEVIN_IS_MIDDLE = (8, 2)
"""The release from which LangevinIntegrator is LangevinMiddleIntegrator."""
_NO_PROJECTION = (8, 0)
"""The release from which no platform takes motion along constraints out of velocities that it does not shift."""


@dataclass(frozen=True)
class Integrator:
    """What an integrator does that bears on a temperature. None stands for what is not known."""

    shifted: bool | None = None
    """It moves the velocities on by half a step before it sums their energy. None if that is not known."""
    projects: bool = False
    """On a CPU, it takes the motion along constraints out of the velocities before it sums their energy."""
    merges_drudes: bool | None = None
    """Its temperature takes each core and Drude particle as one."""
    timestep: float | None = None
    """In ps, if it is fixed."""
    leapfrog: bool = False
    """It is plain Verlet, whose next velocities are the stored ones moved on by a whole step."""
    target: float | None = None
    """Its thermostat's temperature, in K."""
    friction: float | None = None
    """Its thermostat's friction, in 1/ps."""


def read_integrator(path: Path, version: str) -> Integrator:
    """Reads a serialised integrator. For a CompoundIntegrator, it returns what all of its parts share.

    `version` is OpenMM's, which the file does not hold.
    """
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


def doubts_of(path: Path) -> list[Doubt]:
    """The doubts about a serialised integrator that `read_integrator` has read."""
    listed = [tag for name, tag in tags(path, lambda: b"<Integrator") if name == "Integrator"]
    return list(dict.fromkeys(each for tag in listed for each in doubts_of_integrator(path, tag)))


def shared_by(integrators: set[Integrator]) -> Integrator:
    """An integrator with the fields on which all of these agree, and defaults for the rest."""
    first, *others = map(vars, integrators)
    return Integrator(**{key: value for key, value in first.items() if all(other[key] == value for other in others)})


def _described(tag: dict[str, str], version: str) -> Integrator:
    """The integrator of one <Integrator> tag's attributes."""
    kind, step = tag["type"].removesuffix("Integrator"), float(tag["stepSize"])
    step_is_fixed = 0 < step < math.inf and not kind.startswith("Variable")
    target = float(tag.get("temperature", 0))
    numbers = re.match(r"(\d{1,4})\.(\d{1,4})", version)
    release = (int(numbers[1]), int(numbers[2])) if numbers else None
    return Integrator(
        shifted=_is_shifted(kind, tag, release),
        projects=kind in ("LangevinMiddle", "Brownian") and release is not None and release < _NO_PROJECTION,
        merges_drudes=kind in ("DrudeLangevin", "DrudeNoseHoover"),
        timestep=step if step_is_fixed else None,
        leapfrog=kind == "Verlet",
        target=target if 0 < target < math.inf else None,
        friction=float(tag.get("friction", tag.get("collisionFrequency", 0))),
    )


def _is_shifted(kind: str, tag: dict[str, str], release: tuple[int, int] | None) -> bool | None:
    """Whether this kind of integrator moves velocities on by half a step before it sums them; None if unknown."""
    if kind == "Langevin" and release:
        return release < _LANGEVIN_IS_MIDDLE
    if kind == "Custom" and has_plain_energy(tag):
        return False
    if tag.get("hasSubsystemThermostats", "0") != "0":
        return None
    return _SHIFTED.get(kind)
