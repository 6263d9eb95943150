"""Sums over time of many quantities at once, with errors, in memory that does not grow with the frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.results.statistics.noise import MAX_BLOCKS, MIN_FRAMES, Noise, noise_of

Columns: TypeAlias = int | slice | Sequence[int] | Ints

_VALUES_AT_ONCE = 1 << 16
"""So many values of cells in time stay in the cache."""


@dataclass(frozen=True)
class Blocks:
    """Some quantities in time, as the means of equal stretches of frames."""

    series: Floats
    """(quantities, stretches). Frames that do not fill a stretch at the end are not among them."""
    mean: Floats
    """Each quantity's mean over all the frames."""
    frames: int
    samples: float
    """How many stretches all the frames are worth."""

    def noise(self, of_slabs: Floats | None = None) -> Noise:
        """The noise of the quantities, as `noise_of` gives it. With too few stretches, it is not known."""
        if self.series.shape[-1] >= MIN_FRAMES and self.series.size:
            return noise_of(self.series, of_slabs)
        nothing = np.zeros(self.series.shape[:-1])
        return Noise(nothing, nothing, nothing.astype(bool))


class BlockMeans:
    """Keeps the sums of up to 512 equal stretches of frames, merging neighbours in pairs whenever they fill up.

    Rows are added strictly in order, so the bits don't depend on how they were cut into calls.
    """

    def __init__(self, width: int, most_blocks: int = MAX_BLOCKS) -> None:
        self._most_blocks = most_blocks
        self.frames = 0
        self._length = 1
        self._blocks: list[Floats] = []
        self._open = np.zeros(width)

    def add(self, rows: Floats) -> None:
        """Take in (frames, width) values."""
        if rows.ndim != 2 or rows.shape[1] != len(self._open):
            raise ValueError(f"rows of shape {rows.shape} do not fit a width of {len(self._open)}")
        while len(rows):
            room = self._length - self.frames % self._length
            taken, rows = rows[:room], rows[room:]
            if len(taken) == 1:
                self._open = self._open + taken[0]
            else:  # Unlike sum, cumsum promises its order.
                self._open = np.vstack((self._open, taken)).cumsum(axis=0)[-1].copy()
            self.frames += len(taken)
            if len(taken) == room:
                self._close_block()

    def _close_block(self) -> None:
        """Store the block that has just filled up, and merge neighbours if there are then too many."""
        self._blocks.append(self._open)
        self._open = np.zeros_like(self._open)
        if len(self._blocks) == self._most_blocks:
            for first, second in zip(self._blocks[::2], self._blocks[1::2], strict=True):
                first += second
            del self._blocks[1::2]
            self._length *= 2

    def state(self) -> list[Floats]:
        """All that it holds, as arrays for a checkpoint: its counts, the open block, and then the full blocks."""
        return [np.array([self.frames, self._length], np.float64), self._open, *self._blocks]

    def restore(self, state: Sequence[Floats]) -> None:
        """Go on from what `state` returned."""
        counts, self._open, *self._blocks = state
        self.frames, self._length = counts.astype(np.int64).tolist()

    def mapped(self, linear: Callable[[Floats], Floats]) -> "BlockMeans":
        """The sums that there would be if every row had been passed through a linear function first."""
        counts, *sums = self.state()
        other = BlockMeans(0)
        other.restore([counts, *map(linear, sums)])
        return other

    def blocks(self, columns: Columns = slice(None)) -> Blocks:
        """These columns in time."""
        every = np.array([np.atleast_1d(block[columns]) for block in (self._open, *self._blocks)])
        total, sums = every.cumsum(axis=0)[-1], every[1:]
        return Blocks(
            np.ascontiguousarray(sums.T) / self._length, total / self.frames, self.frames, self.frames / self._length
        )

    @property
    def total(self) -> Floats:
        """The sum of all rows, as (width,)."""
        return sum(self._blocks, self._open.copy())

    def ratio(
        self, numerator_columns: Columns, denominator_columns: Columns, windows: int = 1
    ) -> tuple[Floats, Floats]:
        """Σ numerator / Σ denominator for each pair of columns, and its standard error.

        Anything that indexes a row names columns; the two broadcast. Both results are NaN where the denominator's sum
        is not positive, and the error also where too few frames, or too few independent ones, had a denominator.
        The pairs share what they show of their memory; or, if they are the cells of several `windows` end to end,
        those of each window do. So a window's errors do not depend on which others are beside it.
        """
        columns = np.arange(len(self._open))
        above, below = np.broadcast_arrays(columns[numerator_columns], columns[denominator_columns])
        shape, above, below = above.shape, above.ravel(), below.ravel()
        total = self.total
        weights = np.where(total[below] > 0, total[below], np.nan)
        values = total[above] / weights
        errors = np.full(len(values), np.nan)
        if len(self._blocks) >= MIN_FRAMES and len(values):
            for cells in _batches(np.isfinite(values).reshape(windows, -1), len(self._blocks)):
                errors[cells] = self._error_of_sum(above[cells], below[cells], values[cells]) / weights[cells]
        return values.reshape(shape), errors.reshape(shape)

    def _error_of_sum(self, above: Ints, below: Ints, ratios: Floats) -> Floats:
        """The error of Σ (numerator − ratio × denominator).

        To first order it is the ratio's error times Σ denominator.
        """
        numerators, denominators = (
            np.stack([block[part] for block in self._blocks], axis=-1) for part in (above, below)
        )
        samples = self.frames / self._length
        deviations = np.where(np.isfinite(ratios)[..., None], numerators - ratios[..., None] * denominators, 0)
        errors = noise_of(deviations).error(samples) * samples
        return np.where(np.count_nonzero(denominators, axis=-1) >= MIN_FRAMES, errors, np.nan)


def _batches(usable: Mask, blocks: int) -> Iterator[Ints]:
    """The cells whose errors are worked out at once, with a row for those that share their memory.

    `usable` is (windows, cells), and the indices count through all the windows.
    """
    windows, cells = usable.shape
    at_once = _VALUES_AT_ONCE // blocks
    if cells <= at_once:
        yield from np.array_split(np.arange(usable.size).reshape(windows, cells), -(-windows // (at_once // cells)))
        return
    for window, own in enumerate(usable):
        if own.any():
            yield from np.array_split(window * cells + np.flatnonzero(own), -(-np.count_nonzero(own) // at_once))
