"""The true cost of the flows that computes take out of their bins or chunks, for --local-dof."""

from dataclasses import replace

from mpitemp.physics.flow_cost import ChunkFlows
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import MeanFlow
from mpitemp.physics.styles import BIN_FLOWS
from mpitemp.plan.atoms.arrangement import Arrangement
from mpitemp.plan.stage.cuts import StageCuts
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.computes import Compute, TempChunk, TempProfile


def with_true_flows(
    recipes: dict[str, Recipe], setup: StageSetup, arrangement: Arrangement | None
) -> tuple[dict[str, Recipe], Arrangement | None]:
    """The recipes, with each flow of bins or chunks charged what it costs; and the arrangement, as that needs it."""
    flows = {}
    for compute in setup.stage.computes:
        flow = recipes[compute.id].bias.streaming if compute.id in recipes else None
        if type(flow) is MeanFlow and flow.chunking and _pays_for_flows(compute, setup.dimension):
            flows[compute.id] = ChunkFlows(
                flow.subset, flow.chunking, flow.components, None, setup.freedom.frozen_masses
            )
    lost = setup.freedom.lost_shares if flows else None
    if lost:
        by_axis = any(not all(each.components[: setup.dimension]) for each in flows.values())
        clusters = StageCuts(
            setup, lost, by_axis=by_axis, by_place=all(each.chunking.fields for each in flows.values()) or by_axis
        )
        if clusters.holds_any(setup.groups.stored_members("all")):
            flows = {name: each._replace(cuts=clusters.cuts) for name, each in flows.items()}
            arrangement = clusters.arranged(arrangement)
    charged = {
        name: replace(recipes[name], flows=each, fixed=_but_flows(recipes[name]), per_chunk=None, always_recounts=True)
        for name, each in flows.items()
    }
    return recipes | charged, arrangement


def _pays_for_flows(compute: Compute, dimension: int) -> bool:
    """Whether the compute takes out flows of its own, and has no count from the user that would mean something else."""
    if isinstance(compute, TempChunk):
        return compute.com and compute.adof is None and compute.cdof in (0, -dimension)
    return isinstance(compute, TempProfile)


def _but_flows(recipe: Recipe) -> tuple[tuple[str, float], ...]:
    return tuple((label, lost) for label, lost in recipe.fixed if label != BIN_FLOWS)
