"""Puts the atoms of a solid back on the lattice sites where they were made."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.model.crystal import Crystal, Filling, Lattice

_ON_A_SIDE = 1e-6
"""A site within this fraction of a side of the box, or of a cut through it, counts as lying on it."""


class Sites(NamedTuple):
    """Where a frame's atoms began."""

    positions: Floats
    """Each atom's nearest site; NaN for an atom that was not made on a lattice."""
    are_own: bool
    """No two atoms share a site, and none is out of the order in which they were made. So none has changed its site."""


def starting_sites(crystal: Crystal, ids: Ints, positions: Floats, box: Boxes) -> Sites:
    """The sites of the atoms with these `ids`, from their `positions` in the `box` of a later frame."""
    first_box = _first_box(crystal, box)
    fractions = (positions - box.corner[0]) @ np.linalg.inv(box.vectors[0])
    unstrained = first_box.corner[0] + fractions @ first_box.vectors[0]
    sites, are_own = np.full(positions.shape, np.nan), True
    for filling in crystal.fillings:
        made: Mask = np.isfinite(unstrained).all(axis=1)
        if filling.ids:
            first, last = filling.ids
            made &= (first <= ids) & (ids <= last)
        rows = np.flatnonzero(made)
        if not len(rows):
            continue
        rows = rows[np.argsort(ids[rows])]
        indices = _sites_in_box(filling.lattice, unstrained[rows], first_box)
        sites[rows] = _positions_of(filling.lattice, indices)
        are_own = are_own and _are_own(filling, indices, sites[rows])
    return Sites(sites, are_own)


def _first_box(crystal: Crystal, box: Boxes) -> Boxes:
    """The box before any barostat or deformation. Along an axis that is open or not known, it is the later `box`."""
    vectors, corner = box.vectors.copy(), box.corner.copy()
    xy, xz, yz = crystal.tilts or (0.0, 0.0, 0.0)
    leans = np.array([(0.0, 0.0, 0.0), (xy, 0.0, 0.0), (xz, yz, 0.0)])
    for axis, (lower, upper) in enumerate(crystal.spans):
        if box.periodic[axis] and lower is not None and upper is not None:
            vectors[0, axis] = leans[axis]
            vectors[0, axis, axis], corner[0, axis] = upper - lower, lower
    return Boxes(vectors, corner, box.periodic)


def _sites_in_box(lattice: Lattice, positions: Floats, box: Boxes) -> Ints:
    """The nearest sites once any common drift is taken off. An atom that has crossed a periodic side is taken back."""
    drift = (positions - _positions_of(lattice, _nearest(lattice, positions))).mean(axis=0)
    positions = positions - drift
    indices = _nearest(lattice, positions)
    fractions = (_positions_of(lattice, indices) - box.corner[0]) @ np.linalg.inv(box.vectors[0])
    crossings = np.floor(fractions + _ON_A_SIDE) * box.periodic
    crossed = crossings.any(axis=1)
    indices[crossed] = _nearest(lattice, positions[crossed] - crossings[crossed] @ box.vectors[0])
    return indices


def _nearest(lattice: Lattice, positions: Floats) -> Ints:
    """The site that is nearest to each position, as three indices of its cell and its place in the basis."""
    edges = lattice.scale * np.array(lattice.edges) @ np.array(lattice.directions).T
    in_cells = (positions - lattice.offset) @ np.linalg.inv(edges)
    indices, least = np.zeros((len(positions), 4), np.int64), np.full(len(positions), np.inf)
    for place, basis in enumerate(lattice.basis):
        cells = np.rint(in_cells - basis)
        squares = (((in_cells - basis - cells) @ edges) ** 2).sum(axis=1)
        nearer = squares < least
        least[nearer], indices[nearer, :3], indices[nearer, 3] = squares[nearer], cells[nearer], place
    return indices


def _positions_of(lattice: Lattice, indices: Ints) -> Floats:
    """The sites' positions. Whole planes lie on regions' faces, so each sum is taken in the engine's own order."""
    in_cells = indices[:, :3] + np.array(lattice.basis)[indices[:, 3]]
    unturned = _times(np.array(lattice.edges).T, in_cells) * lattice.scale
    positions: Floats = _times(np.array(lattice.directions), unturned) + lattice.offset
    return positions


def _times(matrix: Floats, vectors: Floats) -> Floats:
    """The matrix times each vector, with every product rounded before the three are added from the left."""
    x, y, z = vectors.T
    return np.column_stack([along_x * x + along_y * y + along_z * z for along_x, along_y, along_z in matrix])


def _are_own(filling: Filling, indices: Ints, sites: Floats) -> bool:
    """Whether these sites, which are in the order of their atoms' ids, can be those that the atoms were made on."""
    first, second, third, place = (indices - indices.min(axis=0)).T
    in_order = (third, second, first, place)
    numbers = np.ravel_multi_index(in_order, [int(each.max()) + 1 for each in in_order])
    if len(np.unique(numbers)) < len(numbers):
        return False
    if filling.cuts is None:
        return True
    parts = _parts(filling.cuts, sites)
    rows = np.flatnonzero(parts >= 0)
    rows = rows[np.argsort(parts[rows], kind="stable")]
    return bool(((np.diff(numbers[rows]) > 0) | (np.diff(parts[rows]) > 0)).all())


def _parts(cuts: tuple[tuple[float, ...], ...], sites: Floats) -> Ints:
    """The number of the part of the box that each site is in; -1 for a site on a cut."""
    parts, on_a_cut = np.zeros(len(sites), np.int64), np.zeros(len(sites), bool)
    slack = _ON_A_SIDE * np.ptp(sites, axis=0).max()
    for along, places in zip(cuts, sites.T, strict=True):
        below = np.searchsorted(along, places - slack)
        on_a_cut |= below != np.searchsorted(along, places + slack)
        parts = parts * (len(along) + 1) + below
    return np.where(on_a_cut, -1, parts)
