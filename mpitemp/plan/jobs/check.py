"""The job of the health check."""

from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.errors import MpitempError, note
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.equipartition import Equipartition, whole_totals
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.streaming import BoxFlow
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.baths import Baths, baths_of_earlier_rows, plan_baths
from mpitemp.plan.jobs.job import Segment
from mpitemp.plan.jobs.local import Labelling, LocalPlan, LocalPlanner, tabled
from mpitemp.plan.stage.conditions import StageHeat, is_of_pairs
from mpitemp.plan.stage.counting import unlisted_freedom
from mpitemp.plan.stage.geometry import geometry_of
from mpitemp.plan.stage.molecular import StageMolecules, may_have_molecules, position_field, spin_of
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
    spins: bool
    """Whether rotation takes in the spin of finite-size particles."""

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
        self._is_solute = self._find_solute()
        self._molecules = self._find_molecules()
        # The rows of an earlier release, which lack the whole tensor, have no spin either.
        self._spins = whole_tensor and self._has_plain_flows() and self._has_spin()
        self._is_flexible = any(each.any_flexible(self._stages[place].lost) for place, each in self._molecules.items())
        self._position_field = position_field(self._inputs) if self._is_flexible else None
        """All the motion within a rigid molecule is rotation, so only flexible ones need positions."""
        self._has_dipoles = all(stage.dipoles for stage in self._stages)

    def plan(self) -> CheckPlan:
        pieces = zip(self._stages, self._planner.pieces, strict=True)
        segments = [self._segment(place, stage, piece.frames) for place, (stage, piece) in enumerate(pieces)]
        local = self._planner.plan_of(segments)
        local = replace(local, job=replace(local.job, comparable=whole_totals))
        return CheckPlan(local, self._part_names(), tuple(self._stages), self._baths, self._whole_tensor, self._spins)

    def _find_species(self) -> Labelling | None:
        """The division by atom type, if any file gives types."""
        described = self._planner.atom_index.described
        if "type" in self._inputs.contents.fields or (described is not None and described.types is not None):
            return self._planner.labelled("type")
        return None

    def _find_solute(self) -> Mask | None:
        """The user's solute; or else all that is not water, if the checked group has both."""
        setup = self._planner.first
        if self._solute:
            return setup.groups.members(self._solute)
        if self._inputs.scales.units.si is None or not may_have_molecules(setup.atom_index):
            return None
        topology, kinds, masses = setup.atom_index.topology, setup.atom_index.kinds, setup.columns.masses
        is_water = kinds.spread(water_mask(kinds.sample, masses[kinds.rows])) if kinds else water_mask(topology, masses)
        checked = is_water[setup.groups.members(self._planner.group)]
        return ~is_water if checked.any() and not checked.all() else None

    def _has_plain_flows(self) -> bool:
        """Whether the flows that are taken out leave a molecule's rotation as it is."""
        flows = (flow for stage in self._stages for flow in stage.flows.values())
        recipes = [flow.biased for flow in flows if flow.plain]
        # Rotation cannot be told from some of the atoms' components, or once bins have cut through a molecule.
        return all(all(recipe.bias.kept) and not any(each.fields for each in recipe.chunkings) for recipe in recipes)

    def _find_molecules(self) -> dict[int, StageMolecules]:
        """Each stage's molecules, by its place. There are none unless their motions can be told apart."""
        if not self._has_plain_flows():
            return {}
        found = {place: StageMolecules(stage.setup, stage.group) for place, stage in enumerate(self._stages)}
        return found if found[0].any_counted else {}

    def _has_spin(self) -> bool:
        """Whether the files hold all that the spin of finite-size particles takes."""
        first = self._stages[0]
        try:
            return spin_of(first.setup, first.lost) is not None
        except MpitempError as error:
            note(f"the check leaves out spin: {error}")
            return False

    def _part_names(self) -> PartNames:
        solubility = (self._solute, "the rest") if self._solute else ("solute", "water")
        lacks_shapes = self._is_flexible and self._position_field is None
        remainder = "rotation and internal motion" if lacks_shapes else "internal motion"
        return PartNames(
            species=self._species.names if self._species else (),
            solubility=solubility if self._is_solute is not None else (),
            baths=self._baths.names,
            motions=("translation", "rotation", remainder) if self._molecules or self._spins else (),
            dipoles=("dipoles",) if self._has_dipoles else (),
        )

    def _segment(self, place: int, stage: StageHeat, frames: Ints) -> Segment:
        molecules = self._molecules.get(place)
        setup, measurement = stage.setup, self._measurement(place, stage, molecules)
        self._inputs.require(measurement.fields, _PURPOSE)
        recipes = [flow.biased for flow in stage.flows.values()]
        joins_molecules = self._position_field == "position"
        needs_boxes = joins_molecules or any(recipe.needs_boxes for recipe in recipes)
        deforms = any(isinstance(recipe.bias.streaming, BoxFlow) for recipe in recipes)
        geometry = geometry_of(
            setup, frames, boxes_for=_PURPOSE if needs_boxes else None, flow_for=_PURPOSE if deforms else None
        )
        groups = {"all", self._planner.group, measurement.group}.union(*(recipe.groups for recipe in recipes))
        groups.update(self._baths.groups)
        tables = replace(setup.tables(sorted(groups)), arrangement=molecules.arrangement() if molecules else None)
        return Segment(frames, tables, measurement, geometry)

    def _measurement(self, place: int, stage: StageHeat, molecules: StageMolecules | None) -> Equipartition:
        """What the ranks sum in one stage's frames. Its divisions are in the order of `PartNames`."""
        setup = stage.setup
        divisions: list[Chunking] = []
        if self._species:
            divisions.append(self._species.sorter(setup))
        if self._is_solute is not None:
            divisions.append(tabled(setup, "by solubility", ~self._is_solute, 2))
        if self._baths.divides:
            divisions.append(self._baths.division(place, stage))
        molecular = None
        if molecules or self._spins:
            spin = spin_of(setup, stage.lost, only_driven=True) if self._spins else None
            tables = molecules.tables if molecules else None
            molecular = MolecularMotion(stage.group, tables, self._position_field, stage.lost, spin)
        dipoles = stage.dipoles if self._has_dipoles else None
        return Equipartition(
            stage.group,
            stage.lost,
            tuple(divisions),
            molecular,
            (*stage.flows.values(),),
            dipoles,
            self._whole_tensor,
            tells_rotation=self._whole_tensor or position_field(self._inputs) is not None,
        )
