"""Selections in MDAnalysis's language. `type`, `id` and `mol` need no topology, and few need MDAnalysis."""

import contextlib
import re
from collections import deque
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, caution
from mpitemp.mdanalysis_calls import quietly
from mpitemp.model.topology import Topology
from mpitemp.spec.groups import LARGEST, Difference, Everything, Group, Intersection, Ranges, Selection, Union
from mpitemp.spelling import option
from mpitemp.topology.default_groups import default_groups
from mpitemp.topology.molecules import molecule_numbers, renumbered
from mpitemp.topology.plain_selections import NeedsMDAnalysis, among, plain_term
from mpitemp.topology.residues import own_numbers, pooling, renumbering, resids_of

_Term: TypeAlias = Callable[[str, deque[str]], Group]
"""Given a keyword, it takes that keyword's values from the words that follow."""
_COLUMNS: dict[str, Literal["type", "id", "mol"]] = {"type": "type", "id": "id", "mol": "mol"}
_GEOMETRIC = re.compile(
    r"(?<!\S)(around|sphlayer|sphzone|isolayer|cylayer|cyzone|point)\s|(?<!\S)(prop|same)\s+(abs\s+)?[xyz]\b"
    r"|(?<!\S)prop\s+[-+.\de]+\s*[<>=!]+\s*[xyz]\b"
)
_KEYWORD_LIST = """( ) all altLoc altloc and aromatic aromaticity around atom backbone bfactor
    bonded bynum byres chainID chainid charge chirality cylayer cyzone element epsilon epsilon14 formalcharge
    gbscreen global group icode id index isolayer mass model mol molnum moltype name nbindex not nucleic
    nucleicbackbone nucleicbase nucleicsugar occupancy or point prop protein radius record_type resid resindex resname
    resnr resnum rmin rmin14 same segid segindex smarts solventradius sphlayer sphzone tempfactor type water"""
KEYWORDS = frozenset(_KEYWORD_LIST.split())
"""The words that end a list of values."""
_BEFORE_OPERAND = {
    **dict.fromkeys(("(", "and", "or", "not", "group", "as", "byres", "bonded", "global"), 0),
    "around": 1,
    "sphzone": 1,
    "sphlayer": 2,
    "isolayer": 2,
    "cyzone": 3,
    "cylayer": 4,
}
"""The words that an operand follows, and how many numbers come between."""


def parse(text: str) -> Group:
    """A selection as a typed group, if it has only `all`, `type`, `id` and `mol`, with and, or, not and brackets.

    Any other text stays a `Selection`.
    """
    words = _words(text)
    if not words:
        raise MpitempError("the selection is empty.", "Write one such as 'type 1 2' or 'resname SOL'.")
    try:
        group = _expression(words, _typed_term)
    except (NeedsMDAnalysis, RecursionError):
        return Selection(text)
    return Selection(text) if words else group


def _words(text: str) -> deque[str]:
    return deque(re.findall(r"[()]|[^\s()]+", text))


def _expression(words: deque[str], term: _Term) -> Group:
    """Take operands joined by `and` and `or` off the words. As in MDAnalysis, the two bind equally, from the left."""
    group = _operand(words, term)
    while words and words[0] in ("and", "or"):
        join = Intersection if words.popleft() == "and" else Union
        earlier = group.parts if isinstance(group, Intersection | Union) and type(group) is join else (group,)
        group = join((*earlier, _operand(words, term)))
    return group


def _operand(words: deque[str], term: _Term) -> Group:
    """Take one operand off the words: `all`, a bracket, a term, or any of those after `not`."""
    word = words.popleft() if words else ""
    if word == "all":
        return Everything()
    if word == "not":
        return Difference(Everything(), _operand(words, term))
    if word == "(":
        group = _expression(words, term)
        if words and words.popleft() == ")":
            return group
        raise NeedsMDAnalysis
    return term(word, words)


def _typed_term(word: str, words: deque[str]) -> Group:
    """A term of `type`, `id` or `mol`. Any other raises NeedsMDAnalysis."""
    if word not in _COLUMNS:
        raise NeedsMDAnalysis
    return _ranges(_COLUMNS[word], _values(words))


def _values(words: deque[str]) -> list[str]:
    """Take the words up to the next keyword."""
    values = []
    while words and words[0] not in KEYWORDS:
        values.append(words.popleft())
    return values


def _ranges(column: Literal["type", "id", "mol"], values: list[str]) -> Ranges:
    """The ranges that the values name: numbers, spans such as 3:7, 3-7 or 3 to 7, and the names of types."""
    ranges = []
    for value in re.sub(r"(?<!\S)([0-9]+) ?(?:to|:|-) ?(?=[0-9]+(?!\S))", r"\1:", " ".join(values)).split():
        if numbers := re.fullmatch(r"([0-9]{1,19})(?::([0-9]{1,19}))?", value):
            ranges.append((min(int(numbers[1]), LARGEST), min(int(numbers[2] or numbers[1]), LARGEST), 1))
        elif column == "type" and value != "to" and not re.search(r"[*?\[\\:]", value):
            ranges.append((type_code(value), type_code(value), 1))
        else:
            raise NeedsMDAnalysis
    if not ranges:
        raise NeedsMDAnalysis
    return Ranges(column, tuple(ranges))


def select(topology: Topology, text: str, groups: Mapping[str, Callable[[], Mask]] | None = None) -> Mask:
    """The atoms that an MDAnalysis selection matches. It may name `groups`, bare or after the keyword `group`.

    GROMACS's default groups may be named too, unless `groups` has another of that name.
    """
    groups = groups or {}
    if any(name not in groups for name in _group_names(list(_words(text))).values()):
        groups = {**default_groups(topology.blocks), **groups}
    selected = _select(topology, text, groups)
    _warn_of_resids(topology, text, selected)
    return selected


def _group_names(words: list[str]) -> dict[int, str]:
    """The words that can only be the names of groups, by their places."""
    places = {0, *(place + 1 + _BEFORE_OPERAND[word] for place, word in enumerate(words) if word in _BEFORE_OPERAND)}
    after_group = {place + 1 for place, word in enumerate(words) if word == "group"}
    return {
        place: word
        for place, word in enumerate(words)
        if place in after_group or (place in places and word not in KEYWORDS)
    }


def _warn_of_resids(topology: Topology, text: str, selected: Mask) -> None:
    """Warn where `resid` gives other residues than the run's files number so, or several for one number."""
    words = _words(text)
    while words:
        if (keyword := words.popleft()) not in ("resid", "resnum"):
            continue
        values, resids, numbers = _values(words), resids_of(topology), own_numbers(topology)
        if resids is None or numbers is None or (named := among(resids, values)) is None:
            continue
        # If it names no residue at all, those that were meant make the example.
        meant = named if named.any() else among(numbers, values)
        if meant is not None and (example := renumbering(topology, meant)):
            caution(
                f"{keyword} counts the residues of {topology.name} from 1, unlike the file itself: {example}.",
                f"For the file's own numbers, as in gmx select, write resnr {' '.join(values)}.",
            )
        # The rest of the selection may leave one residue of each number, or the term may be negated.
        elif example := pooling(topology, named & selected if (named & selected).any() else named):
            caution(
                f"the selection {text!r} pools residues of {topology.name} that share a number: {example}.",
                f"Narrow it, as with 'and protein', or write resnr to take them all. "
                f"A profile with {option('by', 'residue')} has a row for each.",
            )


def _by_own_number(topology: Topology, values: list[str]) -> Mask:
    """The atoms that `resnr` selects."""
    numbers = own_numbers(topology)
    if numbers is None:
        raise MpitempError(
            f"resnr needs residues, and {topology.name} holds none.", f"Give {option('top')} a file that has them."
        )
    mask = among(numbers, values)
    if mask is None:
        raise MpitempError(
            f"cannot select {' '.join(['resnr', *values])!r}.",
            "It takes numbers and spans, as in 'resnr 3 5 to 9', or a comparison, as in 'resnr < 10'.",
        )
    return mask


def _select(topology: Topology, text: str, groups: Mapping[str, Callable[[], Mask]]) -> Mask:
    with contextlib.suppress(NeedsMDAnalysis, RecursionError, ValueError):
        return _select_plainly(topology, text, groups)
    if _GEOMETRIC.search(" ".join(_words(text))):
        if topology.positions is None:
            raise MpitempError(
                f"the selection {text!r} needs positions, and {topology.name} holds none.",
                f"Give {option('top')} a file with coordinates, or use a region with compute temp/region.",
            )
        caution(
            f"the selection {text!r} is made once, from the positions in {topology.name}, and then stays fixed.",
            "To follow the atoms that are in a place at each frame, use compute temp/region.",
        )
    named = _with_groups_renamed(text, groups)
    with quietly(f"cannot select {text!r} from {topology.name}", "The language is MDAnalysis's, as in 'resname SOL'."):
        selector = topology.selector or UniverseSelector(_universe_of(topology), topology)
        return selector(*named)


def _with_groups_renamed(text: str, groups: Mapping[str, Callable[[], Mask]]) -> tuple[str, dict[str, Mask]]:
    """The selection with each of these groups written as MDAnalysis wants it, and their masks by the new names."""
    words, masks = list(_words(text)), dict[str, Mask]()
    for place, name in _group_names(words).items():
        if name in groups:
            masks[f"named{place}"] = groups[name]()
            follows_keyword = place > 0 and words[place - 1] == "group"
            words[place] = f"named{place}" if follows_keyword else f"group named{place}"
    return " ".join(words), masks


def _group_named(word: str, words: deque[str]) -> str:
    """The name of the group that a term may stand for: the word after `group`, or a word that is no keyword."""
    if word == "group" and words:
        return words.popleft()
    return "" if word in KEYWORDS else word


def _select_plainly(topology: Topology, text: str, groups: Mapping[str, Callable[[], Mask]]) -> Mask:
    """The atoms that a selection matches, found from the topology's arrays. It may raise NeedsMDAnalysis.

    The parser builds a tree of groups. Each term is evaluated as it is met, and stands in the tree as a `Selection`
    whose text is the place of its mask in `masks`.
    """
    words, masks = _words(text), list[Mask]()

    def term(word: str, words: deque[str]) -> Group:
        name = _group_named(word, words)
        if name in groups:
            masks.append(groups[name]())
        elif word == "group":
            raise MpitempError(
                f"there is no group {name} to select from.", f"There are: {', '.join(groups) or 'none'}."
            )
        elif word in _COLUMNS:
            masks.append(_within(topology, _ranges(_COLUMNS[word], _values(words))))
        elif word == "resnr":
            masks.append(_by_own_number(topology, _values(words)))
        elif not isinstance(topology.selector, UniverseSelector):
            masks.append(plain_term(topology, word, lambda: _values(words)))
        else:
            raise NeedsMDAnalysis
        return Selection(str(len(masks) - 1))

    def mask_of(group: Group) -> Mask:
        if isinstance(group, Union | Intersection):
            return reduce(np.logical_or if isinstance(group, Union) else np.logical_and, map(mask_of, group.parts))
        if isinstance(group, Difference):
            return ~mask_of(group.removed)
        return masks[int(group.text)] if isinstance(group, Selection) else np.ones(len(topology), bool)

    whole = _expression(words, term)
    if words:
        raise NeedsMDAnalysis
    return mask_of(whole)


class UniverseSelector:
    """Asks MDAnalysis, but answers `type`, `id`, `mol` and `resnr` itself, so that they mean the same everywhere."""

    def __init__(self, universe: Any, topology: Topology) -> None:
        self._universe, self._topology = universe, topology

    def __call__(self, text: str, named: Mapping[str, Mask] | None = None) -> Mask:
        words, rewritten = _words(text), [""]
        groups = {name: self._universe.atoms[np.flatnonzero(mask)] for name, mask in (named or {}).items()}
        while words:
            word = words.popleft()
            if word not in (*_COLUMNS, "resnr") or rewritten[-1] in ("same", "prop", "abs"):
                rewritten.append(word)
                continue
            values = _values(words)
            try:
                chosen = self._own_term(word, values)
            except NeedsMDAnalysis:
                rewritten += [word, *values]
            else:
                name = f"part{len(groups)}"
                groups[name] = self._universe.atoms[chosen]
                rewritten += ["group", name]
        mask = np.zeros(len(self._topology), bool)
        mask[self._universe.select_atoms(" ".join(rewritten), **groups).ix] = True
        return mask

    def _own_term(self, word: str, values: list[str]) -> Mask:
        if word == "resnr":
            return _by_own_number(self._topology, values)
        return _within(self._topology, _ranges(_COLUMNS[word], values))


def _within(topology: Topology, wanted: Ranges) -> Mask:
    """The atoms whose type, id or molecule is in the ranges.

    It raises ValueError if the topology has no such column.
    """
    values = getattr(topology, {"type": "types", "id": "ids", "mol": "molecules"}[wanted.column])
    if values is None and wanted.column == "mol":
        numbers = molecule_numbers(topology)
        values = None if numbers is None else numbers + 1
    if values is None:
        raise ValueError(f"it holds no {wanted.column} for its atoms")
    singles = {first for first, last, _ in wanted.ranges if first == last}
    if wanted.column == "type":
        singles |= {number for number, label in topology.type_names.items() if type_code(label) in singles}
    mask = np.isin(values, list(singles))
    for first, last, _ in wanted.ranges:
        if first != last:
            mask |= (values >= first) & (values <= last)
    return mask


def _universe_of(topology: Topology) -> Any:
    """An MDAnalysis Universe with the topology's arrays.

    Where there are no residues, molecules stand in for them, as when MDAnalysis reads a data file.
    """
    import MDAnalysis

    resids = topology.resids if topology.resids is not None else topology.molecules
    resids = np.ones(len(topology), np.int64) if resids is None else resids
    numbers, first = np.unique(resids, return_index=True)
    numbers = numbers if topology.resnums is None else topology.resnums[first]
    universe = MDAnalysis.Universe.empty(
        len(topology),
        len(numbers),
        atom_resindex=renumbered(resids),
        residue_segindex=np.zeros(len(numbers), np.int64),
        trajectory=topology.positions is not None,
    )
    attributes = {"resids": numbers, "resnums": numbers, "ids": topology.ids, "masses": topology.masses}
    attributes |= {"names": topology.names, "elements": topology.elements, "radii": topology.radii}
    if topology.resnames is not None:
        attributes["resnames"] = topology.resnames[first]
    if topology.types is not None:
        codes, places = np.unique(topology.types, return_inverse=True)
        attributes["types"] = np.array([topology.type_names.get(code, str(code)) for code in codes], object)[places]
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values.astype(object) if values.dtype.kind == "U" else values)
    if topology.bonds is not None:
        universe.add_TopologyAttr("bonds", list(map(tuple, topology.bonds.tolist())))
    if topology.positions is not None:
        universe.atoms.positions = topology.positions
        if topology.box is not None:
            universe.trajectory.ts.triclinic_dimensions = topology.box.vectors[0]
    return universe
