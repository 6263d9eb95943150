"""Molecules that are made from templates, and which fixes hold them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_integer
from mpitemp.errors import silenced
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.model.topology import Topology
from mpitemp.spec.groups import Everything

if TYPE_CHECKING:
    from mpitemp.engines.lammps.data.templates import Template


@dataclass
class Templates:
    """The molecule templates that are defined, and those from which molecules have been made."""

    defined: dict[str, "tuple[Template, ...] | Unsupported"] = field(default_factory=dict)
    placed: dict[tuple["Template", int], list[Topology]] = field(default_factory=dict)
    """The molecules that have been made, by their template and type offset."""
    unread: Unsupported | None = None
    """Why some molecules that were made are not known."""

    def define(self, arguments: Arguments, definitions: Definitions, folder: Path) -> None:
        """Reads the files of a `molecule` command, or stores why they cannot be read."""
        from mpitemp.engines.lammps.data.templates import read_templates

        name = arguments.word("an ID")
        try:
            self.defined[name] = read_templates(arguments, definitions, folder)
        except Unsupported as problem:
            self.defined[name] = problem

    def named(self, name: str) -> "tuple[Template, ...]":
        """The templates with this ID. There are none if it is not defined, or its files could not be read."""
        found = self.defined.get(name, ())
        return () if isinstance(found, Unsupported) else found

    def place(self, command: Command, offset: str, definitions: Definitions) -> list[str] | None:
        """Records the molecules that a command with the keyword `mol` makes. Returns their atom types, if known."""
        options = dict(pairwise(command.words[2:]))
        name = options.get("mol", "")
        chosen = self.named(name)
        if command.name == "create_atoms":  # It uses only the first file of a template.
            chosen = chosen[:1]
        if not chosen or not is_integer(offset):
            found = self.defined.get(name)
            self.unread = found if isinstance(found, Unsupported) else command.unsupported("its template is not known")
            return None
        molecules = []
        for template in chosen:
            key = template, int(offset)
            if key not in self.placed:
                self.placed[key] = template.placed(int(offset), definitions.has_own_masses)
            molecules += self.placed[key]
        if "shake" in options:
            _check_shake(options["shake"], sum(each.shaken for each in chosen), molecules, command, definitions)
        return sorted({str(number) for each in molecules if each.types is not None for number in each.types.tolist()})


def _check_shake(
    name: str, listed: int, molecules: Sequence[Topology], command: Command, definitions: Definitions
) -> None:
    """Gives up the fix shake of this `name` if it holds other than the `listed` number of constraints in the molecules.

    LAMMPS holds an inserted molecule as its template's Shake sections say, and we as the fix's types do.
    """
    from mpitemp.topology.shake import shake_clusters

    fix = definitions.fixes.get(name)
    if fix is None or not isinstance(fix.effect, Shake):
        return
    held = 0.0
    for molecule in molecules:
        masses = np.array([definitions.masses_by_type.get(n, np.nan) for n in np.asarray(molecule.types).tolist()])
        whole = np.ones(len(molecule), bool)
        with silenced():
            parts = shake_clusters(replace(fix.effect, logged=0), molecule, masses, whole)
        held += sum(part.charges(whole).sum() for part in parts)
    if held != listed:
        reason = f"its template's Shake sections hold {listed} constraints, but the types of fix {name} hold {held:.0f}"
        definitions.fixes[name] = replace(fix, effect=command.unsupported(reason))


def held_groups(definitions: Definitions, command: Command) -> list[str]:
    """The groups that new atoms join because their command names a fix rigid or shake. Call it before they are added.

    A fix keeps to the atoms that it began with, whatever joins its group, so each is given a group of its own here.
    """
    options = dict(pairwise(command.words[2:]))
    named = {options.get("rigid"), options.get("shake")} if "mol" in options else set()
    bonded = "mol" in options or command.name == "read_data"
    joined = []
    for name, fix in definitions.fixes.items():
        if isinstance(fix.effect, Rigid) or (isinstance(fix.effect, Shake) and bonded):
            own = f"{fix.group} (as fix {name} holds it)"
            if fix.effect.group != own:
                definitions.groups[own] = definitions.groups.get(fix.effect.group, Everything())
                definitions.fixes[name] = replace(fix, effect=replace(fix.effect, group=own))
            if name in named:
                joined.append(own)
    return joined
