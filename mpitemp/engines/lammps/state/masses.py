"""Masses that no `mass` command gives: those of data files, potential files and `set`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.set_keywords import settings_of
from mpitemp.engines.lammps.input.words import Arguments, Command, is_number, wildcard_range
from mpitemp.engines.lammps.settings import MASS_KEYWORDS, SIZE_KEYWORDS
from mpitemp.engines.lammps.state.potentials import masses_from_potential


@dataclass
class Masses:
    """Where each atom has a mass of its own, `Definitions.masses` holds the types whose atoms all weigh the same."""

    pair_style: tuple[str, ...] = ()
    radii: dict[int, float] = field(default_factory=dict)
    """The radius of each type whose spheres are all alike."""
    unread: dict[int, Command] = field(default_factory=dict)
    """The types whose mass was last set by a potential file that is not at hand."""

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

    def created(self, definitions: Definitions, types: Iterable[int] | None, in_use: frozenset[int] | None) -> None:
        """Allows for new atoms of these `types`, where atoms have their own masses. `in_use` are the older atoms'
        types.

        A new sphere has diameter 1 and density 1.
        """
        if not definitions.has_own_masses:
            return
        if types is None or in_use is None or (definitions.atom_style or "").split()[:1] != ["sphere"]:
            self.forget(definitions)
            return
        for number in types:
            if number not in in_use:
                self.radii[number], definitions.masses[number] = 0.5, _volume(0.5)
            elif (self.radii.get(number), definitions.masses.get(number)) != (0.5, _volume(0.5)):
                self.radii.pop(number, None)
                definitions.masses.pop(number, None)

    def apply_set(self, definitions: Definitions, command: Command) -> None:
        """Follows the keywords of a `set` that change masses. Unless it sets whole types, all masses are forgotten."""
        types = _types_set_by(command, definitions.atom_types or 0)
        for keyword, value in settings_of(command):
            if keyword not in MASS_KEYWORDS | SIZE_KEYWORDS:
                continue
            if types is None or not is_number(value):
                self.forget(definitions)
                return
            for number in types:
                self._set_for_type(definitions, number, keyword, float(value))

    def _set_for_type(self, definitions: Definitions, number: int, keyword: str, value: float) -> None:
        """Applies one keyword of `set` to the type with this number. A density gives a mass if the radius is known."""
        radius = self.radii.get(number)
        if keyword == "diameter":
            self.radii[number] = value / 2
        elif keyword == "mass":
            definitions.masses[number] = value
        elif keyword == "density" and radius:
            definitions.masses[number] = value * _volume(radius)
        elif keyword == "density/disc" and radius:
            definitions.masses[number] = value * math.pi * radius**2
        elif keyword in MASS_KEYWORDS - {"volume"}:
            definitions.masses.pop(number, None)

    def retyped(self, definitions: Definitions, in_use: frozenset[int] | None) -> None:
        """Allows for atoms that change type. `in_use` are the types that there were before.

        Atoms keep their own masses, so only what all of them share still holds, and then for every type.
        """
        if not definitions.has_own_masses:
            return
        for known in (self.radii, definitions.masses):
            every = range(1, (definitions.atom_types or 0) + 1)
            shared = {known.get(number) for number in (every if in_use is None else in_use)}
            known.clear()
            if len(shared) == 1 and (value := shared.pop()) is not None:
                known.update(dict.fromkeys(every, value))

    def forget(self, definitions: Definitions) -> None:
        """Leaves every type's mass and radius unknown."""
        self.radii.clear()
        definitions.masses.clear()


def _types_set_by(command: Command, atom_types: int) -> range | None:
    """The types all of whose atoms a `set` command changes. None if it picks atoms in some other way."""
    _, style, which = command.words[:3]
    if style == "type":
        return wildcard_range(which, atom_types)
    if style == "group" and which == "all":
        return range(1, atom_types + 1)
    return None


def _volume(radius: float) -> float:
    """The volume of a sphere."""
    return 4 * math.pi / 3 * radius**3
