"""What i-PI's input, or a checkpoint, says of one system."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.records import dataclass
from mpitemp.textfile import read_text

KELVIN = 3.1668152e-06
"""In atomic units, as i-PI has it; and so is the next."""
_DALTON = 1822.8885
_SIZES = {"": 1.0, "automatic": 1.0, "atomic_unit": 1.0, "electronmass": 1.0, "kelvin": KELVIN, "dalton": _DALTON}
_PICOSECONDS = {"femtosecond": 1e-3, "picosecond": 1.0} | dict.fromkeys(("", "automatic", "atomic_unit"), 2.4188843e-5)


@dataclass(frozen=True)
class IpiInput:
    prefix: str
    """Of the names of its output files."""
    beads: int | None
    fixes_centre: bool
    fixed: Ints
    """Components, three to an atom."""
    target: float
    """The ensemble's temperature in K; 0 if it has none."""
    dynamics: str
    """Its mode: "nve", "nvt"."""
    timestep: float | None
    masses: Floats | None
    """In daltons, if it lists them all."""
    sets_masses: bool
    is_checkpoint: bool


def read_input(path: Path, output: str = "") -> IpiInput:
    """Of several systems, the one whose prefix begins the name of that output file."""
    text = read_text(path)
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise MpitempError(f"{path} declares XML entities, which i-PI's files do not, and they are not read.")
    try:
        return _settings(ElementTree.fromstring(text.strip()), output)
    except (ElementTree.ParseError, ValueError, LookupError, OverflowError) as error:
        raise MpitempError(f"{path} cannot be read as i-PI's input: {error}.") from None


def _settings(root: ElementTree.Element, output: str) -> IpiInput:
    systems = root.findall("system") or [ElementTree.Element("system")]
    system = next((each for each in systems if output.startswith(f"{each.get('prefix')}_")), systems[0])
    prefix = next((each.get("prefix") for each in root.iter("output")), None) or "i-pi"
    motion = next((each for each in system.iter("motion") if each.find("dynamics") is not None), system)
    atoms, components = (np.array(_words(motion.find(name)), np.int64) for name in ("fixatoms", "fixatoms_dof"))
    beads = [int(each.get("nbeads", 0)) for name in ("initialize", "beads") for each in system.findall(name)]
    given = system.findall("initialize/masses")
    manual = [each for each in given if each.get("mode", "manual") == "manual" and "index" not in each.attrib]
    listed = [*system.findall("beads/m"), *manual[: len(given) == 1]]
    step = motion.find("dynamics/timestep")
    size = None if step is None else _PICOSECONDS.get(step.get("units", ""))
    return IpiInput(
        prefix="_".join(filter(None, (system.get("prefix"), prefix))),
        beads=max(beads, default=0) or None,
        fixes_centre="".join(_words(motion.find("fixcom"))).lower() != "false",
        fixed=np.union1d((3 * atoms[:, None] + np.arange(3)).ravel(), components),
        target=max(0.0, float(_values(system.find("ensemble/temperature")).sum()) / KELVIN),
        dynamics=next((each.get("mode", "nve") for each in motion.iter("dynamics")), ""),
        timestep=float(_words(step)[0]) * size if size else None,
        masses=_values(listed[0]) / _DALTON if listed else None,
        sets_masses=bool(given),
        is_checkpoint=root.find("step") is not None and system.find("beads") is not None,
    )


def _words(element: ElementTree.Element | None) -> list[str]:
    return [] if element is None else re.findall(r"[^\s,\[\]]+", element.text or "")


def _values(element: ElementTree.Element | None) -> Floats:
    """In atomic units."""
    values: Floats = np.array(_words(element), float) * _SIZES["" if element is None else element.get("units", "")]
    return values
