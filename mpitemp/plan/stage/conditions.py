"""What is no heat in one stage: atoms that do not move freely, flows that the run declares, motion within pairs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.conditions import Conditions
from mpitemp.physics.chunking import ByTable
from mpitemp.physics.equipartition import DeclaredFlow
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import InternalMotion
from mpitemp.physics.styles import recipe_for
from mpitemp.plan.atoms.membership import Listed
from mpitemp.plan.inputs.snapshots import late_frame, sample_of, snapshot
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.computes import Compute, Temp, TempCS, TempDeform, TempDrude
from mpitemp.spec.groups import Difference, Union
from mpitemp.spelling import option

_MIXER = np.array([1, np.e, np.pi])
"""Weights that make one number of a velocity, so that equal ones can be found quickly."""


@dataclass
class StageHeat:
    """What a profile or the health check must leave out of one stage, to be left with heat alone."""

    setup: StageSetup
    asked: str
    """The user's group."""
    conditions: Conditions
    as_stored: bool
    """Nothing is to be left out, because a checkpoint of version 1 was begun that way."""
    only_pairs: bool = False
    """Of the declared flows, only motion within pairs is taken out. A profile finds the others itself."""

    @cached_property
    def group(self) -> str:
        """The name of the user's group less its driven and its still atoms."""
        if self.as_stored:
            return self.asked
        groups = self.setup.groups
        if self.driven:
            note(f"the check leaves out {' and '.join(self.driven)}, whose motion the run prescribes.")
        removed = [groups.group(name) for name in self.driven]
        if self.still is not None:
            count = np.count_nonzero(self.still)
            note(f"the check leaves out {count:,} atoms that are frozen, or keep their velocities.")
            self.setup.columns.offer_table("group still", self.still)
            removed.append(Listed("group still"))
        if not removed:
            return self.asked
        return groups.define(f"{self.asked} (moving)", Difference(groups.group(self.asked), Union(tuple(removed))))

    @cached_property
    def driven(self) -> list[str]:
        """The groups whose motion the run prescribes, if they hold some of the user's atoms but not all."""
        if not self.conditions.driven:
            return []
        groups, asked = self.setup.groups, self.setup.groups.stored_members(self.asked)
        names = [name for name in dict.fromkeys(self.conditions.driven) if (groups.members(name) & asked).any()]
        if not names:
            return []
        is_driven = np.any([groups.members(name) for name in names], axis=0)
        return names if (asked & ~is_driven).any() else []

    @cached_property
    def still(self) -> Mask | None:
        """The user's atoms that are frozen or keep their velocities. None if that is none of them, or all."""
        masks = [mask for mask in (self._frozen(), self._keeping_velocities()) if mask is not None]
        if not masks:
            return None
        members = self.setup.groups.stored_members(self.asked) & (self.setup.columns.masses > 0)
        still: Mask = np.any(masks, axis=0) & members
        return still if 0 < np.count_nonzero(still) < np.count_nonzero(members) else None

    def _frozen(self) -> Mask | None:
        """The atoms that the topology freezes along every axis."""
        index = self.setup.atom_index
        if index.described is None or not index.described.has("frozen"):
            return None
        return np.asarray(np.asarray(index.topology.frozen)[:, : self.setup.dimension].min(axis=1) > 0.5)

    def _keeping_velocities(self) -> Mask | None:
        """The atoms whose velocity is the same to the last bit in an early and a late frame: no force acts on them."""
        inputs, index = self.setup.inputs, self.setup.atom_index
        frames = self._frames_to_compare()
        early = int(frames[1] if len(frames) > 2 else frames[0])  # A run's first frame may be from before a freeze.
        late = late_frame(inputs, frames)
        rows_can_be_matched = index.by_id or not np.ptp(inputs.contents.atoms[frames])
        if early == late or not rows_can_be_matched:
            return None
        # A sample shows whether there are any, before two whole frames are read.
        samples = [sample_of(inputs, frame, ()).get("velocity", np.zeros((0, 3))) for frame in (early, late)]
        early_marks, late_marks = ((velocities * _MIXER).sum(axis=1) for velocities in samples)
        if not np.isin(early_marks, late_marks).any():
            return None
        before, after = (index.values_in(snapshot(inputs, each, ("velocity",)), "velocity") for each in (early, late))
        return np.asarray((before == after).all(axis=1))

    def _frames_to_compare(self) -> Ints:
        """The stage's analysed frames. If it has just one, the three analysed frames from there on stand in."""
        analysed = np.sort(self.setup.inputs.frames)
        frames = np.intersect1d(self.setup.frames, analysed, assume_unique=True)
        if len(frames) >= 2:
            return frames
        start = max(0, min(int(np.searchsorted(analysed, frames[0])), len(analysed) - 3))
        return analysed[start : start + 3]

    @cached_property
    def partly_frozen(self) -> bool:
        """Whether any atom is frozen along some axes and free along others."""
        described = self.setup.atom_index.described
        if described is None or not described.has("frozen"):
            return False
        return bool(np.ptp(np.asarray(described.frozen)[:, : self.setup.dimension], axis=1).any())

    @cached_property
    def flows(self) -> dict[Compute, DeclaredFlow]:
        """How to take out each motion that the run declares to be no heat, by the compute that declares it."""
        declared = self._declared_computes()
        if self.as_stored and declared:
            warn(
                "the checkpoint was begun with the run's flows, and any motion within pairs, counted as heat.",
                f"Run without {option('resume', True)} to take them out.",
            )
            return {}
        flows = {}
        # Pairs come first, since a flow is of their centres.
        for compute in sorted(declared, key=is_of_pairs, reverse=True):
            if flow := self._flow_of(compute):
                flows[compute] = flow
        return flows

    def _declared_computes(self) -> list[Compute]:
        """The run's computes with a bias, and one each for Drude pairs and a sheared box that none of those covers."""
        declared = list(self.conditions.flows)
        described, deform = self.setup.atom_index.described, self.setup.stage.deform
        if described is not None and described.has("drudes") and not any(map(is_of_pairs, declared)):
            declared.append(TempDrude("pairs"))
        if deform is not None and deform.remap == "v" and all(map(is_of_pairs, declared)):
            declared.append(TempDeform("flow"))
        return list(filter(is_of_pairs, declared)) if self.only_pairs else declared

    def _flow_of(self, compute: Compute) -> DeclaredFlow | None:
        """None, with a warning, if the files hold too little to take this compute's bias out."""
        try:
            biased = recipe_for(compute, self.setup)
            self.setup.inputs.require(biased.fields, compute.style)
        except MpitempError as error:
            warn(f"the run declares a flow that cannot be taken out, so it will pass for heat: {error}")
            return None
        if is_of_pairs(compute):
            note(f"the motion within pairs is taken out, as by the run's {compute.style}.")
            return DeclaredFlow(biased, None)
        plain = recipe_for(Temp("plain", compute.group, extra_dof=compute.extra_dof), self.setup)
        note(f"the flow is taken out, as by the run's {compute.style}.")
        return DeclaredFlow(biased, plain)

    @cached_property
    def dipoles(self) -> Recipe | None:
        """The recipe for the temperature of the motion within Drude pairs; None if there are none."""
        for compute in self.flows:
            if isinstance(compute, TempDrude):
                return recipe_for(replace(compute, group=self.asked, dipoles=True, extra_dof=0), self.setup)
        return None

    @cached_property
    def lost(self) -> str | None:
        """The name of the table of the freedom that each atom loses, to constraints and to being one of a pair."""
        lost = self.setup.freedom.lost_shares
        return lost if self.pair_numbers is None else self._lost_in_pairs(self.pair_numbers, lost)

    @cached_property
    def pair_numbers(self) -> str | None:
        """The name of the table of each atom's pair, if the motion within pairs is taken out."""
        for flow in self.flows.values():
            streaming = flow.biased.bias.streaming
            if isinstance(streaming, InternalMotion) and isinstance(streaming.mean.chunking, ByTable):
                return streaming.mean.chunking.table
        return None

    def _lost_in_pairs(self, pairs: str, lost_to_constraints: str | None) -> str:
        """A pair has the freedom of one atom, which its two share by mass."""
        columns, dimension = self.setup.columns, self.setup.dimension
        numbers = columns.table(pairs)
        lost = np.zeros(len(numbers)) if lost_to_constraints is None else columns.table(lost_to_constraints).copy()
        paired = numbers >= 0
        pair, masses = numbers[paired], columns.masses[paired]
        freedom_of_pairs = dimension - np.bincount(pair, lost[paired])
        lost[paired] = dimension - freedom_of_pairs[pair] * masses / np.bincount(pair, masses)[pair]
        return columns.add_table("lost shares of pairs", lost)


def is_of_pairs(compute: Compute) -> bool:
    """Whether the compute takes each core and its shell or Drude particle as one atom."""
    return isinstance(compute, TempDrude | TempCS)
