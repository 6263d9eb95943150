"""The &CONSTRAINT section of CP2K's input."""

import re
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.cp2k.input import InputSection
from mpitemp.errors import MpitempError

_REMOVE_FREEDOM = ("FIXED_ATOMS", "G3X3", "G4X6", "HBONDS", "COLLECTIVE", "VIRTUAL_SITE")
_BY_MOLECULE = ("MOLNAME", "SEGNAME", "MM_SUBSYS", "PROTEIN", "QM_SUBSYS")
"""The keywords of &FIXED_ATOMS that choose atoms otherwise than by number."""


def frozen_axes(tree: InputSection, atoms: int, source: Path) -> Floats:
    """An (atoms, 3) array with 1 for each component that &FIXED_ATOMS lists by number.

    Of several sections that list one atom, CP2K heeds only the first.
    """
    frozen = np.zeros((atoms, 3))
    for section in reversed(tree.all("MOTION/CONSTRAINT/FIXED_ATOMS")):
        components = section.word("COMPONENTS_TO_FIX").upper() or "XYZ"
        if section.all("RESTRAINT"):  # The atoms are on springs, and still move.
            components = ""
        for word in " ".join(section.words("LIST")).replace(",", " ").split():
            frozen[_rows_of(word, atoms, source)] = [axis in components for axis in "XYZ"]
    return frozen


def _rows_of(word: str, atoms: int, source: Path) -> slice:
    """The rows of one item of a LIST: an atom's number, or FIRST..LAST."""
    if span := re.fullmatch(r"(\d{1,12})(?:\.\.(\d{1,12}))?", word):
        first, last = int(span[1]), int(span[2] or span[1])
        if 1 <= first <= last <= atoms:
            return slice(first - 1, last)
    raise MpitempError(
        f"{source} fixes {word!r}, which is not among the trajectory's {atoms} atoms.",
        "Check that they are of one run.",
    )


def uncounted_constraints(tree: InputSection) -> list[InputSection]:
    """The sections that remove freedom in a way that `frozen_axes` does not count."""
    return [section for section in tree.first("MOTION/CONSTRAINT").sections if _is_uncounted(section)]


def _is_uncounted(section: InputSection) -> bool:
    if section.name not in _REMOVE_FREEDOM or section.all("RESTRAINT"):
        return False
    return section.name != "FIXED_ATOMS" or bool(section.lines_of(*_BY_MOLECULE))
