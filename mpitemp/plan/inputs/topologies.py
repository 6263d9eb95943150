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
from mpitemp.options import Options
from mpitemp.readers.combine.altered import WithIds
from mpitemp.readers.protocol import Reader
from mpitemp.spec.groups import AtomList

_NAMES = ("types", "molecules", "resids", "names", "resnames", "elements", "bonds", "positions", "box")
_HELD = ("constraints", "frozen", "drudes")
_ROUNDED = 1e-4
"""How far apart two files may put one mass, as a PSF has four decimals."""


@doing("reading the topology")
def joined_topology(simulation: Simulation, top: Path | None, options: Options) -> Topology | None:
    """--top wins, unless it has only names to give (a PDB file), or names are what the run's own lacks.

    What the run held fixed is always from its own.
    """
    own = simulation.topology() if simulation.topology else None
    path = top or simulation.topology_file
    if path is None or (own is not None and own.name == str(path)):
        return own
    given = load_topology(path, atom_style=options.get("atom_style") or simulation.atom_style)
    if own is None:
        return given
    nameless = not own.has("names") and own.has("constraints")
    only_names = nameless or not given.has("masses") or given.masses_guessed
    if not only_names and not any(map(own.has, _HELD)):
        return given
    if len(given) != len(own):
        raise MpitempError(
            f"{given.name} has {len(given)} atoms, but {own.name} has {len(own)}.", "Give --top a file of this run."
        )
    return named_from(own, given) if only_names else _held_as_in(own, given, given.name, _ROUNDED)


def with_universe(simulation: Simulation, given: Topology) -> Topology:
    """MDAnalysis keeps nothing of what the run held fixed, so that comes from the run's own files."""
    own = simulation.topology() if simulation.topology else None
    if own is None:
        return given
    if len(given) != len(own):
        raise MpitempError(f"the Universe has {len(given)} atoms, but {own.name} has {len(own)}.")
    return _held_as_in(own, given, "the Universe", 1e-6)


def _held_as_in(own: Topology, given: Topology, name: str, rounding: float) -> Topology:
    """With the run's constraints, frozen atoms and Drude pairs, and its masses unless the given ones truly differ."""
    held: dict[str, Any] = {each: getattr(own, each) for each in _HELD if own.has(each)}
    if own.masses is not None and not own.masses_guessed:
        if given.masses is None or given.masses_guessed or np.allclose(given.masses, own.masses, rtol=rounding):
            held |= {"masses": own.masses, "masses_guessed": False}
        elif not np.isnan(own.masses).any():
            warn(f"{name}'s masses are used, and differ from those of {own.name}.")
    return given.changed(**held)


def atoms_held(topology: Topology | None, subset: str | AtomList | None) -> int | None:
    """How many of the topology's atoms the trajectory should have."""
    return None if topology is None else len(_subset_ids(topology, subset)) if subset else len(topology)


def of_subset(reader: Reader, topology: Topology | None, subset: str | AtomList) -> Reader:
    """--subset: the rows get the ids of the selected atoms, and so are like a dump of one group."""
    contents = reader.contents
    if topology is None:
        raise MpitempError("--subset needs the whole system's topology.", "Add --top FILE.")
    if "id" in contents.fields or not contents.tiled:
        raise MpitempError(f"--subset is for rows with no ids, and {contents.name} names its atoms.", "Leave it out.")
    ids = _subset_ids(topology, subset)
    if len(ids) != contents.atoms[0]:
        raise MpitempError(
            f"--subset picks {len(ids)} atoms of {topology.name}, but {contents.name} has {contents.atoms[0]}.",
            "A subset is all that the trajectory holds. To measure a part of what it holds, use --group.",
        )
    return WithIds(reader, ids)


def _subset_ids(topology: Topology, subset: str | AtomList) -> Ints:
    from mpitemp.topology.selections import select

    return topology.ids[select(topology, subset) if isinstance(subset, str) else subset.mask(len(topology))]


def named_from(topology: Topology, other: Topology | None) -> Topology:
    """With whatever it lacks of names, residues and bonds, if the other has the same atoms."""
    if other is None or len(other) != len(topology):
        return topology
    lacking = [name for name in _NAMES if getattr(topology, name) is None and getattr(other, name) is not None]
    known = {name: getattr(other, name) for name in lacking + ["resnums"] * ("resids" in lacking)}
    return topology.changed(**known, type_names={**other.type_names, **topology.type_names}) if known else topology
