"""Masses that no `mass` command gives: those of data files, potential files and `set`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Literal

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.set_keywords import SetKeyword, settings_of
from mpitemp.engines.lammps.data.fix_sections import MassSection
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_number, wildcard_range
from mpitemp.engines.lammps.settings import MASS_KEYWORDS, SIZE_KEYWORDS, TYPE_KEYWORDS
from mpitemp.engines.lammps.state.potentials import masses_from_potential
from mpitemp.spec.groups import LARGEST, Group, InRegion, Ranges

_COLUMNS: dict[str, Literal["id", "mol", "type"]] = {"atom": "id", "mol": "mol", "type": "type"}


@dataclass
class Masses:
    """Follows the commands that give masses. The masses themselves are kept in the `Definitions`."""

    pair_style: tuple[str, ...] = ()
    radii: dict[int, float] = field(default_factory=dict)
    """The radius of each type whose spheres are all alike."""
    unread: dict[int, Command] = field(default_factory=dict)
    """The types whose mass was last set by a potential file that is not at hand."""
    numbering: int = 0
    """The `AtomHistory.numbering` under which the ids of `Definitions.listed_masses` hold."""

    def from_potential(self, definitions: Definitions, arguments: Arguments, folder: Path) -> None:
        """Takes the masses that a `pair_coeff` sets from a potential file, or notes that the file is not at hand."""
        if definitions.atom_types is None or definitions.has_own_masses:
            return
        for number, mass in masses_from_potential(arguments, self.pair_style, folder, definitions.atom_types).items():
            if math.isnan(mass):
                self.unread[number] = arguments.command
            else:
                definitions.masses[number] = mass
                self.unread.pop(number, None)

    def from_section(self, definitions: Definitions, path: Path, title: str, numbering: int) -> None:
        """Takes the masses of `fix property/atom rmass` from the section with this title in a data file."""
        if definitions.mass_fix is None or not path.is_file():
            return
        words, place = definitions.mass_fix.words[4:], 1
        for word, after in pairwise(words[: words.index("rmass") + 1]):
            if word.startswith(("i2_", "d2_")) and after.isdecimal():  # It is followed by its number of columns.
                place += int(after)
            elif not word.isdecimal():
                place += 1
        definitions.listed_masses, self.numbering = MassSection(path, title, place).read, numbering

    def created(self, definitions: Definitions, types: Iterable[int] | None, in_use: frozenset[int] | None) -> None:
        """Allows for new atoms of these `types`, where atoms have their own masses.

        `in_use` are the older atoms' types. A new sphere has diameter 1 and density 1.
        """
        if not definitions.has_own_masses:
            return
        if types is None:
            self.forget(definitions)
            return
        masses, are_spheres = definitions.own_masses, definitions.styles_with_masses == {"sphere"}
        for number in types:
            is_new_type = in_use is not None and number not in in_use
            is_like_new = (self.radii.get(number), masses.get(number)) == (0.5, _volume(0.5))
            if are_spheres and (is_new_type or is_like_new):
                self.radii[number], masses[number] = 0.5, _volume(0.5)
            else:
                self.radii.pop(number, None)
                masses.pop(number, None)

    def apply_set(self, definitions: Definitions, command: Command) -> bool:
        """Follows the keywords of a `set` that change masses. Call it after any change of types.

        Returns whether it only gave a known mass to known atoms, so that a data file still serves for all else.
        """
        settings = settings_of(command)
        changing = [each for each in settings if each.keyword in MASS_KEYWORDS | SIZE_KEYWORDS]
        retypes = any(each.keyword in TYPE_KEYWORDS for each in settings)
        only_mass = [each.keyword for each in changing] == ["mass"]
        types = _types_set_by(command, definitions.atom_types or 0)
        picked_by_old_type = retypes and command.words[1] == "type"
        is_certain = "$(if)" not in command.words and all(is_number(each.value) for each in changing)
        if picked_by_old_type or not is_certain:
            self.forget(definitions)
            return False
        if types is not None and len(types) == definitions.atom_types and only_mass:
            _forget_all_but_types(definitions)
        if types is not None and not definitions.group_masses:
            for number in types:
                for setting in changing:
                    self._set_for_type(definitions, number, setting)
            return only_mass and bool(types)
        if only_mass and (group := _atoms_set_by(command, definitions)) is not None:
            _give_mass(definitions, command, group, float(changing[0].value))
            return True
        self.forget(definitions)
        return False

    def _set_for_type(self, definitions: Definitions, number: int, setting: SetKeyword) -> None:
        """Applies one keyword of `set` to the type with this number. A density gives a mass if the radius is known."""
        keyword, value = setting.keyword, float(setting.value)
        radius, masses = self.radii.get(number), definitions.own_masses
        if keyword == "diameter":
            self.radii[number] = value / 2
        elif keyword == "mass":
            masses[number] = value
        elif keyword == "density" and radius:
            masses[number] = value * _volume(radius)
        elif keyword == "density/disc" and radius:
            masses[number] = value * math.pi * radius**2
        elif keyword in MASS_KEYWORDS - {"volume"}:
            masses.pop(number, None)
            definitions.listed_masses = None

    def retyped(self, definitions: Definitions, in_use: frozenset[int] | None) -> None:
        """Allows for atoms that change type. `in_use` are the types that there were before.

        Atoms keep their own masses, so only what all of them share still holds, and then for every type.
        """
        if definitions.own_masses:
            definitions.listed_masses = None  # It is not known for which atoms those by type replaced them.
        for known in (self.radii, definitions.own_masses):
            every = range(1, (definitions.atom_types or 0) + 1)
            shared = {known.get(number) for number in (every if in_use is None else in_use)}
            known.clear()
            if len(shared) == 1 and (value := shared.pop()) is not None:
                known.update(dict.fromkeys(every, value))

    def forget(self, definitions: Definitions) -> None:
        """Leaves every atom's own mass and radius unknown."""
        self.radii.clear()
        definitions.own_masses.clear()
        _forget_all_but_types(definitions)


def _forget_all_but_types(definitions: Definitions) -> None:
    """Drops the masses that were given to groups or listed in a file."""
    for name in definitions.group_masses:
        definitions.groups.pop(name, None)
    definitions.group_masses.clear()
    definitions.listed_masses = None


def _give_mass(definitions: Definitions, command: Command, atoms: Group, mass: float) -> None:
    """Keeps the atoms as a group of their own, whose rule is then mended like any other as the atoms change."""
    name = f"{len(definitions.group_masses) + 1} of set mass ({command.where})"
    definitions.groups[name], definitions.group_masses[name] = atoms, mass
    if logged := command.reply(r"(\d+) settings made"):
        definitions.counts[name] = int(logged[1])


def _atoms_set_by(command: Command, definitions: Definitions) -> Group | None:
    """The atoms that a `set` command changes, if they are known."""
    _, style, which = command.words[:3]
    if style in _COLUMNS:
        numbers = wildcard_range(which, LARGEST - 1)
        if style == "type" and ("atom", which) in definitions.labels:
            numbers = wildcard_range(str(definitions.labels["atom", which]), 0)
        if numbers is None:
            return None
        first = 0 if style == "mol" and which.startswith("*") else numbers.start
        return Ranges(_COLUMNS[style], ((first, numbers.stop - 1, 1),))
    try:
        if style == "region":
            return InRegion(definitions.as_now(definitions.region(Arguments(command, 2))), definitions.stages_ended)
        return None if which in definitions.dynamic_groups else definitions.group(which, Arguments(command))
    except Unsupported:
        return None


def _types_set_by(command: Command, atom_types: int) -> range | None:
    """The types all of whose atoms a `set` command changes. None if it picks atoms in some other way."""
    _, style, which = command.words[:3]
    if style == "type":
        return wildcard_range(which, atom_types)
    if (style, which) in (("group", "all"), ("atom", "*")):
        return range(1, atom_types + 1)
    return None


def _volume(radius: float) -> float:
    """The volume of a sphere."""
    return 4 * math.pi / 3 * radius**3
