"""Warnings about atoms that look frozen. A topology may not show freeze groups, but a velocity of exactly zero does."""

from dataclasses import dataclass

import numpy as np

from mpitemp.errors import warn
from mpitemp.limits import NOTICEABLE
from mpitemp.physics.atoms import Atoms
from mpitemp.physics.recipe import Recipe
from mpitemp.plan.atoms.atom_tables import RowLabels
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.snapshots import late_frame, pieces_of, sample_of
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.jobs.job import Segment
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.results.series import Results
from mpitemp.spelling import option


@dataclass
class _AtRest:
    """Counts among the sampled atoms of one compute."""

    atoms: int = 0
    wholly: int = 0
    partly: int = 0
    """The atoms that move, but have a velocity of zero along an axis that the compute uses."""


def warn_of_frozen_atoms(plan: ComputePlan, results: Results, group: str | None) -> None:
    """Warn if a late frame has atoms at rest that are counted as free. With a `group`, only of computes on that."""
    inputs, frame = plan.inputs, late_frame(plan.inputs, results.frame)
    place = next(place for place, segment in enumerate(plan.job.segments) if frame in segment.frames)
    stage, setup = plan.stages[place], plan.stages[place].setup
    if "idle velocities" in inputs.simulation.states:
        return
    if "frozen atoms" in inputs.simulation.states or (setup.atom_index.described and setup.freedom.freezes):
        _warn_of_other_frozen_atoms(setup, frame)
        return
    recipes = {
        name: stage.recipes[name]
        for name, compute in stage.computes.items()
        if compute.extra_dof is None and group in (None, compute.group)
    }
    counts, sampled = _count_at_rest(inputs, plan.job.segments[place], frame, recipes)
    for name, count in counts.items():
        _warn_of_count(name, count, inputs.contents.atoms[frame] / max(sampled, 1))


def _count_at_rest(
    inputs: Inputs, segment: Segment, frame: int, recipes: dict[str, Recipe]
) -> tuple[dict[str, _AtRest], int]:
    """Each compute's atoms at rest in a sample of the frame, and how many rows that sample has."""
    dimension, pieces = inputs.dimension, list(pieces_of(inputs, frame, segment.fields))
    counts, sampled = {name: _AtRest() for name in recipes}, 0
    # An axis along which nothing moves is a matter of the dimension.
    moving_axes = np.zeros(dimension, bool)
    for batch, _ in pieces:
        moving_axes |= batch.fields["velocity"][0, :, :dimension].any(axis=0)
    if not moving_axes.any():
        return counts, 0
    geometry = segment.geometry[np.flatnonzero(segment.frames == frame)[:1]]
    for batch, first_row in pieces:
        is_zero = batch.fields["velocity"][0, :, :dimension][:, moving_axes] == 0
        rows = len(is_zero)
        labels = RowLabels(segment.tables, batch.fields, batch.present, first_row, rows, np.array([frame]))
        sampled += rows
        for name, recipe in recipes.items():
            weights = recipe.subset.weights(Atoms(slice(0, 1), rows, 1, batch.fields, labels), geometry)
            own = is_zero[np.broadcast_to(weights[0] > 0, rows)]
            used_axes = np.array(recipe.bias.kept)[:dimension][moving_axes]
            at_rest = own.all(axis=1)
            counts[name].atoms += len(own)
            counts[name].wholly += int(at_rest.sum())
            counts[name].partly += int((own[:, used_axes].any(axis=1) & ~at_rest).sum())
    return counts, sampled


def _warn_of_count(name: str, count: _AtRest, scale: float) -> None:
    """`scale` is the frame's atoms for each one that was sampled."""
    about = "about " if scale > 1 else ""
    if count.wholly > NOTICEABLE * count.atoms:
        warn(
            f"compute {name} counts {about}{count.wholly * scale:.0f} atoms that are exactly at rest. "
            "If they are frozen, it reads too low.",
            f"Use a {option('groups')} without them, or give the run's own files with {option('replay')}.",
        )
    if count.partly > max(3 * NOTICEABLE * count.atoms, 2):
        warn(
            f"compute {name} counts {about}{count.partly * scale:.0f} atoms whose velocity along an axis is exactly "
            "zero. If they are frozen along it, it reads too low.",
            f"Give the run's own files with {option('replay')}, or use temp/partial for those atoms.",
        )


def _warn_of_other_frozen_atoms(setup: StageSetup, frame: int) -> None:
    """Warn if the atoms at rest are not those that the topology freezes, as when it is of another stage of the work."""
    topology, counting, index = setup.atom_index.described, setup.stage.counting, setup.atom_index
    if topology is None or counting.payers == "own" or counting.unlisted or index.by_id:
        return
    fields = sample_of(setup.inputs, frame, ())
    if not fields or not setup.inputs.contents.tiled:
        return
    rows, velocities = fields["id"] - 1, fields["velocity"]
    judged = (setup.columns.masses[rows] > 0)[:, None] & velocities.any(axis=0)
    frozen = np.asarray(topology.frozen)[rows] if topology.has("frozen") else np.zeros(1)
    mismatches = {
        "are exactly at rest along some axis, but not frozen": (velocities == 0) & (frozen == 0),
        "move, but are frozen": (velocities != 0) & (frozen == 1),
    }
    for how, components in mismatches.items():
        atoms = np.count_nonzero((components & judged).any(axis=1))
        if atoms > max(3 * NOTICEABLE * len(rows), 2):
            warn(
                f"{atoms / len(rows):.0%} of the atoms {how} in {topology.name}, so their freedom is miscounted.",
                "Is that the file of this run, and not of another stage?",
            )
