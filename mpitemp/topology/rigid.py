"""The bodies of `fix rigid` and its variants."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.model.constraints import Rigid
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, JointedBodies, Unresolved
from mpitemp.topology.molecules import water_mask

_LINEAR = 1e-7
"""LAMMPS takes a moment of inertia for zero below this fraction of the body's largest."""


def rigid_bodies(
    fix: Rigid, topology: Topology, masses: Floats, members: Callable[[str], Mask], dimension: int
) -> list[ConstraintSet]:
    """The bodies of one fix, with the freedom that each takes; or `Unresolved`, if the topology cannot show them."""
    group = members(fix.group)
    labels, joints = np.zeros((2, len(topology)), np.int64)
    if fix.bodies in ("molecule", "custom"):
        if topology.molecules is None:
            return [_unnumbered(fix, topology, group)]
        labels = topology.molecules
    elif fix.bodies == "group":
        labels, joints = _bodies_by_group(fix, group, members)
        group = labels > 0
    rows = np.flatnonzero(group)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    _, starts = np.unique(labels[rows], return_index=True)
    if fix.logged is not None and fix.logged != (len(starts), len(rows)):
        logged_bodies, logged_atoms = fix.logged
        warn(
            f"fix rigid has {len(starts)} bodies with {len(rows)} atoms in {topology.name}, "
            f"and {logged_bodies} with {logged_atoms} in the log.",
            "Check that the topology and the groups are those of this simulation.",
        )
    if not len(rows):
        return []

    bodies = Bodies(rows, starts, np.zeros(len(starts), bool), np.zeros(len(starts)))
    if fix.jointed:
        return [JointedBodies(rows, starts, bodies.linear, bodies.lost, joints=joints[rows])]
    return [_with_lost_freedom(bodies, group, topology, masses, dimension)]


def _with_lost_freedom(
    bodies: Bodies, group: Mask, topology: Topology, masses: Floats, dimension: int
) -> Bodies | Unresolved:
    """The bodies, with which of them are linear and how much freedom each takes from its atoms."""
    rows, starts = bodies.rows, bodies.starts
    # Particles of finite size have freedom of rotation to lose too.
    sized = np.zeros(len(starts)) if topology.radii is None else np.bincount(bodies.body, topology.radii[rows] > 0)
    if dimension == 2:
        return replace(bodies, lost=2.0 * bodies.sizes + sized - 3)
    shape = body_shapes(bodies, topology)
    if shape is not None:
        _, inertia = inertia_tensors(bodies, shape, masses, topology.radii)
        linear = _linear(inertia, topology.name)
    else:
        linear = (bodies.sizes <= 2) & (sized == 0)
        water = np.logical_and.reduceat(water_mask(topology, masses)[rows], starts)
        if not (linear | (sized > 0) | water).all():
            return _uncountable(topology, group, "positions, which show whether a body is linear", "xu yu zu")
    return replace(bodies, linear=linear, lost=3.0 * bodies.sizes + 3 * sized - 6 + linear)


def _bodies_by_group(fix: Rigid, group: Mask, members: Callable[[str], Mask]) -> tuple[Ints, Ints]:
    """For each atom, the number of its first body (from 1, or 0 for none), and how many more bodies it is in."""
    labels, joints = np.zeros((2, len(group)), np.int64)
    for number, name in enumerate(fix.groups, 1):
        body = members(name) & group
        if labels[body].any() and not fix.jointed:
            raise MpitempError(f"fix rigid puts atoms of group {name} in two bodies, which LAMMPS refuses.")
        joints += body & (labels > 0)
        labels[body & (labels == 0)] = number
    return labels, joints


def _unnumbered(fix: Rigid, topology: Topology, group: Mask) -> Unresolved:
    """Stands for bodies that go by a number of each atom, which the topology lacks."""
    if fix.bodies == "molecule":
        return _uncountable(topology, group, "molecule ids", "mol")
    problem = f"the bodies of fix rigid custom are not known: {topology.name} does not show what numbers them."
    naming = option("columns", {"body": "i_NAME"})
    remedy = f"Add that property or variable to the dump command. Without a log, name it: {naming}."
    return Unresolved("rigid bodies", group, None, problem, remedy)


def _uncountable(topology: Topology, group: Mask, missing: str, columns: str) -> Unresolved:
    """Stands for bodies whose count needs what is `missing`, which these `columns` of a dump would give."""
    problem = f"the freedom of fix rigid's bodies cannot be counted: {topology.name} holds no {missing}."
    remedy = f'Give the simulation\'s data file with {option("top")}, or add "{columns}" to the dump command.'
    return Unresolved("rigid bodies", group, None, problem, remedy)


def _linear(inertia: Floats, name: str) -> Mask:
    """Whether each body is linear, from its inertia tensor. It warns of those that almost are, in the file `name`."""
    moments = np.linalg.eigvalsh(inertia)
    linear: Mask = moments[:, 0] <= _LINEAR * moments[:, 2]
    doubtful = int((~linear & (moments[:, 0] < 100 * _LINEAR * moments[:, 2])).sum())
    if doubtful:
        warn(
            f"{doubtful} rigid bodies in {name} are almost linear, and count as bent, as they would in LAMMPS.",
            f"If these positions are rounded, give the simulation's data file with {option('top')}.",
        )
    return linear


def gathered(bodies: Bodies, positions: Floats, box: Boxes) -> tuple[Floats, Mask]:
    """Each of `bodies.rows` as an offset from its body's first atom, by the nearest image.

    It also returns whether each body spans less than half the box, without which the nearest image may be wrong.
    """
    offsets = box.nearest_image((positions[bodies.rows] - positions[bodies.rows[bodies.starts]][bodies.body])[None])[0]
    fractions = offsets @ np.linalg.inv(box.vectors[0]) * box.periodic
    extents = np.maximum.reduceat(fractions, bodies.starts) - np.minimum.reduceat(fractions, bodies.starts)
    return offsets, np.asarray((extents < 0.5).all(axis=1))


def body_shapes(bodies: Bodies, topology: Topology) -> Floats | None:
    """The topology's positions for `bodies.rows`, with each body in one piece."""
    if topology.positions is None:
        return None
    shape: Floats = topology.positions[bodies.rows].astype(np.float64)
    if topology.box is None:
        return shape
    if topology.images is not None:
        shape += topology.images[bodies.rows] @ topology.box.vectors[0]
        return shape
    offsets, small = gathered(bodies, topology.positions, topology.box)
    return np.where(small[bodies.body, None], offsets, shape)


def inertia_tensors(bodies: Bodies, shape: Floats, masses: Floats, radii: Floats | None) -> tuple[Floats, Floats]:
    """Each atom's offset from its body's centre of mass, and each body's inertia tensor."""
    body: Ints = bodies.body
    weights = np.nan_to_num(masses[bodies.rows], nan=1.0)
    total = np.maximum(np.bincount(body, weights), np.finfo(float).tiny)
    offsets = shape - (np.add.reduceat(weights[:, None] * shape, bodies.starts) / total[:, None])[body]
    second = np.add.reduceat((weights[:, None] * offsets)[:, :, None] * offsets[:, None], bodies.starts)
    diagonal = np.trace(second, axis1=1, axis2=2)
    if radii is not None:
        diagonal = diagonal + np.bincount(body, 0.4 * weights * radii[bodies.rows] ** 2)
    return offsets, diagonal[:, None, None] * np.eye(3) - second
