"""CP2K's input, and its restart files, as a tree of sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_INCLUDE_DEPTH, MAX_LINE_BYTES
from mpitemp.textfile import read_text

_VARIABLE = re.compile(r"\$\{(?P<braced>\w+)(?:-(?P<default>[^}]*))?\}|\$(?P<bare>\w+)")
_ROWS_OF_ATOMS = re.compile(r"(&(?:SHELL_|CORE_)?(?:COORD|VELOCITY)\b)[^&@#!]*\n(?=[ \t]*&END)", re.I)
"""A section of coordinates or velocities up to its &END, if it has no directive or comment. Group 1 is its name."""


class InputLine(NamedTuple):
    """A line of a section."""

    first: str
    """Its first word as written: a keyword, or in &COORD an atom's kind."""
    words: list[str]
    """The words after the first."""
    file: Path
    number: int

    @property
    def keyword(self) -> str:
        return self.first.upper()

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number}"


@dataclass
class InputSection:
    """One &NAME ... &END section."""

    name: str
    parameter: str = ""
    where: str = ""
    """The file and line at which it begins."""
    lines: list[InputLine] = field(default_factory=list)
    sections: list["InputSection"] = field(default_factory=list)
    unset_variables: dict[str, str] = field(default_factory=dict)
    """For a whole input, where each variable that had no value was first used. The command line may have set it."""

    def all(self, path: str) -> list["InputSection"]:
        """Every section at a path below this one, such as "MOTION/PRINT"."""
        found = [self]
        for name in path.split("/"):
            found = [inner for section in found for inner in section.sections if inner.name == name]
        return found

    def first(self, path: str) -> "InputSection":
        """The first section at a path, or an empty section if there is none."""
        sections = self.all(path)
        return sections[0] if sections else InputSection("")

    def lines_of(self, *keywords: str) -> list[InputLine]:
        """Every line that has one of these keywords."""
        return [line for line in self.lines if line.keyword in keywords]

    def words(self, *keywords: str) -> list[str]:
        """The words of every line that has one of these keywords."""
        return [word for line in self.lines_of(*keywords) for word in line.words]

    def word(self, *keywords: str) -> str:
        """A keyword's value: its last word, which follows any unit. It is "" if the keyword is absent."""
        words = self.words(*keywords)
        if not words:
            return ""
        return words[-1].strip("\"'")


def read_input(path: Path) -> InputSection:
    """Reads an input or a restart into a nameless section, which holds the file's top-level ones."""
    return _tree_of(path, _Preprocessor(path.parent, keeps_atoms=True))


def read_settings(path: Path) -> InputSection:
    """Reads an input without its coordinates and velocities, which are nearly all of a large one.

    The numbers of the lines after those are not the file's.
    """
    return _tree_of(path, _Preprocessor(path.parent, keeps_atoms=False))


def _tree_of(path: Path, preprocessor: "_Preprocessor") -> InputSection:
    open_sections = [InputSection("", unset_variables=preprocessor.unset)]
    for line in preprocessor.lines(path):
        if line.keyword == "&END":
            if len(open_sections) > 1:
                open_sections.pop()
        elif line.first.startswith("&"):
            section = InputSection(line.keyword[1:], " ".join(line.words), line.where)
            open_sections[-1].sections.append(section)
            open_sections.append(section)
        else:
            open_sections[-1].lines.append(line)
    if len(open_sections) > 1:
        raise MpitempError(f"{path} ends inside &{open_sections[-1].name}.", "Give the run's whole input.")
    return open_sections[0]


def number_in(word: str) -> float:
    """Parses a number, which may have a Fortran exponent. It raises ValueError for any other word."""
    return float(word.upper().replace("D", "E"))


class _Preprocessor:
    """Follows @SET, @IF and @INCLUDE, in a file and in those that it includes."""

    def __init__(self, folder: Path, keeps_atoms: bool) -> None:
        self._folder, self._keeps_atoms = folder, keeps_atoms
        self._variables: dict[str, str] = {}
        self.unset: dict[str, str] = {}
        """Where each variable that had no value was first used."""

    def lines(self, path: Path, within: tuple[Path, ...] = ()) -> Iterator[InputLine]:
        """The lines that are not blank. `within` are the files that include this one."""
        if path in within or len(within) > MAX_INCLUDE_DEPTH:
            raise MpitempError(f"{path} includes itself, or is included too deeply.")
        text, skipping = read_text(path), False
        if not self._keeps_atoms:
            text = _ROWS_OF_ATOMS.sub(r"\1\n", text)
        for number, written in _continued_lines(text):
            line = re.split("[#!]", written, maxsplit=1)[0].strip()
            if skipping:
                skipping = not line.upper().startswith("@ENDIF")
                continue
            if "$" in line:
                line = self._expanded(line, f"{path}, line {number}")
            if len(line) > MAX_LINE_BYTES:
                raise MpitempError(f"{path} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes.")
            first, rest = _first_word_and_rest(line)
            match first.upper():
                case "@IF":
                    skipping = not _is_true(rest)
                case "@SET":
                    name, value = _first_word_and_rest(rest)
                    self._variables[name.upper()] = value
                case "@INCLUDE":
                    yield from self.lines(self._included(rest, path), (*within, path))
                case _ if first and not first.startswith("@"):
                    yield InputLine(first, rest.split(), path, number)

    def _included(self, name: str, by: Path) -> Path:
        included = self._folder / name.strip("\"'").replace("\0", "")
        if not included.is_file():
            raise MpitempError(f"{by} includes {included}, which is not there.", "Give NAME-1.restart instead.")
        return included

    def _expanded(self, line: str, where: str) -> str:
        """A line with $NAME, ${NAME} and ${NAME-default} replaced."""

        def value_of(use: re.Match[str]) -> str:
            name = use["braced"] or use["bare"]
            value = self._variables.get(name.upper(), use["default"])
            if value is None:
                self.unset.setdefault(name, where)
            return value or ""

        return _VARIABLE.sub(value_of, line)


def _continued_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. One that ends in a backslash is joined with the next."""
    begun: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if line.rstrip(" ").endswith("\\"):
            begun.append(line.rstrip(" ")[:-1])
            continue
        yield number - len(begun), " ".join([*begun, line])
        begun = []


def _first_word_and_rest(text: str) -> tuple[str, str]:
    """Splits at the first blanks. A part that is missing is empty."""
    word, rest, *_ = [*text.split(None, 1), "", ""]
    return word, rest


def _is_true(condition: str) -> bool:
    """Evaluates the condition of an @IF: A == B, A /= B, or a lone word, which is false if it is empty or 0."""
    parts = [part.strip("() ") for part in re.split("(==|/=)", condition)]
    if len(parts) == 1:
        return parts[0] not in ("", "0")
    left, relation, right = parts[:3]
    return left == right if relation == "==" else left != right
