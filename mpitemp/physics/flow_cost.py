"""The freedom that a local flow takes from the atoms that it is found from.

Along one axis, the flow of a place with the moving mass M costs free atoms 1, which they share by mass. Constraints
that reach out of the place hold its atoms back, so that their flow holds less heat and costs less. With K the sum of
the atoms' cuts in the place (see `core/cuts.h`), a part of it that has the mass m and the cuts k pays

    (m − 2 k) / M + m K / M²

which adds up to 1 − K / M. That is what the projector of the constraints gives, and leaves no part a negative freedom.
"""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, Sums, ratio
from mpitemp.physics.sweeps import Calculation, by_cell, known, together


class Cuts(Hashable, Protocol):
    """Knows the clusters of constraints in a batch of atoms, which must hold each of them whole."""

    @property
    def fields(self) -> frozenset[str]:
        """The fields that it reads from each frame."""

    def add(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry, place_of: Ints, cell_of: Ints) -> None:
        """Add the atoms of clusters that lie in several places to their cells' sums, which have four terms.

        The first is by how much their shares of freedom in this frame exceed the listed ones, and the others are their
        cuts along x, y and z. An atom whose place is negative takes no part in any flow.
        """


def over_labels(values: Floats, places: int) -> Floats:
    """For each cell along axis 1, the sum over all the cells of its place."""
    if values.shape[1] == places:
        return values
    by_label = values.reshape(len(values), -1, places, *values.shape[2:])
    return np.broadcast_to(by_label.sum(axis=1, keepdims=True), by_label.shape).reshape(values.shape)


def flow_costs(moving_mass: Floats, cuts: Floats | None, places: int) -> Floats:
    """What each cell pays for the flow of its place along each axis, (frames, cells, axes).

    Both arrays are of that shape, but that of the masses may have one axis to stand for all.
    """
    in_place = over_labels(moving_mass, places)
    shares = ratio(moving_mass, in_place)
    if cuts is None:
        return shares
    return shares + ratio(shares * over_labels(cuts, places) - 2 * cuts, in_place)


def moving_part(mass: Floats, frozen: Floats) -> Floats:
    """The mass less the part that is frozen. It is exactly 0 where that part is all of it but for rounding."""
    return np.where(mass - frozen > 1e-12 * mass, mass - frozen, 0)


class ChunkFlows(NamedTuple):
    """The flows that a compute takes out of its chunks, for a true count of the freedom that they cost."""

    subset: Subset
    chunking: Chunking
    components: tuple[bool, bool, bool]
    cuts: Cuts | None
    frozen: tuple[str, ...]
    """For each axis, the table of the mass that is frozen along it. It is empty if none is."""

    def cost(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The freedom that they take in each frame. An empty chunk has no flow, and so costs nothing."""
        subset, chunking, cuts = self.subset, self.chunking, self.cuts

        def add(atoms: Atoms, sums: Sums) -> None:
            assert cuts is not None
            chunk_of = np.where(subset.mask(atoms, geometry), chunking.index(atoms, geometry), -1)
            cuts.add(atoms, sums, geometry, chunk_of, chunk_of)

        count = chunking.cells(geometry)
        moments, found, *frozen = yield from together(
            subset.moments(geometry, "velocity", chunking),
            by_cell(("cuts", subset, chunking, cuts), MOMENTS, add, count) if cuts else known(np.zeros((1, count, 4))),
            *(subset.column_total(geometry, table, chunking) for table in self.frozen),
        )
        # The compute divides by all of a chunk's mass, so that a frozen atom is one that is held back entirely.
        mass, held_back = moments[..., :1], found[..., 1:] + (np.stack(frozen, axis=-1) if frozen else 0)
        axes = np.flatnonzero(self.components[: geometry.dimension])
        costs: Floats = (ratio(mass - held_back, mass)[..., axes].sum(axis=-1) - found[..., 0]).sum(axis=1)
        return costs
