"""The Simulation that a run's TPR, EDR and index files describe."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.gromacs.atoms import alters_masses, topology_of
from mpitemp.engines.gromacs.index import index_groups
from mpitemp.engines.gromacs.integrators import conditions_of, half_step_of
from mpitemp.engines.gromacs.reported import reported
from mpitemp.engines.gromacs.settings import doubts_of, doubts_of_unread
from mpitemp.engines.whole_system import WHOLE, WHOLE_TEMP, with_counting
from mpitemp.errors import MpitempError, doubt, note
from mpitemp.model.reported import Precision
from mpitemp.model.simulation import Counting, Simulation, Stage
from mpitemp.readers import registry as formats
from mpitemp.readers.tpr.file import Tpr, read_tpr
from mpitemp.readers.tpr.system import Partition
from mpitemp.spec.computes import Temp
from mpitemp.spec.groups import AtomList, Group, Ranges
from mpitemp.spelling import option
from mpitemp.topology.default_groups import default_groups

_NAMED = ("coupling", "energy", "acceleration", "freeze", "user1", "user2", "xtc")
"""The kinds of group that can be used by name. Removal groups cannot, as grompp takes frozen atoms out of them."""
_SINGLE = dict.fromkeys(("v", "x", "y", "z", "mass"), Precision(8))


class _GroupCost(NamedTuple):
    """A group that loses freedom as a whole, and how much."""

    name: str
    group: Group
    freedom: float


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    inputs, energies = paths_of(files, "run input file"), paths_of(files, "energy file")
    if len(inputs) > 1:
        from mpitemp.engines.gromacs.legs import check_alike

        check_alike(inputs)
    simulation = Simulation(
        (Stage((WHOLE_TEMP,), _groups_in(paths_of(files, "index file"))),),
        precision=_SINGLE if _is_trr(trajectory) else {},
        reported=partial(reported, energies, None, trajectory),
    )
    if not inputs:
        return simulation
    tpr = read_tpr(inputs[0])
    simulation = replace(simulation, topology=partial(topology_of, tpr) if tpr else None, topology_file=inputs[0])
    if tpr is None:
        doubt(*doubts_of_unread(inputs[0]))
    else:
        simulation = _with_default_groups(simulation, tpr)
    if tpr is None or not tpr.parameters.is_dynamics:
        if energies:
            why = f"is for integrator = {tpr.parameters.integrator}" if tpr else "is read through MDAnalysis"
            note(f"{inputs[0]} {why}, so it gives only names, masses and bonds, and not what the run held still.")
        return simulation
    if tpr.is_excerpt:
        note(f"{inputs[0]} holds part of a system, so the run's own groups and count of freedom do not apply.")
        # The centre of mass that the run held still is the whole system's, of which this may be any small part.
        return replace(with_counting(simulation, Counting(0, "shared")), states=frozenset({"constraints"}))
    return replace(_with_run(simulation, tpr), reported=partial(reported, energies, tpr, trajectory))


def _groups_in(index_files: Sequence[Path]) -> dict[str, Group]:
    """The groups of these index files by name, except `all`. A later file wins."""
    groups: dict[str, Group] = {}
    for path in index_files:
        groups.update(index_groups(path))
    groups.pop("all", None)
    return groups


def _with_default_groups(simulation: Simulation, tpr: Tpr) -> Simulation:
    """Adds the groups that gmx make_ndx would write for the TPR, wherever no index file has one of that name."""

    def members(mask: Callable[[], Mask], atoms: int) -> Mask:
        _require_atoms(tpr.file.path, tpr.atoms, atoms)
        return mask()

    groups = {
        name: AtomList(f"{name}, a default group of {tpr.file.path.name}", partial(members, mask))
        for name, mask in default_groups(tpr.system.blocks).items()
    }
    (stage,) = simulation.stages
    return replace(simulation, stages=(replace(stage, groups={**groups, **stage.groups}),))


def _is_trr(trajectory: Sequence[Path]) -> bool:
    try:
        return bool(trajectory) and formats.format_of(trajectory[0]) is formats.TRR
    except MpitempError:  # Its reader will say what is wrong.
        return False


def _with_run(simulation: Simulation, tpr: Tpr) -> Simulation:
    """Adds what the run's own TPR says: its groups, a compute for each of tc-grps, its count and its integrator."""
    run = tpr.parameters
    # The TPR's own groups win, as the index file may have been edited since.
    groups = {**simulation.stages[0].groups, **_named_groups(tpr)}
    stored = {WHOLE: float(run.nrdf.sum())}
    coupled = []
    for name, nrdf in _coupling_groups(tpr):
        group = "all in tc-grps" if name == "all" else name
        groups[group] = groups.pop(name)
        coupled.append(Temp(name, group, line=f"{name} {group} temp"))
        stored[name] = nrdf
    groups.pop("all", None)
    costs = _removal_costs(tpr) + _pull_costs(tpr)
    groups |= {cost.name: cost.group for cost in costs if cost.name != "all"}
    removals = tuple((cost.name, cost.freedom) for cost in costs)
    doubts = doubts_of(tpr)
    doubt(*doubts)
    # The doubts that nothing clears are about the energy, and leave the count as the TPR shows it.
    all_shown = all(each.cleared_by != "temperature" for each in doubts)
    counting = Counting(sum(cost.freedom for cost in costs), "shared", removals, stored, all_shown=all_shown)
    return replace(
        simulation,
        stages=(Stage((WHOLE_TEMP, *coupled), groups, counting=counting, timestep=run.dt, start_time=run.tinit),),
        states=frozenset({"constraints", "frozen atoms", "half steps"}),
        half_step=half_step_of(tpr),
        alters_masses=alters_masses(tpr),
        conditions=lambda _: conditions_of(tpr, [compute.group for compute in coupled] or ["all"]),
    )


def _named_groups(tpr: Tpr) -> dict[str, Group]:
    """The TPR's groups by name. Of two with one name, that of the earlier kind wins. Only tc-grps keeps its "rest"."""
    groups: dict[str, Group] = {}
    for kind in reversed(_NAMED):
        for place, name in enumerate(tpr.system.groups[kind].names):
            if name != "rest" or kind == "coupling":
                groups[name] = _atom_list(tpr, kind, place)
    return groups


def _coupling_groups(tpr: Tpr) -> list[tuple[str, float]]:
    """The name and the count of freedom of each of tc-grps. There are none if the run did not set it."""
    names = tpr.system.groups["coupling"].names
    if names == ("rest",):
        return []
    return list(zip(names, tpr.parameters.nrdf.tolist(), strict=True))


def _atom_list(tpr: Tpr, kind: str, place: int) -> AtomList:
    """One of the TPR's groups of a kind, whose atoms are read only if it is used."""
    partition = tpr.system.groups[kind]
    name = f"{partition.names[place]}, a {kind} group of {tpr.file.path.name}"
    return AtomList(name, partial(_members, partition, place))


def _members(partition: Partition, place: int, atoms: int) -> Mask:
    """Which atoms are in one group of a partition. Raises unless the partition is of this many atoms."""
    _require_atoms(partition.file.path, partition.atoms, atoms)
    members: Mask = partition.numbers() == place
    return members


def _require_atoms(path: Path, listed: int, atoms: int) -> None:
    """Raises unless the system has as many atoms as the TPR whose groups are used."""
    if atoms != listed:
        raise MpitempError(
            f"the groups in {path} are of {listed} atoms, but there are {atoms} here.",
            f"Define groups with {option('groups')}, and give the TPR as {option('top')}.",
        )


def _removal_costs(tpr: Tpr) -> list[_GroupCost]:
    """What the removal of its drift takes from each of comm-grps."""
    run, removal = tpr.parameters, tpr.system.groups["removal"]
    if not run.nstcomm or run.comm_mode == "none":
        return []
    costs = []
    for place, name in enumerate(removal.names):
        axes = _axes_of_drift(tpr, place)
        freedom = 6.0 if run.comm_mode == "angular" and axes.any() else float(axes.sum())
        label = "all" if removal.offset is None else f"{name} in comm-grps"
        costs.append(_GroupCost(label, _atom_list(tpr, "removal", place), freedom))
    return costs


def _axes_of_drift(tpr: Tpr, place: int) -> Mask:
    """The axes along which a removal group can drift: those without walls, along which any of its atoms is free."""
    run, groups = tpr.parameters, tpr.system.groups
    has_walls = run.pbc == "xy" and run.nwall
    axes = np.array([True, True, not has_walls])
    if run.freezedim.any():
        atoms_by_freeze_group = np.bincount(
            groups["freeze"].numbers()[groups["removal"].numbers() == place], minlength=256
        )
        is_present = atoms_by_freeze_group[: len(run.freezedim)] > 0
        axes &= (~run.freezedim[is_present]).any(axis=0)
    return axes


def _pull_costs(tpr: Tpr) -> list[_GroupCost]:
    """Each pull constraint takes one degree of freedom, which the first atoms of its groups share."""
    costs = []
    for atoms in tpr.parameters.pull_constraints:
        for index in atoms:
            number = index + 1
            costs.append(_GroupCost(f"atom {number}", Ranges("id", ((number, number, 1),)), 1 / len(atoms)))
    return costs
