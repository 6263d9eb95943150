"""A compute's count of freedom, as the engine of the run makes it."""

from dataclasses import replace

from mpitemp.errors import warn
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.styles import recipe_for
from mpitemp.plan.stage import StageSetup
from mpitemp.spec import computes as styles

_ROUNDING = 1e-6
"""Of a count that was stored in single precision."""
_NOTICEABLE = 0.005
_OWN_DRIFT = styles.TempCom | styles.TempProfile | styles.TempRotate | styles.TempChunk


def counted_recipe(compute: styles.Compute, setup: StageSetup) -> Recipe:
    counting, options = setup.stage.counting, setup.inputs.options
    spins_only = getattr(compute, "dof", "") == "rotate" or getattr(compute, "dipoles", False)
    if counting.payers == "own" or compute.extra_dof is not None or isinstance(compute, _OWN_DRIFT) or spins_only:
        return recipe_for(compute, setup)
    extra = setup.dimension if counting.total is None else counting.total
    if counting.payers == "shared" and compute.group != "all" and not setup.local_dof:
        removals = counting.removals or (("all", extra),)
        extra = sum(cost * _freedom(setup, compute.group, of) / (_freedom(setup, of) or 1) for of, cost in removals)
    recipe = recipe_for(replace(compute, extra_dof=extra), setup)
    stored = counting.stored.get(compute.id)
    if stored is None or setup.local_dof or options.get("constraints"):
        return recipe
    true = _freedom(setup, compute.group) - extra
    if abs(true - stored) > _NOTICEABLE * stored + 0.01:
        warn(
            f"{setup.inputs.advice.engine} counts {stored:.6g} degrees of freedom for {compute.id}, and so does "
            f"mpitemp, to give the same number. The true count is {true:.6g}.",
            f"The true temperature is {stored / max(true, 1e-9):.4g} times this one: add --local-dof to get it.",
        )
    if abs(true - stored) <= _ROUNDING * stored:
        return recipe
    return replace(recipe, fixed=(*recipe.fixed, ("to match the engine's own count", true - stored)))


def _freedom(setup: StageSetup, group: str, within: str = "all") -> float:
    """Of the atoms that are in both groups, before the centre of mass is paid for."""
    members = setup.groups.members(group) & setup.groups.members(within)
    return setup.dimension * int(members.sum()) - float(setup.freedom.charges[members].sum())
