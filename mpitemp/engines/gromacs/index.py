"""Index files: groups of atoms by name. A group's numbers are parsed only if it is used."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.errors import MpitempError
from mpitemp.spec.groups import AtomList
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_HEADING = re.compile(r"\[[ \t]*([^\s\]]*)[^\]\n]*\]")
_NOT_A_NUMBER = re.compile(r"[^0-9 \t\n]|[0-9]{11}")


def index_groups(path: Path) -> dict[str, AtomList]:
    return {name: AtomList(f"{name} in {path.name}", partial(_members, path, name)) for name in _spans(_text(path))}


def _text(path: Path) -> str:
    """The file's text, without its comments."""
    text = read_text(path)
    return re.sub(r";.*", "", text) if ";" in text else text


def _spans(text: str) -> dict[str, list[tuple[int, int]]]:
    """Where in the text the numbers of each name start and end. gmx make_ndx often writes a name twice."""
    headings = list(_HEADING.finditer(text))
    ends = [following.start() for following in headings[1:]] + [len(text)]
    spans: dict[str, list[tuple[int, int]]] = {}
    for heading, end in zip(headings, ends, strict=False):
        spans.setdefault(heading[1], []).append((heading.end(), end))
    return spans


def _members(path: Path, name: str, atoms: int) -> Mask:
    """Which of this many atoms are in the named group. If the name is there twice, both lists must agree."""
    text = _text(path)
    first, *others = (_listed(text, span, path, name, atoms) for span in _spans(text)[name])
    if any((other != first).any() for other in others):
        raise MpitempError(f"{path} has several groups named {name}, with different atoms.", "Rename all but one.")
    return first


def _listed(text: str, span: tuple[int, int], path: Path, name: str, atoms: int) -> Mask:
    """Which atoms one span of the text lists. `path` and `name` are for messages."""
    if stray := _NOT_A_NUMBER.search(text, *span):
        line = text.count("\n", 0, stray.start()) + 1
        raise MpitempError(
            f"{path}, line {line}: group {name} holds {stray[0]!r}, which is no atom's number.",
            "Make the file anew with gmx make_ndx or gmx select.",
        )
    numbers = np.fromstring(text[slice(*span)].strip(), np.int64, sep=" ")
    beyond = numbers[(numbers < 1) | (numbers > atoms)]
    if len(beyond):
        raise MpitempError(
            f"group {name} in {path} holds atom {beyond[0]}, but the system's atoms are 1 to {atoms}.",
            f"Give {option('replay')} the index file of this system.",
        )
    mask = np.zeros(atoms, bool)
    mask[numbers - 1] = True
    return mask
