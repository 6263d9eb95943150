"""Motions other than translation: the spin of spheres and ellipsoids, and the breathing of eFF's electrons."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, Scene
from mpitemp.physics.scope import Scope
from mpitemp.physics.sums import TENSOR, Sums, ratio, trace
from mpitemp.physics.sweeps import Steps, overall, together

_SPHERE_INERTIA = 0.4
"""I / (m r²). LAMMPS uses it for discs too."""


@dataclass(frozen=True)
class Term:
    """One item of a count of freedom: `each` for every one of `number` things."""

    label: str
    number: Floats
    each: float


@dataclass(frozen=True)
class Energy:
    """Sums of m v², or their like for other motions."""

    tensor: Floats
    scalar: Floats


class Motion(ABC):
    @property
    @abstractmethod
    def fields(self) -> frozenset[str]: ...

    @abstractmethod
    def energy(self, scope: Scope, scene: Scene) -> Steps[Energy]: ...

    @abstractmethod
    def freedom(self, scope: Scope, scene: Scene) -> Steps[Term]: ...


def _rotations(scene: Scene) -> int:
    return 3 if scene.dimension == 3 else 1


@dataclass(frozen=True)
class SphereSpin(Motion):
    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"omega", "radius"})

    def energy(self, scope: Scope, scene: Scene) -> Steps[Energy]:
        def add(atoms: Atoms, sums: Sums) -> None:
            squares = np.square(atoms.fields["radius"], dtype=np.float64)
            sums.add(scope.weights(atoms, scene) * squares, atoms.fields["omega"])

        tensor = _SPHERE_INERTIA * (yield from overall((self, scope), TENSOR, add))
        return Energy(tensor, trace(tensor))

    def freedom(self, scope: Scope, scene: Scene) -> Steps[Term]:
        spheres = yield from scope.count_where(scene, "finite", lambda atoms: atoms.fields["radius"] > 0)
        return Term("rotating spheres", spheres, _rotations(scene))


@dataclass(frozen=True)
class BodySpin(Motion):
    """Rotation about principal axes: of ellipsoids, or of bodies whose moments of inertia are stored."""

    stored_moments: bool

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"angmom", "quat", "inertia" if self.stored_moments else "shape"})

    def _moments(self, atoms: Atoms, scope: Scope, scene: Scene) -> Floats:
        """(frames, rows, 3), and 0 outside the scope."""
        mask = scope.mask(atoms, scene)
        if self.stored_moments:
            axes = np.arange(3) >= 3 - _rotations(scene)
            return np.where(mask[..., None] & axes, atoms.fields["inertia"], np.float64(0))
        squares = np.square(atoms.fields["shape"], dtype=np.float64) / 4
        if (mask & (squares == 0).any(axis=-1)).any():
            raise MpitempError(
                f"temp/asphere needs every particle of group {scope.groups[0]} to be an ellipsoid; some are points.",
                "Give it a group without them.",
            )
        moments: Floats = scope.weights(atoms, scene)[..., None] * (squares[..., [1, 0, 0]] + squares[..., [2, 2, 1]])
        return moments / 5

    def energy(self, scope: Scope, scene: Scene) -> Steps[Energy]:
        def products(atoms: Atoms) -> Floats:
            moments = self._moments(atoms, scope, scene)
            spin = ratio(_in_body_frame(atoms.fields["angmom"], atoms.fields["quat"]), moments)
            # LAMMPS's own pairing of moments with the off-diagonal products, in each body's own frame.
            return moments[..., [0, 1, 2, 0, 1, 2]] * spin[..., [0, 1, 2, 0, 0, 1]] * spin[..., [0, 1, 2, 1, 2, 2]]

        def component(index: int) -> Steps[Floats]:
            return scope.total(
                scene, (self, index), lambda atoms: atoms.remember((self, scope), lambda: products(atoms))[..., index]
            )

        tensor = np.concatenate((yield from together(*map(component, range(6)))), axis=1)
        return Energy(tensor, trace(tensor))

    def freedom(self, scope: Scope, scene: Scene) -> Steps[Term]:
        if not self.stored_moments:
            return Term("rotating ellipsoids", (yield from scope.count(scene)), _rotations(scene))
        axes = yield from scope.total(
            scene, "axes", lambda atoms: (self._moments(atoms, scope, scene) > 0).sum(axis=-1)
        )
        return Term("axes of rotation", axes[:, 0], 1)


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


def _is_electron(atoms: Atoms) -> Mask:
    electrons: Mask = np.abs(atoms.fields["spin"]) == 1
    return electrons


@dataclass(frozen=True)
class ElectronBreathing(Motion):
    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"spin", "ervel"})

    def energy(self, scope: Scope, scene: Scene) -> Steps[Energy]:
        def radial(atoms: Atoms) -> Floats:
            squares = np.square(atoms.fields["ervel"], dtype=np.float64)
            energies: Floats = scope.weights(atoms, scene) * _is_electron(atoms) * squares
            return energies

        total = scene.dimension / 4 * (yield from scope.total(scene, self, radial))
        # LAMMPS puts the whole term on each diagonal entry, so the trace is not the scalar.
        return Energy(total * [1, 1, 1, 0, 0, 0], total[:, 0])

    def freedom(self, scope: Scope, scene: Scene) -> Steps[Term]:
        return Term("electrons", (yield from scope.count_where(scene, "electrons", _is_electron)), -scene.dimension)
