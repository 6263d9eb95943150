"""Masses that no `mass` command gives: those of data files, potential files and `set`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.input.words import Arguments, Command, is_number, wildcard_range
from mpitemp.engines.lammps.state.potentials import masses_from_potential

PER_ATOM_STYLES = {"sphere", "bpm/sphere", "ellipsoid", "line", "tri", "body", "peri", "smd"}
CHANGE_MASSES = {"mass", "density", "density/disc", "diameter", "shape", "length", "tri", "volume"}
"""Keywords of `set`."""


@dataclass
class Masses:
    """Where each atom has a mass of its own, `Definitions.masses` holds the types whose atoms all weigh the same."""

    pair_style: tuple[str, ...] = ()
    radii: dict[int, float] = field(default_factory=dict)
    """For types whose spheres are all alike."""
    unread: dict[int, Command] = field(default_factory=dict)
    """The types whose mass was last set by a potential file that is not at hand."""

    def from_potential(self, definitions: Definitions, arguments: Arguments, folder: Path) -> None:
        if definitions.atom_types is None or per_atom(definitions):
            return
        for number, mass in masses_from_potential(arguments, self.pair_style, folder, definitions.atom_types).items():
            if math.isnan(mass):
                self.unread[number] = arguments.command
            else:
                definitions.masses[number] = mass
                self.unread.pop(number, None)

    def created(self, definitions: Definitions, types: Iterable[int] | None, in_use: frozenset[int] | None) -> None:
        """A new sphere has diameter 1 and density 1."""
        if not per_atom(definitions):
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
        _, style, which, *words = command.words
        every = range(1, (definitions.atom_types or 0) + 1)
        types = wildcard_range(which, len(every)) if style == "type" else None
        types = every if (style, which) == ("group", "all") else types
        for keyword, value in zip(words, [*words[1:], ""], strict=True):
            if keyword not in CHANGE_MASSES:
                continue
            if types is None or not is_number(value):
                self.forget(definitions)
                return
            for number in types:
                radius = self.radii.get(number)
                if keyword == "diameter":
                    self.radii[number] = float(value) / 2
                elif keyword == "mass":
                    definitions.masses[number] = float(value)
                elif keyword == "density" and radius:
                    definitions.masses[number] = float(value) * _volume(radius)
                elif keyword == "density/disc" and radius:
                    definitions.masses[number] = float(value) * math.pi * radius**2
                elif keyword.startswith("density"):
                    definitions.masses.pop(number, None)

    def retyped(self, definitions: Definitions, in_use: frozenset[int] | None) -> None:
        """Atoms keep their own masses, so only what all of them share still holds, and then for every type."""
        if not per_atom(definitions):
            return
        for known in (self.radii, definitions.masses):
            every = range(1, (definitions.atom_types or 0) + 1)
            shared = {known.get(number) for number in (every if in_use is None else in_use)}
            known.clear()
            if len(shared) == 1 and (value := shared.pop()) is not None:
                known.update(dict.fromkeys(every, value))

    def forget(self, definitions: Definitions) -> None:
        self.radii.clear()
        definitions.masses.clear()


def per_atom(definitions: Definitions) -> bool:
    own = any(fix.style == "property/atom" and "rmass" in fix.command.words for fix in definitions.fixes.values())
    return own or not PER_ATOM_STYLES.isdisjoint((definitions.atom_style or "").split())


def _volume(radius: float) -> float:
    return 4 * math.pi / 3 * radius**3
