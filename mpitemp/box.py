"""The simulation box, for a run of frames."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints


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
        """Whether any of the boxes has an edge that is not along its own axis."""
        return bool((self.vectors * (1 - np.eye(3))).any())

    @property
    def upright(self) -> bool:
        """Whether a lies along +x, b leans only to x, and c rises along z. ASE's cells may lie any way."""
        return not np.triu(self.vectors, 1).any() and bool((self.vectors.diagonal(axis1=1, axis2=2) >= 0).all())

    @property
    def lengths(self) -> Floats:
        """(frames, 3): LAMMPS's lx, ly and lz, of the box once it is turned upright."""
        upright = self.vectors if self.upright else np.abs(np.linalg.qr(self.vectors.transpose(0, 2, 1), mode="r"))
        return upright.diagonal(axis1=1, axis2=2)

    def scaled(self, factor: float) -> "Boxes":
        """The boxes with every length multiplied by a factor."""
        return Boxes(self.vectors * factor, None if self.origin is None else self.origin * factor, self.periodic)

    def volumes(self, dimension: int) -> Floats:
        """Each frame's volume, or its area in 2D."""
        volumes: Floats = np.abs(np.linalg.det(self.vectors[:, :dimension, :dimension]))
        return volumes

    def nearest_image(self, separations: Array) -> Floats:
        """Separations (frames, n, 3), less the whole periodic box vectors that they span."""
        crossings = np.rint(separations @ np.linalg.inv(self.vectors)) * self.periodic
        nearest: Floats = separations - crossings @ self.vectors
        return nearest

    def in_brick(self, separations: Array) -> Floats:
        """The images of separations (frames, n, 3) that lie within half a length along x, y and z.

        An upright box, however tilted, tiles space as the brick with its lengths does.
        """
        images: Floats = separations.astype(np.float64)
        for axis in np.flatnonzero(self.periodic)[::-1]:
            edge = self.vectors[:, None, axis]
            images -= np.rint(images[..., axis] / edge[..., axis])[..., None] * edge
        return images

    def wrap(self, positions: Array) -> Floats:
        """Positions (frames, n, 3), moved into the box along its periodic axes."""
        crossings = np.floor((positions - self.corner[:, None]) @ np.linalg.inv(self.vectors)) * self.periodic
        wrapped: Floats = positions - crossings @ self.vectors
        return wrapped
