"""The Simulation that OpenMM's files describe."""

import contextlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.folder import opened_quietly
from mpitemp.engines.openmm import SCATTER
from mpitemp.engines.openmm.integrator import Integrator, doubts_of, read_integrator, shared_by
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.settings import doubts_of_forces
from mpitemp.engines.openmm.system import OpenmmSystem, read_system
from mpitemp.engines.whole_system import WHOLE, WHOLE_TEMP, freedom_of
from mpitemp.errors import Doubt, MpitempError, doubt, note
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.reported import ROUNDED_MASSES, Reported, implied_freedom
from mpitemp.model.simulation import Counting, Fact, HalfStep, Simulation, Stage
from mpitemp.spec.computes import Compute, TempDrude
from mpitemp.spelling import option
from mpitemp.units import MOLECULAR

_CONSTANTS = 2e-6
"""Older versions' gas constant is this far from today's, and a GPU may sum in single precision."""
_REBUILT = 1e-4
"""The mean of two half steps' velocities keeps a little motion along constraints, which OpenMM projects out."""
_SHIFTED = (
    "this integrator stores velocities half a step before the energy that OpenMM reports, so their temperature stays "
    "above the reported one however long the run: by 1 to 2% at 2 fs, and about 4% at 4 fs."
)
_PROJECTED = (
    "before 8.0, OpenMM's CPU and Reference platforms take the motion along constraints out of this integrator's "
    "velocities before they sum them. If the run was made there, the stored ones read up to about 1% higher."
)
_PROJECTED_AT_2_FS, _PROJECTED_SCATTER = 0.005, 0.02
"""The most of that excess, as a fraction, and its `HalfStep.scatter`. Both grow as the square of the step."""
_DRUDE_ENERGY = HalfStep(scatter=SCATTER, excess=(-0.05, 0.05))
"""A Drude integrator's temperature is of the stored velocities, but its energy may be shifted and hold the dipoles'."""
_MERGED: tuple[Compute, ...] = (
    TempDrude("thermo_temp", line="thermo_temp all temp/drude"),
    TempDrude("thermo_temp_drude", dipoles=True, line="thermo_temp_drude all temp/drude"),
)


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    system = _one_system(paths_of(files, "system"))
    integrator = _one_integrator(paths_of(files, "integrator"), system)
    merges_drudes = _merges_drudes(integrator, system)
    logs = paths_of(files, "log")
    table = _timed(read_logs(logs), trajectory, integrator.timestep)
    counts_drudes = merges_drudes and system is not None and _counts_every_particle(table, system)
    if system and merges_drudes and integrator.merges_drudes is None:
        _tell_of_merging(system, logs[0] if counts_drudes else None)
    half_step = None
    if merges_drudes and "temperature" in table:
        if not counts_drudes:
            table.pop("energy", None)  # The temperature is of the stored velocities, and the energy may not be.
    elif merges_drudes:
        half_step = _DRUDE_ENERGY
    elif integrator.shifted:
        half_step = _shifted(integrator, system)
    elif integrator.projects and system and len(system.constraints):
        half_step = _projected(integrator)
    states: set[Fact] = {"constraints", "frozen atoms"} if system else set()
    if merges_drudes or integrator.shifted is not None:
        states.add("half steps")
    source = " and ".join(map(str, logs)) if len(logs) < 4 else "the logs"
    computes = _MERGED if merges_drudes else (WHOLE_TEMP,)
    return Simulation(
        stages=(Stage(computes, counting=_counting(system), timestep=integrator.timestep),),
        states=frozenset(states),
        half_step=half_step,
        topology=system.topology if system else None,
        reported=partial(_reported, source, table, _tolerance(integrator, system, half_step)),
        conditions=lambda _: _conditions(integrator, system),
    )


def _one_integrator(paths: Sequence[Path], system: OpenmmSystem | None) -> Integrator:
    """What the integrators in these files have in common. With no file, nothing is known."""
    if not paths:
        return Integrator()
    version = system.version if system else ""
    integrator = shared_by({read_integrator(path, version) for path in paths})
    for path in paths:
        doubt(*doubts_of(path))
    return integrator


def _merges_drudes(integrator: Integrator, system: OpenmmSystem | None) -> bool:
    """Whether each core and its Drude particle count as one. With no integrator to say, they do."""
    if system is None:
        if integrator.merges_drudes:
            raise MpitempError(
                "a Drude integrator's temperature needs the pairs of cores and Drude particles.",
                f"Add {option('replay', 'system.xml')}.",
            )
        return False
    if not len(system.drudes):
        return False
    return integrator.merges_drudes is not False


def _counts_every_particle(table: dict[str, Floats], system: OpenmmSystem) -> bool:
    """Whether a log's temperature is its energy over the freedom of all particles, with Drude particles among them."""
    if "energy" not in table or "temperature" not in table:
        return False
    massive = system.masses > 0
    count = freedom_of(massive.sum(), held=massive[system.constraints].any(axis=1).sum()) - (
        _counting(system).total or 0
    )
    implied = implied_freedom(table["energy"], MOLECULAR.boltzmann * table["temperature"])
    implied = implied[np.isfinite(implied)]
    return len(implied) > 0 and np.allclose(implied, count, rtol=_CONSTANTS, atol=0)


def _tell_of_merging(system: OpenmmSystem, counted_in: Path | None) -> None:
    """Says that pairs are merged though no integrator asks for it. `counted_in` is a log that counts them apart.

    The pairs' temperature is the atoms' under any integrator, so there is a doubt only if the log's is another.
    """
    add_integrator = option("replay", "integrator.xml")
    if counted_in is None:
        note(
            f"{system.path} has Drude particles. Each counts as one with its core, as under OpenMM's Drude integrators;"
            f" if the run had another, add {add_integrator}."
        )
        return
    problem = (
        f"{counted_in} counts the degrees of freedom of the Drude particles, as OpenMM does under "
        "DrudeSCFIntegrator and plain integrators, but here each is one with its core."
    )
    doubt(
        Doubt(problem, f"Add {add_integrator}, unless it was a DrudeSCFIntegrator, which cannot be saved.", "nothing")
    )


def _counting(system: OpenmmSystem | None) -> Counting:
    """OpenMM takes off 3 for the centre of mass only if the system has a CMMotionRemover."""
    if system is None:
        return Counting()
    return Counting(3 if system.removes_drift else 0, "shared")


def _tolerance(integrator: Integrator, system: OpenmmSystem | None, half_step: HalfStep | None) -> float:
    """How far a reported energy or temperature may be from ours, as a fraction."""
    tolerance = _CONSTANTS if system else ROUNDED_MASSES
    if half_step and half_step.rebuild:
        tolerance += _REBUILT * _step_growth(integrator) ** 2
    return tolerance


def _conditions(integrator: Integrator, system: OpenmmSystem | None) -> Conditions:
    """The integrator's thermostat; or under plain Verlet the system's, if it has one."""
    if integrator.target:
        friction_per_step = (integrator.friction or 0) * (integrator.timestep or 0)
        return held_at(integrator.target, steps=1 / friction_per_step if friction_per_step else 0.0)
    if system and integrator.leapfrog:
        return held_at(None, coupled=system.collides)
    return Conditions()


def _one_system(paths: Sequence[Path]) -> OpenmmSystem | None:
    """Reads the first of these systems, and raises if any other would give another temperature."""
    systems = [read_system(path) for path in paths]
    for other in systems[1:]:
        if not other.counts_like(systems[0]):
            raise MpitempError(
                f"{paths[0]} and {other.path} differ in their masses, constraints or CMMotionRemover.",
                "Give only the system of this run.",
            )
    for system in systems:
        doubt(*doubts_of_forces(system.path, system.forces))
    return systems[0] if systems else None


def _shifted(integrator: Integrator, system: OpenmmSystem | None) -> HalfStep:
    """The half step of an integrator that stores velocities early. Only undisturbed Verlet can be rebuilt."""
    smooth = integrator.leapfrog and system is not None and not system.collides
    growth = _step_growth(integrator)
    return HalfStep("next velocity" if smooth else None, SCATTER * growth, (0, 0.05 * growth), caution=_SHIFTED)


def _projected(integrator: Integrator) -> HalfStep:
    """The gap where the energy is summed without the motion along constraints, which a step's mean velocity has."""
    most = _PROJECTED_AT_2_FS * _step_growth(integrator) ** 2
    return HalfStep(scatter=_PROJECTED_SCATTER * _step_growth(integrator) ** 2, excess=(0, most), caution=_PROJECTED)


def _step_growth(integrator: Integrator) -> float:
    """How many times more the time step shifts velocities than one of 2 fs does: from 1 to 3, and 2 if it is unknown.

    That is less than its square, since a long step needs heavier hydrogens.
    """
    return 2.0 if integrator.timestep is None else min(max(integrator.timestep / 0.002, 1.0), 3.0)


def _timed(table: dict[str, Floats], trajectory: Sequence[Path], timestep: float | None) -> dict[str, Floats]:
    """The log's table with a clock that can be matched to the trajectory's; or no table, if it should not be used.

    Most logs have steps alone, and an HDF5 file only times. Scripts often reset the one and not the other, so the same
    numbers in the trajectory serve better, if it has them.
    """
    if "time" in table:
        return table
    if "step" not in table:
        return {}
    with contextlib.suppress(MpitempError, IndexError), opened_quietly(trajectory[0]) as reader:
        if reader.contents.steps is None and reader.reported():
            return {}
    return {**table, "time": table["step"] * timestep} if timestep else table


def _reported(source: str, table: dict[str, Floats], tolerance: float) -> list[Reported]:
    """The temperature and the kinetic energy of a log's table, and the count that they imply, as far as it has them."""
    if "energy" not in table and "temperature" not in table:
        return []
    table = _with_whole_clocks(table)
    steps = table["step"].astype(np.int64) if "step" in table else None
    column = partial(Reported, source, steps=steps, times=table.get("time"), physical=True)
    energy, temperature = table.get("energy"), table.get("temperature")
    series = []
    if temperature is not None:
        series.append(column("temperature", WHOLE, "temperature", temperature, tolerance * abs(temperature)))
    if energy is not None:
        series.append(column("kinetic energy", WHOLE, "kinetic energy", energy, tolerance * abs(energy)))
    if energy is not None and temperature is not None:
        freedom = implied_freedom(energy, MOLECULAR.boltzmann * temperature)
        series.append(column("count", WHOLE, "degrees of freedom", freedom, _CONSTANTS * freedom))
    return series


def _with_whole_clocks(table: dict[str, Floats]) -> dict[str, Floats]:
    """Drops a clock that some lines lack. If that would leave none, it keeps the first, and drops those lines."""
    clocks = [name for name in ("time", "step") if name in table]
    kept = [name for name in clocks if not np.isnan(table[name]).any()] or clocks[:1]
    timed = ~np.isnan(table[kept[0]])
    return {name: values[timed] for name, values in table.items() if name in kept or name not in clocks}
