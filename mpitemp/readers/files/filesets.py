"""From the names that a user gives to the files meant: `*` and `%`, quoted or expanded by the shell."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

from mpitemp.errors import MpitempError, note

_NUMBER = re.compile(r"([0-9]+)")

_Sets: TypeAlias = dict[tuple[str, str], dict[int, Path]]
"""Files by the text on either side of the rank in their names, and then by rank."""


def expand(names: Sequence[str]) -> list[tuple[Path, ...]]:
    """The inputs in order. Each is one file, or the per-rank files of one `%` set."""
    inputs: list[tuple[Path, ...]] = []
    for is_pattern, run in groupby(map(os.fspath, names), _is_pattern):
        if is_pattern:
            inputs += [files for pattern in run for files in _matches(pattern)]
        else:
            inputs += [(Path(name),) for _, alike in groupby(run, skeleton) for name in _undo_shell_order(list(alike))]
    return inputs


def skeleton(name: str) -> list[str]:
    """A name without its numbers."""
    return _NUMBER.split(name)[::2]


def numbers_in(name: str) -> list[int]:
    return [int(number) for number in _NUMBER.findall(name)]


def _is_pattern(name: str) -> bool:
    return ("*" in name or "%" in name) and not os.path.lexists(name)


def _numeric_order(name: str) -> list[str | int]:
    pieces: list[str | int] = [*_NUMBER.split(name)]
    pieces[1::2] = map(int, pieces[1::2])
    return pieces


def _undo_shell_order(names: list[str]) -> list[str]:
    """Put names that a shell has sorted in the order of their numbers.

    A shell puts 10 before 5; some locales skip punctuation too. Any other order is the user's own, and stays.
    """
    letters = [re.sub(r"[\W_]", "", name) for name in names]
    return sorted(names, key=_numeric_order) if names == sorted(names) or letters == sorted(letters) else names


def _matches(pattern: str) -> list[tuple[Path, ...]]:
    # As in LAMMPS, only one % stands for the rank. Any in a directory's name may be just part of that name.
    before, percent, after = pattern.rpartition("%")
    if "/" in after and os.path.isdir(os.path.dirname(pattern)):
        before, percent, after = "", "", pattern
    wildcards = ["*".join(map(glob.escape, side.split("*"))) for side in (before, after)]
    names = sorted(glob.glob(("[0-9]*" if percent else "").join(wildcards)), key=_numeric_order)
    sets: _Sets = {}
    if percent:
        left, right = ("[^/]*?".join(map(re.escape, side.split("*"))) for side in (before, after))
        shape = re.compile(f"({left})([0-9]+)({right})")
        for match in filter(None, map(shape.fullmatch, names)):
            sets.setdefault((match[1], match[3]), {})[int(match[2])] = Path(match[0])
    if not (sets if percent else names):
        raise MpitempError(f"no file matches {pattern}.", "* stands for any text, and % for the number of a rank.")
    if not percent:
        return [(Path(name),) for name in names]
    return _complete(sets)


def rank_sets(paths: Sequence[Path], position: int) -> list[tuple[Path, ...]]:
    """Names of one shape as per-rank sets, given which of their numbers is the rank."""
    sets: _Sets = {}
    for path in paths:
        pieces, at = _NUMBER.split(str(path)), 2 * position + 1
        sets.setdefault(("".join(pieces[:at]), "".join(pieces[at + 1 :])), {})[int(pieces[at])] = path
    return _complete(sets)


def _complete(sets: _Sets) -> list[tuple[Path, ...]]:
    """The per-rank sets, each checked for missing files.

    A restart may change the number of ranks, but not for one set alone. A killed run may lack its last files.
    """
    complete = []
    sizes = [1 + max(files) for files in sets.values()]
    for place, ((left, right), files) in enumerate(sets.items()):
        neighbours = sizes[max(0, place - 1) : place] + sizes[place + 1 : place + 2]
        ranks = max(sizes[place], min(neighbours, default=0))
        missing = next((rank for rank in range(ranks) if rank not in files), None)
        if missing is None:
            complete.append(tuple(files[rank] for rank in range(ranks)))
        elif complete and place == len(sets) - 1:
            note(f"{left}{missing}{right} is missing, so the last set of files, {left}%{right}, was left out.")
        else:
            raise MpitempError(
                f"{left}{missing}{right} is missing from the set {left}%{right}.",
                "Each rank's file holds some of the atoms, so all are needed. If the number is a step, write * for it.",
            )
    return complete
