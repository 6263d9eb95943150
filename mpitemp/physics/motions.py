"""Motions other than translation: the spin of spheres and ellipsoids, and the breathing of eFF's electrons."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Calculation, overall, together

_SPHERE_INERTIA = 0.4
"""A solid sphere's I / (m r²). LAMMPS uses it for discs too."""


@dataclass(frozen=True)
class Term:
    """One item of a count of freedom: `each` for every one of `number` things."""

    label: str
    number: Floats
    each: float


@dataclass(frozen=True)
class Energy:
    """Σ m v⊗v (frames, 6) and Σ m v² (frames,), or what stands for them in another motion, such as Σ I ω²."""

    tensor: Floats
    scalar: Floats


class MotionEnergy(NamedTuple):
    """Σ m v² of one kind of motion, and its degrees of freedom."""

    energy: Floats
    dof: Floats


class Motion(ABC):
    """A motion besides translation, which brings its own energy and its own freedom."""

    @property
    @abstractmethod
    def fields(self) -> frozenset[str]:
        """The fields that it reads from each frame."""

    @abstractmethod
    def energy(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Energy]:
        """Its sums over the subset, in the file's units of velocity."""

    @abstractmethod
    def freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Term]:
        """The degrees of freedom that it adds to the subset's count, or takes from it."""


def _rotations(geometry: FrameGeometry) -> int:
    """The number of axes that a body can turn about."""
    return 3 if geometry.dimension == 3 else 1


@dataclass(frozen=True)
class SphereSpin(Motion):
    """The rotation of particles that are solid spheres."""

    table: str | None = field(default=None, repr=False)
    """The name of the table of radii, where the trajectory has none."""

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"omega"} if self.table else {"omega", "radius"})

    def _radii(self, atoms: Atoms) -> Array:
        radii: Array = atoms.labels.column(self.table) if self.table else atoms.fields["radius"]
        return radii

    def energy(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Energy]:
        def add(atoms: Atoms, sums: Sums) -> None:
            squares = np.square(self._radii(atoms), dtype=np.float64)
            sums.add(subset.weights(atoms, geometry) * squares, atoms.fields["omega"])

        tensor = _SPHERE_INERTIA * (yield from overall((self, subset), TENSOR, add))
        return Energy(tensor, trace(tensor))

    def freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Term]:
        spheres = yield from subset.count_where(geometry, "finite", lambda atoms: self._radii(atoms) > 0)
        return Term("rotating spheres", spheres, _rotations(geometry))


@dataclass(frozen=True)
class BodySpin(Motion):
    """Rotation about principal axes: of ellipsoids, or of bodies whose moments of inertia are stored."""

    stored_moments: bool

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"angmom", "quat", "inertia" if self.stored_moments else "shape"})

    def _moments(self, atoms: Atoms, subset: Subset, geometry: FrameGeometry) -> Floats:
        """Each particle's principal moments of inertia, (frames, rows, 3), with 0 outside the subset."""
        mask = subset.mask(atoms, geometry)
        if self.stored_moments:
            axes = np.arange(3) >= 3 - _rotations(geometry)
            return np.where(mask[..., None] & axes, atoms.fields["inertia"], np.float64(0))
        if (mask & (atoms.fields["shape"] == 0).any(axis=-1)).any():
            raise MpitempError(
                f"temp/asphere needs every particle of group {subset.groups[0]} to be an ellipsoid; some are points.",
                "Give it a group without them.",
            )
        return _of_ellipsoids(subset.weights(atoms, geometry), atoms.fields["shape"])

    def energy(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Energy]:
        def products(atoms: Atoms) -> Floats:
            moments = self._moments(atoms, subset, geometry)
            spin = ratio(_in_body_frame(atoms.fields["angmom"], atoms.fields["quat"]), moments)
            # LAMMPS's own pairing of moments with the off-diagonal products, in each body's own frame.
            return moments[..., [0, 1, 2, 0, 1, 2]] * spin[..., [0, 1, 2, 0, 0, 1]] * spin[..., [0, 1, 2, 1, 2, 2]]

        def component(index: int) -> Calculation[Floats]:
            return subset.total(
                geometry,
                (self, index),
                lambda atoms: atoms.remember((self, subset), lambda: products(atoms))[..., index],
            )

        tensor = np.concatenate((yield from together(*map(component, range(6)))), axis=1)
        return Energy(tensor, trace(tensor))

    def freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Term]:
        if not self.stored_moments:
            return Term("rotating ellipsoids", (yield from subset.count(geometry)), _rotations(geometry))
        axes = yield from subset.total(
            geometry, "axes", lambda atoms: (self._moments(atoms, subset, geometry) > 0).sum(axis=-1)
        )
        return Term("axes of rotation", axes[:, 0], 1)


@dataclass(frozen=True)
class BodyParticleSpin(BodySpin):
    """LAMMPS's body particles, each of which counts as turning about every axis, whatever its moments."""

    table: str | None = None
    """The name of the table of principal moments, where the trajectory has none."""

    @property
    def fields(self) -> frozenset[str]:
        return super().fields - {"inertia"} if self.table else super().fields

    def _moments(self, atoms: Atoms, subset: Subset, geometry: FrameGeometry) -> Floats:
        moments = atoms.labels.column(self.table) if self.table else atoms.fields["inertia"]
        mask = subset.mask(atoms, geometry)
        if (mask & (atoms.fields["quat"] == 0).all(axis=-1)).any():
            raise MpitempError(
                f"temp/body needs every particle of group {subset.groups[0]} to be a body; some have no orientation.",
                "Give it a group without them.",
            )
        return np.where(mask[..., None], moments, np.float64(0))

    def freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Term]:
        return Term("rotating bodies", (yield from subset.count(geometry)), _rotations(geometry))


def _in_body_frame(vectors: Array, orientations: Array) -> Floats:
    """Turn vectors by the inverse of unit quaternions (w, i, j, k)."""
    vectors, orientations = np.asarray(vectors, np.float64), np.asarray(orientations, np.float64)
    real, axis = orientations[..., :1], orientations[..., 1:]
    turned: Floats = (
        (real**2 - (axis**2).sum(axis=-1, keepdims=True)) * vectors
        + 2 * (axis * vectors).sum(axis=-1, keepdims=True) * axis
        - 2 * real * np.cross(axis, vectors)
    )
    return turned


class Spin(NamedTuple):
    """The spin of each finite-size particle, among others that may be points."""

    size: Literal["radius", "shape", "inertia"]
    """The field that gives its moments of inertia: as a sphere, as an ellipsoid, or as they are."""
    radii: str | None = None
    """The table of radii, where the trajectory has none."""
    in_bodies: str | None = None
    """The table of the freedom that spin has within rigid bodies, with NaN for a particle that turns by itself."""
    only_driven: bool = False
    """Whether to leave out what nothing may drive: particles that do not spin, and spin about an axis of symmetry."""

    @property
    def fields(self) -> frozenset[str]:
        if self.size == "radius":
            return SphereSpin(self.radii).fields
        return BodySpin(self.size == "inertia").fields

    def of_rows(self, atoms: Atoms, group: str, geometry: FrameGeometry) -> MotionEnergy:
        """Each row's Σ I ω², in the file's units of velocity, and its freedom. Both are 0 outside the group."""
        if self.size == "radius":
            moments, speeds = self._of_spheres(atoms, group)
        else:
            moments, speeds = self._of_bodies(atoms, group)
        counts = (moments > 0) & (np.arange(3) >= 3 - _rotations(geometry))
        held = atoms.labels.column(self.in_bodies) if self.in_bodies else np.full((1, 1), np.nan)
        if self.only_driven:
            driven = (speeds != 0).any(axis=-1, keepdims=True) & ~self._is_symmetry_axis(moments)
            counts = counts & (driven | ~np.isnan(held)[..., None])
        axes = np.count_nonzero(counts, axis=-1).astype(np.float64)
        energy = (np.where(counts, moments, 0.0) * np.square(speeds, dtype=np.float64)).sum(axis=-1)
        return MotionEnergy(energy, np.where(np.isnan(held) | (axes == 0), axes, held))

    def _of_spheres(self, atoms: Atoms, group: str) -> tuple[Floats, Array]:
        """Each row's moment of inertia, (frames, rows, 1), and its angular velocity."""
        radii = atoms.labels.column(self.radii) if self.radii else atoms.fields["radius"]
        moments = _SPHERE_INERTIA * atoms.labels.weights(group) * np.square(radii, dtype=np.float64)
        return moments[..., None], atoms.fields["omega"]

    def _of_bodies(self, atoms: Atoms, group: str) -> tuple[Floats, Array]:
        """Each row's principal moments of inertia, and its angular velocity about those axes."""
        momenta = atoms.fields["angmom"]
        if self.size == "inertia":
            moments = np.where(atoms.labels.mask(group)[..., None], atoms.fields["inertia"], np.float64(0))
        else:
            # LAMMPS writes a point particle with diameters of 0, or of 1.
            is_point = ((atoms.fields["shape"] == 1) & (momenta == 0)).all(axis=-1)
            moments = _of_ellipsoids(np.where(is_point, 0.0, atoms.labels.weights(group)), atoms.fields["shape"])
        return moments, ratio(_in_body_frame(momenta, atoms.fields["quat"]), moments)

    def _is_symmetry_axis(self, moments: Floats) -> Mask:
        """Whether the other two moments are equal, and unlike this one. Forces seldom turn a body about that axis."""
        if self.size == "radius":
            return np.zeros(1, bool)
        one, other = moments[..., [1, 0, 0]], moments[..., [2, 2, 1]]
        symmetric: Mask = (one == other) & (one != moments) & (one > 0)
        return symmetric


def _of_ellipsoids(masses: Floats, diameters: Array) -> Floats:
    """The principal moments of inertia of solid ellipsoids."""
    squares = np.square(diameters, dtype=np.float64) / 4
    moments: Floats = masses[..., None] * (squares[..., [1, 0, 0]] + squares[..., [2, 2, 1]])
    return moments / 5


def _is_electron(atoms: Atoms) -> Mask:
    electrons: Mask = np.abs(atoms.fields["spin"]) == 1
    return electrons


@dataclass(frozen=True)
class ElectronBreathing(Motion):
    """The radial motion of the electron force field's electrons, whose translation adds no freedom."""

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"spin", "ervel"})

    def energy(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Energy]:
        def radial(atoms: Atoms) -> Floats:
            squares = np.square(atoms.fields["ervel"], dtype=np.float64)
            energies: Floats = subset.weights(atoms, geometry) * _is_electron(atoms) * squares
            return energies

        total = geometry.dimension / 4 * (yield from subset.total(geometry, self, radial))
        # LAMMPS puts the whole term on each diagonal entry, so the trace is not the scalar.
        return Energy(total * [1, 1, 1, 0, 0, 0], total[:, 0])

    def freedom(self, subset: Subset, geometry: FrameGeometry) -> Calculation[Term]:
        return Term(
            "electrons", (yield from subset.count_where(geometry, "electrons", _is_electron)), -geometry.dimension
        )
