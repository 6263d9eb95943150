"""The clusters of `fix shake` and `fix rattle`."""

from collections.abc import Mapping

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, warn
from mpitemp.model.constraints import Shake
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.lost_freedom import ConstraintSet, Distances, Unresolved
from mpitemp.topology.molecules import distinct_pairs, pair_keys, water_mask

_MASS_TOLERANCE = 0.1
_SAME_SYSTEM = "Check that the data file and the fix are those of this simulation."


def shake_clusters(fix: Shake, topology: Topology, masses: Floats, group: Mask) -> list[ConstraintSet]:
    """The distances that one fix holds, as water and the rest; or `Unresolved`, if the topology cannot show them."""
    missing = _missing(fix, topology)
    if topology.bonds is None or missing:
        problem = f"the constraints of fix shake cannot be counted: {topology.name} holds no {missing}."
        remedy = (
            f"Give the simulation's LAMMPS data file with {option('top')} (write_data makes one).\n"
            '  For molecules from templates, add "id mol type" to the dump command and keep their files by the log.'
        )
        return [Unresolved("SHAKE constraints", group, fix.logged, problem, remedy)]
    atoms, bonds = len(topology), topology.bonds
    marked = _of_types(topology.types, fix.atom_types, topology.type_names, atoms)
    for mass in fix.masses:
        marked |= np.abs(masses - mass) <= _MASS_TOLERANCE
    chosen = _of_types(topology.bond_types, fix.bond_types, topology.bond_type_names, len(bonds))
    pairs = distinct_pairs(atoms, bonds[(chosen | marked[bonds].any(axis=1)) & group[bonds].all(axis=1)])

    partners = np.bincount(pairs.ravel(), minlength=atoms)
    impossible = (partners[pairs] > 3).any(axis=1) | (partners[pairs] > 1).all(axis=1)
    if impossible.any():
        raise MpitempError(
            f"fix shake joins atom {topology.ids[pairs[impossible][0, 0]]} of {topology.name} into a cluster that "
            "LAMMPS refuses: more than one central atom with up to three others.",
            _SAME_SYSTEM,
        )
    # The centre of a lone bond is the atom with the lower id.
    first, second = pairs.T
    swap = (partners[second] > 1) | ((partners[first] == 1) & (topology.ids[second] < topology.ids[first]))
    pairs = np.where(swap[:, None], pairs[:, ::-1], pairs)
    angles = _held_angles(fix, topology, pairs[partners[pairs[:, 0]] == 2])

    if fix.logged is not None and fix.logged != len(pairs) + len(angles):
        warn(
            f"fix shake holds {len(pairs) + len(angles)} constraints in {topology.name}, and {fix.logged} in the log.",
            _SAME_SYSTEM,
        )
    elif fix.logged is None and not len(pairs):
        warn(f"fix shake finds nothing to hold in {topology.name}.", _SAME_SYSTEM)
    rigid_water = np.zeros(atoms, bool)
    if len(angles):
        rigid_water[angles[:, 1]] = water_mask(topology, masses)[angles[:, 1]]
    centres = np.concatenate([pairs[:, 0], angles[:, 1]])
    pairs = np.concatenate([pairs, angles[:, ::2]])
    water = rigid_water[centres]
    others = "bonds" if rigid_water[angles[:, 1]].all() else "bonds and angles"
    return [Distances("water", pairs[water], centres[water]), Distances(others, pairs[~water], centres[~water])]


def _missing(fix: Shake, topology: Topology) -> str:
    """What the fix needs and the topology lacks, in words for a message. It is empty if nothing is lacking."""
    if topology.bonds is None:
        return "bonds"
    if fix.bond_types and topology.bond_types is None:
        return "LAMMPS bond types"
    if fix.angle_types and topology.bond_types is None and topology.angle_types is None:
        return "LAMMPS angle types"
    return "atom types" if fix.atom_types and topology.types is None else ""


def _of_types(types: Ints | None, wanted: tuple[int, ...], labels: Mapping[int, str], count: int) -> Mask:
    """Whether each of `count` atoms, bonds or angles has one of the wanted types, by its number or its label."""
    if types is None:
        return np.zeros(count, bool)
    return np.isin(types, [*wanted, *(number for number, label in labels.items() if type_code(label) in wanted)])


def _held_angles(fix: Shake, topology: Topology, arms: Ints) -> Ints:
    """The angles that the fix holds, as rows (end, centre, end).

    `arms` are the bonds (centre, end) of the clusters that have two. Such a cluster's angle is held if the first that
    the topology lists for it is of a chosen type.
    """
    if topology.angles is None or not fix.angle_types:
        return np.zeros((0, 3), np.int64)
    atoms, angles = len(topology), topology.angles
    arms = arms[np.argsort(arms[:, 0], kind="stable")]
    ends_of = np.full(atoms, -1)
    ends_of[arms[::2, 0]] = pair_keys(atoms, arms[:, 1].reshape(-1, 2))
    spanning = np.flatnonzero(ends_of[angles[:, 1]] == pair_keys(atoms, angles[:, ::2]))
    spanning = spanning[np.unique(angles[spanning, 1], return_index=True)[1]]
    chosen = _of_types(topology.angle_types, fix.angle_types, topology.angle_type_names, len(angles))
    return angles[spanning[chosen[spanning]]]
