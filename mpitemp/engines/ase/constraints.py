"""ASE's constraints, as a .traj file lists them."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError

_RESTRAINTS = ("Hookean", "ExternalForce", "MirrorForce", "MirrorTorque")


@dataclass
class AseConstraints:
    frozen: Floats
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    centre: float = 0.0
    removed: float = 0.0
    """ASE's own sum, in which constraints that overlap each count in full."""
    unknown: list[str] = field(default_factory=list)

    @property
    def free(self) -> float:
        """Before the centre of mass."""
        pairs = np.unique(np.sort(self.pairs), axis=0)
        mobile = (self.frozen[pairs] < 1).any(axis=(1, 2))
        return float(self.frozen.size - self.frozen.sum().round(6) - mobile.sum())

    def _rows(self, indices: Any, width: int = 1) -> Ints:
        rows: Ints = np.arange(len(self.frozen))[np.array(indices, np.int64).reshape(-1, width)]
        return rows

    def _freeze(self, arguments: dict[str, Any], axes: Any) -> None:
        rows = self._rows(arguments["indices"] if "indices" in arguments else arguments["a"])[:, 0]
        axes = np.array(axes, float).reshape(3)
        self.frozen[rows] = np.minimum(self.frozen[rows] + axes, 1)
        self.removed += len(rows) * round(axes.sum())

    def _hold(self, pairs: Ints, removed: int) -> None:
        self.pairs, self.removed = np.concatenate([self.pairs, pairs]), self.removed + removed

    def add(self, name: str, arguments: dict[str, Any]) -> None:
        if name == "FixAtoms":
            self._freeze(arguments, (1, 1, 1))
        elif name in ("FixCartesian", "FixScaled"):
            self._freeze(arguments, np.array(arguments["mask"], bool))
        elif name in ("FixedPlane", "FixedLine"):
            squares = np.array(arguments["direction"], float) ** 2
            self._freeze(arguments, squares / squares.sum() if name == "FixedPlane" else 1 - squares / squares.sum())
        elif name == "FixBondLengths":
            self._hold(self._rows(arguments["pairs"], 2), len(arguments["pairs"]))
        elif name == "FixLinearTriatomic":
            triples = self._rows(arguments["triples"], 3)
            self._hold(triples[:, [0, 1, 1, 2]].reshape(-1, 2), 4 * len(triples))
        elif name == "FixInternals":
            kinds = [arguments.get(kind) or [] for kind in ("bonds", "angles_deg", "dihedrals_deg", "bondcombos")]
            self._hold(self._rows([atoms for _, atoms in kinds[0]], 2), sum(map(len, kinds)))
        elif name in ("FixCom", "FixSubsetCom"):
            self.centre, self.removed = 3 if name == "FixCom" else self.centre, self.removed + 3
        elif name not in _RESTRAINTS:
            self.unknown.append(name)


def read_constraints(listed: str, atoms: int, source: str) -> AseConstraints:
    constraints = AseConstraints(np.zeros((atoms, 3)))
    try:
        with np.errstate(all="raise"):
            for each in json.loads(listed, object_hook=_plain):
                constraints.add(str(each["name"]), each["kwargs"])
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise MpitempError(f"the list of constraints in {source} is damaged.") from None
    return constraints


def _plain(value: dict[str, Any]) -> Any:
    """ASE wraps an array as its shape, its type and its values."""
    shape, _, values = value.get("__ndarray__", (None, None, None))
    return value if shape is None else np.reshape(values, shape).tolist()
