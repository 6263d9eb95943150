"""Displacements in a box that changes.

A barostat, or fix deform with `remap x`, carries the atoms along with the box, and that part of their displacement
is not in their velocities. With `remap v` or `remap none` the box moves by itself, and the images of an atom differ
in velocity. The engine holds that of the image in the box.
"""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.model.simulation import Simulation
from mpitemp.readers.protocol import TrajectoryInfo

_PLACES = {"x": (0, 0), "y": (1, 1), "z": (2, 2), "xy": (1, 0), "xz": (2, 0), "yz": (2, 1)}
_DIAGONAL = np.eye(3, dtype=bool)


@dataclass(frozen=True)
class Step:
    """What the atoms did between a frame and its neighbour, forwards in time."""

    displacement: Floats
    """(frames, atoms, 3): the part of each atom's move that its velocity accounts for."""
    slip: Floats | None = None
    """For an atom that crossed a side: how far its two images moved apart meanwhile. Otherwise 0."""


@dataclass(frozen=True)
class MovingBox:
    carries: Mask
    """(stages, 3, 3): the parts of the box whose changes move the atoms too."""
    kicks: Mask
    """(stages,): where the box moves by itself, an atom that is wrapped gets the velocity of its new image."""
    driven: Mask
    """(stages,): the box is remapped at the end of each step, and not half before the atoms move and half after."""
    stages: Ints
    """Each stored frame's stage."""
    middle: Floats | None = None
    """For a file that holds no corner: the point about which the box's lengths change, if that is not 0 0 0."""

    def step(self, frames: Ints, own: Array, boxes: Boxes, other: Array, other_boxes: Boxes, sign: int) -> Step:
        """The step from the `own` positions in these frames to the `other` ones, which are later if `sign` is 1."""
        ours, theirs, stages = boxes.vectors, _like(other_boxes.vectors, boxes.vectors), self.stages[frames]
        carries, corner, other_corner = self.carries[stages], self._corner(boxes), self._corner(other_boxes)
        carried, alone = (theirs - ours) * carries, (theirs - ours) * ~carries
        separation = np.subtract(other, own, dtype=np.float64)
        crossings = np.rint(separation @ np.linalg.inv(theirs)) * boxes.periodic
        # An atom is wrapped before a driven box moves, and may then be given the velocity of its new image.
        slips = alone if sign > 0 else alone * self.kicks[stages, None, None]
        separation -= crossings @ (theirs - sign * slips)
        fractions = (own - corner[:, None]) @ np.linalg.inv(ours)
        if sign > 0 and (late := self.driven[stages]).any():
            fractions[late] = ((own + separation - other_corner[:, None]) @ np.linalg.inv(theirs))[late]
        separation -= fractions @ carried + ((other_corner - corner) * np.diagonal(carries, 0, 1, 2))[:, None]
        return Step(sign * separation, crossings @ slips)

    def images_differ(self, sample: Boxes) -> bool:
        """Whether an atom's periodic images differ in velocity, because the sides of these boxes move by themselves."""
        moves = np.ptp(_like(sample.vectors, sample.vectors[:1]), axis=0) > 0
        return bool((moves & ~self.carries[np.unique(self.stages)])[:, np.array(sample.periodic)].any())

    def _corner(self, boxes: Boxes) -> Floats:
        return boxes.corner if self.middle is None else self.middle - np.diagonal(boxes.vectors, 0, 1, 2) / 2


def without_slips(into: Step, out: Step, both: Mask) -> tuple[Floats, Floats]:
    """The displacements into a frame and out of it, with any slip that was wrongly counted taken out.

    An atom may be wrapped at another moment, or keep its velocity. A kink of just one slip shows that.
    """
    mended = []
    for step, other in ((into, out), (out, into)):
        moved = step.displacement
        if step.slip is not None and (crossed := both & step.slip.any(axis=-1)).any():
            slip, kink = step.slip[crossed], moved[crossed] - other.displacement[crossed]
            slipped = np.linalg.norm(kink - slip, axis=-1) < np.linalg.norm(kink, axis=-1) / 3
            moved = moved.copy()
            moved[crossed] -= slip * slipped[:, None]
        mended.append(moved)
    return mended[0], mended[1]


def middle_of(positions: Array, boxes: Boxes) -> Floats:
    """The middle of a box that these wrapped positions, (atoms, 3), fill.

    It leaves out the tilts, which keep the corner still.
    """
    fractions, vectors = positions @ np.linalg.inv(boxes.vectors[0]), boxes.vectors[0]
    middle: Floats = (fractions.min(axis=0) + fractions.max(axis=0) - 1) / 2 @ vectors + np.diagonal(vectors) / 2
    return middle


def moving_box(sample: Boxes, contents: TrajectoryInfo, simulation: Simulation) -> MovingBox | None:
    """How the box moves the atoms in each stage; None if the box is the same in all the `sample` of frames."""
    if not (np.ptp(sample.vectors, axis=0).any() or np.ptp(sample.corner, axis=0).any()):
        return None
    # A side that is not periodic follows the outermost atom, unless it is driven.
    usual = ~_DIAGONAL | np.array(sample.periodic)
    if is_unexplained(simulation, sample) and is_sheared(sample):
        usual = np.zeros((3, 3), bool)
    deforms = [stage.deform for stage in simulation.stages]
    carries = np.tile(usual, (len(deforms), 1, 1))
    for stage, deform in enumerate(deforms):
        if deform is not None:
            for strain in deform.strains:
                carries[stage][_PLACES[strain.parameter]] = deform.remap == "x"
    kicks = np.array([deform is None or deform.remap == "v" for deform in deforms])
    driven = np.array([deform is not None and deform.remap == "x" for deform in deforms])
    if all((each == each[0]).all() for each in (carries, kicks, driven)):
        return MovingBox(carries, kicks, driven, np.zeros(len(contents.atoms), np.int64))
    return MovingBox(carries, kicks, driven, simulation.stages_of(contents.steps, len(contents.atoms)))


def is_unexplained(simulation: Simulation, sample: Boxes) -> bool:
    """Whether the run's files leave it open if the box was driven. Positions alone cannot show that."""
    driven = any(stage.deform for stage in simulation.stages)
    return not driven and ("deformation" not in simulation.states or is_sheared(sample))


def is_sheared(sample: Boxes) -> bool:
    """Whether the changing box keeps its lengths, and so only tilts. No barostat does that."""
    lengths = np.diagonal(sample.vectors, axis1=1, axis2=2)
    return bool((np.ptp(lengths, axis=0) <= 1e-6 * lengths[0])[np.array(sample.periodic)].all())


def _like(vectors: Floats, model: Floats) -> Floats:
    """The same lattices, with any flip undone: the vectors nearest to the `model`'s."""
    flips = np.rint(model @ np.linalg.inv(vectors))
    flips[np.abs(np.linalg.det(flips) - 1) > 0.5] = np.eye(3)
    nearest: Floats = flips @ vectors
    return nearest
