"""Kinetic energy split into the translation of molecules, their rotation, and the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import ByTable
from mpitemp.physics.profile import thermal_tensors, true_freedom
from mpitemp.physics.streaming import MeanFlow, Thermal
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, TENSOR, Flow, Sums, as_matrices, means, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, together

_LINEAR = 1e-5
"""A principal moment this far below the largest is what rounded positions give a straight molecule."""


class MotionEnergy(NamedTuple):
    """Σ m v² and its freedom, frame by frame."""

    energy: Floats
    dof: Floats


@dataclass(frozen=True)
class MolecularMotion:
    group: str
    molecules: ByTable
    anchors: str
    """The table that is 1 for one atom of each molecule, from which the others are measured across the box."""
    positions: str | None
    """The field that holds them. Without, rotation is not told from internal motion."""
    lost: str | None

    def parts(self, geometry: FrameGeometry) -> Calculation[tuple[list[MotionEnergy], MotionEnergy, MotionEnergy]]:
        """Translation along each axis about the molecules' common centre of mass, rotation, and internal motion."""
        subset = Subset((self.group,), chunking=self.molecules)
        flow = MeanFlow(subset, self.molecules)
        moments, (_, shares), anchors = yield from together(
            subset.moments(geometry, "velocity", self.molecules),
            true_freedom(subset, geometry, None, self.lost),
            self._anchor_positions(geometry) if self.positions else known(None),
        )
        thermal, masses = flow.given(moments, geometry), moments[..., 0]
        within, rotation = yield from together(
            thermal_tensors(subset, geometry, None, flow, thermal),
            known(MotionEnergy(*np.zeros((2, geometry.frames))))
            if anchors is None
            else self._rotation(subset, geometry, anchors, thermal),
        )
        drifts = means(moments) - means(moments.sum(axis=1, keepdims=True))
        moving = geometry.dimension * np.count_nonzero(masses, axis=1).astype(np.float64)
        by_axis = (masses[..., None] * drifts**2).sum(axis=1) * geometry.velocity_scale**2
        translation = [
            MotionEnergy(by_axis[:, axis], moving / geometry.dimension - 1) for axis in range(geometry.dimension)
        ]
        internal = MotionEnergy(trace(within)[:, 0] - rotation.energy, shares[:, 0] - moving - rotation.dof)
        # SHAKE and leap-frog store velocities that are slightly off a rigid molecule's rotation. It is still rotation.
        stray = internal.energy * (internal.dof < 0.5)
        return (
            translation,
            MotionEnergy(rotation.energy + stray, rotation.dof),
            MotionEnergy(internal.energy - stray, internal.dof),
        )

    def _by_molecule(
        self, name: str, terms: int, geometry: FrameGeometry, terms_of: Callable[[Atoms], tuple[Floats, Floats]]
    ) -> Calculation[Floats]:
        def add(atoms: Atoms, sums: Sums) -> None:
            sums.add(*terms_of(atoms), cell_of=self.molecules.index(atoms, geometry))

        return by_cell((name, self), terms, add, self.molecules.cells(geometry))

    def _anchor_positions(self, geometry: FrameGeometry) -> Calculation[Floats]:
        def terms_of(atoms: Atoms) -> tuple[Floats, Floats]:
            return atoms.labels.column(self.anchors) * atoms.labels.mask(self.group), atoms.fields[self.positions]

        return means((yield from self._by_molecule("anchors", MOMENTS, geometry, terms_of)))

    def _rotation(
        self, subset: Subset, geometry: FrameGeometry, anchors: Floats, thermal: Thermal
    ) -> Calculation[MotionEnergy]:
        def arms_of(atoms: Atoms) -> Floats:
            arms = (
                atoms.fields[self.positions] - Flow(anchors[atoms.at], self.molecules.index(atoms, geometry)).at_rows()
            )
            arms *= geometry.length_scale
            return arms if geometry.boxes is None else geometry.boxes[atoms.at].nearest_image(arms)

        def shape(atoms: Atoms) -> tuple[Floats, Floats]:
            return subset.weights(atoms, geometry), atoms.remember(("arms", self), lambda: arms_of(atoms))

        def swirl(atoms: Atoms) -> tuple[Floats, Floats]:
            (weights, arms), (velocities, flow) = shape(atoms), thermal(atoms)
            return weights, np.cross(arms, velocities - flow.at_rows())

        first, second, momenta = yield from together(
            self._by_molecule("centres", MOMENTS, geometry, shape),
            self._by_molecule("spreads", TENSOR, geometry, shape),
            self._by_molecule("swirls", MOMENTS, geometry, swirl),
        )
        spreads = np.nan_to_num(as_matrices(second) - first[..., 1:, None] * means(first)[..., None, :])
        inertia = np.trace(spreads, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - spreads
        if geometry.dimension == 2:
            principal, spins = inertia[..., 2, 2:], momenta[..., 3:]
        else:
            principal, axes = np.linalg.eigh(inertia)
            spins = (axes * momenta[..., 1:, None]).sum(axis=-2)
        # A single atom is its own anchor, so all its moments are exactly 0.
        principal = np.where(principal > _LINEAR * principal.max(axis=-1, keepdims=True), principal, 0)
        energy = ratio(spins**2, principal).sum(axis=(1, 2)) * geometry.velocity_scale**2
        return MotionEnergy(energy, np.count_nonzero(principal, axis=(1, 2)).astype(np.float64))
