"""A style as a combination: which atoms, which motions, which bias, and how freedom is counted."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.bias import Bias
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.motions import Energy, Motion, Term
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import ratio, trace
from mpitemp.physics.sweeps import Calculation, known, together


@dataclass(frozen=True)
class ChunkFreedom:
    each: float
    subset: Subset
    """The atoms that fill the chunks."""
    only_occupied: bool
    bounds: tuple[float, float] = (0, np.inf)
    """On the number that is counted."""


@dataclass(frozen=True)
class Tally:
    """One compute in some frames."""

    count: Floats
    terms: tuple[Term, ...]
    scale: float
    energy: Energy

    @property
    def dof(self) -> Floats:
        return self.scale * sum((term.each * term.number for term in self.terms), np.zeros_like(self.count))


@dataclass(frozen=True)
class Recipe:
    subset: Subset
    bias: Bias
    per_atom: float
    """Freedom of translation."""
    extra: float
    constraints: tuple[tuple[str, str], ...]
    """Each a label, and the table of the freedom that each atom loses."""
    translates: bool = True
    motion: Motion | None = None
    counted_in: Subset | None = None
    """Where freedom is counted, if not in the whole subset."""
    fixed: tuple[tuple[str, float], ...] = ()
    """Freedom lost whatever the atoms do, with labels."""
    per_chunk: ChunkFreedom | None = None
    scale: float = 1.0
    """On the whole count."""
    extra_by_mass: bool = False
    """The group bears only its share, by mass, of the whole system's extra."""
    always_recounts: bool = False
    """`dynamic/dof no` has no effect, as in LAMMPS."""
    never_recounts: bool = False
    """Nor, for this style, has `dynamic/dof yes`."""
    raw_tensor: bool = False
    """The bias is taken out of the scalar alone."""
    omits_constraints: bool = False
    """LAMMPS leaves them out of this style's count, and the user has not put them in."""

    @property
    def fields(self) -> frozenset[str]:
        spinning = self.motion.fields if self.motion else frozenset()
        return self.subset.fields | self.bias.fields | spinning | {"velocity"}

    @property
    def groups(self) -> set[str]:
        streaming = self.bias.streaming.mean_flow
        return {*self.subset.groups, self.bias.group, *(streaming.subset.groups if streaming else ())}

    @property
    def chunkings(self) -> list[Chunking]:
        streaming = self.bias.streaming.mean_flow
        return [chunking for chunking in (self.subset.chunking, streaming and streaming.chunking) if chunking]

    @property
    def needs_boxes(self) -> bool:
        return self.bias.streaming.needs_boxes or any(chunking.fields for chunking in self.chunkings)

    def tally(self, geometry: FrameGeometry) -> Calculation[Tally]:
        counted = self.counted_in or self.subset
        zero = Energy(np.zeros((geometry.frames, 6)), np.zeros(geometry.frames))
        count, tensor, raw, other, *terms = yield from together(
            counted.count(geometry),
            self.bias.thermal_tensor(self.subset, geometry) if self.translates else known(zero.tensor),
            Bias(self.bias.group).thermal_tensor(self.subset, geometry) if self.raw_tensor else known(None),
            self.motion.energy(self.subset, geometry) if self.motion else known(zero),
            *([self.motion.freedom(counted, geometry)] if self.motion else []),
            *([self._chunks(self.per_chunk, geometry)] if self.per_chunk else []),
            *(self._constraint(label, table, geometry) for label, table in self.constraints),
            *(known(Term(label, np.full(geometry.frames, lost), -1)) for label, lost in self.fixed),
            self._extra(geometry),
        )
        scale = geometry.velocity_scale**2  # A file's spins and radial speeds are in the units of its velocities.
        energy = Energy((tensor if raw is None else raw) + scale * other.tensor, trace(tensor) + scale * other.scalar)
        return Tally(count, (Term("atoms", count, self.per_atom), *terms), self.scale, energy)

    def _constraint(self, label: str, table: str, geometry: FrameGeometry) -> Calculation[Term]:
        lost = yield from self.subset.column_total(geometry, table)
        return Term(label, lost[:, 0], -1)

    def _extra(self, geometry: FrameGeometry) -> Calculation[Term]:
        share = np.ones(geometry.frames)
        if self.extra_by_mass:
            ours, whole = yield from together(
                self.subset.moments(geometry, "velocity"), Subset(("all",)).moments(geometry, "velocity")
            )
            share = ratio(ours[:, 0, 0], whole[:, 0, 0])
        return Term("centre of mass" if self.extra == geometry.dimension else "extra", self.extra * share, -1)

    @staticmethod
    def _chunks(freedom: ChunkFreedom, geometry: FrameGeometry) -> Calculation[Term]:
        chunking = freedom.subset.chunking
        assert chunking is not None
        occupied = (yield from freedom.subset.population(geometry, chunking)) > 0
        number = (
            occupied.sum(axis=1).astype(np.float64) if freedom.only_occupied else chunking.number(geometry, occupied)
        )
        return Term("chunks", np.clip(number, *freedom.bounds), freedom.each)
