"""Local temperatures: by place, by label and by stretch of time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Unpack

from mpitemp.api.profile_builder import ProfileBuilder
from mpitemp.api.session import Session, on_every_rank
from mpitemp.loop.checkpointing import OutputOptions, identity_of
from mpitemp.options import Options, PathLike, Paths
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atom_index import AtomIndex
from mpitemp.plan.local import chosen_group
from mpitemp.plan.profile import plan_profile
from mpitemp.results.files import PROFILE_SUFFIXES, check_writable
from mpitemp.results.profile import Profile
from mpitemp.spec.profiles import Along, FlowChoice, Label, Spans, profile_request


def profile(
    trajectory: Paths,
    *,
    along: Along | None = None,
    bins: int | str | Sequence[int] | None = None,
    range: Spans | None = None,
    center: str | Sequence[float] | None = None,
    by: Label | None = None,
    flow: FlowChoice = "frame",
    window: int | None = None,
    directions: bool = False,
    density: bool = False,
    fit: Spans | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Profile:
    """Local temperatures, with each atom's true share of freedom and each cell's flow removed.

    The arguments are the flags of `mpitemp profile`; the others are as for `run`.
    """
    request = profile_request(along, bins, range, center, by, flow, window, directions, density, fit)
    group = chosen_group(options, within, besides=request.centre if isinstance(request.centre, str) else None)

    def lead(team: Team) -> Profile:
        saving = OutputOptions(output, resume, checkpoint_every, progress)
        session = Session[Profile](
            "profile", team, saving, partial(check_writable, suffixes=PROFILE_SUFFIXES), group=group
        )

        def work(atom_index: AtomIndex) -> Profile:
            plan = plan_profile(atom_index, group, request)
            builder = ProfileBuilder(plan, request)
            identity = identity_of(atom_index.inputs, plan.job, analysis=f"{request.identity} of group {group}")
            return builder.profile(session.measure(atom_index.inputs, plan.job, builder.take, identity, builder))

        return session.analyse(trajectory, (), options, work)

    return on_every_rank(comm, should_stop, lead)
