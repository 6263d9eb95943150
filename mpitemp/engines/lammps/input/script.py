"""An input script as the commands that LAMMPS would carry out, with its loops, branches and includes followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.engines.lammps.input.expressions import decide
from mpitemp.engines.lammps.input.words import Command, is_integer, split, without_comment
from mpitemp.engines.lammps.state.history import History
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.limits import MAX_COMMANDS, MAX_INCLUDE_DEPTH, MAX_LINE_BYTES
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_MAYBE = "$(if)"
"""Stands for the arguments of a command that may not have been carried out."""
_NAMING_WORDS = {"fix": 4, "compute": 4, "group": 2, "region": 2, "compute_modify": 2, "mass": 2, "set": 99}
"""How many words of a command that may not have been carried out are kept, to show what it bears on."""
_ON_TRUST = 30_000
"""How many commands a script may carry out before each of its loops must show that it will end."""


def _give_the_log() -> str:
    return f"The log shows what happened: give it with {option('lammps_input')} instead."


@dataclass
class _File:
    """A script's commands, each with the number of its first line, and the index of each label found so far."""

    path: Path
    lines: list[tuple[int, str]] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)


@dataclass
class _Place:
    """A place in a script: the index, among its `lines`, of the next command."""

    file: _File
    line: int = 0


def _parsed(path: Path, text: str) -> _File:
    """Splits a script into commands, with continued lines joined and comments dropped."""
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
    """Carries out a script's flow of control, and hands every other command to the `history`.

    A command is `certain` unless it depends on something that only the run itself would show.
    """

    def __init__(self, path: Path, text: str, history: History) -> None:
        self._history, self._variables = history, history.variables
        self._files = {path: _parsed(path, text)}
        self._places = [_Place(self._files[path])]
        self._skip_jump: bool | None = False
        """Whether a `next` has run out of values, which cancels the next jump. None if that is not known."""
        self._undecided: set[str] = set()
        self._commands_left = MAX_COMMANDS
        self._turns: dict[str, int] = {}
        """The commands that were left when each jump was last taken."""
        self._turns_left: int | None = None
        """How many values the last `next` left, if there has been one since the last jump."""

    def follow(self) -> None:
        """Carries out the script to its end."""
        while self._places:
            self._follow_file()

    def _follow_file(self) -> None:
        """Carries out the innermost file's commands until it ends or is left."""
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
        """Carries out one line, with its variables substituted."""
        self._commands_left -= 1
        if self._commands_left < 0:
            raise self._endless(where)
        words = split(self._variables.substitute(without_comment(line), where))
        if words[:1] == ("partition",):
            words, certain = words[3:], False
        if not words:
            return
        self._dispatch(Command(words, where), certain)

    def _dispatch(self, command: Command, certain: bool) -> None:
        """Follows a command that steers the script, or hands any other to the history."""
        words = command.words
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
            case "next":
                self._variables.forget(words[1:])
            case "variable" if not certain:
                self._variables.forget(words[1:2])
            case "run" if certain and "every" in words[2:]:
                self._run_in_parts(command)
            case name if "$" in name:
                self._history.doubt(command.unsupported("which command this is cannot be known"))
            case name if not certain:
                naming = words[: _NAMING_WORDS.get(name, 1)]
                self._history.apply(Command((*naming, _MAYBE), command.where))
            case _:
                self._history.apply(command)

    def _branch(self, command: Command, certain: bool) -> None:
        """Follows an `if`. From a condition that cannot be decided on, every branch that may run is uncertain."""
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
        """Follows a `jump` or a `quit`."""
        skipped: bool | None = False
        if command.name == "jump":
            skipped, self._skip_jump = self._skip_jump, False
        turns_left, self._turns_left = self._turns_left, None
        if skipped or not self._places:
            return
        cannot_follow = skipped is None or any("$" in word for word in command.words)
        if cannot_follow or not certain:
            # Going on once and leaving the second time round sees all of a loop's commands, and always ends.
            first_time = command.where not in self._undecided
            self._note_undecided(command)
            if first_time or cannot_follow:
                return
        if command.name == "jump":
            self._jump(command, certain, turns_left)
        else:
            self._places.clear()

    def _note_undecided(self, command: Command) -> None:
        """Doubts, once for each place, a `jump` or `quit` that may not have happened. A jump loses the step."""
        if command.name == "jump":
            self._history.lose_step()
        if command.where not in self._undecided:
            self._undecided.add(command.where)
            doubt(Doubt(f"{command.quoted}: whether this happened depends on the run.", _give_the_log()))

    def _jump(self, command: Command, certain: bool, turns_left: int | None) -> None:
        """Moves to a jump's target. An uncertain jump back within the file is not taken."""
        target, here = self._target(command), self._places[-1]
        same_file = target.file is here.file
        goes_back = same_file and target.line < here.line
        if goes_back and not certain:
            return
        if goes_back or not same_file:
            self._check_that_it_ends(command.where, turns_left)
        self._places[-1] = target

    def _check_that_it_ends(self, where: str, turns_left: int | None) -> None:
        """Refuses a jump in a script that has run long, unless a `next` will end its loop within the limit."""
        before, self._turns[where] = self._turns.get(where), self._commands_left
        if before is None or MAX_COMMANDS - self._commands_left < _ON_TRUST:
            return
        if turns_left is None or turns_left * (before - self._commands_left) > self._commands_left:
            raise self._endless(where)

    def _endless(self, where: str) -> MpitempError:
        """The error for a script that seems never to end."""
        done = min(MAX_COMMANDS - self._commands_left, MAX_COMMANDS)
        return MpitempError(f"{where}: the script is still looping after {done:,} commands.", _give_the_log())

    def _target(self, command: Command) -> _Place:
        """The place that a `jump` leads to: a label, or the start of a file."""
        if len(command.words) < 2:
            raise MpitempError(f"{command.quoted}: it names no file.")
        file = self._places[-1].file if command.words[1] == "SELF" else self._file(command)
        if len(command.words) == 2:
            return _Place(file)
        label = command.words[2]
        if label not in file.labels:
            file.labels[label] = self._find_label(file, label, command)
        return _Place(file, file.labels[label])

    def _find_label(self, file: _File, label: str, jump: Command) -> int:
        """The index of the command that defines a label."""
        for index, (_, line) in enumerate(file.lines):
            if line.startswith("label") and split(self._variables.substitute(line, jump.where))[1:2] == (label,):
                return index
        raise MpitempError(f"{jump.quoted}: {file.path} has no such label.")

    def _file(self, command: Command) -> _File:
        """The script that a `jump` or an `include` names. Each is read only once."""
        path = self._history.folder / self._variables.substitute(command.words[1], command.where)
        if path not in self._files:
            if not path.is_file():
                raise MpitempError(f"{command.quoted}: there is no file {path}.", _give_the_log())
            self._files[path] = _parsed(path, read_text(path))
        return self._files[path]

    def _include(self, command: Command, certain: bool) -> None:
        """Follows an included file. If the `include` is uncertain, so is each of the file's commands."""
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
        """Follows `run N every M ...`, which is a run of M steps and then the commands, again and again."""
        at = command.words.index("every", 2)
        _, length, *options = command.words[:at]
        every = command.word_at(at + 1)
        start = self._history.step if "upto" in options else 0
        if start is None or not (is_integer(length) and is_integer(every) and int(every) > 0):
            self._history.apply(Command(("run", _MAYBE), command.where))
            return
        total = int(length) - start
        if total // int(every) > self._commands_left:
            raise MpitempError(f"{command.quoted}: that is over {MAX_COMMANDS:,} runs.", _give_the_log())
        kept_options = [word for word in options if word != "upto"]
        for done in range(0, max(total, 1), int(every)):
            steps = str(min(int(every), total - done))
            self._carry_out(" ".join(["run", steps, *kept_options]), command.where, certain=True)
            for line in command.words[at + 2 :]:
                self._carry_out(line, command.where, certain=True)


def _branches(words: Sequence[str]) -> Iterator[tuple[str | None, Sequence[str]]]:
    """Each condition of an `if` with its commands; None for `else`."""
    starts = [index for index, word in enumerate(words) if index == 0 or word in ("elif", "else")]
    for start, stop in zip(starts, [*starts[1:], len(words)], strict=True):
        keyword, *rest = words[start:stop]
        if keyword == "else":
            yield None, rest
        elif rest and keyword == "if":
            yield rest[0], rest[2:]  # The word "then" comes between.
        elif rest:
            yield rest[0], rest[1:]
