"""Kinetic energy split into the translation of molecules, their rotation, and the rest.

The plan arranges the atoms so that a molecule's rows lie together in one batch (`plan/atoms/arrangement.py`), and the
core works it out there. Only a molecule that is too large for that is summed over the ranks, in passes of its own. It
then joins the others in the batch that holds its first atom.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.motions import MotionEnergy, Spin
from mpitemp.physics.sums import MOMENTS, TENSOR, TOTAL, Flow, Sums, as_matrices, means, ratio, trace
from mpitemp.physics.sweeps import Calculation, by_cell, known, overall, together

_LINEAR = 1e-5
"""A principal moment this far below the largest is what rounded positions give a straight molecule."""
_NONE = np.zeros((1, 1))


class Molecules(NamedTuple):
    """A batch's molecules, in the file's units. Arrays are (frames, molecules), where either may be 1, or have vectors.

    One that is left out has no mass, energy or freedom.
    """

    first_rows: Ints | None
    """The row of each one's first atom. It is None if each row is a molecule."""
    mass: Floats
    velocity: Array
    centre: Array | None
    translation_dof: Floats
    rotation: MotionEnergy
    internal: MotionEnergy

    def sums(self, of_rows: Sums) -> Sums:
        """The same running sums, to be given a value for each molecule in place of each row."""
        return replace(of_rows, rows=self.velocity.shape[1])


MoleculesOf: TypeAlias = Callable[[Atoms], Molecules]


class MotionTotals(NamedTuple):
    """The sums over a group's molecules, frame by frame, in the result's units."""

    translation: Floats
    """Σ M V⊗V of their centres of mass, (frames, 6)."""
    translation_dof: Floats
    rotation: MotionEnergy
    internal: MotionEnergy


class _Movement(NamedTuple):
    """What the core finds for each molecule. The last three are 0, or None, without positions."""

    mass: Floats
    velocity: Floats
    within: Floats
    """Σ m v² about the molecule's own velocity."""
    turning: Floats
    """The part of that which is rotation."""
    axes: Floats
    centre: Floats | None


class _Makeup(NamedTuple):
    """Sums over each molecule's atoms that follow from their labels alone, or the terms of those sums."""

    freedom: Floats
    massive: Floats
    outside: Floats
    """The atoms that move but are not in the group, or are in no molecule."""


class _Counts(NamedTuple):
    """Each molecule's freedom. The masks are None if they would be true for all."""

    translation: Floats
    inner: Floats
    """The freedom of rotation and internal motion together."""
    rigid: Mask | None
    counted: Mask | None


class _Large(NamedTuple):
    """The totals of the molecules that are summed over the ranks, for all the geometry's frames."""

    movement: _Movement
    makeup: _Makeup
    spin: MotionEnergy


@dataclass(frozen=True, eq=False)
class MoleculeTables:
    """How a rank tells the molecules among its rows."""

    numbers: str
    """The table of each atom's molecule, or -1 for an atom that is left out."""
    anchors: str
    """The table that is true for the first atom with a mass in each molecule."""
    large: Ints
    """The numbers of the molecules that may lie in several batches, in ascending order."""


@dataclass(frozen=True, eq=False)
class MolecularMotion:
    """The calculation that splits a group's kinetic energy by the motions of its molecules.

    A molecule that lies only partly in the group is left out.
    """

    group: str
    tables: MoleculeTables | None
    """Without them, each atom is a molecule."""
    positions: str | None
    """The field that holds positions. Without one, the rotation of flexible molecules counts as internal motion."""
    lost: str | None
    """The table of the freedom that constraints take from each atom, if there are any."""
    spin: Spin | None = None
    """The spin of finite-size particles, which counts as rotation."""

    @property
    def fields(self) -> frozenset[str]:
        spinning = self.spin.fields if self.spin else frozenset()
        return spinning | {"velocity", self.positions or "velocity"}

    @property
    def large_count(self) -> int:
        """The number of molecules that are summed over the ranks."""
        return len(self.tables.large) if self.tables else 0

    def find(self, geometry: FrameGeometry) -> Calculation[MoleculesOf]:
        """The function that gives a batch's molecules. It takes passes of its own only if some are large."""
        large = (yield from _LargeMolecules(self, geometry).totals()) if self.large_count else None
        work_out = self._of_molecules if self.tables else self._of_atoms
        return lambda atoms: atoms.remember(self, lambda: work_out(atoms, geometry, large))

    def totals(self, geometry: FrameGeometry, about_drift: bool = False) -> Calculation[MotionTotals]:
        """The three motions' sums. With `about_drift`, translation is about the molecules' common centre of mass."""
        molecules_of = yield from self.find(geometry)

        def sweep(name: Hashable, terms: int, of: Callable[[Molecules, slice], tuple[Any, ...]]) -> Calculation[Floats]:
            def add(atoms: Atoms, sums: Sums) -> None:
                molecules = molecules_of(atoms)
                molecules.sums(sums).add(*of(molecules, atoms.at))

            return overall((name, self), terms, add)

        def translation() -> Calculation[Floats]:
            drift = np.zeros((geometry.frames, 1, 3))
            if about_drift:
                drift[:, 0] = means((yield from sweep("drift", MOMENTS, lambda each, _: (each.mass, each.velocity))))
            return (
                yield from sweep(
                    ("translation", about_drift), TENSOR, lambda each, at: (each.mass, each.velocity, Flow(drift[at]))
                )
            )

        tensor, dof, rotation, rotation_dof, internal, internal_dof = yield from together(
            translation(),
            sweep("translation dof", TOTAL, lambda each, _: (each.translation_dof,)),
            sweep("rotation", TOTAL, lambda each, _: (each.rotation.energy,)),
            sweep("rotation dof", TOTAL, lambda each, _: (each.rotation.dof,)),
            sweep("internal", TOTAL, lambda each, _: (each.internal.energy,)),
            sweep("internal dof", TOTAL, lambda each, _: (each.internal.dof,)),
        )
        squared = geometry.velocity_scale**2
        return MotionTotals(
            tensor * squared,
            dof,
            MotionEnergy(rotation * squared, rotation_dof),
            MotionEnergy(internal * squared, internal_dof),
        )

    def shares(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """Each row's share of freedom, whether or not it is in the group."""
        lost = atoms.labels.column(self.lost) if self.lost else _NONE
        shares: Floats = np.where(atoms.labels.mask("all"), geometry.dimension - lost, 0.0)
        return shares

    def makeup_of_rows(self, atoms: Atoms, geometry: FrameGeometry) -> _Makeup:
        """What each row adds to the makeup of its molecule."""
        assert self.tables is not None
        labels, shares = atoms.labels, self.shares(atoms, geometry)
        inside = labels.mask(self.group) & (labels.column(self.tables.numbers) >= 0)
        terms = np.where(inside, shares, 0.0), labels.weights(self.group) > 0, ~inside & (shares > 1e-9)
        return _Makeup(*(np.asarray(each, np.float64) for each in np.broadcast_arrays(*terms)))

    def spin_of_rows(self, atoms: Atoms, geometry: FrameGeometry) -> MotionEnergy:
        if self.spin is None:
            return MotionEnergy(_NONE, _NONE)
        return atoms.remember((self.spin, self.group), partial(self.spin.of_rows, atoms, self.group, geometry))

    def _of_atoms(self, atoms: Atoms, geometry: FrameGeometry, _: _Large | None) -> Molecules:
        """Each atom as a molecule, whose only rotation is its spin."""
        labels = atoms.labels
        dof = labels.remember(("dof", self), lambda: self.shares(atoms, geometry) * labels.mask(self.group))
        centres = atoms.fields[self.positions] if self.positions else None
        spin, still = self.spin_of_rows(atoms, geometry), MotionEnergy(_NONE, _NONE)
        return Molecules(None, labels.weights(self.group), atoms.fields["velocity"], centres, dof, spin, still)

    def _of_molecules(self, atoms: Atoms, geometry: FrameGeometry, large: _Large | None) -> Molecules:
        tables, labels = self.tables, atoms.labels
        assert tables is not None
        edges = labels.remember(tables, lambda: _edges_of_runs(labels.column(tables.numbers)[0]))

        def by_molecule(values: Floats) -> Floats:
            return np.add.reduceat(np.broadcast_to(values, (len(values), atoms.rows)), edges[:-1], axis=1)

        def add_up_makeup() -> _Makeup:
            return _Makeup(*map(by_molecule, self.makeup_of_rows(atoms, geometry)))

        def makeup() -> _Makeup:
            return labels.remember(("makeup of molecules", self), add_up_makeup)

        movement, spin = self._movement(atoms, geometry, edges), None
        if self.spin:
            spin = MotionEnergy(*map(by_molecule, self.spin_of_rows(atoms, geometry)))
        if large is None:
            counts = labels.remember(("counts", self), lambda: _counts(add_up_makeup(), geometry.dimension))
            return _divided(edges[:-1], movement, counts, spin)
        anchored = np.logical_or.reduceat(labels.column(tables.anchors)[0], edges[:-1])
        place = _places_among(tables.large, labels.column(tables.numbers)[0, edges[:-1]])
        parts, whole = np.flatnonzero(place >= 0), np.flatnonzero((place >= 0) & anchored)

        def completed(own: Floats, totals: Floats) -> Floats:
            values = np.array(np.broadcast_to(own, (len(movement.mass), len(place), *own.shape[2:])))
            values[:, parts] = 0
            values[:, whole] = totals[atoms.at][:, place[whole]]
            return values

        def all_completed(own: tuple[Floats | None, ...], totals: tuple[Any, ...]) -> list[Any]:
            return [None if part is None else completed(part, total) for part, total in zip(own, totals, strict=True)]

        counts = _counts(_Makeup(*all_completed(makeup(), large.makeup)), geometry.dimension)
        spin = None if spin is None else MotionEnergy(*all_completed(spin, large.spin))
        return _divided(edges[:-1], _Movement(*all_completed(movement, large.movement)), counts, spin)

    def _movement(self, atoms: Atoms, geometry: FrameGeometry, edges: Ints) -> _Movement:
        positions = atoms.fields[self.positions] if self.positions else None
        cells = periodic_cells(geometry, atoms.at, wraps=self.positions == "position")
        found = np.empty((len(cells), 5 if positions is None else 10, len(edges) - 1))
        weights, velocities = atoms.labels.weights(self.group), atoms.fields["velocity"]
        _sums.split_molecules(found, edges, atoms.rows, weights, velocities, positions, cells, geometry.dimension)
        mass, velocity, within = found[:, 0], found[:, 1:4].transpose(0, 2, 1), found[:, 4]
        if positions is None:
            return _Movement(mass, velocity, within, _NONE, _NONE, None)
        return _Movement(mass, velocity, within, found[:, 5], found[:, 6], found[:, 7:].transpose(0, 2, 1))


def periodic_cells(geometry: FrameGeometry, at: slice, wraps: bool = True) -> Floats:
    """Some frames' boxes as the core takes them, (frames, 2, 3, 3). They are 0 unless positions wrap around a box."""
    cells = np.zeros((at.stop - at.start, 2, 3, 3))
    if wraps and geometry.boxes is not None:
        cells[:, 1] = geometry.boxes.vectors[at] / geometry.length_scale
        cells[:, 0] = np.linalg.inv(cells[:, 1]) * geometry.boxes.periodic
    return cells


def is_rigid(freedom: Floats, massive: Array, dimension: int) -> Mask:
    """Whether molecules with this freedom, and so many atoms with a mass, can only move and turn."""
    of_a_rigid_body = 3 if dimension == 2 else np.where(massive > 2, 6, 5)
    rigid: Mask = freedom < of_a_rigid_body + 0.5
    return rigid


def _edges_of_runs(numbers: Ints) -> Ints:
    """The first row of each run of equal numbers, and then the number of rows."""
    return np.flatnonzero(np.diff(numbers, prepend=-2, append=-2))


def _places_among(ascending: Ints, numbers: Ints) -> Ints:
    """The place of each number among some in ascending order, or -1 if it is not one of them."""
    places = np.minimum(np.searchsorted(ascending, numbers), len(ascending) - 1)
    return np.where(ascending[places] == numbers, places, -1)


def _counts(makeup: _Makeup, dimension: int) -> _Counts:
    counted = makeup.outside == 0
    freedom = np.where(counted, makeup.freedom, 0.0)
    translation, rigid = np.minimum(freedom, dimension), is_rigid(freedom, makeup.massive, dimension)
    return _Counts(
        translation, freedom - translation, None if rigid.all() else rigid, None if counted.all() else counted
    )


def _divided(first_rows: Ints, movement: _Movement, counts: _Counts, spin: MotionEnergy | None) -> Molecules:
    """The molecules, with the energy within each one divided into rotation and the rest."""

    def counted(values: Floats) -> Floats:
        return values if counts.counted is None else np.where(counts.counted, values, 0.0)

    # SHAKE and leap-frog store velocities that are slightly off a rigid molecule's rotation. It is still rotation.
    within = counted(movement.within)
    rotation, internal = MotionEnergy(within, counts.inner), MotionEnergy(_NONE, _NONE)
    if counts.rigid is not None:
        rotation = MotionEnergy(
            np.where(counts.rigid, within, movement.turning), np.where(counts.rigid, counts.inner, movement.axes)
        )
        internal = MotionEnergy(within - rotation.energy, counts.inner - rotation.dof)
    if spin is not None:
        rotation = MotionEnergy(rotation.energy + counted(spin.energy), rotation.dof + counted(spin.dof))
    mass = counted(movement.mass)
    return Molecules(first_rows, mass, movement.velocity, movement.centre, counts.translation, rotation, internal)


class _LargeMolecules:
    """The sums over the ranks for a group's large molecules. Atoms are put at their nearest image to the first."""

    def __init__(self, motion: MolecularMotion, geometry: FrameGeometry) -> None:
        assert motion.tables is not None
        self._motion, self._tables, self._geometry = motion, motion.tables, geometry

    def totals(self) -> Calculation[_Large]:
        motion, geometry = self._motion, self._geometry

        def makeup(atoms: Atoms) -> _Makeup:
            return atoms.labels.remember(("makeup", motion), lambda: motion.makeup_of_rows(atoms, geometry))

        moments, anchors, freedom, massive, outside, spin, spin_dof = yield from together(
            self._sum("momenta", MOMENTS, lambda atoms: (self._weights(atoms), atoms.fields["velocity"])),
            self._sum("anchors", MOMENTS, self._anchors) if motion.positions else known(None),
            self._total("freedom", lambda atoms: makeup(atoms).freedom),
            self._total("massive", lambda atoms: makeup(atoms).massive),
            self._total("outside", lambda atoms: makeup(atoms).outside),
            self._total("spin", lambda atoms: motion.spin_of_rows(atoms, geometry).energy),
            self._total("spin dof", lambda atoms: motion.spin_of_rows(atoms, geometry).dof),
        )
        masses, velocities = moments[..., 0], means(moments)

        def flow(atoms: Atoms) -> Flow:
            return Flow(velocities[atoms.at], self._places(atoms))

        unturned = np.zeros_like(masses), np.zeros_like(masses), None
        within, (turning, axes, centres) = yield from together(
            self._sum("within", TENSOR, lambda atoms: (self._weights(atoms), atoms.fields["velocity"], flow(atoms))),
            known(unturned) if anchors is None else self._rotation(means(anchors), flow),
        )
        movement = _Movement(masses, velocities, trace(within), turning, axes, centres)
        return _Large(movement, _Makeup(freedom, massive, outside), MotionEnergy(spin, spin_dof))

    def _places(self, atoms: Atoms) -> Ints:
        """For each row, the place of its molecule among the large ones, or -1."""
        tables, labels = self._tables, atoms.labels

        def work_out() -> Ints:
            places = _places_among(tables.large, labels.column(tables.numbers))
            return places if np.ptp(places) else places[:, :1].copy()  # Most batches lie in one, or in none.

        return labels.remember(("large", tables), work_out)

    def _weights(self, atoms: Atoms) -> Floats:
        return atoms.labels.weights(self._motion.group)

    def _anchors(self, atoms: Atoms) -> tuple[Floats, Array]:
        return atoms.labels.column(self._tables.anchors).astype(np.float64), atoms.fields[self._motion.positions]

    def _sum(self, name: str, terms: int, of: Callable[[Atoms], tuple[Any, ...]]) -> Calculation[Floats]:
        def add(atoms: Atoms, sums: Sums) -> None:
            places = self._places(atoms)
            if atoms.labels.remember(("any large", self._tables), lambda: places.max() >= 0):
                sums.add(*of(atoms), cell_of=places)  # type: ignore[misc]

        return by_cell((name, "large", self._motion), terms, add, len(self._tables.large))

    def _total(self, name: str, of: Callable[[Atoms], Floats]) -> Calculation[Floats]:
        return (yield from self._sum(name, TOTAL, lambda atoms: (of(atoms),)))[..., 0]

    def _rotation(self, anchors: Floats, flow: Callable[[Atoms], Flow]) -> Calculation[tuple[Floats, Floats, Floats]]:
        """Each molecule's Σ m v² of rotation, its number of axes, and its centre of mass."""
        motion, geometry = self._motion, self._geometry

        def find_arms(atoms: Atoms) -> Floats:
            arms: Floats = atoms.fields[motion.positions] - Flow(anchors[atoms.at], self._places(atoms)).at_rows()
            cells = periodic_cells(geometry, atoms.at, wraps=motion.positions == "position")
            arms -= np.rint(arms @ cells[:, 0]) @ cells[:, 1]
            return arms

        def shape(atoms: Atoms) -> tuple[Floats, Floats]:
            return self._weights(atoms), atoms.remember(("arms", motion), lambda: find_arms(atoms))

        def swirl(atoms: Atoms) -> tuple[Floats, Floats]:
            weights, arms = shape(atoms)
            return weights, np.cross(arms, atoms.fields["velocity"] - flow(atoms).at_rows())

        first, second, momenta = yield from together(
            self._sum("centres", MOMENTS, shape),
            self._sum("spreads", TENSOR, shape),
            self._sum("swirls", MOMENTS, swirl),
        )
        spreads = np.nan_to_num(as_matrices(second) - first[..., 1:, None] * means(first)[..., None, :])
        inertia = np.trace(spreads, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - spreads
        if geometry.dimension == 2:
            principal, spins = inertia[..., 2, 2:], momenta[..., 3:]
        else:
            principal, axes = np.linalg.eigh(inertia)
            spins = (axes * momenta[..., 1:, None]).sum(axis=-2)
        principal = np.where(principal > _LINEAR * principal.max(axis=-1, keepdims=True), principal, 0)
        turning = ratio(spins**2, principal).sum(axis=2)
        return turning, np.count_nonzero(principal, axis=2).astype(np.float64), anchors + means(first)
