"""CP2K's input, and its restart files, as a tree of sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_INCLUDE_DEPTH, MAX_LINE_BYTES
from mpitemp.textfile import read_text

_VARIABLE = re.compile(r"\$\{(?P<braced>\w+)(?:-(?P<default>[^}]*))?\}|\$(?P<bare>\w+)")


@dataclass
class InputSection:
    """One &NAME ... &END section. Each of its lines is a keyword and its words."""

    name: str
    parameter: str = ""
    lines: list[list[str]] = field(default_factory=list)
    sections: list["InputSection"] = field(default_factory=list)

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

    def words(self, *keywords: str) -> list[str]:
        """The words of every line that has one of these keywords."""
        return [word for keyword, *words in self.lines if keyword.upper() in keywords for word in words]

    def word(self, *keywords: str) -> str:
        """A keyword's value: its last word, which follows any unit. It is "" if the keyword is absent."""
        words = self.words(*keywords)
        if not words:
            return ""
        return words[-1].strip("\"'")


def read_input(path: Path) -> InputSection:
    """Reads an input or a restart into a nameless section, which holds the file's top-level ones."""
    open_sections = [InputSection("")]
    for line in _preprocessed(path, path.parent, {}, ()):
        first, *rest = words = line.split()
        if first.upper() == "&END":
            if len(open_sections) > 1:
                open_sections.pop()
        elif first.startswith("&"):
            section = InputSection(first[1:].upper(), " ".join(rest))
            open_sections[-1].sections.append(section)
            open_sections.append(section)
        else:
            open_sections[-1].lines.append(words)
    if len(open_sections) > 1:
        raise MpitempError(f"{path} ends inside &{open_sections[-1].name}.", "Give the run's whole input.")
    return open_sections[0]


def project_of(tree: InputSection) -> str:
    """The project's name, with which the names of its output files begin."""
    return Path(tree.first("GLOBAL").word("PROJECT", "PROJECT_NAME") or "PROJECT").name


def velocity_file_of(tree: InputSection) -> str:
    """The name that FILENAME gives the file of velocities, or "" if it gives none."""
    return Path(tree.first("MOTION/PRINT/VELOCITIES").word("FILENAME").lstrip("=")).name


def _preprocessed(path: Path, folder: Path, variables: dict[str, str], within: tuple[Path, ...]) -> Iterator[str]:
    """The lines that are not blank, after @SET, @IF and @INCLUDE. `within` are the files that include this one."""
    if path in within or len(within) > MAX_INCLUDE_DEPTH:
        raise MpitempError(f"{path} includes itself, or is included too deeply.")
    skipping = False
    for written in re.sub(r"\\ *\n", " ", read_text(path)).split("\n"):
        line = _expanded(written, variables)
        if len(line) > MAX_LINE_BYTES:
            raise MpitempError(f"{path} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        directive, rest = _first_word_and_rest(line)
        directive = directive.upper()
        if directive == "@ENDIF":
            skipping = False
        elif skipping:
            continue
        elif directive == "@IF":
            skipping = not _is_true(rest)
        elif directive == "@SET":
            name, value = _first_word_and_rest(rest)
            variables[name.upper()] = value
        elif directive == "@INCLUDE":
            included = folder / rest.strip("\"'").replace("\0", "")
            if not included.is_file():
                raise MpitempError(f"{path} includes {included}, which is not there.", "Give NAME-1.restart instead.")
            yield from _preprocessed(included, folder, variables, (*within, path))
        elif directive and not directive.startswith("@"):
            yield line


def _expanded(line: str, variables: dict[str, str]) -> str:
    """A line without its comment, and with $NAME, ${NAME} and ${NAME-default} replaced."""

    def value_of(use: re.Match[str]) -> str:
        name = use["braced"] or use["bare"]
        return variables.get(name.upper(), use["default"] or "")

    line = re.split("[#!]", line, maxsplit=1)[0].strip()
    return _VARIABLE.sub(value_of, line) if "$" in line else line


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
