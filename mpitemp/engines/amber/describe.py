"""From mdout and the prmtop to a Simulation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.engines.amber.freedom import centre_of_mass, counted
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import atoms_in, read_prmtop
from mpitemp.engines.amber.reported import KILOJOULES, friction_factor, half_step_of, reported_by
from mpitemp.engines.amber.settings import doubts_of
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.whole_system import WHOLE_TEMP
from mpitemp.errors import MpitempError, caution, doubt, warn
from mpitemp.model.conditions import Conditions
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.readers import registry as formats
from mpitemp.readers.files.filesets import expand
from mpitemp.spelling import option
from mpitemp.textfile import start_of
from mpitemp.units import AMBER_VELOCITY

_TO_AMBERS_CONSTANTS = 1000 * KILOJOULES**0.5 / AMBER_VELOCITY
"""AMBER sums its velocities as kcal/mol directly. Through their rounded unit, and today's k, they read 1e-5 higher."""
_REPARTITIONED_STEP = 0.003
"""The shortest time step that needs repartitioned hydrogens, in ps."""
_DECISIVE = ("natom", "ntc", "dt", "gamma_ln", "isynctraj", "ntwprt", "ntwv")
"""The settings in which runs must agree to be analysed together."""


class _Storage(NamedTuple):
    """What kind of file the velocities are in."""

    is_restart: bool = False
    is_ascii_trajectory: bool = False


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    mdouts = [Mdout(path) for path in paths_of(files, "mdout")]
    prmtops = paths_of(files, "prmtop")
    prmtop = prmtops[-1] if prmtops else None
    if not mdouts:
        return Simulation((Stage((WHOLE_TEMP,)),), topology_file=prmtop)
    _check_alike(mdouts)
    mdouts.sort(key=lambda each: each.start_time)
    return _of_runs(mdouts, prmtop or _own_prmtop(mdouts[0]), _storage_of(trajectory))


def _own_prmtop(mdout: Mdout) -> Path:
    if prmtop := mdout.file("PARM"):
        return prmtop
    raise MpitempError(
        f"the prmtop of {mdout.path}, {mdout.assigned('PARM')}, is not there.", f"Give it with {option('top')}."
    )


def _of_runs(mdouts: Sequence[Mdout], prmtop: Path, storage: _Storage) -> Simulation:
    """The Simulation of runs that are alike, and in order of time."""
    mdout = mdouts[0]
    atoms = _stored_atoms(mdout, prmtop, storage)
    topology, counting = counted(mdout, prmtop, atoms)
    doubt(*doubts_of(mdouts))
    _warn_of_other_masses(mdout, prmtop, topology)
    # A restart must hold the half step that the next run goes on from.
    synchronous = bool(mdout.whole("isynctraj")) and not storage.is_restart
    _warn_of_thermostat(mdout, synchronous)
    velocity_factor = _TO_AMBERS_CONSTANTS
    if synchronous:
        velocity_factor *= friction_factor(mdout) ** 0.5
    reported = partial(reported_by, mdouts, synchronous, storage.is_ascii_trajectory)
    if obstacle := _obstacle(mdout, atoms):
        reported = partial(_refuse, obstacle)
    every = mdout.velocity_interval
    return Simulation(
        (Stage((WHOLE_TEMP,), counting=counting, timestep=mdout.real("dt"), start_time=mdout.start_time),),
        states=frozenset({"constraints", "frozen atoms", "units", "half steps"}),
        half_step=None if synchronous else half_step_of(mdout),
        velocity_factor=velocity_factor,
        frame_steps=(every, every) if every > 0 and not storage.is_restart else None,
        topology=lambda: topology,
        topology_file=prmtop,
        reported=reported,
        conditions=lambda _: _conditions(mdouts),
    )


def _stored_atoms(mdout: Mdout, prmtop: Path, storage: _Storage) -> int:
    """How many of the run's first atoms the trajectory holds, which a stripped prmtop or ntwprt may limit."""
    atoms = atoms_in(prmtop) or mdout.whole("natom")
    if atoms > mdout.whole("natom"):
        raise MpitempError(
            f"{prmtop} has {atoms} atoms, but the run of {mdout.path} had {mdout.whole('natom')}.",
            f"Give {option('top')} the prmtop of this run.",
        )
    if mdout.whole("ntwprt") > 0 and not storage.is_restart:
        return min(atoms, mdout.whole("ntwprt"))
    return atoms


def _warn_of_other_masses(mdout: Mdout, prmtop: Path, topology: Topology) -> None:
    """Warns if the masses of a prmtop other than the run's own differ from the run's, or seem to.

    A prmtop from before the hydrogens were repartitioned lies beside most runs that needed that.
    """
    own = mdout.file("PARM")
    if own and own.samefile(prmtop):
        return
    masses = np.asarray(topology.masses)
    heaviest_hydrogen = masses[masses < 4.5].max(initial=0)
    if own:
        theirs = np.asarray(read_prmtop(own).masses)
        if len(theirs) < len(masses) or not np.allclose(masses, theirs[: len(masses)], rtol=1e-4):
            problem = f"the masses in {prmtop} are used, and differ from those in {own}, which the run was made with."
            warn(problem, cleared_by="energy")
    elif mdout.real("dt") >= _REPARTITIONED_STEP and heaviest_hydrogen.round() == 1:
        warn(
            f"the run's {mdout.assigned('PARM')} is not there. Its step of {1000 * mdout.real('dt'):g} fs needs "
            f"repartitioned hydrogens, and those in {prmtop} are not, so the temperature is likely wrong.",
            f"Give {option('top')} the prmtop of this run.",
            cleared_by="energy",
        )


def _conditions(mdouts: Sequence[Mdout]) -> Conditions:
    from mpitemp.engines.amber.conditions import conditions_of

    return conditions_of(mdouts)


def _check_alike(mdouts: Sequence[Mdout]) -> None:
    """Raises unless every mdout is of dynamics, with the same decisive settings."""

    def decisive(mdout: Mdout) -> dict[str, object]:
        return {
            **{name: mdout.real(name) for name in _DECISIVE},
            "noshakemask": mdout.mask("noshakemask"),
            "belly": mdout.belly,
            "qmshake": mdout.whole("qmshake", 1),
            "centre of mass": centre_of_mass(mdout),
        }

    first = decisive(mdouts[0])
    for mdout in mdouts:
        if not mdout.is_dynamics:
            raise MpitempError(f"{mdout.path} is of a minimisation (imin > 0).", "Give the mdout of the dynamics.")
        if mdout.real("gamma_ln") < 0:
            raise MpitempError(f"{mdout.path} is damaged: its gamma_ln is negative.")
        differing = [name for name, value in decisive(mdout).items() if value != first[name]]
        if differing:
            raise MpitempError(
                f"the runs of {mdouts[0].path} and {mdout.path} differ in their {', '.join(differing)}.",
                "Analyse them one at a time.",
            )


def _storage_of(trajectory: Sequence[Path]) -> _Storage:
    """Tells the kind of the trajectory's first file from its first bytes."""
    if not trajectory:
        return _Storage()
    try:
        path = expand([str(trajectory[0])])[0][0]
        head = formats.read_head(path)
        if head.startswith(b"\x1f\x8b"):  # gzip
            head = start_of(path).encode()
        is_restart = b"AMBERRESTART" in head or formats.AMBER_RESTART.recognises(head)
        return _Storage(is_restart, formats.AMBER_TEXT.recognises(head))
    except MpitempError:  # Its reader will say what is wrong.
        return _Storage()


def _warn_of_thermostat(mdout: Mdout, synchronous: bool) -> None:
    """Warns if some frames are means across a step at which velocities are drawn anew."""
    if mdout.whole("ntt") == 2 and (synchronous or mdout.velocity_interval == 1):
        source = "isynctraj=1" if synchronous else option("whole_step", True)
        caution(
            f"ntt=2 draws new velocities every {mdout.whole('vrand', 1000)} steps. The mean velocity across such a "
            f"step, from {source}, has about half the temperature.",
            "Leave out those frames. They are not verified.",
        )


def _obstacle(mdout: Mdout, atoms: int) -> str:
    """Why mdout's temperature is not that of the stored atoms, as the end of a sentence; or "" if it is theirs."""
    if atoms < mdout.whole("natom"):
        cause = "ntwprt" if atoms == mdout.whole("ntwprt") else "a stripped prmtop"
        return f"is of all {mdout.whole('natom')} atoms, and {cause} leaves {atoms}"
    if mdout.whole("ntt") in (9, 10):
        return "is scaled for an isokinetic thermostat"
    return "is of each region of a thermodynamic integration" if mdout.by_region else ""


def _refuse(obstacle: str) -> list[Reported]:
    raise MpitempError(f"mdout's temperature {obstacle}.")
