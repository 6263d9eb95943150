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

TOTAL, MOMENTS, TENSOR = 1, 4, 6
"""The three kinds of sum. Each constant is the number of terms that its kind has, for weights w and vectors v.

    TOTAL     Σ w
    MOMENTS   Σ w, and Σ w v as x y z
    TENSOR    Σ w v⊗v as xx yy zz xy xz yz
"""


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


@dataclass(frozen=True)
class Sums:
    """Running exact sums for the frames of one batch of atoms."""

    words: Ints
    """The sums, (frames, cells, terms, WORDS), which are added to in place. `terms` decides the kind of sum."""
    rows: int
    """The number of atoms in each frame of the batch."""
    tile: int
    """The number of rows in a tile."""

    def add(
        self, weights: Floats, vectors: Array | None = None, flow: Flow = STILL, cell_of: Ints | None = None
    ) -> None:
        """Add each row's weight, or its products with the row's vector less the flow, to the sums of the row's cell.

        `weights` and `cell_of` are (frames, rows), and `vectors` is (frames, rows, 3). An axis of length 1 stands for
        all frames or all rows. Rows of a negative cell are left out. Without `cell_of`, all are in the first cell.
        """
        _sums.add_moments(
            self.words, self.rows, self.tile, weights, vectors,
            cell_of, flow.chunk_of, flow.by_chunk, flow.positions, flow.gradient,
        )  # fmt: skip

    def add_to_every_frame(self, words: Ints) -> None:
        """Add the exact sums of one frame, which were made earlier, to those of every frame."""
        _sums.merge(np.ascontiguousarray(np.broadcast_to(words, self.words.shape)), self.words)

    def add_counts(self, counts: Array) -> None:
        """Add a whole number for each frame. Whole numbers need no tiles to add up exactly."""
        Sums(self.words, 1, 1).add(np.asarray(counts, np.float64).reshape(-1, 1))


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
