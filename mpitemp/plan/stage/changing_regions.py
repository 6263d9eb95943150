"""Regions that move or change shape during a run."""

from dataclasses import dataclass, field

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.saved_names import saved_as
from mpitemp.spec.regions import ChangingRegion, Moment, Region
from mpitemp.spelling import option


@saved_as("RegionInRun", "outside", "region", "start")
@dataclass(frozen=True)
class RegionInRun(Region):
    """A changing region, with the steps and boxes of the trajectory's frames."""

    region: ChangingRegion
    start: Moment
    steps: Ints = field(compare=False, repr=False)
    boxes: Boxes | None = field(compare=False, repr=False)

    def contains_in(self, positions: Floats, frames: Ints | None) -> Mask:
        assert frames is not None
        shapes = map(self._in_frame, frames.tolist())
        return np.array([shape.contains(rows) for shape, rows in zip(shapes, positions, strict=True)])

    def _in_frame(self, frame: int) -> Region:
        box = None if self.boxes is None else self.boxes[frame : frame + 1]
        return self.region.at(self.start.later(int(self.steps[frame]), box))

    def _inside(self, positions: Floats) -> Mask:
        raise AssertionError("it needs to know the frames")


def in_run(region: ChangingRegion, columns: StageColumns) -> Region:
    """The region with the stage's clock, so that it can test the positions of any frame."""
    inputs, stage, purpose = columns.inputs, columns.stage, "a region that changes"
    if inputs.contents.steps is None:
        raise MpitempError(
            f"{purpose} needs each frame's step, and {inputs.contents.name} holds none.",
            f"Give a dump, or replace the region with {option('lammps', 'region ...')}.",
        )
    first = stage.steps[0] if stage.steps else None
    start = Moment(
        first or 0, stage.start_time, stage.timestep, first, stage.ramp_steps or stage.steps, columns.dimension
    )
    boxes = inputs.boxes(np.arange(len(inputs.stages)), purpose) if region.follows_box else None
    return RegionInRun(region, start, inputs.contents.steps, boxes)
