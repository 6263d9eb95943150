"""Warnings about temperatures that were computed as asked, but are probably not what was meant."""

import warnings

import numpy as np

from mpitemp.errors import MpitempError, warn
from mpitemp.plan.computes import ComputePlan
from mpitemp.plan.snapshot import MOST_ATOMS_SAMPLED, snapshot
from mpitemp.plan.system import System
from mpitemp.results.series import Results
from mpitemp.spec.fixes import HeldBonds
from mpitemp.units import DALTON, MOLECULAR

NOTICEABLE = 0.005
"""A share of the temperature."""
_LIKELY_KELVIN = (1e-2, 1e6)


def likely_constraints(system: System) -> tuple[HeldBonds, ...]:
    """Those that the topology suggests, if the user and the LAMMPS input have said nothing."""
    source = system.source
    said = source.options.get("constraints") is not None or system.asked or source.replayed
    in_daltons = source.scales.units.si is not None and source.scales.units.si[2] == DALTON
    if said or not in_daltons or system.census.described is None:
        return ()
    from mpitemp.topology.constraints import suggest

    return suggest(system.census.topology, system.masses)


def freedom_with(plan: ComputePlan, results: Results, choices: tuple[HeldBonds, ...]) -> dict[str, dict[str, float]]:
    """Each compute's mean freedom under other constraints, by a phrase that names them."""
    stage = plan.stages[0]
    system = stage.system
    alternatives: dict[str, dict[str, float]] = {name: {} for name in stage.recipes}

    def lost(constraints: tuple[HeldBonds, ...], group: str) -> float:
        removals = system.held_by(system.stage.constraints + constraints).removed(system.members(group), group)
        return sum(float(removal.per_atom.sum()) for removal in removals)

    asked = tuple(constraint for constraint in system.asked if isinstance(constraint, HeldBonds))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, recipe in stage.recipes.items():
            if recipe.always_recounts or system.local_dof:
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


def advise(plan: ComputePlan, results: Results) -> None:
    _about_constraints(plan, results)
    _about_omitted_constraints(plan)
    for name, series in results.items():
        if not np.nansum(series.count):
            warn(f"compute {name} matches no atoms in any frame, so it reads 0.")
        elif not np.nansum(series.dof):
            warn(f"compute {name} has no degrees of freedom, so it reads 0, as in LAMMPS.")
    _about_dimension(plan, results)
    _about_small_groups(plan, results)
    _about_frozen_atoms(plan, results)
    _about_magnitude(plan, results)


def _about_constraints(plan: ComputePlan, results: Results) -> None:
    choices = likely_constraints(plan.stages[0].system)
    if not choices:
        return
    lines = []
    for name, alternatives in freedom_with(plan, results, choices).items():
        mean, dof = np.nanmean(results[name].temperature), np.nanmean(results[name].dof)
        unit = plan.source.scales.units.temperature
        others = [f"{mean * dof / other:.1f} {unit} {phrase}" for phrase, other in alternatives.items()]
        lines += [f"{name} reads {mean:.1f} {unit}; it would be {', and '.join(others)}."] * bool(others)
    stage = plan.stages[0]
    if lines or stage.system.local_dof or any(recipe.omits_constraints for recipe in stage.recipes.values()):
        found = " and ".join("water" if choice.which == "water" else "bonds to hydrogen" for choice in choices)
        warn(
            f"the topology has {found}, which most simulations constrain, and no constraints were given.",
            "\n  ".join([*lines, "If nothing was constrained, say so with --constraints none."]),
        )


def _about_omitted_constraints(plan: ComputePlan) -> None:
    seen = set()
    for stage in plan.stages:
        for name, recipe in stage.recipes.items():
            compute = stage.computes[name]
            if recipe.omits_constraints and (key := (compute, stage.system.asked)) not in seen:
                seen.add(key)
                if _loses_freedom(stage.system, compute.group):
                    warn(
                        f"compute {name} ({compute.style}) counts constrained atoms and massless sites as free, as "
                        "LAMMPS does, so it reads too low where there are any.",
                        "Add --local-dof to give each atom its true share of freedom.",
                    )


def _loses_freedom(system: System, group: str) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return system.held is not None and bool(system.held.removed(system.members(group), group))
        except MpitempError:  # The constraints cannot be placed, so they may be on these atoms.
            return bool(system.asked)


def _about_dimension(plan: ComputePlan, results: Results) -> None:
    for name, recipe in plan.stages[0].recipes.items():
        if not (recipe.translates and recipe.motion is None and recipe.bias.kept[2]):
            continue
        in_plane, across = np.nansum(results[name].tensor[:, :2]), np.nansum(results[name].tensor[:, 2])
        if plan.source.dimension == 3 and in_plane > 0 and across == 0:
            warn("no atom moves along z, but three dimensions are counted.", "For a 2D system, add --dimension 2.")
        if plan.source.dimension == 2 and across > 1e-6 * in_plane:
            warn("atoms move along z, but two dimensions are counted, so temperatures read too high.")
        return


def _about_small_groups(plan: ComputePlan, results: Results) -> None:
    """LAMMPS's users expect its rule; those of other engines do not."""
    stage = plan.stages[0]
    if plan.source.scales.units is not MOLECULAR or stage.system.local_dof:
        return
    for name, recipe in stage.recipes.items():
        compute, dof = stage.computes[name], float(np.nanmean(results[name].dof))
        by_default = compute.extra_dof is None and not recipe.bias.streaming.revisits
        if by_default and compute.group != "all" and 0 < dof < recipe.extra * recipe.scale / NOTICEABLE:
            others = 1 - np.nanmean(results[name].count) / plan.source.contents.atoms[0]
            if (excess := others * recipe.extra * recipe.scale / dof) > NOTICEABLE:
                warn(
                    f"compute {name} takes all {recipe.extra:g} degrees of freedom of the system's centre of mass from "
                    f"its small group, as LAMMPS does, and so reads about {excess:.1%} higher than GROMACS would.",
                    "Add --local-dof to share them among all atoms.",
                )


def _about_frozen_atoms(plan: ComputePlan, results: Results) -> None:
    """A topology does not show freeze groups, but the last frame does. A replay is to give LAMMPS's number."""
    source, stage = plan.source, plan.stages[-1]
    system, frame = stage.system, int(results.frame[-1])
    if source.replayed or system.census.described is None or source.contents.atoms[frame] > MOST_ATOMS_SAMPLED:
        return
    if "id" not in source.contents.fields and not source.contents.tiled:
        return
    still = (system.census.values_in(snapshot(source.reader, frame, ()), "velocity") == 0).all(axis=1)
    if not still.any() or still.all():
        return
    for name, compute in stage.computes.items():
        frozen = np.count_nonzero(still & (system.masses > 0) & system.members(compute.group))
        if compute.extra_dof is None and frozen > NOTICEABLE * results[name].count[-1] > 0:
            warn(
                f"compute {name} counts {frozen} atoms that are exactly at rest. If they are frozen, it reads too low.",
                "Use a --group without them.",
            )


def _about_magnitude(plan: ComputePlan, results: Results) -> None:
    units, (coldest, hottest) = plan.source.scales.units, _LIKELY_KELVIN
    if plan.source.replayed or units.name not in ("real", "metal", MOLECULAR.name):
        return
    peak = max(float(np.nanmax(series.temperature, initial=0)) for series in results.values())
    if peak > hottest or 0 < peak < coldest:
        warn(
            f"the temperature reaches {peak:.3g} K, which is unlikely for atoms.",
            "Check --units or --velocity-unit: taking real for metal is a factor of a million.",
        )
