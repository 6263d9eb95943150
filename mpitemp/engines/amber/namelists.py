"""The namelists of a run's input, as mdout echoes them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_ECHO = "Here is the input file:"
_OPENING = re.compile(r"\s*[&$]([a-z]\w*)", re.IGNORECASE)
# The echo may be cut at 80 columns, so a quotation also ends with its line.
_QUOTED = r"""'[^']*'?|"[^"]*"?"""
_WORD = re.compile(
    rf"(?<![^\s,])(?P<name>[a-z]\w*)(?:\([\d ,:]*\))?\s*=\s*(?P<value>{_QUOTED}|[^\s,/!&]*)"
    rf"|(?P<end>/|[&$]end\b)|{_QUOTED}|!.*",
    re.IGNORECASE,
)


class Entry(NamedTuple):
    """The opening of a namelist, or one of its variables. Names are in lower case."""

    namelist: str
    variable: str
    """This is "" for the opening."""
    value: str
    line: int


def entries_in(header: str) -> Iterator[Entry]:
    """The entries in an mdout's text, which must stop where the echo of the input does."""
    before, _, echo = header.partition(_ECHO)
    namelist = ""
    for number, line in enumerate(echo.split("\n"), before.count("\n") + 1):
        opening = _OPENING.match(line)
        if opening and opening[1].lower() != "end":
            namelist, line = opening[1].lower(), line[opening.end() :]
            yield Entry(namelist, "", "", number)
        for word in _WORD.finditer(line):
            if word["end"]:
                namelist = ""
            elif namelist and word["name"]:
                yield Entry(namelist, word["name"].lower(), word["value"], number)
