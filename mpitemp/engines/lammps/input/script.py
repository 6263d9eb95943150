"""An input script as the commands that LAMMPS would carry out, with its loops, branches and includes followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.engines.lammps.input.expressions import decide
from mpitemp.engines.lammps.input.words import Command, is_integer, split, without_comment
from mpitemp.engines.lammps.state.history import History
from mpitemp.errors import MpitempError, warn
from mpitemp.limits import MAX_COMMANDS, MAX_INCLUDE_DEPTH, MAX_LINE_BYTES
from mpitemp.textfile import read_text

_MAYBE = "$(if)"
"""Stands for the arguments of a command that may not have been carried out."""
_NAMING_WORDS = {"fix": 4, "compute": 4, "group": 2, "region": 2, "compute_modify": 2, "mass": 2, "set": 99}
_ON_TRUST = 30_000
_GIVE_THE_LOG = "The log shows what happened: give it with --lammps-input instead."


@dataclass
class _File:
    path: Path
    lines: list[tuple[int, str]] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)


@dataclass
class _Place:
    file: _File
    line: int = 0


def _parsed(path: Path, text: str) -> _File:
    file, held, first = _File(path), "", 1
    for number, line in enumerate([*text.split("\n"), ""], 1):
        held += line.rstrip()
        if len(held) > MAX_LINE_BYTES:
            raise MpitempError(f"{path}, line {first} is longer than the limit of {MAX_LINE_BYTES:,} characters.")
        if held.endswith("&"):
            held = held[:-1]
        elif held.count('"""') % 2:
            held += "\n"
        else:
            if command := without_comment(held).strip():
                file.lines.append((first, command))
            held, first = "", number + 1
    return file


class Script:
    def __init__(self, path: Path, text: str, history: History) -> None:
        self._history, self._variables = history, history.variables
        self._files = {path: _parsed(path, text)}
        self._places = [_Place(self._files[path])]
        self._skip_jump: bool | None = False
        self._undecided: set[str] = set()
        self._commands_left = MAX_COMMANDS
        self._turns: dict[str, int] = {}
        """The commands that were left when each jump was last taken."""
        self._turns_left: int | None = None
        """By the last `next`, if there has been one since the last jump."""

    def follow(self) -> None:
        while self._places:
            self._follow_file()

    def _follow_file(self) -> None:
        depth = len(self._places)
        while len(self._places) == depth:
            place = self._places[-1]
            if place.line >= len(place.file.lines):
                self._places.pop()
                return
            number, line = place.file.lines[place.line]
            place.line += 1
            self._carry_out(line, f"{place.file.path}, line {number}", certain=True)

    def _carry_out(self, line: str, where: str, certain: bool) -> None:
        self._commands_left -= 1
        if self._commands_left < 0:
            raise self._endless(where)
        words = split(self._variables.substitute(without_comment(line), where))
        if words[:1] == ("partition",):
            words, certain = words[3:], False
        if not words:
            return
        command = Command(words, where)
        match command.name:
            case "if":
                self._branch(command, certain)
            case "jump" | "quit":
                self._leave(command, certain)
            case "include":
                self._include(command, certain)
            case "next" if certain:
                exhausted = self._variables.advance(words[1:])
                self._skip_jump = self._skip_jump or exhausted
                self._turns_left = self._variables.values_left(words[1:])
            case "next" | "variable" if not certain:
                for name in words[1:] if command.name == "next" else words[1:2]:
                    self._variables.forget(name)
            case "run" if certain and "every" in words[2:]:
                self._run_in_parts(command)
            case name if "$" in name:
                self._history.doubt(command.unsupported("which command this is cannot be known"))
            case name:
                self._history.apply(
                    command if certain else Command((*words[: _NAMING_WORDS.get(name, 1)], _MAYBE), where)
                )

    def _branch(self, command: Command, certain: bool) -> None:
        for condition, commands in _branches(command.words):
            holds = condition is None or decide(self._variables.substitute(condition, command.where))
            if holds is False:
                continue
            certain = certain and holds is True
            for line in commands:
                self._carry_out(line, command.where, certain)
            if holds:
                return

    def _leave(self, command: Command, certain: bool) -> None:
        skipped, self._skip_jump = (self._skip_jump, False) if command.name == "jump" else (False, self._skip_jump)
        turns_left, self._turns_left = self._turns_left, None
        if skipped or not self._places:
            return
        if not certain or skipped is None or any("$" in word for word in command.words):
            # Going on once and leaving the second time round sees all of a loop's commands, and always ends.
            first_time = command.where not in self._undecided
            self._undecided.add(command.where)
            if command.name == "jump":
                self._history.lose_step()
            if first_time:
                warn(f"{command.quoted}: whether this happened depends on the run.", _GIVE_THE_LOG)
            if first_time or skipped is None or any("$" in word for word in command.words):
                return
        target = self._target(command) if command.name == "jump" else None
        if target is None:
            self._places.clear()
        elif certain or target.file is not self._places[-1].file or target.line >= self._places[-1].line:
            if target.file is not self._places[-1].file or target.line < self._places[-1].line:
                self._check_that_it_ends(command.where, turns_left)
            self._places[-1] = target

    def _check_that_it_ends(self, where: str, turns_left: int | None) -> None:
        """A long script may go on only in loops that a `next` will end within the limit."""
        before, self._turns[where] = self._turns.get(where), self._commands_left
        if before is None or MAX_COMMANDS - self._commands_left < _ON_TRUST:
            return
        if turns_left is None or turns_left * (before - self._commands_left) > self._commands_left:
            raise self._endless(where)

    def _endless(self, where: str) -> MpitempError:
        done = min(MAX_COMMANDS - self._commands_left, MAX_COMMANDS)
        return MpitempError(f"{where}: the script is still looping after {done:,} commands.", _GIVE_THE_LOG)

    def _target(self, command: Command) -> _Place:
        if len(command.words) < 2:
            raise MpitempError(f"{command.quoted}: it names no file.")
        file = self._places[-1].file if command.words[1] == "SELF" else self._file(command)
        if len(command.words) == 2:
            return _Place(file)
        label = command.words[2]
        for index, (_, line) in enumerate(file.lines if label not in file.labels else ()):
            if line.startswith("label") and split(self._variables.substitute(line, command.where))[1:2] == (label,):
                file.labels[label] = index
                break
        if label not in file.labels:
            raise MpitempError(f"{command.quoted}: {file.path} has no such label.")
        return _Place(file, file.labels[label])

    def _file(self, command: Command) -> _File:
        path = self._history.folder / self._variables.substitute(command.words[1], command.where)
        if path not in self._files:
            if not path.is_file():
                raise MpitempError(f"{command.quoted}: there is no file {path}.", _GIVE_THE_LOG)
            self._files[path] = _parsed(path, read_text(path))
        return self._files[path]

    def _include(self, command: Command, certain: bool) -> None:
        if len(command.words) < 2:
            raise MpitempError(f"{command.quoted}: it names no file.")
        if len(self._places) > MAX_INCLUDE_DEPTH:
            raise MpitempError(
                f"{command.quoted}: includes are nested more than {MAX_INCLUDE_DEPTH} deep.",
                "Check whether a file includes itself.",
            )
        if not self._places:
            return
        self._places.append(_Place(self._file(command)))
        if certain:
            self._follow_file()
            return
        depth, file = len(self._places), self._places[-1].file
        for number, line in file.lines:
            self._carry_out(line, f"{file.path}, line {number}", certain=False)
        del self._places[depth - 1 :]

    def _run_in_parts(self, command: Command) -> None:
        """`run N every M ...` is a run of M steps and then the commands, again and again."""
        at = command.words.index("every", 2)
        (_, length, *options), every = command.words[:at], "".join(command.words[at + 1 : at + 2])
        start = self._history.step if "upto" in options else 0
        if start is None or not (is_integer(length) and is_integer(every) and int(every) > 0):
            self._history.apply(Command(("run", _MAYBE), command.where))
            return
        total = int(length) - start
        if total // int(every) > self._commands_left:
            raise MpitempError(f"{command.quoted}: that is over {MAX_COMMANDS:,} runs.", _GIVE_THE_LOG)
        for done in range(0, max(total, 1), int(every)):
            steps = str(min(int(every), total - done))
            self._carry_out(
                " ".join(["run", steps, *(word for word in options if word != "upto")]), command.where, True
            )
            for line in command.words[at + 2 :]:
                self._carry_out(line, command.where, certain=True)


def _branches(words: Sequence[str]) -> Iterator[tuple[str | None, Sequence[str]]]:
    """Each condition of an `if` with its commands; None for `else`."""
    starts = [index for index, word in enumerate(words) if index == 0 or word in ("elif", "else")]
    for start, stop in zip(starts, [*starts[1:], len(words)], strict=True):
        keyword, *rest = words[start:stop]
        if keyword == "else":
            yield None, rest
        elif rest:
            yield rest[0], rest[2:] if keyword == "if" else rest[1:]
