"""Shares of freedom in clusters that are too large to invert exactly, against a dense projector."""

from itertools import pairwise

import numpy as np
import pytest

from mpitemp.topology import projection
from mpitemp.topology.projection import Projection


def lattice(draw, side, beads):
    """Junctions on a cubic lattice, joined by crooked strands of so many beads: the pairs, and where the atoms are."""
    grid = np.indices((side,) * 3).reshape(3, -1).T
    places, pairs = list(grid * (beads + 1.0)), []
    for junction, cell in enumerate(grid):
        for step in np.eye(3, dtype=int)[cell < side - 1]:
            strand = [
                junction,
                *range(len(places), len(places) + beads),
                np.ravel_multi_index(cell + step, (side,) * 3),
            ]
            places += [places[junction] + step * (bead + 1) for bead in range(beads)]
            pairs += pairwise(strand)
    return np.array(pairs), np.array(places) + draw.normal(0, 0.35, (len(places), 3))


def straight_chain(draw):
    """Here a bond feels every other, however far away."""
    return np.column_stack([np.arange(299), np.arange(1, 300)]), np.arange(300)[:, None] * np.ones(3)


def with_redundant_knots(draw):
    """A network with five atoms held to each other in several places. One distance in ten repeats the others there."""
    pairs, places = lattice(draw, 3, 3)
    for junction in range(0, 27, 5):
        knot = [junction, *range(len(places), len(places) + 4)]
        places = np.vstack([places, places[junction] + draw.normal(0, 1, (4, 3))])
        pairs = np.vstack([pairs, [(one, other) for one in knot for other in knot if one < other]])
    return pairs, places


def rigid_solid(draw):
    """Twice as many distances as it takes to hold every atom."""
    places = draw.uniform(0, 4, (90, 3))
    return np.argwhere(np.triu(np.linalg.norm(places[:, None] - places, axis=2) < 1.7, 1)), places


SYSTEMS = {
    "long strands": lambda draw: lattice(draw, 4, 4),
    "short strands": lambda draw: lattice(draw, 5, 1),
    "barely loose": lambda draw: lattice(draw, 6, 0),
    "straight chain": straight_chain,
    "redundant knots": with_redundant_knots,
    "rigid solid": rigid_solid,
}


def exact_losses(pairs, directions, masses):
    """What each atom loses along each axis, and the number of independent constraints."""
    jacobian = np.zeros((len(pairs), len(masses), 3))
    for end, sign in enumerate((-1, 1)):
        jacobian[np.arange(len(pairs)), pairs[:, end]] = sign * directions / np.sqrt(masses[pairs[:, end], None])
    _, sizes, forbidden = np.linalg.svd(jacobian.reshape(len(pairs), -1), full_matrices=False)
    return (forbidden[sizes > 1e-9] ** 2).sum(axis=0).reshape(-1, 3), np.count_nonzero(sizes > 1e-9)


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_share_is_within_a_thousandth_and_the_total_is_exact(name, monkeypatch):
    monkeypatch.setattr(projection, "_MOST_BANDED", 0)
    if name != "rigid solid":
        monkeypatch.delattr(projection, "_banded_inverse")
    draw = np.random.default_rng(5)
    pairs, places = SYSTEMS[name](draw)
    masses = draw.choice([1.0, 12.0, 16.0], len(places))
    directions = places[pairs[:, 1]] - places[pairs[:, 0]]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    exact, rank = exact_losses(pairs, directions, masses)
    found = Projection(pairs, masses)
    np.testing.assert_allclose(found.lost(directions), exact.sum(axis=1), atol=1e-3, rtol=0)
    np.testing.assert_allclose(found.lost_by_axis(directions), exact, atol=1e-3, rtol=0)
    assert found.lost(directions).sum() == pytest.approx(rank, abs=1e-6)


def test_the_work_for_each_bond_does_not_grow_with_a_network(monkeypatch):
    monkeypatch.setattr(projection, "_MOST_WORK", 100)
    monkeypatch.delattr(projection, "_banded_inverse")
    pairs, places = lattice(np.random.default_rng(1), 12, 5)
    directions = places[pairs[:, 1]] - places[pairs[:, 0]]
    lost = Projection(pairs, np.ones(len(places))).lost(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    assert lost.sum() == pytest.approx(len(pairs), abs=1e-6)
