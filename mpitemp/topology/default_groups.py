"""The groups that GROMACS makes from the names of residues and atoms where there is no index file."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.errors import caution

_ALSO_AT_ENDS = """
    ALA ARG ASN ASP ASPH CYS CYS2 DAB GLN GLU GLUH GLY HID HIE HIP HISD HISE HISH HYP ILE LEU LYS LYSN MET ORN PHE PRO
    SER THR TRP TYR VAL
"""
"""The amino acids that are also known with N or C before their names."""
_OTHER_AMINO_ACIDS = """
    ABU ACE AIB ARGN ASH ASN1 ASP1 ASPP CT3 CYM CYN CYS1 CYSH CYX DALA GLH GLUP HIS HIS1 HISA HISB HISP HSD HSE HSP LSN
    LYN LYP LYSH MELEU MEVAL NAC NH2 NHE NME PGLU PHEH PHEU PHL TRPH TRPU TYRH TYRU
"""
_WATERS = "HOH OHH SOL T3H T3P T4P T5P TIP WAT"
_IONS = "BR CA CAL CL CL- CS CU CU1 F I IB+ K LI MG NA NA+ OH RB ZN"
_CLASSES = {
    **{end + name: "Protein" for name in _ALSO_AT_ENDS.split() for end in ("", "N", "C")},
    **dict.fromkeys(_OTHER_AMINO_ACIDS.split(), "Protein"),
    **{f"D{base}{end}": "DNA" for base in "ACGT" for end in ("", "3", "5", "N")},
    **{f"R{base}{end}": "RNA" for base in "ACGTU" for end in "35N"},
    **{f"{sugar}{base}": "RNA" for base in "ACGU" for sugar in ("", "R")},
    **dict.fromkeys(_WATERS.split(), "Water"),
    **dict.fromkeys(_IONS.split(), "Ion"),
}
"""The class of each residue that GROMACS knows. Any other is "Other"."""

_BACKBONE = {"N", "CA", "C"}
_MAIN_CHAIN = _BACKBONE | {"O", "O1", "O2", "OC1", "OC2", "OT", "OXT"}
_MAIN_CHAIN_WITH_HYDROGENS = _MAIN_CHAIN | {"H", "H1", "H2", "H3", "HN"}
_DUMMY_MASSES = {f"M{atom}{number}" for atom in ("N", "CB", "CG", "CD", "CE", "NZ") for number in "12"}
_OF_PROTEIN: dict[str, Callable[[str], bool]] = {
    "Protein": lambda atom: True,
    "Protein-H": lambda atom: not atom.startswith("H"),
    "C-alpha": lambda atom: atom == "CA",
    "Backbone": lambda atom: atom in _BACKBONE,
    "MainChain": lambda atom: atom in _MAIN_CHAIN,
    "MainChain+Cb": lambda atom: atom in _MAIN_CHAIN or atom == "CB",
    "MainChain+H": lambda atom: atom in _MAIN_CHAIN_WITH_HYDROGENS,
    "SideChain": lambda atom: atom not in _MAIN_CHAIN_WITH_HYDROGENS,
    "SideChain-H": lambda atom: atom not in _MAIN_CHAIN and not atom.startswith("H"),
    "Prot-Masses": lambda atom: atom not in _DUMMY_MASSES,
}
"""The parts of a protein, by a test of an atom's name in capitals and without the digits that it may begin with."""


class _Named(Protocol):
    """A kind of molecule, with each atom's name and the name of its residue."""

    @property
    def names(self) -> Array | None: ...

    @property
    def resnames(self) -> Array | None: ...


_Blocks: TypeAlias = Sequence[tuple[_Named, int]]


def default_groups(blocks: _Blocks) -> dict[str, Callable[[], Mask]]:
    """The groups of these runs of like molecules, by name. Each gives its mask only when it is called."""
    blocks = [(molecule, count) for molecule, count in blocks if count]
    if any(molecule.names is None or molecule.resnames is None for molecule, _ in blocks):
        return {}
    residues = dict.fromkeys(name for molecule, _ in blocks for name in np.asarray(molecule.resnames).tolist())
    classes = dict.fromkeys(map(_class_of, residues))

    def of_classes(*wanted: str) -> Callable[[], Mask]:
        return partial(_matching, blocks, "resnames", lambda residue: _class_of(residue) in wanted)

    groups = {"System": of_classes(*classes)} | {name: of_classes(name) for name in classes}
    if "Protein" in classes:
        groups |= {name: partial(_of_protein, blocks, test) for name, test in _OF_PROTEIN.items()}
    if "Water" in classes:
        groups["SOL"] = groups["Water"]
    if "Water" in classes and "Ion" in classes:
        groups["Water_and_ions"] = of_classes("Water", "Ion")
    for name in ("Protein", "Water"):
        if name in classes and len(classes) > 1:
            groups[f"non-{name}"] = of_classes(*(classes.keys() - {name}))
    for residue in residues:
        if _class_of(residue) in ("Ion", "Other") and residue != "all":
            groups.setdefault(residue, partial(_matching, blocks, "resnames", residue.__eq__))
    return groups


def _class_of(residue: str) -> str:
    return _CLASSES.get(residue.upper(), "Other")


def _matching(blocks: _Blocks, column: str, test: Callable[[str], bool]) -> Mask:
    """The atoms whose word in this column passes the test, which is made once for each distinct word."""
    parts = []
    for molecule, count in blocks:
        words = getattr(molecule, column).tolist()
        chosen = set(filter(test, set(words)))
        parts.append(np.tile(np.fromiter(map(chosen.__contains__, words), bool, len(words)), count))
    return np.concatenate(parts)


def _of_protein(blocks: _Blocks, test: Callable[[str], bool]) -> Mask:
    """The protein's atoms whose names pass the test. It warns of residues that seem to belong, but are not known."""
    if strangers := _unknown_amino_acids(blocks):
        caution(
            f"GROMACS's default groups do not know {', '.join(strangers)} as protein, and so leave such residues out.",
            "Add them to a selection by resname, or give an index file.",
        )
    protein = _matching(blocks, "resnames", lambda residue: _class_of(residue) == "Protein")
    return protein & _matching(blocks, "names", lambda atom: test(atom.lstrip("0123456789").upper()))


def _unknown_amino_acids(blocks: _Blocks) -> list[str]:
    """The residues of no known class that have all the atoms of a backbone."""
    found = set[str]()
    for molecule, _ in blocks:
        names, resnames = np.asarray(molecule.names), np.asarray(molecule.resnames)
        found |= set.intersection(*(set(resnames[names == atom].tolist()) for atom in _BACKBONE))
    return sorted(residue for residue in found if _class_of(residue) == "Other")
