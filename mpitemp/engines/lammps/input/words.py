"""A LAMMPS command as words, and the ways in which one can be unusable."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NoReturn, TypeVar, cast

from mpitemp.errors import MpitempError
from mpitemp.spec.regions import Axis

AXES: tuple[Axis, Axis, Axis] = ("x", "y", "z")
QUOTED = r'""".*?"""|"[^"]*"|\'[^\']*\''
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMMENT = re.compile(rf"{QUOTED}|(#)", re.S)
_WORD = re.compile(r'"""(.*?)"""|"([^"]*)"|\'([^\']*)\'|(\S+)', re.S)
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d{1,19}", re.ASCII)
_SUFFIX = re.compile(r"/(kk(/device|/host)?|omp|gpu|intel|opt)$")
_TRUTH = {"yes": True, "on": True, "true": True, "1": True, "no": False, "off": False, "false": False, "0": False}

_Choice = TypeVar("_Choice", bound=str)


class Unsupported(MpitempError):
    """LAMMPS would take this, but mpitemp cannot follow it. In a script or log it costs only what depends on it."""


class Undefined(Unsupported):
    """A command names something that no command has defined."""


@dataclass(frozen=True)
class Command:
    """One command of a script, a log or a flag. `where` says which, for messages."""

    words: tuple[str, ...]
    """The name and the arguments. A word keeps its `$` where a variable's value could not be found."""
    where: str
    output: Sequence[str] | None = None
    """What LAMMPS printed in reply, if this comes from a log."""

    @property
    def name(self) -> str:
        return self.words[0]

    def word_at(self, index: int) -> str:
        """The word with this index, where the command's name has 0. It is empty if the command is shorter."""
        return self.words[index] if index < len(self.words) else ""

    @property
    def quoted(self) -> str:
        """The command and its place, as a message shows them."""
        line = " ".join(self.words)
        return f'"{line if len(line) < 160 else line[:157] + "..."}" ({self.where})'

    def reply(self, pattern: str) -> re.Match[str] | None:
        """The match in the first line of the output that holds the pattern."""
        for line in self.output or ():
            if match := re.search(pattern, line):
                return match
        return None

    def unsupported(self, reason: str) -> Unsupported:
        """The error, not yet raised, which says that this command cannot be followed."""
        return Unsupported(f"{self.quoted}: {reason}.")


def without_comment(line: str) -> str:
    """The line up to the first # that is outside quotes."""
    if "#" not in line:
        return line
    return next((line[: found.start()] for found in _COMMENT.finditer(line) if found[1]), line)


def split(line: str) -> tuple[str, ...]:
    """The words of a line. Text in quotes is one word, without its quotes."""
    if '"' not in line and "'" not in line:
        return tuple(line.split())
    return tuple(found[found.lastindex or 0] for found in _WORD.finditer(line))


def plain_style(style: str) -> str:
    """A style's name without its accelerator suffix."""
    return _SUFFIX.sub("", style)


def is_number(word: str) -> bool:
    return bool(_SIGNED_NUMBER.fullmatch(word)) and math.isfinite(float(word))


def is_integer(word: str) -> bool:
    return bool(_INTEGER.fullmatch(word))


def wildcard_range(word: str, highest: int) -> range | None:
    """The numbers that `*`, `2*`, `*3`, `2*3` or `2` stands for."""
    if not re.fullmatch(r"\d{1,7}|\d{0,6}\*\d{0,6}", word, re.ASCII):
        return None
    first, star, last = word.partition("*")
    if not star:
        return range(int(word), int(word) + 1)
    return range(int(first or 1), int(last or highest) + 1)


class Arguments:
    """Takes a command's words in turn. `what` names the word that is wanted, for the message if it is not there."""

    def __init__(self, command: Command, start: int = 1) -> None:
        self.command = command
        self._next = start

    def __bool__(self) -> bool:
        """Whether any words are left."""
        return self._next < len(self.command.words)

    def peek(self) -> str:
        """The next word, without taking it. It is empty if none is left."""
        return self.command.words[self._next] if self else ""

    def accept(self, word: str) -> bool:
        """Takes the next word if it is this one, and says whether it was."""
        if self.peek() != word:
            return False
        self._next += 1
        return True

    def skip(self, count: int = 1) -> None:
        self._next += count

    def word(self, what: str) -> str:
        """Takes the next word, which must be there and hold no variable of unknown value."""
        if not self:
            self.refuse(f"it ends where {what} should be")
        word = self.peek()
        if "$" in word:
            self.unsupported(f"the value of {word} is not known")
        self._next += 1
        return word

    def rest(self, what: str) -> list[str]:
        """Takes all the words that are left, of which there must be at least one."""
        words = [self.word(what)]
        while self:
            words.append(self.word(what))
        return words

    def number(self, what: str) -> float:
        word = self.word(what)
        if not is_number(word):
            self.refuse(f"{what} must be a number, not {word!r}")
        return float(word)

    def positive(self, what: str) -> float:
        value = self.number(what)
        if value <= 0:
            self.refuse(f"{what} must be above 0")
        return value

    def integer(self, what: str, least: int | None = None) -> int:
        word = self.word(what)
        if not is_integer(word):
            self.refuse(f"{what} must be a whole number, not {word!r}")
        if least is not None and int(word) < least:
            self.refuse(f"{what} must be at least {least}")
        return int(word)

    def choice(self, what: str, choices: Collection[_Choice]) -> _Choice:
        word = self.word(what)
        if word not in choices:
            self.refuse(f"{what} cannot be {word!r}", f"Choose from {', '.join(choices)}.")
        return cast(_Choice, word)

    def flag(self, what: str) -> bool:
        """Takes a yes or a no, in any of LAMMPS's spellings."""
        word = self.word(what)
        if word not in _TRUTH:
            self.refuse(f"{what} must be yes or no, not {word!r}")
        return _TRUTH[word]

    def end(self) -> None:
        """Refuses the command if any word is left."""
        if self:
            self.refuse(f"{self.word('')!r} is not expected there")

    def refuse(self, problem: str, remedy: str = "") -> NoReturn:
        """Raises an error for a command that is wrong."""
        # What is in a log was accepted by some version of LAMMPS, so there the shortcoming is ours.
        kind = MpitempError if self.command.output is None else Unsupported
        raise kind(f"{self.command.quoted}: {problem}.", remedy)

    def unsupported(self, reason: str) -> NoReturn:
        """Raises an error for a command that LAMMPS would take, but that cannot be followed here."""
        raise self.command.unsupported(reason)
