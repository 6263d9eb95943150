"""A system's atoms and bonds, as kinds of molecule and their counts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes


@dataclass(frozen=True, eq=False)
class MoleculeType:
    """Atoms that repeat: a kind of molecule, or all those of a file that lists them singly. None means not known."""

    atoms: int
    types: Ints | None = None
    """Each atom's type, as a code from `atom_types.type_code`."""
    molecules: Ints | None = None
    """Each atom's molecule, from 1 or as the simulation's own id. Each copy counts on from the last, as do `resids`."""
    resids: Ints | None = None
    """A number that the atoms of one residue, and no others, share."""
    masses: Floats | None = None
    """Each atom's mass, or NaN where that is not known."""
    names: Array | None = None
    resnames: Array | None = None
    elements: Array | None = None
    radii: Floats | None = None
    """Each atom's radius, which is above 0 for a particle of finite size."""
    moments: Floats | None = None
    """(atoms, 3): the principal moments of inertia of particles that are bodies."""
    frozen: Floats | None = None
    """(atoms, 3): how much of each axis an atom cannot move along. For a plane, the squares of its normal."""
    bonds: Ints | None = None
    """The rows of the two atoms of each bond, (bonds, 2)."""
    bond_types: Ints | None = None
    angles: Ints | None = None
    """The rows of the three atoms of each angle, (angles, 3), with the vertex in the middle."""
    angle_types: Ints | None = None
    constraints: Ints | None = None
    """(constraints, 2) rows: the distances that the file itself says are held."""
    drudes: Ints | None = None
    """(pairs, 2) rows: a core, and its Drude particle."""


class Numbering(NamedTuple):
    """What a file calls each atom's residue, beyond its name and MDAnalysis's resid. None means that it does not."""

    numbers: Ints | None = None
    """The number that the engine's own tools give the residue, where that may not be its resid."""
    chains: Array | None = None
    insertions: Array | None = None
    """The insertion code, a letter that follows the number."""

    def only(self, kept: Mask) -> "Numbering":
        return Numbering(*(None if values is None else values[kept] for values in self))


_OF_ATOMS = tuple(each.name for each in fields(MoleculeType)[1:])
_ROWS, _NUMBERS = ("bonds", "angles", "constraints", "drudes"), ("molecules", "resids")
_TYPES_OF = {"bonds": "bond_types", "angles": "angle_types"}


def _expanded(name: str) -> "cached_property[Array | None]":
    """A property that makes the array `name` for all of a topology's atoms, from those of its kinds of molecule."""

    def expand(topology: "Topology") -> Array | None:
        if [count for _, count in topology.blocks] == [1]:
            listed: Array | None = getattr(topology.blocks[0][0], name)
            return listed
        parts, start = [], 0
        for molecule, count in topology.blocks:
            values = getattr(molecule, name)
            # From copy to copy, rows go up by its atoms, and molecule and residue numbers by its highest.
            stride = molecule.atoms if name in _ROWS else 0
            if values is not None:
                stride = int(values.max(initial=0)) if name in _NUMBERS else stride
                copies = np.broadcast_to(values, (count, *values.shape))
                if stride:
                    copies = copies + (start + stride * np.arange(count)).reshape(-1, *[1] * values.ndim)
                parts.append(copies.reshape(count * len(values), *values.shape[1:]))
            elif name not in _ROWS:
                return None
            start += stride * count
        return np.concatenate(parts) if parts else None

    return cached_property(expand)


class _OnDemand:
    """A field that may be given as a function, which is called when the value is first asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, topology: object, owner: type) -> Floats | None:
        if topology is None:
            return None
        if callable(vars(topology)[self._name]):
            vars(topology)[self._name] = vars(topology)[self._name]()
        values: Floats | None = vars(topology)[self._name]
        return values

    def __set__(self, topology: object, values: Floats | Callable[[], Floats | None] | None) -> None:
        vars(topology)[self._name] = values


@dataclass(frozen=True, eq=False)
class Topology:
    """Atoms in the order of a trajectory's rows, or of their own ids.

    Each array of `MoleculeType` is here too, for all the atoms. It is made when it is first asked for.
    """

    name: str
    blocks: tuple[tuple[MoleculeType, int], ...]
    """Each run of like molecules, and how many it has."""
    own_ids: Ints | None = None
    """The simulation's ids, where it names atoms by id and gives them masses by type. Its atoms may come and go."""
    own_units: bool = False
    """Masses and lengths are in the simulation's unit style. Otherwise they are daltons and ångströms."""
    over_time: bool = False
    """It lists every atom that the run ever had, and its positions show only the shape of each molecule."""
    masses_guessed: bool = False
    """The file holds no masses; these come from names or elements."""
    declared_types: int | None = None
    """How many atom types the simulation has, used or not."""
    type_names: Mapping[int, str] = field(default_factory=dict)
    """The names behind type codes, or labels for numbered types."""
    bond_type_names: Mapping[int, str] = field(default_factory=dict)
    angle_type_names: Mapping[int, str] = field(default_factory=dict)
    positions: _OnDemand = _OnDemand()
    images: Ints | None = None
    resnums: Ints | None = None
    """Each atom's resid, as MDAnalysis reads it from the file, where that is not `resids`."""
    numbering: Callable[[], Numbering] | None = None
    """Gives the residues' own numbers and their chains, which few jobs need."""
    box: Boxes | None = None
    selector: Callable[[str, Mapping[str, Mask]], Mask] | None = None
    """Evaluates an MDAnalysis selection, given the groups that it names, where the file holds more to select by."""

    types, molecules, resids = _expanded("types"), _expanded("molecules"), _expanded("resids")
    masses, radii, frozen = _expanded("masses"), _expanded("radii"), _expanded("frozen")
    names, resnames, elements = _expanded("names"), _expanded("resnames"), _expanded("elements")
    moments = _expanded("moments")
    bonds, angles, constraints = _expanded("bonds"), _expanded("angles"), _expanded("constraints")
    bond_types, angle_types, drudes = _expanded("bond_types"), _expanded("angle_types"), _expanded("drudes")

    @classmethod
    def listing(cls, name: str, atoms: int, **known: Any) -> Self:
        """A topology of atoms that are given one by one. `known` are fields of this class and of `MoleculeType`."""
        arrays = {key: known.pop(key) for key in _OF_ATOMS if key in known}
        return cls(name, ((MoleculeType(atoms, **arrays), 1),), **known)

    def changed(self, **known: Any) -> Self:
        """A copy with other values for some fields: those of this class, or of `MoleculeType` for all the atoms."""
        if known.keys() & set(_OF_ATOMS):
            arrays = {key: known.pop(key) if key in known else getattr(self, key) for key in _OF_ATOMS}
            known["blocks"] = ((MoleculeType(len(self), **arrays), 1),)
        return replace(self, **known)

    def has(self, name: str) -> bool:
        """Whether the array `name` is known. This does not make the array."""
        known = [getattr(molecule, name) is not None for molecule, _ in self.blocks]
        return any(known) if name in _ROWS else all(known)

    def each(self, test: Callable[[MoleculeType], Mask]) -> Mask:
        """A mask of all the atoms, from one test of each kind of molecule."""
        return np.concatenate([np.tile(test(molecule), count) for molecule, count in self.blocks])

    def only(self, kept: Mask) -> Self:
        """A topology of the kept atoms, with the bonds and constraints that lie wholly among them."""
        new_row, known = np.cumsum(kept) - 1, dict[str, Any]()
        for name in (*_OF_ATOMS, "own_ids", "positions", "images", "resnums"):
            values = getattr(self, name)
            if values is None or name in _TYPES_OF.values():
                continue
            if name not in _ROWS:
                known[name] = values[kept]
                continue
            whole = kept[values].all(axis=1)
            known[name] = new_row[values[whole]]
            if name in _TYPES_OF and getattr(self, _TYPES_OF[name]) is not None:
                known[_TYPES_OF[name]] = getattr(self, _TYPES_OF[name])[whole]
        if self.numbering:
            known["numbering"] = partial(_numbering_of_some, self.numbering, kept)
        arrays = {name: known.pop(name) for name in _OF_ATOMS if name in known}
        return replace(self, blocks=((MoleculeType(int(kept.sum()), **arrays), 1),), selector=None, **known)

    @cached_property
    def ids(self) -> Ints:
        return np.arange(1, len(self) + 1) if self.own_ids is None else self.own_ids

    def __len__(self) -> int:
        return self._atoms

    @cached_property
    def _atoms(self) -> int:
        return sum(molecule.atoms * count for molecule, count in self.blocks)


def _numbering_of_some(numbering: Callable[[], Numbering], kept: Array) -> Numbering:
    # Unlike a lambda this can be pickled, as MDAnalysis's parallel backends need.
    return numbering().only(kept)
