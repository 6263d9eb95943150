"""Kinetic energy split into the translation of molecules, their rotation, and the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import ByTable
from mpitemp.physics.profile import true_freedom
from mpitemp.physics.subset import Subset
from mpitemp.physics.sums import MOMENTS, TENSOR, TOTAL, Flow, Sums, as_matrices, means, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, overall, together

_LINEAR = 1e-5
"""A principal moment this far below the largest is what rounded positions give a straight molecule."""


class MotionEnergy(NamedTuple):
    """Σ m v² of one kind of motion, and its degrees of freedom, frame by frame."""

    energy: Floats
    dof: Floats


class _Rows(NamedTuple):
    """The rows of a batch that belong to scattered molecules."""

    weights: Floats
    molecule: Ints
    anchor: Floats
    """1 for the anchor atom of each molecule, and 0 for the others."""
    velocities: Array
    positions: Array
    length: int


@dataclass(frozen=True, eq=False)
class MolecularMotion:
    """The calculation that splits a group's kinetic energy by the motions of its molecules.

    A molecule whose rows lie together in one tile is "compact": the core works it out, on the one rank that reads it.
    The others are "scattered", and are summed molecule by molecule over all ranks.
    """

    group: str
    molecules: ByTable
    scattered: Ints | None
    """Each molecule's number among the scattered ones, or a negative number if it is compact.

    A last entry of -1 serves the atoms that are in no molecule. It is None if all molecules are scattered.
    """
    anchors: str
    """The table that is true for one atom of each molecule, from which the others are measured across the box."""
    positions: str | None
    """The name of the field that holds positions. Without one, rotation is not told from internal motion."""
    lost: str | None
    """The table of the freedom that constraints take from each atom, if there are any."""
    rigid: Mask | None = None
    """Whether each molecule is rigid. It is given only where some are and some are not."""

    @cached_property
    def cells(self) -> int:
        """The number of cells in a sum by molecule: one for each scattered molecule, and at least one."""
        return max(self.molecules.count if self.scattered is None else int(self.scattered.max()) + 1, 1)

    def parts(
        self, geometry: FrameGeometry
    ) -> Calculation[tuple[list[MotionEnergy], MotionEnergy, MotionEnergy, Floats]]:
        """Translation along each axis about the molecules' common centre of mass, rotation, and internal motion.

        Last come the xy, xz and yz of translation's tensor.
        """
        (_, shares), moments, anchors, compact, inner = yield from together(
            true_freedom(Subset((self.group,), chunking=self.molecules), geometry, None, self.lost),
            self._by_molecule("momenta", MOMENTS, geometry, lambda rows, _: (rows.weights, rows.velocities)),
            self._by_molecule("anchors", MOMENTS, geometry, lambda rows, _: (rows.anchor, rows.positions)),
            self._of_compact("momenta", MOMENTS, geometry, lambda found, _: (found[..., 0], found[..., 1:4])),
            self._of_compact("inner", MOMENTS, geometry, lambda found, _: (np.sign(found[..., 0]), found[..., 4:])),
        )
        masses, velocities, drift = moments[..., 0], means(moments), means(moments.sum(axis=1) + compact)[:, None]

        def relative(rows: _Rows, at: slice) -> Floats:
            return rows.velocities - Flow(velocities[at], rows.molecule).at_rows()

        def about_drift(found: Floats, at: slice) -> tuple[Floats, Floats]:
            return found[..., 0], found[..., 1:4] - drift[at]

        within, (spin_energies, spin_axes), moving, stray = yield from together(
            self._by_molecule("within", TENSOR, geometry, lambda rows, at: (rows.weights, relative(rows, at)), False),
            self._rotation(geometry, means(anchors), relative) if self.positions else known((np.zeros((1, 1)), 0.0)),
            self._of_compact("translation", TENSOR, geometry, about_drift),
            known(0.0) if self.rigid is None else self._within_rigid(geometry, relative),
        )
        squared, molecules = geometry.velocity_scale**2, np.count_nonzero(masses, axis=1) + inner[:, 0]
        by_axis = ((masses[..., None] * (velocities - drift) ** 2).sum(axis=1) + moving[:, :3]) * squared
        translation = [MotionEnergy(by_axis[:, axis], molecules - 1) for axis in range(geometry.dimension)]
        rotation = MotionEnergy((spin_energies.sum(axis=1) + inner[:, 2]) * squared, spin_axes + inner[:, 3])
        energy = (trace(within[:, 0]) + inner[:, 1]) * squared - rotation.energy
        dof = shares[:, 0] - geometry.dimension * molecules - rotation.dof
        # SHAKE and leap-frog store velocities that are slightly off a rigid molecule's rotation. It is still rotation.
        if self.rigid is not None:
            stray = (stray - (spin_energies * self._rigid_cells).sum(axis=1)) * squared
        stray = np.where(dof < 0.5, energy, stray)
        thermal = velocities - drift
        shear = (masses[..., None] * thermal[..., [0, 0, 1]] * thermal[..., [1, 2, 2]]).sum(axis=1) + moving[:, 3:]
        rotation = MotionEnergy(rotation.energy + stray, rotation.dof)
        return translation, rotation, MotionEnergy(energy - stray, dof), shear * squared

    @cached_property
    def _rigid_cells(self) -> Mask:
        """Whether each scattered molecule is rigid."""
        assert self.rigid is not None
        own = self.rigid if self.scattered is None else self.rigid[self.scattered[:-1] >= 0]
        return own if len(own) else np.zeros(1, bool)

    def _within_rigid(self, geometry: FrameGeometry, relative: Callable[[_Rows, slice], Floats]) -> Calculation[Floats]:
        """Σ m v² within the rigid molecules. That of the compact ones has their rotation taken off already."""

        def of_scattered(rows: _Rows, at: slice) -> tuple[Floats, Floats]:
            return rows.weights * self._rigid_cells[rows.molecule], relative(rows, at)

        def add(atoms: Atoms, sums: Sums) -> None:
            if self.scattered is not None and self.rigid is not None:
                found = atoms.remember(("compact", self), lambda: self._split(atoms, geometry))
                rigid = self.rigid[self.molecules.index(atoms, geometry)[0, self._spans(atoms, geometry)[:, 0]]]
                replace(sums, rows=found.shape[1], tile=1).add((found[..., 4] - found[..., 5]) * rigid)

        scattered, compact = yield from together(
            self._by_molecule("within rigid", TENSOR, geometry, of_scattered, False),
            overall(("stray", self), TOTAL, add),
        )
        total: Floats = trace(scattered[:, 0]) + compact
        return total

    def _of_compact(
        self, name: str, terms: int, geometry: FrameGeometry, terms_of: Callable[[Floats, slice], tuple[Floats, Floats]]
    ) -> Calculation[Floats]:
        """A sum over the compact molecules, of terms made from their columns in core/molecules.h."""

        def add(atoms: Atoms, sums: Sums) -> None:
            if self.scattered is not None:
                found = atoms.remember(("compact", self), lambda: self._split(atoms, geometry))
                replace(sums, rows=found.shape[1], tile=1).add(*terms_of(found, atoms.at))

        return overall((name, "compact", self), terms, add)

    def _spans(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        """The first row and the end of each compact molecule in the batch, as (molecules, 2)."""

        def find_spans() -> Ints:
            assert self.scattered is not None
            numbers = self.molecules.index(atoms, geometry)[0]
            starts = np.flatnonzero(np.diff(numbers, prepend=-2))
            compact = (numbers[starts] >= 0) & (self.scattered[numbers[starts]] < 0)
            return np.column_stack([starts[compact], np.append(starts[1:], len(numbers))[compact]])

        return atoms.labels.remember(("spans", self), find_spans)

    def _split(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """The core's sums for each compact molecule, as (frames, molecules, 7).

        The columns are its mass, its velocity (three), Σ m v² about that velocity, the part of that which is rotation,
        and its number of axes.
        """
        spans, frames = self._spans(atoms, geometry), atoms.at.stop - atoms.at.start
        cells, found = np.zeros((frames, 2, 3, 3)), np.empty((frames, len(spans), 7))
        if geometry.boxes is not None:
            cells[:, 1] = geometry.boxes.vectors[atoms.at] / geometry.length_scale
            cells[:, 0] = np.linalg.inv(cells[:, 1]) * geometry.boxes.periodic
        weights, positions = atoms.labels.weights(self.group), atoms.fields[self.positions] if self.positions else None
        _sums.split_molecules(
            found, spans, atoms.rows, weights, atoms.fields["velocity"], positions, cells, geometry.dimension
        )
        return found

    def _by_molecule(
        self,
        name: str,
        terms: int,
        geometry: FrameGeometry,
        terms_of: Callable[[_Rows, slice], tuple[Floats, Array]],
        each: bool = True,
    ) -> Calculation[Floats]:
        """A sum over the atoms of each scattered molecule or, unless `each` is set, one sum over all of them."""

        def add(atoms: Atoms, sums: Sums) -> None:
            rows = atoms.remember(("scattered", self), lambda: self._scattered_rows(atoms, geometry))
            if rows.length:
                picked = replace(sums, rows=rows.length, tile=1) if self.scattered is not None else sums
                picked.add(*terms_of(rows, atoms.at), cell_of=rows.molecule if each else np.minimum(rows.molecule, 0))

        return by_cell((name, self), terms, add, self.cells if each else 1)

    def _scattered_rows(self, atoms: Atoms, geometry: FrameGeometry) -> _Rows:
        """The batch's rows that belong to scattered molecules."""
        labels, molecule, scattered = atoms.labels, self.molecules.index(atoms, geometry), self.scattered
        vectors = atoms.fields["velocity"], atoms.fields[self.positions or "velocity"]
        columns: tuple[Array, ...] = (
            labels.weights(self.group),
            labels.column(self.anchors),
            labels.mask(self.group),
            *vectors,
        )
        if scattered is not None:
            rows = labels.remember(("scattered", self), lambda: np.flatnonzero(scattered[molecule[0]] >= 0))
            molecule, columns = scattered[molecule[:, rows]], tuple(each[:, rows % each.shape[1]] for each in columns)
        weights, anchors, mask, velocities, positions = columns
        return _Rows(weights, molecule, (anchors & mask).astype(np.float64), velocities, positions, velocities.shape[1])

    def _rotation(
        self, geometry: FrameGeometry, anchors: Floats, relative: Callable[[_Rows, slice], Floats]
    ) -> Calculation[tuple[Floats, Floats]]:
        """Each scattered molecule's Σ m v² of rotation, in the file's units, and how many axes they have in all."""

        def shape(rows: _Rows, at: slice) -> tuple[Floats, Floats]:
            arms = (rows.positions - Flow(anchors[at], rows.molecule).at_rows()) * geometry.length_scale
            return rows.weights, arms if geometry.boxes is None else geometry.boxes[at].nearest_image(arms)

        def swirl(rows: _Rows, at: slice) -> tuple[Floats, Floats]:
            weights, arms = shape(rows, at)
            return weights, np.cross(arms, relative(rows, at))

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
        return ratio(spins**2, principal).sum(axis=2), np.count_nonzero(principal, axis=(1, 2)).astype(np.float64)
