"""`group variable`: an atom-style formula as the groups that its conditions pick, joined as its logic joins them."""

import math
import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.engines.lammps.commands.names import Names, look_up
from mpitemp.engines.lammps.input.expressions import evaluate, evaluate_arrays, names_in, tokens_of
from mpitemp.engines.lammps.input.words import Arguments
from mpitemp.records import dataclass
from mpitemp.spec.groups import LARGEST, Difference, Everything, Group, InRegion, Intersection, Ranges, Union
from mpitemp.spec.regions import Region

_MASK = re.compile(r"(g|r|gr)mask \( (\w+)(?: , (\w+))? \)")
_NUMBERED = re.compile(r"(id|mol)(?: % (\d+))?(?: ([=!<>]=|[<>]) (.*))?")
_LOOSER = {"|^", "==", "!=", "<", "<=", ">", ">="}
"""Than arithmetic."""


@dataclass(frozen=True)
class WhereTrue(Region):
    formula: str

    def _inside(self, positions: Floats) -> Mask:
        return _true_of(self.formula, {axis: positions[..., index] for index, axis in enumerate("xyz")})


def picked_by_variable(arguments: Arguments, names: Names) -> Group:
    name = arguments.word("a variable")
    if (formula := names.atom_formula(name)) is None:
        arguments.unsupported(f"a group made with 'variable' needs the formula of v_{name}; --group can define it")
    return _picked(tokens_of(formula), arguments, names)


def _picked(tokens: list[str], arguments: Arguments, names: Names) -> Group:
    depths = list(accumulate((token == "(") - (token == ")") for token in tokens))
    outer = [token for token, depth in zip(tokens, depths, strict=True) if not depth]
    operators = {token for token in outer[1:] if not (token[-1].isalnum() or token in ").")}

    def parts(operator: str) -> Iterator[Group]:
        cuts = (at for at, token in enumerate(tokens) if token == operator and not depths[at])
        return (_picked(tokens[a + 1 : b], arguments, names) for a, b in pairwise([-1, *cuts, len(tokens)]))

    if outer == [")"]:
        return _picked(tokens[1:-1], arguments, names)
    if "|^" not in operators:
        if "||" in operators:
            return Union(tuple(parts("||")))
        if "&&" in operators or operators == {"*"}:
            return Intersection(tuple(parts("&&" if "&&" in operators else "*")))
        if tokens[:1] == ["!"] and not operators:
            return Difference(Everything(), _picked(tokens[1:], arguments, names))
    return _condition(" ".join(tokens), operators, arguments, names)


def _condition(text: str, operators: set[str], arguments: Arguments, names: Names) -> Group:
    words = set(names_in(text))
    if found := _MASK.fullmatch(text):
        parts = [names.group(found[2], arguments)] if "g" in found[1] else []
        if "r" in found[1]:
            region = look_up("region", found[3] or found[2], names.regions, arguments)
            parts.append(InRegion(names.as_now(region), names.stages_ended))
        return Intersection(tuple(parts))
    if not words and (constant := evaluate(text, lambda _: None)) is not None:
        return Everything() if constant else Union(())
    if words <= set("xyz") and evaluate_arrays(text, dict.fromkeys("xyz", np.ones(1))) is not None:
        # A region holds its surface, so what leaves that out is the outside of one.
        strict = operators & _LOOSER in ({"<"}, {">"}, {"!="})
        return InRegion(WhereTrue(f"!({text})" if strict else text, outside=strict), names.stages_ended)
    types = np.arange(1.0, (names.atom_types or 0) + 1)
    if words == {"type"} and len(types) and evaluate_arrays(text, {"type": types}) is not None:
        return Ranges("type", tuple((int(each), int(each), 1) for each in types[_true_of(text, {"type": types})]))
    if (found := _NUMBERED.fullmatch(text)) and len(operators & _LOOSER) <= 1:
        column: Literal["id", "mol"] = "id" if found[1] == "id" else "mol"
        comparison, bound = found[3] or "!=", evaluate(found[4] or "0", lambda _: None)
        if bound is not None and 0 < (period := int(found[2] or 1)) < 1 << 16:
            return _compared(column, period if found[2] else None, f"n {comparison} {bound!r}", bound)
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
