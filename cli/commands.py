"""A function for each command. It runs on rank 0, calls the library, prints, and returns the exit status."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpitemp.api import run as running
from mpitemp.api.series import Extras
from mpitemp.api.session import keeping_of
from mpitemp.engine.keeper import Keeping
from mpitemp.options import listed
from mpitemp.parallel.team import Team
from mpitemp.parallel.timings import Timings, report
from mpitemp.results.files import load, write_csv
from mpitemp.results.statistics import profile_summary, summary

from .arguments import options_of
from .console import Console

FOUND_A_PROBLEM = 1


def run(arguments: Namespace, team: Team, console: Console) -> int:
    options, extras = options_of(arguments), Extras(arguments.pressure, arguments.norm)
    if arguments.verify:
        running.require_log(options)
    if arguments.expect is not None:
        running.require_target(arguments.expect)
    keeping = _keeping(arguments, console)
    with running.analysed(
        team, arguments.trajectory, arguments.compute, options, extras, arguments.local_dof, keeping
    ) as (plan, results):
        if not arguments.verify:
            running.glance_at_log(plan, results)
        _deliver(results, arguments, team, console, summary)
        verdicts = [running.against_log(plan, results)] if arguments.verify else []
        if arguments.expect is not None:
            verdicts.append(running.against_target(plan, results, arguments.expect))
    console.say(line for verdict in verdicts for line in verdict.lines)
    _report_timings(arguments, team, console)
    return 0 if all(verdict.ok for verdict in verdicts) else FOUND_A_PROBLEM


def profile(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.api.profile import profiled

    cells = arguments.along, arguments.bins, arguments.by, arguments.within
    result = profiled(team, arguments.trajectory, *cells, options_of(arguments), _keeping(arguments, console))
    _deliver(result, arguments, team, console, profile_summary)
    _report_timings(arguments, team, console)
    return 0


def check(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.api.check import checked

    choices = arguments.nve, arguments.solute, arguments.within
    health = checked(team, arguments.trajectory, *choices, options_of(arguments), _keeping(arguments, console))
    print(health.to_json().rstrip() if arguments.json else health, flush=True)
    _draw(health, arguments)
    _report_timings(arguments, team, console)
    return 0 if health.ok else FOUND_A_PROBLEM


def info(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.api.info import described

    options = options_of(arguments)
    for line in described(team, arguments.trajectory, arguments.compute, options, arguments.local_dof, arguments.ranks):
        print(line, flush=True)
    return 0


def plot(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.results import plots

    picture = arguments.output or Path(arguments.result).with_suffix(".png")
    plots.check_plot_path(picture, [arguments.result])
    plots.plot(load(arguments.result), picture, arguments.compute)
    console.say([f"wrote {picture}"])
    return 0


def formats(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.readers.registry import FORMATS

    for known in FORMATS:
        print(
            f"{known.name}\n  written by  {known.writers}\n  provides    {known.provides}\n  a rank gets {known.shards}"
        )
    return 0


def doctor(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.api.doctor import examine

    lines, healthy = examine(team)
    print("\n".join(lines))
    return 0 if healthy else FOUND_A_PROBLEM


def _keeping(arguments: Namespace, console: Console) -> Keeping:
    if arguments.plot:
        from mpitemp.results.plots import check_plot_path

        others = [path for path in (arguments.top, arguments.lammps_input) if path]
        check_plot_path(arguments.plot, [*arguments.trajectory, *listed(arguments.positions), *others])
    return keeping_of(arguments.output, arguments.resume, arguments.checkpoint_every, console.progress)


def _deliver(
    result: Any, arguments: Namespace, team: Team, console: Console, closing: Callable[[Any], list[str]]
) -> None:
    with team.timings.spent("writing"):
        if arguments.output is None:
            write_csv(result, sys.stdout)
            sys.stdout.flush()
        _draw(result, arguments)
    if not arguments.quiet:
        console.say(closing(result))


def _draw(result: Any, arguments: Namespace) -> None:
    if arguments.plot:
        from mpitemp.results.plots import plot

        plot(result, arguments.plot)


def _gather_timings(team: Team) -> list[Timings]:
    return team.collect(team.timings)


def _report_timings(arguments: Namespace, team: Team, console: Console) -> None:
    if arguments.timings:
        console.say(report(team.everyone([_gather_timings] * team.size)))
