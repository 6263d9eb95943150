"""What the physics is given: some frames' surroundings, and batches of their atoms."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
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
    """The flow of a deforming box, (frames, 4, 3), in the form of `Flow.gradient`."""
    velocity_scale: float = 1.0
    """A stored velocity of 1, in the result's units. Sums are scaled, not atoms, as that would cost a pass."""
    length_scale: float = 1.0
    """A stored length of 1, in the result's units."""
    centres: Floats | None = None
    """The point that a profile's cells are centred on in each frame, (frames, 3), if they have one."""
    numbers: Ints | None = None
    """Each frame's place in the trajectory."""
    first_box: Boxes | None = None
    """The box that bins were laid out in, if they do not follow each frame's."""

    @cached_property
    def _remembered(self) -> dict[Hashable, Any]:
        return {}

    def remember(self, key: Hashable, at: slice, work_out: Callable[[], _Value]) -> _Value:
        """Work a value out once for some of these frames, so that all the batches of their atoms share it."""
        return recall(self._remembered, (key, at.start, at.stop), work_out)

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
    """The value that `memory` holds for the key. It is worked out and stored the first time."""
    if key not in memory:
        memory[key] = work_out()
    value: _Value = memory[key]
    return value


class Labels(Protocol):
    """Who a batch's atoms are. Arrays are (frames, rows), where either may be 1."""

    @property
    def constant(self) -> bool:
        """Whether each row holds the same atom, with the same labels, in every frame."""

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """Work out once a value that follows from the labels alone. Constant labels keep it from batch to batch."""

    def mask(self, group: str) -> Mask:
        """Whether each atom is in the group."""

    def weights(self, group: str) -> Floats:
        """The atoms' masses, with 0 for those outside the group."""

    def count(self, group: str) -> Ints:
        """How many of the atoms are in the group, as (frames,), or as (1,) for all frames."""

    def column(self, name: str) -> Array:
        """A per-atom quantity: "type", "mol", or a table that the plan made."""


@dataclass
class Atoms:
    """One rank's atoms, or some of them, in some of a geometry's frames. Fields are in the file's units."""

    at: slice
    """Which of the geometry's frames the batch holds."""
    rows: int
    """The number of atoms in each frame."""
    tile: int
    """The number of rows that are added in a fixed order. See `sums.py`."""
    fields: Mapping[Any, Array]
    """Arrays (frames, rows, ...) by name, such as "velocity" and "position"."""
    labels: Labels
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    def remember(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """Work a value out once for this batch, so that computes and sweeps share what they derive from it."""
        return recall(self._remembered, key, work_out)

    def positions(self, geometry: FrameGeometry) -> Floats:
        """The positions (frames, rows, 3), in float64 and the result's units."""
        return self.remember(
            "positions", lambda: np.multiply(self.fields["position"], geometry.length_scale, dtype=np.float64)
        )

    def inside(self, region: Region, geometry: FrameGeometry) -> Mask:
        """Whether each atom is in the region, as (frames, rows)."""
        return region.contains_in(
            self.positions(geometry), None if geometry.numbers is None else geometry.numbers[self.at]
        )


class FreedomByAxis(Protocol):
    """Gives each row's share of freedom along x, y and z, as (frames, rows, 3). Constraints turn with their atoms."""

    @property
    def fields(self) -> frozenset[str]:
        """The fields that it reads from each frame."""

    def __call__(self, atoms: Atoms, geometry: FrameGeometry) -> Floats: ...


def count_rows(mask: Mask, rows: int) -> Ints:
    """How many rows of each frame a broadcastable mask picks."""
    if mask.shape[1] != rows:
        return mask[:, 0] * np.int64(rows)
    # Counting without an axis is many times faster.
    return np.array([np.count_nonzero(mask)]) if len(mask) == 1 else np.count_nonzero(mask, axis=1)
