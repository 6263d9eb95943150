"""The masses that many-body potentials take from their files, in place of a `mass` command."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.lammps.input.words import Arguments, Command, is_number, plain_style, wildcard_range
from mpitemp.textfile import read_text

_SETS_MASSES = re.compile(r"eam|eam/(alloy|fs|he|cd|cd/old)|adp|meam|meam/(c|ms)|eim|bop")
_SETFL_HEADER = 5


def masses_from_potential(
    arguments: Arguments, pair_style: Sequence[str], folder: Path, types: int
) -> dict[int, float]:
    """The masses that a `pair_coeff` sets, by type. NaN where it sets one from a file that cannot be read."""
    command = arguments.command
    style, words = _style_and_coefficients(command, pair_style)
    if not _SETS_MASSES.fullmatch(style) or not words:
        return {}
    if style == "eam":
        first, second = (set(wildcard_range(word, types) or ()) for word in command.words[1:3])
        elements = dict.fromkeys(first & second, "")
    else:
        elements = {number: word for number, word in enumerate(words[-types:], 1) if word != "NULL"}
    # The file comes first, except for eim, which has it just before the types' elements.
    place = max(len(words) - types - 1, 0) if style == "eim" else 0
    path = _potential_file(words[place], folder)
    masses = _masses_in(read_text(path), style) if path else {}
    return {number: _number_or_nan(masses.get(element, "")) for number, element in elements.items()}


def _style_and_coefficients(pair_coeff: Command, pair_style: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """The pair style that a `pair_coeff` is for, and the words that it gives that style."""
    words = pair_coeff.words[3:]
    style = plain_style(pair_style[0]) if pair_style else ""
    if not (style.startswith("hybrid") and words):
        return style, words
    sub_style = words[0]
    if pair_style.count(sub_style) > 1:  # A number follows, which says which of them is meant.
        return plain_style(sub_style), words[2:]
    return plain_style(sub_style), words[1:]


def _potential_file(name: str, folder: Path) -> Path | None:
    """Looks for the file as it is named, and then by its last part in the `folder` and in $LAMMPS_POTENTIALS."""
    libraries = [Path(each) for each in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if each]
    candidates = [folder / name, *(each / Path(name).name for each in (folder, *libraries))]
    return next((path for path in candidates if path.is_file()), None)


def _number_or_nan(word: str) -> float:
    return float(word) if is_number(word) else float("nan")


def _second_word(words: Sequence[str]) -> str:
    return words[1] if len(words) > 1 else ""


def _masses_in(text: str, style: str) -> dict[str, str]:
    """The masses in a potential file, as written, by element. A file for one element has it under the empty name."""
    if style == "eam":  # Its second line has the atomic number, and then the mass.
        lines = text.split("\n", 2)
        return {"": _second_word(lines[1].split()) if len(lines) > 1 else ""}
    if style.startswith(("eam", "adp")):
        return _setfl_masses(text, style)
    text = re.sub(r"#.*", "", text)
    if style == "eim":
        return dict(re.findall(r"element:\s+(\S+)\s+\S+\s+(\S+)", text))
    if style == "bop":
        return {element: mass for mass, element in re.findall(r"^\s*\d+\s+(\S+)\s+([A-Za-z]\w*)\s*$", text, re.M)}
    entries = re.findall(r"^\s*['\"]?([A-Za-z]\w*)['\"]?\s+['\"]?[A-Za-z]\w*['\"]?\s+\S+\s+\S+\s+(\S+)", text, re.M)
    return dict(reversed(entries))  # In a MEAM library, an element's first entry holds.


def _setfl_masses(text: str, style: str) -> dict[str, str]:
    """The masses in a file of the setfl layout, by element. A file that is cut short gives those that it has whole.

    Three lines of comment come first, then the elements, then the tables' sizes. Each element's tables follow a line
    of its own: atomic number, mass, lattice constant and lattice.
    """
    lines = text.split("\n")[:-1]  # What follows the last line end may be cut inside a number.
    if len(lines) < _SETFL_HEADER:
        return {}
    *_, element_line, size_line = lines[:_SETFL_HEADER]
    elements, sizes = element_line.split()[1:], size_line.split()
    if len(sizes) < 3 or not (sizes[0].isdecimal() and sizes[2].isdecimal()):
        return {}
    density_tables = len(elements) if style in ("eam/fs", "eam/he") else 1
    values = int(sizes[0]) + int(sizes[2]) * density_tables
    masses: list[str] = []
    to_skip = 0
    for words in filter(None, (line.partition("#")[0].split() for line in lines[_SETFL_HEADER:])):
        if to_skip > 0:
            to_skip -= len(words)
        elif len(masses) < len(elements):
            masses.append(_second_word(words))
            to_skip = values
        else:
            break
    return dict(zip(elements, masses, strict=False))
