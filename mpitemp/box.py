"""The simulation box, for a run of frames."""

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.records import dataclass


@dataclass(frozen=True)
class Boxes:
    """One box a frame. A position is `origin + fractions @ vectors`."""

    vectors: Floats
    """(frames, 3, 3): rows a, b, c. LAMMPS's tilts xy, xz and yz are [1, 0], [2, 0] and [2, 1]. In 2D c is not zero."""
    origin: Floats | None
    """(frames, 3): the lower corner, or None where the file does not hold it."""
    periodic: tuple[bool, bool, bool] = (True, True, True)

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, frames: slice | Ints) -> "Boxes":
        return Boxes(self.vectors[frames], None if self.origin is None else self.origin[frames], self.periodic)

    @property
    def corner(self) -> Floats:
        """The origin, taken as zero where the file holds none."""
        return np.zeros((len(self), 3)) if self.origin is None else self.origin

    @property
    def tilted(self) -> bool:
        return bool((self.vectors * (1 - np.eye(3))).any())

    def scaled(self, factor: float) -> "Boxes":
        return Boxes(self.vectors * factor, None if self.origin is None else self.origin * factor, self.periodic)

    def volumes(self, dimension: int) -> Floats:
        """Areas in 2D."""
        volumes: Floats = np.abs(np.linalg.det(self.vectors[:, :dimension, :dimension]))
        return volumes

    def nearest_image(self, separations: Array) -> Floats:
        """Separations (frames, n, 3), less the whole periodic box vectors that they span."""
        crossings = np.rint(separations @ np.linalg.inv(self.vectors)) * self.periodic
        nearest: Floats = separations - crossings @ self.vectors
        return nearest

    def wrap(self, positions: Array) -> Floats:
        """Positions (frames, n, 3), moved into the box along its periodic axes."""
        crossings = np.floor((positions - self.corner[:, None]) @ np.linalg.inv(self.vectors)) * self.periodic
        wrapped: Floats = positions - crossings @ self.vectors
        return wrapped
