"""The job of measuring a simulation's computes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, warn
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
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.computes import Compute


@dataclass(frozen=True)
class StagePlan:
    """What lies behind one segment of the job."""

    setup: StageSetup
    computes: dict[str, Compute]
    recipes: dict[str, Recipe]
    frozen_count: tuple[str, ...]
    """The computes that hold the count of the segment's first frame."""
    lead_in: int
    """1 if that frame is there only to be counted."""


@dataclass(frozen=True)
class ComputePlan:
    inputs: Inputs
    ids: tuple[str, ...]
    stages: tuple[StagePlan, ...]
    job: Job

    @property
    def cut(self) -> set[str]:
        """The computes that the engine made over atoms that a --subset lacks."""
        first = self.stages[0]
        return {
            name
            for name, each in first.computes.items()
            if self.inputs.options.get("subset") and is_cut(each, first.setup)
        }


def frames_by_stage(inputs: Inputs, chosen: Ints) -> Iterator[tuple[int, Ints]]:
    stages = inputs.stages[chosen]
    for frames in np.split(chosen, np.flatnonzero(np.diff(stages)) + 1):
        yield int(inputs.stages[frames[0]]), frames


def plan_computes(atom_index: AtomIndex, local_dof: bool, chosen: Ints | None = None) -> ComputePlan:
    """For the `chosen` frames; by default, all that were asked for."""
    inputs = atom_index.inputs
    stages: list[StagePlan] = []
    segments: list[Segment] = []
    planned: StageSetup | None = None
    for stage, frames in frames_by_stage(inputs, inputs.frames if chosen is None else chosen):
        setup = StageSetup(atom_index, stage, local_dof)
        if planned and setup.is_like(planned):
            recipes, tables = stages[-1].recipes, segments[-1].tables
        else:
            planned, recipes = setup, _recipes(setup)
            tables = setup.tables(sorted({group for recipe in recipes.values() for group in recipe.groups}))
        computes = {compute.id: compute for compute in setup.stage.computes if compute.id in recipes}
        recipes = _with_held_masses(recipes, setup, tables)
        held = tuple(
            name
            for name, recipe in recipes.items()
            if recipe.never_recounts or not (computes[name].dynamic_dof or recipe.always_recounts)
        )
        counted = _counted_frame(setup) if held else frames[0]
        lead_in = int(counted != frames[0])
        frames = np.concatenate([np.full(lead_in, counted), frames])
        binned = [name for name, recipe in recipes.items() if recipe.needs_boxes]
        flowing = [name for name, recipe in recipes.items() if isinstance(recipe.bias.streaming, BoxFlow)]
        geometry = geometry_of(
            setup,
            frames,
            boxes_for=_title(computes[binned[0]]) if binned else None,
            flow_for=_title(computes[flowing[0]]) if flowing else None,
        )
        if binned:
            check_origin(setup, _title(computes[binned[0]]))
        segments.append(Segment(frames, tables, Thermometer(()), geometry))
        stages.append(StagePlan(setup, computes, recipes, held, lead_in))
    ids = tuple(dict.fromkeys(name for plan in stages for name in plan.recipes))
    if not ids:
        raise MpitempError("no temperature compute is defined in the frames to analyse.")
    segments = [
        replace(segment, measurement=Thermometer(tuple(map(plan.recipes.get, ids))))
        for segment, plan in zip(segments, stages, strict=True)
    ]
    job = Job(
        inputs.reader, tuple(segments), Thermometer((None,) * len(ids)).width, inputs.options.get("split", "auto")
    )
    return ComputePlan(inputs, ids, tuple(stages), job)


def _recipes(setup: StageSetup) -> dict[str, Recipe]:
    """A replay goes on without a compute for which the files hold too little, provided that another is left."""
    recipes, lacking = {}, {}
    for compute in setup.stage.computes:
        try:
            recipe = counted_recipe(compute, setup)
            setup.inputs.require(recipe.fields, _title(compute))
            setup.groups.require_groups(recipe.groups)
            recipes[compute.id] = recipe
        except MpitempError as error:
            simulation = setup.inputs.simulation
            if not simulation.files or compute.id in simulation.asked or isinstance(error, Incomplete):
                raise
            lacking[compute.id] = error
    for name, error_found in lacking.items():
        if not recipes:
            raise error_found
        warn(f"{name} left out: {error_found}")
    return recipes


def _title(compute: Compute) -> str:
    return f"compute {compute.id} ({compute.style})"


def _with_held_masses(recipes: dict[str, Recipe], setup: StageSetup, tables: AtomTables) -> dict[str, Recipe]:
    """The same dictionary, unless atoms come and go under a compute that holds its group's mass."""

    @cache
    def at_start() -> RowLabels:
        frame = _counted_frame(setup)
        fields = snapshot(setup.inputs, frame, tables.own)
        return RowLabels(
            tables, {name: rows[None] for name, rows in fields.items()}, None, 0, len(fields["id"]), np.array([frame])
        )

    def mass_of(group: str) -> float | None:
        if not _in_flux(setup):
            return None
        atoms = setup.inputs.contents.atoms[_counted_frame(setup)]
        return float(np.broadcast_to(at_start().weights(group), (1, atoms)).sum())

    holding = {
        name: replace(recipe, bias=replace(recipe.bias, streaming=recipe.bias.streaming.holding(mass_of)))
        for name, recipe in recipes.items()
    }
    return recipes if holding == recipes else holding


def _in_flux(setup: StageSetup) -> bool:
    return bool(np.ptp(setup.inputs.contents.atoms[setup.frames]))


def _counted_frame(setup: StageSetup) -> int:
    """LAMMPS counts atoms as a run starts.

    The run before may have written that step, but atoms are also made and deleted between runs. So its frame is used
    only if this run's own frames show that atoms come and go.
    """
    first = int(setup.frames[0])
    return setup.groups.opening_frame(first) if _in_flux(setup) else first
