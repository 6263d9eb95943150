"""The job of the health check."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.physics.chunking import ByGroup
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.streaming import BoxFlow
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.job import Segment
from mpitemp.plan.jobs.local import LocalPlan, LocalPlanner, tabled
from mpitemp.plan.stage.conditions import StageHeat, is_of_pairs
from mpitemp.plan.stage.counting import unlisted_freedom
from mpitemp.plan.stage.geometry import geometry_of
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import tile_rows
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Group, Union
from mpitemp.topology.molecules import molecule_numbers, water_mask

_IN_BATHS = "in the baths"


@dataclass(frozen=True)
class CheckPlan:
    local: LocalPlan
    """Its labels are those of species, solute and solvent, the thermostat's reach, molecular motions and dipoles."""
    stages: tuple[StageHeat, ...]
    target: float | None
    """If all the stages state the same."""

    @property
    def flows(self) -> list[Compute]:
        return [compute for stage in self.stages for compute in stage.flows if not is_of_pairs(compute)]

    @property
    def unplaced(self) -> float:
        """The freedom that the whole system loses at atoms unknown, beyond that of its centre of mass."""
        setup = self.local.setup
        return max((setup.stage.counting.total or 0) - setup.dimension, 0) + unlisted_freedom(setup)

    @property
    def massless_sites(self) -> int:
        setup = self.local.setup
        if not setup.freedom.has_massless_sites:
            return 0
        return int(np.count_nonzero(setup.groups.stored_members(self.stages[0].group) & (setup.columns.masses == 0)))

    @property
    def leaves_out(self) -> str:
        """For a checkpoint."""
        found = [
            (stage.group, *stage.flows, *self.local.labels[2])
            for stage in self.stages
            if stage.flows or stage.group != stage.asked or self.local.labels[2]
        ]
        return f" less {found}" if found else ""


def plan_check(atom_index: AtomIndex, group: str, solute: str | None, as_stored: bool) -> CheckPlan:
    planner, inputs = LocalPlanner(atom_index, group), atom_index.inputs
    first, fields = planner.first, inputs.contents.fields
    stages = {
        setup: StageHeat(setup, group, inputs.simulation.conditions(int(inputs.stages[frames[0]])), as_stored)
        for setup, frames in planner.pieces
    }
    targets = {stage.conditions.target for stage in stages.values()}
    target = targets.pop() if len(targets) == 1 else None
    partly = bool(target) and not as_stored and _reach_only_some(stages[first])
    described = first.atom_index.described
    has_types = "type" in fields or (described is not None and described.types is not None)
    species, by_species = planner.labelled("type") if has_types else ((), None)
    topology = first.atom_index.topology if described is not None or "mol" in fields else None
    constant = not np.ptp(inputs.contents.atoms[inputs.frames]) or (topology is not None and topology.over_time)

    dissolved = first.groups.members(solute) if solute else None
    if dissolved is None and topology is not None and constant and inputs.scales.units.si is not None:
        kinds, masses = atom_index.kinds, first.columns.masses
        dissolved = ~(
            kinds.spread(water_mask(kinds.sample, masses[kinds.rows])) if kinds else water_mask(topology, masses)
        )
    if dissolved is not None and not solute and len(np.unique(dissolved[first.groups.members(group)])) < 2:
        dissolved = None

    # A molecule's rotation cannot be told from some of its atoms' components, or once bins have cut through it.
    priced = [flow.biased for stage in stages.values() for flow in stage.flows.values() if flow.plain]
    separable = all(all(each.bias.kept) and not any(bins.fields for bins in each.chunkings) for each in priced)
    whole = topology is not None and constant and separable
    molecules = _whole_molecules(first, stages[first].group) if whole else None
    has_box = inputs.reader.boxes(inputs.frames) is not None
    positions = "unwrapped" if "unwrapped" in fields else "position" if "position" in fields and has_box else None
    has_dipoles = all(stage.dipoles for stage in stages.values())

    def measurement_for(setup: StageSetup) -> Equipartition:
        stage, divisions = stages[setup], [by_species(setup)] if by_species else []
        divisions += [] if dissolved is None else [tabled(setup, "by solubility", ~dissolved, 2)]
        divisions += [ByGroup(setup.groups.define(_IN_BATHS, _in_baths(stage)))] if partly else []
        molecular = None if molecules is None else _molecular_motion(stage, molecules, positions)
        dipoles = stage.dipoles if has_dipoles else None
        return Equipartition(stage.group, stage.lost, tuple(divisions), molecular, (*stage.flows.values(),), dipoles)

    motions = ("translation", "rotation", "internal motion" if positions else "rotation and internal motion")
    labels = (
        species,
        () if dissolved is None else (solute or "solute", "the rest" if solute else "water"),
        ("thermostatted", "the rest") * partly,
        () if molecules is None else motions,
        ("dipoles",) * has_dipoles,
    )
    segments = []
    for setup, frames in planner.pieces:
        measurement, recipes = measurement_for(setup), [flow.biased for flow in stages[setup].flows.values()]
        inputs.require(measurement.fields, "the check")
        deforms = any(isinstance(recipe.bias.streaming, BoxFlow) for recipe in recipes)
        boxed = (molecules is not None and positions == "position") or any(each.needs_boxes for each in recipes)
        geometry = geometry_of(
            setup, frames, boxes_for="the check" if boxed else None, flow_for="the check" if deforms else None
        )
        groups = {"all", group, measurement.group, *[_IN_BATHS] * partly}.union(*(recipe.groups for recipe in recipes))
        segments.append(Segment(frames, setup.tables(sorted(groups)), measurement, geometry))
    return CheckPlan(planner.of_segments(segments, labels), tuple(stages.values()), target)


def _in_baths(stage: StageHeat) -> Group:
    return Union(tuple(stage.setup.groups.group(bath.group) for bath in stage.conditions.baths or ()))


def _reach_only_some(stage: StageHeat) -> bool:
    """Whether the thermostats leave out any atom that is checked."""
    groups, names = stage.setup.groups, {bath.group for bath in stage.conditions.baths or ()}
    if names & {"all", stage.asked}:
        return False
    reached: Mask = np.any([groups.members(name) for name in names], axis=0)
    return not reached[groups.members(stage.group) & (stage.setup.columns.masses > 0)].all()


def _molecular_motion(stage: StageHeat, molecules: Ints, positions: str | None) -> MolecularMotion:
    setup, rigid = stage.setup, _rigid(stage, molecules) if positions else None
    contents, rows, count = setup.inputs.contents, np.arange(len(molecules)), int(molecules.max()) + 1
    # A last slot takes the atoms of no molecule. Of the rows assigned to one slot, the last stays.
    massive = rows[setup.columns.masses > 0][::-1]
    firsts, lasts, anchor_rows = np.full((3, count + 1), -1)
    firsts[molecules[::-1]], lasts[molecules], anchor_rows[molecules[massive]] = rows[::-1], rows, massive
    anchors = np.zeros(len(molecules), bool)
    anchors[anchor_rows[:-1][anchor_rows[:-1] >= 0]] = True
    compact = np.zeros(count + 1, bool)
    if contents.tiled and not setup.atom_index.by_id:
        tile, sizes = tile_rows(len(molecules)), np.bincount(molecules % (count + 1), minlength=count + 1)
        compact[:-1] = ((lasts - firsts + 1 == sizes) & (firsts // tile == lasts // tile))[:-1]
    scattered = np.append(np.where(compact[:-1], -1, np.cumsum(~compact[:-1]) - 1), -1)
    by_molecule, anchored = tabled(setup, "by molecule", molecules, count), setup.columns.add_table("anchors", anchors)
    return MolecularMotion(
        stage.group,
        by_molecule,
        scattered if compact.any() else None,
        anchored,
        positions,
        stage.lost,
        rigid,
    )


def _rigid(stage: StageHeat, molecules: Ints) -> Mask | None:
    """Those with no freedom but to move and turn. None unless there are both kinds."""
    if stage.lost is None or stage.as_stored:
        return None
    columns, dimension = stage.setup.columns, stage.setup.dimension
    massive = (molecules >= 0) & (columns.masses > 0)
    sizes = np.bincount(molecules[massive], minlength=molecules.max() + 1)
    freedom = dimension * sizes - np.bincount(molecules[massive], columns.table(stage.lost)[massive], len(sizes))
    rigid: Mask = freedom < (3 if dimension == 2 else np.where(sizes > 2, 6, 5)) + 0.5
    return rigid if (rigid & (sizes > 1)).any() and not rigid.all() else None


def _whole_molecules(setup: StageSetup, group: str) -> Ints | None:
    """Each atom's molecule, or -1 if part of that lies outside the group. None if no molecule has two atoms."""
    kinds = setup.atom_index.kinds
    numbers = molecule_numbers(kinds.sample) if kinds else None
    if kinds is None or numbers is None or (numbers := kinds.spread_numbers(numbers)) is None:
        numbers = molecule_numbers(setup.atom_index.topology)
    if numbers is None:
        return None
    massive = setup.columns.masses > 0
    numbers = np.where(np.isin(numbers, numbers[massive & ~setup.groups.stored_members(group)]), -1, numbers)
    sizes = np.bincount(numbers[massive & (numbers >= 0)], minlength=1)
    return numbers if sizes.max() > 1 else None
