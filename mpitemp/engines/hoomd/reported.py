"""A logged compute's series, as the numbers of mpitemp's computes on the same particles."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mpitemp.engines.hoomd.coverage import LoggedCompute, LoggedMotion, frames_of
from mpitemp.engines.hoomd.logs import Column
from mpitemp.engines.whole_system import WHOLE
from mpitemp.model.reported import Reported
from mpitemp.spec.computes import Compute, Temp, TempAsphere

_CAVEAT = "It covers only the particles of its ThermodynamicQuantities' filter, which may not be those of the file."


def reported_by(coverage: LoggedCompute, group: str, is_whole: bool) -> Iterator[Reported]:
    """The series of translation, of rotation and of both, for a `group`. If it `is_whole`, that is thermo_temp's."""
    motions = coverage.motions
    unknown = Column(np.full(coverage.thermo.lines, np.nan), np.zeros(coverage.thermo.lines))
    only_translates = (motions.rotation.freedom.values == 0) & ~(motions.rotation.energy.values > 0)
    kt_of_translation = motions.kt._replace(values=np.where(only_translates, motions.kt.values, np.nan))
    translation = Temp(WHOLE if is_whole else "", group)
    yield from _series(coverage, translation, "translational_", motions.translation, kt_of_translation)
    yield from _series(coverage, TempAsphere("", group), "", motions.both, motions.kt)
    yield from _series(coverage, TempAsphere("", group, dof="rotate"), "rotational_", motions.rotation, unknown)


def _series(
    coverage: LoggedCompute, compute: Compute, prefix: str, motion: LoggedMotion, kt: Column
) -> Iterator[Reported]:
    particles, thermo = coverage.particles, coverage.thermo
    frames = frames_of(thermo, particles)
    steps, usable = thermo.steps, np.ones(thermo.lines, bool)
    if particles.steps is None:
        steps, usable = None, frames >= 0
    else:
        if steps is None:
            steps = particles.steps
        # Which of two frames at one step is analysed is not known here.
        distinct, repeats = np.unique(particles.steps, return_counts=True)
        usable = ~np.isin(steps, distinct[repeats > 1])
    series = partial(Reported, str(thermo.path), steps=steps, caveat=_CAVEAT, like=compute, as_stored=True)

    def positive(column: Column) -> Column:
        """Until an integrator is attached, HOOMD logs no freedom and no temperature."""
        return column._replace(values=np.where(usable & (column.values > 0), column.values, np.nan))

    energy = motion.energy._replace(values=np.where(usable, motion.energy.values, np.nan))
    if energy.is_logged:
        yield series(f"{prefix}kinetic_energy", compute.id, "kinetic energy", energy.values, energy.errors)
    if not _is_counted_alike(coverage):
        return
    kt, freedom = positive(kt), positive(motion.freedom)
    if kt.is_logged:
        yield series("kinetic_temperature", compute.id, "temperature", kt.values, kt.errors)
    if freedom.is_logged:
        yield series("count", compute.id, "degrees of freedom", freedom.values, freedom.errors)


def _is_counted_alike(coverage: LoggedCompute) -> bool:
    """HOOMD shares out the centre of mass by particles, and mpitemp by freedom. Those agree where all are alike."""
    frame, particles = coverage.frame, coverage.particles
    everything = np.ones(len(frame.free), bool)
    all_alike = particles.freedom(frame, everything) == particles.dimension * len(everything)
    count = coverage.own_count()
    return coverage.share == 1 or all_alike or (count is not None and count.value == coverage.free)
