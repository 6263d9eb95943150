"""A log whose commands `echo screen` or `echo none` hid: the script beside it has them, and the log has the runs."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from mpitemp.engines.lammps import recognises
from mpitemp.engines.lammps.input.words import Command
from mpitemp.engines.lammps.state.history import History
from mpitemp.errors import MpitempError, note
from mpitemp.textfile import start_of

_LARGEST_SCRIPT = 1 << 20


def hides_commands(commands: Sequence[Command]) -> bool:
    if any(
        command.words[:2] in (("echo", "none"), ("echo", "screen")) or command.name == "log" for command in commands
    ):
        return True
    return not any(len(command.words) > 1 for command in commands)


def from_script(
    log: Path, commands: Sequence[Command], scripts: Sequence[Path], follow: Callable[[Path], History]
) -> History | None:
    """None unless just one script, of those given or else of those beside the log, agrees with all that it shows."""
    with warnings.catch_warnings(action="ignore"):
        fitting = [path for path in scripts or _scripts_beside(log) if _fits(path, commands, follow)]
    if len(fitting) != 1:
        return None
    note(f"{log} does not show all its commands, so they are taken from {fitting[0]}.")
    return follow(fitting[0])


def _scripts_beside(log: Path) -> list[Path]:
    found = []
    for path in sorted(log.parent.iterdir()):
        try:
            small = path.is_file() and path.stat().st_size < _LARGEST_SCRIPT and not path.name.endswith("~")
            found += [path] if small and recognises(path, start_of(path)) == "script" else []
        except (MpitempError, OSError):
            continue
    return found


def _fits(script: Path, logged: Sequence[Command], follow: Callable[[Path], History]) -> bool:
    try:
        history = follow(script)
    except MpitempError:
        return False
    shown = {command.words[:2] for command in logged if len(command.words) > 1 and command.name != "run"}
    followed = history.system.has_box and not any(run.definitions.doubt for run in history.runs)
    return followed and history.fits_outputs and shown <= history.commands_applied
