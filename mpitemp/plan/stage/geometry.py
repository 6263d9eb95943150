"""The boxes of a stage's frames, and the flow of a box that deforms."""

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, caution, warn
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.streaming import box_gradients
from mpitemp.plan.inputs.snapshots import sample_of
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Field
from mpitemp.spelling import option

_MANY_OUTSIDE = 0.1
"""The share of the atoms that may lie outside a box whose corner is right."""
_PLAINLY = 5
"""By how many standard errors the atoms must lag the box's flow to be warned of."""


def geometry_of(
    setup: StageSetup, frames: Ints, *, boxes_for: str | None = None, flow_for: str | None = None
) -> FrameGeometry:
    """These frames' geometry: with their boxes if `boxes_for` names what needs them, and likewise the box's flow."""
    inputs = setup.inputs
    return FrameGeometry(
        len(frames),
        inputs.dimension,
        inputs.boxes(frames, boxes_for) if boxes_for else None,
        _gradients(setup, frames, flow_for) if flow_for else None,
        inputs.scales.velocity,
        inputs.scales.length,
        numbers=frames,
    )


def check_origin(setup: StageSetup, purpose: str) -> None:
    """Warn if the file omits the box's corner, from which LAMMPS lays bins, and its atoms show that it is not 0."""
    inputs, frame = setup.inputs, setup.frames[:1]
    boxes = inputs.boxes(frame, purpose)
    if boxes.origin is not None or not inputs.scales.own_units:
        return
    fields = _sampled(setup, int(frame[0]))
    if fields is None:
        return
    fractions = fields["position"] * inputs.scales.length @ np.linalg.inv(boxes.vectors[0])
    outside = ((fractions < 0) | (fractions > 1))[:, : inputs.dimension].any(axis=1)
    if outside.mean() > _MANY_OUTSIDE:
        warn(
            f"{inputs.contents.name} holds no box origin, so {purpose} lays its bins from 0 0 0, and many atoms lie "
            "outside that box. If the simulation's corner was elsewhere, its bins and its temperature differ.",
            "A LAMMPS dump stores the corner.",
        )


def _sampled(setup: StageSetup, frame: int) -> dict[Field, Array] | None:
    """Positions and velocities from a frame, if it has enough sound ones to judge by."""
    fields = sample_of(setup.inputs, frame, ("position",))
    return fields if len(fields.get("id", ())) > 10 else None


def _gradients(setup: StageSetup, frames: Ints, purpose: str) -> Floats:
    """The deforming box's flow in each of these frames: (frames, 4, 3), a velocity gradient and the flow at 0."""
    from mpitemp.physics.deform.rates import box_rates

    inputs, deform = setup.inputs, setup.stage.deform
    if deform is None and "deformation" in inputs.simulation.states:
        caution(f"{purpose} is used with no fix deform, so it removes no flow, as in LAMMPS.")
        return np.zeros((len(frames), 4, 3))
    if deform is not None and deform.remap == "x":
        caution(
            f"{purpose} is used with fix deform remap x, which moves atoms with the box but gives them no flow.",
            "It removes a flow that is not there. Use remap v, or a plain temp.",
        )
    # All of the stage's frames, so that a frame's rate does not depend on --start, --stop and --step.
    all_frames, steps = setup.frames, inputs.contents.steps
    boxes = inputs.boxes(all_frames, purpose)
    times = inputs.times_for_rates(all_frames)
    if times is None:
        raise MpitempError(
            f"{purpose} needs the rate at which the box changes, and {inputs.contents.name} holds no times.",
            f"Add {option('timestep', 'DT')}.",
        )
    if inputs.contents.length_unit is None and inputs.scales.velocity != 1:
        raise MpitempError(
            f"{purpose} needs the speed of the box, and {inputs.contents.name} states no unit of length.",
            f"Give {option('units')}, in place of {option('velocity_unit')}.",
        )
    if inputs.contents.rewrapped:
        warn(
            f"{inputs.contents.name} holds only unwrapped positions, so {purpose} may place atoms that have just left "
            "the box on its far side, where the flow differs.",
            f"{inputs.advice.positions}, for the exact number.",
        )
    driven = _without_shrink_wrap(boxes, purpose) if deform is None else boxes
    own_steps = None if steps is None else steps[all_frames]
    rates = box_rates(driven, times, steps=own_steps, stage=setup.stage)
    gradients = box_gradients(boxes, rates.vectors, rates.origin)
    _check_that_atoms_follow(setup, int(all_frames[-1]), gradients[-1], purpose)
    return gradients[np.searchsorted(all_frames, frames)]


def _without_shrink_wrap(boxes: Boxes, purpose: str) -> Boxes:
    """The boxes with their open sides held still. Those mostly just follow the outermost atom, which is no flow."""
    vectors, corner = boxes.vectors.copy(), boxes.corner.copy()
    for axis in np.flatnonzero(~np.array(boxes.periodic)):
        if np.ptp(vectors[:, axis, axis]) or np.ptp(corner[:, axis]):
            warn(
                f"the box is not periodic along {'xyz'[axis]}, so {purpose} takes the motion of those sides for "
                "shrink-wrapping, which is no flow.",
                f"If fix deform drives them, give it with {option('lammps')} or {option('replay')}.",
            )
            vectors[:, axis, axis], corner[:, axis] = vectors[0, axis, axis], corner[0, axis]
    return Boxes(vectors, None if boxes.origin is None else corner, boxes.periodic)


def _check_that_atoms_follow(setup: StageSetup, frame: int, gradient: Floats, purpose: str) -> None:
    """Warn if the atoms ignore the box's flow. Fitted against it, their velocities have a slope of 1 if they follow."""
    inputs = setup.inputs
    fields = _sampled(setup, frame) if gradient[:3].any() else None
    if fields is None:
        return
    flow = fields["position"] * inputs.scales.length @ gradient[:3]
    flow -= flow.mean(axis=0)
    velocities, power = fields["velocity"] * inputs.scales.velocity, (flow**2).sum()
    if not power > 0:
        return
    slope = (flow * velocities).sum() / power
    scatter = (velocities - velocities.mean(axis=0) - slope * flow).var(axis=0).max()
    if slope < 0.5 and 1 - slope > _PLAINLY * np.sqrt(scatter / power):
        caution(
            f"the atoms do not follow the box's flow (in the last frame they have {max(slope, 0):.0%} of it), "
            f"so {purpose} removes a flow that is not there and reads too high.",
            "That happens with remap x, under a barostat, and early in a run that starts from rest.",
        )
