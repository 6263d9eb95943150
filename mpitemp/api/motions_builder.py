"""From the rows of a profile with motions to its result. Each motion is added up as a profile of its own."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpitemp.api.profile_builder import ProfileBuilder
from mpitemp.arrays import Floats, Ints
from mpitemp.errors import silenced
from mpitemp.physics.motion_profile import ProfileWithMotions
from mpitemp.physics.profile import LocalTemperature
from mpitemp.plan.jobs.profile import ProfilePlan
from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance
from mpitemp.spec.profiles import ProfileRequest


class MotionsBuilder:
    """The builders of the plain profile, of translation, of rotation and of internal motion, as one `Summary`.

    Only the first gives warnings, which the others would repeat.
    """

    def __init__(self, plan: ProfilePlan, request: ProfileRequest, interface: float | None) -> None:
        first = plan.job.segments[0]
        assert isinstance(first.measurement, ProfileWithMotions)
        self._plain, self._translation = first.measurement.plain, first.measurement.translation
        self._inner = replace(self._translation, flow="none", frozen=())
        self._count, self._inner_width = self._plain.count(first.geometry), self._inner.width(first.geometry)
        self._edges = np.cumsum([self._plain.width(first.geometry), self._translation.width(first.geometry)])
        bare = replace(request, directions=False, density=False, fits=())
        self._builders = [
            ProfileBuilder(plan, request, interface),
            ProfileBuilder(_plan_of(plan, self._translation), bare),
            *(ProfileBuilder(_plan_of(plan, self._inner), replace(bare, flow="none")) for _ in range(2)),
        ]

    def _parts(self, rows: Floats) -> list[Floats]:
        """The rows for each builder. All get the plain profile's counts of atoms, so that they keep the same labels."""
        plain, translation, inner = np.split(rows, self._edges, axis=1)
        atoms = self._plain.cells_in(plain, self._count).atoms
        parts = [plain, translation.copy()]
        self._translation.cells_in(parts[-1], self._count).atoms[:] = atoms
        for energy, dof in inner.reshape(len(rows), 2, 2, self._count).transpose(1, 2, 0, 3):
            parts.append(np.zeros((len(rows), self._inner_width)))
            cells = self._inner.cells_in(parts[-1], self._count)
            cells.atoms[:], cells.energy[:], cells.dof[:] = atoms, energy, dof
        return parts

    def take(self, places: Ints, rows: Floats) -> None:
        plain, *motions = self._parts(rows)
        self._builders[0].take(places, plain)
        with silenced():
            for builder, own in zip(self._builders[1:], motions, strict=True):
                builder.take(places, own)

    def comparable(self, rows: Floats) -> Floats:
        parts = zip(self._builders, self._parts(rows), strict=True)
        return np.hstack([builder.comparable(own) for builder, own in parts])

    def state(self) -> list[Floats]:
        states = [builder.state() for builder in self._builders]
        return [np.cumsum([1.0, *map(len, states)]), *(values for state in states for values in state)]

    def restore(self, state: Sequence[Floats]) -> None:
        for builder, (start, stop) in zip(self._builders, pairwise(map(int, state[0])), strict=True):
            builder.restore(state[start:stop])

    def profile(self, provenance: Provenance) -> Profile:
        plain = self._builders[0].profile(provenance)
        with silenced():
            motions = [builder.profile(provenance) for builder in self._builders[1:]]
        return replace(
            plain,
            motions=np.column_stack([each.temperature for each in motions]),
            motion_errors=np.column_stack([each.error for each in motions]),
        )


def _plan_of(plan: ProfilePlan, measurement: LocalTemperature) -> ProfilePlan:
    """The plan as it would be for a profile of this measurement alone."""
    job = plan.local.job
    segments = tuple(replace(segment, measurement=measurement) for segment in job.segments)
    job = replace(job, segments=segments, width=measurement.width(segments[0].geometry))
    return replace(plan, local=replace(plan.local, job=job))
