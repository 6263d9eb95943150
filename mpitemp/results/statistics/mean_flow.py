"""How much heat a mean flow takes with it, where frames are too close to be independent.

Heat gives a cell a drift in every frame. A window's mean should hold only one frame's worth of that, and the rest
should be left as scatter about the mean. What is missing from that scatter was taken for flow. The thermal drift is
known in two ways, each of which can only err upward: from equipartition, which reads high for constrained atoms or a
shear within the cell; and from the scatter over the whole run, which reads high if the flow changes. The lower is used.
"""

import math

import numpy as np

from mpitemp.arrays import Floats

_MOST_CELLS = 2048
"""Of more cells than this, an even sample is followed."""
_BEYOND_CHANCE = 4
_LEAST_INNER_FREEDOM = 0.1
"""The share of the freedom that must be within the cells, and not in their drifts, to give a temperature."""


class MeanFlowLoss:
    """Follows the cells' drifts through all the windows. Energies are Σ m v²."""

    def __init__(self, cells: int, dimension: int) -> None:
        self.followed = np.unique(np.linspace(0, cells - 1, min(cells, _MOST_CELLS)).astype(np.int64))
        """The cells whose values `add` takes."""
        self._dimension = dimension
        self._window, self._run, self._last = np.zeros((3, 2, len(self.followed), 3))
        """The cells' mass and momentum along each axis: in the open window, in the closed ones, in the last frame."""
        self._energy = self._dof = self._drift_dof = 0.0
        self._in_frames = self._in_windows = self._in_changes = 0.0
        """The energy of the drifts: of each frame, of each window, and of the changes from frame to frame."""
        self._frames = self._windows = self._changes = 0
        """How many terms each of those has. A cell gives one only when it has atoms."""

    def add(self, energy: Floats, dof: Floats, mass: Floats, momentum: Floats) -> None:
        """Take in frames of one window, as (frames, cells), with a last axis of directions for the last two."""
        present = np.stack(np.broadcast_arrays(mass, momentum))
        self._window += present.sum(axis=1)
        self._energy += float(energy.sum())
        self._dof += float(dof.sum())
        self._drift_dof += float(np.clip(dof, 0, self._dimension).sum())
        self._in_frames += _drift_energy(present)
        self._frames += _occupied(present[0])
        masses, momenta = np.concatenate([self._last[:, None], present], axis=1)
        reduced = _over(masses[1:] * masses[:-1], masses[1:] + masses[:-1])
        self._in_changes += float((reduced * np.diff(_over(momenta, masses), axis=0) ** 2).sum())
        self._changes += _occupied(reduced)
        self._last = present[:, -1].copy()

    def end_window(self) -> None:
        """Close the window whose frames were added last."""
        self._in_windows += _drift_energy(self._window)
        self._windows += _occupied(self._window[0])
        self._run += self._window
        self._window[:] = 0

    def share(self) -> float:
        """By how much the cells read too cold, beyond what is allowed for; 0 if that is within chance."""
        if self._frames <= self._windows or not self._changes:
            return 0.0
        drift = self._thermal_drift()
        taken = drift * (self._frames - self._windows) - (self._in_frames - self._in_windows)
        if taken <= _BEYOND_CHANCE * drift * math.sqrt(2 * self._windows / self._dimension):
            return 0.0
        return taken / (self._energy - self._in_windows + taken)

    def _thermal_drift(self) -> float:
        """The energy that heat gives to one cell's drift in one frame."""
        cells = _occupied(self._run[0])
        scatter, inner_dof = self._in_frames - _drift_energy(self._run), self._dof - self._drift_dof
        by_equipartition, first_guess = math.inf, scatter / (self._frames - cells)
        if inner_dof > _LEAST_INNER_FREEDOM * self._dof:
            temperature = (self._energy - self._in_frames) / inner_dof
            by_equipartition = first_guess = temperature * self._drift_dof / self._frames
        if first_guess <= 0:
            return 0.0
        # The whole run's mean takes some frames' worth too, by how well a drift is remembered from frame to frame.
        memory, length = max(1 - self._in_changes / self._changes / first_guess, 0), self._frames / cells
        lags = np.arange(1, math.ceil(length))
        lost_frames = 1 + 2 * float(((1 - lags / length) * memory**lags).sum())
        return min(by_equipartition, scatter / max(self._frames - lost_frames * cells, 1))


def _over(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.inf)


def _drift_energy(mass_and_momentum: Floats) -> float:
    mass, momentum = mass_and_momentum
    return float(_over(momentum**2, mass).sum())


def _occupied(mass: Floats) -> int:
    return int(np.count_nonzero(mass.any(axis=-1)))
