"""Warnings about temperatures that were computed as asked, but are probably not what was meant."""

import warnings
from functools import cache
from itertools import dropwhile, takewhile

import numpy as np

from mpitemp.diagnosis import signs
from mpitemp.diagnosis.still_frames import warn_of_still_frames
from mpitemp.errors import MpitempError, note, warn
from mpitemp.limits import NOTICEABLE
from mpitemp.model.constraints import HeldBonds
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.results.series import Results
from mpitemp.units import DALTON

_OVERRIDES = ("lammps", "finite_difference", "velocity_unit")
_RUN_SETTINGS = ("mass", "constraints")


def likely_constraints(setup: StageSetup) -> tuple[HeldBonds, ...]:
    """Those that the topology suggests, if the user and the run's files have said nothing."""
    inputs = setup.inputs
    said = (
        inputs.options.get("constraints") is not None
        or setup.freedom.asked
        or "constraints" in inputs.simulation.states
    )
    in_daltons = inputs.scales.units.si is not None and inputs.scales.units.si[2] == DALTON
    if said or not in_daltons or setup.atom_index.described is None:
        return ()
    from mpitemp.topology.constraints import suggest

    kinds, masses = setup.atom_index.kinds, setup.columns.masses
    return suggest(kinds.sample, masses[kinds.rows]) if kinds else suggest(setup.atom_index.topology, masses)


def freedom_with(plan: ComputePlan, results: Results, choices: tuple[HeldBonds, ...]) -> dict[str, dict[str, float]]:
    """Each compute's mean freedom under other constraints, by a phrase that names them."""
    stage = plan.stages[0]
    setup = stage.setup
    alternatives: dict[str, dict[str, float]] = {name: {} for name in stage.recipes}

    held_by = cache(setup.freedom.held_by)

    @cache
    def lost(constraints: tuple[HeldBonds, ...], group: str) -> float:
        removals = held_by(setup.stage.constraints + constraints).removed(setup.groups.members(group), group)
        return sum(float(removal.per_atom.sum()) for removal in removals)

    asked = tuple(constraint for constraint in setup.freedom.asked if isinstance(constraint, HeldBonds))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, recipe in stage.recipes.items():
            if recipe.always_recounts or setup.local_dof:
                continue
            group, dof = stage.computes[name].group, float(np.nanmean(results[name].dof))
            for choice in (*([()] if asked else []), *((choice,) for choice in choices)):
                try:
                    other = dof - recipe.scale * (lost(choice, group) - lost(asked, group))
                except MpitempError:
                    continue
                if other > 0 and other != dof and other not in alternatives[name].values():
                    alternatives[name][f"with --constraints {choice[0].which if choice else 'none'}"] = other
    return alternatives


def advise(plan: ComputePlan, results: Results, group: str | None, *, compare: bool) -> None:
    """With a `group`, the user asked for another analysis of those atoms, and does not see these computes."""
    _about_constraints(plan, results, group)
    signs.of_dimension(plan, results)
    signs.of_frozen_atoms(plan, results, group)
    signs.of_drude_particles(plan, group)
    signs.of_another_topology(plan.stages[0].setup)
    signs.of_wrong_units(plan, results)
    _about_other_constraints(plan)
    if (half_step := plan.inputs.half_step) and half_step.caution:
        note(half_step.caution)
    warn_of_still_frames(plan, results)
    if compare:
        _about_reported(plan, results)
    if group:
        return
    _about_omitted_constraints(plan)
    _about_small_groups(plan, results)
    for name, series in results.items():
        if np.isnan(series.count).all():
            continue
        if not np.nansum(series.count):
            warn(f"compute {name} matches no atoms in any frame, so it reads 0.")
        elif not np.nansum(series.dof):
            warn(f"compute {name} has no degrees of freedom, so it reads 0, as in LAMMPS.")


def _about_reported(plan: ComputePlan, results: Results) -> None:
    """The files of another run give believable numbers, so they are compared even if nobody asked."""
    inputs, simulation = plan.inputs, plan.inputs.simulation
    # Without the run's own files, masses and constraints are the user's best guess, which is what needs checking.
    overrides = _OVERRIDES + (_RUN_SETTINGS if simulation.files else ())
    overridden = inputs.options.get("extra_dof") is not None or any(map(inputs.options.get, overrides))
    if overridden or plan.stages[0].setup.local_dof:
        return
    if not (simulation.files or inputs.reader.reported() or simulation.reported()):
        return
    from mpitemp.diagnosis.verification import verify

    groups = (inputs.options.get("groups") or {}).keys()
    changed = {name for stage in plan.stages for name, compute in stage.computes.items() if compute.group in groups}
    verdict = verify(inputs, results, leave_out=simulation.asked | changed | plan.cut)
    if verdict.compared and not verdict.ok:
        first, *rest = dropwhile(lambda line: " differs from " not in line, verdict.lines)
        if simulation.files:
            warn(first, f"Is {simulation.name} the log of this trajectory? --verify names the likely cause.")
        else:
            causes = takewhile(lambda line: line.startswith(" "), rest)
            warn(first, "\n".join(["Those are the run's own numbers.", *causes]))


def _about_constraints(plan: ComputePlan, results: Results, group: str | None) -> None:
    choices = likely_constraints(plan.stages[0].setup)
    if not choices:
        return
    lines = []
    for name, alternatives in freedom_with(plan, results, choices).items():
        mean, dof = np.nanmean(results[name].temperature), np.nanmean(results[name].dof)
        unit = plan.inputs.scales.units.temperature
        others = [f"{mean * dof / other:.1f} {unit} {phrase}" for phrase, other in alternatives.items()]
        if others and group in (None, plan.stages[0].computes[name].group):
            lines.append(f"{name} reads {mean:.1f} {unit}; it would be {', and '.join(others)}.")
    stage = plan.stages[0]
    if lines or group or stage.setup.local_dof or any(recipe.omits_constraints for recipe in stage.recipes.values()):
        from mpitemp.topology.constraints import warn_of_unstated

        lines.append(f"Add --constraints {choices[-1].which}, or --constraints none if nothing was constrained.")
        warn_of_unstated(choices, "\n  ".join(lines))


def _about_other_constraints(plan: ComputePlan) -> None:
    """A flag wins over the run's own files, but may be a slip."""
    setup, which = plan.stages[0].setup, plan.inputs.options.get("constraints")
    if which is None or not plan.inputs.states_constraints or plan.inputs.topology is None or setup.stage.constraints:
        return
    own = (*(each for each in setup.freedom.asked if not isinstance(each, HeldBonds)), HeldBonds("stored"))
    with warnings.catch_warnings(action="ignore"):
        everything, both = setup.groups.members("all"), (setup.freedom.held, setup.freedom.held_by(own))
        asked, stated = (sum(part.charges(everything).sum() for part in each.held) if each else 0 for each in both)
    difference = asked - stated
    if abs(difference) > 0.5:
        comparison = "more" if difference > 0 else "fewer"
        warn(
            f"--constraints {which} holds {abs(difference):.0f} {comparison} distances than the run did.",
            "Leave the flag out to use the run's own constraints.",
        )


def _about_omitted_constraints(plan: ComputePlan) -> None:
    seen = set()
    for stage in plan.stages:
        for name, recipe in stage.recipes.items():
            compute = stage.computes[name]
            if recipe.omits_constraints and (key := (compute, stage.setup.freedom.asked)) not in seen:
                seen.add(key)
                if _loses_freedom(stage.setup, compute.group):
                    warn(
                        f"compute {name} ({compute.style}) counts constrained atoms and massless sites as free, as "
                        "LAMMPS does, so it reads too low where there are any.",
                        "Add --local-dof to give each atom its true share of freedom.",
                    )


def _loses_freedom(setup: StageSetup, group: str) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return setup.freedom.held is not None and bool(
                setup.freedom.held.removed(setup.groups.members(group), group)
            )
        except MpitempError:  # The constraints cannot be placed, so they may be on these atoms.
            return bool(setup.freedom.asked)


def _about_small_groups(plan: ComputePlan, results: Results) -> None:
    """LAMMPS's users expect its rule; those of other engines do not."""
    stage = plan.stages[0]
    if plan.inputs.scales.own_units or stage.setup.local_dof or stage.setup.stage.counting.payers == "shared":
        return
    for name, recipe in stage.recipes.items():
        compute, dof = stage.computes[name], float(np.nanmean(results[name].dof))
        by_default = compute.extra_dof is None and not recipe.bias.streaming.removes_drift
        if by_default and compute.group != "all" and 0 < dof < recipe.extra * recipe.scale / NOTICEABLE:
            others = 1 - np.nanmean(results[name].count) / plan.inputs.contents.atoms[0]
            if (excess := others * recipe.extra * recipe.scale / dof) > NOTICEABLE:
                warn(
                    f"compute {name} takes all {recipe.extra:g} degrees of freedom of the system's centre of mass from "
                    f"its small group, as LAMMPS does, and so reads about {excess:.1%} higher than GROMACS would.",
                    "Add --local-dof to share them among all atoms.",
                )
