"""Masses that a run's input gives to atoms one by one, and not by type."""

from collections.abc import Callable
from typing import NamedTuple

from mpitemp.arrays import Floats, Ints


class ListedMasses(NamedTuple):
    """Some atoms, with the mass of each."""

    ids: Ints
    masses: Floats


class AtomMasses(NamedTuple):
    """Where atoms' own masses come from. Those by group come first, then the stage's by type, then the listed."""

    by_group: tuple[tuple[str, float], ...] = ()
    """Names of groups, each with the mass of its atoms. A later group overrides an earlier one."""
    listed: Callable[[], ListedMasses] | None = None
    """Reads a list of masses."""
    topology_serves: bool = True
    """Whether the topology's masses hold for the atoms that are left."""
