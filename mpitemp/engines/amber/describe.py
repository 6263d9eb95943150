"""From mdout and the prmtop to a Simulation."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.engines.amber.freedom import centre_of_mass, counted
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import atoms_in, read_prmtop
from mpitemp.engines.amber.reported import KILOJOULES, friction_factor, half_step_of, reported_by
from mpitemp.engines.registry import RunFile
from mpitemp.errors import MpitempError, warn
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.readers import registry as formats
from mpitemp.readers.files.filesets import expand
from mpitemp.spec.computes import Temp
from mpitemp.textfile import start_of
from mpitemp.units import AMBER_VELOCITY

_WHOLE_SYSTEM = (Temp("thermo_temp", line="thermo_temp all temp"),)
_TO_AMBERS_CONSTANTS = 1000 * KILOJOULES**0.5 / AMBER_VELOCITY
"""AMBER sums its velocities as kcal/mol directly. Through their rounded unit, and today's k, they read 1e-5 higher."""
_REPARTITIONED_STEP = 0.003
"""In ps."""
_DECISIVE = ("natom", "ntc", "dt", "gamma_ln", "isynctraj", "ntwprt", "ntwv")


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    mdouts = [Mdout(file.path) for file in files if file.kind == "mdout"]
    prmtop = next((file.path for file in reversed(files) if file.kind == "prmtop"), None)
    if not mdouts:
        return Simulation((Stage(_WHOLE_SYSTEM),), topology_file=prmtop)
    _check_alike(mdouts)
    mdouts.sort(key=lambda each: each.start_time)
    mdout = mdouts[0]
    prmtop = prmtop or mdout.file("PARM")
    if prmtop is None:
        raise MpitempError(
            f"the prmtop of {mdout.path}, {mdout.assigned('PARM')}, is not there.", "Give it with --top."
        )
    restart, as_text = _kind_of(trajectory)
    atoms = atoms_in(prmtop) or mdout.whole("natom")
    if atoms > mdout.whole("natom"):
        raise MpitempError(
            f"{prmtop} has {atoms} atoms, but the run of {mdout.path} had {mdout.whole('natom')}.",
            "Give --top the prmtop of this run.",
        )
    if not restart and mdout.whole("ntwprt") > 0:
        atoms = min(atoms, mdout.whole("ntwprt"))
    topology, counting = counted(mdout, prmtop, atoms)
    _warn_of_other_masses(mdout, prmtop, topology)
    # A restart must hold the half step that the next run goes on from.
    synchronous, every = bool(mdout.whole("isynctraj")) and not restart, mdout.velocity_interval
    _warn_of_thermostat(mdout, synchronous)
    obstacle = _obstacle(mdout, atoms)
    return Simulation(
        (Stage(_WHOLE_SYSTEM, counting=counting, timestep=mdout.real("dt"), start_time=mdout.start_time),),
        states=frozenset({"constraints", "frozen atoms", "units", "half steps"}),
        half_step=None if synchronous else half_step_of(mdout),
        velocity_factor=_TO_AMBERS_CONSTANTS * (friction_factor(mdout) ** 0.5 if synchronous else 1),
        frame_steps=(every, every) if every > 0 and not restart else None,
        topology=lambda: topology,
        topology_file=prmtop,
        reported=partial(_refuse, obstacle) if obstacle else partial(reported_by, mdouts, synchronous, as_text),
        conditions=lambda _: _conditions(mdouts),
    )


def _warn_of_other_masses(mdout: Mdout, prmtop: Path, topology: Topology) -> None:
    """A prmtop from before the hydrogens were repartitioned lies beside most runs that needed that."""
    own = mdout.file("PARM")
    if own and own.samefile(prmtop):
        return
    masses, theirs = np.asarray(topology.masses), np.asarray(read_prmtop(own).masses) if own else None
    if theirs is not None:
        if len(theirs) < len(masses) or not np.allclose(masses, theirs[: len(masses)], rtol=1e-4):
            warn(f"the masses in {prmtop} are used, and differ from those in {own}, which the run was made with.")
    elif mdout.real("dt") >= _REPARTITIONED_STEP and masses[masses < 4.5].max(initial=0).round() == 1:
        warn(
            f"the run's {mdout.assigned('PARM')} is not there. Its step of {1000 * mdout.real('dt'):g} fs needs "
            f"repartitioned hydrogens, and those in {prmtop} are not, so the temperature is likely wrong.",
            "Give --top the prmtop of this run.",
        )


def _conditions(mdouts: Sequence[Mdout]) -> Conditions:
    """With nmropt, weights may change the target."""
    targets = {None if each.whole("nmropt") or each.whole("ntt") in (9, 10) else each.real("temp0") for each in mdouts}
    run, coupled = mdouts[0], all(each.whole("ntt") or each.whole("ithermostat") for each in mdouts)
    rate = run.real("gamma_ln") or run.real("therm_par") or 1 / (run.real("tautp") or 1)
    steps = run.real("vrand", 1000) if run.whole("ntt") == 2 else 1 / (rate * run.real("dt") or 1)
    return held_at(targets.pop() if len(targets) == 1 else None, coupled, steps)


def _check_alike(mdouts: Sequence[Mdout]) -> None:
    def decisive(mdout: Mdout) -> dict[str, object]:
        masks = {"noshakemask": mdout.mask("noshakemask"), "belly": mdout.belly}
        return {name: mdout.real(name) for name in _DECISIVE} | masks | {"centre of mass": centre_of_mass(mdout)}

    first = decisive(mdouts[0])
    for mdout in mdouts:
        if not mdout.is_dynamics:
            raise MpitempError(f"{mdout.path} is of a minimisation (imin > 0).", "Give the mdout of the dynamics.")
        if mdout.real("gamma_ln") < 0:
            raise MpitempError(f"{mdout.path} is damaged: its gamma_ln is negative.")
        if other := [name for name, value in decisive(mdout).items() if value != first[name]]:
            raise MpitempError(
                f"the runs of {mdouts[0].path} and {mdout.path} differ in their {', '.join(other)}.",
                "Analyse them one at a time.",
            )


def _kind_of(trajectory: Sequence[Path]) -> tuple[bool, bool]:
    """Whether it is a restart, and whether it is a trajectory in ASCII."""
    with suppress(MpitempError):  # Its reader will say what is wrong.
        for files in expand([str(name) for name in trajectory[:1]])[:1]:
            head = formats.read_head(files[0])
            head = start_of(files[0]).encode() if head.startswith(b"\x1f\x8b") else head
            restart = b"AMBERRESTART" in head or formats.AMBER_RESTART.recognises(head)
            return restart, formats.AMBER_TEXT.recognises(head)
    return False, False


def _warn_of_thermostat(mdout: Mdout, synchronous: bool) -> None:
    ntt = mdout.whole("ntt")
    if ntt == 2 and (synchronous or mdout.velocity_interval == 1):
        warn(
            f"ntt=2 draws new velocities every {mdout.whole('vrand', 1000)} steps. The mean velocity across such a "
            f"step, from {'isynctraj=1' if synchronous else '--whole-step'}, has about half the temperature.",
            "Leave out those frames. They are not verified.",
        )
    if ntt in (9, 10):
        warn(f"under the isokinetic ntt={ntt}, velocities are not thermal: their temperature is not mdout's TEMP(K).")


def _obstacle(mdout: Mdout, atoms: int) -> str:
    """Why mdout's temperature is not that of the stored atoms, if it is not."""
    if atoms < mdout.whole("natom"):
        cause = "ntwprt" if atoms == mdout.whole("ntwprt") else "a stripped prmtop"
        return f"is of all {mdout.whole('natom')} atoms, and {cause} leaves {atoms}"
    if mdout.whole("ntt") in (9, 10):
        return "is scaled for an isokinetic thermostat"
    return "is of each region of a thermodynamic integration" if mdout.by_region else ""


def _refuse(obstacle: str) -> list[Reported]:
    raise MpitempError(f"mdout's temperature {obstacle}.")
