"""A table of masses, for a run whose input gives them atom by atom."""

from collections.abc import Callable, Mapping

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.errors import MpitempError
from mpitemp.model.atom_masses import AtomMasses
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.spelling import option


def table_of_masses(
    index: AtomIndex, own: AtomMasses, by_type: Mapping[int, float], members: Callable[[str], Mask]
) -> Floats:
    """Each listed atom's mass, or NaN where nothing gives one. `members` tells which atoms a group holds."""
    topology = index.topology
    masses = np.full(len(topology), np.nan)
    if own.topology_serves and topology.masses is not None and not topology.masses_guessed:
        masses[:] = topology.masses * index.topology_mass_scale()
    if own.listed:
        listed = own.listed()
        masses = Lookup(listed.ids).values(index.ids.keys, listed.masses, np.nan)
    for number, mass in by_type.items():
        if topology.types is not None:
            masses[topology.types == number] = mass
    for group, mass in own.by_group:
        masses[members(group)] = mass
    return masses


def lack_of_own_masses(index: AtomIndex, which: str) -> MpitempError:
    """The error for atoms whose own masses the run's files do not show."""
    inputs = index.inputs
    store = inputs.advice.fields.get("mass", "Have the engine store each atom's mass.")
    return MpitempError(
        f"each atom has a mass of its own, and {inputs.simulation.name} does not show {which}.",
        f"{store} If they go by type, add {option('mass', {'TYPE': 'VALUE'})}.",
    )
