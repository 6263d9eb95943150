"""ASE's constraints, as a .traj file lists them."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.whole_system import freedom_of
from mpitemp.errors import MpitempError


@dataclass
class AseConstraints:
    """What a list of constraints holds still."""

    frozen: Floats
    """(atoms, 3): the part of each component that is frozen, from 0 to 1."""
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """The pairs of atoms whose distance is held."""
    centre: float = 0.0
    """The freedom that holding the whole system's centre of mass takes."""
    removed: float = 0.0
    """The freedom that ASE takes off. It is a plain sum, in which constraints that overlap each count in full."""
    names: list[str] = field(default_factory=list)
    """The names of the constraints' classes. One that is not handled here holds nothing."""

    @property
    def free(self) -> float:
        """The true degrees of freedom, before the centre of mass."""
        pairs = np.unique(np.sort(self.pairs), axis=0)
        mobile = (self.frozen[pairs] < 1).any(axis=(1, 2))
        return freedom_of(len(self.frozen), self.frozen.sum().round(6), mobile.sum())

    def hold_the_same_as(self, other: "AseConstraints") -> bool:
        if other.removed != self.removed or not np.array_equal(other.pairs, self.pairs):
            return False
        return not self.removed or np.array_equal(other.frozen, self.frozen)

    def _rows(self, indices: Any, width: int = 1) -> Ints:
        """Atoms' indices in rows of `width`. A negative one counts from the end, and one out of range raises."""
        rows: Ints = np.arange(len(self.frozen))[np.array(indices, np.int64).reshape(-1, width)]
        return rows

    def _freeze(self, arguments: dict[str, Any], axes: Any) -> None:
        """Freezes these parts of x, y and z, for the atoms that a constraint's arguments list."""
        rows = self._rows(arguments["indices"] if "indices" in arguments else arguments["a"])[:, 0]
        axes = np.array(axes, float).reshape(3)
        self.frozen[rows] = np.minimum(self.frozen[rows] + axes, 1)
        self.removed += len(rows) * round(axes.sum())

    def _hold(self, pairs: Ints, removed: int) -> None:
        """Holds the distances of these pairs, for which ASE takes off `removed`."""
        self.pairs, self.removed = np.concatenate([self.pairs, pairs]), self.removed + removed

    def _hold_internals(self, arguments: dict[str, Any]) -> None:
        """Adds a FixInternals. Each of its items takes one degree of freedom, but only the bonds are pairs."""
        items = {kind: arguments.get(kind) or [] for kind in ("bonds", "angles_deg", "dihedrals_deg", "bondcombos")}
        pairs = self._rows([atoms for _, atoms in items["bonds"]], 2)
        self._hold(pairs, sum(len(listed) for listed in items.values()))

    def add(self, name: str, arguments: dict[str, Any]) -> None:
        """Adds one constraint, given by the name of ASE's class and its keyword arguments."""
        self.names.append(name)
        if name == "FixAtoms":
            self._freeze(arguments, (1, 1, 1))
        elif name in ("FixCartesian", "FixScaled"):
            self._freeze(arguments, np.array(arguments["mask"], bool))
        elif name in ("FixedPlane", "FixedLine"):
            squares = np.array(arguments["direction"], float) ** 2
            along = squares / squares.sum()
            self._freeze(arguments, along if name == "FixedPlane" else 1 - along)
        elif name == "FixBondLengths":
            self._hold(self._rows(arguments["pairs"], 2), len(arguments["pairs"]))
        elif name == "FixLinearTriatomic":
            triples = self._rows(arguments["triples"], 3)
            self._hold(triples[:, [0, 1, 1, 2]].reshape(-1, 2), 4 * len(triples))
        elif name == "FixInternals":
            self._hold_internals(arguments)
        elif name == "FixCom":
            self.centre = 3
            self.removed += 3
        elif name == "FixSubsetCom":
            self.removed += 3


def read_constraints(listed: str, atoms: int, source: str) -> AseConstraints:
    """Parses the JSON list of constraints on this many atoms. `source` is for the message."""
    constraints = AseConstraints(np.zeros((atoms, 3)))
    try:
        with np.errstate(all="raise"):
            for each in json.loads(listed, object_hook=_plain):
                constraints.add(str(each["name"]), each["kwargs"])
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise MpitempError(f"the list of constraints in {source} is damaged.") from None
    return constraints


def _plain(value: dict[str, Any]) -> Any:
    """Turns an array, which ASE wraps as its shape, its type and its values, into a list. Anything else stays."""
    shape, _, values = value.get("__ndarray__", (None, None, None))
    return value if shape is None else np.reshape(values, shape).tolist()
