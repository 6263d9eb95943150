"""A function for each command. It runs on rank 0, calls the library, prints, and returns the exit status."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import mpitemp
from mpitemp.activity import doing
from mpitemp.errors import MpitempError
from mpitemp.parallel.team import Team
from mpitemp.parallel.timings import Timings, report
from mpitemp.results.files import load, write_csv
from mpitemp.results.series import Proven
from mpitemp.results.statistics import profile_summary, summary

from .arguments import options_of
from .console import Console, terminal_width, writes_to_terminal
from .many import runs_of

FOUND_A_PROBLEM, BAD_INPUT = 1, 2


def run(arguments: Namespace, team: Team, console: Console) -> int:
    keywords = _keywords(arguments, team, console, "pressure norm local_dof motions verify expect quantities")
    keywords["computes"] = arguments.compute
    if runs := runs_of(arguments):
        return _many(runs, keywords, arguments, team, console)
    results = mpitemp.run(**keywords)
    _deliver(results, arguments, team, console, summary)
    console.say(line for verdict in results.verdicts for line in verdict.lines)
    _close(results, arguments, team, console, asked=arguments.verify)
    return 0 if all(verdict.ok for verdict in results.verdicts) else FOUND_A_PROBLEM


def profile(arguments: Namespace, team: Team, console: Console) -> int:
    own = "along bins range center by flow window directions motions density fit within interface heat_rate"
    keywords = _keywords(arguments, team, console, own)
    if runs := runs_of(arguments):
        return _many(runs, keywords, arguments, team, console)
    result = mpitemp.profile(**keywords)
    _deliver(result, arguments, team, console, profile_summary)
    _close(result, arguments, team, console)
    return 0


def atoms(arguments: Namespace, team: Team, console: Console) -> int:
    keywords = _keywords(arguments, team, console, "cutoff flow window within")
    if arguments.output is None:
        keywords["stream"] = sys.stdout.buffer
        if writes_to_terminal(sys.stdout):  # The bar would be drawn among the rows.
            keywords["progress"] = None
    result = mpitemp.atoms(**keywords)
    if arguments.output is None:
        _flush()
    if not arguments.quiet:
        console.say([result.summary()])
    _close(result, arguments, team, console)
    return 0


def check(arguments: Namespace, team: Team, console: Console) -> int:
    keywords = _keywords(arguments, team, console, "nve expect solute within")
    if runs := runs_of(arguments):
        return _many(runs, keywords, arguments, team, console)
    health = mpitemp.check(**keywords)
    with console.status.cleared():
        print(health.to_json().rstrip() if arguments.json else health, flush=True)
    _draw(health, arguments)
    _close(health, arguments, team, console)
    return 0 if health.ok else FOUND_A_PROBLEM


def _many(runs: list[str], keywords: dict[str, Any], arguments: Namespace, team: Team, console: Console) -> int:
    """Any of the three commands above, on several runs."""
    del keywords["trajectory"]
    keywords["progress"] = partial(console.progress, unit="runs")
    many = mpitemp.run_many(runs, arguments.command, average=getattr(arguments, "average", False), **keywords)
    if many.holds_checks:
        with console.status.cleared():
            print(
                many.to_json().rstrip() if arguments.json else "\n".join(many.summary() + many.objections()), flush=True
            )
        _draw(many, arguments)
    else:
        _deliver(many, arguments, team, console, mpitemp.ManyRuns.summary)
        console.say(many.objections())
    if many.failures:
        console.say([f"mpitemp: error: {len(many.failures):,} of {len(runs):,} runs could not be read."])
    _close(many, arguments, team, console, asked=getattr(arguments, "verify", False))
    if many.failures:
        return BAD_INPUT
    return 0 if many.ok else FOUND_A_PROBLEM


def info(arguments: Namespace, team: Team, console: Console) -> int:
    def show(line: str) -> None:
        with console.status.cleared():
            print(line, flush=True)

    own = {"computes": arguments.compute, "local_dof": arguments.local_dof, "ranks": arguments.ranks, "comm": team}
    mpitemp.info(arguments.trajectory, **own, show=show, **options_of(arguments))
    return 0


def plot(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.results import plots

    files = arguments.result
    picture = arguments.output or Path(files[0]).with_suffix(".png")
    plots.check_plot_path(picture, files)
    names = _names_in_legend(files, arguments.name)
    results = {name: load(file, allow_cut=True) for name, file in zip(names, files, strict=True)}
    look = {name: getattr(arguments, name) for name in ("panels", "log", "limits", "size", "times")}
    plots.plot(results, picture, arguments.compute, **look)
    console.say([f"wrote {picture}"])
    return 0


def _names_in_legend(files: list[str], given: list[str]) -> list[str]:
    """The names that were given, or else the least part of the files' paths that tells them apart."""
    if given and not len(files) == len(given) == len(set(given)):
        raise MpitempError(f"each result needs a --name of its own, and there are {len(files)}.")
    if given or len(files) == 1:
        return given or [""]
    paths = [Path(file) for file in files]
    for names in ([path.stem for path in paths], [path.absolute().parent.name for path in paths], files):
        if len(set(names)) == len(files):
            return names
    raise MpitempError("a result is given twice.")


def formats(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.readers.registry import FORMATS

    for known in FORMATS:
        print(
            f"{known.name}\n  written by  {known.writers}\n  provides    {known.provides}\n  a rank gets {known.shards}"
        )
    return 0


def completion(arguments: Namespace, team: Team, console: Console) -> int:
    import shtab

    from .flags import parser

    print(shtab.complete(parser(), arguments.shell))
    return 0


def doctor(arguments: Namespace, team: Team, console: Console) -> int:
    from mpitemp.api.doctor import examine

    lines, healthy = examine(team)
    print("\n".join(lines))
    return 0 if healthy else FOUND_A_PROBLEM


def _keywords(arguments: Namespace, team: Team, console: Console, own: str) -> dict[str, Any]:
    """For the library's call, whose keywords have the names of the flags. `own` are those of this command alone."""
    if arguments.plot:
        from mpitemp.results.plots import check_plot_path

        check_plot_path(arguments.plot)
    flags = {
        name: getattr(arguments, name) for name in ("trajectory", "output", "resume", "checkpoint_every", *own.split())
    }
    return {**flags, **options_of(arguments), "comm": team, "progress": console.progress}


def _deliver(
    result: Any, arguments: Namespace, team: Team, console: Console, closing: Callable[[Any], list[str]]
) -> None:
    with team.timings.spent("writing"):
        if arguments.output is None:
            with console.status.cleared():
                if writes_to_terminal(sys.stdout):
                    from mpitemp.results.views import for_terminal

                    print("\n".join(for_terminal(result, terminal_width())))
                else:
                    write_csv(result, sys.stdout)
            _flush()
        _draw(result, arguments)
    if not arguments.quiet:
        console.say(closing(result))


def _flush() -> None:
    """A network file system may report a full disk only when a descriptor is closed."""
    sys.stdout.flush()
    with suppress(io.UnsupportedOperation):
        os.close(os.dup(sys.stdout.fileno()))


def _draw(result: Any, arguments: Namespace) -> None:
    if arguments.plot:
        from mpitemp.results.plots import plot

        with doing(f"drawing {arguments.plot}"):
            plot(result, arguments.plot)


def _gather_timings(team: Team) -> list[Timings]:
    return team.collect(team.timings)


def _close(result: Proven, arguments: Namespace, team: Team, console: Console, asked: bool = False) -> None:
    """End with how far the result is proven. Under --quiet that is said only if the user `asked` for it."""
    if arguments.timings:
        console.say(report(team.everyone([_gather_timings] * team.size)))
    if asked or not arguments.quiet:
        console.say([str(result.evidence)])
