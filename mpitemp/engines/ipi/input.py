"""What i-PI's input, or a checkpoint, says of one system."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.allow_list import Setting
from mpitemp.engines.ipi.settings import DYNAMICS, settings_in
from mpitemp.engines.ipi.xml_tree import read_tree, where, words_of
from mpitemp.errors import MpitempError

KELVIN = 3.1668152e-06
"""A kelvin in atomic units, as i-PI has it."""
_DALTON = 1822.8885
"""A dalton in atomic units, as i-PI has it."""
_SIZES = {"": 1.0, "automatic": 1.0, "atomic_unit": 1.0, "electronmass": 1.0, "kelvin": KELVIN, "dalton": _DALTON}
_PICOSECONDS = {"femtosecond": 1e-3, "picosecond": 1.0} | dict.fromkeys(("", "automatic", "atomic_unit"), 2.4188843e-5)
_NEVER_FIX = ("t_ramp", "p_ramp", "dummy")
"""The modes of <motion> that pay no heed to fixcom and fixatoms."""


class MassSource(NamedTuple):
    """An element that sets masses, or that renames the atoms whose names gave them."""

    tag: str
    where: str
    mode: str
    values: Floats | None = None
    """The masses that it lists, in daltons."""
    file: str = ""
    atom: int | None = None
    """The one atom that it is for, if it is not for all."""


@dataclass(frozen=True)
class IpiInput:
    path: Path
    settings: tuple[Setting, ...]
    prefix: str
    """How the names of its output files begin."""
    beads: int | None
    fixes_centre: bool
    """Whether the dynamics hold the centre of mass still, in i-PI 3."""
    has_fixcom: bool
    """Whether fixcom is on as written. In a checkpoint, that is as the run had it."""
    centre_by_version: str
    """Where <fixatoms> is, if that is what switches fixcom off, which it did not before i-PI 3. Otherwise it is ""."""
    fixed: Ints
    """The distinct components that are fixed, each numbered 3 * atom + axis."""
    prints_with_fixed: bool
    """Whether the printed temperature makes up for the fixed centre and components: only if every motion fixes them."""
    pairs: Ints
    """The distances that constrained_dynamics holds."""
    unlisted: int
    """The freedom that its other constraints take."""
    target: float
    """The ensemble's temperature in K; 0 if it has none."""
    target_moves: bool
    """Whether replica exchange or a ramp changes that temperature during the run."""
    dynamics: str
    """The mode of its dynamics: "nve", "nvt"."""
    timestep: float | None
    """In ps."""
    mass_sources: tuple[MassSource, ...]
    """In the order in which i-PI applies them."""
    dynamical_masses: str
    """Where <frequencies> gives the ring polymer's modes other masses than the atoms', or "" if it does not."""
    is_checkpoint: bool

    @property
    def held(self) -> int:
        """The freedom that all of its constraints take."""
        return len(self.pairs) + self.unlisted


def read_input(path: Path, output: str = "") -> IpiInput:
    """Reads an input or a checkpoint. Of several systems, it takes the one whose prefix begins the name `output`."""
    try:
        return _settings(path, read_tree(path), output)
    except (ValueError, LookupError, OverflowError, RecursionError) as error:
        raise MpitempError(f"{path} cannot be read as i-PI's input: {error}.") from None


def _settings(path: Path, root: ElementTree.Element, output: str) -> IpiInput:
    system = _system_of(root, output)
    motion, dynamics = _motion_of(system)
    pairs, unlisted = _constraints([] if dynamics is None else list(dynamics.iter("constraint")))
    fixed, fixatoms = _fixed_components(motion), motion.find("fixatoms")
    overrides_fixcom = len(fixed) > 0 and _has_fixcom(motion)
    modes = [each.get("mode") for each in (*system.iter("motion"), *root.iter("smotion"))]
    return IpiInput(
        path=path,
        settings=tuple(settings_in(path, root, system)),
        prefix=_prefix(root, system),
        beads=_beads(system),
        fixes_centre=_fixes_centre(motion),
        has_fixcom=_has_fixcom(motion),
        centre_by_version=where(path, fixatoms) if fixatoms is not None and overrides_fixcom else "",
        fixed=fixed,
        prints_with_fixed=all(_fixes_alike(each, motion) for each in system.iter("motion")),
        pairs=pairs,
        unlisted=unlisted,
        target=max(0.0, float(_values(system.find("ensemble/temperature")).sum()) / KELVIN),
        target_moves="remd" in modes or "t_ramp" in modes,
        dynamics="" if dynamics is None else dynamics.get("mode", "nve"),
        timestep=None if dynamics is None else _picoseconds(dynamics.find("timestep")),
        mass_sources=_mass_sources(path, system),
        dynamical_masses=_dynamical_masses(path, system),
        is_checkpoint=root.find("step") is not None and system.find("beads") is not None,
    )


def _system_of(root: ElementTree.Element, output: str) -> ElementTree.Element:
    """The <system> whose prefix begins the name of an output file; or else the first, or an empty one."""
    systems = root.findall("system")
    for system in systems:
        if output.startswith(f"{_prefix(root, system)}."):
            return system
    return systems[0] if systems else ElementTree.Element("system")


def _motion_of(system: ElementTree.Element) -> tuple[ElementTree.Element, ElementTree.Element | None]:
    """The first <motion> that runs dynamics, and its element for them. With none, it is the system and None."""
    for motion in system.iter("motion"):
        for inner in motion:
            if inner.tag in DYNAMICS and inner.tag == motion.get("mode", inner.tag):
                return motion, inner
    return system, None


def _has_fixcom(motion: ElementTree.Element) -> bool:
    return "".join(words_of(motion.find("fixcom"))).lower() != "false"


def _fixes_centre(motion: ElementTree.Element) -> bool:
    return _has_fixcom(motion) and not len(_fixed_components(motion))


def _fixes_alike(motion: ElementTree.Element, dynamics: ElementTree.Element) -> bool:
    """Whether a motion holds what the motion of the dynamics holds. One that only gathers others has no say."""
    if motion.get("mode") == "multi":
        return True
    if motion.get("mode") in _NEVER_FIX:
        return False
    same_components = np.array_equal(_fixed_components(motion), _fixed_components(dynamics))
    return same_components and _fixes_centre(motion) == _fixes_centre(dynamics)


def _prefix(root: ElementTree.Element, system: ElementTree.Element) -> str:
    """How the system's output files begin: its own prefix if it has one, and then that of <output>."""
    outputs = list(root.iter("output"))
    common = outputs[0].get("prefix") if outputs else None
    common, own = common or "i-pi", system.get("prefix")
    return f"{own}_{common}" if own else common


def _fixed_components(motion: ElementTree.Element) -> Ints:
    atoms = np.array(words_of(motion.find("fixatoms")), np.int64)
    components = np.array(words_of(motion.find("fixatoms_dof")), np.int64)
    return np.union1d((3 * atoms[:, None] + np.arange(3)).ravel(), components)


def _beads(system: ElementTree.Element) -> int | None:
    stated = [int(each.get("nbeads", 0)) for name in ("initialize", "beads") for each in system.findall(name)]
    return max(stated, default=0) or None


def _picoseconds(timestep: ElementTree.Element | None) -> float | None:
    """A <timestep> in ps, or None if it is missing or its unit is unknown."""
    if timestep is None:
        return None
    size = _PICOSECONDS.get(timestep.get("units", ""))
    return float(words_of(timestep)[0]) * size if size else None


def _mass_sources(path: Path, system: ElementTree.Element) -> tuple[MassSource, ...]:
    """A checkpoint's list of masses, and then each element of <initialize> that bears on them."""
    sources = [
        MassSource("m", where(path, each), "manual", _values(each) / _DALTON) for each in system.findall("beads/m")
    ]
    for each in system.findall("initialize/*"):
        if each.tag not in ("file", "masses", "labels"):
            continue
        index = int(each.get("index", -1))
        source = MassSource(each.tag, where(path, each), each.get("mode", "chk"), atom=index if index >= 0 else None)
        if each.tag == "masses" and source.mode == "manual":
            sources.append(source._replace(values=_values(each) / _DALTON))
        else:
            sources.append(source._replace(file=(each.text or "").strip()))
    return tuple(sources)


def _dynamical_masses(path: Path, system: ElementTree.Element) -> str:
    frequencies = system.find("normal_modes/frequencies")
    if frequencies is None or frequencies.get("style", "rpmd") == "rpmd":
        return ""
    return where(path, frequencies)


def _constraints(listed: list[ElementTree.Element]) -> tuple[Ints, int]:
    """The pairs of atoms whose distances are held, and the freedom that the other constraints take.

    An angle, whose vertex comes first, is the distance between its ends if both its arms are held.
    """
    atoms: dict[str, list[Ints]] = {mode: [] for mode in ("distance", "angle", "eckart", "multi")}
    for each in listed:
        atoms[each.get("mode", "distance")].append(np.array(words_of(each.find("atoms")), np.int64))
    pairs = [pair for each in atoms["distance"] for pair in each.reshape(-1, 2).tolist()]
    angles = [angle for each in atoms["angle"] for angle in each.reshape(-1, 3).tolist()]
    held = set(map(frozenset, pairs))
    closing = [ends for vertex, *ends in angles if all(frozenset((vertex, end)) in held for end in ends)]
    unlisted = len(angles) - len(closing) + 6 * len(atoms["eckart"])
    return np.array(pairs + closing, np.int64).reshape(-1, 2), unlisted


def _values(element: ElementTree.Element | None) -> Floats:
    """An element's numbers, in atomic units."""
    values: Floats = np.array(words_of(element), float) * _SIZES["" if element is None else element.get("units", "")]
    return values
