"""What a run's files say of its molecules, where no one file lists them all."""

from collections.abc import Callable
from dataclasses import dataclass

from mpitemp.model.topology import Topology


@dataclass(frozen=True)
class MoleculeSources:
    """The files that show what each molecule is. The trajectory shows which molecules are there."""

    listed: Callable[[], Topology | None]
    """Reads the file that lists some of the atoms, under the ids that they keep."""
    templates: tuple[Topology, ...]
    """A topology of one molecule for each template. A copy has the same types, in the order of its ids."""
    complete: bool
    """No atom has bonds but those of the list and the templates."""
    trimmed: bool
    """Listed atoms were deleted before a run, and so may be missing from their molecules."""
    new_in: frozenset[int]
    """The stages that may begin with other atoms than the stage before."""
    growing_in: frozenset[int]
    """The stages during which atoms arrive."""
