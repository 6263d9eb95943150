"""Warnings about constraints that the run probably had, and what each would make of the temperature."""

from functools import cache

import numpy as np

from mpitemp.errors import MpitempError, caution, silenced, warn
from mpitemp.model.constraints import HeldBonds
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.results.series import Results
from mpitemp.spelling import option
from mpitemp.units import DALTON


def likely_constraints(setup: StageSetup) -> tuple[HeldBonds, ...]:
    """The constraints that the topology suggests, if the user and the run's files have said nothing of them."""
    inputs, si = setup.inputs, setup.inputs.scales.units.si
    if inputs.request.constraints is not None or setup.freedom.asked or inputs.states_constraints:
        return ()
    if si is None or si[2] != DALTON or setup.atom_index.described is None:
        return ()
    from mpitemp.topology.constraints import suggest

    kinds, masses = setup.atom_index.kinds, setup.columns.masses
    return suggest(kinds.sample, masses[kinds.rows]) if kinds else suggest(setup.atom_index.topology, masses)


def freedom_with(plan: ComputePlan, results: Results, choices: tuple[HeldBonds, ...]) -> dict[str, dict[str, float]]:
    """By compute, its mean freedom under each other choice of constraints, by a phrase that names that choice."""
    stage = plan.stages[0]
    setup = stage.setup
    held_by = cache(setup.freedom.held_by)

    @cache
    def lost(constraints: tuple[HeldBonds, ...], group: str) -> float:
        removals = held_by(setup.stage.constraints + constraints).removed(setup.groups.members(group), group)
        return sum(float(removal.per_atom.sum()) for removal in removals)

    counted = tuple(constraint for constraint in setup.freedom.asked if isinstance(constraint, HeldBonds))
    others: dict[str, tuple[HeldBonds, ...]] = {"none": ()} if counted else {}
    others |= {choice.which: (choice,) for choice in choices}

    def alternatives_of(name: str) -> dict[str, float]:
        recipe, group = stage.recipes[name], stage.computes[name].group
        if recipe.always_recounts or setup.local_dof:
            return {}
        dof, found = float(np.nanmean(results[name].dof)), dict[str, float]()
        for which, constraints in others.items():
            try:
                other = dof - recipe.scale * (lost(constraints, group) - lost(counted, group))
            except MpitempError:
                continue
            if other > 0 and other != dof and other not in found.values():
                found[f"with {option('constraints', which)}"] = other
        return found

    with silenced():
        return {name: alternatives_of(name) for name in stage.recipes}


def warn_of_likely_constraints(plan: ComputePlan, results: Results, group: str | None) -> None:
    """Warn if nothing is counted as held, though the topology has molecules that usually are."""
    stage = plan.stages[0]
    choices = likely_constraints(stage.setup)
    if not choices:
        return
    unit, lines = plan.inputs.scales.units.temperature, []
    for name, alternatives in freedom_with(plan, results, choices).items():
        mean, dof = np.nanmean(results[name].temperature), np.nanmean(results[name].dof)
        others = [f"{mean * dof / other:.1f} {unit} {phrase}" for phrase, other in alternatives.items()]
        if others and group in (None, stage.computes[name].group):
            lines.append(f"{name} reads {mean:.1f} {unit}; it would be {', and '.join(others)}.")
    if lines or group or stage.setup.local_dof or any(recipe.omits_constraints for recipe in stage.recipes.values()):
        from mpitemp.topology.constraints import warn_of_unstated

        likeliest, none = option("constraints", choices[-1].which), option("constraints", "none")
        lines.append(f"Add {likeliest}, or {none} if nothing was constrained.")
        warn_of_unstated(choices, "\n  ".join(lines))


def warn_of_other_constraints(plan: ComputePlan) -> None:
    """Warn if --constraints differs from what the run's files state. The flag wins, but it may be a slip."""
    inputs, setup = plan.inputs, plan.stages[0].setup
    given = inputs.request.constraints
    if given is None or not inputs.states_constraints or inputs.topology is None or setup.stage.constraints:
        return
    of_run = (*(each for each in setup.freedom.asked if not isinstance(each, HeldBonds)), HeldBonds("stored"))
    everything = setup.groups.members("all")
    with silenced():
        by_flag = setup.freedom.held.held if setup.freedom.held else ()
        counted = sum(part.charges(everything).sum() for part in by_flag)
        stated = sum(part.charges(everything).sum() for part in setup.freedom.held_by(of_run).held)
    if abs(counted - stated) > 0.5:
        difference = f"{abs(counted - stated):.0f} {'more' if counted > stated else 'fewer'}"
        warn(
            f"{option('constraints', given)} holds {difference} distances than the run did.",
            "Leave the flag out to use the run's own constraints.",
        )


def warn_of_omitted_constraints(plan: ComputePlan) -> None:
    """Warn of each compute whose style ignores constraints, if any of its atoms are held."""
    seen = set()
    for stage in plan.stages:
        for name, recipe in stage.recipes.items():
            compute = stage.computes[name]
            case = compute, stage.setup.freedom.asked
            if not recipe.omits_constraints or case in seen:
                continue
            seen.add(case)
            if _loses_freedom(stage.setup, compute.group):
                caution(
                    f"compute {name} ({compute.style}) counts constrained atoms and massless sites as free, as "
                    "LAMMPS does, so it reads too low where there are any.",
                    f"Add {option('local_dof', True)} to give each atom its true share of freedom.",
                )


def _loses_freedom(setup: StageSetup, group: str) -> bool:
    """Whether constraints or massless sites take any freedom from the group."""
    with silenced():
        try:
            held = setup.freedom.held
            return held is not None and bool(held.removed(setup.groups.members(group), group))
        except MpitempError:  # The constraints cannot be placed, so they may be on these atoms.
            return bool(setup.freedom.asked)
