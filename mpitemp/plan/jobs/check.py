"""The job of the health check."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.model.topology import Topology
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.streaming import BoxFlow
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.baths import Baths, baths_of_earlier_rows, plan_baths
from mpitemp.plan.jobs.job import Segment
from mpitemp.plan.jobs.local import Labelling, LocalPlan, LocalPlanner, tabled
from mpitemp.plan.stage.conditions import StageHeat, is_of_pairs
from mpitemp.plan.stage.counting import unlisted_freedom
from mpitemp.plan.stage.geometry import geometry_of
from mpitemp.plan.stage.molecular import molecular_motion, whole_molecules
from mpitemp.spec.computes import Compute
from mpitemp.topology.molecules import water_mask

_PURPOSE = "the check"


@dataclass(frozen=True)
class PartNames:
    """The names of the parts in each division of the kinetic energy. A division that is not made has none."""

    species: tuple[str, ...] = ()
    solubility: tuple[str, ...] = ()
    """The solute, and the solvent."""
    baths: tuple[str, ...] = ()
    """The atoms that each thermostat reaches, and the rest."""
    motions: tuple[str, ...] = ()
    dipoles: tuple[str, ...] = ()


@dataclass(frozen=True)
class CheckPlan:
    """The job of a health check, and what its verdicts need to know of the run."""

    local: LocalPlan
    parts: PartNames
    stages: tuple[StageHeat, ...]
    baths: Baths
    whole_tensor: bool
    """False if the rows are as earlier releases made them, to carry on from a checkpoint of theirs."""

    @property
    def flows(self) -> list[Compute]:
        """The computes whose flow is taken out, not counting motion within pairs."""
        return [compute for stage in self.stages for compute in stage.flows if not is_of_pairs(compute)]

    @property
    def unplaced(self) -> float:
        """The freedom that the whole system loses at atoms unknown, beyond that of its centre of mass."""
        setup = self.local.setup
        return max((setup.stage.counting.total or 0) - setup.dimension, 0) + unlisted_freedom(setup)

    @property
    def massless_sites(self) -> int:
        """How many of the checked atoms have no mass."""
        setup = self.local.setup
        if not setup.freedom.has_massless_sites:
            return 0
        return int(np.count_nonzero(setup.groups.stored_members(self.stages[0].group) & (setup.columns.masses == 0)))


def plan_check(atom_index: AtomIndex, group: str, solute: str | None, as_stored: bool, whole_tensor: bool) -> CheckPlan:
    """Plan the check of one group. With `as_stored`, flows and walls are left in: see `StageHeat`."""
    return _CheckPlanner(LocalPlanner(atom_index, group), solute, as_stored, whole_tensor).plan()


class _CheckPlanner:
    """Decides in which ways the kinetic energy can be divided, and then plans those for each stage."""

    def __init__(self, planner: LocalPlanner, solute: str | None, as_stored: bool, whole_tensor: bool) -> None:
        self._planner, self._inputs, self._solute = planner, planner.inputs, solute
        conditions = self._inputs.simulation.conditions
        self._stages = [
            StageHeat(setup, planner.group, conditions(int(self._inputs.stages[frames[0]])), as_stored)
            for setup, frames in planner.pieces
        ]
        self._whole_tensor = whole_tensor
        self._baths = plan_baths(self._stages) if whole_tensor else baths_of_earlier_rows(self._stages, as_stored)
        self._species = self._find_species()
        topology = self._lasting_topology()
        self._is_solute = self._find_solute(topology)
        self._molecules = self._find_molecules() if topology is not None else None
        self._position_field = self._find_position_field()
        self._has_dipoles = all(stage.dipoles for stage in self._stages)

    def plan(self) -> CheckPlan:
        pieces = zip(self._stages, self._planner.pieces, strict=True)
        segments = [self._segment(number, stage, piece.frames) for number, (stage, piece) in enumerate(pieces)]
        local = self._planner.plan_of(segments)
        return CheckPlan(local, self._part_names(), tuple(self._stages), self._baths, self._whole_tensor)

    def _find_species(self) -> Labelling | None:
        """The division by atom type, if any file gives types."""
        described = self._planner.atom_index.described
        if "type" in self._inputs.contents.fields or (described is not None and described.types is not None):
            return self._planner.labelled("type")
        return None

    def _lasting_topology(self) -> Topology | None:
        """The listed atoms, if they may tell of molecules and if they hold for every frame."""
        index, contents = self._planner.atom_index, self._inputs.contents
        if index.described is None and "mol" not in contents.fields:
            return None
        atoms_come_and_go = np.ptp(contents.atoms[self._inputs.frames]) > 0
        if atoms_come_and_go and not index.topology.over_time:
            return None
        return index.topology

    def _find_solute(self, topology: Topology | None) -> Mask | None:
        """The user's solute; or else all that is not water, if the checked group has both."""
        setup = self._planner.first
        if self._solute:
            return setup.groups.members(self._solute)
        if topology is None or self._inputs.scales.units.si is None:
            return None
        kinds, masses = setup.atom_index.kinds, setup.columns.masses
        is_water = kinds.spread(water_mask(kinds.sample, masses[kinds.rows])) if kinds else water_mask(topology, masses)
        checked = is_water[setup.groups.members(self._planner.group)]
        return ~is_water if checked.any() and not checked.all() else None

    def _find_molecules(self) -> Ints | None:
        """Each atom's molecule, if the motions of molecules can be told apart."""
        flows = (flow for stage in self._stages for flow in stage.flows.values())
        for recipe in (flow.biased for flow in flows if flow.plain):
            # A molecule's rotation cannot be told from some of its atoms' components, or once bins have cut through it.
            if not all(recipe.bias.kept) or any(chunking.fields for chunking in recipe.chunkings):
                return None
        return whole_molecules(self._planner.first, self._stages[0].group)

    def _find_position_field(self) -> str | None:
        """The field from which molecules can be put in one piece; None if there is none."""
        fields = self._inputs.contents.fields
        if "unwrapped" in fields:
            return "unwrapped"
        if "position" in fields and self._inputs.reader.boxes(self._inputs.frames) is not None:
            return "position"
        return None

    def _part_names(self) -> PartNames:
        solubility = (self._solute, "the rest") if self._solute else ("solute", "water")
        remainder = "internal motion" if self._position_field else "rotation and internal motion"
        return PartNames(
            species=self._species.names if self._species else (),
            solubility=solubility if self._is_solute is not None else (),
            baths=self._baths.names,
            motions=("translation", "rotation", remainder) if self._molecules is not None else (),
            dipoles=("dipoles",) if self._has_dipoles else (),
        )

    def _segment(self, number: int, stage: StageHeat, frames: Ints) -> Segment:
        setup, measurement = stage.setup, self._measurement(number, stage)
        self._inputs.require(measurement.fields, _PURPOSE)
        recipes = [flow.biased for flow in stage.flows.values()]
        joins_molecules = self._molecules is not None and self._position_field == "position"
        needs_boxes = joins_molecules or any(recipe.needs_boxes for recipe in recipes)
        deforms = any(isinstance(recipe.bias.streaming, BoxFlow) for recipe in recipes)
        geometry = geometry_of(
            setup, frames, boxes_for=_PURPOSE if needs_boxes else None, flow_for=_PURPOSE if deforms else None
        )
        groups = {"all", self._planner.group, measurement.group}.union(*(recipe.groups for recipe in recipes))
        groups.update(self._baths.groups)
        return Segment(frames, setup.tables(sorted(groups)), measurement, geometry)

    def _measurement(self, number: int, stage: StageHeat) -> Equipartition:
        """What the ranks sum in one stage's frames. Its divisions are in the order of `PartNames`."""
        setup = stage.setup
        divisions: list[Chunking] = []
        if self._species:
            divisions.append(self._species.sorter(setup))
        if self._is_solute is not None:
            divisions.append(tabled(setup, "by solubility", ~self._is_solute, 2))
        if self._baths.divides:
            divisions.append(self._baths.division(number, stage))
        molecular = None
        if self._molecules is not None:
            molecular = molecular_motion(stage, self._molecules, self._position_field)
        dipoles = stage.dipoles if self._has_dipoles else None
        return Equipartition(
            stage.group, stage.lost, tuple(divisions), molecular, (*stage.flows.values(),), dipoles, self._whole_tensor
        )
