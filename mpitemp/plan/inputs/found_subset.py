"""Which of the run's groups a trajectory holds, where it has fewer atoms than the run and does not name them."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.request import Request
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spec.groups import AtomList, Group
from mpitemp.spelling import option


def with_group_held(
    request: Request, simulation: Simulation, contents: TrajectoryInfo, topology: Topology | None
) -> tuple[Request, Simulation]:
    """The request with a stripped trajectory's group as its subset, and the run less its computes of other atoms."""
    if topology is None or "id" in contents.fields or not contents.tiled or contents.atoms[0] >= len(topology):
        return request, simulation
    held = _group_held(contents, topology, simulation.stages[0].groups)
    if held is None:
        return request, simulation
    members, stages = held.mask(len(topology)), []
    for stage in simulation.stages:
        computes = []
        for compute in stage.computes:
            group = stage.groups.get(compute.group)
            is_absent = isinstance(group, AtomList) and not (group.mask(len(topology)) & members).any()
            if compute.id in simulation.asked or not is_absent:
                computes.append(compute)
        stages.append(replace(stage, computes=tuple(computes)))
    return replace(request, subset=held), replace(simulation, stages=tuple(stages))


def _group_held(contents: TrajectoryInfo, topology: Topology, groups: Mapping[str, Group]) -> AtomList | None:
    """The one group with as many atoms as the trajectory. It is None if there is none, and raises for several."""
    atoms = int(contents.atoms[0])
    fitting: dict[bytes, tuple[str, AtomList]] = {}  # by their members
    for name, group in groups.items():
        with contextlib.suppress(MpitempError):
            if isinstance(group, AtomList) and (members := group.mask(len(topology))).sum() == atoms:
                fitting.setdefault(members.tobytes(), (name, group))
    size = f"{contents.name} has {atoms:,} of the {len(topology):,} atoms of {topology.name}"
    if len(fitting) > 1:
        names = tuple(name for name, _ in fitting.values())
        raise MpitempError(f"{size}, as several groups do.", f"Say which it holds: {option('subset', names)}.")
    if not fitting:
        return None
    ((name, group),) = fitting.values()
    problem = f"{size}, and is taken to hold the group {name}, which has as many."
    doubt(Doubt(problem, f"Say which atoms it holds with {option('subset', 'GROUP')}.", group=name))
    return group
