"""The commands that make and change the box and its atoms."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.fixes import Fix
from mpitemp.engines.lammps.commands.names import Cell
from mpitemp.engines.lammps.data.header import read_header
from mpitemp.engines.lammps.input.words import (
    Arguments,
    Command,
    Unsupported,
    is_integer,
    wildcard_range,
    without_comment,
)
from mpitemp.engines.lammps.state.atoms import NEVER, AtomHistory, DataFile
from mpitemp.engines.lammps.state.masses import CHANGE_MASSES, Masses, per_atom
from mpitemp.engines.lammps.state.molecules import Templates, held_groups
from mpitemp.engines.lammps.state.restart import Restart
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_TYPES
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.spec.groups import Ranges, ids_as_group
from mpitemp.spec.regions import Block, Prism, Region
from mpitemp.textfile import read_text

if TYPE_CHECKING:
    from mpitemp.engines.lammps.data.templates import Template

_INSERTS = {"deposit": 5, "pour": 5, "gcmc": 7, "append/atoms": None, "charge/regulation": None}
"""By fix style: which word is the new atoms' type."""
_DELETES = ("evaporate", "gcmc", "charge/regulation", "bond/react")
_MOLECULAR = {"bond", "angle", "molecular", "full", "template", "amoeba", "dielectric", "oxdna", "bpm/sphere"}


@dataclass
class BoxState:
    """One simulation's state, from a `clear` to the next."""

    definitions: Definitions
    folder: Path
    atoms: AtomHistory = field(default_factory=AtomHistory)
    masses: Masses = field(default_factory=Masses)
    templates: Templates = field(default_factory=Templates)
    boundaries: tuple[str, ...] = ("p", "p", "p")
    has_box: bool = False

    def set_boundaries(self, arguments: Arguments) -> None:
        self.boundaries = ("s",) * 3
        self.boundaries = x, y, z = tuple(arguments.word("a boundary") for _ in range(3))
        self.atoms.periodic = (x[0] == "p", y[0] == "p", z[0] == "p")

    def _set_box(self, cell: Cell) -> None:
        """A shrink-wrapped side is wherever the atoms are."""
        x, y, z = (
            (None, None) if set(boundary) & set("sm") else span
            for span, boundary in zip(cell.spans, self.boundaries, strict=True)
        )
        self.definitions.cell, self.has_box = Cell((x, y, z), cell.tilts), True

    def _set_types(self, count: int | None, command: Command) -> None:
        if count is not None and count > MAX_TYPES:
            raise MpitempError(f"{command.quoted}: {count:,} atom types is more than the limit of {MAX_TYPES:,}.")
        self.definitions.atom_types = count

    def create_box(self, arguments: Arguments) -> None:
        self.has_box = True
        self._set_types(arguments.integer("the number of types", least=1), arguments.command)
        region = self.definitions.regions.get(arguments.peek())
        with suppress(Unsupported):
            region = self.definitions.as_now(region) if isinstance(region, Region) else None
        if isinstance(region, Block):
            tilts = (region.xy, region.xz, region.yz) if isinstance(region, Prism) else None
            self._set_box(Cell((region.x, region.y, region.z), tilts))

    def create_atoms(self, arguments: Arguments) -> None:
        command, words = arguments.command, arguments.command.words
        named = [*words[1:2], *(words[at + 2] for at, word in enumerate(words[:-2]) if word == "basis")]
        found = command.reply(r"Created (\d+) atoms")
        count = int(found[1]) if found else 1 if words[2:3] == ("single",) and "mol" not in words else None
        self._add(command, self._place(command, "".join(words[1:2])) if "mol" in words else named, count)

    def define_template(self, arguments: Arguments) -> None:
        self.templates.define(arguments, self.definitions, self.folder)

    def _place(self, command: Command, offset: str) -> list[str] | None:
        self.atoms.has_molecules = True
        return self.templates.place(command, offset, self.definitions)

    def _add(self, command: Command, named: list[str] | None, count: int | None, into: Sequence[str] = ()) -> None:
        known = named is not None and not any("$" in word for word in named)
        types = [self.definitions.type_number("atom", word, Arguments(command)) for word in named or () if known]
        plain = known and not into and "mol" not in command.words
        self.masses.created(self.definitions, types if plain else None, self.atoms.types)
        into = [*into, *held_groups(self.definitions, command)]
        self.atoms.add(self.definitions, command, types if known else None, count, into)
        self._forget_logged_constraints()

    def _forget_logged_constraints(self) -> None:
        for name, fix in self.definitions.fixes.items():
            if isinstance(fix.effect, Shake | Rigid):
                self.definitions.fixes[name] = replace(fix, effect=replace(fix.effect, logged=None))

    def read_data(self, arguments: Arguments) -> None:
        command, definitions, atoms = arguments.command, self.definitions, self.atoms
        words = command.words
        options = dict(pairwise(words[2:]))
        path = self.folder / "".join(words[1:2])
        header = read_header(path)
        found = command.reply(r"^\s+(\d+) atoms$")
        count = int(found[1]) if found else header.atoms if header else None
        if header and header.atoms != count:
            header = None
        data = DataFile(path, command, definitions.atom_style, atoms.version + 1, 0, definitions.stages_ended, count)
        data.intact, data.identity, data.templates = header is not None, atoms.identity + 1, self._style_templates()
        atoms.only_templates = False
        offset = int(options["offset"]) if is_integer(options.get("offset", "")) else 0
        if "add" in options:
            self._add_data(data, options, offset)
        else:
            self.has_box = True
            atoms.count, atoms.highest_id, atoms.types = count, None, None
            atoms.changed(command)
            extra = options.get("extra/atom/types", "0")
            if header:
                self._set_types(header.types + int(extra) if is_integer(extra) else None, command)
                self._set_box(header.cell if "shift" not in options else Cell())
            if offset:
                atoms.changed(command)
            atoms.data_files[path] = replace(data, stage=NEVER) if "shift" in options else data
            if "group" in options:
                definitions.define_group(Arguments(Command(("group", options["group"], "union", "all"), command.where)))
        if header:
            definitions.labels.update(header.labels if not offset else {})
            if not per_atom(definitions):
                definitions.masses.update({number + offset: mass for number, mass in header.masses.items()})

    def _style_templates(self) -> "tuple[Template, ...]":
        return self.templates.named(dict(pairwise((self.definitions.atom_style or "").split())).get("template", ""))

    def _add_data(self, data: DataFile, options: dict[str, str], offset: int) -> None:
        atoms, added = self.atoms, data.topology
        before = atoms.count
        if options["add"] != "append":
            atoms.forget_ids()
        types = None if added is None or added.types is None else {str(n + offset) for n in added.types.tolist()}
        span = int(added.ids[-1]) if added is not None and options["add"] == "append" else None
        self._add(data.command, None if types is None else list(types), span, [options.get("group", "all")])
        atoms.identity += 1
        atoms.count = None if before is None or data.atoms is None else before + data.atoms
        self.definitions.cell = Cell()

    def write_data(self, arguments: Arguments, step: int | None) -> None:
        name, atoms = arguments.peek(), self.atoms
        if "$" in name or ("*" in name and step is None):
            return
        path = self.folder / name.replace("*", str(step), 1)
        if path in atoms.data_files and "topology" in vars(atoms.data_files[path]):
            self.definitions.doubt = arguments.command.unsupported(
                "it overwrote the file that shows what the groups hold"
            )
        atoms.data_files.pop(path, None)
        atoms.data_files[path] = DataFile(
            path,
            arguments.command,
            self.definitions.atom_style,
            atoms.version,
            atoms.bonds_version,
            self.definitions.stages_ended,
            atoms.count,
            step,
            identity=atoms.identity,
            templates=self._style_templates(),
        )

    def restore(self, command: Command, restart: Restart | None) -> None:
        definitions, atoms = self.definitions, self.atoms
        atoms.count = atoms.highest_id = atoms.types = None
        atoms.only_templates = False
        atoms.changed(command)
        self.has_box = True
        if restart is None:
            return
        definitions.units, definitions.dimension = restart.units, restart.dimension
        definitions.atom_style, definitions.atom_types = restart.atom_style, restart.types
        definitions.timestep = restart.timestep
        definitions.masses.update(restart.masses)
        atoms.count, atoms.highest_id = restart.atoms, restart.highest_id
        self.set_boundaries(Arguments(Command(("boundary", *restart.boundaries), command.where)))
        x, y, z = zip(restart.lower, restart.upper, strict=True)
        self._set_box(Cell((x, y, z), restart.tilts))
        elsewhere = command.unsupported(
            "the groups of a restart in several files are not read; --group can define them"
        )
        for name, ids in restart.groups.items():
            definitions.groups[name] = elsewhere if ids is None else ids_as_group(ids)

    def delete_atoms(self, arguments: Arguments) -> None:
        command = arguments.command
        found = command.reply(r"Deleted (\d+) atoms, new total = (\d+)")
        molecular = not _MOLECULAR.isdisjoint((self.definitions.atom_style or "").split())
        line = " ".join(command.words)
        renumbered = bool(re.search(r" condense (yes|on|true|1)", line)) or not (
            molecular or re.search(r" compress (no|off|false|0)", line)
        )
        if not found or int(found[1]):
            self.atoms.delete(self.definitions, command, int(found[2]) if found else None, renumbered)
            self._forget_logged_constraints()
        elif renumbered:
            self.atoms.renumber(self.definitions, command, "id")

    def replicate(self, arguments: Arguments) -> None:
        words = arguments.command.words[1:4]
        copies = [int(word) for word in words] if len(words) == 3 and all(map(is_integer, words)) else None
        if copies == [1, 1, 1]:
            return
        self.atoms.replicate(self.definitions, arguments.command, math.prod(copies) if copies else None)
        cell = self.definitions.cell
        x, y, z = (
            (lower, lower + times * (upper - lower))
            if lower is not None and upper is not None and times
            else (None, None)
            for (lower, upper), times in zip(cell.spans, copies or (0, 0, 0), strict=True)
        )
        self.definitions.cell = Cell((x, y, z)) if cell.tilts is None else Cell()

    def set_properties(self, arguments: Arguments) -> None:
        command = arguments.command
        keywords = set(command.words[3:])
        if (found := command.reply(r"(\d+) settings made")) and not int(found[1]):
            return
        if keywords & {"type", "type/fraction", "type/ratio", "type/subset"}:
            self.masses.retyped(self.definitions, self.atoms.types)
            named = [after for word, after in pairwise(command.words[3:]) if word.startswith("type")]
            new = int(named[0]) if len(named) == 1 and is_integer(named[0]) else None
            every = self.definitions.atom_types
            old = wildcard_range(command.words[2], every) if every and command.words[1] == "type" else None
            self.atoms.renumber(self.definitions, command, "type", old, new)
        if "mol" in keywords:
            self.atoms.renumber(self.definitions, command, "mol")
        if keywords & CHANGE_MASSES:
            self.masses.apply_set(self.definitions, command)
            self.atoms.changed(command)
        if keywords & {"x", "y", "z"}:
            self.atoms.move(self.definitions, command)
        if keywords & {"bond", "angle"}:
            self.change_bonds(arguments)

    def change_bonds(self, arguments: Arguments) -> None:
        self.atoms.bonds_version += 1
        self.atoms.only_templates = False
        self.atoms.last_change = arguments.command

    def displace(self, arguments: Arguments) -> None:
        self.atoms.move(self.definitions, arguments.command)

    def change_box(self, arguments: Arguments) -> None:
        words = arguments.command.words
        if "remap" in words:
            self.displace(arguments)
        if "boundary" in words:
            self.set_boundaries(Arguments(arguments.command, words.index("boundary") + 1))
        changed = {word for word in words[2:] if word in ("x", "y", "z", "xy", "xz", "yz")}
        x, y, z = (
            (None, None) if any(word[0] == axis for word in changed) else span
            for axis, span in zip("xyz", self.definitions.cell.spans, strict=True)
        )
        self._set_box(Cell((x, y, z), self.definitions.cell.tilts))

    def reset_atoms(self, arguments: Arguments) -> None:
        what = {"reset_atom_ids": "id", "reset_ids": "id", "reset_mol_ids": "mol"}.get(arguments.command.name)
        if (what := what or arguments.peek()) in ("id", "mol"):
            self.atoms.renumber(self.definitions, arguments.command, what)

    def read_dump(self, arguments: Arguments) -> None:
        self.displace(arguments)
        self.definitions.cell = Cell()
        if re.search(r" (add (yes|keep)|(purge|trim) yes)", " ".join(arguments.command.words)):
            self.atoms.forget_ids()
            self._add(arguments.command, None, None)

    def with_bodies_as_groups(self, poems: Command) -> Command:
        """A `fix poems file` as the same fix by groups. A line has a body's number, its size and its atoms' ids."""
        path = self.folder / "".join(poems.words[5:6])
        text = read_text(path).replace(",", " ") if path.is_file() else ""
        lines = filter(None, (without_comment(line).split() for line in text.splitlines()))
        bodies = {f"body {number} of {poems.words[1]}": words[2:] for number, words in enumerate(lines, 1)}
        if not bodies or not all(is_integer(word) for ids in bodies.values() for word in ids):
            return poems
        for name, ids in bodies.items():
            self.definitions.groups[name] = Ranges("id", tuple((int(each), int(each), 1) for each in ids))
        return replace(poems, words=(*poems.words[:2], "all", "poems", "group", *bodies))

    def set_pair_style(self, arguments: Arguments) -> None:
        self.masses.pair_style = words = arguments.command.words[1:]
        self.definitions.hidden_type = None
        if {"srp", "srp/react"} & set(words):
            named = dict(pairwise(words)).get("bptype", "")
            self.definitions.hidden_type = int(named) if is_integer(named) else self.definitions.atom_types

    def set_pair_coefficients(self, arguments: Arguments) -> None:
        try:
            self.masses.from_potential(self.definitions, arguments, self.folder)
        except MpitempError as problem:
            raise Unsupported(str(problem)) from None

    def start_run(self) -> None:
        """Allow for what the fixes are about to do to the atoms."""
        if any(
            fix.style == "property/atom" and "rmass" in fix.command.words for fix in self.definitions.fixes.values()
        ):
            self.masses.forget(self.definitions)
        for fix in list(self.definitions.fixes.values()):
            if fix.retypes:
                self.atoms.renumber(self.definitions, fix.command, "type")
            if fix.style in _INSERTS:
                self._insert(fix)
            if fix.style in _DELETES:
                self.atoms.pin_regions(self.definitions)
                self.atoms.count = self.atoms.highest_id = None
                self.atoms.changed(fix.command, others_kept=True)
            if fix.style.startswith("adapt") and {"diameter", "diameter/disc"} & set(fix.command.words):
                self.masses.forget(self.definitions)
                self.atoms.changed(fix.command)

    def _insert(self, fix: Fix) -> None:
        words, place = fix.command.words, _INSERTS[fix.style]
        named = None if place is None else list(words[place : place + 1])
        if named and "mol" in words[4:]:
            named = self._place(fix.command, named[0])
        also = [after for word, after in pairwise(words[4:]) if word == "group"]
        self._add(fix.command, named, None, ["all"] if fix.style == "append/atoms" else [words[2], *also])
        for word, joined in zip(words[4:], words[6:], strict=False):
            if word == "grouptype" and joined in self.definitions.groups and joined != words[2]:
                self.definitions.groups[joined] = fix.command.unsupported(f"it adds atoms to group {joined}")

    def end_run(self, atoms: int | None) -> None:
        fixes = self.definitions.fixes.values()
        if any(fix.changes_box for fix in fixes):
            self.definitions.cell = Cell()
        if any(fix.style == "dt/reset" for fix in fixes):
            self.definitions.timestep = None
        if any(fix.style in (*_INSERTS, *_DELETES) or fix.retypes for fix in fixes):
            self.atoms.version += 1  # so that a data file written now is not taken to hold for the run
            self.atoms.identity += any(fix.retypes for fix in fixes)
        self.atoms.left |= any(fix.style in _DELETES for fix in fixes) or (atoms or 0) < (self.atoms.count or 0)
        if atoms is not None:
            self.atoms.count = atoms


def inserts_atoms(definitions: Definitions) -> bool:
    return any(fix.style in _INSERTS for fix in definitions.fixes.values())


HANDLERS: dict[str, Callable[[BoxState, Arguments], None]] = {
    "boundary": BoxState.set_boundaries,
    "create_box": BoxState.create_box,
    "create_atoms": BoxState.create_atoms,
    "molecule": BoxState.define_template,
    "read_data": BoxState.read_data,
    "delete_atoms": BoxState.delete_atoms,
    "replicate": BoxState.replicate,
    "set": BoxState.set_properties,
    "displace_atoms": BoxState.displace,
    "change_box": BoxState.change_box,
    "pair_style": BoxState.set_pair_style,
    "pair_coeff": BoxState.set_pair_coefficients,
    **dict.fromkeys(("create_bonds", "delete_bonds"), BoxState.change_bonds),
    **dict.fromkeys(("reset_atoms", "reset_atom_ids", "reset_ids", "reset_mol_ids"), BoxState.reset_atoms),
}
