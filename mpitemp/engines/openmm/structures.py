"""PDB and PDBx files, which give a system's particles their names."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.model.elements import topology_by_element
from mpitemp.model.topology import Topology
from mpitemp.readers.files.rawfile import unreadable

_RECORDS = ("ATOM  ", "HETATM")
_COLUMNS = ("label_atom_id", "label_comp_id", "type_symbol", "label_asym_id", "label_seq_id", "pdbx_PDB_model_num")


def pdb_atoms(path: Path) -> int:
    """In its first model: a reporter's file may have thousands."""
    atoms = 0
    for line in _lines(path):
        if line.startswith("ENDMDL"):
            break
        atoms += line.startswith(_RECORDS)
    return atoms


def read_pdbx(path: Path) -> Topology:
    """The first model of a file that OpenMM wrote, which has an atom to a line."""
    titles: list[str] = []
    rows: list[list[str]] = []
    places: list[int] = []
    for line in _lines(path):
        if line.startswith("_atom_site."):
            titles.append(line.strip().removeprefix("_atom_site."))
        elif titles and line.startswith(("ATOM", "HETATM")):
            cells = line.split()
            places = places or [titles.index(title) for title in _COLUMNS if title in titles]
            if len(cells) != len(titles) or len(places) != len(_COLUMNS):
                raise MpitempError(f"{path} is cut short or damaged at atom {len(rows) + 1}.", "Write it again.")
            if rows and cells[places[-1]] != rows[0][-1]:
                break
            rows.append([cells[place].strip('"') for place in places])
    if not rows:
        raise MpitempError(f"{path} holds no atoms.")
    table = np.array(rows)
    names, resnames, elements = table.T[:3]
    begins = (table[1:, [1, 3, 4]] != table[:-1, [1, 3, 4]]).any(axis=1)
    resids, elements = np.cumsum(np.append(True, begins)), np.where(elements == "?", "VS", elements)
    known = {"names": names, "resnames": resnames, "elements": elements, "resids": resids}
    if all(re.fullmatch(r"-?[0-9]{1,18}", number) for number in set(table[:, 4].tolist())):
        known["resnums"] = table[:, 4].astype(np.int64)
    return topology_by_element(str(path), len(rows), **known)


def _lines(path: Path) -> Iterator[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            yield from file
    except OSError as error:
        raise unreadable(path, error) from None
