"""Which run wrote each frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Ints, Mask


@dataclass(frozen=True)
class Stretch:
    """A run during which the dump was being written."""

    stage: int
    steps: tuple[int, int]
    every: int | None
    """The number of steps between frames, or None if frames may fall on any step."""
    continues: bool
    """The same dump was open in the run before, and the step was not reset."""


def stages_of(stretches: Sequence[Stretch], steps: Ints) -> Ints:
    """The stage that wrote each frame, from the frames' steps. It is -1 for a frame that no run can have written.

    Working back from the end, each rising series of frames takes the last runs that are left and hold its steps. So
    where files named by step were written twice, the later run gets them.
    """
    stages = np.full(len(steps), -1)
    epochs: list[list[Stretch]] = []
    for stretch in stretches:
        if not (stretch.continues and epochs):
            epochs.append([])
        epochs[-1].append(stretch)
    left = len(epochs)
    for frames in reversed(np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps) <= 0) + 1)):
        # Files that were given out of order belong to runs that are already taken, which come last here.
        for epoch in [*reversed(range(left)), *reversed(range(left, len(epochs)))]:
            if not len(frames):
                break
            stages[frames] = found = _within(epochs[epoch], steps[frames])
            if (found >= 0).any():
                frames, left = frames[found < 0], min(left, epoch)
    return stages


def off_schedule(stretches: Sequence[Stretch], steps: Ints, stages: Ints) -> Mask:
    """Which frames lie within their run, at a step at which its dump writes none. Either end of a run may have one."""
    if not stretches:
        return np.zeros(len(steps), bool)
    stage, first, last, every = np.array([(each.stage, *each.steps, each.every or 1) for each in stretches]).T
    at = np.minimum(np.searchsorted(stage, stages), len(stage) - 1)
    off: Mask = (stage[at] == stages) & (first[at] < steps) & (steps < last[at]) & (steps % every[at] != 0)
    return off


def _within(epoch: Sequence[Stretch], steps: Ints) -> Ints:
    """The stage of each step, or -1, among runs that continue each other.

    A step at which one run ends and the next begins is written once, by the first run that would write it.
    """
    stage, first, last, every = np.array([(each.stage, *each.steps, each.every or 1) for each in epoch]).T
    at = np.minimum(np.searchsorted(last, steps), len(epoch) - 1)
    after = np.minimum(at + 1, len(epoch) - 1)
    at = np.where((steps % every[at] != 0) & (steps == first[after]), after, at)
    return np.where((first[at] <= steps) & (steps <= last[at]), stage[at], -1)
