"""The Simulation that OpenMM's files describe."""

import contextlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.folder import opened_quietly
from mpitemp.engines.openmm import SCATTER
from mpitemp.engines.openmm.integrator import Integrator, read_integrator, shared_by
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.system import OpenmmSystem, read_system
from mpitemp.engines.registry import RunFile
from mpitemp.errors import MpitempError, note
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.reported import ROUNDED_MASSES, Reported, implied_freedom
from mpitemp.model.simulation import Counting, Fact, HalfStep, Simulation, Stage
from mpitemp.spec.computes import Compute, Temp, TempDrude
from mpitemp.units import MOLECULAR

_CONSTANTS = 2e-6
"""Older versions' gas constant is this far from today's, and a GPU may sum in single precision."""
_REBUILT = 1e-4
"""The mean of two half steps' velocities keeps a little motion along constraints, which OpenMM projects out."""
_SHIFTED = (
    "this integrator stores velocities half a step before the energy that OpenMM reports, so their temperature stays "
    "above the reported one however long the run: by 1 to 2% at 2 fs, and about 4% at 4 fs."
)
_DRUDE_ENERGY = HalfStep(scatter=SCATTER, excess=(-0.05, 0.05))
"""A Drude integrator's temperature is of the stored velocities, but its energy may be shifted and hold the dipoles'."""
_MERGED = (
    TempDrude("thermo_temp", line="thermo_temp all temp/drude"),
    TempDrude("thermo_temp_drude", dipoles=True, line="thermo_temp_drude all temp/drude"),
)


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    def of_kind(kind: str) -> list[Path]:
        return [file.path for file in files if file.kind == kind]

    system = _one_system(of_kind("system"))
    version = system.version if system else ""
    integrator = shared_by({read_integrator(path, version) for path in of_kind("integrator")} or {Integrator()})
    if integrator.merges_drudes and system is None:
        raise MpitempError(
            "a Drude integrator's temperature needs the pairs of cores and Drude particles.", "Add --replay system.xml."
        )
    merged = system is not None and len(system.drudes) > 0 and integrator.merges_drudes is not False
    if system and merged and integrator.merges_drudes is None:
        note(
            f"{system.path} has Drude particles. Each counts as one with its core, as under OpenMM's Drude integrators;"
            " if the run had another, add --replay integrator.xml."
        )
    logs = of_kind("log")
    table = _timed(read_logs(logs), trajectory, integrator.timestep)
    states: set[Fact] = {"constraints", "frozen atoms"} if system else set()
    if merged or integrator.shifted is not None:
        states.add("half steps")
    if merged:
        half_step = None if "temperature" in table else _DRUDE_ENERGY
        if half_step is None:
            table.pop("energy", None)
    else:
        half_step = _shifted(integrator, system) if integrator.shifted else None
    computes: tuple[Compute, ...] = _MERGED if merged else (Temp("thermo_temp", line="thermo_temp all temp"),)
    counting = Counting(3 if system.removes_drift else 0, "shared") if system else Counting()
    tolerance = _CONSTANTS if system else ROUNDED_MASSES
    if half_step and half_step.rebuild:
        tolerance += _REBUILT * _step_growth(integrator) ** 2
    return Simulation(
        stages=(Stage(computes, counting=counting, timestep=integrator.timestep),),
        states=frozenset(states),
        half_step=half_step,
        topology=system.topology if system else None,
        reported=partial(_reported, " and ".join(map(str, logs)), table, tolerance),
        conditions=lambda _: _conditions(integrator, system),
    )


def _conditions(integrator: Integrator, system: OpenmmSystem | None) -> Conditions:
    if integrator.target:
        return held_at(integrator.target, steps=1 / ((integrator.friction or 0) * (integrator.timestep or 0) or np.inf))
    return held_at(None, system.collides) if system and integrator.leapfrog else Conditions()


def _one_system(paths: Sequence[Path]) -> OpenmmSystem | None:
    systems = [read_system(path) for path in paths]
    for other in systems[1:]:
        if not other.counts_like(systems[0]):
            raise MpitempError(
                f"{paths[0]} and {other.path} differ in their masses, constraints or CMMotionRemover.",
                "Give only the system of this run.",
            )
    return systems[0] if systems else None


def _shifted(integrator: Integrator, system: OpenmmSystem | None) -> HalfStep:
    smooth = integrator.leapfrog and system is not None and not system.collides
    growth = _step_growth(integrator)
    return HalfStep("next velocity" if smooth else None, SCATTER * growth, (0, 0.05 * growth), caution=_SHIFTED)


def _step_growth(integrator: Integrator) -> float:
    """How much more a long step may do than one of 2 fs: less than its square, as it needs heavier hydrogens."""
    return 2.0 if integrator.timestep is None else min(max(integrator.timestep / 0.002, 1.0), 3.0)


def _timed(table: dict[str, Floats], trajectory: Sequence[Path], timestep: float | None) -> dict[str, Floats]:
    """Most logs have steps alone, and an HDF5 file only times.

    Scripts often reset the one and not the other, so the same numbers in the trajectory serve better, if it has them.
    """
    if "time" in table or "step" not in table:
        return table if "time" in table else {}
    with contextlib.suppress(MpitempError, IndexError), opened_quietly(trajectory[0]) as reader:
        if reader.contents.steps is None and reader.reported():
            return {}
    return {**table, "time": table["step"] * timestep} if timestep else table


def _reported(source: str, table: dict[str, Floats], tolerance: float) -> list[Reported]:
    if not table.keys() & {"energy", "temperature"}:
        return []
    # Of two clocks, one that every line has.
    clocks = [name for name in ("time", "step") if name in table]
    clocks = [name for name in clocks if not np.isnan(table[name]).any()] or clocks[:1]
    table = {name: values[~np.isnan(table[clocks[0]])] for name, values in table.items()}
    steps = table["step"].astype(np.int64) if "step" in clocks else None
    column = partial(Reported, source, steps=steps, times=table["time"] if "time" in clocks else None, physical=True)
    energy, temperature, found = table.get("energy"), table.get("temperature"), []
    if temperature is not None:
        found.append(column("temperature", "thermo_temp", "temperature", temperature, tolerance * abs(temperature)))
    if energy is not None:
        found.append(column("kinetic energy", "thermo_temp", "kinetic energy", energy, tolerance * abs(energy)))
    if energy is not None and temperature is not None:
        freedom = implied_freedom(energy, MOLECULAR.boltzmann * temperature)
        found.append(column("count", "thermo_temp", "degrees of freedom", freedom, _CONSTANTS * freedom))
    return found
