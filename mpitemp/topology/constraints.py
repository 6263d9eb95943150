"""The degrees of freedom that constraints remove: as the engines count them, and as each atom truly shares them."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, MpitempWarning, caution, collecting_doubts, warn
from mpitemp.model.constraints import Constraint, Frozen, HeldBonds, OnSurface, Rigid, Shake
from mpitemp.model.elements import LIGHTEST_ATOM, dummy_masses, hydrogens
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.kinds import Kinds
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, Distances, Immobile, Repeated, Unresolved
from mpitemp.topology.molecules import distinct_pairs, pair_keys, waters
from mpitemp.topology.projection import is_approximate
from mpitemp.topology.rigid import rigid_bodies
from mpitemp.topology.shake import shake_clusters
from mpitemp.topology.shares import free_pairs, true_shares


@dataclass(frozen=True)
class Removal:
    """One item that the engine takes off a group's count of freedom."""

    label: str
    per_atom: Floats
    """The freedom charged to each atom, in wholes and halves; zero outside the group."""


@dataclass(frozen=True)
class Constraints:
    """All the constraints of one system, placed on its atoms."""

    topology: Topology
    masses: Floats
    dimension: int
    held: tuple[ConstraintSet, ...]
    by_kind: "tuple[Kinds, Constraints] | None" = None
    """The kinds of molecule and the constraints of their sample, if these were found from a sample."""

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
        cut = sum(part.cut_by(group) for part in self.held)
        warn_if_cut(name, cut)
        return tuple(Removal(label, per_atom) for label, per_atom in charges.items())

    @property
    def has_approximate_shares(self) -> bool:
        """Whether its clusters of fixed distances are so large that `shares` gives all but the last digits."""
        if self.by_kind:
            return self.by_kind[1].has_approximate_shares
        lists = [part.pairs for part in self.held if isinstance(part, Distances)]
        return bool(lists) and is_approximate(np.concatenate(lists), len(self.masses))

    def shares(self, positions: Floats | None, boxes: Boxes | None) -> Floats:
        """Each atom's true share of translational freedom, averaged over sample positions (frames, atoms, 3).

        Where the constraints were found by kind, the positions are those of its sample's atoms.
        """
        if self.by_kind:
            kinds, sample = self.by_kind
            return kinds.spread(sample.shares(positions, boxes))
        return true_shares(self.held, self.topology, self.masses, self.dimension, positions, boxes)


def warn_if_cut(name: str, cut: int) -> None:
    """Warn if the group of this name cuts through any constrained clusters."""
    if cut:
        clusters = "clusters" if cut > 1 else "cluster"
        caution(
            f"group {name} cuts through {cut} constrained {clusters}, "
            "so the engine's count of its degrees of freedom gives no true temperature.",
            f"Select whole molecules, or add {option('local_dof', True)} to give each atom its true share.",
        )


def find_constraints(
    constraints: Sequence[Constraint],
    topology: Topology,
    masses: Floats,
    members: Callable[[str], Mask],
    dimension: int,
) -> Constraints:
    """Work out which atoms each constraint holds. `members` gives the mask of a group, from its name.

    LAMMPS's fixes each count in full, even where they overlap; `HeldBonds` adds only what they leave free.
    """
    _check_overlaps(constraints, members)
    held: list[ConstraintSet] = []
    for constraint in constraints:
        if isinstance(constraint, Shake):
            held += shake_clusters(constraint, topology, masses, members(constraint.group))
        elif isinstance(constraint, Rigid):
            held += rigid_bodies(constraint, topology, masses, members, dimension)
        elif isinstance(constraint, OnSurface):
            held.append(_on_surface(members(constraint.group)))
    asked = {constraint.which for constraint in constraints if isinstance(constraint, HeldBonds)}
    held += _further_distances(asked, held, topology, masses)
    if Frozen() in constraints and topology.frozen is not None:
        held = _with_frozen(held, topology.frozen[:, :dimension], masses)
    return Constraints(topology, masses, dimension, tuple(held))


def _check_overlaps(constraints: Sequence[Constraint], members: Callable[[str], Mask]) -> None:
    """Refuse two fix shake commands on the same atoms, and warn of two fix rigid commands."""

    def overlap(kind: type[Shake] | type[Rigid]) -> bool:
        groups = [members(fix.group) for fix in constraints if isinstance(fix, kind)]
        return len(groups) > 1 and bool((np.sum(groups, axis=0) > 1).any())

    if overlap(Shake):
        raise MpitempError(
            "two fix shake commands act on the same atoms, which would count their constraints twice.",
            f"A LAMMPS input supplies its own. To replace it, give {option('lammps')} a fix with the same ID.",
        )
    if overlap(Rigid):
        caution("two fix rigid commands act on the same atoms. As in LAMMPS, the constraints of both are counted.")


def _further_distances(
    asked: Collection[str], held: Sequence[ConstraintSet], topology: Topology, masses: Floats
) -> list[Distances]:
    """The distances that the widest of the `asked` choices of `HeldBonds` fixes, beyond those already `held`."""
    atoms = len(topology)
    for which in ("all-bonds", "h-bonds", "water"):
        if which in asked:
            water, bonds = _held_bonds(which, topology, masses)
            _check_enough_is_known(which, topology, masses, water, bonds)
            return [
                Distances("water", _not_yet_held(water, held, atoms)),
                Distances("bonds", _not_yet_held(bonds, held, atoms)),
            ]
    if "stored" in asked:
        pairs = _not_yet_held(distinct_pairs(atoms, topology.constraints), held, atoms)
        return [Distances("stored constraints", pairs[(masses[pairs] != 0).all(axis=1)])]
    return []


def _with_frozen(held: Sequence[ConstraintSet], frozen: Floats, masses: Floats) -> list[ConstraintSet]:
    """The constraints and the frozen axes together. An atom that cannot move at all pays for no distance."""
    axes = frozen * (masses != 0)[:, None]
    immobile = (axes == 1).all(axis=1)
    others = [replace(part, immobile=immobile) if isinstance(part, Distances) else part for part in held]
    return [*others, Immobile(axes)]


def _on_surface(group: Mask) -> Unresolved:
    """The freedom that a manifold takes from the atoms that are held on it.

    LAMMPS takes one from each atom, unless there is only one. It takes all of that even from a compute of some of them.
    """
    problem = "the freedom that a manifold takes is counted only for all of its atoms together."
    count = int(group.sum())
    lost = count if count > 1 else 0
    return Unresolved("manifold", group, lost, problem, f"Use {option('lammps', 'unfix ID')}, and extra/dof.")


def constraints_by_kind(
    constraints: Sequence[Constraint],
    topology: Topology,
    kinds: Kinds,
    masses: Floats,
    members: Callable[[str], Mask],
    dimension: int,
) -> Constraints | None:
    """The constraints of a large system, found in a sample of each kind of molecule and repeated for its copies.

    Returns None unless every copy is held alike and nothing is amiss. The caller then uses `find_constraints` on all
    the atoms, which describes in full whatever is amiss.
    """
    shakes = [fix for fix in constraints if isinstance(fix, Shake)]
    shaken = [members(fix.group) for fix in shakes]
    if not all(kinds.repeat(values) for values in (masses, *shaken)):
        return None
    if any(isinstance(fix, Rigid | OnSurface) for fix in constraints):
        return None
    sample = _constraints_in_sample(constraints, kinds, masses, members, dimension)
    if sample is None:
        return None
    held = tuple(Repeated(kinds, part) for part in sample.held if isinstance(part, Distances | Immobile))
    if len(held) < len(sample.held) or not _agrees_with_log(held, shakes, members):
        return None
    return Constraints(topology, masses, dimension, held, (kinds, sample))


def _constraints_in_sample(
    constraints: Sequence[Constraint], kinds: Kinds, masses: Floats, members: Callable[[str], Mask], dimension: int
) -> Constraints | None:
    """The constraints among the sample's atoms alone, or None if they give cause for any warning or error."""
    # A log counts the constraints of the whole system, which the sample would not match.
    unlogged = [replace(fix, logged=None) if isinstance(fix, Shake) else fix for fix in constraints]
    try:
        with warnings.catch_warnings(action="error", category=MpitempWarning), collecting_doubts():
            return find_constraints(
                unlogged, kinds.sample, masses[kinds.rows], lambda name: members(name)[kinds.rows], dimension
            )
    except (MpitempError, MpitempWarning):
        return None


def _agrees_with_log(held: Sequence[Repeated], shakes: Sequence[Shake], members: Callable[[str], Mask]) -> bool:
    """Whether fix shake holds as many constraints in all the copies as its log says. True if no log says."""
    logged = [fix.logged for fix in shakes if fix.logged is not None]
    if not logged:
        return True
    of_shake = [part for part in held if isinstance(part.sample, Distances) and part.sample.payers is not None]
    return bool(sum(part.charges(members("all")).sum() for part in of_shake) == sum(logged))


def suggest(topology: Topology, masses: Floats) -> tuple[HeldBonds, ...]:
    """The constraints that the system is likely to have had. Masses are taken to be in daltons.

    They are `water` if there is any, and `h-bonds` if that would hold more.
    """
    water, bonds = _held_bonds("h-bonds", topology, masses)
    likely = []
    if len(water):
        likely.append(HeldBonds("water"))
    if len(bonds):
        likely.append(HeldBonds("h-bonds"))
    return tuple(likely)


def warn_of_unstated(likely: Sequence[HeldBonds], remedy: str) -> None:
    """Warn that no constraints were given, although `suggest` found the `likely` ones."""
    found = " and ".join("water" if choice.which == "water" else "bonds to hydrogen" for choice in likely)
    warn(f"the topology has {found}, which most simulations constrain, and no constraints were given.", remedy)


def held_pairs(which: str, topology: Topology) -> Ints:
    """All the pairs that the choice `which` holds, under the topology's own masses."""
    masses = np.ones(len(topology)) if topology.masses is None else topology.masses
    return np.concatenate(_held_bonds(which, topology, masses))


def _held_bonds(which: str, topology: Topology, masses: Floats) -> tuple[Ints, Ints]:
    """The pairs that the choice `which` holds: the three sides of each water, and apart from those the others.

    The others include any that the file itself says are held.
    """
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
    """Raise or warn if the topology lacks bonds that the choice `which` would hold."""
    choice = option("constraints", which)
    remedy = f"Give {option('top')} a file with all the bonds: a TPR, PRMTOP, PSF or LAMMPS data file."
    listed = distinct_pairs(len(topology), topology.bonds, topology.constraints)
    if which != "water":
        loose = hydrogens(topology, masses)
        if which == "all-bonds" and not len(listed) and topology.resids is not None:
            residues, sizes = np.unique(topology.resids[masses != 0], return_counts=True)
            loose |= np.isin(topology.resids, residues[sizes > 1]) & (masses != 0)
        loose[listed] = loose[water] = False
        if loose.any():
            problem = f"{choice} needs bonds, and {topology.name} has none for {loose.sum()} of its atoms."
            if not len(listed) or topology.masses_guessed:
                raise MpitempError(problem, remedy)
            warn(problem, "They count as free.")
    if not len(water) and not len(bonds):
        if not len(listed) and topology.names is None and topology.elements is None:
            raise MpitempError(f"{choice} needs a topology, and {topology.name} holds no bonds.", remedy)
        warn(f"{choice} finds nothing to hold in {topology.name}.")


def _not_yet_held(pairs: Ints, held: Sequence[ConstraintSet], atoms: int) -> Ints:
    """The pairs that are neither among the distances already held, nor within one rigid body."""
    for part in held:
        if isinstance(part, Distances):
            pairs = pairs[~np.isin(pair_keys(atoms, pairs), pair_keys(atoms, part.pairs))]
        elif isinstance(part, Bodies):
            pairs = free_pairs(pairs, part, atoms)
    return pairs
