"""A NAMD run, from its log and the PSF that the log names."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.charmm.freedom import StatedFreedom, counted_simulation, file_named
from mpitemp.engines.namd import is_binary_restart
from mpitemp.engines.namd.log import NamdLog, read_log
from mpitemp.engines.namd.settings import check_settings
from mpitemp.engines.whole_system import WHOLE
from mpitemp.errors import MpitempError, silenced
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Simulation
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import ReadOptions, Shard
from mpitemp.spelling import option
from mpitemp.units import VELOCITY_UNITS

_KILOCALORIE = 4.184
_PRINTED = 5e-5
_CONSTANTS = 2e-5
"""How far NAMD's Boltzmann constant and unit of time move a sum, relatively, from one with today's."""
_TEXT_ROUNDING = 5e-4
"""The most that three decimals of Å/ps change a sum by, relatively, times the root of the number of atoms."""
_RIGID = {"ALL": ("h-bonds",), "WATER": ("water",)}


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    logs = paths_of(files, "log")
    if len(logs) != 1:
        raise MpitempError(
            f"{option('replay')} takes one log of NAMD, and was given {len(logs)}.", "Analyse one job at a time."
        )
    log = read_log(logs[0])
    check_settings(log)
    first = trajectory[0] if trajectory and trajectory[0].is_file() else None
    unit = VELOCITY_UNITS["akma"] if first and _is_in_own_units(first, log) else None
    femtoseconds = log.number("TIMESTEP")
    held = _held(log, first, unit)._replace(psf=next(iter(paths_of(files, "psf")), None) or _psf_of(log))
    simulation = counted_simulation(held, femtoseconds / 1000 if femtoseconds else None)
    step = log.step_of(first.name) if first and len(trajectory) == 1 else None
    prmtop = log.word("AMBER PARM FILE")
    return replace(
        simulation,
        velocity_unit=unit,
        frame_steps=None if step is None else (step, 1),
        topology_file=file_named(prmtop, log.path) if prmtop else None,
        reported=partial(_reported, log, is_text=unit is None),
        conditions=lambda _: _conditions(log),
    )


def _is_in_own_units(path: Path, log: NamdLog) -> bool:
    """Whether a file is one of NAMD's binary files of velocities. Only its name tells it from one of positions."""
    if path.name == log.velocity_dcd or path.suffix == ".veldcd":
        return True
    return path.suffix == ".vel" and is_binary_restart(path)


def _held(log: NamdLog, trajectory: Path | None, unit: float | None) -> StatedFreedom:
    atoms, count, fixed = log.total("ATOMS"), log.total("DEGREES OF FREEDOM"), log.total("FIXED ATOMS")
    assert atoms is not None
    assert count is not None
    # NAMD takes nothing off where anything may move the centre of mass. Its CONSTRAINTS are restraints.
    is_pushed = log.has("LANGEVIN DYNAMICS ACTIVE") or log.has("CENTER OF MASS MOVING INITIALLY? YES")
    centres = (0, 3) if is_pushed or fixed or log.total("CONSTRAINTS") else (3, 0)
    held = StatedFreedom(log.path, atoms, count, centres, _RIGID.get(log.word("RIGID BONDS TO HYDROGEN :") or "", ()))
    if atoms > count + 3 * (fixed or 0) + (log.total("RIGID BONDS") or 0) + 3:
        raise MpitempError(f"{log.path} counts {count} degrees of freedom for {atoms} atoms, so it is damaged.")
    at_rest = _at_rest(trajectory, unit) if fixed and trajectory else None
    if at_rest is not None and (len(at_rest), at_rest.sum()) == (atoms, fixed):
        return held._replace(fixed=at_rest)
    return held


def _psf_of(log: NamdLog) -> Path | None:
    name = log.word("STRUCTURE FILE")
    return file_named(name, log.path) if name else None


def _at_rest(path: Path, unit: float | None) -> Mask | None:
    """The atoms whose last velocity is 0. The log counts the fixed atoms, and does not say which they are."""
    try:
        with silenced():
            reader = formats.open_as(formats.format_of(path), path, ReadOptions(velocity_unit=unit))
            batch = reader.read(np.array([len(reader.contents.atoms) - 1]), Shard(), ["velocity"])
            reader.close()
    except MpitempError:  # It will be refused when it is opened in earnest.
        return None
    at_rest: Mask = (batch.fields["velocity"][0] == 0).all(axis=1)
    return at_rest


def _reported(log: NamdLog, is_text: bool) -> list[Reported]:
    steps, energies, temperatures = log.energies().T
    error = _CONSTANTS
    if is_text:
        error += _TEXT_ROUNDING / math.sqrt(log.total("ATOMS") or 1)
    series = partial(Reported, str(log.path), steps=steps.astype(np.int64), physical=True)
    energy_errors = _KILOCALORIE * (_PRINTED + error * energies)
    return [
        series("TEMP", WHOLE, "temperature", temperatures, _PRINTED + error * temperatures),
        series("KINETIC", WHOLE, "kinetic energy", _KILOCALORIE * energies, energy_errors),
    ]


def _conditions(log: NamdLog) -> Conditions:
    """Langevin's target, unless the script has set another since the start."""
    target = log.number("LANGEVIN TEMPERATURE")
    if target and "\ntcl: setting parameter langevin" not in log.text.lower():
        return held_at(target)
    return Conditions()
