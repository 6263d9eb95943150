"""What each kind of constraint holds, and what that costs a group.

Every class here has a `label` for messages, and two methods that take a group's mask. `charges` gives the freedom that
the engine takes from each atom of the group. `cut_by` counts the clusters that lie only partly in it.
"""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.topology.kinds import Kinds
from mpitemp.topology.molecules import components


@dataclass(frozen=True)
class Distances:
    """Pairs of atoms at fixed distances."""

    label: str
    pairs: Ints
    payers: Ints | None = None
    """The atom that each distance is charged to, as in LAMMPS. Otherwise each end pays half, as in GROMACS."""
    immobile: Mask | None = None
    """The atoms that have no freedom to pay with. The other end of such a distance pays it all, if that has any."""

    def charges(self, group: Mask) -> Floats:
        if self.payers is None and self.immobile is not None:
            pays = ~self.immobile[self.pairs]
            shares = pays / np.maximum(pays.sum(axis=1, keepdims=True), 1)
            return np.bincount(self.pairs.ravel(), shares.ravel(), len(group)) * 1.0 * group
        if self.payers is None:
            return np.bincount(self.pairs.ravel(), minlength=len(group)) * 0.5 * group
        return np.bincount(self.payers, minlength=len(group)) * 1.0 * group

    def cut_by(self, group: Mask) -> int:
        """How many clusters lie partly in the group."""
        cut = self.pairs[group[self.pairs[:, 0]] != group[self.pairs[:, 1]], 0]
        return len(np.unique(components(len(group), self.pairs)[cut])) if len(cut) else 0


@dataclass(frozen=True)
class Bodies:
    """Rigid bodies. An array has a value for each body, unless it says otherwise."""

    rows: Ints
    """The atoms in bodies, body after body."""
    starts: Ints
    """Where each body begins in `rows`."""
    linear: Mask
    lost: Floats
    """The degrees of freedom that each body takes from its atoms."""
    label: str = "rigid bodies"

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.rows))

    @property
    def body(self) -> Ints:
        """The body of each of `rows`."""
        return np.repeat(np.arange(len(self.starts)), self.sizes)

    def _members(self, group: Mask) -> Ints:
        """How many atoms of each body are in the group."""
        return np.add.reduceat(group[self.rows].astype(np.int64), self.starts)

    def charges(self, group: Mask) -> Floats:
        """LAMMPS counts only the bodies that are wholly in the group. One atom pays, so that sums stay whole."""
        charges = np.zeros(len(group))
        charges[self.rows[self.starts]] = self.lost * (self._members(group) == self.sizes)
        return charges

    def cut_by(self, group: Mask) -> int:
        members = self._members(group)
        return int(((members > 0) & (members < self.sizes)).sum())


@dataclass(frozen=True, kw_only=True)
class JointedBodies(Bodies):
    """Rigid bodies that share atoms. An atom that joins bodies is among the `rows` of the first alone."""

    joints: Ints
    """For each of `rows`, how many more bodies it belongs to."""

    def charges(self, group: Mask) -> Floats:
        """The atoms that a group holds of a body count as a bent body, if there are three or more. A joint takes 3."""
        inside, members = group[self.rows], self._members(group)
        charges = np.zeros(len(group))
        charges[self.rows] = 3.0 * self.joints * inside
        bodies, first = np.unique(self.body[inside], return_index=True)
        charges[self.rows[inside][first]] += np.maximum(3 * members[bodies] - 6, 0)
        return charges


@dataclass(frozen=True)
class Unresolved:
    """Constraints somewhere among these atoms, which the topology is too poor to place."""

    label: str
    among: Mask
    total: int | None
    """How many constraints there are, if that is known."""
    problem: str
    remedy: str

    def charges(self, group: Mask) -> Floats:
        """The total, spread in whole numbers.

        It raises `problem` if that is unknown, or if the group splits the atoms.
        """
        charges = np.zeros(len(group))
        if self.total == 0 or not (group & self.among).any():
            return charges
        if self.total is None or (self.among & ~group).any():
            raise MpitempError(self.problem, self.remedy)
        atoms = int(self.among.sum())
        charges[self.among] = np.diff(np.arange(atoms + 1) * self.total // atoms)
        return charges

    def cut_by(self, group: Mask) -> int:
        return 0


@dataclass(frozen=True)
class Immobile:
    """Atoms that cannot move along some directions, or any."""

    axes: Floats
    """How much of each axis an atom cannot move along, (atoms, dimension), as in `MoleculeType.frozen`."""
    label: str = "frozen atoms"

    def charges(self, group: Mask) -> Floats:
        charges: Floats = self.axes.sum(axis=1) * group
        return charges

    def cut_by(self, group: Mask) -> int:
        return 0


@dataclass(frozen=True)
class Repeated:
    """Constraints that were found in a sample of each kind of molecule, and that hold for all the copies."""

    kinds: Kinds
    sample: Distances | Immobile

    @property
    def label(self) -> str:
        return self.sample.label

    def charges(self, group: Mask) -> Floats:
        charges = self.kinds.spread(self.sample.charges(np.ones(len(self.kinds.rows), bool)))
        charges *= group
        return charges

    def cut_by(self, group: Mask) -> int:
        if isinstance(self.sample, Immobile) or group.all():
            return 0
        return Distances(self.label, self.kinds.spread_pairs(self.sample.pairs)).cut_by(group)


ConstraintSet = Distances | Bodies | Unresolved | Immobile | Repeated
