"""A compute's count of freedom, as the engine of the run makes it."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import warn
from mpitemp.limits import NOTICEABLE
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.styles import recipe_for
from mpitemp.physics.sums import ratio
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec import computes as styles

_ROUNDING = 1e-6
"""Of a count that was stored in single precision."""
_WHOLE_SYSTEM = styles.Temp | styles.TempCom | styles.TempRotate
_OWN_DRIFT = styles.TempCom | styles.TempProfile | styles.TempRotate | styles.TempChunk


def counted_recipe(compute: styles.Compute, setup: StageSetup) -> Recipe:
    unlisted = unlisted_freedom(setup)
    recipe = _listed_recipe(compute, setup, unlisted)
    if not unlisted:
        return recipe
    whole = compute.group == "all" and not is_cut(compute, setup)
    if whole and isinstance(compute, _WHOLE_SYSTEM):
        return replace(recipe, fixed=(*recipe.fixed, ("constraints that the run's files do not list", unlisted)))
    warn_of_unlisted(unlisted)
    return recipe


def unlisted_freedom(setup: StageSetup) -> float:
    """Constraints that the user gives are taken to be those that the run's files do not list."""
    return 0.0 if setup.inputs.options.get("constraints") or setup.stage.constraints else setup.stage.counting.unlisted


def warn_of_unlisted(unlisted: float) -> None:
    warn(
        f"the run held {unlisted:g} degrees of freedom by constraints whose atoms its files do not name. They cannot "
        "be shared out, so a part of the system that has some of them reads too low.",
        "Name them with --constraints, and a --top that has the bonds.",
    )


def shares_of_removals(setup: StageSetup) -> Floats:
    """What each atom pays for the centre of mass, where the run removes that of each of some groups."""
    masses = (
        (cost, setup.columns.masses * setup.groups.members(group)) for group, cost in setup.stage.counting.removals
    )
    shares: Floats = np.sum([cost * ratio(own, own.sum(keepdims=True)) for cost, own in masses], axis=0)
    return shares


def _listed_recipe(compute: styles.Compute, setup: StageSetup, unlisted: float) -> Recipe:
    counting, options = setup.stage.counting, setup.inputs.options
    spins_only = getattr(compute, "dof", "") == "rotate" or getattr(compute, "dipoles", False)
    if isinstance(compute, _OWN_DRIFT) or spins_only:
        return recipe_for(compute, setup)
    its_own = counting.payers == "own" or compute.extra_dof is not None
    extra = compute.extra_dof if its_own else counting.total
    extra = setup.dimension if extra is None else extra
    by_group = setup.local_dof and bool(counting.removals) and not its_own
    if by_group:
        extra = 0.0
    elif setup.local_dof or (options.get("subset") and compute.extra_dof is None and counting.payers != "shared"):
        extra *= setup.stored_share
    elif counting.payers == "shared" and not its_own and (compute.group != "all" or options.get("subset")):
        removals = counting.removals or (("all", extra),)
        extra = sum(cost * _freedom(setup, of, compute.group) / (_freedom(setup, of) or 1) for of, cost in removals)
    recipe = recipe_for(replace(compute, extra_dof=extra), setup)
    if by_group:
        table = setup.columns.add_table("shares of removals", shares_of_removals(setup))
        return replace(recipe, constraints=(*recipe.constraints, ("centre of mass", table)))
    stored = counting.stored.get(compute.id)
    if stored is None or its_own or setup.local_dof or options.get("constraints") or is_cut(compute, setup):
        return recipe
    true = _freedom(setup, compute.group) - extra - unlisted
    if abs(true - stored) > NOTICEABLE * stored + 0.01:
        warn(
            f"{setup.inputs.advice.engine} counts {stored:.6g} degrees of freedom for {compute.id}, and so does "
            f"mpitemp, to give the same number. The true count is {true:.6g}.",
            f"The true temperature is {stored / max(true, 1e-9):.4g} times this one: add --local-dof to get it.",
        )
    if abs(true - stored) <= _ROUNDING * stored:
        return recipe
    return replace(recipe, fixed=(*recipe.fixed, ("to match the engine's own count", true - stored)))


def is_cut(compute: styles.Compute, setup: StageSetup) -> bool:
    """Whether the trajectory lacks some of its atoms."""
    present = setup.atom_index.present
    return present is not None and bool((setup.groups.members(compute.group) & ~present).any())


def _freedom(setup: StageSetup, group: str, stored_of: str | None = None) -> float:
    """Before the centre of mass is paid for: of a group's atoms, or of those that the trajectory holds of another."""
    members = setup.groups.members(group)
    if stored_of:
        members = members & setup.groups.stored_members(stored_of)
    return setup.dimension * np.count_nonzero(members) - float(np.sum(setup.freedom.charges, where=members))
