"""Dumps that hold elements in place of types, where one element may stand for several types."""

from dataclasses import replace

import numpy as np

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.errors import Doubt, doubt
from mpitemp.model.constraints import Shake
from mpitemp.spec.groups import Group, Ranges, leaves


def types_from_data(dump: Dump, definitions: Definitions, has_data: bool) -> bool:
    """Whether one name in the dump stands for two types, and a data file can tell those apart by id."""
    names = dump.type_names(definitions)
    return has_data and len(set(names)) < len(names) and "id" in dump.layout.keywords


def give_up_on_merged_types(definitions: Definitions, dump: Dump) -> None:
    """Changes the `definitions` in place, where two types have one name in the dump and so cannot be told apart.

    Groups, computes and fixes that treat them differently are marked as unsupported, and unequal masses are dropped.
    """
    names = dump.type_names(definitions)
    for name in dict.fromkeys(name for name in names if names.count(name) > 1):
        types = [number for number, other in enumerate(names, 1) if other == name]
        reason = f'it calls types {" and ".join(map(str, types))} alike "{name}"; add "type" to it'
        problem = dump.command.unsupported(reason)
        _give_up_commands(definitions, types, problem)
        _give_up_masses(definitions, types, problem, dump)


def _give_up_commands(definitions: Definitions, types: list[int], problem: Unsupported) -> None:
    """Marks with the `problem` each group, compute and fix shake that may treat these types differently."""
    for name, group in definitions.known_groups.items():
        if any(_picks_only_some(leaf, types) for leaf in leaves(group)):
            definitions.groups[name] = problem
    for name, declared in definitions.computes.items():
        if declared.style == "temp/drude" or declared.command.words[3:5] == ("chunk/atom", "type"):
            definitions.computes[name] = replace(declared, doubt=problem)
    for name, fix in definitions.fixes.items():
        if isinstance(fix.effect, Shake):
            shaken = set(types).intersection(fix.effect.atom_types)
            if 0 < len(shaken) < len(types):
                definitions.fixes[name] = replace(fix, effect=problem)


def _picks_only_some(leaf: Group, types: list[int]) -> bool:
    """Whether this part of a group's rule picks some of the types and not the others."""
    if not (isinstance(leaf, Ranges) and leaf.column == "type"):
        return False
    picked = leaf.contains(np.array(types))
    return bool(picked.any() and not picked.all())


def _give_up_masses(definitions: Definitions, types: list[int], problem: Unsupported, dump: Dump) -> None:
    """Forgets the masses of these types if they differ, with a doubt unless the dump holds each atom's mass."""
    if len({definitions.masses_by_type.get(number) for number in types}) == 1:
        return
    if "mass" not in dump.layout.keywords and dump.style != "extxyz":
        doubt(Doubt(f"the masses of some atoms are not known: {problem}", cleared_by="energy"))
    for number in types:
        definitions.masses_by_type.pop(number, None)
