"""The masses that many-body potentials take from their files, in place of a `mass` command."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.lammps.input.words import Arguments, is_number, plain_style, wildcard_range
from mpitemp.textfile import read_text

_SETS_MASSES = re.compile(r"eam|eam/(alloy|fs|he|cd|cd/old)|adp|meam|meam/(c|ms)|eim|bop")


def masses_from_potential(
    arguments: Arguments, pair_style: Sequence[str], folder: Path, types: int
) -> dict[int, float]:
    """What a `pair_coeff` sets, by type. NaN where it sets a mass from a file that cannot be read."""
    first, second, *words = (*arguments.command.words[1:], "", "")[: max(2, len(arguments.command.words) - 1)]
    style = plain_style(pair_style[0]) if pair_style else ""
    if style.startswith("hybrid") and words:
        name, *words = words
        style, words = plain_style(name), words[pair_style.count(name) > 1 :]
    if not _SETS_MASSES.fullmatch(style) or not words:
        return {}
    if style == "eam":
        chosen = set(wildcard_range(first, types) or ()) & set(wildcard_range(second, types) or ())
        elements = dict.fromkeys(chosen, "")
    else:
        elements = {number: word for number, word in enumerate(words[-types:], 1) if word != "NULL"}
    name = "".join(words[-types - 1 :][:1]) if style == "eim" else words[0]
    folders = [folder, *map(Path, filter(None, os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep)))]
    path = next(
        (path for path in [folder / name, *(each / Path(name).name for each in folders)] if path.is_file()), None
    )
    masses = _masses_in(read_text(path), style) if path else {}
    return {
        number: float(mass) if is_number(mass := masses.get(element, "")) else float("nan")
        for number, element in elements.items()
    }


def _masses_in(text: str, style: str) -> dict[str, str]:
    """By element; a file for one element has it under ""."""
    if style == "eam":
        return {"": "".join("".join(text.split("\n", 2)[1:2]).split()[1:2])}
    if style.startswith(("eam", "adp")):
        *_, elements, _, body = ["", "", *text.split("\n", 5)]
        return _setfl_masses(elements.split()[1:], text, body, style)
    text = re.sub(r"#.*", "", text)
    if style == "eim":
        return dict(re.findall(r"element:\s+(\S+)\s+\S+\s+(\S+)", text))
    if style == "bop":
        return {element: mass for mass, element in re.findall(r"^\s*\d+\s+(\S+)\s+([A-Za-z]\w*)\s*$", text, re.M)}
    entries = re.findall(r"^\s*['\"]?([A-Za-z]\w*)['\"]?\s+['\"]?[A-Za-z]\w*['\"]?\s+\S+\s+\S+\s+(\S+)", text, re.M)
    return dict(reversed(entries))


def _setfl_masses(elements: Sequence[str], text: str, body: str, style: str) -> dict[str, str]:
    """Each element's tables follow a line of its own: atomic number, mass, lattice constant and lattice."""
    sizes = text.split("\n", 5)[4].split() if elements else []
    if len(sizes) < 3 or not (sizes[0].isdigit() and sizes[2].isdigit()):
        return {}
    values = int(sizes[0]) + int(sizes[2]) * (len(elements) if style in ("eam/fs", "eam/he") else 1)
    masses: list[str] = []
    to_skip = 0
    for words in filter(None, (line.partition("#")[0].split() for line in body.split("\n"))):
        if to_skip > 0:
            to_skip -= len(words)
        elif len(masses) < len(elements):
            masses.append("".join(words[1:2]))
            to_skip = values
        else:
            break
    return dict(zip(elements, masses, strict=False))
