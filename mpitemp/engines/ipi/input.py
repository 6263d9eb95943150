"""What i-PI's input, or a checkpoint, says of one system."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text

KELVIN = 3.1668152e-06
"""In atomic units, as i-PI has it; and so is the next."""
_DALTON = 1822.8885
_SIZES = {"": 1.0, "automatic": 1.0, "atomic_unit": 1.0, "electronmass": 1.0, "kelvin": KELVIN, "dalton": _DALTON}
_PICOSECONDS = {"femtosecond": 1e-3, "picosecond": 1.0} | dict.fromkeys(("", "automatic", "atomic_unit"), 2.4188843e-5)
_DYNAMICS = ("dynamics", "constrained_dynamics")


@dataclass(frozen=True)
class IpiInput:
    prefix: str
    """Of the names of its output files."""
    beads: int | None
    fixes_centre: bool
    fixed: Ints
    """Components, three to an atom."""
    pairs: Ints
    """The distances that constrained_dynamics holds."""
    unlisted: int
    """The freedom that its other constraints take."""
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
    moved = ((each, inner) for each in system.iter("motion") for inner in each if inner.tag in _DYNAMICS)
    motion, dynamics = next(
        ((each, inner) for each, inner in moved if inner.tag == each.get("mode", inner.tag)), (system, None)
    )
    pairs, unlisted = _constraints([] if dynamics is None else list(dynamics.iter("constraint")))
    atoms, components = (np.array(_words(motion.find(name)), np.int64) for name in ("fixatoms", "fixatoms_dof"))
    beads = [int(each.get("nbeads", 0)) for name in ("initialize", "beads") for each in system.findall(name)]
    given = system.findall("initialize/masses")
    manual = [each for each in given if each.get("mode", "manual") == "manual" and "index" not in each.attrib]
    listed = [*system.findall("beads/m"), *manual[: len(given) == 1]]
    step = None if dynamics is None else dynamics.find("timestep")
    size = None if step is None else _PICOSECONDS.get(step.get("units", ""))
    return IpiInput(
        prefix="_".join(filter(None, (system.get("prefix"), prefix))),
        beads=max(beads, default=0) or None,
        fixes_centre="".join(_words(motion.find("fixcom"))).lower() != "false",
        fixed=np.union1d((3 * atoms[:, None] + np.arange(3)).ravel(), components),
        pairs=pairs,
        unlisted=unlisted,
        target=max(0.0, float(_values(system.find("ensemble/temperature")).sum()) / KELVIN),
        dynamics="" if dynamics is None else dynamics.get("mode", "nve"),
        timestep=float(_words(step)[0]) * size if size else None,
        masses=_values(listed[0]) / _DALTON if listed else None,
        sets_masses=bool(given),
        is_checkpoint=root.find("step") is not None and system.find("beads") is not None,
    )


def _constraints(listed: list[ElementTree.Element]) -> tuple[Ints, int]:
    """An angle, whose vertex comes first, is the distance between its ends if both its arms are held."""
    atoms: dict[str, list[Ints]] = {mode: [] for mode in ("distance", "angle", "eckart", "multi")}
    for each in listed:
        atoms[each.get("mode", "distance")].append(np.array(_words(each.find("atoms")), np.int64))
    pairs = [pair for each in atoms["distance"] for pair in each.reshape(-1, 2).tolist()]
    angles = [angle for each in atoms["angle"] for angle in each.reshape(-1, 3).tolist()]
    held = set(map(frozenset, pairs))
    closing = [ends for vertex, *ends in angles if all(frozenset((vertex, end)) in held for end in ends)]
    return np.array(pairs + closing, np.int64).reshape(-1, 2), len(angles) - len(closing) + 6 * len(atoms["eckart"])


def _words(element: ElementTree.Element | None) -> list[str]:
    return [] if element is None else re.findall(r"[^\s,\[\]]+", element.text or "")


def _values(element: ElementTree.Element | None) -> Floats:
    """In atomic units."""
    values: Floats = np.array(_words(element), float) * _SIZES["" if element is None else element.get("units", "")]
    return values
