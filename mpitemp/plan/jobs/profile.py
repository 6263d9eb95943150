"""The job of a profile."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.box import Boxes
from mpitemp.errors import Doubt, MpitempError, doubt, warn
from mpitemp.limits import MAX_BINS
from mpitemp.model.structure import Structure
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.profile import LocalTemperature
from mpitemp.physics.shapes import Cuboids, Rings, Shape, largest_radius
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.jobs.coverage import (
    covering_open_sides,
    doubt_unexplained_shear,
    image_gradients,
    sampled_centres,
    say_if_out_of_box,
)
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.jobs.local import Labelling, LocalPlan, LocalPlanner
from mpitemp.plan.jobs.motions import with_motions
from mpitemp.plan.stage.conditions import StageHeat
from mpitemp.plan.stage.counting import shares_of_removals
from mpitemp.plan.stage.geometry import check_origin, geometry_of
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.profiles import ProfileRequest
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.plan.stage.cuts import StageCuts
    from mpitemp.plan.stage.directions import StageDirections

_FEW_ATOMS = 30
"""In cells of fewer atoms, an error in the cost of the flow can show."""


@dataclass(frozen=True)
class ProfilePlan:
    """The job of a profile, and what its rows are called."""

    local: LocalPlan
    labels: tuple[str, ...]
    """The labels of --by; empty without it."""
    structure: Structure | None
    """The atoms of each label, if that is an atom, a residue, a chain or a molecule."""
    job: Job
    """What the loop measures: the job of `local`, with more columns under --motions."""
    corrections: tuple[str, ...]
    """What its sums allow for that those of earlier releases did not."""


def plan_profile(atom_index: AtomIndex, group: str, request: ProfileRequest, as_stored: bool) -> ProfilePlan:
    """Plan the profile of one group. With `as_stored`, motion within pairs counts as heat: see `StageHeat`."""
    return _ProfilePlanner(LocalPlanner(atom_index, group), request, as_stored).plan()


class _ProfilePlanner:
    """What all the stages of a profile share: its labels, and the shape of its cells."""

    def __init__(self, planner: LocalPlanner, request: ProfileRequest, as_stored: bool) -> None:
        self._planner, self._inputs, self._request, self._as_stored = planner, planner.inputs, request, as_stored
        self._purpose = f"a profile along {request.along}"
        self._labelling: Labelling | None = planner.labelled(request.by) if request.by else None
        self._labels = self._labelling.names if self._labelling else ()
        self._refuse_too_many_rows()
        self._needs_boxes = self._boxes_are_needed()
        self._followed = request.centre if isinstance(request.centre, str) else None
        """The group whose centre of mass the cells follow."""
        if self._followed and not planner.first.groups.members(self._followed).any():
            raise MpitempError(f"group {self._followed} has no atoms, so it has no centre.")
        self._corrections: set[str] = set()
        self._shape = self._choose_shape()
        self._turning = _turning_constraints(planner) if request.directions else None
        self._arrangement = self._turning.arrangement() if self._turning else None

    def plan(self) -> ProfilePlan:
        planner, request = self._planner, self._request
        warn_of_walls(planner, self._as_stored)
        segments: list[Segment] = []
        planned = None
        for setup, frames in planner.pieces:
            if planned is None or not setup.is_like(planned):
                planned, heat = setup, heat_in(setup, planner.group, self._as_stored)
                cuts = self._cuts(heat)
                measurement = self._measurement(heat, cuts)
                groups = {"all", planner.group, self._followed or "all", *(bias.group for bias in measurement.pairs)}
                arrangement = cuts.arranged(self._arrangement) if cuts else self._arrangement
                tables = replace(setup.tables(sorted(groups)), arrangement=arrangement)
            needs_boxes = self._needs_boxes or bool(self._turning and self._turning.needs_boxes)
            geometry = geometry_of(setup, frames, boxes_for=self._purpose if needs_boxes else None)
            if not self._followed and (request.radial or request.centre):
                geometry = _centred(geometry, request)
            segments.append(Segment(frames, tables, measurement, self._sheared(geometry, setup, frames)))
        structure = None
        if request.by and self._labelling and not request.along:
            structure = planner.structure(request.by, self._labelling)
        local = planner.plan_of(segments)
        job = with_motions(planner, local.job) if request.motions else local.job
        return ProfilePlan(local, self._labels, structure, job, tuple(sorted(self._corrections)))

    def _sheared(self, geometry: FrameGeometry, setup: StageSetup, frames: Ints) -> FrameGeometry:
        """The geometry with the flow of its box, if the images that the cells hold differ in velocity."""
        if self._shape is None or geometry.boxes is None:
            return geometry
        gradients = image_gradients(setup, frames, self._purpose)
        if gradients is None:
            return geometry
        axes = list(self._shape.axes) if isinstance(self._shape, Cuboids) else [0, 1, 2]
        if not (geometry.boxes.vectors[:, axes] @ gradients[:, :3]).any():
            return geometry
        self._corrections.add("the velocities of sheared images")
        return replace(geometry, gradients=gradients)

    def _refuse_too_many_rows(self) -> None:
        rows = max(len(self._labels), 1) * math.prod(self._request.counts)
        if rows > MAX_BINS:
            raise MpitempError(
                f"the profile would have {rows:,} rows, and the limit is {MAX_BINS:,}.", "Use fewer bins."
            )

    def _boxes_are_needed(self) -> bool:
        request = self._request
        if not request.along:
            return False
        # A cluster in vacuum has no box, and shells with a given centre and radius need none.
        if request.radial and request.centre and request.bounds[0]:
            return self._inputs.reader.boxes(self._inputs.frames) is not None
        return True

    def _choose_shape(self) -> Shape | None:
        """The cells in space; None for a profile by label alone."""
        inputs, request, purpose = self._inputs, self._request, self._purpose
        if not request.along:
            return None
        inputs.require(["position"], purpose)
        if request.radial:
            shape = _rings(inputs, request, purpose, self._needs_boxes)
        else:
            shape = _cuboids(inputs, request, purpose)
        if request.centre is None and not any(request.bounds):
            check_origin(self._planner.first, purpose)
        if self._needs_boxes and (request.radial or request.centre or any(request.bounds)):
            shape = self._laid_in(shape, inputs.boxes(inputs.frames, purpose))
        return shape

    def _laid_in(self, shape: Shape, boxes: Boxes) -> Shape:
        """Cells that do not simply divide the box, made to cover its open sides. It says if they reach out of it."""
        request, dimension = self._request, self._inputs.dimension
        axes = shape.axes if isinstance(shape, Cuboids) else range(dimension)
        is_open = not all(boxes.periodic[axis] for axis in axes)
        centres = None
        if self._followed and is_open:
            centres = sampled_centres(self._planner.first, self._followed, boxes)
        elif request.radial or request.centre:
            centres = _centred(FrameGeometry(len(boxes), dimension, boxes), request).centres
        asked = shape
        if isinstance(shape, Cuboids) and centres is not None:
            covering = covering_open_sides(shape, boxes, centres)
            if covering != shape:
                self._corrections.add("cells that cover an open side")
            # About a point, the cells can divide each frame's own box. About a group they must keep their distances.
            shape = covering if self._followed else shape
        say_if_out_of_box(shape if request.density else asked, boxes, centres, dimension, request.density)
        doubt_unexplained_shear(self._inputs, boxes)
        return shape

    def _cuts(self, heat: StageHeat) -> "StageCuts | None":
        """The clusters of constraints that cells may cut; None if there are none, or no flow has to be paid for."""
        request, setup = self._request, heat.setup
        if request.flow == "none" or (request.flow == "frame" and not self._shape) or heat.lost is None:
            return None
        from mpitemp.plan.stage.cuts import StageCuts

        by_axis = self._turning is not None
        cuts = StageCuts(setup, heat.lost, heat.pair_numbers, by_axis, by_place=self._shape is not None or by_axis)
        members = setup.groups.stored_members(self._planner.group)
        if not cuts.holds_any(members):
            return None
        self._corrections.add("the cost of a flow under constraints")
        in_a_cell = np.count_nonzero(members) / math.prod(request.counts)
        if cuts.approximated and request.flow == "frame" and in_a_cell < _FEW_ATOMS:
            problem = (
                f"a cluster of {cuts.approximated:,} constrained atoms is too large for the exact cost of a cell's "
                f"flow, so the freedom of cells of {in_a_cell:.2g} atoms may be a few per cent out."
            )
            doubt(Doubt(problem, f"Use larger cells, or {option('flow', 'mean')}.", cleared_by="nothing"))
        return cuts

    def _measurement(self, heat: StageHeat, cuts: "StageCuts | None") -> LocalTemperature:
        """What the ranks sum in one stage's frames."""
        setup = heat.setup
        counting, group, flow = setup.stage.counting, self._planner.group, self._request.flow
        centre_of_mass = self._centre_of_mass(setup)
        pairs = tuple(each.biased.bias for each in heat.flows.values())
        if pairs and self._turning:
            raise MpitempError(
                f"{option('directions', True)} cannot share out the freedom of Drude pairs that have constraints."
            )
        by_label = self._labelling.sorter(setup) if self._labelling else None
        frozen, lost = setup.freedom.frozen_masses, heat.lost
        if counting.removals and self._atoms_pay_for_removals():
            shares = shares_of_removals(setup) + (setup.columns.table(lost) if lost else 0)
            lost, centre_of_mass = setup.columns.add_table("lost shares and removals", shares), 0.0
        return LocalTemperature(
            group,
            by_label,
            self._shape,
            lost,
            centre_of_mass,
            flow,
            self._followed,
            self._directions(),
            pairs,
            frozen,
            by_axis=self._turning.freedom if self._turning else None,
            keeps_atoms=not self._inputs.contents.cuttable,
            cuts=cuts.cuts if cuts else None,
            counts_all=self._may_leave_atoms_out(),
        )

    def _centre_of_mass(self, setup: StageSetup) -> float:
        """The freedom that the rows share by mass, for what the system as a whole cannot do."""
        total, given = setup.stage.counting.total, self._inputs.request.extra_dof
        if self._request.flow == "frame" and self._shape:
            return 0.0
        if self._request.flow == "frame":
            return (setup.dimension if total is None else total) * setup.stored_share
        if not given:
            return 0.0
        self._corrections.add(f"{given:g} extra degrees of freedom")
        return given * setup.stored_share

    def _may_leave_atoms_out(self) -> bool:
        """Whether some atoms may be in no cell, though the user gave no range."""
        if any(self._request.bounds) or self._shape is None:
            return False
        return not isinstance(self._shape, Cuboids) or any(self._shape.bounds)

    def _atoms_pay_for_removals(self) -> bool:
        """Whether each group whose drift the run removes pays for that itself, as in a plain profile by label."""
        if self._shape or self._turning or self._as_stored:
            return False
        return self._request.flow == "frame"

    def _directions(self) -> Literal["none", "equal", "stored"]:
        """Where each atom's freedom along each axis comes from."""
        if self._turning:
            return "stored"
        return "equal" if self._request.directions else "none"


def heat_in(setup: StageSetup, group: str, as_stored: bool) -> StageHeat:
    """What is no heat in one stage, for an analysis that finds local flows itself."""
    inputs = setup.inputs
    conditions = inputs.simulation.conditions(int(inputs.stages[setup.frames[0]]))
    return StageHeat(setup, group, conditions, as_stored, only_pairs=True)


def warn_of_walls(planner: LocalPlanner, as_stored: bool) -> None:
    """Warn of atoms that do not move freely, if the longest, the first or the last stage has any."""
    remedy = f"Leave them out with {option('within')} and a group of the others."
    longest = max(planner.pieces, key=lambda piece: len(piece.frames)).setup
    for setup in dict.fromkeys((longest, planner.first, planner.last)):
        heat = heat_in(setup, planner.group, as_stored)
        if not setup.freedom.freezes and heat.still is not None:
            count = heat.still.sum()
            warn(f"{count:,} atoms keep their velocities, as frozen ones do, and count as if that were heat.", remedy)
            return
        if heat.driven:
            driven = " and ".join(heat.driven)
            warn(f"the run prescribes the motion of {driven}, whose atoms count as free.", remedy)
            return


def _axis(name: str, inputs: Inputs) -> int:
    if "xyz".index(name) >= inputs.dimension:
        raise MpitempError("a 2D system has no slabs along z.")
    return "xyz".index(name)


def _cuboids(inputs: Inputs, request: ProfileRequest, purpose: str) -> Shape:
    """Slabs, or the cells of a grid."""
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
    """Shells about a point, or tubes about an axis. Unless `boxed`, the trajectory has no box."""
    axis = None if request.along == "r" else "xyz".index(str(request.along)[1])
    if inputs.dimension == 2 and axis in (0, 1):
        raise MpitempError("a 2D system has rings about z alone.", f"Use {option('along', 'r')}.")
    if axis is not None and request.density and not boxed:
        raise MpitempError(f"the density in tubes needs their length, and {inputs.contents.name} has no box.")
    if axis is not None and boxed and not inputs.boxes(inputs.frames, purpose).upright:
        raise MpitempError(
            f"tubes need a cell with a along x and b in the xy plane, unlike that of {inputs.contents.name}.",
            f"Turn the cell, the positions and the velocities that way, or use {option('along', 'r')}.",
        )
    across = [other for other in range(inputs.dimension) if other != axis]
    # The first frame's, so that the shells stay the same while a trajectory grows.
    largest = largest_radius(inputs.boxes(inputs.frames[:1], purpose), across) if boxed else math.inf
    bounds = request.bounds[0] or (0, largest)
    return Rings(request.counts, bounds, axis)


def _centred(geometry: FrameGeometry, request: ProfileRequest) -> FrameGeometry:
    """The geometry with a centre for each frame: the point given, or else the middle of the box."""
    if isinstance(request.centre, tuple):
        if len(request.centre) < geometry.dimension:
            raise MpitempError(f"{option('center')} needs X,Y,Z in three dimensions.")
        return replace(geometry, centres=np.tile((*request.centre, 0.0)[:3], (geometry.frames, 1)))
    assert geometry.boxes is not None
    return replace(geometry, centres=geometry.boxes.corner + geometry.boxes.vectors.sum(axis=1) / 2)


def _turning_constraints(planner: LocalPlanner) -> "StageDirections | None":
    """What gives each atom's freedom along each axis; None if that is the same along all, as for free atoms."""
    setup, flag = planner.first, option("directions", True)
    if any(piece.setup.freedom.asked != setup.freedom.asked for piece in planner.pieces):
        raise MpitempError(
            f"{flag} needs the same constraints in all the frames.", f"Use {option('start')} and {option('stop')}."
        )
    if setup.freedom.held is None:
        return None
    from mpitemp.plan.stage.directions import StageDirections

    return StageDirections(setup, flag)
