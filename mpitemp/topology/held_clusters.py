"""Which atoms are held together, so that each of many groups is checked at the cost of its own atoms alone."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.topology.constraints import Constraints, warn_if_cut
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, Distances, Immobile, JointedBodies, Repeated
from mpitemp.topology.molecules import components


class _Clusters(NamedTuple):
    """The clusters of one kind of constraint. An atom that it does not hold is a cluster by itself."""

    of_atom: Ints
    sizes: Ints
    are_bodies: bool

    def cut_by(self, rows: Ints) -> int:
        """How many clusters lie only partly among these rows."""
        own = self.of_atom[rows]
        first = own.min(initial=len(self.sizes))
        inside = np.bincount(own - first)
        return int(np.count_nonzero((inside > 0) & (inside < self.sizes[first : first + len(inside)])))


class HeldClusters:
    """The clusters of all of a system's constraints."""

    def __init__(self, constraints: Constraints) -> None:
        parts = [part for part in constraints.held if not _holds_single_atoms(part)]
        self._kinds = [_clusters_of(part, len(constraints.masses)) for part in parts]

    def charge_as_in_whole(self, rows: Ints, group: str) -> bool:
        """Whether each of a group's atoms loses what it does in the whole system. If so, it warns of any cuts."""
        total = 0
        for kind in self._kinds:
            if kind is None:
                return False
            cut = kind.cut_by(rows)
            if cut and kind.are_bodies:
                return False
            total += cut
        warn_if_cut(group, total)
        return True


def _holds_single_atoms(part: ConstraintSet) -> bool:
    own = part.sample if isinstance(part, Repeated) else part
    return isinstance(own, Immobile) or (isinstance(own, Distances) and not len(own.pairs))


def _clusters_of(part: ConstraintSet, atoms: int) -> _Clusters | None:
    """The part's clusters; None if a group's charge does not follow from which of them it holds."""
    if isinstance(part, Distances):
        of_atom = components(atoms, part.pairs)
    elif isinstance(part, Repeated) and isinstance(part.sample, Distances):
        numbers = part.kinds.spread_numbers(components(len(part.kinds.rows), part.sample.pairs))
        of_atom = components(atoms, part.kinds.spread_pairs(part.sample.pairs)) if numbers is None else numbers
    elif isinstance(part, Bodies) and not isinstance(part, JointedBodies):
        of_atom = np.arange(atoms)
        of_atom[part.rows] = part.rows[part.starts][part.body]
    else:
        return None
    return _Clusters(of_atom, np.bincount(of_atom), isinstance(part, Bodies))
