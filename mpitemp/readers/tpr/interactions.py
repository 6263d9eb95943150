"""The kinds of interaction that a TPR lists: enough to step over them all, and to keep bonds and constraints."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.readers.tpr.cursor import Cursor

_IN_ORDER = """
    bonds:4 g96-bonds:4 morse:6 cubic-bonds:3 connections:0 harmonic:4 fene:2 table-bonds:2i table-pairs:2i
    restraint-bonds:8 angles:4 g96-angles:4 restricted-angles:4 linear-angles:4 bond-bond:3 bond-angle:4 urey-bradley:8
    quartic-angles:6 table-angles:2i dihedrals:4i ryckaert:12 restricted-dihedrals:4 bending-torsion:12 fourier:12
    impropers:4 periodic-impropers:4i table-dihedrals:2i cmap:0ii gb-12:5 gb-13:5 gb-14:5 - - lj-14:4 - ljc-14:5
    ljc-pairs:4 lj:2 buckingham:3 - - - - - - - - - polarisation:1 water-polarisation:6 thole:3 anharmonic:3
    position-restraints:12 flat-restraints:5i distance-restraints:4ii - orientation-restraints:3iii -
    angle-restraints:4i z-angle-restraints:4i dihedral-restraints:6 - constraints:2 loose-constraints:2 settles:2
    site-1:0 site-2:1 site-2fd:1 site-3:2 site-3fd:2 site-3fad:2 site-3out:3 site-4fd:3 site-4fdn:3 site-n:1i
    - density-fitting - neural-network:0 - - - - - - - - - - - - - - - -
"""
"""Each with its parameters: so many reals, and an i for each integer. A dash is an energy term, which has none."""
_ADDED_IN = {"density-fitting": 117, "site-2fd": 118, "site-1": 121, "neural-network": 137}
_UNTIL = {
    "thole": (127, "4"),
    "restricted-angles": (134, "2"),
    "restricted-dihedrals": (134, "2"),
    "bending-torsion": (134, "6"),
}
"""The version at which the parameters changed, and what they were before."""
_SPRINGS = 10
"""The first so many kinds join two atoms."""
_CONSTRAINTS = ("constraints", "loose-constraints")


class Links(NamedTuple):
    bonds: Ints
    """The bonded pairs, as MDAnalysis has them: constraints are among them, and a SETTLE is its two O–H bonds."""
    constraints: Ints
    """The constrained pairs of atoms. A SETTLE gives three."""
    kinds: tuple[str, ...]
    """The kinds of interaction that it has any of."""

    @property
    def tethered(self) -> bool:
        """Whether some atom has a position restraint."""
        return "position-restraints" in self.kinds or "flat-restraints" in self.kinds


@cache
def _kinds(version: int) -> list[tuple[str, str | None]]:
    """Each kind of interaction's name, and the layout of its parameters."""
    kinds = []
    for name, _, parameters in (word.partition(":") for word in _IN_ORDER.split()):
        changed, earlier = _UNTIL.get(name, (0, ""))
        parameters = earlier if version < changed else parameters
        if version >= _ADDED_IN.get(name, 0):
            layout = "r" * int(parameters.rstrip("i")) + "i" * parameters.count("i") if parameters else None
            kinds.append((name, layout))
    return kinds


def skip_force_field(cursor: Cursor) -> None:
    sizes = np.array([-1 if layout is None else cursor.size(layout) for _, layout in _kinds(cursor.version)])
    cursor.skip("i")
    uses = np.bincount(cursor.indices(cursor.count(), len(sizes)), minlength=len(sizes))
    cursor.require(not uses[sizes < 0].any(), "an energy term has parameters")
    cursor.skip("dr")
    cursor.advance(int(uses @ sizes))


def read_links(cursor: Cursor, atoms: int) -> Links:
    bonds, constraints, kinds = [], [], []
    for place, (name, _) in enumerate(_kinds(cursor.version)):
        length = cursor.count()
        if length:
            kinds.append(f"interaction type {place}" if name == "-" else name)
        if name == "settles":
            waters = _rows(cursor, length, 3, atoms)
            bonds.append(waters[:, [0, 1, 0, 2]].reshape(-1, 2))
            constraints.append(waters[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2))
        elif length and (place < _SPRINGS or name in _CONSTRAINTS):
            bonds.append(_rows(cursor, length, 2, atoms))
            if name in _CONSTRAINTS:
                constraints.append(bonds[-1])
        else:
            cursor.advance(4 * length)
    pairs = np.sort(np.concatenate(bonds), axis=1)
    distinct = np.unique(pairs[:, 0] * atoms + pairs[:, 1], return_index=True)[1]
    return Links(pairs[distinct], np.concatenate(constraints), tuple(kinds))


def _rows(cursor: Cursor, length: int, width: int, atoms: int) -> Ints:
    """Read the atoms of a list of interactions, a row for each.

    Each row is stored after the number of its parameters.
    """
    cursor.require(length % (width + 1) == 0, "a list of bonds ends within one")
    return cursor.within(cursor.array("i", length).reshape(-1, width + 1)[:, 1:], atoms)
