"""Which of the run's groups a trajectory holds, where it has fewer atoms than the run and does not name them."""

import contextlib
from collections.abc import Mapping

from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.topology import Topology
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spec.groups import AtomList, Group
from mpitemp.spelling import option


def group_held(contents: TrajectoryInfo, topology: Topology | None, groups: Mapping[str, Group]) -> AtomList | None:
    """The one group with as many atoms as a stripped trajectory. It is None for none, and raises for several."""
    atoms = int(contents.atoms[0])
    if topology is None or "id" in contents.fields or not contents.tiled or atoms >= len(topology):
        return None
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
