"""The bodies of `fix rigid` and its variants."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.model.constraints import Rigid
from mpitemp.model.topology import Topology
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, JointedBodies, Unresolved
from mpitemp.topology.molecules import water_mask

_LINEAR = 1e-7
"""LAMMPS takes a moment of inertia for zero below this fraction of the body's largest."""


def rigid_bodies(
    fix: Rigid, topology: Topology, masses: Floats, members: Callable[[str], Mask], dimension: int
) -> list[ConstraintSet]:
    group = members(fix.group)

    def unresolved(missing: str, columns: str) -> list[ConstraintSet]:
        problem = f"the freedom of fix rigid's bodies cannot be counted: {topology.name} holds no {missing}."
        remedy = f'Give the simulation\'s data file with --top, or add "{columns}" to the dump command.'
        return [Unresolved("rigid bodies", group, None, problem, remedy)]

    labels, joints = np.zeros((2, len(topology)), np.int64)
    if fix.bodies == "custom" and topology.molecules is None:
        problem = f"the bodies of fix rigid custom are not known: {topology.name} does not show what numbers them."
        remedy = "Add that property or variable to the dump command. Without a log, name it: --column body=i_NAME."
        return [Unresolved("rigid bodies", group, None, problem, remedy)]
    if fix.bodies in ("molecule", "custom"):
        if topology.molecules is None:
            return unresolved("molecule ids", "mol")
        labels = topology.molecules
    elif fix.bodies == "group":
        for number, name in enumerate(fix.groups, 1):
            body = members(name) & group
            if labels[body].any() and not fix.jointed:
                raise MpitempError(f"fix rigid puts atoms of group {name} in two bodies, which LAMMPS refuses.")
            joints += body & (labels > 0)
            labels[body & (labels == 0)] = number
        group = labels > 0
    rows = np.flatnonzero(group)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    starts = np.unique(labels[rows], return_index=True)[1]
    if fix.logged is not None and fix.logged != (len(starts), len(rows)):
        warn(
            f"fix rigid has {len(starts)} bodies with {len(rows)} atoms in {topology.name}, "
            f"and {fix.logged[0]} with {fix.logged[1]} in the log.",
            "Check that the topology and the groups are those of this simulation.",
        )
    if not len(rows):
        return []

    bodies = Bodies(rows, starts, np.zeros(len(starts), bool), np.zeros(len(starts)))
    if fix.jointed:
        return [JointedBodies(rows, starts, bodies.linear, bodies.lost, joints=joints[rows])]
    sized = np.zeros(len(starts)) if topology.radii is None else np.bincount(bodies.body, topology.radii[rows] > 0)
    if dimension == 2:
        return [replace(bodies, lost=2.0 * bodies.sizes + sized - 3)]
    shape = body_shapes(bodies, topology)
    if shape is not None:
        linear = _linear(inertia_tensors(bodies, shape, masses, topology.radii)[1], topology.name)
    else:
        linear = (bodies.sizes <= 2) & (sized == 0)
        water = np.logical_and.reduceat(water_mask(topology, masses)[rows], starts)
        if not (linear | (sized > 0) | water).all():
            return unresolved("positions, which show whether a body is linear", "xu yu zu")
    return [replace(bodies, linear=linear, lost=3.0 * bodies.sizes + 3 * sized - 6 + linear)]


def _linear(inertia: Floats, name: str) -> Mask:
    moments = np.linalg.eigvalsh(inertia)
    linear: Mask = moments[:, 0] <= _LINEAR * moments[:, 2]
    if doubtful := int((~linear & (moments[:, 0] < 100 * _LINEAR * moments[:, 2])).sum()):
        warn(
            f"{doubtful} rigid bodies in {name} are almost linear, and count as bent, as they would in LAMMPS.",
            "If these positions are rounded, give the simulation's data file with --top.",
        )
    return linear


def gathered(bodies: Bodies, positions: Floats, box: Boxes) -> tuple[Floats, Mask]:
    """Each of `bodies.rows` at its image nearest its body's first atom, and which bodies are small enough for that."""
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
