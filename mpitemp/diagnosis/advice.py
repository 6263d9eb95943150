"""Warnings about temperatures that were computed as asked, but are probably not what was meant."""

import numpy as np

from mpitemp.diagnosis import constraint_advice, signs
from mpitemp.diagnosis.frozen_atoms import warn_of_frozen_atoms
from mpitemp.diagnosis.still_frames import warn_of_still_frames
from mpitemp.errors import caution, note
from mpitemp.limits import NOTICEABLE
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.results.series import Results
from mpitemp.spelling import option


def advise(plan: ComputePlan, results: Results, group: str | None) -> None:
    """Give every warning that applies.

    With a `group`, the user asked for another analysis of those atoms, and does not see these computes.
    """
    constraint_advice.warn_of_likely_constraints(plan, results, group)
    signs.of_dimension(plan, results)
    warn_of_frozen_atoms(plan, results, group)
    signs.of_drude_particles(plan, group)
    signs.of_another_topology(plan.stages[0].setup)
    signs.of_wrong_units(plan, results)
    constraint_advice.warn_of_other_constraints(plan)
    if (half_step := plan.inputs.half_step) and half_step.caution:
        note(half_step.caution)
    warn_of_still_frames(plan, results)
    if group:
        return
    constraint_advice.warn_of_omitted_constraints(plan)
    _warn_of_small_groups(plan, results)
    _warn_of_zeros(results)


def _warn_of_small_groups(plan: ComputePlan, results: Results) -> None:
    """Warn where a small group pays for the whole centre of mass. LAMMPS's users expect that, but others do not."""
    stage = plan.stages[0]
    if plan.inputs.scales.own_units or stage.setup.local_dof or stage.setup.stage.counting.payers == "shared":
        return
    for name, recipe in stage.recipes.items():
        compute, dof = stage.computes[name], float(np.nanmean(results[name].dof))
        pays_by_default = compute.extra_dof is None and not recipe.bias.streaming.removes_drift
        if not pays_by_default or compute.group == "all" or not dof > 0:
            continue
        share_of_others = 1 - np.nanmean(results[name].count) / plan.inputs.contents.atoms[0]
        excess = share_of_others * recipe.extra * recipe.scale / dof
        if excess > NOTICEABLE:
            caution(
                f"compute {name} takes all {recipe.extra:g} degrees of freedom of the system's centre of mass from "
                f"its small group, as LAMMPS does, and so reads about {excess:.1%} higher than GROMACS would.",
                f"Add {option('local_dof', True)} to share them among all atoms.",
            )


def _warn_of_zeros(results: Results) -> None:
    """Warn of each compute that reads 0 for want of atoms or of freedom."""
    for name, series in results.items():
        if np.isnan(series.count).all():
            continue
        if not np.nansum(series.count):
            caution(f"compute {name} matches no atoms in any frame, so it reads 0.")
        elif not np.nansum(series.dof):
            caution(f"compute {name} has no degrees of freedom, so it reads 0, as in LAMMPS.")
