"""A folder in place of a trajectory."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from mpitemp.activity import doing
from mpitemp.engines.registry import runs_in
from mpitemp.errors import MpitempError, note
from mpitemp.model.found_run import FoundRun
from mpitemp.options import Options, Paths, listed


def with_files_of_folder(
    paths: Sequence[str], options: Options, command: str, needs_positions: bool
) -> tuple[Sequence[str], Options]:
    """The trajectory and the options that a folder stands for. Files that the user named come first."""
    if len(paths) != 1 or not Path(paths[0]).is_dir():
        return paths, options
    with doing(f"looking through {paths[0]}"):
        runs = runs_in(Path(paths[0]))
    named = {Path(path).resolve() for name in ("replay", "top", "lammps_input") for path in listed(options.get(name))}  # type: ignore[arg-type]
    if len(runs) > 1:
        runs = [run for run in runs if named & {path.resolve() for path in run.replay}] or runs
    if len(runs) > 1:
        commands = [_command(command, run, needs_positions) for run in runs]
        raise MpitempError(f"{paths[0]} holds {len(runs)} runs. Choose one:", "\n  ".join(commands))
    (run,) = runs
    replay = () if options.get("lammps_input") else run.replay
    run = FoundRun(
        run.trajectory,
        tuple(path for path in replay if path.resolve() not in named),
        None if options.get("top") else run.top,
        () if options.get("positions") or options.get("finite_difference") else run.positions,
    )
    note(f"taking {paths[0]} as: {_command(command, run, needs_positions)}")
    found: Options = {"replay": [*run.replay, *listed(options.get("replay"))], "top": options.get("top") or run.top}
    if needs_positions and run.positions:
        found["positions"] = run.positions
    return listed(run.trajectory), {**options, **found}


def _command(command: str, run: FoundRun, needs_positions: bool) -> str:
    flags: dict[str, Paths] = {
        "--replay": run.replay,
        "--top": listed(run.top),
        "--positions": run.positions if needs_positions else (),
    }
    words = [word for flag, paths in flags.items() for path in listed(paths) for word in (flag, path)]
    return shlex.join(["mpitemp", command, *listed(run.trajectory), *words])
