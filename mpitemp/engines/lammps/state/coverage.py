"""Whether a dump holds all that a compute of the simulation saw."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dump_contents import DumpContents
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.commands.groups import within
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.readers.protocol import ANY_COLUMN
from mpitemp.spec.chunks import ChunksByColumn
from mpitemp.spec.computes import Compute, with_biases
from mpitemp.spec.groups import Everything, Group, InRegion, MoleculesOf, leaves

_OWN_COLUMNS = {
    "sphere": ("radius", "diameter", "omega"),
    "asphere": ("shape", "quat", "angmom"),
    "body": ("inertia", "quat", "angmom"),
    "eff": ("spin", "ervel"),
}
"""By the last part of a compute's style: how the names of the further quantities that it needs begin."""


class Coverage(NamedTuple):
    """One run's dump, to be held against what the run's computes need."""

    definitions: Definitions
    dump: Dump
    contents: DumpContents
    atoms: int | None
    """How many atoms the simulation has, if that is known."""
    shows_start: Callable[[int], bool]
    """Tells whether the trajectory has the first step of the run with a given index."""

    def shortfall(self, compute: Compute, groups: Collection[str]) -> Unsupported | None:
        """Why the dump cannot give this compute, or None if it can. `groups` are all those that it depends on."""
        if self.dump.filtered:
            return self.dump.filtered
        reasons = [self._lack_of_atoms(compute)]
        reasons += [self._lack_for_chunks(part) for part in with_biases(compute)]
        reasons += [self._lack_for_group(name) for name in groups]
        for reason in reasons:
            if reason:
                return self.dump.command.unsupported(reason)
        return None

    def _lack_of_atoms(self, compute: Compute) -> str | None:
        """Why the dump, or one of the columns that the compute needs, may leave out atoms of its group."""
        if not self._contains(self.dump.group, compute.group):
            return f"the dump holds group {self.dump.group}, which may lack atoms of {compute.group}"
        needed = _OWN_COLUMNS.get(compute.style.rpartition("/")[2], ())
        for quantity, group in self.contents.partial.items():
            if quantity.startswith(needed) and not self._contains(group, compute.group):
                return f"its {self.contents.names[quantity]} holds {quantity} only for group {group}"
        return None

    def _contains(self, outer: str, inner: str) -> bool:
        """Whether the group named `outer` is known to hold every atom of the one named `inner`."""
        if outer in ("all", inner):
            return True
        if self.atoms is not None and self.definitions.counts.get(outer) == self.atoms:
            return True
        groups = self.definitions.groups
        whole = groups.get(outer)
        part = groups.get(inner, Everything() if inner == "all" else None)
        return isinstance(whole, Group) and isinstance(part, Group) and within(part, whole)

    def _lack_for_chunks(self, compute: Compute) -> str | None:
        """Why the dump does not show which chunk each atom is in, for a compute that has chunks."""
        chunks = getattr(compute, "chunks", None)
        if chunks is None:
            return None
        if isinstance(chunks, ChunksByColumn):
            precision = self.contents.precision.get(chunks.column)
            if precision is None:
                return f"the chunks of {compute.id} go {_by_missing_column(chunks.column)}"
            if not precision.fixed and (self.atoms or 0) >= 10**precision.digits:
                return f"it has too few digits to tell the chunks of {compute.id} apart"
        fixed_at = chunks.rules.stage if chunks.rules else None
        if fixed_at is not None and fixed_at >= 0 and not self.shows_start(fixed_at):
            return f"it lacks the step at which the chunks of {compute.id} were fixed once"
        return None

    def _lack_for_group(self, name: str) -> str | None:
        """Why the dump does not show which atoms are in a group."""
        group = self.definitions.groups.get(name)
        parts = list(leaves(group)) if isinstance(group, Group) else []
        if "mol" not in self.contents.names and any(isinstance(leaf, MoleculesOf) for leaf in parts):
            return f'group {name} includes whole molecules; add "mol" to it'
        for leaf in parts:
            if isinstance(leaf, InRegion) and leaf.columns:
                if missing := set(leaf.columns) - self.contents.names.keys():
                    return f"group {name} goes {_by_missing_column(min(missing))}"
                if not (leaf.every_frame or self.shows_start(leaf.stage)):
                    return f"it lacks the step at which group {name} was picked"
        steps_between_updates = self.definitions.dynamic_groups.get(name, 1)
        if (self.dump.every or 1) % steps_between_updates:
            return f"its frames fall between the updates of the dynamic group {name}"
        return None


def _by_missing_column(column: str) -> str:
    """The end of a message about a group or chunks that go by a column which the dump lacks."""
    return f'by each atom\'s own value; add "{column.removeprefix(ANY_COLUMN)}" to it'
