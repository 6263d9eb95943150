"""Turns what could not be followed in a simulation into doubts about the runs that wrote the trajectory."""

from collections.abc import Iterator, Sequence

from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.engines.lammps.outcomes import RunOutcome
from mpitemp.engines.lammps.settings import UNKNOWN, Unfollowed, unfollowed_in_fix
from mpitemp.engines.lammps.state.dumped_runs import DumpedRuns
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import Doubt
from mpitemp.spec.groups import Ranges, leaves


def doubts_of(dumped: DumpedRuns, outcomes: Sequence[RunOutcome]) -> list[Doubt]:
    """Each doubt once, with the stages that it bears on. One that bears on no frame is dropped."""
    stages: dict[Doubt, set[int]] = {}
    first_of_kind: dict[tuple[str, str], Unfollowed] = {}
    written = set(dumped.written)
    for index, unfollowed in enumerate(_unfollowed_by_run(dumped.runs, outcomes)):
        if index not in written:
            continue
        run, outcome = dumped.runs[index], outcomes[index]
        doubts = list(run.doubts)
        for found in unfollowed:
            if outcome.contents.names.keys().isdisjoint(found.gap.shown_by):
                # A log shows each turn of a loop at another line.
                first = first_of_kind.setdefault((found.subject, found.gap.why), found)
                doubts += _as_doubts(first, run, outcome)
        for each in doubts:
            stages.setdefault(each, set()).add(index)
    return [each._replace(stages=frozenset(indices)) for each, indices in stages.items()]


def _unfollowed_by_run(runs: Sequence[Run], outcomes: Sequence[RunOutcome]) -> Iterator[list[Unfollowed]]:
    """For each run, what is unfollowed in earlier commands, in its own fixes, and in fixes that left a mark."""
    earlier: dict[tuple[str, str], Unfollowed] = {}
    done: set[Unfollowed] = set()
    for index, (run, outcome) in enumerate(zip(runs, outcomes, strict=True)):
        if index and run.system is not runs[index - 1].system:
            earlier.clear()
        own = [each for each in _unfollowed_in_fixes(outcome) if each not in done]
        done.update(each for each in own if each.gap.once)
        marks = [each for each in earlier.values() if each.gap != UNKNOWN or _rests_on_earlier_atoms(outcome)]
        yield [*run.unfollowed, *own, *marks]
        for found in own:
            if found.gap.lasts:
                earlier.setdefault((found.subject, found.gap.why), found)


def _unfollowed_in_fixes(outcome: RunOutcome) -> list[Unfollowed]:
    """What is unfollowed in a run's fixes, but for those on whose account computes are left out."""
    fixes = outcome.definitions.fixes.values()
    styles = frozenset(fix.style for fix in fixes)
    followed = (fix for fix in fixes if not isinstance(fix.effect, Unsupported))
    return [found for fix in followed for found in unfollowed_in_fix(fix.command, styles)]


def _rests_on_earlier_atoms(outcome: RunOutcome) -> bool:
    """Whether the run's temperatures would be wrong if an earlier fix had left atoms with other masses or types."""
    columns, stage = outcome.contents.names, outcome.stage
    masses_follow_types = "type" in columns and not outcome.definitions.has_own_masses
    if "mass" not in columns and not masses_follow_types:
        return True
    groups = (stage.groups[compute.group] for compute in stage.computes if compute.group in stage.groups)
    return any(isinstance(leaf, Ranges) and leaf.column == "type" for group in groups for leaf in leaves(group))


def _as_doubts(found: Unfollowed, run: Run, outcome: RunOutcome) -> list[Doubt]:
    """The doubt that a command casts on a run. One about groups is a doubt for each group that has a compute."""
    gap = found.gap
    if gap.shown_by:
        remedy = f'Add "{gap.shown_by[0]}" to the dump command.'
    elif run.command.output is None:
        remedy = "The simulation's log can show whether it matters, if it prints temp at the dump's steps."
    else:
        remedy = "Print temp at the dump's steps, to show whether it matters."
    doubt = Doubt(found.problem, remedy, gap.cleared_by)
    if not gap.regroups:
        return [doubt]
    groups = {compute.group for compute in outcome.stage.computes} & run.definitions.groups.keys()
    return [doubt._replace(group=group) for group in sorted(groups)]
