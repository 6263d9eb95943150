"""The atoms of a CP2K run: their kinds and masses."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.cp2k.input import InputSection, number_in
from mpitemp.engines.cp2k.settings import REMEDY
from mpitemp.engines.cp2k.weights import WEIGHTS
from mpitemp.engines.registry import load_topology
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.elements import numbered_types, topology_of_types
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_SUBSYS = "FORCE_EVAL/SUBSYS"
_TABLE = re.compile(r"ATOMIC COORDINATES IN \w+\n\s*Atom .*Mass *\n+((?: +\d+ +\d+ .*\n)+)", re.I)
_HOLDS_MASSES = ("PSF", "UPSF", "AMBER")
_MASS = ("MASS", "ATOMIC_MASS", "ATOMIC_WEIGHT", "WEIGHT")
"""The spellings of the keyword."""


class ListedAtom(NamedTuple):
    """A row of the input's coordinates."""

    kind: str
    position: list[str]


def atoms_listed_in(tree: InputSection, folder: Path) -> list[ListedAtom]:
    """The rows of &COORD, or of an XYZ file of coordinates. There are none if the input has neither."""
    subsys = tree.first(_SUBSYS)
    if listed := [ListedAtom(row.first, row.words[:3]) for row in subsys.first("COORD").lines if len(row.words) >= 3]:
        return listed
    section = subsys.first("TOPOLOGY")
    file = folder / section.word("COORD_FILE_NAME", "COORD_FILE").replace("\0", "")
    if not file.is_file() or section.word("COORD_FILE_FORMAT", "COORDINATE").upper() != "XYZ":
        return []
    count, *lines = read_text(file).split("\n")
    if not count.strip().isdecimal():
        return []
    rows = map(str.split, lines[1 : 1 + int(count)])  # after the comment line
    return [ListedAtom(kind, position[:3]) for kind, *position in filter(None, rows)]


class _PrintedAtom(NamedTuple):
    """A row of the table of atoms in CP2K's output."""

    label: str
    mass: str


def topology_of(
    name: str, atoms: int, species: list[str], kinds: list[str], tree: InputSection, folder: Path, output: str
) -> Topology | None:
    """The atoms of the trajectory `name` with the masses that CP2K gave them, or None if no file names them.

    `species` are the trajectory's names for them. Those are elements, so masses go by the input's `kinds`.
    """
    kinds = _tiled(kinds, atoms)
    printed = _printed_atoms(output, atoms)
    labels = kinds or species or [atom.label for atom in printed]
    if not labels:
        return None
    sections = {kind.parameter.upper(): kind for kind in tree.all(f"{_SUBSYS}/KIND")}
    elements = species or [_element(label, sections) for label in labels]
    masses = _masses_by_kind(labels, elements, sections)
    file = _file_of_masses(tree, folder)
    listed = _masses_in(file, atoms) if file else None
    if listed is not None:  # With such a file, CP2K ignores the MASS of every &KIND.
        masses = listed
    elif file and not printed:
        doubt(
            Doubt(
                f"the run took its masses from {file}, which is not there or does not list the {atoms} atoms.",
                "They have their element's mass here. Keep that file, or the run's output, beside the input.",
                "energy",
            )
        )
    elif not printed:
        _doubt_stated_masses(name, kinds, elements, sections)
    if printed:
        masses = _corrected_by_output(masses, printed)
    types, names = numbered_types(np.array(elements))
    return topology_of_types(name, types, names, masses=masses)


def _tiled(kinds: list[str], atoms: int) -> list[str]:
    """Repeats the input's kinds to fill the system, as MULTIPLE_UNIT_CELL does. It is empty if they do not fit."""
    if not kinds or atoms % len(kinds):
        return []
    return kinds * (atoms // len(kinds))


def _printed_atoms(output: str, atoms: int) -> list[_PrintedAtom]:
    """The output's last table of atoms, if it has this many rows."""
    tables = _TABLE.findall(output)
    rows = [line.split() for line in tables[-1].splitlines()] if tables else []
    if len(rows) != atoms:
        return []
    return [_PrintedAtom(label=row[2], mass=row[-1]) for row in rows]


def _stated_masses(sections: dict[str, InputSection]) -> dict[str, float]:
    """The masses that &KIND sections set, by kind in capitals."""
    return {kind: _mass(section.word(*_MASS), kind) for kind, section in sections.items() if section.word(*_MASS)}


def _masses_by_kind(labels: list[str], elements: list[str], sections: dict[str, InputSection]) -> Floats:
    """Each atom's mass: its kind's MASS, or else its element's standard one, or else NaN."""
    stated = _stated_masses(sections)
    atoms = list(zip(labels, elements, strict=True))
    masses = {}
    for label, element in set(atoms):
        standard = WEIGHTS.get(_element(element, sections), np.nan)
        masses[label, element] = stated.get(label.upper(), standard)
    return np.array([masses[atom] for atom in atoms])


def _file_of_masses(tree: InputSection, folder: Path) -> Path | None:
    """The PSF or prmtop from which the run took its masses, if it did."""
    section = tree.first(f"{_SUBSYS}/TOPOLOGY")
    if section.word("CONN_FILE_FORMAT", "CONNECTIVITY").upper() not in _HOLDS_MASSES:
        return None
    return folder / section.word("CONN_FILE_NAME", "CONN_FILE").replace("\0", "")


def _masses_in(file: Path, atoms: int) -> Floats | None:
    """A topology's masses, if the file is there and has this many."""
    masses = load_topology(file).masses if file.is_file() else None
    return masses if masses is not None and len(masses) == atoms else None


def _corrected_by_output(masses: Floats, printed: list[_PrintedAtom]) -> Floats:
    """Takes the printed mass wherever it differs by more than its four decimals explain."""
    rounded = np.array([_mass(atom.mass, atom.label) for atom in printed])
    return np.where(np.abs(masses - rounded) < 1e-4, masses, rounded)


def _doubt_stated_masses(name: str, kinds: list[str], elements: list[str], sections: dict[str, InputSection]) -> None:
    """Doubt each MASS of a &KIND whose atoms are not certain."""
    stated = _stated_masses(sections)
    atoms = zip(kinds, elements, strict=False)
    # Later versions of CP2K give these the mass of the &KIND that is named for their element.
    massless = {element.upper(): kind for kind, element in atoms if kind.upper() not in stated}
    for kind in stated:
        subject = f"the input sets the mass of kind {kind} ({sections[kind].where})"
        if not kinds:
            remedy = f"Keep NAME-1.restart beside it, or give {option('top')} a file with masses."
            doubt(Doubt(f"{subject}, but {name} does not show which atoms are of it.", remedy, "energy"))
        elif kind in massless:
            problem = f"{subject}, which only some versions of CP2K give to kind {massless[kind]} too."
            doubt(Doubt(problem, f"That kind has its element's standard mass here. {REMEDY}", "energy"))


def _element(label: str, sections: dict[str, InputSection]) -> str:
    """The element that a kind's ELEMENT or its leading letters name; the label itself if they name none."""
    stated = sections[label.upper()].word("ELEMENT", "ELEMENT_SYMBOL") if label.upper() in sections else ""
    letters = re.split("[^A-Za-z]", stated or label)[0].capitalize()
    return letters if letters in WEIGHTS else label


def _mass(word: str, kind: str) -> float:
    """Parses a mass, which may have a Fortran exponent. `kind` is for the message."""
    try:
        return number_in(word)
    except ValueError:
        raise MpitempError(f"CP2K's kind {kind} has the mass {word!r}, which is not a number.") from None
