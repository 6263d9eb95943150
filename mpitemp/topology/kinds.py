"""A large system as a few copies of each kind of molecule, so that set-up costs what the kinds do and not the atoms."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.model.topology import MoleculeType, Topology

FEWEST_ATOMS = 20_000
"""A smaller system is worked out whole."""
_ATOMS_KEPT, _FEWEST_COPIES = 1000, 4
_PER_ATOM = ("types", "masses", "names", "resnames", "elements", "radii", "frozen")
_LISTS = {"bonds": "bond_types", "angles": "angle_types", "constraints": None, "drudes": None}


class Repeat(NamedTuple):
    """`copies` like molecules of `size` atoms each, from row `start`."""

    start: int
    size: int
    copies: int
    earlier: "Repeat | None" = None
    """Of the same kind of molecule, if its copies serve for these too."""

    @property
    def kept(self) -> int:
        return 0 if self.earlier else min(self.copies, max(_FEWEST_COPIES, _ATOMS_KEPT // self.size))

    def of(self, values: Array, copies: int = 0) -> Array:
        """A view, with a row for each copy."""
        copies = copies or self.copies
        return values[self.start : self.start + copies * self.size].reshape(copies, self.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Kinds:
    atoms: int
    sample: Topology
    """The first few copies of each repeat, and everything that does not repeat."""
    rows: Ints
    """The sample's atoms in the whole."""
    repeats: tuple[Repeat, ...]

    @classmethod
    def of(cls, topology: Topology) -> Self | None:
        """None if too little repeats to gain by it."""
        if len(topology) < FEWEST_ATOMS:
            return None
        repeats, start, firsts = [], 0, dict[MoleculeType, Repeat]()
        for molecule, count in topology.blocks:
            repeats.append(Repeat(start, max(molecule.atoms, 1), count, firsts.get(molecule)))
            if count:
                firsts.setdefault(molecule, repeats[-1])
            start += molecule.atoms * count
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
        blocks = tuple(
            (molecule, repeat.kept)
            for (molecule, _), repeat in zip(topology.blocks, repeats, strict=True)
            if repeat.kept
        )
        arrays = {name: getattr(topology, name) for name in ("own_ids", "images", "resnums")}
        arrays = {name: values[rows] for name, values in arrays.items() if values is not None}
        arrays["positions"] = lambda: None if topology.positions is None else topology.positions[rows]
        return cls(len(topology), replace(topology, blocks=blocks, selector=None, **arrays), rows, tuple(reduced))

    def repeat(self, values: Array) -> bool:
        """Whether every copy has the first one's values."""
        return all((each.of(values) == (each.earlier or each).of(values, 1)).all() for each in self.repeats)

    def spread(self, values: Array) -> Array:
        """The sample's values for all the atoms. Where a kind's copies differ, every copy gets their mean."""
        whole = np.empty(self.atoms, values.dtype)
        whole[self.rows] = values
        of_kind = {}
        for repeat in self.repeats:
            if (first := repeat.earlier or repeat) not in of_kind:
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
        pairs = self.rows[pairs]
        parts = [pairs]
        for repeat in self.repeats:
            start = (repeat.earlier or repeat).start
            first = pairs[(pairs[:, 0] >= start) & (pairs[:, 0] < start + repeat.size)] + (repeat.start - start)
            parts.append((first + repeat.size * np.arange(repeat.kept, repeat.copies)[:, None, None]).reshape(-1, 2))
        return np.concatenate(parts)


def _all_alike(copies: Array) -> bool:
    return bool((copies[1:] == copies[:-1]).all())


def _repeats_in(topology: Topology) -> list[Repeat]:
    """Of atoms that a file lists one by one."""
    atoms = len(topology)
    lists = {name: rows for name in _LISTS if (rows := getattr(topology, name)) is not None}
    spanned = np.zeros(atoms + 1, np.int32)
    for rows in lists.values():
        spanned += np.bincount(_across(np.minimum, rows) + 1, minlength=atoms + 1)
        spanned -= np.bincount(_across(np.maximum, rows) + 1, minlength=atoms + 1)
    opens: Mask = np.cumsum(spanned[:atoms]) == 0
    columns = [values for name in _PER_ATOM if (values := getattr(topology, name)) is not None]
    for labels in (topology.molecules, topology.resids):
        if labels is not None:
            if (np.diff(labels[labels != 0]) < 0).any():
                return []
            changes = np.append(True, labels[1:] != labels[:-1])
            opens &= changes | (labels == 0) if labels is topology.molecules else changes
            columns += [changes | opens, labels == 0]
    starts = np.flatnonzero(opens)
    sizes = np.diff(starts, append=atoms)
    found = []
    for first, count in _runs(sizes[1:] == sizes[:-1], FEWEST_ATOMS // 20, sizes):
        alike_in_size, same = Repeat(int(starts[first]), int(sizes[first]), count), np.ones(count - 1, bool)
        for values in columns:
            copies = alike_in_size.of(values).reshape(count, -1)
            same[np.flatnonzero(copies[1:] != copies[:-1]) // copies.shape[1]] = False
        for skipped, length in _runs(same, FEWEST_ATOMS // 20, sizes[first : first + count]):
            repeat = Repeat(alike_in_size.start + skipped * alike_in_size.size, alike_in_size.size, length)
            if all(
                _connected_alike(repeat, rows, getattr(topology, _LISTS[name] or "", None))
                for name, rows in lists.items()
            ):
                found.append(repeat)
    return found


def _across(function: np.ufunc, rows: Ints) -> Ints:
    """Column by column, which is many times faster than along each row."""
    found: Ints = function(rows[:, 0], rows[:, 1])
    return function(found, rows[:, 2]) if rows.shape[1] > 2 else found


def _runs(as_before: Mask, fewest_atoms: int, sizes: Ints) -> list[tuple[int, int]]:
    """The first and the count of each long run of molecules, given whether each but the first is like the last."""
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
    for column in (
        *((rows[:, end] - rows[:, 0])[own] + repeat.size for end in range(1, rows.shape[1])),
        *(() if types is None else (types[own],)),
    ):
        base = int(column.max(initial=0)) + 1
        keys, stride = keys * base + column, stride * base
    if stride * repeat.copies >= 2**63:
        return False
    keys.sort()
    return bool((np.diff(keys.reshape(repeat.copies, -1), axis=0) == stride).all())
