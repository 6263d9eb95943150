"""The atoms of a CP2K run: their kinds, masses and fixed components."""

import re
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.cp2k.input import InputSection
from mpitemp.engines.cp2k.weights import WEIGHTS
from mpitemp.engines.registry import load_topology
from mpitemp.errors import MpitempError, warn
from mpitemp.model.elements import numbered_types, topology_of_types
from mpitemp.model.topology import Topology
from mpitemp.textfile import read_text

_SUBSYS = "FORCE_EVAL/SUBSYS"
_TABLE = re.compile(r"ATOMIC COORDINATES IN \w+\n\s*Atom .*Mass *\n+((?: +\d+ +\d+ .*\n)+)", re.I)
_HOLDS_MASSES = ("PSF", "UPSF", "AMBER")


def frozen_axes(tree: InputSection, atoms: int, source: Path) -> Floats:
    """Those that &FIXED_ATOMS lists by number."""
    frozen = np.zeros((atoms, 3))
    for fixed in tree.all("MOTION/CONSTRAINT/FIXED_ATOMS"):
        axes = ["XYZ".index(axis) for axis in fixed.word("COMPONENTS_TO_FIX").upper() or "XYZ" if axis in "XYZ"]
        for word in () if fixed.all("RESTRAINT") else " ".join(fixed.words("LIST")).replace(",", " ").split():
            span = re.fullmatch(r"(\d{1,12})(?:\.\.(\d{1,12}))?", word)
            if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]) <= atoms:
                raise MpitempError(
                    f"{source} fixes {word!r}, which is not among the trajectory's {atoms} atoms.",
                    "Check that they are of one run.",
                )
            frozen[int(span[1]) - 1 : int(span[2] or span[1]), axes] = 1
    return frozen


def has_other_constraints(tree: InputSection) -> bool:
    return any(
        not section.all("RESTRAINT")
        and (section.name != "FIXED_ATOMS" or section.words("MOLNAME", "SEGNAME", "MM_SUBSYS", "QM_SUBSYS"))
        for section in tree.first("MOTION/CONSTRAINT").sections
        if section.name in ("FIXED_ATOMS", "G3X3", "G4X6", "HBONDS", "COLLECTIVE", "VIRTUAL_SITE")
    )


def kinds_in(tree: InputSection, folder: Path) -> list[str]:
    """Each atom's, from &COORD or an XYZ file of coordinates; none if it is in neither."""
    subsys = tree.first(_SUBSYS)
    file = folder / subsys.first("TOPOLOGY").word("COORD_FILE_NAME").replace("\0", "")
    if listed := [words[0] for words in subsys.first("COORD").lines if len(words) >= 4]:
        return listed
    if file.is_file() and subsys.first("TOPOLOGY").word("COORD_FILE_FORMAT", "COORDINATE").upper() == "XYZ":
        count, _, *rows = [*read_text(file).split("\n"), ""]
        return [row.split()[0] for row in rows[: int(count) if count.strip().isdecimal() else 0] if row.strip()]
    return []


def topology_of(
    name: str, atoms: int, species: list[str], kinds: list[str], tree: InputSection, folder: Path, output: str
) -> Topology | None:
    """`species` are as the trajectory names them. That is by element, so masses go by the input's `kinds`."""
    kinds = kinds * (atoms // len(kinds)) if kinds and atoms % len(kinds) == 0 else []  # MULTIPLE_UNIT_CELL
    table = [row.split() for row in "".join(_TABLE.findall(output)[-1:]).splitlines()]
    table = table if len(table) == atoms else []
    labels = kinds or species or [row[2] for row in table]
    if not labels:
        return None
    sections = {kind.parameter.upper(): kind for kind in tree.all(f"{_SUBSYS}/KIND")}
    elements = species or [_element(label, sections) for label in labels]
    given = {kind: _mass(section.word("MASS"), kind) for kind, section in sections.items() if section.word("MASS")}
    pairs = list(zip(labels, elements, strict=True))
    by_kind = {
        pair: given.get(pair[0].upper(), WEIGHTS.get(_element(pair[1], sections), np.nan)) for pair in set(pairs)
    }
    masses = np.array([by_kind[pair] for pair in pairs])
    connectivity = tree.first(f"{_SUBSYS}/TOPOLOGY")
    file = folder / connectivity.word("CONN_FILE_NAME", "CONN_FILE").replace("\0", "")
    if connectivity.word("CONN_FILE_FORMAT", "CONNECTIVITY").upper() in _HOLDS_MASSES:
        listed = load_topology(file).masses if file.is_file() else None
        if listed is not None and len(listed) == atoms:
            masses = np.where([label.upper() in given for label in labels], masses, listed)
        elif not table:
            warn(
                f"the run took its masses from {file}, which is not there or does not list the {atoms} atoms.",
                "They have their element's mass here. Keep that file, or the run's output, beside the input.",
            )
    if table:  # It has four decimals, and settles only what differs by more.
        printed = np.array([_mass(row[-1], row[2]) for row in table])
        masses = np.where(np.abs(masses - printed) < 1e-4, masses, printed)
    elif not kinds and (unplaced := given.keys() - {label.upper() for label in labels}):
        warn(
            f"the input sets the mass of kind {min(unplaced)}, but {name} does not show which atoms are of it.",
            "They have their element's mass here. Keep NAME-1.restart beside it, or give --top a file with masses.",
        )
    types, names = numbered_types(np.array(elements))
    return topology_of_types(name, types, names, masses=masses)


def _element(label: str, sections: dict[str, InputSection]) -> str:
    stated = sections[label.upper()].word("ELEMENT") if label.upper() in sections else ""
    letters = re.split("[^A-Za-z]", stated or label)[0].capitalize()
    return letters if letters in WEIGHTS else label


def _mass(word: str, kind: str) -> float:
    try:
        return float(word.upper().replace("D", "E"))
    except ValueError:
        raise MpitempError(f"CP2K's kind {kind} has the mass {word!r}, which is not a number.") from None
