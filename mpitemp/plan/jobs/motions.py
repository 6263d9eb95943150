"""The job of a profile with --motions: that of the plain profile, with more columns."""

from dataclasses import replace

from mpitemp.physics.motion_profile import ProfileWithMotions
from mpitemp.physics.profile import LocalTemperature
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.jobs.local import LocalPlanner
from mpitemp.plan.stage.motions import StageMotions
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spelling import option


def with_motions(planner: LocalPlanner, plain: Job) -> Job:
    """The job that gives the rows of `ProfileWithMotions`. `plain` has a segment for each of the planner's pieces."""
    planned: dict[int, _Stage] = {}
    segments = []
    for (setup, frames), segment in zip(planner.pieces, plain.segments, strict=True):
        if id(segment.measurement) not in planned:  # Stages that are alike share their measurement.
            planned[id(segment.measurement)] = _Stage(setup, segment)
        stage, geometry = planned[id(segment.measurement)], segment.geometry
        if stage.needs_boxes and geometry.boxes is None:
            geometry = replace(geometry, boxes=planner.inputs.boxes(frames, option("motions", True)))
        segments.append(Segment(frames, stage.tables, stage.measurement, geometry))
    return replace(plain, segments=tuple(segments), width=stage.measurement.width(geometry))


class _Stage:
    """One stage's measurement and tables, from those of its plain profile."""

    def __init__(self, setup: StageSetup, segment: Segment) -> None:
        plain, total = segment.measurement, setup.stage.counting.total
        assert isinstance(plain, LocalTemperature)
        motions = StageMotions(setup, placed=plain.shape is not None)
        extra = plain.extra
        if setup.stage.counting.removals and plain.shape is None and plain.flow == "frame":
            # The atoms of the plain profile pay for these by a table, which molecules do not use.
            extra = (setup.dimension if total is None else total) * setup.stored_share
        self.measurement = ProfileWithMotions(plain, motions.motion(plain.group), extra)
        self.needs_boxes = motions.needs_boxes
        arrangement = motions.arrangement(segment.tables.arrangement)
        self.tables: AtomTables = replace(setup.tables(segment.tables.groups), arrangement=arrangement)
