"""A CHARMM run, from the header of its velocity DCD, and from its output if that is given."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.engines.catalogue import SELF_DESCRIBING, RunFile, paths_of
from mpitemp.engines.charmm.freedom import StatedFreedom, counted_simulation, file_named
from mpitemp.engines.charmm.output import Dynamics, read_output
from mpitemp.engines.charmm.settings import COMMANDS
from mpitemp.engines.whole_system import WHOLE, WHOLE_TEMP
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.readers.dcd_layout import DcdHeader, read_header
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.spelling import option

_KILOCALORIE = 4.184
_PRINTED = 5e-6
_CONSTANTS = 2e-5
"""How far CHARMM's Boltzmann constant and unit of time move a sum, relatively, from one with today's."""
_SHAKEN = ("h-bonds", "all-bonds", "water")


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    outputs, velocities = paths_of(files, "output"), paths_of(files, SELF_DESCRIBING)
    psf = next(iter(paths_of(files, "psf")), None)
    if len(outputs) > 1:
        raise MpitempError(f"{outputs[0]} and {outputs[1]} are both outputs of CHARMM.", "Analyse one job at a time.")
    if not velocities:
        if outputs:
            raise MpitempError(
                f"{outputs[0]} is CHARMM's output, but the trajectory is no DCD of CHARMM's velocities.",
                f"Give the file of IUNVEL, or leave out {option('replay')}.",
            )
        return Simulation((Stage((WHOLE_TEMP,)),), topology_file=psf)  # A PSF says nothing of the run.
    with closing(RawFile(velocities[0])) as file:
        header = read_header(file)
    held = _held(velocities[0], header)._replace(psf=psf)
    if not outputs:
        simulation = counted_simulation(held, None)
        if header.degrees_of_freedom <= 0:
            return simulation
        return replace(simulation, reported=partial(_stored_count, velocities[0], header))
    dynamics = _dynamics_of(outputs[0], velocities[0])
    COMMANDS.check(dynamics.commands)
    if psf is None and dynamics.psf:
        psf = file_named(dynamics.psf, outputs[0])
    held = held._replace(psf=psf, bonds=_SHAKEN if dynamics.shakes else ())
    if header.degrees_of_freedom <= 0:
        held = held._replace(freedom=dynamics.freedom)
    return replace(counted_simulation(held, dynamics.timestep), reported=partial(_reported, outputs[0], dynamics))


def _held(path: Path, header: DcdHeader) -> StatedFreedom:
    """CHARMM takes off 3 in a periodic system and 6 in a free one, but nothing with fixed atoms or friction."""
    count = header.degrees_of_freedom if header.degrees_of_freedom > 0 else 3 * header.moving
    if header.free is None:
        return StatedFreedom(path, header.atoms, count, (3, 0, 6), _SHAKEN)
    fixed = np.ones(header.atoms, bool)
    fixed[header.free] = False
    return StatedFreedom(path, header.atoms, count, (0,), _SHAKEN, fixed)


def _dynamics_of(output: Path, velocities: Path) -> Dynamics:
    """The command that wrote a file of this name; or the only one that wrote any, as the file may have been renamed."""
    by_name = read_output(output)
    if velocities.name.lower() in by_name:
        return by_name[velocities.name.lower()]
    if len(by_name) == 1:
        return next(iter(by_name.values()))
    raise MpitempError(
        f"no DYNAmics command in {output} wrote velocities to {velocities.name}.",
        "Give the output of the run that did.",
    )


def _stored_count(path: Path, header: DcdHeader) -> list[Reported]:
    """The header's count, at the step of the first frame."""
    count, steps = np.array([float(header.degrees_of_freedom)]), np.array([header.first_step])
    return [Reported(str(path), "count", WHOLE, "degrees of freedom", count, np.zeros(1), steps)]


def _reported(output: Path, dynamics: Dynamics) -> list[Reported]:
    steps, energies, temperatures = dynamics.energies().T
    series = partial(Reported, str(output), steps=steps.astype(np.int64), physical=True)
    energy_errors = _KILOCALORIE * (_PRINTED + _CONSTANTS * energies)
    return [
        series("TEMPerature", WHOLE, "temperature", temperatures, _PRINTED + _CONSTANTS * temperatures),
        series("TOTKe", WHOLE, "kinetic energy", _KILOCALORIE * energies, energy_errors),
    ]
