"""The Simulation that a run's TPR, EDR and index files describe."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.engines.gromacs.atoms import topology_of
from mpitemp.engines.gromacs.index import index_groups
from mpitemp.engines.gromacs.integrators import conditions_of, half_step_of, obstacle_of
from mpitemp.engines.gromacs.reported import reported
from mpitemp.engines.registry import RunFile
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.reported import Precision
from mpitemp.model.simulation import Counting, Simulation, Stage
from mpitemp.readers import registry as formats
from mpitemp.readers.tpr.file import Tpr, read_tpr
from mpitemp.readers.tpr.system import Partition
from mpitemp.spec.computes import Temp
from mpitemp.spec.groups import AtomList, Group, Ranges

_NAMED = ("coupling", "energy", "acceleration", "freeze", "user1", "user2", "xtc")
"""Not removal groups, from which grompp has taken the frozen atoms."""
_WHOLE = Temp("thermo_temp", line="thermo_temp all temp")
_SINGLE = dict.fromkeys(("v", "x", "y", "z", "mass"), Precision(8))


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    inputs, energies, indices = (
        [file.path for file in files if file.kind == kind] for kind in ("run input file", "energy file", "index file")
    )
    if len(inputs) > 1:
        raise MpitempError(f"{inputs[0]} and {inputs[1]} are both TPR files.", "Give --replay the files of one run.")
    groups: dict[str, Group] = {name: group for path in indices for name, group in index_groups(path).items()}
    groups.pop("all", None)
    tpr = read_tpr(inputs[0]) if inputs else None
    own = tpr if tpr and tpr.parameters.is_dynamics and not tpr.is_excerpt else None
    simulation = Simulation(
        (Stage((_WHOLE,), groups),),
        topology=partial(topology_of, tpr) if tpr else None,
        topology_file=inputs[0] if inputs else None,
        precision=_SINGLE if _is_trr(trajectory) else {},
        reported=partial(reported, energies, own, trajectory),
    )
    if own:
        return _of_run(simulation, own)
    if tpr and tpr.parameters.is_dynamics:
        note(f"{inputs[0]} holds part of a system, so the run's own groups and count of freedom do not apply.")
        # The centre of mass that the run held still is the whole system's, of which this may be any small part.
        stage = replace(simulation.stages[0], counting=Counting(0, "shared"))
        return replace(simulation, stages=(stage,), states=frozenset({"constraints"}))
    if inputs and energies:
        why = f"is for integrator = {tpr.parameters.integrator}" if tpr else "is read through MDAnalysis"
        note(f"{inputs[0]} {why}, so it gives only names, masses and bonds, and not what the run held still.")
    return simulation


def _is_trr(trajectory: Sequence[Path]) -> bool:
    try:
        return bool(trajectory) and formats.format_of(trajectory[0]) is formats.TRR
    except MpitempError:  # Its reader will say what is wrong.
        return False


def _of_run(simulation: Simulation, tpr: Tpr) -> Simulation:
    run, partitions = tpr.parameters, tpr.system.groups
    groups = dict(simulation.stages[0].groups)
    for kind in reversed(_NAMED):  # The TPR's own win, as the index file may have been edited since.
        named = enumerate(partitions[kind].names)
        groups |= {name: _listed(tpr, kind, place) for place, name in named if name != "rest" or kind == "coupling"}
    stored = {_WHOLE.id: float(run.nrdf.sum())}
    computes = [_WHOLE]
    coupled = partitions["coupling"].names
    for name, nrdf in zip(coupled, run.nrdf.tolist(), strict=True) if coupled != ("rest",) else ():
        group = name if name != "all" else "all in tc-grps"
        groups[group] = groups.pop(name)
        computes.append(Temp(name, group, line=f"{name} {group} temp"))
        stored[name] = nrdf
    groups.pop("all", None)
    costs = _costs(tpr)
    groups |= {name: group for name, group, _ in costs if name != "all"}
    removals = tuple((name, cost) for name, _, cost in costs)
    counting = Counting(sum(cost for _, cost in removals), "shared", removals, stored)
    if obstacle := obstacle_of(tpr):
        warn(*obstacle)
    return replace(
        simulation,
        stages=(Stage(tuple(computes), groups, counting=counting, timestep=run.dt, start_time=run.tinit),),
        states=frozenset({"constraints", "frozen atoms", "half steps"}),
        half_step=half_step_of(tpr),
        conditions=lambda _: conditions_of(tpr, [each.group for each in computes[1:]] or ["all"]),
    )


def _listed(tpr: Tpr, kind: str, place: int) -> AtomList:
    partition = tpr.system.groups[kind]
    name = f"{partition.names[place]}, a {kind} group of {tpr.file.path.name}"
    return AtomList(name, partial(_members, partition, place))


def _members(partition: Partition, place: int, atoms: int) -> Mask:
    if atoms != partition.atoms:
        raise MpitempError(
            f"the groups in {partition.file.path} are of {partition.atoms} atoms, but there are {atoms} here.",
            "Define groups with --group, and give the TPR as --top.",
        )
    members: Mask = partition.numbers() == place
    return members


def _costs(tpr: Tpr) -> list[tuple[str, Group, float]]:
    """The groups that lose freedom as a whole, and how much: to the removal of drift, and to pull constraints."""
    run, removal = tpr.parameters, tpr.system.groups["removal"]
    costs: list[tuple[str, Group, float]] = []
    for place, name in enumerate(removal.names if run.nstcomm and run.comm_mode != "none" else ()):
        free = np.array([True, True, not (run.pbc == "xy" and run.nwall)])
        if run.freezedim.any():
            present = np.bincount(tpr.system.groups["freeze"].numbers()[removal.numbers() == place], minlength=256)
            free &= (~run.freezedim[present[: len(run.freezedim)] > 0]).any(axis=0)
        cost = 6.0 if run.comm_mode == "angular" and free.any() else float(free.sum())
        costs.append(
            ("all" if removal.offset is None else f"{name} in comm-grps", _listed(tpr, "removal", place), cost)
        )
    for atoms in run.pull_constraints:
        costs += [(f"atom {at + 1}", Ranges("id", ((at + 1, at + 1, 1),)), 1 / len(atoms)) for at in atoms]
    return costs
