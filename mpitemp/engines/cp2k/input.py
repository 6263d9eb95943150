"""CP2K's input, and its restart files, as a tree of sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_INCLUDE_DEPTH, MAX_LINE_BYTES
from mpitemp.textfile import read_text

_VARIABLE = re.compile(r"\$\{(\w+)(?:-([^}]*))?\}|\$(\w+)")


@dataclass
class InputSection:
    name: str
    parameter: str = ""
    lines: list[list[str]] = field(default_factory=list)
    sections: list["InputSection"] = field(default_factory=list)

    def all(self, path: str) -> list["InputSection"]:
        """`path` is such as "MOTION/PRINT"."""
        found = [self]
        for name in path.split("/"):
            found = [inner for section in found for inner in section.sections if inner.name == name]
        return found

    def first(self, path: str) -> "InputSection":
        """An empty one if there is none."""
        return next(iter(self.all(path)), InputSection(""))

    def words(self, *keywords: str) -> list[str]:
        """Of every line that has one of these keywords."""
        return [word for keyword, *words in self.lines if keyword.upper() in keywords for word in words]

    def word(self, *keywords: str) -> str:
        """The last, which follows any unit; or ""."""
        return "".join(self.words(*keywords)[-1:]).strip("\"'")


def read_input(path: Path) -> InputSection:
    open_sections = [InputSection("")]
    for line in _preprocessed(path, path.parent, {}, ()):
        first, *rest = words = line.split()
        if first.upper() == "&END":
            del open_sections[max(1, len(open_sections) - 1) :]
        elif first.startswith("&"):
            open_sections[-1].sections.append(section := InputSection(first[1:].upper(), " ".join(rest)))
            open_sections.append(section)
        else:
            open_sections[-1].lines.append(words)
    if len(open_sections) > 1:
        raise MpitempError(f"{path} ends inside &{open_sections[-1].name}.", "Give the run's whole input.")
    return open_sections[0]


def project_of(tree: InputSection) -> str:
    return Path(tree.first("GLOBAL").word("PROJECT", "PROJECT_NAME") or "PROJECT").name


def _preprocessed(path: Path, folder: Path, variables: dict[str, str], within: tuple[Path, ...]) -> Iterator[str]:
    """The lines that are not blank, after @SET, @IF and @INCLUDE."""
    if path in within or len(within) > MAX_INCLUDE_DEPTH:
        raise MpitempError(f"{path} includes itself, or is included too deeply.")
    skipping = False
    for line in re.sub(r"\\ *\n", " ", read_text(path)).split("\n"):
        line = re.split("[#!]", line, maxsplit=1)[0].strip()
        if "$" in line:
            line = _VARIABLE.sub(lambda use: variables.get((use[1] or use[3]).upper(), use[2] or ""), line)
        if len(line) > MAX_LINE_BYTES:
            raise MpitempError(f"{path} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        directive, rest = [*line.split(None, 1), "", ""][:2]
        directive = directive.upper()
        if skipping or directive == "@ENDIF":
            skipping = directive != "@ENDIF"
        elif directive == "@IF":
            left, relation, right = (word.strip("() ") for word in [*re.split("(==|/=)", rest), "", ""][:3])
            skipping = (left == right) != (relation == "==") if relation else left in ("", "0")
        elif directive == "@SET":
            name, value = [*rest.split(None, 1), "", ""][:2]
            variables[name.upper()] = value
        elif directive == "@INCLUDE":
            included = folder / rest.strip("\"'").replace("\0", "")
            if not included.is_file():
                raise MpitempError(f"{path} includes {included}, which is not there.", "Give NAME-1.restart instead.")
            yield from _preprocessed(included, folder, variables, (*within, path))
        elif directive and not directive.startswith("@"):
            yield line
