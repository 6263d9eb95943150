"""Which particles a logged compute covers, and what it says of their energy and their freedom.

HOOMD does not log a compute's filter. So its number of particles and its energy are tried on the likely ones.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.engines.hoomd.logs import Column, ThermoSeries
from mpitemp.engines.hoomd.particles import INTEGRATED, Frame, GsdParticles

_SAME_SUM = 2e-5
"""How far apart, relatively, two sums over velocities in single precision may be."""


class LoggedMotion(NamedTuple):
    """The logged energy and freedom of one kind of motion."""

    energy: Column
    freedom: Column


class Motions(NamedTuple):
    """A compute's series, with those that it does not log worked out from those that it does."""

    translation: LoggedMotion
    rotation: LoggedMotion
    both: LoggedMotion
    kt: Column


def motions_of(thermo: ThermoSeries, particles_turn: bool) -> Motions:
    logged_axes = thermo.column("rotational_degrees_of_freedom")
    idle = 0 if not particles_turn or (logged_axes.values == 0).all() else np.nan

    def parts(quantity: str) -> tuple[Column, Column, Column]:
        whole, moving = thermo.column(quantity), thermo.column(f"translational_{quantity}")
        turning = thermo.column(f"rotational_{quantity}").otherwise(whole.less(moving))
        turning = turning.otherwise(thermo.column(f"rotational_{quantity}", idle))
        return moving.otherwise(whole.less(turning)), turning, whole.otherwise(moving.plus(turning))

    translation, rotation, both = map(LoggedMotion, parts("kinetic_energy"), parts("degrees_of_freedom"))
    return Motions(translation, rotation, both, thermo.column("kinetic_temperature"))


class Count(NamedTuple):
    """HOOMD's count of some particles' translational freedom."""

    value: float
    origin: Literal["stated", "logged"] = "stated"


class LoggedCompute(NamedTuple):
    """A logged compute beside some particles, in the last frame for which it has a line."""

    thermo: ThermoSeries
    motions: Motions
    line: int
    particles: GsdParticles
    frame: Frame
    group: str
    members: Mask

    @property
    def free(self) -> float:
        return self.particles.freedom(self.frame, self.members)

    @property
    def share(self) -> float:
        """Its part of what the centre of mass costs."""
        if self.group in ("all", INTEGRATED):
            return 1.0
        return float((self.members & self.frame.free).sum() / self.frame.free.sum())

    @property
    def has_its_size(self) -> bool | None:
        """Whether the compute has as many particles, with rigid bodies' constituents or without; None if unknown."""
        logged = self.thermo.column("num_particles").values[self.line]
        if np.isnan(logged):
            return None
        return logged in ((self.members & self.frame.free).sum(), self.members[: self.frame.rows].sum())

    @property
    def has_its_energy(self) -> bool:
        moving, turning = self.frame.translation(self.members), self.frame.rotation(self.members)
        for motion, ours in ((self.motions.translation, moving), (self.motions.both, moving + turning)):
            if motion.energy.is_logged:
                return self._is_near(motion.energy, ours)
        return any(self._gives_kt(moving + turning, count) for count in self._likely_counts())

    def own_count(self) -> Count | None:
        """The logged count; or else the one that the temperature implies. None if the log shows none."""
        logged = self.motions.translation.freedom.values[self.line]
        if logged > 0:
            return Count(float(logged))
        logged_energy = energy = float(self.motions.both.energy.values[self.line])
        if np.isnan(energy):
            energy = self.frame.translation(self.members) + self.frame.rotation(self.members)
        for count in self._likely_counts():
            if self._gives_kt(energy, count):
                return Count(count)
        kt = self.motions.kt.values[self.line]
        if not (kt > 0 and logged_energy > 0):
            return None
        implied = 2 * logged_energy / kt - self._axes()
        is_whole = self._gives_kt(energy, round(implied))
        return Count(round(implied) if is_whole else float(implied), "logged") if implied > 0 else None

    def _likely_counts(self) -> Iterator[float]:
        total = self.motions.both.freedom.values[self.line]
        if total > 0:
            yield float(total - self._axes())
        yield self.free - self.particles.dimension * self.share
        yield self.free

    def _axes(self) -> float:
        logged = self.motions.rotation.freedom.values[self.line]
        return self.frame.axes(self.members) if np.isnan(logged) else float(logged)

    def _gives_kt(self, energy: float, count: float) -> bool:
        return count > 0 and self._is_near(self.motions.kt, 2 * energy / (count + self._axes()))

    def _is_near(self, column: Column, ours: float) -> bool:
        return bool(abs(column.values[self.line] - ours) <= column.errors[self.line] + _SAME_SUM * abs(ours))


def frames_of(thermo: ThermoSeries, particles: GsdParticles) -> Ints:
    """The frame of each line, or -1. Of a step that comes twice, the last line goes with the last frame."""
    frames = np.full(thermo.lines, -1)
    if thermo.steps is None or particles.steps is None:
        return np.arange(thermo.lines) if thermo.lines == len(particles.counts) else frames
    _, lines, met = np.intersect1d(thermo.steps[::-1], particles.steps[::-1], return_indices=True)
    frames[thermo.lines - 1 - lines] = len(particles.steps) - 1 - met
    return frames


def coverage_of(thermo: ThermoSeries, particles: GsdParticles) -> LoggedCompute | None:
    """The particles that a compute covers. None if it meets no frame, or if they are none of the likely ones."""
    motions, frames = motions_of(thermo, particles.turn), frames_of(thermo, particles)
    telling = (motions.translation.energy, motions.both.energy, motions.kt)
    lines = np.flatnonzero((frames >= 0) & np.any([~np.isnan(column.values) for column in telling], axis=0))
    if not len(lines):
        return None
    line = int(lines[frames[lines].argmax()])
    frame = particles.frame(int(frames[line]))
    stand_in = None
    for group, members in particles.groups(frame):
        coverage = LoggedCompute(thermo, motions, line, particles, frame, group, members)
        has_its_size = coverage.has_its_size
        if has_its_size is not False and coverage.has_its_energy:
            return coverage
        # Where the energy is not theirs, the comparison should say so.
        if group == "all" and (has_its_size or (has_its_size is None and thermo.is_alone)):
            stand_in = coverage
    return stand_in
