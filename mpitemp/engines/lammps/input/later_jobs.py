"""The logs of several jobs, as the one log that they would have made by appending to it."""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.lammps.input.log import log_commands
from mpitemp.engines.lammps.input.words import Command
from mpitemp.textfile import read_text

_MAKES_A_BOX = ("read_restart", "read_data", "create_box")


def with_later_jobs(first_commands: Sequence[Command], first: Path, later_logs: Sequence[Path]) -> list[Command]:
    """The commands of the `first` log, followed by those of the later ones."""
    commands = list(first_commands)
    seen = {command.where for command in commands}
    folder = first.parent
    for log in later_logs:
        # A `log` command in an earlier one may have led here already.
        new = [command for command in log_commands(log, read_text(log)) if command.where not in seen]
        seen.update(command.where for command in new)
        if log.parent != folder:
            folder = log.parent
            commands.append(Command(("shell", "cd", str(folder.absolute())), str(log)))
        # A job that begins with a `log` command leaves its banner in another file.
        if any(command.name in _MAKES_A_BOX for command in new) and new[0].name != "clear":
            commands.append(Command(("clear",), str(log)))
        commands += new
    return commands
