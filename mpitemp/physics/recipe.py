"""A style as a combination: which atoms, which motions, which bias, and how freedom is counted."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry, FreedomByAxis
from mpitemp.physics.bias import Bias
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.flow_cost import ChunkFlows
from mpitemp.physics.motions import Energy, Motion, Term
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, known, overall, together

CENTRE_OF_MASS, TRUE_SHARES = "centre of mass", "constraints (true shares)"
"""The labels of two items in a count of freedom."""


@dataclass(frozen=True)
class ChunkFreedom:
    """The freedom that temp/chunk counts for each chunk."""

    each: float
    """The degrees of freedom of one chunk: LAMMPS's `cdof`."""
    subset: Subset
    """The atoms that fill the chunks."""
    only_occupied: bool
    """Whether empty chunks are left out of the count."""
    bounds: tuple[float, float] = (0, np.inf)
    """The fewest and the most chunks that are counted."""


@dataclass(frozen=True)
class Tally:
    """One compute's atoms, freedom and energy, with a value for each of some frames."""

    count: Floats
    terms: tuple[Term, ...]
    """The items of the count of freedom."""
    scale: float
    """The factor on the sum of the terms."""
    energy: Energy

    @property
    def dof(self) -> Floats:
        return self.scale * sum((term.each * term.number for term in self.terms), np.zeros_like(self.count))


@dataclass(frozen=True)
class Recipe:
    """All that is needed to work out one compute. `styles.py` makes one for each style."""

    subset: Subset
    bias: Bias
    per_atom: float
    """The degrees of freedom of each atom's translation."""
    extra: float
    """The freedom that is taken off for the centre of mass, or whatever the user gave in its place."""
    constraints: tuple[tuple[str, str], ...]
    """For each kind of constraint, its label and the name of the table of the freedom that each atom loses."""
    translates: bool = True
    """Whether the energy of translation counts. It does not under `dof rotate`."""
    motion: Motion | None = None
    """Any motion that counts besides translation, such as spin."""
    counted_in: Subset | None = None
    """The atoms whose freedom is counted, if they are not the whole subset."""
    fixed: tuple[tuple[str, float], ...] = ()
    """Labels and amounts of freedom that is lost whatever the atoms do."""
    per_chunk: ChunkFreedom | None = None
    flows: ChunkFlows | None = None
    """The flows of its chunks, if they are charged what they truly cost."""
    scale: float = 1.0
    """A factor on the whole count of freedom, such as 2/3 for a temp/partial of two components."""
    extra_by_mass: bool = False
    """Whether the group bears only its share, by mass, of the whole system's `extra`."""
    always_recounts: bool = False
    """Whether atoms are counted in every frame even under `dynamic/dof no`, as in LAMMPS."""
    never_recounts: bool = False
    """Whether the first count is kept even under `dynamic/dof yes`, as in LAMMPS."""
    raw_tensor: bool = False
    """Whether the tensor keeps the bias, which is then taken out of the scalar alone."""
    omits_constraints: bool = False
    """Whether constraints go uncounted: LAMMPS leaves them out for this style, and the user has not put them in."""
    by_axis: FreedomByAxis | None = None
    """Gives the true shares along each axis, for a compute that keeps only some components."""

    @property
    def fields(self) -> frozenset[str]:
        """The fields that it reads from each frame."""
        spinning = self.motion.fields if self.motion else frozenset()
        turning = self.by_axis.fields if self.by_axis else frozenset()
        return self.subset.fields | self.bias.fields | spinning | turning | {"velocity"}

    @property
    def groups(self) -> set[str]:
        """The names of all the groups that it uses."""
        streaming = self.bias.streaming.mean_flow
        return {*self.subset.groups, self.bias.group, *(streaming.subset.groups if streaming else ())}

    @property
    def chunkings(self) -> list[Chunking]:
        """The chunkings that it uses, for its subset and for its flow."""
        streaming = self.bias.streaming.mean_flow
        of_flow = streaming.chunking if streaming else None
        return [chunking for chunking in (self.subset.chunking, of_flow) if chunking]

    @property
    def needs_boxes(self) -> bool:
        return self.bias.streaming.needs_boxes or any(chunking.fields for chunking in self.chunkings)

    def tally(self, geometry: FrameGeometry) -> Calculation[Tally]:
        """The calculation of this compute, for all the geometry's frames."""
        counted = self.counted_in or self.subset
        zero = Energy(np.zeros((geometry.frames, 6)), np.zeros(geometry.frames))
        count, tensor, raw, other, *terms = yield from together(
            counted.count(geometry),
            self.bias.thermal_tensor(self.subset, geometry) if self.translates else known(zero.tensor),
            Bias(self.bias.group).thermal_tensor(self.subset, geometry) if self.raw_tensor else known(None),
            self.motion.energy(self.subset, geometry) if self.motion else known(zero),
            *self._other_terms(counted, geometry),
        )
        scale = geometry.velocity_scale**2  # A file's spins and radial speeds are in the units of its velocities.
        energy = Energy((tensor if raw is None else raw) + scale * other.tensor, trace(tensor) + scale * other.scalar)
        return Tally(count, (Term("atoms", count, self.per_atom), *terms), self.scale, energy)

    def _other_terms(self, counted: Subset, geometry: FrameGeometry) -> list[Calculation[Term]]:
        """A calculation for each item of the count of freedom, apart from the atoms' own translation."""
        terms = []
        if self.motion:
            terms.append(self.motion.freedom(counted, geometry))
        if self.per_chunk:
            terms.append(self._chunks(self.per_chunk, geometry))
        if self.flows:
            terms.append(self._flows(self.flows, geometry))
        terms += [self._constraint(label, table, geometry) for label, table in self.constraints]
        terms += [known(Term(label, np.full(geometry.frames, lost), -1)) for label, lost in self.fixed]
        terms.append(self._extra(geometry))
        return terms

    def _constraint(self, label: str, table: str, geometry: FrameGeometry) -> Calculation[Term]:
        """The freedom that one kind of constraint takes from the subset."""
        if self.by_axis and label == TRUE_SHARES:
            return Term(label, (yield from self._lost_along_kept_axes(self.by_axis, geometry)) / self.scale, -1)
        lost = yield from self.subset.column_total(geometry, table)
        return Term(label, lost[:, 0], -1)

    def _lost_along_kept_axes(self, by_axis: FreedomByAxis, geometry: FrameGeometry) -> Calculation[Floats]:
        """What constraints take from the components that count. Molecules that line up lose it unevenly."""

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(self.subset.mask(atoms, geometry).astype(np.float64), by_axis(atoms, geometry))

        totals = yield from overall(("freedom by axis", self.subset), MOMENTS, add)
        lost: Floats = (totals[:, :1] - totals[:, 1:])[:, np.flatnonzero(self.bias.kept[: geometry.dimension])].sum(1)
        return lost

    def centre_of_mass(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The freedom that it pays for the centre of mass, or that the user gave in its place, in each frame."""
        shared = [self._constraint(*each, geometry) for each in self.constraints if each[0] == CENTRE_OF_MASS]
        terms = yield from together(self._extra(geometry), *shared)
        paid: Floats = np.sum([term.number for term in terms], axis=0)
        return paid

    def _extra(self, geometry: FrameGeometry) -> Calculation[Term]:
        """The freedom that the centre of mass takes: all of `extra`, or the subset's share of it by mass."""
        share = np.ones(geometry.frames)
        if self.extra_by_mass:
            ours, whole = yield from together(
                self.subset.moments(geometry, "velocity"), Subset(("all",)).moments(geometry, "velocity")
            )
            share = ratio(ours[:, 0, 0], whole[:, 0, 0])
        return Term(CENTRE_OF_MASS if self.extra == geometry.dimension else "extra", self.extra * share, -1)

    @staticmethod
    def _flows(flows: ChunkFlows, geometry: FrameGeometry) -> Calculation[Term]:
        return Term("flows (true cost)", (yield from flows.cost(geometry)), -1)

    @staticmethod
    def _chunks(freedom: ChunkFreedom, geometry: FrameGeometry) -> Calculation[Term]:
        """The freedom that is counted for the chunks themselves."""
        chunking = freedom.subset.chunking
        assert chunking is not None
        occupied = (yield from freedom.subset.population(geometry, chunking)) > 0
        number = (
            occupied.sum(axis=1).astype(np.float64) if freedom.only_occupied else chunking.number(geometry, occupied)
        )
        return Term("chunks", np.clip(number, *freedom.bounds), freedom.each)
