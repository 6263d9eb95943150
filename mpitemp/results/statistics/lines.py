"""Straight lines through a profile's slabs, and the jump between two of them.

A line's slope, and its value at any place, are sums over its slabs. So each has a series in time of its own, whose
error allows for every correlation: in time, between slabs, and between two lines.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.statistics.blocks import BlockMeans, Blocks


class Line(NamedTuple):
    """The line through some slabs' temperatures, each weighted by its freedom."""

    middle: float
    """The weighted mean of the slabs' positions."""
    shares: Floats
    """Each slab's part in the line's value there."""
    levers: Floats
    """Each slab's part in the slope."""
    slabs: Blocks
    """The slabs' mean temperatures, and how far each was from its own in each stretch of time."""

    @property
    def slope(self) -> float:
        return float((self.levers * self.slabs.mean).sum())

    @property
    def slope_error(self) -> float:
        return _error_of_sum(self.levers, self.slabs)

    def weights_at(self, position: float) -> Floats:
        """Each slab's part in the line's value at a position."""
        return self.shares + self.levers * (position - self.middle)

    def at(self, position: float) -> float:
        """The line's value at a position."""
        return float((self.weights_at(position) * self.slabs.mean).sum())


def line_through(sums: BlockMeans, energy: Ints, dof: Ints, positions: Floats) -> Line | None:
    """The line through the slabs that have these columns of energy and of freedom; None for fewer than two."""
    if len(positions) < 2:
        return None
    both = sums.blocks(np.concatenate([energy, dof]))
    (energies, freedoms), (mean_energy, mean_freedom) = np.split(both.series, 2), np.split(both.mean, 2)
    temperatures = mean_energy / mean_freedom
    deviations = (energies - temperatures[:, None] * freedoms) / mean_freedom[:, None]
    shares = mean_freedom / mean_freedom.sum()
    middle = float((shares * positions).sum())
    levers = shares * (positions - middle) / (shares * (positions - middle) ** 2).sum()
    return Line(middle, shares, levers, replace(both, series=deviations, mean=temperatures))


def jump_between(lower: Line, upper: Line, position: float) -> tuple[float, float]:
    """The upper line's value at a position less the lower one's, and the standard error of that."""
    weights = np.concatenate([-lower.weights_at(position), upper.weights_at(position)])
    slabs = replace(lower.slabs, series=np.concatenate([lower.slabs.series, upper.slabs.series]))
    return upper.at(position) - lower.at(position), _error_of_sum(weights, slabs)


def _error_of_sum(weights: Floats, slabs: Blocks) -> float:
    """The standard error of a weighted sum of the slabs' temperatures; NaN if the frames cannot bear one."""
    summed = replace(slabs, series=(weights[:, None] * slabs.series).sum(axis=0))
    return float(summed.noise(of_slabs=slabs.series).error(slabs.samples))
