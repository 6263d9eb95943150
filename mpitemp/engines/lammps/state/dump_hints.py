"""What the commands say of a dump, and the dump itself does not."""

from collections.abc import Sequence

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.state.box import inserts_atoms
from mpitemp.engines.lammps.state.history import Run
from mpitemp.engines.lammps.state.merged_types import types_from_data
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import Stage
from mpitemp.model.trajectory_hints import BareRows, FixedBox, TrajectoryHints
from mpitemp.spec.computes import TempRamp, with_biases
from mpitemp.spec.groups import InRegion, leaves


def describe_dump(runs: Sequence[tuple[Run, Dump]], stages: Sequence[Stage], has_data: bool) -> TrajectoryHints | None:
    """What a reader must be told about the dumps that these `runs` wrote. None if they speak for themselves."""
    if not runs:
        return None
    run, dump = runs[-1]
    names, hidden = dump.type_names(run.definitions), run.definitions.hidden_type
    if dump.header and not (names or hidden or dump.style.startswith(("cfg", "extxyz"))):
        return None
    _check_types(runs)
    boxes = {_fixed_box(each.definitions) for each, _ in runs}
    return TrajectoryHints(
        names,
        types_usable=not types_from_data(dump, run.definitions, has_data),
        hidden_type=hidden,
        box=boxes.pop() if len(boxes) == 1 else None,
        periodic=run.system.atoms.periodic,
        from_corner=dump.style.startswith("cfg"),
        needs_corner=any(map(_is_tied_to_a_place, stages)),
        bare_rows=None if dump.header else _bare_rows(runs),
    )


def _check_types(runs: Sequence[tuple[Run, Dump]]) -> None:
    """Refuses dumps whose names for the types change, or which lack the types that they need."""
    run, dump = runs[-1]
    names = dump.type_names(run.definitions)
    if any(other.type_names(each.definitions) != names for each, other in runs):
        raise dump.command.unsupported('its names for the types change from run to run; add "type" to it')
    shows_types = bool(names) or "type" in dump.layout.keywords or "typelabel" in dump.layout.keywords
    if run.definitions.hidden_type and not shows_types:
        raise dump.command.unsupported('without "type" the particles of pair srp cannot be told from atoms')


def _is_tied_to_a_place(stage: Stage) -> bool:
    """Whether any group or compute may depend on where atoms are, and not just on their place within the box."""
    if any(isinstance(leaf, InRegion) for group in stage.groups.values() for leaf in leaves(group)):
        return True
    parts = (part for compute in stage.computes for part in with_biases(compute))
    return any(isinstance(part, TempRamp) or hasattr(part, "region") or hasattr(part, "chunks") for part in parts)


def _fixed_box(definitions: Definitions) -> FixedBox | None:
    """The box, if the commands give it exactly and no fix changes it."""
    (x0, x1), (y0, y1), (z0, z1) = definitions.cell.spans
    if x0 is None or x1 is None or y0 is None or y1 is None or z0 is None or z1 is None:
        return None
    return None if definitions.box_changes else FixedBox((x0, y0, z0), (x1, y1, z1), definitions.cell.tilts)


def _bare_rows(runs: Sequence[tuple[Run, Dump]]) -> BareRows:
    """The columns, number of atoms and steps of a dump that was written without headers."""
    last_run, last_dump = runs[-1]
    unknown = MpitempError(
        f"{last_dump.command.quoted}: with no headers, its steps or its number of atoms cannot be known.",
        "Write it again without `dump_modify header no`.",
    )
    atoms = _steady_count([run for run, _ in runs], last_dump.group)
    if not atoms:
        raise unknown
    steps, previous_serial = [], None
    for run, dump in runs:
        if not (run.steps and dump.every and _is_predictable(run, dump)):
            raise unknown
        first, last = run.steps
        if run.continues and dump.serial == previous_serial:
            first += 1  # The run before wrote that step.
        steps.append(range(first + -first % dump.every, last + 1, dump.every))
        previous_serial = dump.serial
    return BareRows(last_dump.layout.keywords, atoms, tuple(steps), complete=last_run.atoms is not None)


def _steady_count(runs: Sequence[Run], group: str) -> int | None:
    """How many atoms the group has, if that is known and stays the same throughout the runs."""
    if len({run.versions.atoms for run in runs}) > 1 or runs[-1].system.atoms.left:
        return None
    if any(inserts_atoms(run.definitions) for run in runs):
        return None
    if group == "all":
        counts = {run.atoms or run.system.atoms.count for run in runs}
    else:
        counts = {run.definitions.counts.get(group) for run in runs}
    return counts.pop() if len(counts) == 1 else None


def _is_predictable(run: Run, dump: Dump) -> bool:
    """Whether the dump writes all its atoms at even steps of a plain run, in columns that can be counted."""
    has_wildcard = any("*" in keyword for keyword in dump.layout.keywords)
    return run.command.name == "run" and not (dump.irregular or dump.filtered or has_wildcard)
