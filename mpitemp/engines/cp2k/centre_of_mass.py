"""The freedom that CP2K takes off for the translation and rotation of the whole system."""

import re

import numpy as np

from mpitemp.engines.cp2k.atoms import ListedAtom
from mpitemp.engines.cp2k.cells import periodic_axes
from mpitemp.engines.cp2k.input import InputSection, number_in
from mpitemp.engines.cp2k.settings import REMEDY
from mpitemp.errors import Doubt, doubt

_HEED_THE_REGION = ("NVT", "NPT_I", "NPT_F", "NPT_IA", "NPE_I", "NPE_F")
"""The ensembles whose count depends on the REGION of their thermostat."""
_SMALL_MOLECULE = 30
"""More atoms than this are taken not to lie on one line."""


def freedom_of_centre(
    tree: InputSection, output: str, listed: list[ListedAtom], atoms: int, taken_off: float | None
) -> float:
    """What the output prints, or else what CP2K's rule gives for the input.

    `listed` are the input's own coordinates. `taken_off` is how far CP2K's own count is below that of the free
    components, if that count is known. It decides where the input leaves several answers, and then there is no doubt.
    """
    if printed := re.findall(r"Invariants ?\(translations? \+ rotations\)[: ]+(\d)\n", output):
        return int(printed[-1])
    rigid = _rigid_motions(tree, listed, atoms)
    possible = _under_thermostats(tree, rigid)
    if taken_off is not None:
        if taken_off in possible:
            return taken_off
        # Constraints account for the rest. Less than the rigid motions means that there were several thermostats.
        return 0 if 0 <= taken_off < min(possible) else possible[0]
    if len(possible) > 1:
        doubt(Doubt(_what_is_unknown(tree, possible), REMEDY))
    return possible[0]


def _rigid_motions(tree: InputSection, listed: list[ListedAtom], atoms: int) -> list[int]:
    """How many translations and rotations CP2K may count, the likeliest first. Each periodic side spares a rotation."""
    sides = sum(periodic_axes(tree))
    if sides == 3 or atoms == 1:
        return [3]
    bent, linear = 6 - sides, 5 - sides
    if atoms == 2:
        return [linear]
    is_restart = tree.all("EXT_RESTART") or tree.first("MOTION/MD").word("STEP_START_VAL")
    is_linear = _is_linear(listed) if len(listed) == atoms and not is_restart else None
    if is_linear is None:
        return [bent] if atoms > _SMALL_MOLECULE else [bent, linear]
    return [linear] if is_linear else [bent]


def _is_linear(listed: list[ListedAtom]) -> bool | None:
    """Whether the atoms start on one line. It is None if they are so near to it that CP2K may judge either way."""
    try:
        positions = np.array([[number_in(word) for word in atom.position] for atom in listed]).reshape(len(listed), 3)
    except ValueError:
        return None
    if not (np.abs(positions) < 1e15).all():
        return None
    length, width, _ = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    if width > 1e-3 * length:
        return False
    return True if width < 1e-12 * length else None


def _under_thermostats(tree: InputSection, rigid: list[int]) -> list[int]:
    """What CP2K may take off, given its `rigid` motions. That is nothing if there are several thermostats."""
    dynamics = tree.first("MOTION/MD")
    if dynamics.word("ENSEMBLE").upper() not in _HEED_THE_REGION:
        return rigid
    thermostat = dynamics.first("THERMOSTAT")
    match thermostat.word("REGION").upper():
        case "MASSIVE":
            return [0]
        case "MOLECULE":  # The system may be one molecule.
            return [0, *rigid]
        case "DEFINED" | "THERMAL":  # Atoms that are in no region may have a thermostat too.
            return [0] if len(thermostat.all("DEFINE_REGION")) > 1 else [0, *rigid]
    return rigid


def _what_is_unknown(tree: InputSection, possible: list[int]) -> str:
    """A sentence that names the setting which leaves these answers open."""
    if possible[0] == 0:
        *_, line = tree.first("MOTION/MD/THERMOSTAT").lines_of("REGION")
        unknown = "whether there are several thermostats"
    else:
        *_, line = tree.first("FORCE_EVAL/SUBSYS/CELL").lines_of("PERIODIC")
        unknown = "whether the atoms start on one line"
    return (
        f"under {line.keyword} {' '.join(line.words)} ({line.where}), CP2K takes off {possible[0]} or {possible[1]} "
        f"degrees of freedom, and the input does not show {unknown}."
    )
