"""One topology, from the run's own, the one given with --top, and the trajectory's."""

from pathlib import Path

from mpitemp.activity import doing
from mpitemp.arrays import Ints
from mpitemp.engines.registry import load_topology
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.options import Options
from mpitemp.readers.combine.altered import WithIds
from mpitemp.readers.protocol import Reader

_NAMES = ("types", "molecules", "resids", "names", "resnames", "elements", "bonds", "positions", "box")


@doing("reading the topology")
def joined_topology(simulation: Simulation, top: Path | None, options: Options) -> Topology | None:
    """--top wins, unless it has only names to give (a PDB file), or names are what the run's own lacks."""
    own = simulation.topology() if simulation.topology else None
    path = top or simulation.topology_file
    if path is None or (own is not None and own.name == str(path)):
        return own
    given = load_topology(path, atom_style=options.get("atom_style") or simulation.atom_style)
    if own is None:
        return given
    nameless = own.names is None and own.constraints is not None
    if not (nameless or given.masses is None or given.masses_guessed):
        return given
    if len(given) != len(own):
        raise MpitempError(
            f"{given.name} has {len(given)} atoms, but {own.name} has {len(own)}.", "Give --top a file of this run."
        )
    return named_from(own, given)


def atoms_held(topology: Topology | None, subset: str | None) -> int | None:
    """How many of the topology's atoms the trajectory should have."""
    return None if topology is None else len(_subset_ids(topology, subset)) if subset else len(topology)


def of_subset(reader: Reader, topology: Topology | None, subset: str) -> Reader:
    """--subset: the rows get the ids of the selected atoms, and so are like a dump of one group."""
    contents = reader.contents
    if topology is None:
        raise MpitempError("--subset needs the whole system's topology.", "Add --top FILE.")
    if "id" in contents.fields or not contents.tiled:
        raise MpitempError(f"--subset is for rows with no ids, and {contents.name} names its atoms.", "Leave it out.")
    ids = _subset_ids(topology, subset)
    if len(ids) != contents.atoms[0]:
        raise MpitempError(
            f"--subset picks {len(ids)} atoms of {topology.name}, but {contents.name} has {contents.atoms[0]}."
        )
    return WithIds(reader, ids)


def _subset_ids(topology: Topology, subset: str) -> Ints:
    from mpitemp.topology.selections import select

    return topology.ids[select(topology, subset)]


def named_from(topology: Topology, other: Topology | None) -> Topology:
    """With whatever it lacks of names, residues and bonds, if the other has the same atoms."""
    if other is None or len(other) != len(topology):
        return topology
    lacking = [name for name in _NAMES if getattr(topology, name) is None and getattr(other, name) is not None]
    known = {name: getattr(other, name) for name in lacking}
    return topology.changed(**known, type_names={**other.type_names, **topology.type_names}) if known else topology
