"""The PSF, in the layouts of CHARMM, X-PLOR and psfgen. They differ in their columns, so fields are split at blanks."""

import io
import math
import re
from array import array
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.engines.selector import FileSelector
from mpitemp.errors import MpitempError
from mpitemp.model.elements import LIGHTEST_ATOM, numbered_types
from mpitemp.model.folding import folded
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.readers.files.seekable import lines_with, seekable_text

_HEADING = re.compile(rb" *(\d+)(?: +(\d+))? *!([A-Z]+)")
_REAL = re.compile(rb"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?")


class _Heading(NamedTuple):
    number: int
    start: int
    stop: int | None = None


class _AtomKind(NamedTuple):
    resname: str
    name: str
    type: str
    mass: float


def read_psf(path: Path) -> Topology:
    try:
        with seekable_text(path) as file:
            polarisable = b"DRUDE" in file.readline(256)
            headings = _headings(file)
            kinds, kind_of, resids, resnums = _atoms(file, headings["NATOM"])
            bonds = _bonds(file, headings.get("NBOND"), len(kind_of))
            lone_pairs = _lone_pairs(file, headings.get("NUMLP"), len(kind_of))
    except ValueError as error:
        raise MpitempError(
            f"cannot read {path} as a topology: {error}.", "It is damaged or cut short: copy or build it again."
        ) from None
    resnames, names, type_labels = (np.array([kind[field] for kind in kinds], object) for field in range(3))
    types, type_names = numbered_types(type_labels)
    masses = np.array([kind.mass for kind in kinds])[kind_of]
    masses[lone_pairs] = 0
    named_so = np.array([polarisable or name.startswith("D") for name in names])[kind_of]
    # Each Drude particle follows its core.
    cores = np.flatnonzero((named_so & (masses > 0) & (masses < LIGHTEST_ATOM))[1:] & (masses[:-1] > LIGHTEST_ATOM))
    listed = MoleculeType(
        len(kind_of),
        types=kind_of,
        resids=resids,
        masses=masses if masses.any() else None,
        bonds=bonds if len(bonds) else None,
        drudes=np.column_stack([cores, cores + 1]) if len(cores) else None,
    )
    blocks = tuple(
        (replace(each, types=types[each.types], names=names[each.types], resnames=resnames[each.types]), count)
        for each, count in folded(listed)
    )
    return Topology(str(path), blocks, type_names=type_names, resnums=resnums, selector=FileSelector(path))


def _headings(file: io.BufferedIOBase) -> dict[str, _Heading]:
    headings: dict[str, _Heading] = {}
    for line, start, end in lines_with(file, b"!"):
        if found := _HEADING.match(line):
            if last := next(reversed(headings), None):
                headings[last] = headings[last]._replace(stop=start)
            headings[found[3].decode()] = _Heading(int(found[1]), end)
    if "NATOM" not in headings or not headings["NATOM"].number:
        raise ValueError("it has no atoms (!NATOM)")
    return headings


def _atoms(file: io.BufferedIOBase, heading: _Heading) -> tuple[list[_AtomKind], Array, Array, Array]:
    """The distinct kinds of atom; and each atom's kind, its residue, and that residue's number as it is written.

    The end of a line is parsed once for each kind.
    """
    kinds: list[_AtomKind] = []
    known: dict[bytes, int] = {}
    kind_of, firsts, written = array("i"), array("i"), array("q")
    last_segment = last_residue = line = b""
    file.seek(heading.start)
    try:
        for line in islice(file, min(heading.number, 1 << 31)):
            _, segment, residue, rest = line.split(None, 3)
            if (kind := known.get(rest)) is None:
                if _REAL.fullmatch(rest.split()[2]):  # The charge comes early, so the segment is blank.
                    segment, residue, rest = b"", segment, residue + b" " + rest
                if (kind := known.setdefault(rest, len(kinds))) == len(kinds):
                    kinds.append(_kind(rest))
            if residue != last_residue or segment != last_segment:
                last_segment, last_residue = segment, residue
                firsts.append(len(kind_of))
                written.append(int(residue) if residue.isdigit() else _without_insertion_code(residue))
            kind_of.append(kind)
    except (ValueError, IndexError, OverflowError):
        raise ValueError(f"atom {len(kind_of) + 1} is {line[:80].decode('latin-1').strip()!r}") from None
    if len(kind_of) < heading.number or file.readline(256).partition(b"!")[0].count(b"."):
        raise ValueError(f"it does not list the {heading.number} atoms that it counts")
    numbers = np.frombuffer(kind_of, np.intc)
    resnames = np.unique([kind.resname for kind in kinds], return_inverse=True)[1][numbers]
    opens_residue = np.append(True, resnames[1:] != resnames[:-1])
    opens_residue[np.frombuffer(firsts, np.intc)] = True
    resnums = np.repeat(np.frombuffer(written, np.int64), np.diff(firsts, append=len(numbers)))
    return kinds, numbers, np.cumsum(opens_residue, dtype=np.int32), resnums


def _without_insertion_code(residue: bytes) -> int:
    found = re.match(rb"-?\d+", residue)
    return int(found[0]) if found else 0


def _kind(text: bytes) -> _AtomKind:
    resname, name, type, charge, mass, *more = text.split()
    if not math.isfinite(float(charge)) or not 0 <= float(mass) < math.inf or not (more or text.endswith(b"\n")):
        raise ValueError
    return _AtomKind(resname.decode("latin-1"), name.decode("latin-1"), type.decode("latin-1"), float(mass))


def _text(file: io.BufferedIOBase, heading: _Heading) -> bytes:
    file.seek(heading.start)
    return file.read(-1 if heading.stop is None else heading.stop - heading.start)


def _rows(text: bytes, atoms: int, what: str) -> Ints:
    """Atoms' numbers, from 0."""
    if text.translate(None, b"0123456789 \t\r\n"):
        raise ValueError(f"its {what} hold more than numbers")
    numbers = np.fromstring(text, np.int64, sep=" ") if text.strip() else np.zeros(0, np.int64)
    if len(numbers) and (numbers.min() < 1 or numbers.max() > atoms):
        raise ValueError(f"its {what} name atoms that it does not have")
    return (numbers - 1).astype(np.int32)


def _bonds(file: io.BufferedIOBase, heading: _Heading | None, atoms: int) -> Ints:
    if heading is None or not heading.number:
        return np.zeros((0, 2), np.int64)
    text = _text(file, heading)
    ends = _rows(text, atoms, "bonds")
    if len(ends) != 2 * heading.number or not text[-1:].isspace():
        raise ValueError(f"it does not list the {heading.number} bonds that it counts")
    return ends.reshape(-1, 2)


def _lone_pairs(file: io.BufferedIOBase, heading: _Heading | None, atoms: int) -> Ints:
    """Whatever mass they are given, they are placed from their hosts. A line for each points into a list of atoms."""
    if heading is None or not heading.number:
        return np.zeros(0, np.int64)
    *lines, rest = _text(file, heading).lstrip().split(b"\n", min(heading.number, atoms))
    hosts = _rows(rest, atoms, "lone pairs")
    places = [int(b"".join(line.split()[1:2])) - 1 for line in lines]
    if len(places) != heading.number or not all(0 <= place < len(hosts) for place in places):
        raise ValueError(f"it does not list the {heading.number} lone pairs that it counts")
    return hosts[places]
