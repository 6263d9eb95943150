"""A folder in place of a trajectory."""

import shlex
from dataclasses import replace
from pathlib import Path

from mpitemp.activity import doing
from mpitemp.engines.registry import runs_in
from mpitemp.errors import MpitempError, note
from mpitemp.model.found_run import FoundRun
from mpitemp.options import listed
from mpitemp.plan.inputs.request import Request
from mpitemp.spelling import as_flag


def with_files_of_folder(request: Request, command: str, needs_positions: bool) -> Request:
    """If the trajectory is a folder, the request with the files of the run in it. Files that the user named stay."""
    if len(request.trajectory) != 1 or not Path(request.trajectory[0]).is_dir():
        return request
    (folder,) = request.trajectory
    run = _without_given_files(_only_run(request, command, needs_positions), request)
    note(f"taking {folder} as: {_command_line(command, run, needs_positions)}")
    positions = listed(run.positions) if needs_positions else []
    return replace(
        request,
        trajectory=tuple(listed(run.trajectory)),
        replay=(*listed(run.replay), *request.replay),
        top=request.top or run.top,
        positions=tuple(positions) or request.positions,
    )


def _only_run(request: Request, command: str, needs_positions: bool) -> FoundRun:
    """The folder's one run, or the one whose files the user named. If that leaves several, the error lists them."""
    (folder,) = request.trajectory
    with doing(f"looking through {folder}"):
        runs = runs_in(Path(folder))
    given = _given_files(request)
    named = [run for run in runs if any(path.resolve() in given for path in run.replay)]
    runs = named or runs
    if len(runs) > 1:
        commands = [_command_line(command, run, needs_positions) for run in runs]
        raise MpitempError(f"{folder} holds {len(runs)} runs. Choose one:", "\n  ".join(commands))
    return runs[0]


def _given_files(request: Request) -> set[Path]:
    return {Path(path).resolve() for path in (*request.replay, *listed(request.top), *listed(request.lammps_input))}


def _without_given_files(run: FoundRun, request: Request) -> FoundRun:
    """The run, less each of its files that an option has named or replaced."""
    given = _given_files(request)
    run = run._replace(replay=tuple(path for path in run.replay if path.resolve() not in given))
    if request.lammps_input:
        run = run._replace(replay=())
    if request.top:
        run = run._replace(top=None)
    if request.positions or request.finite_difference:
        run = run._replace(positions=())
    return run


def _command_line(command: str, run: FoundRun, needs_positions: bool) -> str:
    """The shell command that names the run's files one by one."""
    words = [shlex.join(["mpitemp", command, *listed(run.trajectory)])]
    words += [as_flag("replay", path) for path in listed(run.replay)]
    words += [as_flag("top", path) for path in listed(run.top)]
    if needs_positions:
        words += [as_flag("positions", path) for path in listed(run.positions)]
    return " ".join(words)
