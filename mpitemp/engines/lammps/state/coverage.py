"""Whether a dump holds all that a compute of the simulation saw."""

from collections.abc import Callable, Collection

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump, DumpContents
from mpitemp.engines.lammps.commands.groups import within
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.readers.protocol import ANY_COLUMN
from mpitemp.spec.chunks import ChunksByColumn
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Everything, Group, InRegion, MoleculesOf, leaves

_OWN_COLUMNS = {
    "sphere": ("radius", "diameter", "omega"),
    "asphere": ("shape", "quat", "angmom"),
    "body": ("inertia", "quat", "angmom"),
    "eff": ("spin", "ervel"),
}


def shortfall(
    compute: Compute,
    groups: Collection[str],
    definitions: Definitions,
    dump: Dump,
    contents: DumpContents,
    atoms: int | None,
    shows_start: Callable[[int], bool],
) -> Unsupported | None:
    """`groups` are all those that the compute depends on, and `atoms` is how many the simulation has.

    `shows_start` tells whether the trajectory has the first step of a run.
    """

    def holds(whole: str) -> bool:
        outer, inner = (
            definitions.groups.get(name, Everything() if name == "all" else None) for name in (whole, compute.group)
        )
        if whole in ("all", compute.group) or (atoms is not None and definitions.counts.get(whole) == atoms):
            return True
        if outer is None or inner is None or isinstance(outer, Unsupported) or isinstance(inner, Unsupported):
            return False
        return within(inner, outer)

    def lacking(column: str, user: str) -> Unsupported:
        return dump.command.unsupported(
            f'{user} by each atom\'s own value; add "{column.removeprefix(ANY_COLUMN)}" to it'
        )

    if dump.filtered:
        return dump.filtered
    if not holds(dump.group):
        return dump.command.unsupported(f"the dump holds group {dump.group}, which may lack atoms of {compute.group}")
    own = _OWN_COLUMNS.get(compute.style.rpartition("/")[2], ())
    for quantity, group in contents.partial.items():
        if quantity.startswith(own) and not holds(group):
            return dump.command.unsupported(f"its {contents.names[quantity]} holds {quantity} only for group {group}")
    part: Compute | None = compute
    while part is not None:
        chunks = getattr(part, "chunks", None)
        if isinstance(chunks, ChunksByColumn):
            if (precision := contents.precision.get(chunks.column)) is None:
                return lacking(chunks.column, f"the chunks of {part.id} go")
            if not precision.fixed and (atoms or 0) >= 10**precision.digits:
                return dump.command.unsupported(f"it has too few digits to tell the chunks of {part.id} apart")
        rules = getattr(chunks, "rules", None)
        if rules and rules.stage is not None and rules.stage >= 0 and not shows_start(rules.stage):
            return dump.command.unsupported(f"it lacks the step at which the chunks of {part.id} were fixed once")
        part = getattr(part, "bias", None)
    for name in groups:
        group_now = definitions.groups.get(name)
        parts = list(leaves(group_now)) if isinstance(group_now, Group) else []
        if "mol" not in contents.names and any(isinstance(leaf, MoleculesOf) for leaf in parts):
            return dump.command.unsupported(f'group {name} includes whole molecules; add "mol" to it')
        for leaf in parts:
            if isinstance(leaf, InRegion) and leaf.columns:
                if missing := {*leaf.columns} - contents.names.keys():
                    return lacking(min(missing), f"group {name} goes")
                if not (leaf.every_frame or shows_start(leaf.stage)):
                    return dump.command.unsupported(f"it lacks the step at which group {name} was picked")
        every = definitions.dynamic_groups.get(name, 1)
        if (dump.every or 1) % every:
            return dump.command.unsupported(f"its frames fall between the updates of the dynamic group {name}")
    return None
