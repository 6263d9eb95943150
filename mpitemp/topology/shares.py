"""Each atom's true share of freedom (Sanderson, Tee and Searles, arXiv 2402.11171)."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, Distances, Immobile, JointedBodies, Unresolved
from mpitemp.topology.molecules import components, distinct_pairs, waters
from mpitemp.topology.projection import Projection
from mpitemp.topology.rigid import body_shapes, gathered, inertia_tensors

_WATER_ANGLE = 104.52
_TETRAHEDRAL = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)
_TRIGONAL = np.array([[2, 0, 0], [-1, 3**0.5, 0], [-1, -(3**0.5), 0], [0, 0, 1]])


def free_pairs(pairs: Ints, bodies: Bodies, atoms: int) -> Ints:
    """The pairs that do not lie within one body."""
    body = -1 - np.arange(atoms)
    body[bodies.rows] = bodies.body
    free: Ints = pairs[body[pairs[:, 0]] != body[pairs[:, 1]]]
    return free


def true_shares(
    held: Sequence[ConstraintSet],
    topology: Topology,
    masses: Floats,
    dimension: int,
    positions: Floats | None,
    boxes: Boxes | None,
) -> Floats:
    """Each atom's degrees of freedom, (atoms,), as a mean over the sample `positions` (frames, atoms, 3).

    Without positions it takes the topology's, or else standard shapes where there are any.
    """
    if positions is not None and not len(positions):
        positions = None
    _check_resolved(held)
    rigid = [part for part in held if isinstance(part, Bodies)]
    pairs = _pairs_outside_bodies(held, rigid, masses)
    _check_shares_are_defined(pairs, rigid, topology, masses)
    immobile = [part for part in held if isinstance(part, Immobile)]
    frozen = immobile[0].axes if immobile else None
    shares = np.where(masses == 0, 0.0, dimension if frozen is None else dimension - frozen.sum(axis=1))
    for bodies in rigid:
        shapes = sampled_shapes(bodies, topology, masses, positions, boxes)
        shares[bodies.rows] = _mean(_body_shares(bodies, shape, masses, topology.radii, dimension) for shape in shapes)
    if len(pairs):
        projection = Projection(pairs, masses, frozen)
        samples = pair_directions(pairs, topology, masses, dimension, positions, boxes)
        shares -= _mean(projection.lost(directions) for directions in samples)
    return shares


def _check_resolved(held: Sequence[ConstraintSet]) -> None:
    """Raise if there are constraints whose atoms are not known."""
    for part in held:
        if isinstance(part, Unresolved) and part.total != 0 and part.among.any():
            raise MpitempError(part.problem, part.remedy)


def _pairs_outside_bodies(held: Sequence[ConstraintSet], rigid: Sequence[Bodies], masses: Floats) -> Ints:
    """Each fixed distance once, leaving out those to a massless site and those within one rigid body."""
    atoms = len(masses)
    pairs = distinct_pairs(atoms, *(part.pairs for part in held if isinstance(part, Distances)))
    pairs = pairs[(masses[pairs] != 0).all(axis=1)]
    for bodies in rigid:
        pairs = free_pairs(pairs, bodies, atoms)
    return pairs


def _check_shares_are_defined(pairs: Ints, rigid: Sequence[Bodies], topology: Topology, masses: Floats) -> None:
    """Raise if an atom of a rigid body is also held by something else, or if a constrained atom has no mass."""
    holders = np.zeros(len(topology), np.int64)
    holders[pairs] = 1
    for bodies in rigid:
        holders[bodies.rows] += 1 + (bodies.joints if isinstance(bodies, JointedBodies) else 0)
    if (holders > 1).any():
        raise MpitempError(
            f"atom {topology.ids[np.argmax(holders > 1)]} is held by a rigid body and by another constraint, "
            "so its share of freedom is not defined.",
            "Give each atom to one fix only, and to one body of it.",
        )
    unknown = (holders > 0) & np.isnan(masses)
    if unknown.any():
        raise MpitempError(
            f"constrained atom {topology.ids[np.argmax(unknown)]} has no mass.",
            f"Add {option('mass', {'TYPE': 'VALUE'})}.",
        )


def _mean(values: Iterator[Floats]) -> Floats:
    """The mean of one or more arrays, which are taken one at a time to save memory."""
    total, count = next(values), 1
    for value in values:
        total, count = total + value, count + 1
    return total / count


def sampled_shapes(
    bodies: Bodies, topology: Topology, masses: Floats, positions: Floats | None, boxes: Boxes | None
) -> Iterator[Floats]:
    """For each sample, the positions of `bodies.rows` with each body in one piece."""
    stored = body_shapes(bodies, topology)
    if positions is None:
        yield _standard_shapes(bodies, topology, masses) if stored is None else stored
        return
    for index, frame in enumerate(positions):
        shape = frame[bodies.rows].astype(np.float64)
        if boxes is not None:
            # The nearest image cannot mend a body that spans half the box, but a rigid body keeps its first shape.
            offsets, small = gathered(bodies, frame.astype(np.float64), boxes[index : index + 1])
            shape = np.where(small[bodies.body, None], offsets, shape if stored is None else stored)
        yield shape


def _standard_water() -> Floats:
    """The positions of O, H and H, for bonds of length 1. It warns that the angle is assumed."""
    warn(
        f"there are no positions, so shares of freedom assume an angle of {_WATER_ANGLE}° in water.",
        _give_positions(),
    )
    angle = np.radians(_WATER_ANGLE)
    return np.array([[0, 0, 0], [1, 0, 0], [np.cos(angle), np.sin(angle), 0]])


def _standard_shapes(bodies: Bodies, topology: Topology, masses: Floats) -> Floats:
    """Positions for `bodies.rows` where none are known. It raises unless each body is water, or one or two points."""
    shape = np.zeros((len(topology), 3))
    known = masses == 0
    if topology.radii is None:
        dimers = bodies.rows[bodies.starts[bodies.sizes == 2] + 1]
        shape[dimers, 0] = 1
        known[bodies.rows] |= (bodies.sizes <= 2)[bodies.body]
        triples = waters(topology, masses)
        sides = triples[:, [0, 1, 0, 2]].reshape(-1, 2)
        triples = triples[~np.isin(triples[:, 0], free_pairs(sides, bodies, len(topology)))]
        alone = np.zeros(len(topology), bool)
        alone[bodies.rows] = (np.bincount(bodies.body, masses[bodies.rows] != 0) == 3)[bodies.body]
        triples = triples[alone[triples[:, 0]]]
        if len(triples):
            shape[triples], known[triples] = _standard_water(), True
    if not known[bodies.rows].all():
        raise MpitempError("the shares of freedom in a rigid body depend on its shape.", _give_positions())
    return shape[bodies.rows]


def _body_shares(bodies: Bodies, shape: Floats, masses: Floats, radii: Floats | None, dimension: int) -> Floats:
    """The share of freedom of each of `bodies.rows`.

    An atom has its part of the mass in each translation, and its part of the moment in each rotation.
    """
    body, weights = bodies.body, masses[bodies.rows]
    offsets, inertia = inertia_tensors(bodies, shape * (np.arange(3) < dimension), masses, radii)
    squares = (offsets**2).sum(axis=1)
    if dimension == 2:
        moments, levers = inertia[:, 2:, 2], squares[:, None]
    else:
        moments, axes = np.linalg.eigh(inertia)
        moments[bodies.linear | (moments[:, 0] < 1e-12 * moments[:, 2]), 0] = 0
        levers = squares[:, None] - np.einsum("ai,aij->aj", offsets, axes[body]) ** 2
    turning = (levers * _reciprocal(moments)[body]).sum(axis=1)
    shares: Floats = weights * (dimension * _reciprocal(np.bincount(body, weights))[body] + turning)
    return shares


def _reciprocal(values: Array) -> Floats:
    """One over each value, or 0 where that is not positive."""
    result: Floats = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return result


def pair_directions(
    pairs: Ints, topology: Topology, masses: Floats, dimension: int, positions: Floats | None, boxes: Boxes | None
) -> Iterator[Floats]:
    """For each sample, the unit vector along each pair."""
    if positions is None and topology.positions is not None:
        positions, boxes = topology.positions[None], topology.box
    for index in range(1 if positions is None else len(positions)):
        if positions is None:
            vectors = _standard_directions(pairs, topology, masses, dimension)
        else:
            vectors = positions[index, pairs[:, 1]].astype(np.float64) - positions[index, pairs[:, 0]]
            if boxes is not None:
                vectors = boxes[index : index + 1].nearest_image(vectors[None])[0]
        lengths = np.linalg.norm(vectors[:, :dimension], axis=1)
        apart = np.isfinite(lengths) & (lengths > 0)
        if not apart.all():
            first, second = topology.ids[pairs[np.argmin(apart)]]
            raise MpitempError(
                f"constrained atoms {first} and {second} have no distance between them.", _give_positions()
            )
        yield vectors[:, :dimension] / lengths[:, None]


def _standard_directions(pairs: Ints, topology: Topology, masses: Floats, dimension: int) -> Floats:
    """A vector along each pair, where no positions are known.

    Standard angles serve for lone bonds, rigid water, and up to four atoms on one centre. Anything else raises.
    """
    atoms = len(topology)
    partners, cluster = np.bincount(pairs.ravel(), minlength=atoms), components(atoms, pairs)
    vectors = np.tile([1.0, 0.0, 0.0], (len(pairs), 1))

    triples = waters(topology, masses)
    triples = triples[(partners[triples] == 2).all(axis=1) & (np.bincount(cluster)[cluster[triples[:, 0]]] == 3)]
    water = np.isin(pairs[:, 0], triples)
    if len(triples):
        shape = np.zeros((atoms, 3))
        shape[triples] = _standard_water()
        vectors[water] = shape[pairs[water, 1]] - shape[pairs[water, 0]]

    arms = np.flatnonzero(~water & (partners[pairs] > 1).any(axis=1))
    if not len(arms):
        return vectors
    if dimension == 2 or (partners[pairs[arms]] > 1).all(axis=1).any() or partners.max() > 4:
        raise MpitempError("the shares of freedom in chains of constraints depend on their shape.", _give_positions())
    warn(
        "there are no positions, so shares of freedom assume tetrahedral angles, or 120° at an atom with three bonds.",
        _give_positions(),
    )
    outward = partners[pairs[arms, 0]] > 1
    centres = np.where(outward, pairs[arms, 0], pairs[arms, 1])
    order = np.argsort(centres, kind="stable")
    place = np.empty(len(arms), np.int64)
    place[order] = np.arange(len(arms)) - np.searchsorted(centres[order], centres[order])
    bonds = distinct_pairs(atoms, topology.bonds, pairs)
    flat = np.bincount(bonds.ravel(), minlength=atoms)[centres] == 3
    vectors[arms] = np.where(flat[:, None], _TRIGONAL[place], _TETRAHEDRAL[place])
    return vectors


def _give_positions() -> str:
    """The remedy wherever the shares depend on a shape that is not known."""
    return f"Give a coordinate trajectory with {option('positions')}."
