"""Whether several particle groups may be counted as one system. H5MD lets a particle be in more than one."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5.particle_group import ParticleGroup
from mpitemp.readers.messages import listed
from mpitemp.spelling import option


def refuse_unless_separate(path: Path, groups: Sequence[ParticleGroup]) -> bool:
    """Refuse groups that share particles.

    Returns whether the groups' ids are all different, and so can stand for the whole system.
    """
    samples = [_last_frame(group) for group in groups]
    distinct_ids = True
    for (first, one), (second, other) in combinations(zip(groups, samples, strict=True), 2):
        problem = _mismatch(first, second) or _overlap(one, other, first.lead)
        if problem:
            raise MpitempError(
                f"{path}: the particle groups {first.particles.name} and {second.particles.name} {problem}.",
                f"Choose one with {option('particles')}: {listed([group.particles.name for group in groups])}.",
            )
        distinct_ids &= _disjoint(one, other, "id") is True
    return distinct_ids


def _last_frame(group: ParticleGroup) -> dict[str, Array]:
    """The group's last frame, which is the one to compare because a run may start with every particle at rest."""
    particles = group.particles
    names = particles.columns.keys() & {group.lead, "id", "type"}
    arrays, present = particles.read(np.array([len(group.rows) - 1]), 0, particles.atoms, names)
    return {name: values[0] if present is None else values[0][present[0]] for name, values in arrays.items()}


def _mismatch(first: ParticleGroup, second: ParticleGroup) -> str:
    if first.lead != second.lead or first.table.shape[2] != second.table.shape[2]:
        return "hold different kinds of vector"
    steps, other_steps = (np.empty(0) if group.steps is None else group.steps for group in (first, second))
    if not np.array_equal(steps, other_steps):
        return "are stored at different steps"
    shared = first.elements.keys() & second.elements.keys()
    if any(first.elements[key].unit != second.elements[key].unit for key in shared):
        return "are stored in different units"
    return ""


def _disjoint(one: dict[str, Array], other: dict[str, Array], key: str) -> bool | None:
    return not np.isin(one[key], other[key]).any() if key in one and key in other else None


def _overlap(one: dict[str, Array], other: dict[str, Array], lead: str) -> str:
    """A clause that says that two groups overlap, or may; "" if they do not.

    A particle stored twice has the same vector in both places; two moving particles as good as never do.
    """
    (moving, resting), (also_moving, also_resting) = _fingerprints(one[lead]), _fingerprints(other[lead])
    ids_differ, species_differ = _disjoint(one, other, "id"), _disjoint(one, other, "type")
    if species_differ:
        return ""
    if ids_differ is False or (not ids_differ and np.isin(moving, also_moving).any()):
        return "overlap, so together they would count some particles twice"
    if resting and also_resting and not ids_differ:
        return "may overlap: both have particles at rest, which nothing tells apart"
    return ""


def _fingerprints(vectors: Array) -> tuple[Array, bool]:
    """Each vector that isn't zero as one item, in single precision as groups may differ; and whether any is zero."""
    moving = vectors.any(axis=1)
    with np.errstate(over="ignore"):
        items = np.ascontiguousarray(vectors[moving], np.float32)
    return items.view("S12").ravel(), not moving.all()
