"""A log as the commands that LAMMPS echoed into it, each with what it printed in reply."""

import re
from collections.abc import Container, Iterator
from pathlib import Path

from mpitemp.engines.lammps.commands.thermo import RUN_END, RUN_STARTS
from mpitemp.engines.lammps.input.variables import has_variables
from mpitemp.engines.lammps.input.words import Command, split, without_comment
from mpitemp.textfile import read_text

_SIGNS_OF_A_LOG = re.compile(
    r"^(LAMMPS \(\d|Loop time of \d|Per MPI rank memory|Reading (data|restart) file|Created \w+ box|"
    r"Lattice spacing in)",
    re.M,
)
_BANNER = "LAMMPS ("
_PRD_ENDS = ("PRD done", _BANNER)
_RUNS = ("run", "minimize", "minimize/kk")


def is_log(text: str) -> bool:
    return bool(_SIGNS_OF_A_LOG.search(text))


def log_commands(path: Path, text: str, wanted: Container[str]) -> Iterator[Command]:
    """The `wanted` commands of a whole simulation, which the `log` command may have spread over several files.

    A `clear` stands for each start of LAMMPS.
    """
    first = path.with_name("log.lammps")
    if not text.lstrip().startswith(_BANNER) and first != path and first.is_file():
        seen = {first.resolve()}
        commands = list(_chained(first, read_text(first), wanted, seen))
        if path.resolve() in seen:
            return iter(commands)
    return _chained(path, text, wanted, {path.resolve()})


def _chained(path: Path, text: str, wanted: Container[str], seen: set[Path]) -> Iterator[Command]:
    """A `log` command is passed on only if the log that it names is missing, and the commands go on after that one."""
    logs, gap = {path.resolve(): _commands(path, text, wanted)}, None  # The one being written is the last.
    while logs:
        command = next(next(reversed(logs.values())), None)
        if command is None:
            logs.popitem()
        elif command.name != "log":
            yield from [gap, command] if gap and command.name != "clear" else [command]
            gap = None
        elif not (after := (path.parent / "".join(command.words[1:2]))).is_file():
            gap = command
        elif (known := after.resolve()) in logs:
            logs[known] = logs.pop(known)
        elif known not in seen:
            seen.add(known)
            logs[known] = _commands(after, read_text(after), wanted)


def _commands(path: Path, text: str, wanted: Container[str]) -> Iterator[Command]:
    # A last line with no newline was still being written.
    lines = text.split("\n")[:-1]
    position = 0
    waiting: Command | None = None
    output: list[str] = []
    while position < len(lines):
        line, where = lines[position], f"{path}, line {position + 1}"
        position += 1
        while line.count('"""') % 2 and position < len(lines):
            line += "\n" + lines[position]
            position += 1
        words = _echoed(line, wanted)
        if line.startswith(_BANNER):
            words = ("clear",)
        elif line.startswith(RUN_STARTS):  # a run that another command started: `run every`, `temper`, Python
            words, position = ("run",), position - 1
        elif line.startswith(RUN_END):
            if waiting:
                yield waiting
            waiting = None
            yield Command(("run",), where, [*output, line])
            output = []
            continue
        elif line.startswith("ERROR"):
            waiting = None
        elif line.startswith("Read molecule template"):
            position += 1  # its title, which can be any text
        if not words:
            output.append(line)
            continue
        if waiting:
            yield waiting
        output = [line] if line.startswith(_BANNER) else []
        waiting = Command(words, where, output)
        if words[0] == "print":
            waiting = None
            shown = len(words) > 1 and not re.search(r"\bscreen (no|off|false|0)\b", " ".join(words[2:]))
            position += words[1].count("\n") + 1 if shown else 0
        elif words[0] == "prd":
            end = next((at for at in range(position, len(lines)) if lines[at].startswith(_PRD_ENDS)), len(lines))
            yield Command(words, where, _arrivals(lines[position:end]))
            waiting, position = None, end + 2 * lines[min(end, len(lines) - 1)].startswith(_PRD_ENDS[0])
        elif words[0] in _RUNS:
            end = _end_of_run(lines, position)
            yield Command(words, where, lines[position:end])
            waiting, position = None, end
    if waiting:
        yield waiting


def _echoed(line: str, wanted: Container[str]) -> tuple[str, ...]:
    """A line that still holds a variable is echoed again with its value."""
    name = line.split(None, 1)[:1]
    if not name or not (name[0] in wanted or name[0] in ("print", "log")) or " CPU = " in line:
        return ()
    line = without_comment(line)
    return () if has_variables(line) else split(line)


def _end_of_run(lines: list[str], start: int) -> int:
    for index in range(start, len(lines)):
        if lines[index].startswith((RUN_END, _BANNER)):
            return index + lines[index].startswith(RUN_END)
    return len(lines)


def _arrivals(lines: list[str]) -> list[str]:
    """The output of a `prd` as that of one run: its first row, and the last of each part that took steps.

    It rewinds the step after a quench or a dephasing, and its dumps show the state that last arrived at theirs.
    """
    start = next((index for index, line in enumerate(lines) if line.startswith(RUN_STARTS)), 0)
    ends = [index for index, line in enumerate(lines) if line.startswith(RUN_END)]
    finished = bool(ends) and not "".join(lines[ends[-1] + 1 :]).strip() and " for " in lines[ends[-1]]
    rows = [lines[index - 1] for index in ends[: len(ends) - finished]]
    return [*lines[start : start + 3], *rows, *(lines[index] for index in ends[-1:] if finished)]
