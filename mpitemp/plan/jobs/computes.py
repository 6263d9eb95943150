"""The job of measuring a simulation's computes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, caution, warn
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import BoxFlow
from mpitemp.physics.thermometer import Thermometer
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import AtomTables, RowLabels
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.scales import Incomplete
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.stage.counting import counted_recipe, is_cut
from mpitemp.plan.stage.geometry import check_origin, geometry_of
from mpitemp.plan.stage.run_starts import opening_frame
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.computes import Compute
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.physics.classes import ClassedGroup
    from mpitemp.physics.motion_series import MotionRecipe
    from mpitemp.plan.atoms.arrangement import Arrangement
    from mpitemp.plan.stage.directions import StageDirections

_MANY_GROUPS = 7
"""Summing by class costs as much as a few plain sums do, so fewer groups than this get a sum each."""


@dataclass(frozen=True)
class StagePlan:
    """What lies behind one segment of the job."""

    setup: StageSetup
    computes: dict[str, Compute]
    recipes: dict[str, Recipe]
    frozen_count: tuple[str, ...]
    """The computes that hold the count of the segment's first frame."""
    lead_in: int
    """1 if the segment's first frame is there only to be counted, and is no part of the result. Otherwise 0."""


@dataclass(frozen=True)
class ComputePlan:
    """The job for a simulation's computes, with a `StagePlan` for each of its segments."""

    inputs: Inputs
    ids: tuple[str, ...]
    """Every compute that any stage has, in the order of the rows' columns."""
    stages: tuple[StagePlan, ...]
    job: Job
    divided: tuple[str, ...] = ()
    """The computes whose energy is divided among the three motions too. Their columns follow all the others."""

    @property
    def local_dof(self) -> bool:
        """Whether each atom has its true share of freedom, in place of the engine's count."""
        return self.stages[0].setup.local_dof

    @property
    def goes_by_class(self) -> bool:
        """Whether any stage has so many groups that they share their tables and sums."""
        return any(stage.setup.freedom.shares_tables for stage in self.stages)

    @property
    def cut(self) -> set[str]:
        """The computes that the engine made over atoms that a --subset lacks."""
        first = self.stages[0]
        if not self.inputs.request.subset:
            return set()
        return {name for name, compute in first.computes.items() if is_cut(compute, first.setup)}


def frames_by_stage(inputs: Inputs, chosen: Ints) -> Iterator[tuple[int, Ints]]:
    """The chosen frames in stretches that each lie in one stage, with the stage's number."""
    stages = inputs.stages[chosen]
    for frames in np.split(chosen, np.flatnonzero(np.diff(stages)) + 1):
        yield int(inputs.stages[frames[0]]), frames


def plan_computes(
    atom_index: AtomIndex, local_dof: bool, chosen: Ints | None = None, by_class: bool = True, motions: bool = False
) -> ComputePlan:
    """Plan the computes of every stage, for the `chosen` frames or else all that were asked for.

    With `by_class`, a stage that has many groups sums them together. With `motions`, it cannot.
    """
    inputs = atom_index.inputs
    stages: list[StagePlan] = []
    segments: list[Segment] = []
    planned: StageSetup | None = None
    measured: list[_StageWork] = []
    for stage, frames in frames_by_stage(inputs, inputs.frames if chosen is None else chosen):
        setup = StageSetup(atom_index, stage, local_dof)
        if planned and setup.is_like(planned):
            measured.append(measured[-1]._replace(recipes=stages[-1].recipes))
        else:
            planned = setup
            measured.append(_what_to_measure(setup, by_class and not motions, motions))
        recipes, tables = measured[-1].recipes, measured[-1].tables
        plan = _stage_plan(setup, _with_held_masses(recipes, setup, tables), int(frames[0]))
        if plan.lead_in:
            frames = np.append(_counted_frame(setup), frames)
        # The measurement has a slot for each compute of any stage, and so is filled in below.
        segments.append(Segment(frames, tables, Thermometer(()), _geometry(plan, frames, measured[-1].joins_molecules)))
        stages.append(plan)
    ids = tuple(dict.fromkeys(name for plan in stages for name in plan.recipes))
    if not ids:
        raise MpitempError("no temperature compute is defined in the frames to analyse.")
    divided = tuple(dict.fromkeys(name for each in measured for name in each.motions))
    if motions and not divided:
        raise MpitempError(
            f"{option('motions', True)} divides thermo_temp, a group's temperature, or a compute of style temp, "
            "temp/sphere or temp/asphere, and there is none.",
            f"Add one with {option('groups')}.",
        )
    segments = [
        replace(segment, measurement=_thermometer(tuple(map(plan.recipes.get, ids)), each, divided))
        for segment, plan, each in zip(segments, stages, measured, strict=True)
    ]
    width = Thermometer((None,) * len(ids), motions=(None,) * len(divided)).width
    job = Job(inputs.reader, tuple(segments), width, inputs.request.split)
    return ComputePlan(inputs, ids, tuple(stages), job, divided)


class _StageWork(NamedTuple):
    """What is measured in one stage, and in any that are like it."""

    recipes: dict[str, Recipe]
    motions: "dict[str, MotionRecipe]"
    tables: AtomTables
    classed: Mapping[str, "ClassedGroup"]
    joins_molecules: bool
    """Whether molecules must be put in one piece across the sides of the box."""


def _what_to_measure(setup: StageSetup, by_class: bool, motions: bool) -> _StageWork:
    has_many = by_class and len({compute.group for compute in setup.stage.computes}) >= _MANY_GROUPS
    setup.freedom.shares_tables = has_many
    recipes, divided = _recipes(setup), {}
    arrangement, joins_molecules = None, False
    if directions := _directions_for(recipes, setup):
        partial = {name: recipe for name, recipe in recipes.items() if _drops_components(recipe, setup)}
        recipes |= {name: replace(recipe, by_axis=directions.freedom) for name, recipe in partial.items()}
        arrangement, joins_molecules = directions.arrangement(), directions.needs_boxes
    recipes, arrangement = _with_true_flows(recipes, setup, arrangement)
    if motions:
        from mpitemp.plan.stage.motions import StageMotions

        stage = StageMotions(setup)
        divided, arrangement = stage.recipes(recipes), stage.arrangement(arrangement)
        joins_molecules |= stage.needs_boxes
    of_biases = {bias.group for each in divided.values() for bias in each.biases}
    tables, classed = _tables(setup, recipes, of_biases, has_many and directions is None)
    return _StageWork(recipes, divided, replace(tables, arrangement=arrangement), classed, joins_molecules)


def _drops_components(recipe: Recipe, setup: StageSetup) -> bool:
    """Whether it is of a compute that counts some components of the velocity, as temp/partial does."""
    return 0 < sum(recipe.bias.kept[: setup.dimension]) < setup.dimension and recipe.scale != 1


def _directions_for(recipes: dict[str, Recipe], setup: StageSetup) -> "StageDirections | None":
    """What gives the true shares along each axis, if any of these recipes needs those and the files can show them."""
    if not setup.local_dof or not any(_drops_components(recipe, setup) for recipe in recipes.values()):
        return None
    if setup.freedom.held is None or not setup.freedom.held.held:
        return None
    from mpitemp.plan.stage.directions import StageDirections

    try:
        return StageDirections(setup, f"temp/partial under {option('local_dof', True)}")
    except MpitempError as error:
        warn(f"molecules are taken to point every way, and any that line up will read wrong: {error}")
        return None


def _with_true_flows(
    recipes: dict[str, Recipe], setup: StageSetup, arrangement: "Arrangement | None"
) -> tuple[dict[str, Recipe], "Arrangement | None"]:
    """The recipes with any flows of chunks at their true cost, if that is asked for, and the arrangement it takes."""
    if not setup.local_dof or not any(recipe.bias.streaming.mean_flow for recipe in recipes.values()):
        return recipes, arrangement
    from mpitemp.plan.stage.chunk_flows import with_true_flows

    return with_true_flows(recipes, setup, arrangement)


def _tables(
    setup: StageSetup, recipes: dict[str, Recipe], more_groups: set[str], by_class: bool
) -> tuple[AtomTables, Mapping[str, "ClassedGroup"]]:
    """The tables for these recipes, and the groups that are summed by class."""
    used = sorted(more_groups.union(*(recipe.groups for recipe in recipes.values())))
    if not by_class:
        return setup.tables(used), {}
    from mpitemp.plan.stage.classes import classed_tables

    return classed_tables(setup, used, dict.fromkeys(recipe.bias.group for recipe in recipes.values()))


def _thermometer(recipes: tuple[Recipe | None, ...], measured: _StageWork, divided: tuple[str, ...]) -> Thermometer:
    classed = measured.classed
    if not classed:
        return Thermometer(recipes, motions=tuple(map(measured.motions.get, divided)))
    from mpitemp.physics.classes import by_class

    classes = sum(sorting.count for sorting in {group.sorting for group in classed.values()})
    return Thermometer(tuple(recipe and by_class(recipe, classed) for recipe in recipes), classes)


def _stage_plan(setup: StageSetup, recipes: dict[str, Recipe], first_frame: int) -> StagePlan:
    computes = {compute.id: compute for compute in setup.stage.computes if compute.id in recipes}
    counted_once = tuple(name for name, recipe in recipes.items() if _counts_once(computes[name], recipe))
    needs_lead_in = bool(counted_once) and _counted_frame(setup) != first_frame
    return StagePlan(setup, computes, recipes, counted_once, lead_in=int(needs_lead_in))


def _counts_once(compute: Compute, recipe: Recipe) -> bool:
    """Whether the compute keeps the count of atoms that it made as the run began."""
    if recipe.never_recounts:
        return True
    return not compute.dynamic_dof and not recipe.always_recounts


def _geometry(plan: StagePlan, frames: Ints, joins_molecules: bool) -> FrameGeometry:
    """The frames' boxes and their flow, as far as the stage's computes need them."""
    boxes_for = flow_for = None
    for name, recipe in plan.recipes.items():
        if boxes_for is None and recipe.needs_boxes:
            boxes_for = _title(plan.computes[name])
        if flow_for is None and isinstance(recipe.bias.streaming, BoxFlow):
            flow_for = _title(plan.computes[name])
    purpose = boxes_for or ("putting molecules together" if joins_molecules else None)
    geometry = geometry_of(plan.setup, frames, boxes_for=purpose, flow_for=flow_for)
    if boxes_for:
        check_origin(plan.setup, boxes_for)
    return geometry


def _recipes(setup: StageSetup) -> dict[str, Recipe]:
    """Each compute's recipe. One of the run's own that the files hold too little for is left out, with a warning."""
    simulation = setup.inputs.simulation
    recipes, lacking = {}, {}
    for compute in setup.stage.computes:
        try:
            recipe = counted_recipe(compute, setup)
            setup.inputs.require(recipe.fields, _title(compute))
            setup.groups.require_groups(recipe.groups)
            recipes[compute.id] = recipe
        except MpitempError as error:
            if not simulation.files or compute.id in simulation.asked or isinstance(error, Incomplete):
                raise
            lacking[compute.id] = error
    if lacking and not recipes:
        raise next(iter(lacking.values()))
    for name, reason in lacking.items():
        caution(f"{name} left out: {reason}")
    return recipes


def _title(compute: Compute) -> str:
    return f"compute {compute.id} ({compute.style})"


def _with_held_masses(recipes: dict[str, Recipe], setup: StageSetup, tables: AtomTables) -> dict[str, Recipe]:
    """The recipes, with its group's first mass given to each that holds that while atoms come and go.

    If there is no such recipe it returns the very same dictionary, by which later steps know that stages are alike.
    """

    @cache
    def at_start() -> RowLabels:
        frame = _counted_frame(setup)
        fields = snapshot(setup.inputs, frame, tables.own)
        return RowLabels(
            tables, {name: rows[None] for name, rows in fields.items()}, None, 0, len(fields["id"]), np.array([frame])
        )

    def mass_of(group: str) -> float | None:
        if not _atoms_come_and_go(setup):
            return None
        atoms = setup.inputs.contents.atoms[_counted_frame(setup)]
        return float(np.broadcast_to(at_start().weights(group), (1, atoms)).sum())

    holding = {
        name: replace(recipe, bias=replace(recipe.bias, streaming=recipe.bias.streaming.holding(mass_of)))
        for name, recipe in recipes.items()
    }
    return recipes if holding == recipes else holding


def _atoms_come_and_go(setup: StageSetup) -> bool:
    return bool(np.ptp(setup.inputs.contents.atoms[setup.frames]))


def _counted_frame(setup: StageSetup) -> int:
    """The frame whose atoms a compute counts, if it counts only once. LAMMPS does that as a run starts.

    The run before may have written that step, but atoms are also made and deleted between runs. So its frame is used
    only if this run's own frames show that atoms come and go.
    """
    first = int(setup.frames[0])
    return opening_frame(setup.inputs, first) if _atoms_come_and_go(setup) else first
