"""How a profile's cells lie in the box: whether they cover it, reach out of it, or hold images from across a side."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import Doubt, doubt, note, warn
from mpitemp.physics.shapes import Cuboids, Rings, Shape, heights, largest_radius
from mpitemp.physics.streaming import box_gradients
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spelling import option

_SAMPLED_FRAMES = 8
_MARGIN = 0.01
"""The share of the box by which cells that follow a moving group reach further than its sampled centres ask."""
_SLIGHT = 0.01
"""The share of a cell's width that may lie outside the box without a word."""
_STEADY = 0.9
"""A box is taken to be driven if so many of its changes have one sign."""


def sampled_centres(setup: StageSetup, group: str, boxes: Boxes) -> Floats:
    """A group's centre of mass in each analysed frame, from a few of them. It holds along open sides alone."""
    frames = np.sort(setup.inputs.frames)
    sampled = frames[np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).astype(np.int64))]
    rows = np.flatnonzero(setup.groups.stored_members(group))
    masses, centres = np.nan_to_num(setup.columns.masses[rows], nan=1.0), {}
    for frame in sampled.tolist():
        positions = setup.atom_index.positions([frame], "position", rows)[0]
        there = np.isfinite(positions).all(axis=1)
        if masses[there].sum() > 0:
            centres[frame] = np.average(positions[there], axis=0, weights=masses[there])
    if not centres:
        middles: Floats = boxes.corner + boxes.vectors.sum(axis=1) / 2
        return middles
    by_axis = np.transpose(list(centres.values()))
    return np.column_stack([np.interp(setup.inputs.frames, list(centres), values) for values in by_axis])


def covering_open_sides(shape: Cuboids, boxes: Boxes, centres: Floats) -> Cuboids:
    """The shape with a span along each open axis that covers the box, wherever these centres are in it."""
    below, bounds, spanned = heights(centres, boxes), list(shape.bounds), []
    for place, axis in enumerate(shape.axes):
        if bounds[place] is None and not boxes.periodic[axis]:
            length = boxes.lengths[:, axis]
            margin = min(np.ptp(centres[:, axis]), _MARGIN * length.max())
            bounds[place] = float(-below[:, axis].max() - margin), float((length - below[:, axis]).max() + margin)
            spanned.append(axis)
    # Atoms that a span leaves out are counted and told of, but not beside those that the user's own span does.
    return replace(shape, bounds=tuple(bounds), keeps_strays=tuple(spanned) if any(shape.bounds) else ())


def say_if_out_of_box(shape: Shape, boxes: Boxes, centres: Floats | None, dimension: int, density: bool) -> None:
    """Say if cells reach out of the box in any frame. That is a warning if their density is wanted."""
    if isinstance(shape, Rings):
        assert centres is not None
        problem = _shells_out_of_box(shape, boxes, centres, dimension)
    else:
        assert isinstance(shape, Cuboids)
        problem = _slabs_out_of_box(shape, boxes, centres)
    if problem and density:
        warn(f"{problem}, so their density reads too low.", f"Keep them inside it with {option('range')}.")
    elif problem:
        note(f"{problem}, and hold only the atoms inside it.")


def _shells_out_of_box(shape: Rings, boxes: Boxes, centres: Floats, dimension: int) -> str | None:
    across, below = shape.across(dimension), heights(centres, boxes)
    room = [largest_radius(boxes, across)] if any(boxes.periodic[axis] for axis in across) else []
    for axis in across:
        if not boxes.periodic[axis]:
            room.append(np.minimum(below[:, axis], boxes.lengths[:, axis] - below[:, axis]).min())
    (inner, outer), largest = shape.bounds, max(min(room), 0)
    # A side cuts only a cap from a shell, whose volume goes as the square of its height.
    cap = max(outer - largest, 0) ** 2 / outer
    if cap <= _SLIGHT / 10 * (outer - inner) / shape.counts[0]:
        return None
    return f"shells beyond a radius of {largest:.6g} reach out of the box"


def _slabs_out_of_box(shape: Cuboids, boxes: Boxes, centres: Floats | None) -> str | None:
    for axis, bounds, count in zip(shape.axes, shape.bounds, shape.counts, strict=True):
        if bounds is None:
            continue
        (low, high), length = bounds, boxes.lengths[:, axis]
        side = boxes.corner[:, axis] if centres is None else -heights(centres, boxes)[:, axis]
        if boxes.periodic[axis]:
            beyond = high - low - length.min()
        else:
            beyond = max((side - low).max(), (high - side - length).max())
        if beyond > _SLIGHT * (high - low) / count:
            return f"cells from {low:.6g} to {high:.6g} along {'xyz'[axis]} reach up to {beyond:.3g} out of the box"
    return None


def image_gradients(setup: StageSetup, frames: Ints, purpose: str) -> Floats | None:
    """The flow of the box in these frames, as in `FrameGeometry`, if periodic images differ in velocity by it."""
    inputs, deform = setup.inputs, setup.stage.deform
    if deform is None or deform.remap != "v":
        return None
    if inputs.times is None:
        problem = f"{purpose} needs the rate of fix deform for atoms across a periodic side, and no times are known."
        doubt(Doubt(problem, f"Add {option('timestep', 'DT')}.", cleared_by="nothing"))
        return None
    from mpitemp.physics.deform.rates import box_rates

    # All of the stage's frames, so that a frame's rate does not depend on which others are analysed.
    boxes, steps = inputs.boxes(setup.frames, purpose), inputs.contents.steps
    own_steps = None if steps is None else steps[setup.frames]
    rates = box_rates(boxes, inputs.times[setup.frames], steps=own_steps, stage=setup.stage)
    return box_gradients(boxes, rates.vectors, rates.origin)[np.searchsorted(setup.frames, frames)]


def doubt_unexplained_shear(inputs: Inputs, boxes: Boxes) -> None:
    """Raise a doubt if the box tilts steadily, and no file says whether its images move with it."""
    if "deformation" in inputs.simulation.states or any(stage.deform for stage in inputs.simulation.stages):
        return
    tilts = boxes.vectors[:, [1, 2, 2], [0, 0, 1]] / boxes.lengths[:, [0, 0, 1]]
    changes = np.diff(tilts, axis=0)
    changes -= np.rint(changes)  # A flip of the box is no motion.
    if len(changes) < 3:
        return
    steady = np.abs(np.sign(changes).mean(axis=0)) >= _STEADY
    if (steady & (np.abs(changes.sum(axis=0)) > _SLIGHT)).any():
        problem = (
            f"the box of {inputs.contents.name} shears. Under fix deform remap v an image has a velocity of its own, "
            "so cells that reach across a periodic side read too hot."
        )
        doubt(Doubt(problem, f"Give the fix with {option('replay')} or {option('lammps')}.", cleared_by="nothing"))
