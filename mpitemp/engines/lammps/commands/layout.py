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
    """The precision that a printf format such as %.8g gives. None if it is not one for real numbers."""
    match = _CONVERSION.search(conversion)
    if match is None:
        return None
    digits = 6 if match[1] is None else int(match[1] or 0)
    letter = match[2].lower()
    if letter == "f":
        return Precision(digits, fixed=True)
    if letter == "e":  # One more digit stands before the point.
        return Precision(digits + 1)
    if letter == "g":
        return Precision(max(1, digits))
    return None


@dataclass(frozen=True)
class PrintedColumn:
    keyword: str
    name: str | None
    """The name that `colname` gave it, if any."""
    precision: Precision

    @property
    def heading(self) -> str:
        return self.name or self.keyword


@dataclass(frozen=True)
class PrintLayout:
    """The columns of thermo output or of a dump, with the formats and names that commands have given them."""

    keywords: tuple[str, ...]
    line_format: str = ""
    float_format: str = ""
    formats: tuple[tuple[str, str], ...] = ()
    """Pairs of a column, by number or keyword, and its format. The last one for a column holds."""
    names: tuple[tuple[str, str], ...] = ()
    """Pairs of a column and its name, in the same way."""

    def with_format(self, arguments: Arguments) -> Self:
        """The layout after the values of a `format` keyword."""
        which = arguments.word("what to format")
        if which == "none":
            return replace(self, line_format="", float_format="", formats=())
        text = arguments.word("the format")
        if which == "line":
            return replace(self, line_format=text)
        if which == "float":
            return replace(self, float_format=text)
        return replace(self, formats=_with_setting(self.formats, which, text))

    def with_name(self, arguments: Arguments) -> Self:
        """The layout after the values of a `colname` keyword."""
        which = arguments.word("a column")
        if which in ("default", "auto"):
            return replace(self, names=())
        name = arguments.word("its name")
        return replace(self, names=_with_setting(self.names, which, name))

    def columns(self, length: Callable[[str], int | None], default: Precision) -> list[PrintedColumn]:
        """Each column's keyword, name and precision, with wildcards written out.

        `length` counts the values behind a wildcard. One that it cannot count stays a single column, and from there on
        columns can be picked only by keyword.
        """
        keywords = [each for keyword in self.keywords for each in _expanded(keyword, length)]
        line_formats = dict(enumerate((match[0] for match in _CONVERSION.finditer(self.line_format)), 1))
        columns = []
        can_number = True
        for number, keyword in enumerate(keywords, 1):
            if "*" in keyword:
                can_number = False
            place = (number, len(keywords)) if can_number else None
            conversion = _last(self.formats, keyword, place) or self.float_format or line_formats.get(number, "")
            name = _last(self.names, keyword, place)
            precision = _precision_of(conversion) or default
            columns.append(PrintedColumn(keyword, None if name == "default" else name, precision))
        return columns


def _with_setting(settings: Sequence[tuple[str, str]], column: str, value: str) -> tuple[tuple[str, str], ...]:
    """The settings with this one last, in place of any earlier one for the same column."""
    others = [(which, old) for which, old in settings if which != column]
    return (*others, (column, value))


def _expanded(keyword: str, length: Callable[[str], int | None]) -> list[str]:
    """The keywords that one such as c_T[2*] stands for. Any other, or one of unknown `length`, stays as it is."""
    match = _WILDCARD.fullmatch(keyword)
    if match is None:
        return [keyword]
    name, indices = match.groups()
    highest = length(name) if indices.endswith("*") else 1
    if not highest:
        return [keyword]
    return [f"{name}[{index}]" for index in wildcard_range(indices, highest) or ()]


def _last(settings: Sequence[tuple[str, str]], keyword: str, place: tuple[int, int] | None) -> str | None:
    """The last of the settings that is for this column. `place` is its number and the number of columns, if known."""
    for which, value in reversed(settings):
        if which == keyword:
            return value
        if place:
            number, total = place
            from_the_end = is_integer(which) and int(which) == number - total - 1
            if from_the_end or number in (wildcard_range(which, total) or ()):
                return value
    return None
