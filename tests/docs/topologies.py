"""PSF and PRMTOP files of water. `water` has each site's mass by its name, the oxygen and two hydrogens first."""

import itertools


def _bonds(molecules, water):
    """Counted from 0."""
    return [(first, first + offset) for first in range(0, molecules * len(water), len(water)) for offset in (1, 2)]


def _rows(values, form, per_row):
    words = iter(form % value for value in values)
    return list(iter(lambda: "".join(itertools.islice(words, per_row)), "")) or [""]


def write_psf(path, molecules, water):
    atoms = list(itertools.product(range(1, molecules + 1), water.items()))
    bonds = _bonds(molecules, water)
    lines = ["PSF", "", "       1 !NTITLE", " REMARKS water", "", f"{len(atoms):8} !NATOM"]
    lines += [
        f"{number:8} W    {residue:<4} TIP3 {name:4} {name[0]}T   {0:10.6f}{mass:14.4f}{0:12}"
        for number, (residue, (name, mass)) in enumerate(atoms, 1)
    ]
    lines += ["", f"{len(bonds):8} !NBOND: bonds", *_rows((atom + 1 for bond in bonds for atom in bond), "%8d", 8)]
    path.write_text("\n".join([*lines, ""]))


def write_prmtop(path, molecules, water):
    atoms, bonds = molecules * len(water), _bonds(molecules, water)
    pointers = [0] * 31
    pointers[0], pointers[2], pointers[11] = atoms, len(bonds), molecules
    text, whole, real = ("20a4", "%-4s", 20), ("10I8", "%8d", 10), ("5E16.8", "%16.8E", 5)
    sections = {
        "TITLE": (text, ["H2O"]),
        "POINTERS": (whole, pointers),
        "ATOM_NAME": (text, list(water) * molecules),
        "ATOMIC_NUMBER": (whole, [{"O": 8, "H": 1}.get(name[0], 0) for name in water] * molecules),
        "MASS": (real, list(water.values()) * molecules),
        "RESIDUE_LABEL": (text, ["WAT"] * molecules),
        "RESIDUE_POINTER": (whole, range(1, atoms, len(water))),
        "BONDS_INC_HYDROGEN": (whole, [value for one, other in bonds for value in (3 * one, 3 * other, 1)]),
        "BONDS_WITHOUT_HYDROGEN": (whole, []),
        **{f"{kind}_{part}_HYDROGEN": (whole, []) for kind in ("ANGLES", "DIHEDRALS") for part in ("INC", "WITHOUT")},
        "AMBER_ATOM_TYPE": (text, [f"{name[0]}W" for name in water] * molecules),
    }
    lines = ["%VERSION  VERSION_STAMP = V0001.000"]
    for name, ((fortran, form, per_row), values) in sections.items():
        lines += [f"%FLAG {name}", f"%FORMAT({fortran})", *_rows(values, form, per_row)]
    path.write_text("\n".join([*lines, ""]))
