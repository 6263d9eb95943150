"""Exact sums: the Python face of the compiled core."""

from dataclasses import dataclass

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints

WORDS = 4
"""The int64 words in one exact sum. All zero is zero."""

TOTAL, MOMENTS, TENSOR = 1, 4, 6
"""The kinds of sum, by their number of terms: Σw; Σw and Σw·v; Σw·v⊗v as xx yy zz xy xz yz."""


@dataclass(frozen=True)
class Flow:
    """A velocity field that the core takes off each vector before it multiplies."""

    by_chunk: Floats | None = None
    """(frames, chunks, 3)."""
    chunk_of: Ints | None = None
    """(frames, rows), negative for none. Without it, all rows are in the first chunk."""
    positions: Array | None = None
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


@dataclass(frozen=True)
class Sums:
    """Running sums for the frames of one batch."""

    words: Ints
    """(frames, cells, terms, WORDS)."""
    rows: int
    tile: int

    def add(
        self, weights: Floats, vectors: Array | None = None, flow: Flow = STILL, cell_of: Ints | None = None
    ) -> None:
        """Arrays are (frames, rows[, 3]), where either may be 1. Rows of a negative cell are left out."""
        _sums.add_moments(
            self.words, self.rows, self.tile, weights, vectors,
            cell_of, flow.chunk_of, flow.by_chunk, flow.positions, flow.gradient,
        )  # fmt: skip

    def add_to_every_frame(self, words: Ints) -> None:
        """Sums of one frame, made earlier."""
        _sums.merge(np.ascontiguousarray(np.broadcast_to(words, self.words.shape)), self.words)

    def add_counts(self, counts: Array) -> None:
        """Add a whole number for each frame. Whole numbers need no tiles to add up exactly."""
        Sums(self.words, 1, 1).add(np.asarray(counts, np.float64).reshape(-1, 1))


def rounded(words: Ints) -> Floats:
    """Exact sums as floats; NaN for one that met a NaN or an infinity."""
    values = np.empty(words.shape[:-1])
    _sums.round(np.ascontiguousarray(words), values)
    return values


def as_matrices(tensors: Floats) -> Floats:
    """(..., 6) to symmetric (..., 3, 3)."""
    return tensors[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def trace(tensors: Floats) -> Floats:
    return tensors[..., 0] + tensors[..., 1] + tensors[..., 2]


def ratio(numerator: Array, denominator: Array) -> Floats:
    """0 where the denominator is not positive: the mean velocity of nothing, the temperature of no freedom."""
    zeros = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    quotient: Floats = np.divide(numerator, denominator, out=zeros, where=denominator > 0)
    return quotient


def means(moments: Floats) -> Floats:
    """The weighted mean vectors from sums of kind MOMENTS."""
    return ratio(moments[..., 1:], moments[..., :1])
