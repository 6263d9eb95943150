"""A compute's count of freedom, as the engine of the run makes it."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import Doubt, caution, doubt
from mpitemp.limits import NOTICEABLE
from mpitemp.physics.recipe import CENTRE_OF_MASS, Recipe
from mpitemp.physics.styles import recipe_for
from mpitemp.physics.sums import ratio
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec import computes as styles
from mpitemp.spelling import option

_ROUNDING = 1e-6
"""The relative error of a count that was stored in single precision."""
_WHOLE_SYSTEM = styles.Temp | styles.TempCom | styles.TempRotate | styles.TempAsphere
"""The styles that, on all atoms, lose every degree of freedom that the run held."""
_OWN_DRIFT = styles.TempCom | styles.TempProfile | styles.TempRotate | styles.TempChunk
"""The styles that take out a drift of their own, and so pay for the centre of mass in their own way."""


def counted_recipe(compute: styles.Compute, setup: StageSetup) -> Recipe:
    """The compute's recipe, with its freedom counted as the run's engine does, or truly under --local-dof."""
    doubt_unexplained_counts(setup)
    unlisted = unlisted_freedom(setup)
    recipe = _with_centre_of_mass(compute, setup)
    if not unlisted or not recipe.translates:
        return recipe
    if compute.group == "all" and not is_cut(compute, setup) and isinstance(compute, _WHOLE_SYSTEM):
        return replace(recipe, fixed=(*recipe.fixed, ("constraints that the run's files do not list", unlisted)))
    warn_of_unlisted(unlisted)
    return recipe


def unlisted_freedom(setup: StageSetup) -> float:
    """The freedom that the run held at atoms which its files do not name. It is 0 once the user gives constraints."""
    if setup.inputs.request.constraints or setup.stage.constraints:
        return 0.0
    return setup.stage.counting.unlisted


def warn_of_unlisted(unlisted: float) -> None:
    """Warn that a part of the system cannot be charged its share of this much freedom."""
    problem = (
        f"the run held {unlisted:g} degrees of freedom by constraints whose atoms its files do not name. They cannot "
        "be shared out, so a part of the system that has some of them reads too low."
    )
    remedy = f"Name them with {option('constraints')}, and a {option('top')} that has the bonds."
    # A match for the whole system says nothing of a part.
    doubt(Doubt(problem, remedy, "nothing"))


def doubt_unexplained_counts(setup: StageSetup) -> None:
    """Raise a doubt wherever the engine's own count is not ours, and the run's files do not show which is right."""
    counting = setup.stage.counting
    if counting.all_shown:
        return
    for compute in setup.stage.computes:
        stored = _stored_count(compute, setup)
        if stored is None or counting.payers == "own" or compute.extra_dof is not None:
            continue
        ours = _own_count(compute, setup, _engines_charge(compute, setup))
        if _differ(ours, stored):
            problem = (
                f"{setup.inputs.advice.engine} counts {stored:.6g} degrees of freedom for {compute.id}, but the "
                f"run's files explain {ours:.6g}, and do not show which is right."
            )
            remedy = (
                f"{compute.id} has the engine's count; parts of the system, and {option('local_dof', True)}, rest on "
                f"the other. Check that the files are of one run, or name what it held with {option('constraints')}."
            )
            # The engine's count is taken over, so a match with its temperature shows nothing.
            doubt(Doubt(problem, remedy, "nothing"))


def shares_of_removals(setup: StageSetup) -> Floats:
    """What each atom pays for the centre of mass, where the run removes that of each of some groups."""
    by_group = []
    for group, cost in setup.stage.counting.removals:
        masses = setup.columns.masses * setup.groups.members(group)
        by_group.append(cost * ratio(masses, masses.sum(keepdims=True)))
    shares: Floats = np.sum(by_group, axis=0)
    return shares


def is_cut(compute: styles.Compute, setup: StageSetup) -> bool:
    """Whether the trajectory lacks some of the compute's atoms."""
    present = setup.atom_index.present
    return present is not None and bool((setup.groups.members(compute.group) & ~present).any())


def _with_centre_of_mass(compute: styles.Compute, setup: StageSetup) -> Recipe:
    """The compute's recipe, charged its part of the system's centre of mass."""
    spins_only = getattr(compute, "dof", "") == "rotate" or getattr(compute, "dipoles", False)
    if isinstance(compute, _OWN_DRIFT) or spins_only:
        return recipe_for(compute, setup)
    counting = setup.stage.counting
    if counting.payers == "own" or compute.extra_dof is not None:
        return recipe_for(replace(compute, extra_dof=_own_charge(compute, setup)), setup)
    if setup.local_dof and counting.removals:
        recipe = recipe_for(replace(compute, extra_dof=0.0), setup)
        table = setup.columns.add_table("shares of removals", shares_of_removals(setup))
        return replace(recipe, constraints=(*recipe.constraints, (CENTRE_OF_MASS, table)))
    charge = _engines_charge(compute, setup)
    return _matching_stored_count(recipe_for(replace(compute, extra_dof=charge), setup), compute, setup, charge)


def _own_charge(compute: styles.Compute, setup: StageSetup) -> float:
    """What a compute pays for the centre of mass where, as in LAMMPS, it says so itself."""
    charge = setup.dimension if compute.extra_dof is None else compute.extra_dof
    is_default_of_subset = setup.inputs.request.subset and compute.extra_dof is None
    if setup.local_dof or is_default_of_subset:
        return charge * setup.stored_share
    return charge


def _engines_charge(compute: styles.Compute, setup: StageSetup) -> float:
    """What a compute pays for the centre of mass where the engine has one total, which each pays or all share."""
    counting, subset = setup.stage.counting, setup.inputs.request.subset
    total = setup.dimension if counting.total is None else counting.total
    if setup.local_dof or (subset and counting.payers == "each"):
        return total * setup.stored_share
    if counting.payers == "each" or (compute.group == "all" and not subset):
        return total
    removals = counting.removals or (("all", total),)
    return sum(
        cost * _freedom(setup, group, also_in=compute.group) / (_freedom(setup, group) or 1) for group, cost in removals
    )


def _matching_stored_count(recipe: Recipe, compute: styles.Compute, setup: StageSetup, charge: float) -> Recipe:
    """The recipe, adjusted to give the count that the engine stored. It warns if that is known not to be true."""
    stored = _stored_count(compute, setup)
    if stored is None or setup.local_dof:
        return recipe
    ours = _own_count(compute, setup, charge)
    if setup.stage.counting.all_shown and _differ(ours, stored):
        caution(
            f"{setup.inputs.advice.engine} counts {stored:.6g} degrees of freedom for {compute.id}, and so does "
            f"mpitemp, to give the same number. The true count is {ours:.6g}.",
            f"The true temperature is {stored / max(ours, 1e-9):.4g} times this one: "
            f"add {option('local_dof', True)} to get it.",
        )
    if abs(ours - stored) <= _ROUNDING * stored:
        return recipe
    return replace(recipe, fixed=(*recipe.fixed, ("to match the engine's own count", ours - stored)))


def _stored_count(compute: styles.Compute, setup: StageSetup) -> float | None:
    """The engine's own count for a compute, unless the user's constraints or missing atoms make it another."""
    stored = setup.stage.counting.stored.get(compute.id)
    if stored is None or setup.inputs.request.constraints or is_cut(compute, setup):
        return None
    return stored


def _own_count(compute: styles.Compute, setup: StageSetup, charge: float) -> float:
    """The count that the run's files give a compute which pays `charge` for the centre of mass."""
    return _freedom(setup, compute.group) - charge - unlisted_freedom(setup)


def _differ(ours: float, stored: float) -> bool:
    return abs(ours - stored) > NOTICEABLE * stored + 0.01


def _freedom(setup: StageSetup, group: str, also_in: str | None = None) -> float:
    """A group's freedom before the centre of mass is paid for. With `also_in`, only its stored atoms in that group."""
    return setup.freedom.freedom_of(group, also_in)
