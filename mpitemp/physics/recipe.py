"""A style as a combination: which atoms, which motions, which bias, and how freedom is counted."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Scene
from mpitemp.physics.bias import Bias
from mpitemp.physics.chunking import Chunking
from mpitemp.physics.motions import Energy, Motion, Term
from mpitemp.physics.scope import Scope
from mpitemp.physics.sums import ratio, trace
from mpitemp.physics.sweeps import Steps, known, together


@dataclass(frozen=True)
class ChunkFreedom:
    each: float
    scope: Scope
    """The atoms that fill the chunks."""
    only_occupied: bool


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
    scope: Scope
    bias: Bias
    per_atom: float
    """Freedom of translation."""
    extra: float
    constraints: tuple[tuple[str, str], ...]
    """Each a label, and the table of the freedom that each atom loses."""
    translates: bool = True
    motion: Motion | None = None
    counted_in: Scope | None = None
    """Where freedom is counted, if not in the whole scope."""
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
        return self.scope.fields | self.bias.fields | spinning | {"velocity"}

    @property
    def groups(self) -> set[str]:
        streaming = self.bias.streaming.mean_flow
        return {*self.scope.groups, self.bias.group, *(streaming.scope.groups if streaming else ())}

    @property
    def chunkings(self) -> list[Chunking]:
        streaming = self.bias.streaming.mean_flow
        return [chunking for chunking in (self.scope.chunking, streaming and streaming.chunking) if chunking]

    def tally(self, scene: Scene) -> Steps[Tally]:
        counted = self.counted_in or self.scope
        zero = Energy(np.zeros((scene.frames, 6)), np.zeros(scene.frames))
        count, tensor, raw, other, *terms = yield from together(
            counted.count(scene),
            self.bias.thermal_tensor(self.scope, scene) if self.translates else known(zero.tensor),
            Bias(self.bias.group).thermal_tensor(self.scope, scene) if self.raw_tensor else known(None),
            self.motion.energy(self.scope, scene) if self.motion else known(zero),
            *([self.motion.freedom(counted, scene)] if self.motion else []),
            *([self._chunks(self.per_chunk, scene)] if self.per_chunk else []),
            *(self._constraint(label, table, scene) for label, table in self.constraints),
            *(known(Term(label, np.full(scene.frames, lost), -1)) for label, lost in self.fixed),
            self._extra(scene),
        )
        scale = scene.velocity_scale**2  # A file's spins and radial speeds are in the units of its velocities.
        energy = Energy((tensor if raw is None else raw) + scale * other.tensor, trace(tensor) + scale * other.scalar)
        return Tally(count, (Term("atoms", count, self.per_atom), *terms), self.scale, energy)

    def _constraint(self, label: str, table: str, scene: Scene) -> Steps[Term]:
        lost = yield from self.scope.total(scene, table, lambda atoms: atoms.labels.column(table))
        return Term(label, lost[:, 0], -1)

    def _extra(self, scene: Scene) -> Steps[Term]:
        share = np.ones(scene.frames)
        if self.extra_by_mass:
            ours, whole = yield from together(
                self.scope.moments(scene, "velocity"), Scope(("all",)).moments(scene, "velocity")
            )
            share = ratio(ours[:, 0, 0], whole[:, 0, 0])
        return Term("centre of mass" if self.extra == scene.dimension else "extra", self.extra * share, -1)

    @staticmethod
    def _chunks(freedom: ChunkFreedom, scene: Scene) -> Steps[Term]:
        chunking = freedom.scope.chunking
        assert chunking is not None
        occupied = (yield from freedom.scope.population(scene, chunking)) > 0
        number = occupied.sum(axis=1).astype(np.float64) if freedom.only_occupied else chunking.number(scene, occupied)
        return Term("chunks", number, freedom.each)
