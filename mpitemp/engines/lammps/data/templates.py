"""Molecule templates: the `molecule` command and its files, as text or JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.lammps.commands.names import Names, TypeKind
from mpitemp.engines.lammps.input.words import Arguments, is_number
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.textfile import read_text

_Rows = Mapping[str, Sequence[Sequence[Any]]]
"""The rows of each section, by its title in lower case.

A row of bonds or angles starts with its type, and any other with its atom.
"""
_SHAKE_CONSTRAINTS = {0: (0, 1), 1: (3, 3), 2: (1, 2), 3: (2, 3), 4: (3, 4)}
"""By an atom's Shake Flag: the constraints of its cluster, and the atoms in that."""
_OFFSETS = ("toff", "boff", "aoff", "doff", "ioff")


@dataclass(frozen=True, eq=False)
class Template:
    """One file of a `molecule` command."""

    topology: Topology
    """Its atoms and bonds, with the masses and radii that the atoms get where each atom has its own."""
    shaken: int
    """How many constraints its Shake sections hold."""

    def placed(self, offset: int, own_masses: bool) -> list[Topology]:
        """Each of its molecules, as a command with this type offset makes them."""
        whole = self.topology
        assert whole.types is not None
        whole = whole.changed(types=whole.types + offset)
        if not own_masses:
            whole = whole.changed(masses=None, radii=None)
        if whole.molecules is None:
            return [whole]
        parts = [whole.only(whole.molecules == number) for number in np.unique(whole.molecules)]
        if _bond_count(whole) == sum(map(_bond_count, parts)):
            return parts
        return [part.changed(bonds=None) for part in parts]  # Some bonds join one molecule to another.


def _bond_count(topology: Topology) -> int:
    return 0 if topology.bonds is None else len(topology.bonds)


def read_templates(arguments: Arguments, names: Names, folder: Path) -> tuple[Template, ...]:
    """Reads the files of a `molecule` command. The `arguments` start at the first file's name."""
    templates = []
    while arguments:
        path = folder / arguments.word("a file")
        options = _read_options(arguments)
        try:
            text = read_text(path)
            rows = _json_rows(text) if path.suffix == ".json" else _text_rows(text)
            templates.append(_template(str(path), rows, options, names, arguments))
        except (MpitempError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            arguments.unsupported(f"{path} is {'no molecule file that can be read' if path.is_file() else 'missing'}")
    return tuple(templates)


def _read_options(arguments: Arguments) -> dict[str, float]:
    """Reads the keywords that follow one file's name. The keyword `offset` gives all five offsets at once."""
    options = {}
    while arguments.peek() in (*_OFFSETS, "offset", "scale"):
        keyword = arguments.word("a keyword")
        names = _OFFSETS if keyword == "offset" else (keyword,)
        for name in names:
            options[name] = arguments.number(name)
    return options


def _text_rows(text: str) -> _Rows:
    """The sections of a molecule file in LAMMPS's text format. Raises ValueError if they do not fit its header."""
    sections: dict[str, list[list[str]]] = {"header": []}
    rows, lines = sections["header"], iter(text.split("\n")[1:])
    for line in lines:
        words = line.partition("#")[0].split()
        if words and words[0][0].isupper() and not any(map(is_number, words)):
            rows = sections[" ".join(words).lower()] = []
            next(lines, None)  # LAMMPS skips the line under a title.
        elif words:
            rows.append(words)
    counts = {row[1]: int(row[0]) for row in sections["header"] if row[1:] in (["atoms"], ["bonds"], ["angles"])}
    for title, count in (("types", "atoms"), ("bonds", "bonds"), ("angles", "angles")):
        if len(sections.get(title, ())) != counts.get(count, 0):
            raise ValueError(title)
    for title in ("bonds", "angles"):  # Their rows begin with a serial number, which is dropped.
        sections[title] = [row[1:] for row in sections.get(title, ())]
    return sections


def _json_rows(text: str) -> _Rows:
    """The sections of a molecule file in JSON, under the titles of the text format."""
    blocks = json.loads(text)
    blocks |= {"shake flags": blocks.get("shake", {}).get("flags"), "molecules": blocks.get("molecule")}
    return {title: block["data"] for title, block in blocks.items() if isinstance(block, dict) and "data" in block}


def _template(name: str, rows: _Rows, options: Mapping[str, float], names: Names, arguments: Arguments) -> Template:
    """The template that a file's rows describe, with the scale and the type offsets among the `options` applied."""
    atoms, scale = len(rows["types"]), options.get("scale", 1.0)

    def types(kind: TypeKind, listed: Sequence[Sequence[Any]], offset: str) -> Ints:
        """The type that each row begins with. An offset applies to numbers, and not to labels."""
        shift, numbers = int(options.get(offset, 0)), []
        for word in (str(row[0]) for row in listed):
            number = names.type_number(kind, word, arguments)
            numbers.append(number + shift if word.isdigit() else number)
        return np.array(numbers, np.int64)

    coords, diameters, masses = _values(rows, "coords", 3), _values(rows, "diameters"), _values(rows, "masses")
    molecules, flags = _values(rows, "molecules"), _values(rows, "shake flags")
    radii = np.full(atoms, 0.5) if diameters is None else diameters * scale / 2
    topology = Topology.listing(
        name,
        atoms,
        own_units=True,
        types=types("atom", _by_atom(rows, "types"), "toff"),
        molecules=None if molecules is None else molecules.astype(np.int64),
        masses=4 * np.pi / 3 * radii**3 if masses is None else masses * scale**3,
        radii=radii,
        positions=None if coords is None else coords * scale,
        bonds=_ends(rows, "bonds", 2),
        bond_types=types("bond", rows.get("bonds", ()), "boff"),
        angles=_ends(rows, "angles", 3),
        angle_types=types("angle", rows.get("angles", ()), "aoff"),
    )
    return Template(topology, 0 if flags is None else _constraints_of(flags))


def _by_atom(rows: _Rows, title: str) -> list[Sequence[Any]]:
    """A section's rows in the order of their atoms, without the atom's number. Each atom must have just one."""
    atoms = len(rows["types"])
    listed = sorted(rows[title], key=lambda row: int(row[0]))
    if not atoms or [int(row[0]) for row in listed] != list(range(1, atoms + 1)):
        raise ValueError(title)
    return [row[1:] for row in listed]


def _values(rows: _Rows, title: str, width: int = 1) -> Floats | None:
    """A section's `width` numbers for each atom. None if there is no such section."""
    if title not in rows:
        return None
    listed = _by_atom(rows, title)
    values = np.array([row[:width] for row in listed], np.float64).reshape(len(listed), width)
    if not np.isfinite(values).all():
        raise ValueError(title)
    return values[:, 0] if width == 1 else values


def _ends(rows: _Rows, title: str, size: int) -> Ints:
    """The indices, from 0, of the `size` atoms of each bond or angle."""
    listed = rows.get(title, ())
    ends = np.array([[int(end) - 1 for end in row[1:]] for row in listed], np.int64).reshape(len(listed), size)
    if ((ends < 0) | (ends >= len(rows["types"]))).any():
        raise ValueError(title)
    return ends


def _constraints_of(shake_flags: Floats) -> int:
    """How many constraints the atoms' Shake Flags come to. Each atom has an equal share of its cluster's."""
    clusters = [_SHAKE_CONSTRAINTS[int(flag)] for flag in shake_flags]
    return round(sum(constraints / atoms for constraints, atoms in clusters))
