"""The kinds of streaming motion that a bias takes out of the velocities."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import ByLabel, Chunking
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, STILL, TENSOR, Flow, Sums, as_matrices, means, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, overall, together
from mpitemp.physics.unwrapping import made_whole
from mpitemp.spec.computes import TempRamp

Thermal: TypeAlias = Callable[[Atoms], tuple[Array, Flow]]
"""Gives a batch's vectors and a flow. The vectors less the flow are the thermal velocities, in the file's units."""
Whole: TypeAlias = Literal["by image flags", "already", "as a molecule", "as a cluster"]
"""How a group's positions come to be in one piece."""

_NO_INERTIA = 1e-10
"""A principal moment this far below the largest is rounding: the atoms lie on a line."""


class Streaming(ABC):
    """A kind of collective motion, which does not count as heat."""

    revisits = False
    """Whether the motion is found from the atoms themselves, which takes a pass of its own."""
    removes_drift = False
    """Whether the motion includes that of the atoms' centre of mass."""

    @property
    def needs_boxes(self) -> bool:
        return False

    @property
    def fields(self) -> frozenset[str]:
        return frozenset()

    @property
    def mean_flow(self) -> "MeanFlow | None":
        """The mean flow that it is found from, if any."""
        return None

    def holding(self, mass_of: Callable[[str], float | None]) -> "Streaming":
        """The same motion, given the mass that its group had as the run began, if it divides by that mass."""
        return self

    @abstractmethod
    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        """Work out the motion in these frames, and return the function that takes it off a batch."""


@dataclass(frozen=True)
class NoStreaming(Streaming):
    """No collective motion: every velocity is thermal."""

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        return known(lambda atoms: (atoms.fields["velocity"], STILL))


@dataclass(frozen=True)
class MeanFlow(Streaming):
    """Each chunk's centre-of-mass velocity; with no chunking, that of all the atoms."""

    revisits = removes_drift = True
    subset: Subset
    chunking: Chunking | None = None
    components: tuple[bool, bool, bool] = (True, True, True)

    @property
    def fields(self) -> frozenset[str]:
        return self.subset.fields | (self.chunking.fields if self.chunking else frozenset())

    @property
    def mean_flow(self) -> "MeanFlow":
        return self

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        moments = yield from self.subset.moments(geometry, "velocity", self.chunking)
        return self.of_flows(means(moments) * self.components, geometry)

    def of_flows(self, flows: Floats, geometry: FrameGeometry) -> Thermal:
        """The function that takes these flows (frames, chunks, 3) off a batch."""

        def thermal(atoms: Atoms) -> tuple[Array, Flow]:
            # An atom outside the subset may lie in a chunk, but takes no part in its flow.
            chunk_of = self.chunking.index(atoms, geometry) if self.chunking else None
            if chunk_of is not None and self.subset.chunking:
                chunk_of = np.where(self.subset.mask(atoms, geometry), chunk_of, -1)
            return atoms.fields["velocity"], Flow(flows[atoms.at], chunk_of)

        return thermal


@dataclass(frozen=True, kw_only=True)
class PooledFlow(MeanFlow):
    """A mean flow in which atoms with no chunk of their own join the last chunk.

    The last chunk is found in each frame: it is the highest that any of the `filled` atoms is in.
    """

    filled: Subset

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        assert isinstance(self.chunking, ByLabel)
        moments, population = yield from together(
            self.subset.moments(geometry, "velocity", self.chunking),
            self.filled.population(geometry, self.filled.chunking),
        )
        frames, labels = np.arange(geometry.frames), self.chunking.labels
        last = (labels * (population > 0)).argmax(axis=1)
        joined = (population.any(axis=1) & (labels[last] < self.chunking.highest))[:, None]
        pool, own, moments = moments[:, -1], moments[frames, last], moments.copy()
        moments[frames, last], moments[:, -1] = own + joined * pool, pool + joined * own
        return self.of_flows(means(moments), geometry)


@dataclass(frozen=True)
class BodyMotion(Streaming):
    """Motion of a group as a whole. Under `dynamic/dof no`, LAMMPS divides by the mass it had as the run began."""

    revisits = removes_drift = True
    subset: Subset
    holds_mass: bool = False
    """Whether it keeps the mass from the start of the run while atoms come and go."""
    held_mass: float | None = None
    """That mass from the start of the run, once `holding` has given it."""

    def holding(self, mass_of: Callable[[str], float | None]) -> Streaming:
        return replace(self, held_mass=mass_of(self.subset.groups[0])) if self.holds_mass else self

    def _mean(self, moments: Floats) -> Floats:
        """The mass-weighted mean from sums of kind MOMENTS, over the held mass if there is one."""
        return means(moments) if self.held_mass is None else ratio(moments[..., 1:], np.array(self.held_mass))


@dataclass(frozen=True)
class Drift(BodyMotion):
    """The velocity of the centre of mass."""

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        drift = self._mean((yield from self.subset.moments(geometry, "velocity")))
        return lambda atoms: (atoms.fields["velocity"], Flow(drift[atoms.at]))


@dataclass(frozen=True)
class InternalMotion(Streaming):
    """The opposite of a mean flow: all motion within a chunk, which leaves that of its centre of mass."""

    revisits = True
    mean: MeanFlow

    @property
    def mean_flow(self) -> MeanFlow:
        return self.mean

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        relative = yield from self.mean.find(geometry)

        def thermal(atoms: Atoms) -> tuple[Array, Flow]:
            velocities, flow = relative(atoms)
            assert flow.chunk_of is not None
            return np.where(flow.chunk_of[..., None] >= 0, flow.at_rows(), velocities), STILL

        return thermal


def box_gradients(boxes: Boxes, vector_rates: Floats, origin_rates: Floats) -> Floats:
    """The flow of a deforming box, fractions @ vector_rates + origin_rates, in the form of Flow.gradient."""
    slopes = np.linalg.solve(boxes.vectors, vector_rates)
    return np.concatenate([slopes, origin_rates[:, None] - boxes.corner[:, None] @ slopes], axis=1)


@dataclass(frozen=True)
class BoxFlow(Streaming):
    """The affine flow of a deforming box."""

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"position"})

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        assert geometry.gradients is not None
        gradients = geometry.gradients / geometry.velocity_scale
        gradients[:, :3] *= geometry.length_scale
        return known(_affine(lambda atoms: atoms.fields["position"], gradients))


def _affine(positions: Callable[[Atoms], Array], gradients: Floats) -> Thermal:
    """The function that takes off a flow that is affine in these positions. See `Flow.gradient`."""
    return lambda atoms: (atoms.fields["velocity"], Flow(positions=positions(atoms), gradient=gradients[atoms.at]))


@dataclass(frozen=True)
class Ramp(Streaming):
    """A velocity component that rises linearly across a span, and is level beyond it."""

    ramp: TempRamp

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"position"})

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        (start, end), (slow, fast) = self.ramp.span, self.ramp.velocities
        along, component = "xyz".index(self.ramp.along), "xyz".index(self.ramp.component)
        gradient = np.zeros((1, 4, 3))
        gradient[0, [0, 3], component] = np.array([fast - slow, slow]) / geometry.velocity_scale

        def thermal(atoms: Atoms) -> tuple[Array, Flow]:
            # The flow is affine in how far up the ramp an atom is, so that stands in for its position.
            climbed = np.clip((atoms.positions(geometry)[..., along, None] - start) / (end - start), 0, 1)
            positions = np.broadcast_to(climbed, (*climbed.shape[:2], 3))
            return atoms.fields["velocity"], Flow(positions=positions, gradient=gradient)

        return known(thermal)


@dataclass(frozen=True)
class CosineFlow(Streaming):
    """A flow along x that varies as one period of a cosine along z."""

    revisits = True
    subset: Subset

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"position"})

    @property
    def needs_boxes(self) -> bool:
        return True

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        def wave(atoms: Atoms) -> Floats:
            assert geometry.boxes is not None
            boxes = geometry.boxes[atoms.at]
            heights = atoms.positions(geometry)[..., 2] - boxes.corner[:, 2, None]
            return atoms.remember("cosine", lambda: np.cos(2 * np.pi * heights / boxes.vectors[:, 2, 2, None]))

        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(self.subset.weights(atoms, geometry), wave(atoms)[..., None] * atoms.fields["velocity"])

        gradients = np.zeros((geometry.frames, 4, 3))
        gradients[:, 0, 0] = 2 * means((yield from overall(self, MOMENTS, add)))[:, 0]
        # The flow is affine in the cosine, so that stands in for the position.
        return _affine(lambda atoms: np.repeat(wave(atoms)[..., None], 3, axis=-1), gradients)


def angular_velocities(second_moments: Floats, angular_momenta: Floats) -> Floats:
    """The angular velocities (..., 3) from Σ m r⊗r (..., 6) and Σ m r×v (..., 3), both about the centre of mass.

    Atoms that lie on a line get no rotation about that line.
    """
    inertia = trace(second_moments)[..., None, None] * np.eye(3) - as_matrices(second_moments)
    inverse = np.linalg.pinv(np.nan_to_num(inertia), _NO_INERTIA, hermitian=True)
    spin: Floats = (inverse * angular_momenta[..., None, :]).sum(axis=-1)
    return spin


@dataclass(frozen=True)
class RigidMotion(BodyMotion):
    """The translation and rotation of the atoms as one body."""

    whole: Whole = field(default="by image flags", repr=False)

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"unwrapped" if self.whole == "by image flags" else "position"})

    @property
    def needs_boxes(self) -> bool:
        return self.whole in ("as a molecule", "as a cluster")

    def find(self, geometry: FrameGeometry) -> Calculation[Thermal]:
        subset, (stored,) = self.subset, self.fields
        positions = yield from (
            made_whole(subset, geometry, self.whole == "as a molecule")
            if self.needs_boxes
            else known(lambda atoms: atoms.fields[stored])
        )

        def add_places(atoms: Atoms, sums: Sums) -> None:
            sums.add(subset.weights(atoms, geometry), positions(atoms))

        places, momenta = yield from together(
            by_cell(("places", subset, self.whole), MOMENTS, add_places, 1), subset.moments(geometry, "velocity")
        )
        centre, drift = self._mean(places), self._mean(momenta)

        def add_spread(atoms: Atoms, sums: Sums) -> None:
            sums.add(subset.weights(atoms, geometry), positions(atoms), Flow(centre[atoms.at]))

        def add_swirl(atoms: Atoms, sums: Sums) -> None:
            arms = positions(atoms) - centre[atoms.at]
            sums.add(subset.weights(atoms, geometry), np.cross(arms, atoms.fields["velocity"] - drift[atoms.at]))

        spread, swirl = yield from together(
            overall(("spread", self), TENSOR, add_spread), overall(("swirl", self), MOMENTS, add_swirl)
        )
        swirl = swirl[:, 1:]
        if self.held_mass is not None:  # About a false centre, the drift has angular momentum too.
            swirl = swirl + np.cross(places[..., 1:] - places[..., :1] * centre, drift)[:, 0]
        spin = angular_velocities(spread, swirl)[:, None]
        return _affine(positions, np.concatenate([np.cross(spin, np.eye(3)), drift - np.cross(spin, centre)], axis=1))
