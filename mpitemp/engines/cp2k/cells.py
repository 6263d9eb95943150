"""The box of a CP2K run, which its plain XYZ files lack: from NAME-1.cell, or from &CELL if it does not change."""

from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.engines.cp2k.input import InputSection, number_in
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.readers.cells import cell_vectors, cosines_of
from mpitemp.textfile import read_text
from mpitemp.units import ANGSTROM, BOHR

_CELL = "FORCE_EVAL/SUBSYS/CELL"
_CONSTANT_VOLUME = ("", "NVE", "NVT", "LANGEVIN", "ISOKIN", "NVT_ADIABATIC")
_ANGSTROMS = {"": 1.0, "[angstrom]": 1.0, "[nm]": 10.0, "[pm]": 0.01, "[bohr]": BOHR / ANGSTROM}
_DEGREES = {"": 1.0, "[deg]": 1.0, "[rad]": 180 / np.pi}


def periodic_axes(tree: InputSection) -> tuple[bool, bool, bool]:
    letters = tree.first(_CELL).word("PERIODIC").upper() or "XYZ"
    return "X" in letters, "Y" in letters, "Z" in letters


def printed_boxes(path: Path, periodic: tuple[bool, bool, bool], steps: Ints) -> Boxes | None:
    """The boxes of a .cell file at these steps, or None if it lacks one. Of a repeated step, the last line counts."""
    table = table_of(path, whole_lines(read_text(path)), [0, *range(2, 11)])[::-1]
    printed, lines = np.unique(table[:, 0], return_index=True)
    if not np.isin(steps, printed).all():
        return None
    return Boxes(table[lines[np.searchsorted(printed, steps)], 1:].reshape(-1, 3, 3), None, periodic)


def repeated_box(vectors: Floats, periodic: tuple[bool, bool, bool], steps: Ints) -> Boxes:
    return Boxes(np.tile(vectors, (len(steps), 1, 1)), None, periodic)


def constant_cell(tree: InputSection) -> Floats | None:
    """The edges that &CELL gives, in Å. It is None if they change during the run, or may come from another file."""
    cell = tree.first(_CELL)
    if tree.first("MOTION/MD").word("ENSEMBLE").upper() not in _CONSTANT_VOLUME:
        return None
    if tree.all("EXT_RESTART") or cell.word("CELL_FILE_NAME") or len(tree.all(_CELL)) != 1:
        return None
    try:
        vectors = _vectors_of(cell)
        copies = _three(cell, "MULTIPLE_UNIT_CELL") if cell.word("MULTIPLE_UNIT_CELL") else np.ones(3)
    except (ValueError, KeyError):
        return None
    if not _is_kept_by(cell.word("SYMMETRY").upper(), vectors):
        return None
    return vectors * copies[:, None]


def _vectors_of(cell: InputSection) -> Floats:
    if not cell.word("ABC"):
        return np.array([_three(cell, edge, sizes=_ANGSTROMS) for edge in "ABC"])
    angles = np.full(3, 90.0)
    if cell.word("ALPHA_BETA_GAMMA", "ANGLES"):
        angles = _three(cell, "ALPHA_BETA_GAMMA", "ANGLES", sizes=_DEGREES)
    (vectors,) = cell_vectors(_three(cell, "ABC", sizes=_ANGSTROMS)[None], cosines_of(angles[None]))
    return np.asarray(vectors)


def _three(cell: InputSection, *keywords: str, sizes: dict[str, float] | None = None) -> Floats:
    """A keyword's three numbers, which may follow one of the units in `sizes`. It raises for anything else."""
    *unit, x, y, z = cell.words(*keywords)
    size = sizes[" ".join(unit).lower()] if sizes else 1.0
    return np.array([size * number_in(word) for word in (x, y, z)])


def _is_kept_by(symmetry: str, vectors: Floats) -> bool:
    """Whether CP2K is known to leave these edges alone when it imposes the SYMMETRY on them."""
    if symmetry == "ORTHORHOMBIC":
        return np.allclose(vectors, np.diag(vectors.diagonal()))
    if symmetry == "CUBIC":
        return np.allclose(vectors, vectors[0, 0] * np.eye(3))
    return symmetry in ("", "NONE", "TRICLINIC")
