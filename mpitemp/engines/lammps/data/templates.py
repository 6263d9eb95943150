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
"""By section, in lower case. A row of bonds or angles starts with its type, and any other with its atom."""
_SHAKE_CONSTRAINTS = {0: (0, 1), 1: (3, 3), 2: (1, 2), 3: (2, 3), 4: (3, 4)}
"""By an atom's Shake Flag: the constraints of its cluster, and the atoms in that."""
_OFFSETS = ("toff", "boff", "aoff", "doff", "ioff")


@dataclass(frozen=True, eq=False)
class Template:
    topology: Topology
    """With the masses and radii that its atoms have where each atom has its own."""
    shaken: int
    """The constraints that its Shake sections hold."""

    def placed(self, offset: int, own_masses: bool) -> list[Topology]:
        """Each of its molecules, as a command with this type offset makes them."""
        whole = self.topology
        assert whole.types is not None
        whole = whole.changed(types=whole.types + offset, **({} if own_masses else {"masses": None, "radii": None}))
        if whole.molecules is None:
            return [whole]
        parts = [whole.only(whole.molecules == number) for number in np.unique(whole.molecules)]
        bonds = [0 if each.bonds is None else len(each.bonds) for each in (whole, *parts)]
        return parts if bonds[0] == sum(bonds[1:]) else [part.changed(bonds=None) for part in parts]


def read_templates(arguments: Arguments, names: Names, folder: Path) -> tuple[Template, ...]:
    """From the first file's name on."""
    templates = []
    while arguments:
        path, options = folder / arguments.word("a file"), dict[str, float]()
        while (keyword := arguments.peek()) in (*_OFFSETS, "offset", "scale"):
            arguments.skip()
            options |= {name: arguments.number(name) for name in (_OFFSETS if keyword == "offset" else [keyword])}
        try:
            text = read_text(path)
            rows = _json_rows(text) if path.suffix == ".json" else _text_rows(text)
            templates.append(_template(str(path), rows, options, names, arguments))
        except (MpitempError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            arguments.unsupported(f"{path} is {'no molecule file that can be read' if path.is_file() else 'missing'}")
    return tuple(templates)


def _text_rows(text: str) -> _Rows:
    sections: dict[str, list[list[str]]] = {"header": []}
    rows, lines = sections["header"], iter(text.split("\n")[1:])
    for line in lines:
        words = line.partition("#")[0].split()
        if words and words[0][0].isupper() and not any(map(is_number, words)):
            rows = sections[" ".join(words).lower()] = []
            next(lines, None)
        elif words:
            rows.append(words)
    counts = {row[1]: int(row[0]) for row in sections["header"] if row[1:] in (["atoms"], ["bonds"], ["angles"])}
    for title, count in (("types", "atoms"), ("bonds", "bonds"), ("angles", "angles")):
        if len(sections.get(title, ())) != counts.get(count, 0):
            raise ValueError(title)
    return {**sections, **{title: [row[1:] for row in sections.get(title, ())] for title in ("bonds", "angles")}}


def _json_rows(text: str) -> _Rows:
    blocks = json.loads(text)
    blocks |= {"shake flags": blocks.get("shake", {}).get("flags"), "molecules": blocks.get("molecule")}
    return {title: block["data"] for title, block in blocks.items() if isinstance(block, dict) and "data" in block}


def _template(name: str, rows: _Rows, options: Mapping[str, float], names: Names, arguments: Arguments) -> Template:
    atoms, scale = len(rows["types"]), options.get("scale", 1.0)

    def in_order(title: str) -> list[Sequence[Any]]:
        listed = sorted(rows[title], key=lambda row: int(row[0]))
        if not atoms or [int(row[0]) for row in listed] != list(range(1, atoms + 1)):
            raise ValueError(title)
        return [row[1:] for row in listed]

    def values(title: str, width: int = 1) -> Floats | None:
        if title not in rows:
            return None
        found = np.array([row[:width] for row in in_order(title)], np.float64).reshape(atoms, width)
        if not np.isfinite(found).all():
            raise ValueError(title)
        return found[:, 0] if width == 1 else found

    def types(kind: TypeKind, listed: Sequence[Sequence[Any]], offset: str) -> Ints:
        """An offset applies to numbers, and not to labels."""
        words, shift = [str(row[0]) for row in listed], int(options.get(offset, 0))
        return np.array([names.type_number(kind, word, arguments) + shift * word.isdigit() for word in words], np.int64)

    def ends(title: str, size: int) -> Ints:
        listed = rows.get(title, ())
        found = np.array([[int(end) - 1 for end in row[1:]] for row in listed], np.int64).reshape(len(listed), size)
        if ((found < 0) | (found >= atoms)).any():
            raise ValueError(title)
        return found

    coords, diameters, masses = values("coords", 3), values("diameters"), values("masses")
    molecules, flags = values("molecules"), values("shake flags")
    radii = np.full(atoms, 0.5) if diameters is None else diameters * scale / 2
    topology = Topology.listing(
        name,
        atoms,
        own_units=True,
        types=types("atom", in_order("types"), "toff"),
        molecules=None if molecules is None else molecules.astype(np.int64),
        masses=4 * np.pi / 3 * radii**3 if masses is None else masses * scale**3,
        radii=radii,
        positions=None if coords is None else coords * scale,
        bonds=ends("bonds", 2),
        bond_types=types("bond", rows.get("bonds", ()), "boff"),
        angles=ends("angles", 3),
        angle_types=types("angle", rows.get("angles", ()), "aoff"),
    )
    clusters = [_SHAKE_CONSTRAINTS[int(flag)] for flag in (() if flags is None else flags)]
    return Template(topology, round(sum(held / size for held, size in clusters)))
