"""The job of a profile."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from mpitemp.errors import MpitempError, warn
from mpitemp.limits import MAX_BINS
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.profile import LocalTemperature
from mpitemp.physics.shapes import Cuboids, Rings, Shape, largest_radius
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.jobs.job import Segment
from mpitemp.plan.jobs.local import LocalPlan, LocalPlanner
from mpitemp.plan.stage.conditions import StageHeat
from mpitemp.plan.stage.counting import shares_of_removals
from mpitemp.plan.stage.geometry import check_origin, geometry_of
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Reader
from mpitemp.spec.profiles import ProfileRequest


def plan_profile(atom_index: AtomIndex, group: str, request: ProfileRequest, as_stored: bool) -> LocalPlan:
    planner, inputs = LocalPlanner(atom_index, group), atom_index.inputs
    labels, sort = planner.labelled(request.by) if request.by else ((), None)
    if (cells := max(len(labels), 1) * math.prod(request.counts)) > MAX_BINS:
        raise MpitempError(f"the profile would have {cells:,} rows, and the limit is {MAX_BINS:,}.", "Use fewer bins.")
    purpose, shape, boxed = f"a profile along {request.along}", None, False
    if request.along:
        inputs.require(["position"], purpose)
        # A cluster in vacuum has no box, and its shells need none.
        boxed = (
            not (request.radial and request.centre and request.bounds[0])
            or inputs.reader.boxes(inputs.frames) is not None
        )
        shape = _rings(inputs, request, purpose, boxed) if request.radial else _cuboids(inputs, request, purpose)
        if request.centre is None and not any(request.bounds):
            check_origin(planner.first, purpose)
    followed = request.centre if isinstance(request.centre, str) else None
    if followed and not planner.first.groups.members(followed).any():
        raise MpitempError(f"group {followed} has no atoms, so it has no centre.")
    reader = _with_freedom(planner) if request.directions else None
    directions: Literal["none", "equal", "stored"] = "stored" if reader else "equal" if request.directions else "none"

    def heat_in(setup: StageSetup) -> StageHeat:
        conditions = inputs.simulation.conditions(int(inputs.stages[setup.frames[0]]))
        return StageHeat(setup, group, conditions, as_stored, only_pairs=True)

    longest = max(planner.pieces, key=lambda piece: len(piece[1]))[0]
    _warn_of_walls(map(heat_in, dict.fromkeys((longest, planner.first, planner.pieces[-1][0]))))

    def measurement_for(setup: StageSetup) -> LocalTemperature:
        total = setup.stage.counting.total
        extra = (inputs.dimension if total is None else total) * setup.stored_share
        heat = heat_in(setup)
        pairs = tuple(flow.biased.bias for flow in heat.flows.values())
        if pairs and reader:
            raise MpitempError("--directions cannot share out the freedom of Drude pairs that have constraints.")
        by_label, frozen, lost = sort(setup) if sort else None, _frozen_masses(setup), heat.lost
        if setup.stage.counting.removals and not (shape or reader or as_stored) and request.flow == "frame":
            shares = shares_of_removals(setup) + (setup.columns.table(lost) if lost else 0)
            lost, extra = setup.columns.add_table("lost shares and removals", shares), 0.0
        return LocalTemperature(group, by_label, shape, lost, extra, request.flow, followed, directions, pairs, frozen)

    segments, previous = list[Segment](), None
    for setup, frames in planner.pieces:
        if previous is None or not setup.is_like(previous):
            previous, measurement = setup, measurement_for(setup)
            tables = setup.tables(
                sorted({"all", group, followed or "all", *(bias.group for bias in measurement.pairs)})
            )
        geometry = geometry_of(setup, frames, boxes_for=purpose if boxed else None)
        if not followed and (request.radial or request.centre):
            geometry = _centred(geometry, request)
        segments.append(Segment(frames, tables, measurement, geometry))
    points = planner.points_of(request.by, labels) if request.by and not request.along else None
    return replace(planner.of_segments(segments, (labels,), reader), points=points)


def _warn_of_walls(stages: Iterable[StageHeat]) -> None:
    remedy = "Leave them out with --within and a group of the others."
    for heat in stages:
        if not heat.setup.freedom.freezes and (still := heat.still) is not None:
            warn(
                f"{still.sum():,} atoms keep their velocities, as frozen ones do, and count as if that were heat.",
                remedy,
            )
            return
        if heat.driven:
            warn(f"the run prescribes the motion of {' and '.join(heat.driven)}, whose atoms count as free.", remedy)
            return


def _frozen_masses(setup: StageSetup) -> tuple[str, ...]:
    if not setup.freedom.freezes:
        return ()
    masses = setup.columns.masses * (np.asarray(setup.atom_index.topology.frozen) > 0.5).T
    return tuple(
        setup.columns.add_table(f"mass frozen along {axis}", each) for axis, each in zip("xyz", masses, strict=True)
    )


def _axis(name: str, inputs: Inputs) -> int:
    if "xyz".index(name) >= inputs.dimension:
        raise MpitempError("a 2D system has no slabs along z.")
    return "xyz".index(name)


def _cuboids(inputs: Inputs, request: ProfileRequest, purpose: str) -> Shape:
    axes = tuple(_axis(name, inputs) for name in request.along or "")
    boxes = inputs.boxes(inputs.frames, purpose)
    if not boxes.upright:
        warn(
            f"the cell of {inputs.contents.name} does not lie along the axes, so bins along x, y and z follow its "
            "edges a, b and c instead.",
            "A coordinate is a fraction of an edge times the cell's length. Flows keep the file's axes.",
        )
    tilted = boxes.tilted or not boxes.upright
    return Cuboids(request.counts, axes, request.bounds, tilted, centred=request.centre is not None)


def _rings(inputs: Inputs, request: ProfileRequest, purpose: str, boxed: bool) -> Shape:
    axis = None if request.along == "r" else "xyz".index(str(request.along)[1])
    if inputs.dimension == 2 and axis in (0, 1):
        raise MpitempError("a 2D system has rings about z alone.", "Use --along r.")
    if axis is not None and request.density and not boxed:
        raise MpitempError(f"the density in tubes needs their length, and {inputs.contents.name} has no box.")
    if axis is not None and boxed and not inputs.boxes(inputs.frames, purpose).upright:
        raise MpitempError(
            f"tubes need a cell with a along x and b in the xy plane, unlike that of {inputs.contents.name}.",
            "Turn the cell, the positions and the velocities that way, or use --along r.",
        )
    across = [other for other in range(inputs.dimension) if other != axis]
    # The first frame's, so that the shells stay the same while a trajectory grows.
    largest = largest_radius(inputs.boxes(inputs.frames[:1], purpose), across) if boxed else math.inf
    bounds = request.bounds[0] or (0, largest)
    if bounds[1] > largest * (1 + 1e-6) and request.density:
        warn(f"shells beyond a radius of {largest:.6g} reach out of the box, so their density reads too low.")
    return Rings(request.counts, bounds, axis)


def _centred(geometry: FrameGeometry, request: ProfileRequest) -> FrameGeometry:
    """On the point given, or else on the middle of the box."""
    if isinstance(request.centre, tuple):
        if len(request.centre) < geometry.dimension:
            raise MpitempError("--center needs X,Y,Z in three dimensions.")
        return replace(geometry, centres=np.tile((*request.centre, 0.0)[:3], (geometry.frames, 1)))
    assert geometry.boxes is not None
    return replace(geometry, centres=geometry.boxes.corner + geometry.boxes.vectors.sum(axis=1) / 2)


def _with_freedom(planner: LocalPlanner) -> Reader | None:
    """None where every atom's freedom is the same along each axis."""
    setup, inputs = planner.first, planner.inputs
    if any(other.freedom.asked != setup.freedom.asked for other, _ in planner.pieces):
        raise MpitempError("--directions needs the same constraints in all the frames.", "Use --start and --stop.")
    if setup.freedom.held is None:
        return None
    from mpitemp.plan.stage.directions import WithFreedom
    from mpitemp.topology.directions import DirectionalShares

    shares = DirectionalShares.of(setup.freedom.held)
    if shares.turn:
        inputs.require(["position"], "--directions, with constraints,")
    return WithFreedom(
        inputs.reader, shares, setup.atom_index.ids if setup.atom_index.by_id else None, inputs.scales.length
    )
