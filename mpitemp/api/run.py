"""Temperature and kinetic tensor, frame by frame."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np

from mpitemp.api.advice import advise, freedom_with
from mpitemp.api.following import FRAMES_TAKEN, earlier_part, joined, rows_for, rows_of
from mpitemp.api.series import Extras, SeriesBuilder
from mpitemp.api.session import fingerprint, keeping_of, on_every_rank, opened, provenance_of
from mpitemp.engine.keeper import Keeper, Keeping, identity_of
from mpitemp.errors import MpitempError, warn
from mpitemp.options import Options, PathLike, Paths
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.computes import ComputePlan, plan_computes
from mpitemp.results.columns import column_clashes
from mpitemp.results.files import check_writable, save
from mpitemp.results.series import Results
from mpitemp.spec.computes import Compute
from mpitemp.spec.fixes import HeldBonds

if TYPE_CHECKING:
    from mpitemp.diagnosis import Verdict

Computes = str | Compute | Sequence[str | Compute]

_OVERRIDES = ("mass", "groups", "lammps", "constraints", "finite_difference", "velocity_unit")
_FRAMES_GLANCED_AT = 16
_LARGEST_LOG_GLANCED_AT = 10 << 20


def run(
    trajectory: Paths,
    *,
    computes: Computes = (),
    pressure: bool = False,
    norm: bool = False,
    local_dof: bool = False,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Results:
    """Each compute's temperature and kinetic tensor in every frame of one or more files.

    The arguments are the flags of `mpitemp run`. With `comm`, all its ranks must make the same call, and all get the
    results or the same error; without, this process works alone. `progress(done, total)` is called on rank 0. Once
    `should_stop()` is true on any rank, the work so far is saved beside `output` and `Stopped` is raised.
    """
    team, keeping = Team(comm, should_stop), keeping_of(output, resume, checkpoint_every, progress)

    def work() -> Results:
        with analysed(team, trajectory, computes, options, Extras(pressure, norm), local_dof, keeping) as (
            plan,
            results,
        ):
            glance_at_log(plan, results)
            return results

    return on_every_rank(team, work)


def verify(
    trajectory: Paths,
    *,
    expect: float | None = None,
    computes: Computes = (),
    comm: "Communicator | None" = None,
    **options: Unpack[Options],
) -> "Verdict":
    """Compare with the thermo output in the log given as `lammps_input`, or else with an expected temperature."""
    team = Team(comm)

    def work() -> "Verdict":
        if expect is None:
            require_log(options)
        else:
            require_target(expect)
        with analysed(team, trajectory, computes, options, Extras(), False, Keeping()) as (plan, results):
            return against_log(plan, results) if expect is None else against_target(plan, results, expect)

    return on_every_rank(team, work)


def as_list(computes: Computes) -> Sequence[str | Compute]:
    return [computes] if isinstance(computes, str | Compute) else computes


@contextlib.contextmanager
def analysed(
    team: Team,
    trajectory: Paths,
    computes: Computes,
    options: Options,
    extras: Extras,
    local_dof: bool,
    keeping: Keeping,
) -> Iterator[tuple[ComputePlan, Results]]:
    """The leader's work, with the inputs still open."""
    with opened(team, trajectory, as_list(computes), options, keeping, check_writable) as source:
        plan = plan_computes(source, local_dof)
        column_clashes(plan.ids, extras.pressure)
        definitions = dict.fromkeys(repr(compute) for stage in plan.stages for compute in stage.computes.values())
        identity = identity_of(source, plan.job, computes="; ".join(definitions), local_dof=str(local_dof))
        whole_identity = {**identity, "extras": repr(extras)}

        earlier = None
        if keeping.resume and keeping.output is not None:
            earlier = earlier_part(team, plan, extras, keeping.output, fingerprint(whole_identity))
        frames = source.frames
        new = np.arange(len(plan.job)) if earlier is None else rows_for(plan, frames[~np.isin(frames, earlier.frame)])
        builder = SeriesBuilder(plan, new, extras)
        keeper = Keeper(team, source, plan.job.only(new), keeping, builder.take)
        keeper.open({**identity, FRAMES_TAKEN: str(0 if earlier is None else len(earlier.frame))})
        keeper.finish()

        with team.timings.spent("writing"):
            results = builder.results(provenance_of(source, keeper, whole_identity, extras.norm))
            results = results if earlier is None else joined(earlier, results)
            if keeping.output is not None:
                save(results, keeping.output)
            keeper.discard_checkpoint()
        advise(plan, results)
        yield plan, results


def require_target(target: float) -> None:
    if not 0 < target < np.inf:
        raise MpitempError(f"--expect needs a positive temperature, not {target}.")


def require_log(options: Options) -> None:
    if options.get("lammps_input") is None:
        raise MpitempError(
            "--verify compares with the thermo output in a LAMMPS log.",
            "Add --lammps-input log.lammps. For other engines, use --expect TEMPERATURE.",
        )


def against_log(plan: ComputePlan, results: Results) -> "Verdict":
    from mpitemp.diagnosis import verify

    return verify(plan.source.replay, results, plan.source.stages[results.frame])


def glance_at_log(plan: ComputePlan, results: Results) -> None:
    """The log of another run gives believable numbers, so a few frames are compared even if nobody asked."""
    log, options = plan.source.replay.source, plan.source.options
    overridden = plan.stages[0].system.local_dof or any(options.get(name) for name in _OVERRIDES) or plan.source.asked
    if log is None or overridden or not plan.source.replay.printed or log.stat().st_size > _LARGEST_LOG_GLANCED_AT:
        return
    verdict = against_log(plan, rows_of(results, np.arange(min(len(results.frame), _FRAMES_GLANCED_AT))))
    if verdict.compared and not verdict.ok:
        first = next(line for line in verdict.lines if " differs from " in line)
        warn(first, f"Is {log} the log of this trajectory? --verify compares every step, and names the likely cause.")


def against_target(plan: ComputePlan, results: Results, target: float) -> "Verdict":
    from mpitemp.diagnosis import expect

    known = plan.stages[0].system.census.described is not None
    choices = (HeldBonds("water"), HeldBonds("h-bonds"), HeldBonds("all-bonds")) if known else ()
    alternatives = freedom_with(plan, results, choices) if known else {}
    return expect(results, target, half_step=plan.source.contents.half_step, alternatives=alternatives)
