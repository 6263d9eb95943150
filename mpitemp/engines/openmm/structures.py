"""PDB and PDBx files, which give a system's particles their names."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.model.elements import topology_by_element
from mpitemp.model.topology import Numbering, Topology
from mpitemp.readers.files.rawfile import unreadable

_RECORDS = ("ATOM  ", "HETATM")
_COLUMNS = ("label_atom_id", "label_comp_id", "type_symbol", "label_asym_id", "label_seq_id", "pdbx_PDB_model_num")
_MODEL = _COLUMNS.index("pdbx_PDB_model_num")


def pdb_atoms(path: Path) -> int:
    """The number of atoms in a PDB file's first model. A reporter's file may have thousands of models."""
    atoms = 0
    for line in _lines(path):
        if line.startswith("ENDMDL"):
            break
        if line.startswith(_RECORDS):
            atoms += 1
    return atoms


def read_pdbx(path: Path) -> Topology:
    """Reads the first model of a PDBx file that OpenMM wrote, which has an atom to a line."""
    rows = _first_model(path)
    if not rows:
        raise MpitempError(f"{path} holds no atoms.")
    names, resnames, elements, chains, numbers, _ = np.array(rows).T
    residues = np.column_stack([resnames, chains, numbers])
    opens_residue = np.append(True, (residues[1:] != residues[:-1]).any(axis=1))
    elements = np.where(elements == "?", "VS", elements)  # Virtual sites have no element.
    known = {"names": names, "resnames": resnames, "elements": elements, "resids": np.cumsum(opens_residue)}
    if all(re.fullmatch(r"-?[0-9]{1,18}", number) for number in set(numbers.tolist())):
        known["resnums"] = numbers.astype(np.int64)
    return topology_by_element(str(path), len(rows), numbering=lambda: Numbering(chains=chains), **known)


def _first_model(path: Path) -> list[list[str]]:
    """A row for each atom of the first model, with the cells of _COLUMNS."""
    titles: list[str] = []
    rows: list[list[str]] = []
    places: list[int] = []
    for line in _lines(path):
        if line.startswith("_atom_site."):
            titles.append(line.strip().removeprefix("_atom_site."))
        elif titles and line.startswith(("ATOM", "HETATM")):
            cells = line.split()
            if not places:
                places = [titles.index(title) for title in _COLUMNS if title in titles]
            if len(cells) != len(titles) or len(places) != len(_COLUMNS):
                raise MpitempError(f"{path} is cut short or damaged at atom {len(rows) + 1}.", "Write it again.")
            if rows and cells[places[_MODEL]] != rows[0][_MODEL]:
                break
            rows.append([cells[place].strip('"') for place in places])
    return rows


def _lines(path: Path) -> Iterator[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            yield from file
    except OSError as error:
        raise unreadable(path, error) from None
