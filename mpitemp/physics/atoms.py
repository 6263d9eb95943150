"""What the physics is given: some frames' surroundings, and batches of their atoms."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.spec.regions import Region

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class FrameGeometry:
    """Some frames, apart from their atoms. Everything is in the result's units."""

    frames: int
    dimension: int
    boxes: Boxes | None = None
    gradients: Floats | None = None
    """(frames, 4, 3): the flow of a deforming box, as in Flow.gradient."""
    velocity_scale: float = 1.0
    """The result's units in a stored velocity of 1. Sums are scaled, never atoms, as that would cost a pass."""
    length_scale: float = 1.0
    centres: Floats | None = None
    """(frames, 3): the origin of bins that have one."""
    numbers: Ints | None = None
    """Their places in the trajectory."""
    first_box: Boxes | None = None
    """The box that bins were laid out in, if they do not follow each frame's."""

    def __getitem__(self, frames: Ints) -> "FrameGeometry":
        return replace(
            self,
            frames=len(frames),
            boxes=None if self.boxes is None else self.boxes[frames],
            gradients=None if self.gradients is None else self.gradients[frames],
            centres=None if self.centres is None else self.centres[frames],
            numbers=None if self.numbers is None else self.numbers[frames],
        )


def recall(memory: dict[Hashable, Any], key: Hashable, work_out: Callable[[], _Value]) -> _Value:
    if key not in memory:
        memory[key] = work_out()
    value: _Value = memory[key]
    return value


class Labels(Protocol):
    """Who a batch's atoms are. Arrays are (frames, rows), where either may be 1."""

    @property
    def constant(self) -> bool:
        """They are the same in every frame."""

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """For what follows from the labels alone. Constant ones keep it from batch to batch."""

    def mask(self, group: str) -> Mask: ...

    def weights(self, group: str) -> Floats:
        """Masses, and 0 outside the group."""

    def count(self, group: str) -> Ints:
        """(frames,) or (1,)."""

    def column(self, name: str) -> Array:
        """A per-atom quantity: "type", "mol", or a table that the plan made."""


@dataclass
class Atoms:
    """One rank's atoms, or some of them, in some of a geometry's frames. Fields are in the file's units."""

    at: slice
    """Which of the geometry's frames."""
    rows: int
    tile: int
    fields: Mapping[Any, Array]
    labels: Labels
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """Lets computes and sweeps share what they derive from the same atoms."""
        return recall(self._remembered, key, work_out)

    def positions(self, geometry: FrameGeometry) -> Floats:
        """In float64 and the result's units."""
        return self.remember(
            "positions", lambda: np.multiply(self.fields["position"], geometry.length_scale, dtype=np.float64)
        )

    def inside(self, region: Region, geometry: FrameGeometry) -> Mask:
        return region.contains_in(
            self.positions(geometry), None if geometry.numbers is None else geometry.numbers[self.at]
        )


def count_rows(mask: Mask, rows: int) -> Ints:
    """How many rows of each frame a broadcastable mask picks."""
    if mask.shape[1] != rows:
        return mask[:, 0] * np.int64(rows)
    # Counting without an axis is many times faster.
    return np.array([np.count_nonzero(mask)]) if len(mask) == 1 else np.count_nonzero(mask, axis=1)
