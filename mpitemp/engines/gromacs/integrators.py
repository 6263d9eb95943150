"""How the velocities that mdrun stores relate to the temperature that it reports.

The constants are bounds on what the runs of tests/live/live_gromacs.py show.
"""

import math

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.engines.gromacs.settings import GROMACS_2024
from mpitemp.model.conditions import Bath, Conditions, TargetSchedule, in_time
from mpitemp.model.simulation import HalfStep
from mpitemp.readers.tpr.file import Tpr
from mpitemp.readers.tpr.parameters import Parameters
from mpitemp.readers.tpr.system import Species
from mpitemp.spec.computes import Compute, TempDeform, ViscosityCos
from mpitemp.units import MOLECULAR

_FLEXIBLE_HYDROGEN, _ATOMS = 1600.0, 250.0
"""Root-mean-square frequencies, in 1/ps. Flexible water shows up to 1300, rigid water 90 and a protein 200."""
_HEAVIEST_HYDROGEN, _LIGHTEST_BEAD = 4.5, 30.0
"""The masses, in daltons, that tell hydrogens from other atoms, and those from coarse-grained beads."""
_BEADS = 0.5
"""Frequency times step, for beads. Martini shows 0.2, and its users choose the step to suit the model."""
_FASTEST = 1.5
"""The frequency times the step beyond which a run is not stable."""
_DRIFT = 15.0
"""What taking a thermal drift from a group can change its temperature by, times its freedom. Runs show up to 5."""
_LEAK, _LEAST_DRIFT = 2.0, 0.01
"""How fast outside forces build such a drift up, in 1/ps; and the part of it that rounding and PME account for."""


def conditions_of(tpr: Tpr, coupling_groups: list[str]) -> Conditions:
    """The run's thermostats, one for each of these groups that is coupled; and the flows that it imposes."""
    run = tpr.parameters
    coupled = run.tcoupl != "no" or not run.integrator.startswith(("md", "mimic"))
    baths = tuple(
        Bath(target, group, time / run.dt)
        for group, target, time, count in zip(coupling_groups, _targets(tpr), run.tau_t, run.nrdf, strict=True)
        if coupled and count > 0 and (time > 0 or run.integrator == "bd")
    )
    flows: list[Compute] = []
    if run.cos_acceleration != 0:
        flows.append(ViscosityCos("flow"))
    if run.deform and tpr.version >= GROMACS_2024:
        flows.append(TempDeform("flow"))
    return Conditions(baths, tuple(flows))


def _targets(tpr: Tpr) -> list[float | TargetSchedule | None]:
    """Each coupling group's target: its schedule of annealing, or else its ref-t."""
    run, targets = tpr.parameters, []
    for steady, annealing in zip(run.ref_t, run.annealing, strict=True):
        times = annealing.times or [0.0]
        temperatures = [float(f"{each:.6g}") for each in annealing.temperatures or [steady]]
        period = times[-1] if annealing.periodic else 0.0
        targets.append(in_time(zip(times, temperatures, strict=True), run.dt, period))
    return targets


def half_step_of(tpr: Tpr) -> HalfStep | None:
    """How the stored velocities relate to the EDR's temperature, or None if it is simply theirs."""
    run = tpr.parameters
    if run.tcoupl.startswith("andersen"):
        caution = "Andersen's thermostat redraws velocities after they are stored, so at its steps the EDR differs."
        return HalfStep(scatter=2.5, caution=caution)
    if run.integrator == "md-vv":
        return None
    # In one step, kinetic energy changes by the power of the forces: a fraction ω dt / √freedom of it.
    turn = min(max(_turn(species, run.dt) for species in tpr.system.species_in_use), _FASTEST)
    if run.integrator == "md-vv-avek":
        caution = (
            "md-vv-avek stores whole-step velocities but reports the mean of two half steps, so this temperature is "
            "below the EDR's: at 2 fs, by 0.6% for water and 3% for a protein."
        )
        return HalfStep(scatter=turn / 2, excess=(-(turn**2) / 4, 0.0), caution=caution)
    stirred = run.nsttcouple if run.tcoupl == "v-rescale" else 0
    return HalfStep("mean energy", math.hypot(turn, math.sqrt(_renewed(run, 1) + _coupled(run, stirred))))


def _turn(species: Species, dt: float) -> float:
    """The most that ω dt can be, for this molecule's root-mean-square frequency."""
    light = species.real & (species.masses < _HEAVIEST_HYDROGEN)
    bonded = np.bincount(species.links.bonds.ravel(), minlength=len(species)) > 0
    held = np.bincount(species.links.constraints.ravel(), minlength=len(species)) > 0
    if (light & bonded & ~held).any():
        return _FLEXIBLE_HYDROGEN * dt
    return _ATOMS * dt if (species.masses[species.real] < _LIGHTEST_BEAD).any() else _BEADS


def _coupled(run: Parameters, steps: int) -> float:
    """The time of this many steps, as a part of the shortest coupling time; at most 1."""
    return min(steps * run.dt / run.tau_t[run.tau_t > 0].min(initial=np.inf), 1.0)


def _renewed(run: Parameters, steps: int) -> float:
    """The part of the kinetic energy that friction and noise replace in these steps."""
    if run.integrator == "bd":
        return 1.0
    return 2 * _coupled(run, steps) if run.integrator.startswith("sd") else 0.0


def slack(tpr: Tpr, steps: Ints, nrdf: float, pressures: Floats | None) -> Floats:
    """How far a temperature may be off, as a fraction, at steps where mdrun changes velocities after summing them."""
    run = tpr.parameters
    leaps = not run.integrator.startswith("md-vv")
    # Leap-frog stores the changed velocities a step later. The step itself feels them only through --whole-step.
    paired = (run.nstvout == 1) | (steps == steps.max(initial=0) - 1)

    def changed(every: int) -> Mask:
        """The steps that feel a change of velocities which is made at this interval."""
        phase = steps % every
        at_change: Mask = phase == 0
        if not leaps:
            return at_change
        after_change = phase == 1 % every
        felt: Mask = (at_change & paired) | after_change
        return felt

    allowed = np.zeros(len(steps))
    if run.nstcomm and run.comm_mode != "none":
        removals = len(tpr.system.groups["removal"].names) * (2 if run.comm_mode == "angular" else 1)
        drift = np.where(steps <= run.init_step + max(run.nstcomm - 1, 1), 1.0, _drift(tpr))
        allowed += np.where(changed(run.nstcomm), _DRIFT * removals * drift / max(nrdf, 1), 0.0)
    if run.pcoupl == "c-rescale" and leaps and run.nstpcouple > 0 and run.tau_p > 0:
        allowed += np.where(changed(run.nstpcouple), _rescaling(tpr, pressures), 0.0)
    return allowed


def slack_reason(tpr: Tpr) -> str:
    """What changes the velocities at the steps that have a `slack`."""
    return "removing the drift, or C-rescale," if tpr.parameters.pcoupl == "c-rescale" else "removing the drift"


def _drift(tpr: Tpr) -> float:
    """The drift that builds up between two removals, as a part of a thermal one."""
    run = tpr.parameters
    square = _renewed(run, run.nstcomm)
    if _feels_outside_forces(tpr):
        square += _LEAK * run.nstcomm * run.dt
    moving = run.nrdf[run.nrdf > 0]
    if run.tcoupl != "no" and len(moving) > 1:  # Each group's momentum is scaled apart.
        square += _coupled(run, run.nstcomm) / moving.min()
    return min(math.sqrt(square) + _LEAST_DRIFT, 1.0)


def _feels_outside_forces(tpr: Tpr) -> bool:
    """Whether the motion that is removed from a group is not conserved between removals."""
    run = tpr.parameters
    tethered = any(species.links.tethered for species in tpr.system.species_in_use)
    pushed = run.nwall or run.pull or run.accelerate or run.freezedim.any() or run.tcoupl.startswith("andersen")
    is_part_of_system = tpr.system.groups["removal"].offset is not None
    return bool(tethered or pushed or is_part_of_system or run.comm_mode == "angular")


def _rescaling(tpr: Tpr, pressures: Floats | None) -> float:
    """The most that one step of C-rescale changes a temperature by, as a fraction.

    It divides velocities by what it stretches the box by: a push towards ref-p, and a random one.
    """
    run = tpr.parameters
    give = abs(run.compressibility) * run.nstpcouple * run.dt / run.tau_p
    energy = MOLECULAR.boltzmann * abs(run.ref_t).max(initial=0) * MOLECULAR.energy_density_to_pressure
    noise = math.sqrt(2 * energy * give / (abs(np.linalg.det(tpr.box)) or 1))
    gaps = np.abs(np.nan_to_num(np.zeros(1) if pressures is None else pressures) - run.ref_p)
    return float(give * gaps.max(initial=0) + 5 * noise) * 2 / 3
