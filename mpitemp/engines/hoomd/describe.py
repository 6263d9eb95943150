"""A HOOMD run, from its GSD files and the logs in them or beside them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.folder import opened_quietly
from mpitemp.engines.hoomd.coverage import LoggedCompute, coverage_of, frames_of
from mpitemp.engines.hoomd.logs import read_log
from mpitemp.engines.hoomd.particles import INTEGRATED, GsdParticles
from mpitemp.engines.hoomd.reported import reported_by
from mpitemp.engines.whole_system import WHOLE, WHOLE_TEMP
from mpitemp.errors import Doubt, MpitempError, caution, doubt
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Counting, Fact, Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.gsd import GsdReader
from mpitemp.readers.messages import counted
from mpitemp.spec.computes import Temp
from mpitemp.spec.groups import AtomList
from mpitemp.spelling import option

_SAME_COUNT = 1e-4


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    logs = paths_of(files, "log")
    particles = particles_in([path for paths in expand([str(name) for name in trajectory]) for path in paths])
    if particles is None:  # It will be refused, or else read for its positions, when it is opened in earnest.
        return Simulation((Stage((WHOLE_TEMP,)),))
    own_logs = [reader.chunks.path for reader in particles.readers]
    thermos = [thermo for path in dict.fromkeys([*logs, *own_logs]) for thermo in read_log(path)]
    with np.errstate(all="ignore"):
        coverages = [found for thermo in thermos if (found := coverage_of(thermo, particles))]
        if _walls_are_counted(coverages):
            particles.walls[:] = False
            coverages = [found for thermo in thermos if (found := coverage_of(thermo, particles))]
        simulation = _simulation(particles, coverages)
    if thermos and not coverages:
        return replace(simulation, reported=lambda: _refuse_comparison(thermos[0].path, particles))
    return simulation


def particles_in(paths: Sequence[Path]) -> GsdParticles | None:
    """The frames of these files; None unless all are GSD files with velocities."""
    readers = []
    for path in paths:
        try:
            with opened_quietly(path, skip_bad_frames=True) as reader:
                if not isinstance(reader, GsdReader):
                    return None
                readers.append(reader)
        except MpitempError:
            return None
    return GsdParticles(readers) if readers else None


def _refuse_comparison(log: Path, particles: GsdParticles) -> Sequence[Reported]:
    raise MpitempError(
        f"no compute in {log} is at the steps of {particles.name}, and on its particles or on some of their types.",
        "Log the timestep and a ThermodynamicQuantities with the filter and the trigger of hoomd.write.GSD.",
    )


def _walls_are_counted(coverages: Sequence[LoggedCompute]) -> bool:
    """Whether HOOMD gives freedom to the particles that stay put, which are then at rest only for want of a force."""
    for coverage in coverages:
        count = coverage.motions.translation.freedom.values[coverage.line]
        if coverage.particles.walls.any() and count > coverage.free + _SAME_COUNT:
            return True
    return False


def _simulation(particles: GsdParticles, coverages: Sequence[LoggedCompute]) -> Simulation:
    whole = _whole_group(particles, coverages)
    counting = _logged_counting(particles, coverages, whole)
    states: set[Fact] = {"half steps"}
    if counting:
        states |= {"constraints", "frozen atoms", "shares"}
    else:
        counting = _usual_counting(particles)
    members = {coverage.group: coverage.members for coverage in coverages if coverage.group != "all"}
    if particles.walls.any():
        members[INTEGRATED] = ~particles.walls
        states |= {"idle velocities"}
    _caution_of_false_heat(particles, coverages, whole)
    groups = {name: AtomList(name, partial(np.resize, rows)) for name, rows in members.items()}
    stage = Stage((Temp(WHOLE, whole, line=f"{WHOLE} {whole} temp"),), groups, counting=counting)
    numbers: list[Reported] = []
    for coverage in coverages:
        # Walls at rest add neither energy nor freedom.
        is_like_all = coverage.group == INTEGRATED and not particles.walls_have_velocities
        for group in [coverage.group, "all"] if is_like_all else [coverage.group]:
            numbers += reported_by(coverage, group, is_whole=group == whole)
    topology = (lambda: _with_walls(particles)) if particles.walls.any() else None
    return Simulation((stage,), states=frozenset(states), topology=topology, reported=lambda: numbers)


def _whole_group(particles: GsdParticles, coverages: Sequence[LoggedCompute]) -> str:
    """The group of thermo_temp. Walls that have velocities are left out, unless the log knows only a sum with them."""
    logged = {coverage.group for coverage in coverages}
    if not particles.walls_have_velocities or ("all" in logged and INTEGRATED not in logged):
        return "all"
    return INTEGRATED


def _with_walls(particles: GsdParticles) -> Topology:
    frozen = np.zeros((len(particles.walls), 3))
    frozen[particles.walls, : particles.dimension] = 1
    if particles.topology:
        return particles.topology.changed(frozen=frozen)
    return Topology.listing(particles.name, len(frozen), frozen=frozen)


def _logged_counting(particles: GsdParticles, coverages: Sequence[LoggedCompute], whole: str) -> Counting | None:
    """The Counting that gives the count of the compute with the most particles; None if no log shows one."""
    dimension = particles.dimension
    for coverage in sorted(coverages, key=lambda each: -each.share):
        count = coverage.own_count()
        if count is None or coverage.free < count.value - _SAME_COUNT:
            continue
        _doubt_other_counts(coverage)
        lost = (coverage.free - count.value) / coverage.share
        for centre in (0, dimension):
            if abs(lost - centre) < _SAME_COUNT / coverage.share:
                return Counting(centre, "shared", origin=count.origin)
        if coverage.share < 1:
            continue
        # A file with a filter holds a share of the centre of mass, and none of the constraints.
        if lost < dimension or whole != "all":
            return Counting(lost, "shared", origin=count.origin)
        centre = dimension if particles.conserve_momentum else 0
        return Counting(centre, "shared", unlisted=lost - centre, origin=count.origin)
    return None


def _doubt_other_counts(coverage: LoggedCompute) -> None:
    """Raises a doubt if the count was another in earlier frames, as it is after a change of method."""
    thermo, counts = coverage.thermo, coverage.motions.translation.freedom.values
    is_other = (counts > 0) & (np.abs(counts - counts[coverage.line]) > _SAME_COUNT)
    others = np.flatnonzero(is_other & (frames_of(thermo, coverage.particles) >= 0))
    if len(others) and coverage.particles.keep_their_rows:
        frame = frames_of(thermo, coverage.particles)[others[-1]]
        problem = (
            f"HOOMD counts {counts[others[-1]]:g} degrees of freedom in frame {frame} ({thermo.path}), and "
            f"{counts[coverage.line]:g} at the end. The last count is used throughout."
        )
        doubt(Doubt(problem, f"Analyse the frames after that with {option('start', frame + 1)}."))


def _usual_counting(particles: GsdParticles) -> Counting:
    """The Counting where no log shows one, with a doubt if the frames speak against it."""
    if particles.walls.any():
        counting, assumed = Counting(0, "shared"), "that no method integrated the particles that stay put"
    elif particles.readers[0].is_by_hoomd and not particles.conserve_momentum:
        counting, assumed = Counting(), "that one method conserved momentum, though the frames show that it changed"
    else:
        return Counting()
    problem = f"no log gives HOOMD's count of freedom for {particles.name}. It is assumed {assumed}."
    remedy = (
        f"After Langevin or Brownian dynamics, add {option('extra_dof', 0)}. "
        "To be sure, log the ThermodynamicQuantities' translational_degrees_of_freedom."
    )
    doubt(Doubt(problem, remedy, about_count=True))
    return counting


def _caution_of_false_heat(particles: GsdParticles, coverages: Sequence[LoggedCompute], whole: str) -> None:
    """Warns of energy that is stored, and that is no heat."""
    if particles.walls_have_velocities:
        walls = f"{counted(int(particles.walls.sum()), 'particle')} of {particles.name}"
        outcome = "thermo_temp leaves them out, but a compute on all particles takes that for heat"
        if whole == "all":
            outcome = "HOOMD counts that energy and not their freedom, and so does thermo_temp, which reads too hot"
        caution(
            f"{walls} are not integrated, and keep their velocities. {outcome}.",
            f"The others are the group {INTEGRATED}: {option('computes', f'T {INTEGRATED} temp')}.",
        )
    if rounded := particles.with_rounded_moments:
        caution(
            f"{counted(rounded, 'particle')} of {particles.name} have a moment of inertia that is all but 0. HOOMD "
            "counts that axis, and in temp/asphere the rounding of the stored quaternions becomes heat.",
            "Set such moments to exactly 0 before the run.",
        )
    for coverage in coverages:
        rotation = coverage.motions.rotation
        if rotation.freedom.values[coverage.line] == 0 and rotation.energy.values[coverage.line] > 0:
            caution(
                f"rotation is not integrated, yet the kinetic_temperature in {coverage.thermo.path} has its energy.",
                "That is no true temperature. thermo_temp, which is translation alone, is one.",
            )
            return
