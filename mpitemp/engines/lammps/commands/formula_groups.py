"""An atom-style formula as the groups that its conditions pick, joined as its logic joins them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.engines.lammps.commands.changing import KEYWORDS, Followed, RegionOfVariables
from mpitemp.engines.lammps.commands.names import Names, look_up
from mpitemp.engines.lammps.commands.per_atom import field_of
from mpitemp.engines.lammps.input.expressions import BRACKET_DEPTH, evaluate, evaluate_arrays, names_in, tokens_of
from mpitemp.engines.lammps.input.words import Arguments
from mpitemp.saved_names import saved_as
from mpitemp.spec.groups import LARGEST, Difference, Everything, Group, InRegion, Intersection, Ranges, Union
from mpitemp.spec.regions import Region
from mpitemp.spelling import option

_MASK = re.compile(r"(g|r|gr)mask \( (\w+)(?: , (\w+))? \)")
_NUMBERED = re.compile(r"(id|mol)(?: % (\d+))?(?: ([=!<>]=|[<>]) (.*))?")
_KEYWORD = re.compile(r"\b[a-z]\w*(?: \[ \d+ \])?")
_LOOSER = {"|^", "==", "!=", "<", "<=", ">", ">="}
"""The operators, other than && and ||, that bind more loosely than arithmetic."""


@saved_as("WhereTrue", "outside", "formula", "values")
@dataclass(frozen=True)
class WhereTrue(Region):
    """The points at which a formula is true. It has x, y and z, and column3, column4... for any further coordinates."""

    formula: str
    values: tuple[tuple[str, Any], ...] = ()
    """The formula's other words, each with its value."""

    def _inside(self, positions: Floats) -> Mask:
        columns = {_coordinate(index): positions[..., index] for index in range(positions.shape[-1])}
        return _true_of(self.formula, {**dict(self.values), **columns}) | np.zeros(positions.shape[:-1], bool)


def picked_by_variable(arguments: Arguments, names: Names, every_frame: bool) -> Group:
    """Reads an atom-style variable's name, and returns the atoms for which it is not zero."""
    name = arguments.word("a variable")
    formula = names.atom_formula(name, every_frame)
    if formula is None:
        arguments.unsupported(
            f"a group made with 'variable' needs the formula of v_{name}; {option('groups')} can define it"
        )
    return _picked(tokens_of(formula), _ConditionReader(arguments, names, every_frame).group)


def picked_by_property(arguments: Arguments, names: Names) -> Group:
    """Reads the name of a value of `fix property/atom`, and returns the atoms for which it is not zero."""
    name = arguments.word("a property")
    keyword = names.property_keyword(name)
    if keyword is None:
        arguments.unsupported(f"no fix property/atom defines {name}; {option('groups')} can define the group")
    return _ConditionReader(arguments, names, every_frame=True).group(keyword, set())


def _coordinate(index: int) -> str:
    """The word for the coordinate with this index in a `WhereTrue` formula."""
    return "xyz"[index] if index < 3 else f"column{index}"


def _picked(tokens: list[str], condition: Callable[[str, set[str]], Group]) -> Group:
    """The atoms for which a formula is true. It is split at its logical operators, and `condition` reads each part."""
    depths = list(accumulate(BRACKET_DEPTH.get(token, 0) for token in tokens))
    outer = [token for token, depth in zip(tokens, depths, strict=True) if depth == 0]
    operators = {token for token in outer[1:] if not (token[-1].isalnum() or token in ").")}

    def operands(operator: str) -> tuple[Group, ...]:
        cuts = [at for at, token in enumerate(tokens) if token == operator and depths[at] == 0]
        return tuple(_picked(tokens[cut + 1 : end], condition) for cut, end in pairwise([-1, *cuts, len(tokens)]))

    if outer == [")"]:  # One pair of brackets holds the whole formula.
        return _picked(tokens[1:-1], condition)
    if "|^" in operators:
        return condition(" ".join(tokens), operators)
    if "||" in operators:
        return Union(operands("||"))
    if "&&" in operators:
        return Intersection(operands("&&"))
    if operators == {"*"}:
        return Intersection(operands("*"))
    if tokens[:1] == ["!"] and not operators:
        return Difference(Everything(), _picked(tokens[1:], condition))
    return condition(" ".join(tokens), operators)


class _ConditionReader(NamedTuple):
    """Turns a single condition of a formula into a group. A condition's `text` has a space between its tokens."""

    arguments: Arguments
    names: Names
    every_frame: bool
    """True for a dynamic group, and False for one that picks its atoms once."""

    def group(self, text: str, operators: set[str]) -> Group:
        """The atoms that meet the condition. `operators` are those of its operators that are outside all brackets."""
        group = (
            self._by_mask(text)
            or _by_constant(text)
            or _by_type(text, self.names.atom_types)
            or _by_number(text, operators)
            or self._by_values(text, operators)
        )
        if group is None:
            self.arguments.unsupported(
                f"a group made with 'variable' is not followed through the condition {text.replace(' ', '')}; "
                f"{option('groups')} can define it"
            )
        return group

    def _by_mask(self, text: str) -> Group | None:
        """The atoms of gmask(group), rmask(region) or grmask(group, region). None for any other condition."""
        match = _MASK.fullmatch(text)
        if match is None:
            return None
        kind, first, second = match.groups()
        parts = []
        if "g" in kind:
            if self.every_frame and first in self.names.dynamic_groups:
                self.arguments.unsupported(f"it follows the dynamic group {first}, as that was at an earlier update")
            parts.append(self.names.group(first, self.arguments))
        if "r" in kind:
            parts.append(self._inside(look_up("region", second or first, self.names.regions, self.arguments)))
        return Intersection(tuple(parts))

    def _by_values(self, text: str, operators: set[str]) -> Group | None:
        """A condition on positions and dumped values, as a region in which those values are further coordinates.

        None if it depends on anything else than these and, for a dynamic group, the step, time, box and variables.
        """
        keywords = [word for word in dict.fromkeys(_KEYWORD.findall(text)) if self._is_per_atom(word)]
        coordinates = {keyword: _coordinate(index) for index, keyword in enumerate(keywords, 3)}
        formula = _KEYWORD.sub(lambda match: coordinates.get(match[0], match[0]), text)
        changing = _changing_words(formula) if self.every_frame else {}
        trial_values = dict.fromkeys([*"xyz", *coordinates.values(), *changing], np.ones(1))
        if evaluate_arrays(formula, trial_values) is None:
            return None
        # A region holds its surface, so what leaves that out is the outside of one.
        strict = operators & _LOOSER in ({"<"}, {">"}, {"!="})
        region: Region = WhereTrue(f"!({formula})" if strict else formula, tuple(changing.items()), outside=strict)
        if changing:
            region = RegionOfVariables(region, self.arguments.command)
        return self._inside(region, tuple(field_of(keyword.replace(" ", "")) for keyword in keywords))

    def _is_per_atom(self, word: str) -> bool:
        return self.names.per_atom(word.replace(" ", ""), mid_step=self.every_frame)

    def _inside(self, region: Region, columns: tuple[str, ...] = ()) -> InRegion:
        """The atoms in the region: at every frame for a dynamic group, and otherwise as they are now."""
        if self.every_frame:
            return InRegion(region, every_frame=True, columns=columns)
        return InRegion(self.names.as_now(region), self.names.stages_ended, columns=columns)


def _changing_words(formula: str) -> dict[str, Followed]:
    """The variables and thermo keywords of a formula, each with what stands for its value until a frame gives it."""
    changing = {}
    for word in sorted(names_in(formula)):
        if word.startswith("v_"):
            changing[word] = Followed(word.removeprefix("v_"))
        elif word in KEYWORDS:
            changing[word] = Followed(f"({word})")
    return changing


def _by_constant(text: str) -> Group | None:
    """All atoms or none, for a condition that is plain arithmetic. None for any other."""
    if any(names_in(text)):
        return None
    constant = evaluate(text, lambda _: None)
    if constant is None:
        return None
    return Everything() if constant else Union(())


def _by_type(text: str, atom_types: int | None) -> Group | None:
    """The types that meet a condition on the type alone. None for any other, or if the types are not known."""
    if set(names_in(text)) != {"type"} or not atom_types:
        return None
    types = np.arange(1.0, atom_types + 1)
    if evaluate_arrays(text, {"type": types}) is None:
        return None
    picked = types[_true_of(text, {"type": types})]
    return Ranges("type", tuple((int(number), int(number), 1) for number in picked))


def _by_number(text: str, operators: set[str]) -> Group | None:
    """The ids or molecules that meet a condition such as "id > 10" or "mol % 2 == 0". None for any other."""
    match = _NUMBERED.fullmatch(text)
    if match is None or len(operators & _LOOSER) > 1:
        return None
    column, divisor, comparison, limit = match.groups()
    bound = evaluate(limit or "0", lambda _: None)
    period = int(divisor) if divisor else None
    if bound is None or (period is not None and not 0 < period < 1 << 16):
        return None
    return _compared("id" if column == "id" else "mol", period, f"n {comparison or '!='} {bound!r}", bound)


def _compared(column: Literal["id", "mol"], period: int | None, test: str, bound: float) -> Ranges:
    """The numbers n that pass a `test` against `bound`; with a `period`, those whose remainder does."""
    # The test has one outcome throughout each span, so it is tried on just the first number of each.
    if period is None:
        near = math.floor(bound)
        spans = [(0, near - 1, 1), (near, near, 1), (near + 1, LARGEST, 1)]
    else:
        spans = [(remainder, LARGEST, period) for remainder in range(period)]
    spans = [(first, last, stride) for first, last, stride in spans if first <= last]
    passes = _true_of(test, {"n": np.array([first for first, _, _ in spans], np.float64)})
    return Ranges(column, tuple(span for span, passed in zip(spans, passes, strict=True) if passed))


def _true_of(formula: str, columns: dict[str, Floats]) -> Mask:
    """For each atom with these columns, whether the formula is not zero."""
    return np.asarray(evaluate_arrays(formula, columns) != 0)
