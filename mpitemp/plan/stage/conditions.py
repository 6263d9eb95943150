"""What is no heat in one stage: atoms that do not move freely, flows that the run declares, motion within pairs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpitemp.arrays import Mask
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

_MIXER = np.array([1, np.e, np.pi])
"""Makes one number of a velocity."""


@dataclass
class StageHeat:
    setup: StageSetup
    asked: str
    """The user's group."""
    conditions: Conditions
    as_stored: bool
    """Nothing is left out, as when a checkpoint of version 1 was begun."""
    only_pairs: bool = False
    """A profile finds its own flows."""

    @cached_property
    def group(self) -> str:
        groups, left_out = self.setup.groups, [] if self.as_stored else self.driven
        if left_out:
            note(f"the check leaves out {' and '.join(left_out)}, whose motion the run prescribes.")
        removed = [*map(groups.group, left_out)]
        if not self.as_stored and (still := self.still) is not None:
            note(f"the check leaves out {np.count_nonzero(still):,} atoms that are frozen, or keep their velocities.")
            self.setup.columns.offer_table("group still", still)
            removed.append(Listed("group still"))
        if not removed:
            return self.asked
        return groups.define(f"{self.asked} (moving)", Difference(groups.group(self.asked), Union(tuple(removed))))

    @cached_property
    def driven(self) -> list[str]:
        """The groups whose motion the run prescribes, and that hold some of the user's atoms but not all."""
        if not self.conditions.driven:
            return []
        groups, asked = self.setup.groups, self.setup.groups.stored_members(self.asked)
        found = {name: held for name in self.conditions.driven if (held := groups.members(name) & asked).any()}
        return list(found) if found and (np.any([*found.values()], axis=0) != asked).any() else []

    @cached_property
    def still(self) -> Mask | None:
        """Atoms that no force acts on keep their velocities to the last bit, however the run's input says so."""
        setup, inputs, index = self.setup, self.setup.inputs, self.setup.atom_index
        frames = np.intersect1d(setup.frames, inputs.frames)
        if len(frames) < 2:  # The frames round it stand in.
            in_time = np.sort(inputs.frames)
            frames = in_time[max(0, min(np.searchsorted(in_time, frames[0]), len(in_time) - 3)) :][:3]
        ends = int(frames[int(len(frames) > 2)]), late_frame(inputs, frames)
        still = None
        if index.described is not None and index.described.has("frozen"):
            still = np.asarray(index.topology.frozen)[:, : setup.dimension].min(axis=1) > 0.5
        if ends[0] != ends[1] and (index.by_id or not np.ptp(inputs.contents.atoms[frames])):
            first, last = (sample_of(inputs, frame, ()).get("velocity", np.zeros((0, 3))) for frame in ends)
            if np.isin((first * _MIXER).sum(axis=1), (last * _MIXER).sum(axis=1)).any():
                early, late = (index.values_in(snapshot(inputs, frame, ("velocity",)), "velocity") for frame in ends)
                same = (early == late).all(axis=1)
                still = same if still is None else still | same
        if still is None:
            return None
        members = setup.groups.stored_members(self.asked) & (setup.columns.masses > 0)
        return still & members if 0 < np.count_nonzero(still & members) < np.count_nonzero(members) else None

    @cached_property
    def partly_frozen(self) -> bool:
        described = self.setup.atom_index.described
        if described is None or not described.has("frozen"):
            return False
        return bool(np.ptp(np.asarray(described.frozen)[:, : self.setup.dimension], axis=1).any())

    @cached_property
    def flows(self) -> dict[Compute, DeclaredFlow]:
        """Pairs come first, since a flow is of their centres."""
        setup, declared, found = self.setup, [*self.conditions.flows], {}
        described, deform = setup.atom_index.described, setup.stage.deform
        if described is not None and described.has("drudes") and not any(map(is_of_pairs, declared)):
            declared.append(TempDrude("pairs"))
        if deform is not None and deform.remap == "v" and all(map(is_of_pairs, declared)):
            declared.append(TempDeform("flow"))
        declared = [each for each in declared if is_of_pairs(each) or not self.only_pairs]
        if self.as_stored and declared:
            warn(
                "the checkpoint was begun with the run's flows, and any motion within pairs, counted as heat.",
                "Run without --resume to take them out.",
            )
            return {}
        for compute in sorted(declared, key=is_of_pairs, reverse=True):
            try:
                biased = recipe_for(compute, setup)
                setup.inputs.require(biased.fields, compute.style)
            except MpitempError as error:
                warn(f"the run declares a flow that cannot be taken out, so it will pass for heat: {error}")
                continue
            plain = Temp("plain", compute.group, extra_dof=compute.extra_dof)
            found[compute] = DeclaredFlow(biased, None if is_of_pairs(compute) else recipe_for(plain, setup))
            what = "the motion within pairs" if is_of_pairs(compute) else "the flow"
            note(f"{what} is taken out, as by the run's {compute.style}.")
        return found

    @cached_property
    def dipoles(self) -> Recipe | None:
        drude = next((compute for compute in self.flows if isinstance(compute, TempDrude)), None)
        if drude is None:
            return None
        return recipe_for(replace(drude, group=self.asked, dipoles=True, extra_dof=0), self.setup)

    @cached_property
    def lost(self) -> str | None:
        """The table of the freedom that each atom loses. A pair moves as one atom, and shares that by mass."""
        columns, lost, dimension = self.setup.columns, self.setup.freedom.lost_shares, self.setup.dimension
        for removal in self.flows.values():
            streaming = removal.biased.bias.streaming
            if isinstance(streaming, InternalMotion) and isinstance(pairs := streaming.mean.chunking, ByTable):
                numbers = columns.table(pairs.table)
                taken = np.zeros(len(numbers)) if lost is None else columns.table(lost).copy()
                paired = numbers >= 0
                pair, masses = numbers[paired], columns.masses[paired]
                free = dimension - np.bincount(pair, taken[paired])
                taken[paired] = dimension - free[pair] * masses / np.bincount(pair, masses)[pair]
                return columns.add_table("lost shares of pairs", taken)
        return lost


def is_of_pairs(compute: Compute) -> bool:
    return isinstance(compute, TempDrude | TempCS)
