"""A profile as a PDB file, for PyMOL and VMD: temperatures as B-factors, and a model for each window."""

import re
import string
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.model.structure import LABELS_OF_ATOMS, Structure
from mpitemp.options import PathLike
from mpitemp.results.csv_format import pieces
from mpitemp.results.profile import Profile
from mpitemp.spelling import option
from mpitemp.units import ANGSTROM, NANOMETRE, Units

_LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits
_SERIALS, _RESIDUE_NUMBERS, _LEAST_RESIDUE_NUMBER = 100_000, 10_000, -999


def is_pdb(path: PathLike | None) -> bool:
    """Whether an output's name asks for a PDB file."""
    return path is not None and Path(path).suffix.lower() == ".pdb"


def check_rows(by: str | None, along: str | None) -> None:
    """Raise unless the rows of such a profile each stand for some particular atoms."""
    if along or by not in LABELS_OF_ATOMS:
        raise MpitempError(
            "a PDB file needs a temperature for each residue, chain, molecule or atom.",
            f"Use {option('by', ('residue', 'chain', 'mol', 'atom'))} without {option('along')}, or write .xyz.",
        )


def required(structure: Structure | None) -> Structure:
    """The structure. It raises if there is none."""
    if structure is None:
        raise MpitempError(
            "a PDB file needs the atoms' positions. A saved result does not keep them, nor does every trajectory.",
            f"Measure the profile from a trajectory that has them, or add {option('positions', 'FILE')}.",
        )
    return structure


def encode(profile: Profile) -> Iterator[bytes]:
    """The file, in pieces of bounded size."""
    check_rows(profile.by, profile.along)
    structure = required(profile.structure)
    windows, labels, *_ = profile.shape
    rows = structure.places_among((profile.label or ())[:labels])
    atoms = np.flatnonzero((rows >= 0) & np.isfinite(structure.positions[:, 0]))
    scale, length = _length_unit(profile.units)
    positions, chains = structure.whole_positions() * scale, _chain_columns(structure.chains)
    decimals = _decimals_that_fit(positions[atoms])
    yield _remarks(profile, length).encode()
    for window, temperatures in enumerate(profile.temperature.reshape(windows, labels)):
        factors = np.array([_occupancy_and_factor(value) for value in temperatures.tolist()])
        yield _opening(profile, window, structure.box, scale).encode()
        for piece in pieces(len(atoms)):
            some = atoms[piece]
            yield _atom_lines(structure, some, chains, positions[some], decimals, factors[rows[some]]).encode()
        if profile.frame is not None:
            yield b"ENDMDL\n"
    yield b"END\n"


def _length_unit(units: Units | None) -> tuple[float, str]:
    """What lengths are multiplied by, and the unit that gives. Only atomic scales fit the columns in ångströms."""
    if units is None or units.si is None or units.si[0] > NANOMETRE:
        return 1.0, "the run's own unit"
    return units.si[0] / ANGSTROM, "angstroms"


def _remarks(profile: Profile, length: str) -> str:
    unit = "K" if profile.units and profile.units.temperature == "K" else "reduced units"
    lines = [
        f"TITLE     Kinetic temperature by {profile.by}, from mpitemp",
        f"REMARK   1 B-factors are temperatures in {unit}. Occupancy 0 means none.",
        f"REMARK   1 Lengths are in {length}.",
    ]
    if profile.evidence:
        lines.append(f"REMARK   1 Evidence: {profile.evidence.status}")
    return "".join(f"{line}\n" for line in lines)


def _opening(profile: Profile, window: int, box: Boxes | None, scale: float) -> str:
    """The lines before a window's atoms. CRYST1 can describe only a box that lies along the axes."""
    cell = _cell_line(box.vectors[0] * scale) if box is not None and box.upright else ""
    if profile.frame is None:
        return cell
    row = window * len(profile.frame) // profile.shape[0]
    time = "" if profile.time is None else f", time {profile.time[row]:.10g}"
    return f"REMARK   2 Window from frame {profile.frame[row]}{time}\n{cell}MODEL {window + 1:8d}\n"


def _cell_line(edges: Floats) -> str:
    lengths = np.linalg.norm(edges, axis=1)
    cosines = [edges[i] @ edges[j] / (lengths[i] * lengths[j]) for i, j in ((1, 2), (0, 2), (0, 1))]
    sides = "".join(_fitted(length, 9, 3) for length in lengths.tolist())
    return f"CRYST1{sides}{''.join(f'{angle:7.2f}' for angle in np.degrees(np.arccos(cosines)))} P 1           1\n"


def _fitted(value: float, width: int, most_decimals: int) -> str:
    """A number in exactly `width` columns, with as many decimals as fit, or else with an exponent."""
    plain = (f"{value:{width}.{decimals}f}" for decimals in range(most_decimals, -1, -1))
    short = (re.sub(r"e\+0?", "e", f"{value:.{digits}e}").rjust(width) for digits in (2, 1, 0))
    return next(text for forms in (plain, short) for text in forms if len(text) == width)


def _occupancy_and_factor(temperature: float) -> str:
    """Columns 55 to 66. Reduced temperatures, which are near 1, get more decimals."""
    if not np.isfinite(temperature):
        return "  0.00  0.00"
    return f"  1.00{_fitted(temperature, 6, 4 if abs(temperature) < 10 else 2)}"


def _decimals_that_fit(positions: Floats) -> int:
    """How many decimals leave every coordinate within its eight columns."""
    ends = positions.min(initial=0), positions.max(initial=0)
    for decimals in (3, 2, 1, 0):
        if all(len(f"{end:.{decimals}f}") <= 8 for end in ends):
            return decimals
    raise MpitempError("the coordinates are too large for the columns of a PDB file.", "Write an .xyz file.")


def _plain(word: str, width: int) -> str:
    """A user's word as at most `width` letters of printable ASCII, so that it can shift no column and end no line."""
    return re.sub(r"[^!-~]", "_", word.strip())[:width]


def _each(words: Array, change: Callable[[str], str]) -> list[str]:
    """The changed form of each word. It is worked out once for each distinct one."""
    listed = words.tolist()
    changed = {word: change(word) for word in set(listed)}
    return [changed[word] for word in listed]


def _chain_columns(chains: Array) -> dict[str, tuple[str, str]]:
    """Each chain's letter and segment. One whose name is too long gets a spare letter, while any is left."""
    names = [name for name in dict.fromkeys(chains.tolist()) if name]
    letters = {name: name for name in names if len(name) == 1 and name in _LETTERS}
    for name in names:  # GROMACS calls chain B "Protein_chain_B".
        if (own := re.fullmatch(r".*_([A-Za-z0-9])", name)) and own[1] not in letters.values():
            letters[name] = own[1]
    spare = cycle([letter for letter in _LETTERS if letter not in letters.values()] or _LETTERS)
    columns = {"": (" ", "")}
    for name in names:
        letter = letters.get(name) or next(spare)
        columns[name] = (letter, name if _plain(name, 4) == name else letter)
    return columns


def _atom_lines(
    structure: Structure,
    atoms: Ints,
    chains: dict[str, tuple[str, str]],
    positions: Floats,
    decimals: int,
    factors: Array,
) -> str:
    """The ATOM records of these atoms. Numbers that outgrow their columns start again, as GROMACS's do."""
    numbers = structure.residue_numbers[atoms]
    fits = (numbers >= _LEAST_RESIDUE_NUMBER) & (numbers < _RESIDUE_NUMBERS)
    elements = _each(structure.elements[atoms], lambda word: _plain(word, 2).upper())
    names = _each(structure.names[atoms], lambda word: _plain(word, 4))
    letters, segments = zip(*(chains[chain] for chain in structure.chains[atoms].tolist()), strict=True)
    columns = (
        (structure.ids[atoms] % _SERIALS).tolist(),
        # An element of one letter stands in the second column of the name.
        [
            name if len(name) == 4 or len(element) == 2 else f" {name}"
            for name, element in zip(names, elements, strict=True)
        ],
        _each(structure.residue_names[atoms], lambda word: (_plain(word, 4) or "UNK").rjust(3)),
        letters,
        np.where(fits, numbers, numbers % _RESIDUE_NUMBERS).tolist(),
        _each(structure.insertions[atoms], lambda word: _plain(word, 1)),
        *positions.T.tolist(),
        factors.tolist(),
        segments,
        elements,
    )
    line = "ATOM  %5d %-4s %-4s%s%4d%1s   " + f"%8.{decimals}f" * 3 + "%s      %-4s%2s\n"
    return "".join(line % values for values in zip(*columns, strict=True))
