"""How the velocities that mdrun stores relate to the temperature that it reports.

The constants are bounds on what the runs of tests/live/live_gromacs.py show.
"""

import math

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.model.conditions import Bath, Conditions
from mpitemp.model.simulation import HalfStep
from mpitemp.readers.tpr.file import Tpr
from mpitemp.readers.tpr.parameters import Parameters
from mpitemp.readers.tpr.system import Species
from mpitemp.spec.computes import Compute, TempDeform, ViscosityCos
from mpitemp.units import MOLECULAR

_FLEXIBLE_HYDROGEN, _ATOMS = 1600.0, 250.0
"""Root-mean-square frequencies, in 1/ps. Flexible water shows up to 1300, rigid water 90 and a protein 200."""
_HEAVIEST_HYDROGEN, _LIGHTEST_BEAD = 4.5, 30.0
_BEADS = 0.5
"""That frequency times the step. Martini shows 0.2, and its users choose the step to suit the model."""
_FASTEST = 1.5
"""The same, beyond which a run is not stable."""
_DRIFT = 15.0
"""What taking a thermal drift from a group can change its temperature by, times its freedom. Runs show up to 5."""
_LEAK, _LEAST_DRIFT = 2.0, 0.01
"""How fast outside forces build such a drift up, in 1/ps; and the part of it that rounding and PME account for."""
_GROMACS_2022, _GROMACS_2024 = 127, 130


def obstacle_of(tpr: Tpr) -> tuple[str, str] | None:
    """Why no sum over the stored velocities gives the run's temperature, if none does; and what the user can do."""
    run, name = tpr.parameters, tpr.file.path
    used = [species for species, count in tpr.system.blocks if count]
    flows = {
        "cos-acceleration": run.cos_acceleration != 0,
        "deform": run.deform and tpr.version >= _GROMACS_2024,
        "accelerate": run.accelerate and not _GROMACS_2022 <= tpr.version < _GROMACS_2024,
    }
    if option := next((option for option, set_ in flows.items() if set_), None):
        return (
            f"{name} sets {option}, whose flow GROMACS takes out of its temperature. Here the flow counts as heat.",
            "To leave out a flow along x, add --compute 'T all temp/partial 0 1 1'.",
        )
    if run.lambda_moves and any((species.masses != species.masses_b).any() for species in used):
        return (
            f"lambda changes during the run of {name}, and the masses with it. Here they stay as they began.",
            "Only groups without perturbed masses have the run's temperature.",
        )
    by_friction = run.integrator == "bd" and run.bd_fric > 0
    if any((~species.real & (by_friction | (species.masses > 0))).any() for species in used):
        cause = "bd-fric gives virtual sites and shells" if by_friction else "shells that have a mass get"
        return (
            f"in the run of {name}, {cause} kinetic energy, but no freedom.",
            "Here they have neither, so this temperature is the true one and GROMACS's is higher.",
        )
    return None


def conditions_of(tpr: Tpr, coupling_groups: list[str]) -> Conditions:
    run = tpr.parameters
    coupled = run.tcoupl != "no" or not run.integrator.startswith(("md", "mimic"))
    baths = tuple(
        Bath(None if run.annealing else float(f"{target:.6g}"), group, time / run.dt)
        for group, target, time, count in zip(coupling_groups, run.ref_t, run.tau_t, run.nrdf, strict=True)
        if coupled and count > 0 and (time > 0 or run.integrator == "bd")
    )
    flows: list[Compute] = [ViscosityCos("flow")] * (run.cos_acceleration != 0)
    flows += [TempDeform("flow")] * (run.deform and tpr.version >= _GROMACS_2024)
    return Conditions(baths, tuple(flows))


def half_step_of(tpr: Tpr) -> HalfStep | None:
    run = tpr.parameters
    if run.tcoupl.startswith("andersen"):
        caution = "Andersen's thermostat redraws velocities after they are stored, so at its steps the EDR differs."
        return HalfStep(scatter=2.5, caution=caution)
    if run.integrator == "md-vv":
        return None
    # In one step, kinetic energy changes by the power of the forces: a fraction ω dt / √freedom of it.
    turn = min(max(_turn(species, run.dt) for species, count in tpr.system.blocks if count), _FASTEST)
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
    bonded, held = (np.bincount(pairs.ravel(), minlength=len(species)) > 0 for pairs in species.links[:2])
    if (light & bonded & ~held).any():
        return _FLEXIBLE_HYDROGEN * dt
    return _ATOMS * dt if (species.masses[species.real] < _LIGHTEST_BEAD).any() else _BEADS


def _coupled(run: Parameters, steps: int) -> float:
    """These steps, as a part of the shortest coupling time."""
    return min(steps * run.dt / run.tau_t[run.tau_t > 0].min(initial=np.inf), 1.0)


def _renewed(run: Parameters, steps: int) -> float:
    """The part of the kinetic energy that friction and noise replace in these steps."""
    return 1.0 if run.integrator == "bd" else 2 * _coupled(run, steps) * run.integrator.startswith("sd")


def slack(tpr: Tpr, steps: Ints, nrdf: float, pressures: Floats | None) -> Floats:
    """How far a temperature may be off, as a fraction, at steps where mdrun changes velocities after summing them."""
    run = tpr.parameters
    leaps = not run.integrator.startswith("md-vv")
    # Leap-frog stores the changed velocities a step later. The step itself feels them only through --whole-step.
    paired = (run.nstvout == 1) | (steps == steps.max(initial=0) - 1)

    def changed(every: int) -> Mask:
        phase = steps % every
        rows: Mask = ((phase == 0) & paired) | (phase == 1 % every) if leaps else phase == 0
        return rows

    allowed = np.zeros(len(steps))
    if run.nstcomm and run.comm_mode != "none":
        removals = len(tpr.system.groups["removal"].names) * (2 if run.comm_mode == "angular" else 1)
        drift = np.where(steps <= run.init_step + max(run.nstcomm - 1, 1), 1.0, _drift(tpr))
        allowed += changed(run.nstcomm) * _DRIFT * removals * drift / max(nrdf, 1)
    if run.pcoupl == "c-rescale" and leaps and run.nstpcouple > 0 and run.tau_p > 0:
        allowed += changed(run.nstpcouple) * _rescaling(tpr, pressures)
    return allowed


def _drift(tpr: Tpr) -> float:
    """The drift that builds up between two removals, as a part of a thermal one."""
    run, removal = tpr.parameters, tpr.system.groups["removal"]
    tethered = any(species.links.tethered for species, count in tpr.system.blocks if count)
    pushed = run.nwall or run.pull or run.accelerate or run.freezedim.any() or run.tcoupl.startswith("andersen")
    leaking = tethered or pushed or removal.offset is not None or run.comm_mode == "angular"
    square = _renewed(run, run.nstcomm) + _LEAK * run.nstcomm * run.dt * bool(leaking)
    if run.tcoupl != "no" and len(moving := run.nrdf[run.nrdf > 0]) > 1:  # Each group's momentum is scaled apart.
        square += _coupled(run, run.nstcomm) / moving.min()
    return min(math.sqrt(square) + _LEAST_DRIFT, 1.0)


def _rescaling(tpr: Tpr, pressures: Floats | None) -> float:
    """C-rescale divides velocities by what it stretches the box by: a push towards ref-p, and a random one."""
    run = tpr.parameters
    give = abs(run.compressibility) * run.nstpcouple * run.dt / run.tau_p
    energy = MOLECULAR.boltzmann * abs(run.ref_t).max(initial=0) * MOLECULAR.energy_density_to_pressure
    noise = math.sqrt(2 * energy * give / (abs(np.linalg.det(tpr.box)) or 1))
    gaps = np.abs(np.nan_to_num(np.zeros(1) if pressures is None else pressures) - run.ref_p)
    return float(give * gaps.max(initial=0) + 5 * noise) * 2 / 3
