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
from mpitemp.engines.lammps.commands.set_keywords import settings_of
from mpitemp.engines.lammps.data.header import DataHeader, read_header
from mpitemp.engines.lammps.input.words import (
    Arguments,
    Command,
    Unsupported,
    is_integer,
    wildcard_range,
    without_comment,
)
from mpitemp.engines.lammps.settings import MASS_KEYWORDS, SIZE_KEYWORDS, TYPE_KEYWORDS
from mpitemp.engines.lammps.state.atoms import NEVER, AtomHistory, DataFile
from mpitemp.engines.lammps.state.crystal import CrystalHistory
from mpitemp.engines.lammps.state.masses import Masses
from mpitemp.engines.lammps.state.molecules import Templates, held_groups
from mpitemp.engines.lammps.state.restart import Restart
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_TYPES
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.spec.groups import Ranges, ids_as_group
from mpitemp.spec.regions import Block, Prism, Region, Span
from mpitemp.spelling import option
from mpitemp.textfile import read_text

if TYPE_CHECKING:
    from mpitemp.engines.lammps.data.templates import Template

_INSERTS = {"deposit": 5, "pour": 5, "gcmc": 7, "append/atoms": None, "charge/regulation": None}
"""The fix styles that add atoms, each with the index of the word that gives the new atoms' type, if any does."""
_DELETES = ("evaporate", "gcmc", "charge/regulation", "bond/react")
_MOLECULAR = {"bond", "angle", "molecular", "full", "template", "amoeba", "dielectric", "oxdna", "bpm/sphere"}


@dataclass
class BoxState:
    """One simulation's state, from a `clear` to the next."""

    definitions: Definitions
    folder: Path
    atoms: AtomHistory = field(default_factory=AtomHistory)
    masses: Masses = field(default_factory=Masses)
    crystal: CrystalHistory = field(default_factory=CrystalHistory)
    templates: Templates = field(default_factory=Templates)
    boundaries: tuple[str, ...] = ("p", "p", "p")
    has_box: bool = False
    restart_names: set[str] = field(default_factory=set)
    """The words of its `restart` and `write_restart` commands."""

    def set_boundaries(self, arguments: Arguments) -> None:
        self.boundaries = ("s", "s", "s")  # If the words cannot be read, no side of the box is taken as known.
        x, y, z = (arguments.word("a boundary") for _ in range(3))
        self.boundaries = x, y, z
        self.atoms.periodic = (x[0] == "p", y[0] == "p", z[0] == "p")

    def _set_box(self, cell: Cell) -> None:
        """Records the box, but for any shrink-wrapped side, which is wherever the atoms are."""
        x, y, z = (
            (None, None) if set(boundary) & set("sm") else span
            for span, boundary in zip(cell.spans, self.boundaries, strict=True)
        )
        self.definitions.cell, self.has_box = Cell((x, y, z), cell.tilts), True

    def _set_types(self, count: int | None, command: Command) -> None:
        """Records the number of atom types, and refuses one that is over the limit."""
        if count is not None and count > MAX_TYPES:
            raise MpitempError(f"{command.quoted}: {count:,} atom types is more than the limit of {MAX_TYPES:,}.")
        self.definitions.atom_types = count

    def create_box(self, arguments: Arguments) -> None:
        """Takes the number of types, and the box if its region is a known block or prism."""
        self.has_box = True
        self.crystal.create_box(arguments.command)
        self._set_types(arguments.integer("the number of types", least=1), arguments.command)
        region = self.definitions.regions.get(arguments.peek())
        with suppress(Unsupported):
            region = self.definitions.as_now(region) if isinstance(region, Region) else None
        if isinstance(region, Block):
            tilts = (region.xy, region.xz, region.yz) if isinstance(region, Prism) else None
            self._set_box(Cell((region.x, region.y, region.z), tilts))

    def create_atoms(self, arguments: Arguments) -> None:
        """Adds single atoms, or molecules from a template. The log may say how many."""
        command, words = arguments.command, arguments.command.words
        count = None
        if logged := command.reply(r"Created (\d+) atoms"):
            count = int(logged[1])
        elif command.word_at(2) == "single" and "mol" not in words:
            count = 1
        self.crystal.create_atoms(command, count, self.definitions, self.atoms)
        if "mol" in words:
            self._add(command, self._place(command, offset=command.word_at(1)), count)
        else:
            basis_types = [words[at + 2] for at, word in enumerate(words[:-2]) if word == "basis"]
            self._add(command, [*words[1:2], *basis_types], count)

    def define_template(self, arguments: Arguments) -> None:
        self.templates.define(arguments, self.definitions, self.folder)

    def _place(self, command: Command, offset: str) -> list[str] | None:
        """Notes that the command makes molecules from a template. Returns their atom types, if those are known."""
        self.atoms.has_molecules = True
        return self.templates.place(command, offset, self.definitions)

    def _add(self, command: Command, named: list[str] | None, count: int | None, into: Sequence[str] = ()) -> None:
        """Adds `count` atoms of the `named` types, which join the groups `into`. None stands for unknown."""
        types = None
        if named is not None and not any("$" in word for word in named):
            types = [self.definitions.type_number("atom", word, Arguments(command)) for word in named]
        has_default_masses = not into and "mol" not in command.words
        self.masses.created(self.definitions, types if has_default_masses else None, self.atoms.types)
        into = [*into, *held_groups(self.definitions, command)]
        self.atoms.add(self.definitions, command, types, count, into)
        self._forget_logged_constraints()

    def _forget_logged_constraints(self) -> None:
        """Drops the log's counts of constraints and rigid bodies, which no longer hold once atoms come or go."""
        for name, fix in self.definitions.fixes.items():
            if isinstance(fix.effect, Shake | Rigid):
                self.definitions.fixes[name] = replace(fix, effect=replace(fix.effect, logged=None))

    def read_data(self, arguments: Arguments) -> None:
        """Starts the system from a data file, or with `add` puts the file's atoms into the present one."""
        command, definitions = arguments.command, self.definitions
        options = dict(pairwise(command.words[2:]))
        path = self.folder / command.word_at(1)
        header, count = _header_and_count(path, command)
        data = DataFile(
            path,
            command,
            definitions.atom_style,
            version=self.atoms.version + 1,
            bonds_version=0,
            stage=definitions.stages_ended,
            atoms=count,
            intact=header is not None,
            identity=self.atoms.identity + 1,
            templates=self._style_templates(),
        )
        self.atoms.only_templates = False
        offset = int(options["offset"]) if is_integer(options.get("offset", "")) else 0
        if "add" in options:
            self._add_data(data, options, offset)
        else:
            self._start_from_data(data, header, options, offset)
            if title := _title_of_masses(command, definitions.mass_fix):
                self.masses.from_section(definitions, path, title, self.atoms.numbering)
        if header and not offset:
            definitions.labels.update(header.labels)
        if header:
            definitions.masses.update({number + offset: mass for number, mass in header.masses.items()})

    def _start_from_data(self, data: DataFile, header: DataHeader | None, options: dict[str, str], offset: int) -> None:
        """Takes the box and all the atoms from a data file. `offset` is added to its atom types."""
        atoms, command = self.atoms, data.command
        self.has_box = True
        atoms.count, atoms.highest_id, atoms.types = data.atoms, None, None
        atoms.changed(command)
        if header:
            extra = options.get("extra/atom/types", "0")
            self._set_types(header.types + int(extra) if is_integer(extra) else None, command)
            self._set_box(Cell() if "shift" in options else header.cell)
        if offset:  # The file does not show the types that the atoms get.
            atoms.changed(command)
        atoms.data_files[data.path] = replace(data, stage=NEVER) if "shift" in options else data
        if "group" in options:
            words = ("group", options["group"], "union", "all")
            self.definitions.define_group(Arguments(Command(words, command.where)))

    def _style_templates(self) -> "tuple[Template, ...]":
        """The templates that `atom_style template ID` names. There are none for any other style."""
        word_after = dict(pairwise((self.definitions.atom_style or "").split()))
        return self.templates.named(word_after.get("template", ""))

    def _add_data(self, data: DataFile, options: dict[str, str], offset: int) -> None:
        """Adds a data file's atoms to those that are there. `offset` is added to its atom types."""
        atoms, added = self.atoms, data.topology
        before, appends = atoms.count, options["add"] == "append"
        if not appends:
            atoms.forget_ids()
        types = None
        if added is not None and added.types is not None:
            types = list({str(number + offset) for number in added.types.tolist()})
        # The highest id rises by the file's own highest, which may be more than its number of atoms.
        new_ids = int(added.ids[-1]) if added is not None and appends else None
        self._add(data.command, types, new_ids, [options.get("group", "all")])
        atoms.identity += 1
        atoms.count = None if before is None or data.atoms is None else before + data.atoms
        self.definitions.cell = Cell()

    def write_data(self, arguments: Arguments, step: int | None) -> None:
        """Records a data file that shows the atoms as they are at this `step`, if its name is known."""
        name, atoms = arguments.peek(), self.atoms
        if "$" in name or ("*" in name and step is None):
            return
        path = self.folder / name.replace("*", str(step), 1)
        if path in atoms.data_files and atoms.data_files[path].was_consulted:
            self.definitions.doubt = arguments.command.unsupported(
                "it overwrote the file that shows what the groups hold"
            )
        atoms.data_files.pop(path, None)
        fix, definitions = self.definitions.mass_fix, self.definitions
        has_masses = definitions.own_masses or definitions.group_masses or definitions.listed_masses
        if fix and not has_masses and "nofix" not in arguments.command.words:
            self.masses.from_section(definitions, path, fix.words[1], atoms.numbering)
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
        """Takes the settings, box and groups of a restart file. `restart` is None if the file cannot be read."""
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
            f"the groups of a restart in several files are not read; {option('groups')} can define them"
        )
        for name, ids in restart.groups.items():
            definitions.groups[name] = elsewhere if ids is None else ids_as_group(ids)

    def wrote_restart(self, path: str) -> bool:
        """Whether this simulation wrote a restart file of that name, to which it may have added a step."""
        name = Path(path).name
        for written in self.restart_names:
            pattern = r"(\d+|\*)".join(map(re.escape, Path(written).name.split("*")))
            if re.fullmatch(pattern + r"(\.\d+|\.\*)?", name):
                return True
        return False

    def keep_atoms_of(self, earlier: "BoxState") -> None:
        """Goes on with the atoms of the simulation that wrote the restart, so that its data file still shows them."""
        if earlier.atoms.count is not None and self.atoms.count in (None, earlier.atoms.count):
            self.atoms, self.templates = earlier.atoms, earlier.templates

    def restore_from(self, earlier: "BoxState") -> None:
        """Takes what a restart file would hold from the simulation that wrote it, but for the box's size."""
        definitions, saved = self.definitions, earlier.definitions
        definitions.units, definitions.dimension = saved.units, saved.dimension
        definitions.atom_style, definitions.atom_types = saved.atom_style, saved.atom_types
        definitions.timestep, definitions.cell = saved.timestep, Cell()
        definitions.masses.update(saved.masses)
        for name, group in saved.groups.items():
            if name not in saved.dynamic_groups:
                definitions.groups.setdefault(name, group)
        self.boundaries = earlier.boundaries

    def delete_atoms(self, arguments: Arguments) -> None:
        """Removes atoms. Even where the log shows that none went, LAMMPS may have numbered them afresh."""
        command = arguments.command
        renumbered = self._deleting_renumbers(command)
        deleted = left = None
        if logged := command.reply(r"Deleted (\d+) atoms, new total = (\d+)"):
            deleted, left = int(logged[1]), int(logged[2])
        if deleted != 0:
            self.atoms.delete(self.definitions, command, left, renumbered)
            self._forget_logged_constraints()
        elif renumbered:
            self.atoms.renumber(self.definitions, command, "id")

    def _deleting_renumbers(self, command: Command) -> bool:
        """Whether this `delete_atoms` gives new ids to the atoms that are left."""
        line = " ".join(command.words)
        if re.search(r" condense (yes|on|true|1)", line):
            return True
        molecular = not _MOLECULAR.isdisjoint((self.definitions.atom_style or "").split())
        return not molecular and not re.search(r" compress (no|off|false|0)", line)

    def replicate(self, arguments: Arguments) -> None:
        """Multiplies the atoms and the box. A tilted box is not followed."""
        command, cell = arguments.command, self.definitions.cell
        words = command.words[1:4]
        if len(words) < 3 or not all(map(is_integer, words)):
            self.atoms.replicate(self.definitions, command, None)
            self.definitions.cell = Cell()
            return
        copies = [int(word) for word in words]
        if copies == [1, 1, 1]:
            return
        self.atoms.replicate(self.definitions, command, math.prod(copies))
        x, y, z = map(_repeated, cell.spans, copies)
        self.definitions.cell = Cell((x, y, z)) if cell.tilts is None else Cell()

    def set_properties(self, arguments: Arguments) -> None:
        """Allows for what a `set` command changes: types, molecules, masses, positions or bonds."""
        command = arguments.command
        keywords = {setting.keyword for setting in settings_of(command)}
        logged = command.reply(r"(\d+) settings made")
        if logged and int(logged[1]) == 0:
            return
        if keywords & TYPE_KEYWORDS:
            self._set_atom_types(command)
        if "mol" in keywords:
            self.atoms.renumber(self.definitions, command, "mol")
        if keywords & (MASS_KEYWORDS | SIZE_KEYWORDS):
            self._set_masses(command)
        if keywords & {"x", "y", "z"}:
            self.displace(arguments)
        if keywords & {"bond", "angle"}:
            self.change_bonds(arguments)

    def _set_masses(self, command: Command) -> None:
        """Allows for a `set` that changes masses or sizes."""
        if self.masses.apply_set(self.definitions, command):
            self.atoms.identity += 1  # A data file still serves, but not once atoms come or go.
        else:
            self.atoms.changed(command)

    def _set_atom_types(self, command: Command) -> None:
        """Allows for a `set` that gives atoms a new type, with the old types and the new one where it names them."""
        self.masses.retyped(self.definitions, self.atoms.types)
        named = [setting.value for setting in settings_of(command) if setting.keyword in TYPE_KEYWORDS]
        new = int(named[0]) if len(named) == 1 and is_integer(named[0]) else None
        old = None
        if command.words[1] == "type" and self.definitions.atom_types:
            old = wildcard_range(command.words[2], self.definitions.atom_types)
        self.atoms.renumber(self.definitions, command, "type", old, new)

    def change_bonds(self, arguments: Arguments) -> None:
        """Notes that bonds or angles changed, so that earlier data files and templates no longer show them."""
        self.atoms.bonds_version += 1
        self.atoms.only_templates = False
        self.atoms.last_change = arguments.command

    def displace(self, arguments: Arguments) -> None:
        self.atoms.move(self.definitions, arguments.command)
        self.crystal.move()

    def change_box(self, arguments: Arguments) -> None:
        """Forgets the sides of the box that the command changes, and takes any new boundaries."""
        words = arguments.command.words
        if "remap" in words:
            self.displace(arguments)
        if "boundary" in words:
            self.set_boundaries(Arguments(arguments.command, words.index("boundary") + 1))
        changed_axes = {word[0] for word in words[2:] if word in ("x", "y", "z", "xy", "xz", "yz")}
        x, y, z = (
            (None, None) if axis in changed_axes else span
            for axis, span in zip("xyz", self.definitions.cell.spans, strict=True)
        )
        self._set_box(Cell((x, y, z), self.definitions.cell.tilts))

    def reset_atoms(self, arguments: Arguments) -> None:
        """Allows for new atom ids or molecule ids, from `reset_atoms` or one of its older forms."""
        older_forms = {"reset_atom_ids": "id", "reset_ids": "id", "reset_mol_ids": "mol"}
        column = older_forms.get(arguments.command.name, arguments.peek())
        if column in ("id", "mol"):
            self.atoms.renumber(self.definitions, arguments.command, column)

    def read_dump(self, arguments: Arguments) -> None:
        """Allows for atoms and a box that come from a dump, which may also add or remove atoms."""
        self.displace(arguments)
        self.definitions.cell = Cell()
        if re.search(r" (add (yes|keep)|(purge|trim) yes)", " ".join(arguments.command.words)):
            self.atoms.forget_ids()
            self._add(arguments.command, None, None)

    def with_bodies_as_groups(self, poems: Command) -> Command:
        """A `fix poems file` as the same fix by groups. A line has a body's number, its size and its atoms' ids."""
        path = self.folder / poems.word_at(5)
        text = read_text(path).replace(",", " ") if path.is_file() else ""
        lines = filter(None, (without_comment(line).split() for line in text.splitlines()))
        bodies = {f"body {number} of {poems.words[1]}": words[2:] for number, words in enumerate(lines, 1)}
        if not bodies or not all(is_integer(word) for ids in bodies.values() for word in ids):
            return poems
        for name, ids in bodies.items():
            self.definitions.groups[name] = Ranges("id", tuple((int(each), int(each), 1) for each in ids))
        return replace(poems, words=(*poems.words[:2], "all", "poems", "group", *bodies))

    def set_pair_style(self, arguments: Arguments) -> None:
        """Records the pair style, and the type of the particles that `pair_style srp` adds."""
        self.masses.pair_style = words = arguments.command.words[1:]
        self.definitions.hidden_type = None
        if {"srp", "srp/react"} & set(words):
            named = dict(pairwise(words)).get("bptype", "")
            self.definitions.hidden_type = int(named) if is_integer(named) else self.definitions.atom_types

    def set_pair_coefficients(self, arguments: Arguments) -> None:
        """Takes any masses that a `pair_coeff` sets from a potential file."""
        try:
            self.masses.from_potential(self.definitions, arguments, self.folder)
        except MpitempError as problem:
            raise Unsupported(str(problem)) from None

    def start_run(self) -> None:
        """Allows for what the fixes are about to do to the atoms: retype, add, delete or resize them."""
        for fix in list(self.definitions.fixes.values()):
            if fix.retypes:
                self.masses.retyped(self.definitions, self.atoms.types)
                self.atoms.renumber(self.definitions, fix.command, "type")
            if fix.sets("mol"):
                self.atoms.renumber(self.definitions, fix.command, "mol")
            if fix.style in _INSERTS:
                self._insert(fix)
            if fix.style in _DELETES:
                self.atoms.pin_regions(self.definitions)
                self.atoms.count = self.atoms.highest_id = None
                self.atoms.changed(fix.command, others_kept=True)
            if fix.style.startswith("adapt") and {"diameter", "diameter/disc"} & set(fix.command.words):
                self.masses.forget(self.definitions)
                self.atoms.changed(fix.command)
        self._drop_stale_masses()
        self.definitions.crystal = self.crystal.start_run(self.definitions, self.atoms)

    def _drop_stale_masses(self) -> None:
        """Forgets the atoms' own masses where it is no longer known which atoms they were given to."""
        definitions = self.definitions
        if self.masses.numbering != self.atoms.numbering:
            definitions.listed_masses = None
        if not definitions.group_masses.keys() <= definitions.known_groups.keys():
            self.masses.forget(definitions)
            self.atoms.version += 1  # An earlier data file does not show what those commands did.

    def _insert(self, fix: Fix) -> None:
        """Allows for the atoms or molecules that a fix such as deposit will add during the run."""
        words, place = fix.command.words, _INSERTS[fix.style]
        types = None if place is None else list(words[place : place + 1])
        if types and "mol" in words[4:]:  # The word is then an offset to the template's types.
            types = self._place(fix.command, offset=types[0])
        if fix.style == "append/atoms":
            into = ["all"]
        else:
            into = [fix.group, *(after for word, after in pairwise(words[4:]) if word == "group")]
        self._add(fix.command, types, None, into)
        for word, joined in zip(words[4:], words[6:], strict=False):  # grouptype TYPE GROUP
            if word == "grouptype" and joined in self.definitions.groups and joined != fix.group:
                self.definitions.groups[joined] = fix.command.unsupported(f"it adds atoms to group {joined}")

    def end_run(self, atoms: int | None) -> None:
        """Forgets what the run's fixes may have changed. `atoms` is the log's count at its end."""
        definitions = self.definitions
        if definitions.box_changes:
            definitions.cell = Cell()
        if definitions.varies_timestep:
            definitions.timestep = None
        retypes = any(fix.retypes for fix in definitions.fixes.values())
        if retypes or definitions.has_fix(*_INSERTS, *_DELETES):
            self.atoms.version += 1  # so that a data file written now is not taken to hold for the run
        if retypes:
            self.atoms.identity += 1
        if definitions.has_fix(*_DELETES) or (atoms or 0) < (self.atoms.count or 0):
            self.atoms.left = True
        if atoms is not None:
            self.atoms.count = atoms


def inserts_atoms(definitions: Definitions) -> bool:
    """Whether any fix adds atoms during a run."""
    return definitions.has_fix(*_INSERTS)


def _header_and_count(path: Path, read_data: Command) -> tuple[DataHeader | None, int | None]:
    """A data file's header, and how many atoms LAMMPS read. A header that disagrees with the log is not used."""
    header = read_header(path)
    logged = read_data.reply(r"^\s+(\d+) atoms$")
    if logged and (header is None or header.atoms != int(logged[1])):
        return None, int(logged[1])
    return header, header.atoms if header else None


def _title_of_masses(read_data: Command, mass_fix: Command | None) -> str | None:
    """The title of the section that `read_data ... fix ID HEADER SECTION` hands to the fix that holds the masses."""
    words = read_data.words
    for keyword, name, title in zip(words, words[1:], words[3:], strict=False):
        if mass_fix and (keyword, name) == ("fix", mass_fix.words[1]):
            return name if title == "NULL" else title
    return None


def _repeated(span: Span, copies: int) -> Span:
    """The extent of the box along one axis, after `replicate` has made that many copies along it."""
    lower, upper = span
    if lower is None or upper is None or not copies:
        return None, None
    return lower, lower + copies * (upper - lower)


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
