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
"""A kelvin in atomic units, as i-PI has it."""
_DALTON = 1822.8885
"""A dalton in atomic units, as i-PI has it."""
_SIZES = {"": 1.0, "automatic": 1.0, "atomic_unit": 1.0, "electronmass": 1.0, "kelvin": KELVIN, "dalton": _DALTON}
_PICOSECONDS = {"femtosecond": 1e-3, "picosecond": 1.0} | dict.fromkeys(("", "automatic", "atomic_unit"), 2.4188843e-5)
_DYNAMICS = ("dynamics", "constrained_dynamics")


@dataclass(frozen=True)
class IpiInput:
    prefix: str
    """How the names of its output files begin."""
    beads: int | None
    fixes_centre: bool
    fixed: Ints
    """The distinct components that are fixed, each numbered 3 * atom + axis."""
    pairs: Ints
    """The distances that constrained_dynamics holds."""
    unlisted: int
    """The freedom that its other constraints take."""
    target: float
    """The ensemble's temperature in K; 0 if it has none."""
    dynamics: str
    """The mode of its dynamics: "nve", "nvt"."""
    timestep: float | None
    """In ps."""
    masses: Floats | None
    """In daltons, if it lists them all."""
    sets_masses: bool
    """It has a <masses> element, whether or not that lists them all."""
    is_checkpoint: bool

    @property
    def held(self) -> int:
        """The freedom that all of its constraints take."""
        return len(self.pairs) + self.unlisted


def read_input(path: Path, output: str = "") -> IpiInput:
    """Reads an input or a checkpoint. Of several systems, it takes the one whose prefix begins the name `output`."""
    text = read_text(path)
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise MpitempError(f"{path} declares XML entities, which i-PI's files do not, and they are not read.")
    try:
        return _settings(ElementTree.fromstring(text.strip()), output)
    except (ElementTree.ParseError, ValueError, LookupError, OverflowError) as error:
        raise MpitempError(f"{path} cannot be read as i-PI's input: {error}.") from None


def _settings(root: ElementTree.Element, output: str) -> IpiInput:
    system = _system_of(root, output)
    motion, dynamics = _motion_of(system)
    pairs, unlisted = _constraints([] if dynamics is None else list(dynamics.iter("constraint")))
    return IpiInput(
        prefix=_prefix(root, system),
        fixed=_fixed_components(motion),
        beads=_beads(system),
        fixes_centre="".join(_words(motion.find("fixcom"))).lower() != "false",
        pairs=pairs,
        unlisted=unlisted,
        target=max(0.0, float(_values(system.find("ensemble/temperature")).sum()) / KELVIN),
        dynamics="" if dynamics is None else dynamics.get("mode", "nve"),
        timestep=None if dynamics is None else _picoseconds(dynamics.find("timestep")),
        masses=_masses(system),
        sets_masses=system.find("initialize/masses") is not None,
        is_checkpoint=root.find("step") is not None and system.find("beads") is not None,
    )


def _system_of(root: ElementTree.Element, output: str) -> ElementTree.Element:
    """The <system> whose prefix begins the name of an output file; or else the first, or an empty one."""
    systems = root.findall("system")
    for system in systems:
        if output.startswith(f"{system.get('prefix')}_"):
            return system
    return systems[0] if systems else ElementTree.Element("system")


def _motion_of(system: ElementTree.Element) -> tuple[ElementTree.Element, ElementTree.Element | None]:
    """The first <motion> that runs dynamics, and its element for them. With none, it is the system and None."""
    for motion in system.iter("motion"):
        for inner in motion:
            if inner.tag in _DYNAMICS and inner.tag == motion.get("mode", inner.tag):
                return motion, inner
    return system, None


def _prefix(root: ElementTree.Element, system: ElementTree.Element) -> str:
    """How the system's output files begin: its own prefix if it has one, and then that of <output>."""
    outputs = list(root.iter("output"))
    common = outputs[0].get("prefix") if outputs else None
    common, own = common or "i-pi", system.get("prefix")
    return f"{own}_{common}" if own else common


def _fixed_components(motion: ElementTree.Element) -> Ints:
    atoms = np.array(_words(motion.find("fixatoms")), np.int64)
    components = np.array(_words(motion.find("fixatoms_dof")), np.int64)
    return np.union1d((3 * atoms[:, None] + np.arange(3)).ravel(), components)


def _beads(system: ElementTree.Element) -> int | None:
    stated = [int(each.get("nbeads", 0)) for name in ("initialize", "beads") for each in system.findall(name)]
    return max(stated, default=0) or None


def _picoseconds(timestep: ElementTree.Element | None) -> float | None:
    """A <timestep> in ps, or None if it is missing or its unit is unknown."""
    if timestep is None:
        return None
    size = _PICOSECONDS.get(timestep.get("units", ""))
    return float(_words(timestep)[0]) * size if size else None


def _masses(system: ElementTree.Element) -> Floats | None:
    """Every atom's mass in daltons: a checkpoint's, or those of a lone <masses> that lists them all by hand."""
    saved = system.find("beads/m")
    if saved is not None:
        return _values(saved) / _DALTON
    given = system.findall("initialize/masses")
    if len(given) == 1 and given[0].get("mode", "manual") == "manual" and "index" not in given[0].attrib:
        return _values(given[0]) / _DALTON
    return None


def _constraints(listed: list[ElementTree.Element]) -> tuple[Ints, int]:
    """The pairs of atoms whose distances are held, and the freedom that the other constraints take.

    An angle, whose vertex comes first, is the distance between its ends if both its arms are held.
    """
    atoms: dict[str, list[Ints]] = {mode: [] for mode in ("distance", "angle", "eckart", "multi")}
    for each in listed:
        atoms[each.get("mode", "distance")].append(np.array(_words(each.find("atoms")), np.int64))
    pairs = [pair for each in atoms["distance"] for pair in each.reshape(-1, 2).tolist()]
    angles = [angle for each in atoms["angle"] for angle in each.reshape(-1, 3).tolist()]
    held = set(map(frozenset, pairs))
    closing = [ends for vertex, *ends in angles if all(frozenset((vertex, end)) in held for end in ends)]
    unlisted = len(angles) - len(closing) + 6 * len(atoms["eckart"])
    return np.array(pairs + closing, np.int64).reshape(-1, 2), unlisted


def _words(element: ElementTree.Element | None) -> list[str]:
    """The items of an element's text, which may be a list in brackets. A missing element has none."""
    return [] if element is None else re.findall(r"[^\s,\[\]]+", element.text or "")


def _values(element: ElementTree.Element | None) -> Floats:
    """An element's numbers, in atomic units."""
    values: Floats = np.array(_words(element), float) * _SIZES["" if element is None else element.get("units", "")]
    return values
