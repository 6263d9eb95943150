"""The degrees of freedom that constraints remove: as the engines count them, and as each atom truly shares them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, MpitempWarning, warn
from mpitemp.model.constraints import Constraint, Frozen, HeldBonds, OnSurface, Rigid, Shake
from mpitemp.model.elements import LIGHTEST_ATOM, dummy_masses, hydrogens
from mpitemp.model.topology import Topology
from mpitemp.topology.kinds import Kinds
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, Distances, Immobile, Repeated, Unresolved
from mpitemp.topology.molecules import distinct_pairs, pair_keys, waters
from mpitemp.topology.rigid import rigid_bodies
from mpitemp.topology.shake import shake_clusters
from mpitemp.topology.shares import free_pairs, true_shares


@dataclass(frozen=True)
class Removal:
    label: str
    per_atom: Floats
    """The freedom charged to each atom, in wholes and halves; zero outside the group."""


@dataclass(frozen=True)
class Constraints:
    topology: Topology
    masses: Floats
    dimension: int
    held: tuple[ConstraintSet, ...]
    by_kind: "tuple[Kinds, Constraints] | None" = None
    """The sample that they were found in, if they were."""

    def removed(self, group: Mask, name: str) -> tuple[Removal, ...]:
        """What the engine takes from the count of this group, item by item."""
        charges: dict[str, Floats] = {}
        for part in self.held:
            own = part.charges(group)
            if own.any():
                charges[part.label] = charges[part.label] + own if part.label in charges else own
        massless = (self.masses == 0) & group
        for part in self.held:
            if isinstance(part, Bodies):  # A body's count covers all of its atoms.
                massless[part.rows] &= np.logical_or.reduceat(~group[part.rows], part.starts)[part.body]
        if massless.any():
            charges["massless sites"] = massless * float(self.dimension)
        if cut := sum(part.cut_by(group) for part in self.held):
            warn(
                f"group {name} cuts through {cut} constrained cluster{'s' * (cut > 1)}, "
                "so the engine's count of its degrees of freedom gives no true temperature.",
                "Select whole molecules, or add --local-dof to give each atom its true share.",
            )
        return tuple(Removal(label, per_atom) for label, per_atom in charges.items())

    def shares(self, positions: Floats | None, boxes: Boxes | None) -> Floats:
        """Each atom's true share of translational freedom, averaged over sample positions (frames, atoms, 3).

        Where the constraints were found by kind, the positions are those of its sample's atoms.
        """
        if self.by_kind:
            kinds, sample = self.by_kind
            return kinds.spread(sample.shares(positions, boxes))
        return true_shares(self.held, self.topology, self.masses, self.dimension, positions, boxes)


def find_constraints(
    constraints: Sequence[Constraint],
    topology: Topology,
    masses: Floats,
    members: Callable[[str], Mask],
    dimension: int,
) -> Constraints:
    """LAMMPS's fixes each count in full, even where they overlap; `HeldBonds` adds only what they leave free."""
    shaken = [members(constraint.group) for constraint in constraints if isinstance(constraint, Shake)]
    if len(shaken) > 1 and (np.sum(shaken, axis=0) > 1).any():
        raise MpitempError(
            "two fix shake commands act on the same atoms, which would count their constraints twice.",
            "A LAMMPS input supplies its own. To replace it, give --lammps a fix with the same ID.",
        )
    bodies = [members(constraint.group) for constraint in constraints if isinstance(constraint, Rigid)]
    if len(bodies) > 1 and (np.sum(bodies, axis=0) > 1).any():
        warn("two fix rigid commands act on the same atoms. As in LAMMPS, the constraints of both are counted.")
    held: list[ConstraintSet] = []
    for constraint in constraints:
        if isinstance(constraint, Shake):
            held += shake_clusters(constraint, topology, masses, members(constraint.group))
        elif isinstance(constraint, Rigid):
            held += rigid_bodies(constraint, topology, masses, members, dimension)
        elif isinstance(constraint, OnSurface):
            held.append(_on_surface(members(constraint.group)))
    asked = {constraint.which for constraint in constraints if isinstance(constraint, HeldBonds)}
    if which := next((which for which in ("all-bonds", "h-bonds", "water") if which in asked), None):
        water, bonds = _held_bonds(which, topology, masses)
        _check_enough_is_known(which, topology, masses, water, bonds)
        water, bonds = (_not_yet_held(pairs, held, len(topology)) for pairs in (water, bonds))
        held += [Distances("water", water), Distances("bonds", bonds)]
    elif "stored" in asked:
        pairs = _not_yet_held(distinct_pairs(len(topology), topology.constraints), held, len(topology))
        held.append(Distances("stored constraints", pairs[(masses[pairs] != 0).all(axis=1)]))
    if Frozen() in constraints and topology.frozen is not None:
        axes = topology.frozen[:, :dimension] * (masses != 0)[:, None]
        immobile = (axes == 1).all(axis=1)
        held = [replace(part, immobile=immobile) if isinstance(part, Distances) else part for part in held]
        held.append(Immobile(axes))
    return Constraints(topology, masses, dimension, tuple(held))


def _on_surface(group: Mask) -> Unresolved:
    """LAMMPS takes one from each atom, unless it is alone; and all of that even from a compute of some of them."""
    problem = "the freedom that a manifold takes is counted only for all of its atoms together."
    count = int(group.sum())
    return Unresolved("manifold", group, count * (count > 1), problem, "Use --lammps 'unfix ID', and extra/dof.")


def constraints_by_kind(
    constraints: Sequence[Constraint],
    topology: Topology,
    kinds: Kinds,
    masses: Floats,
    members: Callable[[str], Mask],
    dimension: int,
) -> Constraints | None:
    """None unless every copy is held alike and nothing is amiss: what is, `find_constraints` describes in full."""
    shakes = [each for each in constraints if isinstance(each, Shake)]
    alike = all(kinds.repeat(values) for values in (masses, *(members(fix.group) for fix in shakes)))
    if not alike or any(isinstance(each, Rigid | OnSurface) for each in constraints):
        return None
    unlogged = [replace(each, logged=None) if isinstance(each, Shake) else each for each in constraints]
    try:
        with warnings.catch_warnings(action="error", category=MpitempWarning):
            sample = find_constraints(
                unlogged, kinds.sample, masses[kinds.rows], lambda name: members(name)[kinds.rows], dimension
            )
    except (MpitempError, MpitempWarning):
        return None
    held = tuple(Repeated(kinds, part) for part in sample.held if isinstance(part, Distances | Immobile))
    logged = [fix.logged for fix in shakes if fix.logged is not None]
    shaken = (part for part in held if isinstance(part.sample, Distances) and part.sample.payers is not None)
    if len(held) < len(sample.held) or (
        logged and sum(part.charges(members("all")).sum() for part in shaken) != sum(logged)
    ):
        return None
    return Constraints(topology, masses, dimension, held, (kinds, sample))


def suggest(topology: Topology, masses: Floats) -> tuple[HeldBonds, ...]:
    """`water` if there is any, and `h-bonds` if that would hold more. Masses are taken to be in daltons."""
    water, bonds = _held_bonds("h-bonds", topology, masses)
    return (HeldBonds("water"),) * bool(len(water)) + (HeldBonds("h-bonds"),) * bool(len(bonds))


def warn_of_unstated(likely: Sequence[HeldBonds], remedy: str) -> None:
    """`likely` is what `suggest` found."""
    found = " and ".join("water" if choice.which == "water" else "bonds to hydrogen" for choice in likely)
    warn(f"the topology has {found}, which most simulations constrain, and no constraints were given.", remedy)


def _held_bonds(which: str, topology: Topology, masses: Floats) -> tuple[Ints, Ints]:
    """The three sides of each water, and the other pairs, among them any that the file itself says are held."""
    triples = waters(topology, masses)
    bonds = topology.bonds
    if bonds is not None and which != "all-bonds":
        ends = hydrogens(topology, masses) if which == "h-bonds" else np.zeros(len(topology), bool)
        if (masses == 0).any():
            ends |= dummy_masses(topology)
        bonds = bonds[ends[bonds].any(axis=1)]
    if bonds is not None and not topology.own_units and topology.names is not None:  # A Drude spring is never held.
        bonds = bonds[~(masses[bonds] < LIGHTEST_ATOM).any(axis=1)]
    pairs = distinct_pairs(len(topology), bonds, topology.constraints)
    excluded = masses == 0
    excluded[triples] = True
    return triples[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), pairs[~excluded[pairs].any(axis=1)]


def _check_enough_is_known(which: str, topology: Topology, masses: Floats, water: Ints, bonds: Ints) -> None:
    remedy = "Give --top a file with all the bonds: a TPR, PRMTOP, PSF or LAMMPS data file."
    listed = distinct_pairs(len(topology), topology.bonds, topology.constraints)
    if which != "water":
        loose = hydrogens(topology, masses)
        if which == "all-bonds" and not len(listed) and topology.resids is not None:
            residues, sizes = np.unique(topology.resids[masses != 0], return_counts=True)
            loose |= np.isin(topology.resids, residues[sizes > 1]) & (masses != 0)
        loose[listed] = loose[water] = False
        if loose.any():
            problem = f"--constraints {which} needs bonds, and {topology.name} has none for {loose.sum()} of its atoms."
            if not len(listed) or topology.masses_guessed:
                raise MpitempError(problem, remedy)
            warn(problem, "They count as free.")
    if not len(water) and not len(bonds):
        if not len(listed) and topology.names is None and topology.elements is None:
            raise MpitempError(f"--constraints {which} needs a topology, and {topology.name} holds no bonds.", remedy)
        warn(f"--constraints {which} finds nothing to hold in {topology.name}.")


def _not_yet_held(pairs: Ints, held: Sequence[ConstraintSet], atoms: int) -> Ints:
    for part in held:
        if isinstance(part, Distances):
            pairs = pairs[~np.isin(pair_keys(atoms, pairs), pair_keys(atoms, part.pairs))]
        elif isinstance(part, Bodies):
            pairs = free_pairs(pairs, part, atoms)
    return pairs
