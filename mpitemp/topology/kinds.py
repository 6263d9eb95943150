"""A large system as a few copies of each kind of molecule, so that set-up costs what the kinds do and not the atoms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.model.topology import MoleculeType, Topology

FEWEST_ATOMS = 20_000
"""A system with fewer atoms than this is worked out whole."""
_ATOMS_KEPT, _FEWEST_COPIES = 1000, 4
_PER_ATOM = ("types", "masses", "names", "resnames", "elements", "radii", "frozen")
_LISTS = {"bonds": "bond_types", "angles": "angle_types", "constraints": None, "drudes": None}
"""The topology's lists of connected rows, each with the name of its types if it has any."""


class Repeat(NamedTuple):
    """`copies` like molecules of `size` atoms each, from row `start`."""

    start: int
    size: int
    copies: int
    earlier: "Repeat | None" = None
    """An earlier repeat of the same kind of molecule, whose copies in the sample serve for these too."""

    @property
    def kept(self) -> int:
        """How many of the copies are in the sample."""
        return 0 if self.earlier else min(self.copies, max(_FEWEST_COPIES, _ATOMS_KEPT // self.size))

    def of(self, values: Array, copies: int = 0) -> Array:
        """A view of per-atom values as (copies, size, ...), for the first `copies` or by default for all."""
        copies = copies or self.copies
        return values[self.start : self.start + copies * self.size].reshape(copies, self.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Kinds:
    """A small sample of a system's atoms, and how to spread what is found in it over the whole."""

    atoms: int
    sample: Topology
    """The first few copies of each repeat, and everything that does not repeat."""
    rows: Ints
    """The row in the whole system of each of the sample's atoms."""
    repeats: tuple[Repeat, ...]

    @classmethod
    def of(cls, topology: Topology) -> Self | None:
        """The kinds of molecule in a topology, or None if too little repeats to gain by them."""
        if len(topology) < FEWEST_ATOMS:
            return None
        repeats = _repeats_of_blocks(topology)
        listed = all(each.copies == 1 and not each.earlier for each in repeats)
        reduced = [each for each in (_repeats_in(topology) if listed else repeats) if each.kept < each.copies]
        kept = np.ones(len(topology), bool)
        for repeat in reduced:
            repeat.of(kept)[repeat.kept :] = False
        rows = np.flatnonzero(kept)
        if 2 * len(rows) > len(topology):
            return None
        if listed:
            return cls(len(topology), topology.only(kept), rows, tuple(reduced))
        return cls(len(topology), _sample_of_blocks(topology, repeats, rows), rows, tuple(reduced))

    def repeat(self, values: Array) -> bool:
        """Whether, in these per-atom values, every copy has the same as the first of its kind."""
        return all((each.of(values) == (each.earlier or each).of(values, 1)).all() for each in self.repeats)

    def spread(self, values: Array) -> Array:
        """Values for all the atoms, from those of the sample. Where a kind's copies differ, each gets their mean."""
        whole = np.empty(self.atoms, values.dtype)
        whole[self.rows] = values
        of_kind = {}
        for repeat in self.repeats:
            first = repeat.earlier or repeat
            if first not in of_kind:
                kept = first.of(whole, first.kept)
                of_kind[first] = kept[0].copy() if _all_alike(kept) else kept.mean(axis=0)
            repeat.of(whole)[:] = of_kind[first]
        return whole

    def spread_numbers(self, numbers: Ints) -> Ints | None:
        """The sample's molecule numbers, carried on through all the copies. None unless they ascend from 0."""
        steps = np.diff(numbers, prepend=-1)
        if ((steps < 0) | (steps > 1)).any():
            return None
        whole: Ints = np.cumsum(self.spread(steps)) - 1
        return whole

    def spread_pairs(self, pairs: Ints) -> Ints:
        """Pairs of rows in the whole system, from pairs in the sample: each copy gets those of the first."""
        pairs = self.rows[pairs]
        parts = [pairs]
        for repeat in self.repeats:
            start = (repeat.earlier or repeat).start
            first = pairs[(pairs[:, 0] >= start) & (pairs[:, 0] < start + repeat.size)] + (repeat.start - start)
            parts.append((first + repeat.size * np.arange(repeat.kept, repeat.copies)[:, None, None]).reshape(-1, 2))
        return np.concatenate(parts)


def _all_alike(copies: Array) -> bool:
    return bool((copies[1:] == copies[:-1]).all())


def _repeats_of_blocks(topology: Topology) -> list[Repeat]:
    """A `Repeat` for each of the topology's blocks of like molecules."""
    repeats: list[Repeat] = []
    first_of_kind: dict[MoleculeType, Repeat] = {}
    start = 0
    for molecule, count in topology.blocks:
        repeat = Repeat(start, max(molecule.atoms, 1), count, first_of_kind.get(molecule))
        repeats.append(repeat)
        if count:
            first_of_kind.setdefault(molecule, repeat)
        start += molecule.atoms * count
    return repeats


def _sample_of_blocks(topology: Topology, repeats: list[Repeat], rows: Ints) -> Topology:
    """The topology with only the kept copies of each block, whose atoms are `rows` of the whole."""
    blocks = tuple(
        (molecule, repeat.kept) for (molecule, _), repeat in zip(topology.blocks, repeats, strict=True) if repeat.kept
    )
    arrays = {name: getattr(topology, name) for name in ("own_ids", "images", "resnums")}
    arrays = {name: values[rows] for name, values in arrays.items() if values is not None}
    arrays["positions"] = lambda: None if topology.positions is None else topology.positions[rows]
    return replace(topology, blocks=blocks, selector=None, numbering=None, **arrays)


def _repeats_in(topology: Topology) -> list[Repeat]:
    """The long runs of like molecules among atoms that a file lists one by one."""
    lists = {name: getattr(topology, name) for name in _LISTS if getattr(topology, name) is not None}
    opens = _unspanned(len(topology), lists.values())  # Whether a molecule may begin at each atom.
    columns = [getattr(topology, name) for name in _PER_ATOM if getattr(topology, name) is not None]
    for labels in (topology.molecules, topology.resids):
        if labels is None:
            continue
        if (np.diff(labels[labels != 0]) < 0).any():
            return []
        changes = np.append(True, labels[1:] != labels[:-1])
        if labels is topology.molecules:
            opens &= changes | (labels == 0)  # Molecule 0 means none.
        else:
            opens &= changes
        columns += [changes | opens, labels == 0]
    return [repeat for repeat in _runs_of_like_atoms(opens, columns) if _lists_repeat(repeat, topology, lists)]


def _unspanned(atoms: int, lists: Iterable[Ints]) -> Mask:
    """For each atom, whether no bond, angle or other row of the lists joins an earlier atom to it or to a later one."""
    spanned = np.zeros(atoms + 1, np.int32)
    for rows in lists:
        spanned += np.bincount(_across(np.minimum, rows) + 1, minlength=atoms + 1)
        spanned -= np.bincount(_across(np.maximum, rows) + 1, minlength=atoms + 1)
    unspanned: Mask = np.cumsum(spanned[:atoms]) == 0
    return unspanned


def _runs_of_like_atoms(opens: Mask, columns: list[Array]) -> Iterator[Repeat]:
    """The long runs of molecules that have one size and the same values in all columns. `opens` marks first atoms."""
    starts = np.flatnonzero(opens)
    sizes = np.diff(starts, append=len(opens))
    for first, count in _runs(sizes[1:] == sizes[:-1], FEWEST_ATOMS // 20, sizes):
        alike_in_size, same = Repeat(int(starts[first]), int(sizes[first]), count), np.ones(count - 1, bool)
        for values in columns:
            copies = alike_in_size.of(values).reshape(count, -1)
            same[np.flatnonzero(copies[1:] != copies[:-1]) // copies.shape[1]] = False
        for skipped, length in _runs(same, FEWEST_ATOMS // 20, sizes[first : first + count]):
            yield Repeat(alike_in_size.start + skipped * alike_in_size.size, alike_in_size.size, length)


def _lists_repeat(repeat: Repeat, topology: Topology, lists: dict[str, Ints]) -> bool:
    """Whether every copy has the same bonds, angles, constraints and Drude pairs, of the same types."""
    for name, rows in lists.items():
        types_name = _LISTS[name]
        types = getattr(topology, types_name) if types_name else None
        if not _connected_alike(repeat, rows, types):
            return False
    return True


def _across(function: np.ufunc, rows: Ints) -> Ints:
    """The minimum or maximum of each row, taken column by column, which is many times faster."""
    found: Ints = function(rows[:, 0], rows[:, 1])
    return function(found, rows[:, 2]) if rows.shape[1] > 2 else found


def _runs(as_before: Mask, fewest_atoms: int, sizes: Ints) -> list[tuple[int, int]]:
    """The first molecule and the length of each run of like molecules that has at least `fewest_atoms`.

    `as_before` says, for each molecule but the first, whether it is like the one before.
    """
    firsts = np.flatnonzero(np.append(True, ~as_before))
    counts = np.diff(firsts, append=len(sizes))
    long = (counts > 1) & (counts * sizes[firsts] >= fewest_atoms)
    return list(zip(firsts[long].tolist(), counts[long].tolist(), strict=True))


def _connected_alike(repeat: Repeat, rows: Ints, types: Ints | None) -> bool:
    """Whether every copy has the same bonds, in whatever order they are listed."""
    own = (rows[:, 0] >= repeat.start) & (rows[:, 0] < repeat.start + repeat.size * repeat.copies)
    keys = rows[:, 0][own] - repeat.start
    if len(keys) % repeat.copies:
        return False
    stride = repeat.size
    columns = [(rows[:, end] - rows[:, 0])[own] + repeat.size for end in range(1, rows.shape[1])]
    if types is not None:
        columns.append(types[own])
    for column in columns:
        base = int(column.max(initial=0)) + 1
        keys, stride = keys * base + column, stride * base
    if stride * repeat.copies >= 2**63:
        return False
    keys.sort()
    return bool((np.diff(keys.reshape(repeat.copies, -1), axis=0) == stride).all())
