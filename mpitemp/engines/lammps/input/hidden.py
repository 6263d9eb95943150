"""A log whose commands `echo screen` or `echo none` hid: the script beside it has them, and the log has the runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from mpitemp.engines.lammps import recognises
from mpitemp.engines.lammps.input.words import Command
from mpitemp.engines.lammps.state.history import COMMANDS, History
from mpitemp.errors import Doubt, MpitempError, doubt, note, silenced
from mpitemp.textfile import start_of

_LARGEST_SCRIPT = 1 << 20


def hides_commands(commands: Sequence[Command]) -> bool:
    """Whether a log may lack commands: it turns the echo off, names a log that is missing, or echoes none at all."""
    for command in commands:
        if command.name == "log" or command.words[:2] in (("echo", "none"), ("echo", "screen")):
            return True
    return not any(len(command.words) > 1 and command.name in COMMANDS for command in commands)


def from_script(
    log: Path, commands: Sequence[Command], scripts: Sequence[Path], follow: Callable[[Path], History]
) -> History | None:
    """The history of the one script that agrees with all the `commands` that the log shows. None unless just one does.

    The `scripts` are tried, or else those beside the log. `follow` gives a script's history.
    """
    with silenced():
        fitting = [path for path in scripts or _scripts_beside(log) if _fits(path, commands, follow)]
    if len(fitting) != 1:
        return None
    note(f"{log} does not show all its commands, so they are taken from {fitting[0]}.")
    problem = f"{fitting[0]} stands in for {log}, but may have been changed since the run or been given -var."
    doubt(Doubt(problem, "Print temp at the dump's steps, or leave the echo of commands on."))
    return follow(fitting[0])


def _scripts_beside(log: Path) -> list[Path]:
    """The LAMMPS scripts in the log's folder, other than editors' backups."""
    found = []
    for path in sorted(log.parent.iterdir()):
        try:
            small = path.is_file() and path.stat().st_size < _LARGEST_SCRIPT and not path.name.endswith("~")
            if small and recognises(path, start_of(path)) == "script":
                found.append(path)
        except (MpitempError, OSError):
            continue
    return found


def _fits(script: Path, logged: Sequence[Command], follow: Callable[[Path], History]) -> bool:
    """Whether the script can be followed to its end, and has the log's runs and every command that the log shows."""
    try:
        history = follow(script)
    except MpitempError:
        return False
    compared = COMMANDS - {"run"}
    shown = {command.words[:2] for command in logged if len(command.words) > 1 and command.name in compared}
    followed = history.system.has_box and not any(run.definitions.doubt for run in history.runs)
    return followed and history.fits_outputs and shown <= history.commands_applied
