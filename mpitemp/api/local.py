"""What `profile` and `check` share."""

from collections.abc import Callable

from mpitemp.api.advice import likely_constraints
from mpitemp.api.session import provenance_of
from mpitemp.arrays import Floats, Ints
from mpitemp.engine.keeper import Keeper, Keeping, identity_of
from mpitemp.errors import warn
from mpitemp.options import Options
from mpitemp.parallel.team import Team
from mpitemp.plan.local import LocalPlan
from mpitemp.results.series import Provenance


def stand_in(options: Options) -> list[str]:
    """A replay insists on some compute, and may be able to give none of its own: a dump of one group, say."""
    return ["mpitemp_local all temp"] if options.get("lammps_input") else []


def see_through(
    team: Team, plan: LocalPlan, keeping: Keeping, analysis: str, consume: Callable[[Ints, Floats], None]
) -> tuple[Keeper, Provenance]:
    source = plan.system.source
    if likely := likely_constraints(plan.system):
        warn(
            "the topology has water or bonds to hydrogen, which most simulations constrain, and no constraints were "
            "given. If there were any, hydrogens read far too cold.",
            f"Add --constraints {likely[-1].which}, or --constraints none if nothing was constrained.",
        )
    identity = identity_of(source, plan.job, analysis=f"{analysis} of group {plan.group}")
    keeper = Keeper(team, source, plan.job, keeping, consume)
    keeper.open(identity)
    keeper.finish()
    return keeper, provenance_of(source, keeper, identity)
