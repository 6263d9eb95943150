"""Atoms that were made on a lattice, so that it is known where they began."""

from typing import NamedTuple

from mpitemp.spec.regions import Span, Vector


class Lattice(NamedTuple):
    """The sites `offset + directions @ (scale * (cell + basis) @ edges)`, for each whole `cell` and each of `basis`."""

    edges: tuple[Vector, ...]
    basis: tuple[Vector, ...]
    scale: float
    directions: tuple[Vector, ...]
    """The unit vectors of the lattice that lie along x, y and z."""
    offset: Vector


class Filling(NamedTuple):
    """The atoms that one command put on a lattice."""

    lattice: Lattice
    ids: tuple[int, int] | None
    """The first and the last of their ids. None stands for all atoms, in an unknown order."""
    cuts: tuple[tuple[float, ...], ...] | None = None
    """Where the box was cut among processes, along x, y and z; None if that is not known.

    Within each part, ids rise with the cell's third index, then its second and first, and then the place in the basis.
    """


class Crystal(NamedTuple):
    """Where atoms lay before they first moved."""

    stage: int
    """The stage at whose start they lay there."""
    fillings: tuple[Filling, ...]
    spans: tuple[Span, Span, Span]
    """The box's sides at that time, where they are known."""
    tilts: Vector | None
