"""The standard errors of a profile's flows."""

from collections.abc import Sequence

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.results.statistics.blocks import BlockMeans

MOST_PLACES = 2048
"""A profile of more slabs or labels gets no such errors: they would triple its memory, for bars too dense to see."""


class FlowErrors:
    """Follows each place's momentum and mass through the windows. A flow is the ratio of their sums.

    `masses` is 1, or 3 where frozen atoms make the moving mass differ by direction.
    """

    def __init__(self, places: int, masses: int) -> None:
        self._places, self._masses = places, masses
        self._finished = [np.zeros((0, places, 3))]
        self.begin(1)

    def begin(self, windows: int) -> None:
        """Start the sums of a window, or of several side by side."""
        self._blocks = BlockMeans(windows * self._places * (3 + self._masses))

    def add(self, momentum: Floats, mass: Floats, windows: int) -> None:
        """Take in (frames, places, axes) of one window, or of several whole ones that follow each other."""
        by_window = np.concatenate([momentum, mass], axis=-1).reshape(windows, len(mass) // windows, -1)
        self._blocks.add(by_window.transpose(1, 0, 2).reshape(by_window.shape[1], -1))

    def close(self, windows: int) -> None:
        """Find the errors of the present windows."""
        columns = np.arange(len(self._blocks.total)).reshape(windows, self._places, -1)
        _, errors = self._blocks.ratio(columns[..., :3], columns[..., 3:], windows)
        self._finished.append(errors)

    def errors(self) -> Floats:
        """(windows, places, 3), of the closed windows."""
        return np.concatenate(self._finished)

    def state(self) -> list[Floats]:
        """All that it holds, as arrays for a checkpoint."""
        return [self.errors().ravel(), *self._blocks.state()]

    def restore(self, state: Sequence[Floats]) -> None:
        """Go on from what `state` returned."""
        self._finished = [state[0].reshape(-1, self._places, 3)]
        self._blocks.restore(state[1:])
