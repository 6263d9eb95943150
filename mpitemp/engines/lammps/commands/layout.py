"""How thermo output and dumps name and print their columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from mpitemp.engines.lammps.input.words import Arguments, is_integer, wildcard_range
from mpitemp.model.reported import Precision

_CONVERSION = re.compile(r"%[-+ #0]*\d*(?:\.(\d{0,3}))?[lL]*([a-zA-Z])")
_WILDCARD = re.compile(r"(\w+)\[(\d*\*\d*)\]")


def _precision_of(conversion: str) -> Precision | None:
    found = _CONVERSION.search(conversion)
    if not found or found[2] not in "efgEFG":
        return None
    digits = 6 if found[1] is None else int(found[1] or 0)
    return Precision(digits, fixed=True) if found[2] in "fF" else Precision(max(1, digits + (found[2] in "eE")))


@dataclass(frozen=True)
class PrintedColumn:
    keyword: str
    name: str | None
    """From `colname`."""
    precision: Precision

    @property
    def heading(self) -> str:
        return self.name or self.keyword


@dataclass(frozen=True)
class PrintLayout:
    keywords: tuple[str, ...]
    line_format: str = ""
    float_format: str = ""
    formats: tuple[tuple[str, str], ...] = ()
    """By column number or keyword, as are `names`. The last one for a column holds."""
    names: tuple[tuple[str, str], ...] = ()

    def with_format(self, arguments: Arguments) -> Self:
        which = arguments.word("what to format")
        if which == "none":
            return replace(self, line_format="", float_format="", formats=())
        text = arguments.word("the format")
        if which in ("line", "float"):
            return replace(self, line_format=text) if which == "line" else replace(self, float_format=text)
        return replace(self, formats=(*(each for each in self.formats if each[0] != which), (which, text)))

    def with_name(self, arguments: Arguments) -> Self:
        which = arguments.word("a column")
        if which in ("default", "auto"):
            return replace(self, names=())
        name = arguments.word("its name")
        return replace(self, names=(*(each for each in self.names if each[0] != which), (which, name)))

    def columns(self, length: Callable[[str], int | None], default: Precision) -> list[PrintedColumn]:
        """`length` counts the values behind a wildcard. One that it cannot count stays a single column, and from
        there on columns can be picked only by keyword."""
        keywords = [each for keyword in self.keywords for each in _expanded(keyword, length)]
        numbered = next((index for index, keyword in enumerate(keywords) if "*" in keyword), len(keywords))
        in_line = [found[0] for found in _CONVERSION.finditer(self.line_format)]
        columns = []
        for index, keyword in enumerate(keywords):
            place = (index + 1, len(keywords)) if index < numbered else None
            chosen = _last(self.formats, keyword, place) or self.float_format or "".join(in_line[index : index + 1])
            name = _last(self.names, keyword, place)
            columns.append(
                PrintedColumn(keyword, None if name == "default" else name, _precision_of(chosen) or default)
            )
        return columns


def _expanded(keyword: str, length: Callable[[str], int | None]) -> list[str]:
    found = _WILDCARD.fullmatch(keyword)
    highest = found and (length(found[1]) if found[2].endswith("*") else 1)
    if not found or not highest:
        return [keyword]
    return [f"{found[1]}[{index}]" for index in wildcard_range(found[2], highest) or ()]


def _last(settings: Sequence[tuple[str, str]], keyword: str, place: tuple[int, int] | None) -> str | None:
    for which, value in reversed(settings):
        if which == keyword:
            return value
        if place:
            number, total = place
            from_the_end = is_integer(which) and int(which) == number - total - 1
            if from_the_end or number in (wildcard_range(which, total) or ()):
                return value
    return None
