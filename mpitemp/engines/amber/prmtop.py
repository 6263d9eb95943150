"""AMBER's topology file."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.engines.amber.sections import Sections
from mpitemp.engines.amber.settings import doubts_of_sections
from mpitemp.engines.selector import FileSelector
from mpitemp.errors import MpitempError, doubt
from mpitemp.model.elements import numbered_types
from mpitemp.model.folding import folded
from mpitemp.model.topology import MoleculeType, Numbering, Topology
from mpitemp.readers.atomic_numbers import symbols
from mpitemp.readers.files.seekable import seekable_text
from mpitemp.readers.text.fortran import integers, texts


def read_prmtop(path: Path, ntc: int | None = None) -> Topology:
    """Reads a prmtop. Given the run's `ntc`, the constraints are the bonds that SHAKE then holds."""
    type_names: dict[int, str] = {}
    try:
        with seekable_text(path) as file:
            sections = Sections(file)
            blocks = folded(_as_written(sections, ntc))
        blocks = tuple((_converted(molecule, type_names), count) for molecule, count in blocks)
    except ValueError as error:
        raise MpitempError(
            f"cannot read {path} as a topology: {error}.", "It is damaged or cut short: copy or build it again."
        ) from None
    if ntc is not None:  # Without a run of AMBER's, no count is claimed that a section could spoil.
        doubt(*doubts_of_sections(path, sections))
    # MDAnalysis refuses those that were converted from CHARMM.
    selector = None if "CTITLE" in sections else FileSelector(path)
    numbering = partial(_with_chains, path) if "RESIDUE_CHAINID" in sections else None
    return Topology(str(path), blocks, type_names=type_names, numbering=numbering, selector=selector)


def _with_chains(path: Path) -> Numbering:
    """The chains that add_pdb has copied into a prmtop. It marks a residue that the PDB file lacked with a star."""
    try:
        with seekable_text(path) as file:
            sections = Sections(file)
            pointers = sections.pointers()
            atoms, residues = pointers[0], pointers[11]  # NATOM, NRES
            sizes = np.diff(sections.integers("RESIDUE_POINTER", residues)[:, 0], append=atoms + 1)
            chains = _words(sections.cells("RESIDUE_CHAINID", residues))
    except ValueError as error:
        raise MpitempError(f"cannot read the chains of {path}: {error}.", "Run add_pdb on it again.") from None
    return Numbering(chains=np.repeat(np.where(chains == "*", "", np.asarray(chains)), sizes))


def atoms_in(path: Path) -> int | None:
    """A prmtop's number of atoms, read from the start of the file alone; None if it is not there."""
    with seekable_text(path) as file:
        _, _, rest = file.read(1 << 14).partition(b"%FLAG POINTERS")
    for line in rest.splitlines()[1:]:
        if not line.startswith(b"%"):
            field = line[:8].strip()
            return int(field) if field.isdigit() else None
    return None


def _as_written(sections: Sections, ntc: int | None) -> MoleculeType:
    """All the atoms as one molecule, whose values are still the bytes of their fields.

    Once repeated molecules have been folded together, few values will be left to convert.
    """
    pointers = sections.pointers()
    if len(pointers) < 13 or pointers[0] < 1 or pointers[11] < 1:
        raise ValueError("its POINTERS give no atoms")
    atoms, residues = pointers[0], pointers[11]  # NATOM, NRES
    with_hydrogen, others = pointers[2], pointers[12] or pointers[3]  # NBONH; NBONA or MBONA

    def written(name: str, count: int = atoms) -> Array:
        cells = sections.cells(name, count)
        return cells.view(f"u{np.gcd(cells.shape[1], 8)}")

    names = written("ATOM_NAME")
    elements = written("ATOMIC_NUMBER") if "ATOMIC_NUMBER" in sections else None
    masses, labels = written("MASS"), written("RESIDUE_LABEL", residues)
    sizes = np.diff(sections.integers("RESIDUE_POINTER", residues)[:, 0], append=atoms + 1)
    if sizes.min() < 1 or sizes.sum() != atoms:
        raise ValueError("its RESIDUE_POINTER section does not count up from 1")
    bonds = _bonds(sections, "BONDS_INC_HYDROGEN", with_hydrogen, atoms)
    other_bonds = _bonds(sections, "BONDS_WITHOUT_HYDROGEN", others, atoms)
    if others:
        bonds = np.concatenate([bonds, other_bonds])
    return MoleculeType(
        atoms,
        names=names,
        elements=elements,
        masses=masses,
        types=written("AMBER_ATOM_TYPE") if "AMBER_ATOM_TYPE" in sections else None,
        resnames=np.repeat(labels, sizes, axis=0),
        resids=np.repeat(np.arange(1, residues + 1, dtype=np.int32), sizes),
        bonds=bonds if len(bonds) else None,
        constraints=None if ntc is None else _held_bonds(bonds, with_hydrogen, ntc),
    )


def _held_bonds(bonds: Ints, with_hydrogen: int, ntc: int) -> Ints:
    """The bonds that SHAKE holds: none, those with hydrogen (which come first), or all."""
    if ntc == 1:
        return bonds[:0]
    return bonds if ntc == 3 else bonds[:with_hydrogen]


def _bonds(sections: Sections, name: str, count: int, atoms: int) -> Ints:
    """A section's bonds, as pairs of atoms from 0. The file gives each by the place of its x in the coordinates."""
    places = sections.integers(name, count, width=3, kept=2)
    bonds = places // 3
    if count and (bonds.min() < 0 or bonds.max() >= atoms or (bonds * 3 != places).any()):
        raise ValueError(f"its {name} section names atoms that it does not have")
    return bonds


def _converted(molecule: MoleculeType, type_names: dict[int, str]) -> MoleculeType:
    """Turns a molecule's fields from bytes into numbers and names. Its types are added to `type_names`."""
    assert molecule.masses is not None
    written, places = _distinct(molecule.masses)
    masses = written.astype(np.float64)[places]
    if not (np.isfinite(masses) & (masses >= 0)).all():
        raise ValueError("its MASS section holds a value that no atom can have")
    types, elements = _words(molecule.types), None
    if types is not None:
        types, names = numbered_types(types)
        type_names |= names
    if molecule.elements is not None:
        elements = symbols(integers(molecule.elements.view(np.uint8))).astype(object)
    atom_names, resnames = _words(molecule.names), _words(molecule.resnames)
    return replace(molecule, masses=masses, types=types, elements=elements, names=atom_names, resnames=resnames)


def _distinct(written: Array) -> tuple[Array, Ints]:
    """The distinct fields, in order of appearance; and the place of each atom's among them."""
    fields = texts(written.view(np.uint8)).tolist()
    numbers = {field: number for number, field in enumerate(dict.fromkeys(fields))}
    return np.array(list(numbers)), np.fromiter(map(numbers.__getitem__, fields), np.int64, len(fields))


def _words(written: Array | None) -> Array | None:
    """Decodes fields into strings without blanks, each distinct one only once."""
    if written is None:
        return None
    words, places = _distinct(written)
    return np.array([word.decode("latin-1").strip() for word in words.tolist()], object)[places]
