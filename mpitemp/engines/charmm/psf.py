"""The PSF, in the layouts of CHARMM, X-PLOR and psfgen. They differ in their columns, so fields are split at blanks."""

import io
import math
import re
from array import array
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.engines.selector import FileSelector
from mpitemp.errors import MpitempError
from mpitemp.model.elements import LIGHTEST_ATOM, numbered_types
from mpitemp.model.folding import folded
from mpitemp.model.topology import MoleculeType, Numbering, Topology
from mpitemp.readers.files.seekable import lines_with, seekable_text

_HEADING = re.compile(rb" *(\d+)(?: +(\d+))? *!([A-Z]+)")
_REAL = re.compile(rb"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?")


class _Heading(NamedTuple):
    """A line such as `3 !NATOM`: its number, and the bytes at which its section starts and stops."""

    number: int
    start: int
    stop: int | None = None


class _AtomKind(NamedTuple):
    resname: str
    name: str
    type: str
    mass: float


class _PsfAtoms(NamedTuple):
    kinds: list[_AtomKind]
    """The distinct kinds of atom."""
    kind_of: Array
    """Each atom's place in `kinds`."""
    resids: Array
    """Each atom's residue, counted from 1 through the file."""
    resnums: Array
    """The number of each atom's residue, as it is written."""
    numbering: Callable[[], Numbering]


def read_psf(path: Path) -> Topology:
    try:
        with seekable_text(path) as file:
            polarisable = b"DRUDE" in file.readline(256)
            headings = _headings(file)
            kinds, kind_of, resids, resnums, numbering = _atoms(file, headings["NATOM"])
            bonds = _bonds(file, headings.get("NBOND"), len(kind_of))
            lone_pairs = _lone_pairs(file, headings.get("NUMLP"), len(kind_of))
    except ValueError as error:
        raise MpitempError(
            f"cannot read {path} as a topology: {error}.", "It is damaged or cut short: copy or build it again."
        ) from None
    names = np.array([kind.name for kind in kinds], object)
    resnames = np.array([kind.resname for kind in kinds], object)
    types, type_names = numbered_types(np.array([kind.type for kind in kinds], object))
    masses = np.array([kind.mass for kind in kinds])[kind_of]
    masses[lone_pairs] = 0
    may_be_drude = np.array([polarisable or name.startswith("D") for name in names])[kind_of]
    # Until the molecules have been folded together, the types are places in `kinds`.
    listed = MoleculeType(
        len(kind_of),
        types=kind_of,
        resids=resids,
        masses=masses if masses.any() else None,
        bonds=bonds if len(bonds) else None,
        drudes=_drude_pairs(masses, may_be_drude),
    )
    blocks = tuple(
        (replace(each, types=types[each.types], names=names[each.types], resnames=resnames[each.types]), count)
        for each, count in folded(listed)
    )
    return Topology(
        str(path), blocks, type_names=type_names, resnums=resnums, numbering=numbering, selector=FileSelector(path)
    )


def _drude_pairs(masses: Array, may_be_drude: Array) -> Ints | None:
    """Each core and its Drude particle, which follows it and is lighter than any atom; None if there are none."""
    is_drude = may_be_drude & (masses > 0) & (masses < LIGHTEST_ATOM)
    cores = np.flatnonzero(is_drude[1:] & (masses[:-1] > LIGHTEST_ATOM))
    return np.column_stack([cores, cores + 1]) if len(cores) else None


def _headings(file: io.BufferedIOBase) -> dict[str, _Heading]:
    """The file's sections, by names such as "NATOM"."""
    headings: dict[str, _Heading] = {}
    for line, start, end in lines_with(file, b"!"):
        if found := _HEADING.match(line):
            if headings:
                last = list(headings)[-1]
                headings[last] = headings[last]._replace(stop=start)
            headings[found[3].decode()] = _Heading(int(found[1]), end)
    if "NATOM" not in headings or not headings["NATOM"].number:
        raise ValueError("it has no atoms (!NATOM)")
    return headings


def _atoms(file: io.BufferedIOBase, heading: _Heading) -> _PsfAtoms:
    """Reads the section of atoms. For speed, the end of a line is parsed only once for each kind of atom."""
    kinds: list[_AtomKind] = []
    known: dict[bytes, int] = {}
    kind_of = array("i")
    firsts, written = array("i"), array("q")  # each residue's first atom, and its number as it is written
    # Few residues begin a segment or have an insertion code, so only those are kept, by their places.
    segments, insertions = {0: b""}, dict[int, bytes]()
    last_segment = last_residue = line = b""
    file.seek(heading.start)
    try:
        for line in islice(file, min(heading.number, 1 << 31)):
            _, segment, residue, rest = line.split(None, 3)
            kind = known.get(rest)
            if kind is None:
                if _REAL.fullmatch(rest.split()[2]):  # The charge comes early, so the segment is blank.
                    segment, residue, rest = b"", segment, residue + b" " + rest
                if rest not in known:
                    known[rest] = len(kinds)
                    kinds.append(_kind(rest))
                kind = known[rest]
            if residue != last_residue or segment != last_segment:
                if segment != last_segment:
                    segments[len(firsts)] = segment
                if not residue.isdigit():
                    insertions[len(firsts)] = residue.lstrip(b"-0123456789")
                last_segment, last_residue = segment, residue
                firsts.append(len(kind_of))
                written.append(int(residue) if residue.isdigit() else _without_insertion_code(residue))
            kind_of.append(kind)
    except (ValueError, IndexError, OverflowError):
        raise ValueError(f"atom {len(kind_of) + 1} is {line[:80].decode('latin-1').strip()!r}") from None
    another_atom_follows = b"." in file.readline(256).partition(b"!")[0]
    if len(kind_of) < heading.number or another_atom_follows:
        raise ValueError(f"it does not list the {heading.number} atoms that it counts")
    numbers = np.frombuffer(kind_of, np.intc)
    sizes = np.diff(firsts, append=len(numbers))
    resnums = np.repeat(np.frombuffer(written, np.int64), sizes)
    resids = _resids(kinds, numbers, np.frombuffer(firsts, np.intc))
    return _PsfAtoms(kinds, numbers, resids, resnums, partial(_numbering, sizes, segments, insertions))


def _numbering(sizes: Ints, segments: dict[int, bytes], insertions: dict[int, bytes]) -> Numbering:
    """Segments as chains. `sizes` are the residues', and `segments` are given by the residues at which they begin."""
    names = np.array([name.decode("latin-1") for name in segments.values()], object)
    chains = np.repeat(names, np.diff(list(segments), append=len(sizes)))
    codes = np.full(len(sizes), "", object)
    codes[list(insertions)] = [code.decode("latin-1") for code in insertions.values()]
    return Numbering(chains=np.repeat(chains, sizes), insertions=np.repeat(codes, sizes))


def _resids(kinds: list[_AtomKind], kind_of: Array, firsts: Array) -> Array:
    """Numbers the residues from 1. One begins at each of the atoms `firsts`, and wherever the residue name changes."""
    resnames = np.unique([kind.resname for kind in kinds], return_inverse=True)[1][kind_of]
    opens_residue = np.append(True, resnames[1:] != resnames[:-1])
    opens_residue[firsts] = True
    return np.cumsum(opens_residue, dtype=np.int32)


def _without_insertion_code(residue: bytes) -> int:
    found = re.match(rb"-?\d+", residue)
    return int(found[0]) if found else 0


def _kind(text: bytes) -> _AtomKind:
    """Parses an atom's line from the residue name on. Raises ValueError if it is cut short or damaged."""
    resname, name, type, charge, mass, *more = text.split()
    if not math.isfinite(float(charge)) or not 0 <= float(mass) < math.inf or not (more or text.endswith(b"\n")):
        raise ValueError
    return _AtomKind(resname.decode("latin-1"), name.decode("latin-1"), type.decode("latin-1"), float(mass))


def _text(file: io.BufferedIOBase, heading: _Heading) -> bytes:
    """The bytes of a heading's section."""
    file.seek(heading.start)
    return file.read(-1 if heading.stop is None else heading.stop - heading.start)


def _rows(text: bytes, atoms: int, what: str) -> Ints:
    """Parses a list of atoms' numbers, and counts them from 0. `what` is for the message."""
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
    """The atoms that are lone pairs. Whatever mass they are given, they are placed from their hosts.

    The section has a line for each, which points into the list of atoms that follows those lines.
    """
    if heading is None or not heading.number:
        return np.zeros(0, np.int64)
    *lines, rest = _text(file, heading).lstrip().split(b"\n", min(heading.number, atoms))
    hosts = _rows(rest, atoms, "lone pairs")
    places = [int(b"".join(line.split()[1:2])) - 1 for line in lines]
    if len(places) != heading.number or not all(0 <= place < len(hosts) for place in places):
        raise ValueError(f"it does not list the {heading.number} lone pairs that it counts")
    return hosts[places]
