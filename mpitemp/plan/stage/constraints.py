"""The freedom that one stage's atoms lose to constraints."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, cast

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import warn
from mpitemp.model.constraints import Constraint, Frozen, HeldBonds, Rigid
from mpitemp.model.topology import Topology
from mpitemp.plan.atoms.membership import columns_of
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.plan.stage.particles import with_custom_bodies
from mpitemp.readers.protocol import Field

if TYPE_CHECKING:
    from mpitemp.topology.constraints import Constraints

_SAMPLED_FRAMES, _SAMPLED_ATOMS = 8, 1_000_000


def _unconstrained(topology: Topology) -> Topology:
    blocks = tuple((replace(kind, constraints=None), count) for kind, count in topology.blocks)
    return replace(topology, blocks=blocks, positions=lambda: topology.positions)  # which stay unread until needed


class StageConstraints:
    def __init__(self, groups: StageGroups, local_dof: bool) -> None:
        self.groups, self.columns, self.atom_index, self.inputs = (
            groups,
            groups.columns,
            groups.atom_index,
            groups.inputs,
        )
        self.local_dof = local_dof
        self._removals: dict[str, tuple[tuple[str, str], ...]] = {}

    @cached_property
    def asked(self) -> tuple[Constraint, ...]:
        which, described, asked = (
            self.inputs.options.get("constraints"),
            self.atom_index.described,
            self.groups.stage.constraints,
        )
        if described is not None and described.has("frozen"):
            asked += (Frozen(),)
        if which is None and described is not None and described.has("constraints"):
            return (*asked, HeldBonds("stored"))
        return asked if which is None or which == "none" else (*asked, HeldBonds(which))

    @property
    def freezes(self) -> bool:
        return Frozen() in self.asked

    def held_by(self, constraints: tuple[Constraint, ...]) -> "Constraints":
        from mpitemp.topology.constraints import constraints_by_kind, find_constraints

        topology, kinds = self.atom_index.topology, self.atom_index.kinds
        if self.inputs.states_constraints and HeldBonds("stored") not in constraints:
            # A flag takes the place of the run's own.
            topology, kinds = _unconstrained(topology), kinds and replace(kinds, sample=_unconstrained(kinds.sample))
        if any(isinstance(each, Rigid) and each.bodies == "custom" for each in constraints):
            topology, kinds = with_custom_bodies(topology, self.columns), None
        rest = self.columns.masses, self.groups.members, self.columns.dimension
        if kinds and (found := constraints_by_kind(constraints, topology, kinds, *rest)):
            return found
        # Whether a rigid body is linear takes its shape.
        rigid = any(isinstance(constraint, Rigid) for constraint in constraints)
        if rigid and topology.positions is None and (field := self._position_field):
            positions, box = (
                self.atom_index.positions(self.columns.frames[:1], field)[0],
                self.inputs.reader.boxes(self.columns.frames[:1]),
            )
            images = np.zeros(positions.shape, np.int64) if field == "unwrapped" else None
            topology = replace(
                topology, positions=positions, images=images, box=box and box.scaled(self.inputs.scales.length)
            )
        return find_constraints(constraints, topology, *rest)

    @cached_property
    def _position_field(self) -> Field | None:
        fields: tuple[Field, ...] = ("unwrapped", "position")
        return next((field for field in fields if field in self.inputs.contents.fields), None)

    @cached_property
    def has_massless_sites(self) -> bool:
        rule, tabled = self.columns.mass_rule
        if 0 in rule.by_type.values():
            return True
        # No writer of untiled frames allows a massless atom, so a large one need not be read to look for one.
        stored = rule.column_scale is not None and (self.inputs.contents.tiled or self.atom_index.described is not None)
        return bool((tabled or stored) and (self.columns.masses == 0).any())

    @cached_property
    def held(self) -> "Constraints | None":
        """None if nothing is held and no site is massless."""
        return self.held_by(self.asked) if self.asked or self.has_massless_sites else None

    @cached_property
    def charges(self) -> Floats:
        """The freedom that each atom loses, as the engine counts it for the whole system."""
        everything = self.groups.members("all")
        removals = self.held.removed(everything, "all") if self.held else ()
        return reduce(np.add, (removal.per_atom for removal in removals)) if removals else np.zeros(len(everything))

    @cached_property
    def lost_shares(self) -> str | None:
        """The table of the freedom that each atom truly loses to constraints."""
        if self.held is None:
            return None
        positions = boxes = None
        if field := self._position_field:
            # Early frames, so that the shares stay the same while a trajectory grows.
            frames, rows = self.columns.frames[:_SAMPLED_FRAMES], cast(Ints | slice, slice(None))
            if self.held.by_kind:
                kinds = self.held.by_kind[0]
                frames, rows = frames[: max(1, _SAMPLED_ATOMS // kinds.atoms)], kinds.rows
            positions, boxes = self.atom_index.positions(frames, field, rows), self.inputs.reader.boxes(frames)
            boxes = boxes and boxes.scaled(self.inputs.scales.length)
            if not np.isfinite(positions).all():
                positions = boxes = None
        return self.columns.add_table("lost shares", self.columns.dimension - self.held.shares(positions, boxes))

    def removals(self, group: str) -> tuple[tuple[str, str], ...]:
        if self.local_dof:
            return (("constraints (true shares)", self.lost_shares),) if self.lost_shares else ()
        if group not in self._removals:
            if "position" in columns_of(self.groups.group(group)) and any(
                isinstance(each, Rigid) for each in self.asked
            ):
                warn(
                    f"rigid bodies may lie only partly in the dynamic group {group}. LAMMPS counts their atoms as "
                    "free; here each bears its part of its body's constraints, so the temperatures will differ."
                )
            removals = self.held.removed(self.groups.stored_members(group), group) if self.held else ()
            self._removals[group] = tuple(
                (removal.label, self.columns.add_table(f"lost by {group} to {removal.label}", removal.per_atom))
                for removal in removals
            )
        return self._removals[group]
