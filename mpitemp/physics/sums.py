"""Sums over atoms that have the same bits on any number of ranks: the Python face of the compiled core.

Floating-point addition depends on its order, so a plain sum would change with the way in which atoms are split among
ranks. Two steps prevent that:

1. Rows are added in a fixed order within tiles. A tile is a run of rows that the file alone defines, and it is never
   split between ranks. A text dump has no fixed rows, so there each row is a tile.
2. Each tile's sum is added to the total as integer digits on a fixed grid (`core/exact.h`). That addition does not
   depend on order, so batches and ranks may be merged in any.

A sum in that form is `WORDS` integers. `Sums.add` adds a batch of atoms to such sums, `Team.add_exactly` merges those
of the ranks, and `rounded` turns the totals into floats.
"""

from dataclasses import dataclass

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints

WORDS = 4
"""The number of int64 words in one exact sum. A sum whose words are all zero is zero."""

_FEW_CELLS = 256
"""MANY_CELLS in `core/sums_module.c`."""

TOTAL, MOMENTS, TENSOR = 1, 4, 6
"""The three kinds of sum. Each constant is the number of terms that its kind has, for weights w and vectors v.

    TOTAL     Σ w
    MOMENTS   Σ w, and Σ w v as x y z
    TENSOR    Σ w v⊗v as xx yy zz xy xz yz
"""
CELL = 7
"""The terms that `Sums.add_cells` sums: those of MOMENTS, then Σ w v², the counts and the losses."""


@dataclass(frozen=True)
class Flow:
    """A velocity field that the core takes off each vector before it multiplies.

    It has a value for each chunk of atoms, or is affine in the position, or is the sum of the two.
    """

    by_chunk: Floats | None = None
    """The flow of each chunk, (frames, chunks, 3)."""
    chunk_of: Ints | None = None
    """Each row's chunk, (frames, rows), or a negative number for none. Without it, all rows are in the first."""
    positions: Array | None = None
    """The positions that `gradient` applies to, (frames, rows, 3)."""
    gradient: Floats | None = None
    """(frames, 4, 3): the flow is `positions @ gradient[:3] + gradient[3]`."""

    def at_rows(self) -> Floats:
        """The flow at each row, broadcastable to (frames, rows, 3)."""
        flow = np.zeros((1, 1, 3))
        if self.positions is not None and self.gradient is not None:
            flow = self.positions @ self.gradient[:, :3] + self.gradient[:, 3:]
        if self.by_chunk is None:
            return flow
        if self.chunk_of is None:
            return flow + self.by_chunk[:, :1]
        chunk_of = self.chunk_of[..., None]
        return flow + np.where(chunk_of >= 0, np.take_along_axis(self.by_chunk, np.maximum(chunk_of, 0), axis=1), 0.0)


STILL = Flow()
"""No flow: the vectors are summed as they are."""


class TouchedCells:
    """Numbers the cells that a rank's atoms are in as they turn up, so that the others need no sums."""

    def __init__(self, cells: int) -> None:
        self._slots = np.zeros(cells + 1, np.int32)
        """For each cell, 1 more than its number, or 0 if it has none. The last entry serves the rows of no cell."""
        self.cells: Ints = np.zeros(0, np.int64)
        """The cell that each number stands for."""

    def numbers(self, cell_of: Ints) -> Ints:
        """The number of each row's cell, or -1 for a row that is in none."""
        is_new = np.zeros(len(self._slots), bool)
        is_new[cell_of[self._slots[cell_of] == 0]] = True
        new = np.flatnonzero(is_new[:-1])
        self._slots[new] = len(self.cells) + 1 + np.arange(len(new))
        self.cells = np.concatenate([self.cells, new])
        numbers: Ints = np.subtract(self._slots[cell_of], 1, dtype=np.int64)
        return numbers


@dataclass(frozen=True)
class Sums:
    """Running exact sums for the frames of one batch of atoms."""

    words: Ints
    """The sums, (frames, cells, terms, WORDS), which are added to in place. `terms` decides the kind of sum."""
    rows: int
    """The number of atoms in each frame of the batch."""
    tile: int
    """The number of rows in a tile."""
    touched: TouchedCells | None = None
    """If it is given, the sums go by its numbers and not by cell. Memory that is never written to costs nothing."""

    def of_cells(self, cell_of: Ints) -> tuple[Ints, Ints]:
        """The words that the core is to add to, and each row's place along their axis of cells."""
        if self.touched is None:
            return self.words, cell_of
        numbers = self.touched.numbers(cell_of)
        # The core adds in another order where cells are few, and the bits must not depend on how many were touched.
        return self.words[:, : max(len(self.touched.cells), _FEW_CELLS)], numbers

    def add(
        self, weights: Floats, vectors: Array | None = None, flow: Flow = STILL, cell_of: Ints | None = None
    ) -> None:
        """Add each row's weight, or its products with the row's vector less the flow, to the sums of the row's cell.

        `weights` and `cell_of` are (frames, rows), and `vectors` is (frames, rows, 3). An axis of length 1 stands for
        all frames or all rows. Rows of a negative cell are left out. Without `cell_of`, all are in the first cell.
        """
        words = self.words
        if cell_of is not None:
            words, cell_of = self.of_cells(cell_of)
        _sums.add_moments(
            words, self.rows, self.tile, weights, vectors,
            cell_of, flow.chunk_of, flow.by_chunk, flow.positions, flow.gradient,
        )  # fmt: skip

    def add_cells(self, weights: Floats, vectors: Array, counts: Floats, losses: Floats, cell_of: Ints) -> None:
        """Add each row to sums of kind CELL, all in one pass. The shapes are as for `add`."""
        words, cell_of = self.of_cells(cell_of)
        _sums.add_cells(words, self.rows, self.tile, weights, vectors, counts, losses, cell_of)

    def add_to_every_frame(self, words: Ints) -> None:
        """Add the exact sums of one frame, which were made earlier, to those of every frame."""
        _sums.merge(np.ascontiguousarray(np.broadcast_to(words, self.words.shape)), self.words)

    def add_counts(self, counts: Array) -> None:
        """Add a whole number for each frame. Whole numbers need no tiles to add up exactly."""
        Sums(self.words, 1, 1).add(np.asarray(counts, np.float64).reshape(-1, 1))


def merged(words: Ints, others: Ints) -> Ints:
    """Two arrays of exact sums of one shape, added. It may change the first."""
    words = np.ascontiguousarray(words)
    _sums.merge(np.ascontiguousarray(others), words)
    return words


def rounded(words: Ints) -> Floats:
    """Exact sums (..., WORDS) as floats (...). A sum that met a NaN or an infinity is NaN."""
    values = np.empty(words.shape[:-1])
    _sums.round(np.ascontiguousarray(words), values)
    return values


def as_matrices(tensors: Floats) -> Floats:
    """Tensors (..., 6) as symmetric matrices (..., 3, 3)."""
    return tensors[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def trace(tensors: Floats) -> Floats:
    """The sum xx + yy + zz of tensors (..., 6)."""
    return tensors[..., 0] + tensors[..., 1] + tensors[..., 2]


def ratio(numerator: Array, denominator: Array) -> Floats:
    """The quotient, or 0 where the denominator is not positive.

    So the mean velocity of no atoms is 0, and so is the temperature of no freedom.
    """
    zeros = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    quotient: Floats = np.divide(numerator, denominator, out=zeros, where=denominator > 0)
    return quotient


def means(moments: Floats) -> Floats:
    """The weighted mean vectors from sums of kind MOMENTS."""
    return ratio(moments[..., 1:], moments[..., :1])
