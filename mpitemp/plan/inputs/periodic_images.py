"""Folding positions into the box. A region tests the image of an atom that lies there, and most engines write any."""

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.errors import warn
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.readers.combine.altered import FoldedPositions
from mpitemp.readers.protocol import Reader, Shard
from mpitemp.spec.computes import Compute, TempRamp, with_biases
from mpitemp.spec.groups import InRegion, leaves

_ATOMS_SAMPLED = 200_000


def folded_for_regions(reader: Reader, simulation: Simulation) -> Reader:
    """The reader with its positions folded into the box, if any group or compute depends on where an atom is."""
    if not any(map(_uses_places, simulation.stages)) or "position" not in reader.contents.fields:
        return reader
    first = np.zeros(1, np.int64)
    boxes = reader.boxes(first)
    if boxes is None:
        return reader
    if boxes.origin is not None:
        return FoldedPositions(reader, np.zeros(3))
    sample = Shard(0, 1 + int(reader.contents.atoms[0]) // _ATOMS_SAMPLED)
    positions = reader.read(first, sample, ["position"]).fields["position"][0]
    return FoldedPositions(reader, likely_corner(positions, boxes.vectors[0]))


def warn_of_ramps(name: str, simulation: Simulation) -> None:
    """An engine folds atoms only now and then, so one that has just left the box still has the flow of its side."""
    computes = (compute for stage in simulation.stages for compute in stage.computes)
    ramps = (compute for compute in computes if any(isinstance(part, TempRamp) for part in with_biases(compute)))
    if ramp := next(ramps, None):
        warn(
            f"{name} holds only unwrapped positions, so the ramp of {ramp.id} may place atoms that have just left the "
            "box on its far side, where the flow differs.",
            "Store the wrapped positions too, for the exact number.",
        )


def _uses_places(stage: Stage) -> bool:
    if any(map(has_bounds, stage.computes)):
        return True
    return any(isinstance(leaf, InRegion) for group in stage.groups.values() for leaf in leaves(group))


def likely_corner(positions: Array, edges: Floats) -> Floats:
    """The box's corner, in fractions of its edges. Engines put a corner or the middle at 0, and atoms show which."""
    fractions = positions @ np.linalg.inv(edges)
    if_cornered = np.count_nonzero((fractions >= 0) & (fractions < 1))
    if_centred = np.count_nonzero((fractions >= -0.5) & (fractions < 0.5))
    # Atoms that have wandered over many images favour one or the other only by chance.
    is_centred = if_centred > max(fractions.size / 2, 1.1 * if_cornered)
    return np.full(3, -0.5 if is_centred else 0.0)


def has_bounds(compute: Compute | None) -> bool:
    """Whether a compute, its chunks or its bias have a region or a ramp."""
    if compute is None:
        return False
    if isinstance(compute, TempRamp) or getattr(compute, "region", None):
        return True
    if getattr(getattr(compute, "chunks", None), "region", None):
        return True
    return has_bounds(getattr(compute, "bias", None))
