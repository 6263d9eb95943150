"""One topology, from the run's own, the one given with --top, and the trajectory's."""

from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.activity import doing
from mpitemp.arrays import Ints
from mpitemp.engines.registry import load_topology
from mpitemp.errors import MpitempError, warn
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.combine.altered import WithIds
from mpitemp.readers.protocol import Reader
from mpitemp.spec.groups import AtomList
from mpitemp.spelling import option

_NAMES = ("types", "molecules", "resids", "names", "resnames", "elements", "bonds", "positions", "box")
"""The parts of a topology that another file of the same atoms can supply."""
_RUN_SETTINGS = ("constraints", "frozen", "drudes")
"""The parts that only the run's own topology can be trusted for."""
_FILE_ROUNDING, _UNIVERSE_ROUNDING = 1e-4, 1e-6
"""How far apart two topologies may put one mass. A PSF has four decimals, and a Universe has single precision."""


@doing("reading the topology")
def joined_topology(simulation: Simulation, top: Path | None, atom_style: str | None) -> Topology | None:
    """The file `top` joined with the run's own topology, or whichever of the two there is.

    `top` wins, unless it has only names to give (a PDB file), or names are what the run's own lacks. Constraints,
    frozen atoms and Drude pairs are always the run's own.
    """
    own = simulation.topology() if simulation.topology else None
    path = top or simulation.topology_file
    if path is None or (own is not None and own.name == str(path)):
        return own
    given = load_topology(path, atom_style=atom_style or simulation.atom_style)
    if own is None:
        return given
    gives_only_names = _gives_only_names(given, own)
    if not gives_only_names and not any(map(own.has, _RUN_SETTINGS)):
        return given
    if len(given) != len(own):
        raise MpitempError(
            f"{given.name} has {len(given)} atoms, but {own.name} has {len(own)}.",
            f"Give {option('top')} a file of this run.",
        )
    if gives_only_names:
        return named_from(own, given)
    return _with_run_settings(given, own, given.name, _FILE_ROUNDING)


def _gives_only_names(given: Topology, own: Topology) -> bool:
    """Whether the run's own topology is the one to keep, with the given one's names."""
    if not given.has("masses") or given.masses_guessed:
        return True
    return own.has("constraints") and not own.has("names")


def with_universe(simulation: Simulation, given: Topology) -> Topology:
    """A Universe's topology with the run's own constraints and frozen atoms, of which MDAnalysis keeps nothing."""
    own = simulation.topology() if simulation.topology else None
    if own is None:
        return given
    if len(given) != len(own):
        raise MpitempError(f"the Universe has {len(given)} atoms, but {own.name} has {len(own)}.")
    return _with_run_settings(given, own, "the Universe", _UNIVERSE_ROUNDING)


def _with_run_settings(given: Topology, own: Topology, name: str, rounding: float) -> Topology:
    """`given` with the run's constraints, frozen atoms and Drude pairs; and its masses, unless they truly differ."""
    settings: dict[str, Any] = {part: getattr(own, part) for part in _RUN_SETTINGS if own.has(part)}
    if own.masses is not None and not own.masses_guessed:
        if given.masses is None or given.masses_guessed or np.allclose(given.masses, own.masses, rtol=rounding):
            settings |= {"masses": own.masses, "masses_guessed": False}
        elif not np.isnan(own.masses).any():
            warn(f"{name}'s masses are used, and differ from those of {own.name}.")
    return given.changed(**settings)


def named_from(topology: Topology, other: Topology | None) -> Topology:
    """`topology` with whatever it lacks of names, residues and bonds taken from `other`, if that has as many atoms."""
    if other is None or len(other) != len(topology):
        return topology
    lacking = [name for name in _NAMES if getattr(topology, name) is None and getattr(other, name) is not None]
    if not lacking:
        return topology
    if "resids" in lacking:
        lacking += ["resnums", "numbering"]
    supplied = {name: getattr(other, name) for name in lacking}
    return topology.changed(**supplied, type_names={**other.type_names, **topology.type_names})


def atoms_expected(topology: Topology | None, subset: str | AtomList | None) -> int | None:
    """How many of the topology's atoms the trajectory should have. One that only marks fixed rows names no atoms."""
    if topology is None or (topology.has("frozen") and not any(map(topology.has, ("masses", "types", "names")))):
        return None
    if subset:
        return len(_subset_ids(topology, subset))
    return len(topology)


def of_subset(reader: Reader, topology: Topology | None, subset: str | AtomList) -> Reader:
    """The reader for --subset: its rows get the ids of the selected atoms, and so are like a dump of one group."""
    contents, flag = reader.contents, option("subset")
    if topology is None:
        raise MpitempError(f"{flag} needs the whole system's topology.", f"Add {option('top', 'FILE')}.")
    if "id" in contents.fields or not contents.tiled:
        raise MpitempError(f"{flag} is for rows with no ids, and {contents.name} names its atoms.", "Leave it out.")
    ids = _subset_ids(topology, subset)
    if len(ids) != contents.atoms[0]:
        raise MpitempError(
            f"{flag} picks {len(ids)} atoms of {topology.name}, but {contents.name} has {contents.atoms[0]}.",
            f"A subset is all that the trajectory holds. To measure a part of what it holds, use {option('groups')}.",
        )
    return WithIds(reader, ids)


def _subset_ids(topology: Topology, subset: str | AtomList) -> Ints:
    from mpitemp.topology.selections import select

    selected = select(topology, subset) if isinstance(subset, str) else subset.mask(len(topology))
    return topology.ids[selected]
