"""A folder or a run's name in place of a trajectory, and a trajectory whose run's files are to be found beside it."""

import contextlib
import os
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mpitemp import spelling
from mpitemp.activity import doing
from mpitemp.engines.registry import doubts_of, runs_holding, runs_in, runs_named
from mpitemp.errors import MpitempError, doubt, note, silenced
from mpitemp.model.found_run import Choice, FoundRun
from mpitemp.options import listed
from mpitemp.plan.inputs.request import Request
from mpitemp.readers.files.filesets import expand
from mpitemp.spelling import as_flag

_MOST_RUNS_LISTED, _MOST_FILES_LISTED = 12, 4


class _Call(NamedTuple):
    """What the user asked of the run that is being looked for."""

    request: Request
    command: str
    needs_positions: bool


def names_a_run(argument: str) -> bool:
    """Whether an argument stands for a whole run: a folder, or a name that no file has and that files are named after.

    It only lists the folder, so a name may yet turn out to be no run's.
    """
    if os.path.lexists(argument):
        return os.path.isdir(argument)
    folder, name = os.path.split(argument)
    if not name or "*" in name or "%" in name:
        return False
    first_job = name.partition("+")[0]
    try:
        return any(file.startswith(first_job) or f".{first_job}" in file for file in os.listdir(folder or "."))
    except (OSError, ValueError):
        return False


def with_files_of_folder(request: Request, command: str, needs_positions: bool, needs_report: bool = False) -> Request:
    """The request with the files of the run that it stands for. Files that the user named stay.

    With `needs_report`, the run's own numbers are wanted, so they are looked for beside a trajectory too.
    """
    call = _Call(request, command, needs_positions)
    if len(request.trajectory) == 1 and names_a_run(request.trajectory[0]):
        (argument,) = request.trajectory
        folder = Path(argument) if os.path.isdir(argument) else Path(argument).parent
        with doing(f"looking through {folder}"):
            return _with_run(call, _run_meant(call, folder), folder)
    # A user who asks for masses to be guessed means the trajectory to stand alone.
    if needs_report and request.trajectory and not (request.replay or request.lammps_input or request.guess_masses):
        return _with_files_beside(call)
    return request


def _run_meant(call: _Call, folder: Path) -> FoundRun:
    """The one run that the folder or the name stands for. If there are several, the error lists them."""
    (argument,) = call.request.trajectory
    given = _given_files(call.request)
    if os.path.isdir(argument):
        runs = runs_in(folder, described_by=given)
        problem = f"{argument} holds {len(runs)} runs."
    else:
        runs = _described(runs_named(folder, Path(argument).name), given)
        problem = f"{argument} is the name of {len(runs)} runs."
    if not runs:
        raise _no_such_name(call, folder)
    if len(runs) > 1:
        raise MpitempError(f"{problem} Choose one:", _menu(call, runs, folder))
    return runs[0]


def _no_such_name(call: _Call, folder: Path) -> MpitempError:
    problem = f"{call.request.trajectory[0]} does not exist"
    try:
        with silenced():
            runs = runs_in(folder)
    except MpitempError:
        return MpitempError(f"{problem}.")
    return MpitempError(f"{problem}, and no run has that name. The folder holds:", _menu(call, runs, folder))


def _described(runs: list[FoundRun], given: set[Path]) -> list[FoundRun]:
    """The runs that one of the given files describes; all of them, if it is of none."""
    return [run for run in runs if any(path.resolve() in given for path in run.replay)] or runs


def _with_files_beside(call: _Call) -> Request:
    """The request with the files of the run that wrote its trajectory, if the trajectory's folder shows which."""
    request, runs = call.request, []
    folder = Path(request.trajectory[0]).parent
    # Whatever is wrong with the trajectory is said when it is opened, and other files' faults are beside the point.
    with doing(f"looking through {folder}"), silenced(), contextlib.suppress(MpitempError):
        paths = [path for files in expand(request.trajectory) for path in files]
        if all(path.is_file() and path.parent == folder for path in paths):
            runs = _described(runs_holding(folder, paths), _given_files(request))
    runs = [run._replace(trajectory=tuple(map(Path, request.trajectory))) for run in runs if run.replay]
    if len(runs) == 1:
        return _with_run(call, runs[0], folder)
    if runs and not (request.top or request.masses):
        problem = f"{request.trajectory[0]} fits {len(runs)} runs. Choose one:"
        raise MpitempError(problem, _menu(call, runs, folder))
    return replace(request, searched=folder) if len(request.trajectory) == 1 else request


def _with_run(call: _Call, found: FoundRun, folder: Path) -> Request:
    """The request with a run's files. It says which they are, and raises the doubts about them."""
    request = call.request
    run = _without_given_files(found, request)
    if not call.needs_positions:
        run = run._replace(positions=())
    asked = " ".join(_shortened(request.trajectory))
    note(f"taking {asked} as: {_command_line(call.command, run)}")
    if run.jobs:
        jobs = " and ".join(run.jobs) if len(run.jobs) == 2 else ", ".join(_shortened(run.jobs))
        note(f"{len(run.jobs):,} jobs are joined as one run, since each continues the one before: {jobs}.")
    for message in run.notes:
        note(message)
    used = {*run.trajectory, *run.replay, *run.positions, *map(Path, listed(run.top))}
    guesses = [each for choice in run.choices if _is_ours(choice, used, request) for each in doubts_of(choice)]
    doubt(*dict.fromkeys([*guesses, *run.doubts, *run.passed_over]))
    return replace(
        request,
        trajectory=tuple(listed(run.trajectory)),
        replay=(*listed(run.replay), *request.replay),
        top=request.top or run.top,
        positions=tuple(listed(run.positions)) or request.positions,
        searched=folder,
    )


def _is_ours(choice: Choice, used: set[Path], request: Request) -> bool:
    """Whether a choice stands, rather than having been made by the user."""
    if choice.chosen:
        return not used.isdisjoint(choice.paths)
    return not _given_files(request)


def _given_files(request: Request) -> set[Path]:
    return {Path(path).resolve() for path in (*request.replay, *listed(request.top), *listed(request.lammps_input))}


def _without_given_files(run: FoundRun, request: Request) -> FoundRun:
    """The run, less each of its files that an option has named or replaced."""
    if given := _given_files(request):
        dropped = set(given)
        for choice in run.choices:
            if any(rival.path.resolve() in given and rival.kind == choice.kind for rival in choice.passed_over):
                dropped.update(path.resolve() for path in choice.paths)
        run = run._replace(replay=tuple(path for path in run.replay if path.resolve() not in dropped))
    if request.lammps_input:
        run = run._replace(replay=())
    if request.top:
        run = run._replace(top=None)
    if request.positions or request.finite_difference:
        run = run._replace(positions=())
    return run


def _menu(call: _Call, runs: Sequence[FoundRun], folder: Path) -> str:
    """A line for each run, which asks for it in the user's own words; and then what else the folder holds."""
    names = Counter(run.name for run in runs)
    lines = []
    for run in runs[:_MOST_RUNS_LISTED]:
        rivals = [other for other in runs if other.name == run.name and other is not run]
        own_files = [path for path in run.replay if not any(path in other.replay for other in rivals)]
        by_name = folder / run.name
        if os.path.lexists(by_name) or not names_a_run(str(by_name)) or (rivals and not own_files):
            line = _asking_for(call, run.trajectory, [*run.replay], run.top)
        else:
            line = _asking_for(call, [by_name], own_files[:1] if names[run.name] > 1 else [])
        lines.append(f"{line}  # {run.jobs[0]} to {run.jobs[-1]}" if run.jobs else line)
    if len(runs) > _MOST_RUNS_LISTED:
        lines.append(f"and {len(runs) - _MOST_RUNS_LISTED:,} more, up to {folder / runs[-1].name}")
    lines += [f"Besides, {each.problem}" for each in runs[0].passed_over]
    return "\n  ".join(lines)


def _asking_for(call: _Call, trajectory: Sequence[Path], replay: Sequence[Path], top: Path | None = None) -> str:
    """The user's command or call, with these files in the place of its first argument."""
    files = [f"./{name}" if name.startswith("-") else name for name in listed(trajectory)]
    if not spelling.on_command_line:
        arguments = [repr(files[0] if len(files) == 1 else files)]
        arguments += [f"replay={listed(replay)!r}"] if replay else []
        arguments += [f"top={str(top)!r}"] if top else []
        return f"mpitemp.{call.command}({', '.join(arguments)})"
    typed, argument = list(spelling.typed_words), call.request.trajectory[0]
    if argument not in typed[1:]:
        typed = [call.command, argument]
    place = typed.index(argument, 1)
    typed[place : place + 1] = files
    flags = [as_flag("replay", path) for path in listed(replay)] + [as_flag("top", path) for path in listed(top)]
    return " ".join([shlex.join(["mpitemp", *typed]), *flags])


def _command_line(command: str, run: FoundRun) -> str:
    """The shell command that names the run's files one by one. Of a long chain's, it names the first and the last."""
    words = ["mpitemp", command, *_shortened([shlex.quote(path) for path in listed(run.trajectory)])]
    if len(run.trajectory) > _MOST_FILES_LISTED or len(run.replay) > 3 * _MOST_FILES_LISTED:
        by_suffix: dict[str, list[str]] = {}
        for path in run.replay:
            kind = "" if path.suffix[1:].isdigit() else path.suffix
            by_suffix.setdefault(kind, []).append(as_flag("replay", str(path)))
        words += [word for flags in by_suffix.values() for word in _shortened(flags)]
    else:
        words += [as_flag("replay", path) for path in listed(run.replay)]
    words += [as_flag("top", path) for path in listed(run.top)]
    words += _shortened([as_flag("positions", path) for path in listed(run.positions)])
    return " ".join(words)


def _shortened(words: Sequence[str]) -> list[str]:
    return list(words) if len(words) <= _MOST_FILES_LISTED else [words[0], "...", words[-1]]
