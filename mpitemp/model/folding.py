"""From a list of atoms to kinds of molecule and their counts."""

from dataclasses import fields

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.model.topology import MoleculeType

_ROWS = ("bonds", "constraints", "drudes")
_MOST_BLOCKS = 500
"""Roughly the most blocks to make. A run of like molecules with less than 1 / this of the atoms is not folded."""


def folded(listed: MoleculeType) -> tuple[tuple[MoleculeType, int], ...]:
    """The same atoms, with each run of like molecules given once.

    `resids` count up from 1 without gaps. Other values of an atom are only compared, so a parser may fold the text that
    it read and convert what is left. A Drude particle must follow its core. Molecule numbers, angles and the types of
    bonds are not provided for.
    """
    assert listed.resids is not None
    arrays = {field.name: getattr(listed, field.name) for field in fields(listed) if field.name != "atoms"}
    arrays = {name: values for name, values in arrays.items() if values is not None}
    rows = {name: _Pairs(arrays.pop(name)) for name in _ROWS if name in arrays}
    resids = arrays.pop("resids")
    opens_residue = np.append(True, resids[1:] != resids[:-1])
    edges = _edges(opens_residue, resids, [each.pairs for each in rows.values()])
    for each in rows.values():
        each.share_out(edges)
    least = max(listed.atoms // _MOST_BLOCKS, 2)

    def long_runs(first: int, alike: Mask) -> list[tuple[int, int]]:
        """The start and end of each long run of like pieces. `alike` compares each from `first` on with the next."""
        bounds = first + np.concatenate([[0], np.flatnonzero(~alike) + 1, [len(alike) + 1]])
        long = np.flatnonzero((np.diff(bounds) > 1) & (np.diff(edges[bounds]) >= least))
        return list(zip(bounds[long].tolist(), bounds[long + 1].tolist(), strict=True))

    def repeats(first: int, last: int) -> Mask:
        """For pieces of one shape, from `first` up to `last`, whether each is like the next."""
        size, alike = int(edges[first + 1] - edges[first]), np.ones(last - first - 1, bool)
        for values in (opens_residue, *arrays.values()):
            _mark_unlike(alike, values[edges[first] : edges[last]], 0)
        for each in rows.values():
            _mark_unlike(alike, each.of(first, last), size)
        return alike

    def block(first: int, last: int) -> MoleculeType:
        """The pieces from `first` up to `last` as one kind of molecule."""
        start, stop = int(edges[first]), int(edges[last])
        own = {name: values[start:stop].copy() for name, values in arrays.items()}
        own |= {name: each.of(first, last).astype(np.int64) - start for name, each in rows.items()}
        return MoleculeType(stop - start, resids=resids[start:stop].astype(np.int64) - resids[start] + 1, **own)

    same_shape = np.diff(edges, 2) == 0
    for each in rows.values():
        same_shape &= np.diff(each.starts, 2) == 0
    blocks, done = [], 0
    for candidate in long_runs(0, same_shape):
        for first, last in long_runs(candidate[0], repeats(*candidate)):
            if done < first:
                blocks.append((block(done, first), 1))
            blocks.append((block(first, first + 1), last - first))
            done = last
    if done < len(edges) - 1:
        blocks.append((block(done, len(edges) - 1), 1))
    return tuple(blocks)


class _Pairs:
    """Pairs of rows, sorted and with the lower first: a file may list those of like molecules in unlike orders."""

    def __init__(self, pairs: Ints) -> None:
        halves: Array = np.empty(pairs.shape, "<i4")
        halves[:, 0], halves[:, 1] = np.maximum(*pairs.T), np.minimum(*pairs.T)
        halves.view("<i8")[:, 0].sort()  # As one number, whose high half is the lower row.
        self.pairs = np.column_stack([halves[:, 1], halves[:, 0]])

    def share_out(self, edges: Ints) -> None:
        """Note where the pairs of each piece begin, given the rows at which the pieces do."""
        self.starts = np.searchsorted(self.pairs[:, 0].copy(), edges.astype(np.int32))

    def of(self, first: int, last: int) -> Array:
        """The pairs of the pieces from `first` up to `last`."""
        return self.pairs[self.starts[first] : self.starts[last]]


def _edges(opens_residue: Mask, resids: Ints, lists: list[Array]) -> Ints:
    """Where the atoms can be cut into pieces, between residues and through no pair. Both ends are included."""
    starts = np.flatnonzero(opens_residue)
    spanning = np.zeros(len(starts) + 1, np.int64)
    for pairs in lists:
        ends = resids.take(pairs)
        ends = ends[np.flatnonzero(ends[:, 0] != ends[:, 1])]
        for residues, change in zip(ends.T, (1, -1), strict=True):
            np.add.at(spanning, residues, change)
    return np.append(starts[np.cumsum(spanning)[:-1] == 0], len(resids))


def _mark_unlike(alike: Mask, values: Array, shift: int) -> None:
    """Clear `alike` for each piece that the next does not repeat, with `shift` added to its values.

    `values` are those of consecutive pieces that all have one shape.
    """
    flat = values.reshape(-1)
    per_piece = len(flat) // (len(alike) + 1)
    if per_piece:
        earlier = flat[:-per_piece] + shift if shift else flat[:-per_piece]
        alike[np.flatnonzero(flat[per_piece:] != earlier) // per_piece] = False
