"""Regions test the image of an atom that lies in the box, and most engines may write any."""

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.model.simulation import Simulation
from mpitemp.readers.combine.altered import FoldedPositions
from mpitemp.readers.protocol import Reader, Shard
from mpitemp.spec.computes import Compute, TempRamp
from mpitemp.spec.groups import InRegion, leaves

_ATOMS_SAMPLED = 200_000


def folded_for_regions(reader: Reader, simulation: Simulation) -> Reader:
    groups = (leaf for stage in simulation.stages for group in stage.groups.values() for leaf in leaves(group))
    computes = (compute for stage in simulation.stages for compute in stage.computes)
    wanted = any(isinstance(leaf, InRegion) for leaf in groups) or any(map(has_bounds, computes))
    first = np.zeros(1, np.int64)
    if not wanted or "position" not in reader.contents.fields or (boxes := reader.boxes(first)) is None:
        return reader
    corner = np.zeros(3)
    if boxes.origin is None:
        piece = Shard(0, 1 + int(reader.contents.atoms[0]) // _ATOMS_SAMPLED)
        corner = likely_corner(reader.read(first, piece, ["position"]).fields["position"][0], boxes.vectors[0])
    return FoldedPositions(reader, corner)


def likely_corner(positions: Array, edges: Floats) -> Floats:
    """In box vectors. Engines put either a corner or the middle of the box at the origin, and most atoms show which."""
    fractions = positions @ np.linalg.inv(edges)
    cornered, centred = (np.count_nonzero((fractions >= low) & (fractions < low + 1)) for low in (0, -0.5))
    # Atoms that have wandered over many images favour one or the other only by chance.
    return np.full(3, -0.5 if centred > max(fractions.size / 2, 1.1 * cornered) else 0.0)


def has_bounds(compute: Compute | None) -> bool:
    if compute is None:
        return False
    regions = getattr(compute, "region", None), getattr(getattr(compute, "chunks", None), "region", None)
    return isinstance(compute, TempRamp) or any(regions) or has_bounds(getattr(compute, "bias", None))
