"""How fast the box deforms: the flow that `compute temp/deform` subtracts."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.model.simulation import Stage
from mpitemp.physics.deform.differences import rates_from_boxes
from mpitemp.physics.deform.strains import rates_from_fix


@dataclass(frozen=True)
class BoxRates:
    """The flow at fractional positions is `fractions @ vectors + origin`."""

    vectors: Floats
    """The rate of change of `Boxes.vectors`, (frames, 3, 3)."""
    origin: Floats
    """The velocity of the box's lower corner, (frames, 3)."""


def box_rates(boxes: Boxes, times: Floats, *, steps: Ints | None = None, stage: Stage | None = None) -> BoxRates:
    """The rates in all the frames of one stage: from its `fix deform` if it has one, or else from the boxes."""
    if not len(boxes):
        return BoxRates(np.zeros((0, 3, 3)), np.zeros((0, 3)))
    if not (np.isfinite(boxes.vectors).all() and np.isfinite(boxes.corner).all() and boxes.volumes(3).all()):
        raise MpitempError("temp/deform needs a box in every frame, and one has no volume.")
    # Tilts are defined with a along x and b in the xy plane, which a general triclinic box is turned away from.
    turn = np.eye(3)
    if np.triu(boxes.vectors[0], 1).any():
        turn, upper = np.linalg.qr(boxes.vectors[0].T)
        turn = turn * np.sign(np.diag(upper))
    upright = Boxes(boxes.vectors @ turn, boxes.origin, boxes.periodic)

    if stage is not None and stage.deform is not None:
        vectors, origin = rates_from_fix(stage.deform, upright, times, steps, stage)
    else:
        vectors, origin = rates_from_boxes(upright, times)
    if boxes.origin is None and vectors.any():
        _check_origin_is_not_needed(vectors, upright.vectors, float(np.ptp(times)))
    return BoxRates(vectors @ turn.T, origin @ turn.T)


def _check_origin_is_not_needed(rates: Floats, vectors: Floats, duration: float) -> None:
    """For a trajectory with no origin: raise if a length of the box changes, and otherwise warn of the guess."""
    # Single-precision lengths and angles make a sheared box's lengths waver.
    stretch, lengths = np.abs(np.diagonal(rates, axis1=1, axis2=2)), np.diagonal(vectors, axis1=1, axis2=2)
    if stretch.any() and (
        not duration or (stretch * duration > 1e-5 * lengths).any() or stretch.max() > 1e-2 * np.abs(rates).max()
    ):
        raise MpitempError(
            "temp/deform needs the box's origin when a length changes, and the trajectory holds none.",
            "Use a format that stores the box's bounds, such as a LAMMPS dump, or measure the flow with temp/profile.",
        )
    warn(
        "the trajectory holds no box origin, so temp/deform takes the box's lower corner to be at 0 0 0.",
        "If it was elsewhere, measure the flow with temp/profile.",
    )
