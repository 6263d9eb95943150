"""The freedom that one stage's atoms lose to constraints."""

import contextlib
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Floats, Ints, middles_of_parts
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, silenced, warn
from mpitemp.model.constraints import Constraint, Frozen, HeldBonds, Rigid
from mpitemp.model.topology import Topology
from mpitemp.physics.recipe import TRUE_SHARES
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.plan.stage.particles import with_custom_bodies
from mpitemp.readers.protocol import Field

if TYPE_CHECKING:
    from mpitemp.topology.constraints import Constraints
    from mpitemp.topology.held_clusters import HeldClusters

_SAMPLED_ATOMS = 1_000_000
_EARLY_FRAMES, _FEWEST_FRAMES, _MOST_FRAMES = 8, 3, 24
"""Shares are a mean over so many frames: the first of a stage, or some from across those analysed."""
_SAME_SHARES = 1e-4


def _unconstrained(topology: Topology) -> Topology:
    """The topology without the constraints that its file lists."""
    blocks = tuple((replace(kind, constraints=None), count) for kind, count in topology.blocks)
    return replace(topology, blocks=blocks, positions=lambda: topology.positions)  # which stay unread until needed


class StageConstraints:
    """What a stage holds fixed, and the freedom that costs: as the engine counts it, or truly under `local_dof`."""

    def __init__(self, groups: StageGroups, local_dof: bool) -> None:
        self.groups, self.columns = groups, groups.columns
        self.atom_index, self.inputs = groups.atom_index, groups.inputs
        self.local_dof = local_dof
        self.shares_tables = False
        """Whether groups use the whole system's tables of lost freedom where they can, as there are many groups."""
        self._freedoms: dict[tuple[str, str | None], float] = {}
        self._removals: dict[str, tuple[tuple[str, str], ...]] = {}

    @cached_property
    def asked(self) -> tuple[Constraint, ...]:
        """The constraints to count: the stage's own, the topology's frozen atoms, and the flag's or else the file's."""
        asked, described = self.groups.stage.constraints, self.atom_index.described
        if described is not None and described.has("frozen"):
            asked += (Frozen(),)
        given = self.inputs.request.constraints
        if given is None:
            if described is not None and described.has("constraints"):
                asked += (HeldBonds("stored"),)
        elif given != "none":
            asked += (HeldBonds(given),)
        return asked

    @property
    def freezes(self) -> bool:
        """Whether the topology lists frozen atoms."""
        return Frozen() in self.asked

    @cached_property
    def frozen_masses(self) -> tuple[str, ...]:
        """For x, y and z, the name of a table of each atom's mass if it is frozen along that axis. Empty if none is."""
        if not self.freezes:
            return ()
        masses = self.columns.masses * (np.asarray(self.atom_index.topology.frozen) > 0.5).T
        by_axis = zip("xyz", masses, strict=True)
        return tuple(self.columns.add_table(f"mass frozen along {axis}", each) for axis, each in by_axis)

    def held_by(self, constraints: tuple[Constraint, ...]) -> "Constraints":
        """Which atoms these constraints hold, and how."""
        from mpitemp.topology.constraints import constraints_by_kind, find_constraints

        topology, kinds = self.atom_index.topology, self.atom_index.kinds
        if self.inputs.states_constraints and HeldBonds("stored") not in constraints:
            # A flag takes the place of the run's own.
            topology = _unconstrained(topology)
            kinds = replace(kinds, sample=_unconstrained(kinds.sample)) if kinds else None
        bodies = [constraint for constraint in constraints if isinstance(constraint, Rigid)]
        if any(rigid.bodies == "custom" for rigid in bodies):
            topology, kinds = with_custom_bodies(topology, self.columns), None
        masses, members, dimension = self.columns.masses, self.groups.members, self.columns.dimension
        if kinds and (found := constraints_by_kind(constraints, topology, kinds, masses, members, dimension)):
            return found
        if bodies and topology.positions is None:
            topology = self._with_first_positions(topology)  # Whether a rigid body is linear takes its shape.
        return find_constraints(constraints, topology, masses, members, dimension)

    def _with_first_positions(self, topology: Topology) -> Topology:
        """The topology with the positions and the box of the stage's first frame, if the trajectory has positions."""
        field, frame = self._position_field, self.columns.frames[:1]
        if field is None:
            return topology
        positions = self.atom_index.positions(frame, field)[0]
        images = np.zeros(positions.shape, np.int64) if field == "unwrapped" else None
        return replace(topology, positions=positions, images=images, box=self._boxes(frame))

    def _boxes(self, frames: Ints) -> Boxes | None:
        boxes = self.inputs.reader.boxes(frames)
        return boxes.scaled(self.inputs.scales.length) if boxes else None

    @cached_property
    def _position_field(self) -> Field | None:
        """The field that best shows a molecule's shape; None if the trajectory has no positions."""
        if "unwrapped" in self.inputs.contents.fields:
            return "unwrapped"
        return "position" if "position" in self.inputs.contents.fields else None

    @cached_property
    def has_massless_sites(self) -> bool:
        rule, tabled = self.columns.mass_choice
        if 0 in rule.by_type.values():
            return True
        if rule.column_scale is None:
            return False
        # No writer of untiled frames allows a massless atom, so a large one need not be read to look for one.
        if not tabled and not self.inputs.contents.tiled and self.atom_index.described is None:
            return False
        return bool((self.columns.masses == 0).any())

    @cached_property
    def held(self) -> "Constraints | None":
        """What the constraints to count hold; None if there are none, and no site is massless."""
        return self.held_by(self.asked) if self.asked or self.has_massless_sites else None

    @cached_property
    def charges(self) -> Floats:
        """The freedom that each atom loses, as the engine counts it for the whole system."""
        everything = self.groups.members("all")
        removals = self.held.removed(everything, "all") if self.held else ()
        if not removals:
            return np.zeros(len(everything))
        return reduce(np.add, (removal.per_atom for removal in removals))

    @cached_property
    def lost_shares(self) -> str | None:
        """The name of the table of the freedom that each atom truly loses to constraints; None if nothing is held."""
        if self.held is None:
            return None
        held, dimension = self.held, self.columns.dimension
        across = self._shares_across_frames(held)
        early = None
        if across is None:
            early = self._early_shares(held)
        elif not held.has_approximate_shares:
            with contextlib.suppress(MpitempError), silenced():
                early = self._early_shares(held)
        # The early frames stay the same while a trajectory grows. So they give the shares wherever the shape makes no
        # difference, as in rigid molecules, and they are always what --resume knows the constraints by.
        if early is not None and (across is None or np.abs(across - early).max() < _SAME_SHARES):
            return self.columns.add_table("lost shares", dimension - early)
        assert across is not None
        known_as = self.charges if early is None else dimension - early
        return self.columns.add_table("lost shares", dimension - across, known_as)

    def _early_shares(self, held: "Constraints") -> Floats:
        """Each atom's share in the stage's first frames; or in the topology's shape, if they lack any positions."""
        field, frames = self._position_field, self.columns.frames[:_EARLY_FRAMES]
        if field is None:
            return held.shares(None, None)
        if held.by_kind:
            frames = frames[: max(1, _SAMPLED_ATOMS // len(held.masses))]
        positions = self._sample(held, frames, field)
        return held.shares(positions, self._boxes(frames)) if np.isfinite(positions).all() else held.shares(None, None)

    def _shares_across_frames(self, held: "Constraints") -> Floats | None:
        """Each atom's mean share in frames from all over those analysed. None if none has all the atoms' positions."""
        field, analysed = self._position_field, self.inputs.frames
        analysed = np.sort(analysed[self.inputs.stages[analysed] == self.inputs.stages[self.columns.frames[0]]])
        if field is None or not held.held or not len(analysed):
            return None
        count = min(max(_SAMPLED_ATOMS // len(held.masses), _FEWEST_FRAMES), _MOST_FRAMES, len(analysed))
        atoms = len(held.by_kind[0].rows) if held.by_kind else len(held.masses)
        positions, sound = np.empty((count, atoms, 3)), list[int]()
        for frame in analysed[middles_of_parts(len(analysed), count)].tolist():
            with contextlib.suppress(MpitempError):  # A damaged frame is the loop's to report.
                positions[len(sound)] = self._sample(held, np.array([frame]), field)[0]
                if np.isfinite(positions[len(sound)]).all():
                    sound.append(frame)
        return held.shares(positions[: len(sound)], self._boxes(np.array(sound))) if sound else None

    def _sample(self, held: "Constraints", frames: Ints, field: Field) -> Floats:
        """The positions in these frames of the atoms that the shares are worked out from."""
        return self.atom_index.positions(frames, field, held.by_kind[0].rows if held.by_kind else None)

    def removals(self, group: str) -> tuple[tuple[str, str], ...]:
        """What a group's count loses: for each kind of constraint, its label and the table of each atom's loss."""
        if self.local_dof:
            return ((TRUE_SHARES, self.lost_shares),) if self.lost_shares else ()
        if group not in self._removals:
            self._warn_of_cut_bodies(group)
            if (shared := self._shared_removals(group)) is not None:
                return self._removals.setdefault(group, shared)
            removals = self.held.removed(self.groups.stored_members(group), group) if self.held else ()
            self._removals[group] = tuple(
                (removal.label, self.columns.add_table(f"lost by {group} to {removal.label}", removal.per_atom))
                for removal in removals
            )
        return self._removals[group]

    def _shared_removals(self, group: str) -> tuple[tuple[str, str], ...] | None:
        """Those of the whole system's removals that touch the group; None if the group needs tables of its own."""
        if not self.shares_tables or self.held is None or group == "all" or self.atom_index.present is not None:
            return None
        rows = np.flatnonzero(self.groups.members(group))
        if not self._clusters.charge_as_in_whole(rows, group):
            return None
        return tuple((label, table) for label, table in self.removals("all") if self.columns.table(table)[rows].any())

    @cached_property
    def _clusters(self) -> "HeldClusters":
        from mpitemp.topology.held_clusters import HeldClusters

        assert self.held is not None
        return HeldClusters(self.held)

    def freedom_of(self, group: str, also_in: str | None = None) -> float:
        """A group's freedom before the centre of mass is paid for. With `also_in`, only its stored atoms in that."""
        if (group, also_in) not in self._freedoms:
            members = self.groups.members(group)
            if also_in:
                members = members & self.groups.stored_members(also_in)
            lost = self.charges[members]
            self._freedoms[group, also_in] = self.columns.dimension * len(lost) - float(lost.sum())
        return self._freedoms[group, also_in]

    def _warn_of_cut_bodies(self, group: str) -> None:
        if self.groups.is_dynamic(group) and any(isinstance(each, Rigid) for each in self.asked):
            warn(
                f"rigid bodies may lie only partly in the dynamic group {group}. LAMMPS counts their atoms as "
                "free; here each bears its part of its body's constraints, so the temperatures will differ."
            )
