"""What the commands say of a dump, and the dump itself does not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.engines.lammps.state.box import inserts_atoms
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import MpitempError, warn
from mpitemp.model.constraints import Shake
from mpitemp.model.simulation import Stage
from mpitemp.model.trajectory_hints import BareRows, FixedBox, TrajectoryHints
from mpitemp.spec.computes import Compute, TempRamp
from mpitemp.spec.groups import InRegion, Ranges, leaves


def describe_dump(runs: Sequence[tuple[Run, Dump]], stages: Sequence[Stage], has_data: bool) -> TrajectoryHints | None:
    """`runs` wrote the trajectory, each with that dump. None if it speaks for itself."""
    run, dump = runs[-1]
    names, hidden = dump.type_names(run.definitions), run.definitions.hidden_type
    if not (names or hidden or not dump.header or dump.style.startswith(("cfg", "extxyz"))):
        return None
    if any(other.type_names(each.definitions) != names for each, other in runs):
        raise dump.command.unsupported('its names for the types change from run to run; add "type" to it')
    if hidden and not (names or {"type", "typelabel"} & set(dump.layout.keywords)):
        raise dump.command.unsupported('without "type" the particles of pair srp cannot be told from atoms')
    boxes = {_fixed_box(each.definitions) for each, _ in runs}
    regions = (leaf for stage in stages for group in stage.groups.values() for leaf in leaves(group))
    return TrajectoryHints(
        names,
        types_usable=not types_from_data(dump, run.definitions, has_data),
        hidden_type=hidden,
        box=boxes.pop() if len(boxes) == 1 else None,
        periodic=run.system.atoms.periodic,
        from_corner=dump.style.startswith("cfg"),
        needs_corner=any(isinstance(leaf, InRegion) for leaf in regions)
        or any(_is_placed(compute) for stage in stages for compute in stage.computes),
        bare_rows=None if dump.header else _bare_rows(runs),
    )


def types_from_data(dump: Dump, definitions: Definitions, has_data: bool) -> bool:
    """Where one name stands for two types, a data file tells them apart by id."""
    names = dump.type_names(definitions)
    return has_data and len(set(names)) < len(names) and "id" in dump.layout.keywords


def without_merged_types(definitions: Definitions, dump: Dump) -> None:
    """Gives up whatever would tell apart two types that have one name in the dump."""
    names = dump.type_names(definitions)
    for name in {name for name in names if names.count(name) > 1}:
        types = np.flatnonzero(np.array(names) == name) + 1
        reason = f'it calls types {" and ".join(map(str, types))} alike "{name}"; add "type" to it'
        problem = dump.command.unsupported(reason)

        def splits(chosen: Sequence[int], types: Sequence[int] = types.tolist()) -> bool:
            return len({number in chosen for number in types}) > 1

        for group, rule in definitions.groups.items():
            by_type = [] if isinstance(rule, Unsupported) else [*leaves(rule)]
            if any(
                isinstance(leaf, Ranges) and leaf.column == "type" and splits(types[leaf.contains(types)].tolist())
                for leaf in by_type
            ):
                definitions.groups[group] = problem
        for key, declared in definitions.computes.items():
            if declared.style == "temp/drude" or declared.command.words[3:5] == ("chunk/atom", "type"):
                definitions.computes[key] = replace(declared, doubt=problem)
        for key, fix in definitions.fixes.items():
            if isinstance(fix.effect, Shake) and splits(fix.effect.atom_types):
                definitions.fixes[key] = replace(fix, effect=problem)
        masses = {definitions.masses.get(number) for number in types.tolist()}
        if len(masses) > 1:
            if "mass" not in dump.layout.keywords and dump.style != "extxyz":
                warn(f"the masses of some atoms are not known: {problem}")
            for number in types.tolist():
                definitions.masses.pop(number, None)


def _is_placed(compute: Compute | None) -> bool:
    tied = isinstance(compute, TempRamp) or hasattr(compute, "region") or hasattr(compute, "chunks")
    return tied or (compute is not None and _is_placed(getattr(compute, "bias", None)))


def _fixed_box(definitions: Definitions) -> FixedBox | None:
    (x0, x1), (y0, y1), (z0, z1) = definitions.cell.spans
    if x0 is None or x1 is None or y0 is None or y1 is None or z0 is None or z1 is None:
        return None
    changes = any(fix.changes_box for fix in definitions.fixes.values())
    return None if changes else FixedBox((x0, y0, z0), (x1, y1, z1), definitions.cell.tilts)


def _bare_rows(runs: Sequence[tuple[Run, Dump]]) -> BareRows:
    last, dump = runs[-1]
    counts = {
        (run.atoms or run.system.atoms.count) if dump.group == "all" else run.definitions.counts.get(dump.group)
        for run, _ in runs
    }
    steady = len({run.versions[0] for run, _ in runs}) == 1 and not last.system.atoms.left
    steady = steady and not any(inserts_atoms(run.definitions) for run, _ in runs)
    atoms, steps = counts.pop(), list[range]()
    for number, (run, each) in enumerate(runs):
        regular = each.every and not (each.irregular or each.filtered) and run.command.name == "run"
        if not (run.steps and regular and atoms and steady) or counts or "*" in "".join(each.layout.keywords):
            raise MpitempError(
                f"{dump.command.quoted}: with no headers, its steps or its number of atoms cannot be known.",
                "Write it again without `dump_modify header no`.",
            )
        first, every = run.steps[0], each.every or 1
        first += bool(number and run.continues and runs[number - 1][1].serial == each.serial)
        steps.append(range(first + -first % every, run.steps[1] + 1, every))
    assert atoms
    return BareRows(dump.layout.keywords, atoms, tuple(steps), complete=last.atoms is not None)
