"""An atom-style formula as the groups that its conditions pick, joined as its logic joins them."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.engines.lammps.commands.changing import KEYWORDS, Followed, RegionOfVariables
from mpitemp.engines.lammps.commands.names import Names, look_up
from mpitemp.engines.lammps.commands.per_atom import field_of
from mpitemp.engines.lammps.input.expressions import evaluate, evaluate_arrays, names_in, tokens_of
from mpitemp.engines.lammps.input.words import Arguments
from mpitemp.spec.groups import LARGEST, Difference, Everything, Group, InRegion, Intersection, Ranges, Union
from mpitemp.spec.regions import Region

_MASK = re.compile(r"(g|r|gr)mask \( (\w+)(?: , (\w+))? \)")
_NUMBERED = re.compile(r"(id|mol)(?: % (\d+))?(?: ([=!<>]=|[<>]) (.*))?")
_KEYWORD = re.compile(r"\b[a-z]\w*(?: \[ \d+ \])?")
_LOOSER = {"|^", "==", "!=", "<", "<=", ">", ">="}
"""Than arithmetic."""


@dataclass(frozen=True)
class WhereTrue(Region):
    """Its formula has x, y and z, and column3, column4... for any further coordinates."""

    formula: str
    values: tuple[tuple[str, Any], ...] = ()
    """Of its other words."""

    def _inside(self, positions: Floats) -> Mask:
        columns = {_coordinate(index): positions[..., index] for index in range(positions.shape[-1])}
        return _true_of(self.formula, {**dict(self.values), **columns}) | np.zeros(positions.shape[:-1], bool)


def picked_by_variable(arguments: Arguments, names: Names, every_frame: bool) -> Group:
    name = arguments.word("a variable")
    if (formula := names.atom_formula(name, every_frame)) is None:
        arguments.unsupported(f"a group made with 'variable' needs the formula of v_{name}; --group can define it")
    return _picked(tokens_of(formula), partial(_condition, arguments, names, every_frame))


def picked_by_property(arguments: Arguments, names: Names) -> Group:
    name = arguments.word("a property")
    if (keyword := names.property_keyword(name)) is None:
        arguments.unsupported(f"no fix property/atom defines {name}; --group can define the group")
    return _condition(arguments, names, True, keyword, set())


def _coordinate(index: int) -> str:
    return "xyz"[index] if index < 3 else f"column{index}"


def _picked(tokens: list[str], condition: Callable[[str, set[str]], Group]) -> Group:
    depths = list(accumulate((token == "(") - (token == ")") for token in tokens))
    outer = [token for token, depth in zip(tokens, depths, strict=True) if not depth]
    operators = {token for token in outer[1:] if not (token[-1].isalnum() or token in ").")}

    def parts(operator: str) -> Iterator[Group]:
        cuts = (at for at, token in enumerate(tokens) if token == operator and not depths[at])
        return (_picked(tokens[a + 1 : b], condition) for a, b in pairwise([-1, *cuts, len(tokens)]))

    if outer == [")"]:
        return _picked(tokens[1:-1], condition)
    if "|^" not in operators:
        if "||" in operators:
            return Union(tuple(parts("||")))
        if "&&" in operators or operators == {"*"}:
            return Intersection(tuple(parts("&&" if "&&" in operators else "*")))
        if tokens[:1] == ["!"] and not operators:
            return Difference(Everything(), _picked(tokens[1:], condition))
    return condition(" ".join(tokens), operators)


def _condition(arguments: Arguments, names: Names, every_frame: bool, text: str, operators: set[str]) -> Group:
    def inside(region: Region, columns: tuple[str, ...] = ()) -> InRegion:
        if every_frame:
            return InRegion(region, every_frame=True, columns=columns)
        return InRegion(names.as_now(region), names.stages_ended, columns=columns)

    words = set(names_in(text))
    if found := _MASK.fullmatch(text):
        if every_frame and "g" in found[1] and found[2] in names.dynamic_groups:
            arguments.unsupported(f"it follows the dynamic group {found[2]}, as that was at an earlier update")
        parts = [names.group(found[2], arguments)] if "g" in found[1] else []
        if "r" in found[1]:
            parts.append(inside(look_up("region", found[3] or found[2], names.regions, arguments)))
        return Intersection(tuple(parts))
    if not words and (constant := evaluate(text, lambda _: None)) is not None:
        return Everything() if constant else Union(())
    types = np.arange(1.0, (names.atom_types or 0) + 1)
    if words == {"type"} and len(types) and evaluate_arrays(text, {"type": types}) is not None:
        return Ranges("type", tuple((int(each), int(each), 1) for each in types[_true_of(text, {"type": types})]))
    if (found := _NUMBERED.fullmatch(text)) and len(operators & _LOOSER) <= 1:
        column: Literal["id", "mol"] = "id" if found[1] == "id" else "mol"
        comparison, bound = found[3] or "!=", evaluate(found[4] or "0", lambda _: None)
        if bound is not None and 0 < (period := int(found[2] or 1)) < 1 << 16:
            return _compared(column, period if found[2] else None, f"n {comparison} {bound!r}", bound)
    keywords = dict.fromkeys(
        each for each in _KEYWORD.findall(text) if names.per_atom(each.replace(" ", ""), every_frame)
    )
    further = {keyword: _coordinate(index) for index, keyword in enumerate(keywords, 3)}
    formula = _KEYWORD.sub(lambda found: further.get(found[0], found[0]), text)
    changing = sorted({word for word in names_in(formula) if every_frame and (word[:2] == "v_" or word in KEYWORDS)})
    if evaluate_arrays(formula, dict.fromkeys([*"xyz", *further.values(), *changing], np.ones(1))) is not None:
        # A region holds its surface, so what leaves that out is the outside of one.
        strict = operators & _LOOSER in ({"<"}, {">"}, {"!="})
        values = tuple((word, Followed(word[2:] if word[:2] == "v_" else f"({word})")) for word in changing)
        shape = WhereTrue(f"!({formula})" if strict else formula, values, outside=strict)
        columns = tuple(field_of(keyword.replace(" ", "")) for keyword in keywords)
        return inside(RegionOfVariables(shape, arguments.command) if values else shape, columns)
    raise arguments.command.unsupported(
        f"a group made with 'variable' is not followed through the condition {text.replace(' ', '')}; "
        "--group can define it"
    )


def _compared(column: Literal["id", "mol"], period: int | None, test: str, bound: float) -> Ranges:
    """The test has one outcome for each remainder; or else below the bound, at it and above it."""
    near = math.floor(bound)
    spans = [(0, near - 1, 1), (near, near, 1), (near + 1, LARGEST, 1)]
    spans = spans if period is None else [(first, LARGEST, period) for first in range(period)]
    passes = _true_of(test, {"n": np.array([first for first, _, _ in spans], np.float64)})
    return Ranges(column, tuple(span for span, kept in zip(spans, passes, strict=True) if kept and span[0] <= span[1]))


def _true_of(formula: str, columns: dict[str, Floats]) -> Mask:
    return np.asarray(evaluate_arrays(formula, columns) != 0)
