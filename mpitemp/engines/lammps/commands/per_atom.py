"""Each atom's values that a group or a chunk may go by, and that a dump can hold in a column."""

import re
from typing import TYPE_CHECKING

from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.readers.protocol import ANY_COLUMN
from mpitemp.spec.groups import InRegion, leaves

if TYPE_CHECKING:
    from mpitemp.engines.lammps.commands.definitions import Definitions

_LABELS = ("id", "type", "mol")
_STEADY = re.compile(r"id|type|mol|mass|radius|q|[id]_\w+|[id]2_\w+\[\d+\]")
_OF_POSITIONS = re.compile(
    r"(ackland|aggregate|centro|cluster|cna|cnp|coord|displace|entropy|fragment|hexorder|orientorder|pe|ptm|voronoi)/atom"
)
"""Computes that the second half of a step leaves as they were."""
_PICKS_AFTER_FORCES = (2023, 8, 2)
"""Some versions before this one update dynamic groups before the neighbours and forces of the step are known."""


def field_of(keyword: str) -> str:
    return keyword if keyword in _LABELS else ANY_COLUMN + keyword


def is_per_atom(definitions: "Definitions", keyword: str, mid_step: bool) -> bool:
    if _STEADY.fullmatch(keyword):
        return True
    kind, name = keyword[:2], keyword[2:].partition("[")[0]
    if kind == "v_":
        return keyword[2:] == name and definitions.atom_formula(name, True) is not None
    if kind == "c_" and (declared := definitions.computes.get(name)):
        if not mid_step:
            return declared.style.endswith("/atom")
        return (
            _OF_POSITIONS.fullmatch(declared.style) is not None
            and definitions.dynamic_groups.keys().isdisjoint(declared.command.words[2:])
            and (definitions.version or _PICKS_AFTER_FORCES) >= _PICKS_AFTER_FORCES
        )
    if kind == "f_" and (fix := definitions.fixes.get(name)):
        return not mid_step and fix.style.endswith(("/atom", "store/state"))
    return not mid_step and re.fullmatch(r"[vf][xyz]", keyword) is not None


def columns_wanted(definitions: "Definitions") -> set[str]:
    """The fields that any group or chunk goes by."""
    groups = (group for group in definitions.groups.values() if not isinstance(group, Unsupported))
    chunks = (each.command.words[4:5] for each in definitions.computes.values() if each.style == "chunk/atom")
    return {
        *(
            column
            for group in groups
            for leaf in leaves(group)
            if isinstance(leaf, InRegion)
            for column in leaf.columns
        ),
        *(field_of(keyword) for words in chunks for keyword in words if "_" in keyword),
    }
