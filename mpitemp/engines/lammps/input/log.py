"""A log as the commands that LAMMPS echoed into it, each with what it printed in reply."""

import re
from collections.abc import Iterator
from pathlib import Path

from mpitemp.engines.lammps.commands.thermo import RUN_END, RUN_STARTS, start_of_run
from mpitemp.engines.lammps.input.variables import has_variables
from mpitemp.engines.lammps.input.words import Command, plain_style, split, without_comment
from mpitemp.engines.lammps.settings import ALL_COMMANDS
from mpitemp.textfile import read_text

_SIGNS_OF_A_LOG = re.compile(
    r"^(LAMMPS \(\d|Loop time of \d|Per MPI rank memory|Reading (data|restart) file|Created \w+ box|"
    r"Lattice spacing in)",
    re.M,
)
_BANNER = "LAMMPS ("
_LIKE_A_COMMAND = re.compile(r"[a-z][a-z0-9_/]*(\s+[^\s=:]+)*\s*$")
"""How a command that is not known is told from LAMMPS's replies, which begin with a capital, a number or a space."""
_REPLIES = re.compile(
    r"dynamic group |using multi-threaded |set \d+ OpenMP |as well as all |reading \*|found \*|done$|"
    r"\w+ EOS |.* failure criterion$|material unspecific |requested reference |using \w+ neighbor list |wp ignored |"
    r"fix (style:|pafi compute name,|smd/wall_surface created )"
)
"""The replies that look like commands."""
_FRAMES_OF_PROSE = ("CITE-CITE-", "Info-Info-")
"""A line of either kind opens some text, and the next closes it."""
_PRD_DONE = "PRD done"
_RUNS = ("run", "minimize", "minimize/kk")


def is_log(text: str) -> bool:
    """Whether the text holds any line that only LAMMPS's own output has."""
    return bool(_SIGNS_OF_A_LOG.search(text))


def log_commands(path: Path, text: str) -> Iterator[Command]:
    """The commands of a whole simulation, which the `log` command may have spread over several files.

    A `clear` stands for each start of LAMMPS.
    """
    first = path.with_name("log.lammps")
    if not text.lstrip().startswith(_BANNER) and first != path and first.is_file():
        seen = {first.resolve()}
        commands = list(_chained(first, read_text(first), seen))
        if path.resolve() in seen:
            return iter(commands)
    return _chained(path, text, {path.resolve()})


def _chained(path: Path, text: str, seen: set[Path]) -> Iterator[Command]:
    """The commands of a log and of those that its `log` commands lead to. Each log that is opened is added to `seen`.

    A `log` command is passed on only if the log that it names is missing, and the commands go on after that one.
    """
    logs = {path.resolve(): _LogReader(path, text).commands()}  # The one being written is the last.
    gap = None
    while logs:
        current = next(reversed(logs.values()))
        command = next(current, None)
        if command is None:
            logs.popitem()
            continue
        if command.name != "log":
            if gap and command.name != "clear":
                yield gap
            gap = None
            yield command
            continue
        named = path.parent / command.word_at(1)
        if not named.is_file():
            gap = command
            continue
        key = named.resolve()
        if key in logs:
            logs[key] = logs.pop(key)
        elif key not in seen:
            seen.add(key)
            logs[key] = _LogReader(named, read_text(named)).commands()


class _LogReader:
    """Splits one log into its commands, each with the lines that follow it as its output."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._lines = text.split("\n")[:-1]  # A last line with no newline was still being written.
        self._position = 0
        self._waiting: Command | None = None
        """The last command, while its output is still being gathered."""
        self._output: list[str] = []

    def commands(self) -> Iterator[Command]:
        """Yields the log's commands in order, each once its output is complete."""
        while self._position < len(self._lines):
            number = self._position + 1
            line = self._next_line()
            if line.startswith(RUN_END):  # The end of a run whose start the log does not show.
                yield from self._finish_waiting()
                yield Command(("run",), f"{self._path}, line {number}", [*self._output, line])
                self._output = []
            elif words := self._command_in(line):
                yield from self._finish_waiting()
                self._output = [line] if line.startswith(_BANNER) else []
                yield from self._start(words, f"{self._path}, line {number}")
            else:
                self._output.append(line)
        yield from self._finish_waiting()

    def _next_line(self) -> str:
        """Takes a line, and any further ones that its triple quotes span."""
        line = self._lines[self._position]
        self._position += 1
        while line.count('"""') % 2 and self._position < len(self._lines):
            line += "\n" + self._lines[self._position]
            self._position += 1
        return line

    def _command_in(self, line: str) -> tuple[str, ...]:
        """The words of the command that the line just taken echoes or stands for. It is empty for plain output."""
        if line.startswith(_BANNER):
            return ("clear",)
        if line.startswith(RUN_STARTS):  # a run that another command started: `run every`, `temper`, Python
            self._position -= 1  # The line is also the first of that run's output.
            return ("run",)
        if line.startswith("ERROR"):
            self._waiting = None  # That command failed.
        elif line.startswith(_FRAMES_OF_PROSE):
            self._position = self._find((*_FRAMES_OF_PROSE, _BANNER))
            if not self._is_at(_BANNER):
                self._position += 1
        elif line.startswith("Read molecule template"):
            self._position += 1  # its title, which can be any text
        return _echoed(line)

    def _finish_waiting(self) -> Iterator[Command]:
        """Yields the command whose output was being gathered, if there is one."""
        if self._waiting:
            yield self._waiting
        self._waiting = None

    def _start(self, words: tuple[str, ...], where: str) -> Iterator[Command]:
        """Yields a run at once, with all its output. Any other command waits for its output, and `print` is skipped."""
        if words[0] == "print":
            self._position += _lines_printed(words)
        elif words[0] == "prd":
            yield Command(words, where, _arrivals(self._take_prd_output()))
        elif words[0] in _RUNS:
            yield Command(words, where, self._take_run_output())
        else:
            self._waiting = Command(words, where, self._output)

    def _take_run_output(self) -> list[str]:
        """Takes the lines up to and with the end of the run, or up to a new start of LAMMPS."""
        start, end = self._position, self._find((RUN_END, _BANNER))
        if end < len(self._lines) and self._lines[end].startswith(RUN_END):
            end += 1
        self._position = end
        return self._lines[start:end]

    def _take_prd_output(self) -> list[str]:
        """Takes the lines up to the end of a `prd`, or up to a new start of LAMMPS."""
        start, end = self._position, self._find((_PRD_DONE, _BANNER))
        self._position = end
        if end < len(self._lines) and self._lines[end].startswith(_PRD_DONE):
            self._position += 2  # That line and the next, which would pass for the end of another run.
        return self._lines[start:end]

    def _is_at(self, beginning: str) -> bool:
        """Whether there is a next line, and it begins so."""
        return self._position < len(self._lines) and self._lines[self._position].startswith(beginning)

    def _find(self, beginnings: tuple[str, ...]) -> int:
        """The index of the next line that begins in one of these ways, or else the number of lines."""
        lines = self._lines
        return next((at for at in range(self._position, len(lines)) if lines[at].startswith(beginnings)), len(lines))


def _lines_printed(words: tuple[str, ...]) -> int:
    """How many lines a `print` command writes into the log."""
    if len(words) < 2 or re.search(r"\bscreen (no|off|false|0)\b", " ".join(words[2:])):
        return 0
    return words[1].count("\n") + 1


def _echoed(line: str) -> tuple[str, ...]:
    """The words of a line that echoes a command. It is empty for any other line."""
    if not line.strip() or " CPU = " in line or _REPLIES.match(line):
        return ()
    name = line.split(None, 1)[0]
    if plain_style(name) not in ALL_COMMANDS and not _LIKE_A_COMMAND.match(line):
        return ()
    line = without_comment(line)
    return () if has_variables(line) else split(line)  # A line that holds a variable is echoed again with its value.


def _arrivals(lines: list[str]) -> list[str]:
    """The output of a `prd` as that of one run: its first row, and the last of each part that took steps.

    It rewinds the step after a quench or a dephasing, and its dumps show the state that last arrived at theirs.
    """
    start = start_of_run(lines)
    ends = [index for index, line in enumerate(lines) if line.startswith(RUN_END)]
    finished = bool(ends) and not "".join(lines[ends[-1] + 1 :]).strip() and " for " in lines[ends[-1]]
    closing = [lines[ends.pop()]] if finished else []
    last_rows = [lines[index - 1] for index in ends]
    return [*lines[start : start + 3], *last_rows, *closing]
