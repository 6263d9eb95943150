"""Each atom's values that a group or a chunk may go by, and that a dump can hold in a column."""

import re

from mpitemp.engines.lammps.commands.versions import Version
from mpitemp.readers.protocol import ANY_COLUMN

_LABELS = ("id", "type", "mol")
_STEADY = re.compile(r"id|type|mol|mass|radius|q|[id]_\w+|[id]2_\w+\[\d+\]")
_OF_POSITIONS = re.compile(
    r"(ackland|aggregate|centro|cluster|cna|cnp|coord|displace|entropy|fragment|hexorder|orientorder|pe|ptm|voronoi)/atom"
)
"""Computes that the second half of a step leaves as they were."""
_PICKS_AFTER_FORCES = (2023, 8, 2)
"""Some versions before this one update dynamic groups before the neighbours and forces of the step are known."""


def field_of(keyword: str) -> str:
    """The name under which a reader is asked for the dump's column with this keyword."""
    return keyword if keyword in _LABELS else ANY_COLUMN + keyword


def is_steady(keyword: str) -> bool:
    """Whether the keyword is an attribute of each atom that the integration of a step leaves alone."""
    return _STEADY.fullmatch(keyword) is not None


def dumped_as_picked(style: str, version: Version | None) -> bool:
    """Whether a compute of this style has the same values in a dump as when that step's dynamic groups were picked."""
    if version is not None and version < _PICKS_AFTER_FORCES:
        return False
    return _OF_POSITIONS.fullmatch(style) is not None
