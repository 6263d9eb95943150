"""The arithmetic of equal-style variables and the conditions of `if`, on values that are known without running."""

import math
import operator
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.lammps.input.words import NUMBER, is_number

BRACKET_DEPTH = {"(": 1, ")": -1}
"""What a token adds to the depth of brackets."""
_OPERATOR = r"\|\||\|\^|&&|[=!<>]=|[-+*/%^<>!(),]"
_FORMULA_TOKEN = re.compile(rf"{NUMBER}|\w+|{_OPERATOR}|\S", re.ASCII)
_CONDITION_TOKEN = re.compile(rf"{NUMBER}(?![\w./])|\w[\w./-]*|{_OPERATOR}|\S", re.ASCII)
_LEVELS: tuple[dict[str, Callable[[Any, Any], Any]], ...] = (
    {"||": lambda a, b: bool(a) or bool(b), "|^": lambda a, b: bool(a) != bool(b)},
    {"&&": lambda a, b: bool(a) and bool(b)},
    {"==": operator.eq, "!=": operator.ne},
    {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "%": math.fmod},
    {"^": math.pow},
)
"""The binary operators, from those that bind most loosely to those that bind most tightly."""
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in "sqrt exp sin cos tan asin acos atan atan2 ceil floor".split()},  # noqa: SIM905
    "ln": math.log,
    "log": math.log10,
    "abs": abs,
    "round": lambda x: math.floor(x + 0.5),
    "sign": lambda x: 1.0 if x >= 0 else -1.0,
    "ternary": lambda test, yes, no: yes if test else no,
}
_FOR_ARRAYS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "ceil", "floor")},
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "ln": np.log, "log": np.log10, "round": lambda x: np.floor(x + 0.5), "sign": lambda x: np.where(x >= 0, 1, -1),
    "ternary": np.where, "||": np.logical_or, "|^": np.logical_xor, "&&": np.logical_and, "%": np.fmod, "^": np.power,
}  # fmt: skip
"""What stands in, for arrays, for the functions and operators that take single numbers."""
_MALFORMED = (ArithmeticError, LookupError, ValueError, TypeError, RecursionError)
_CONSTANTS = {"PI": math.pi, "yes": 1.0, "on": 1.0, "true": 1.0, "no": 0.0, "off": 0.0, "false": 0.0}


def evaluate(
    formula: str, look_up: Callable[[str], float | None], functions: Mapping[str, Callable[..., float]] | None = None
) -> float | None:
    """A formula's value, or None if it cannot be known. `look_up` gives the values of names: v_x, step, count(all)."""
    return _outcome(tokens_of(formula), lambda name: _CONSTANTS.get(name, look_up(name)), functions)


def evaluate_arrays(formula: str, columns: Mapping[str, Floats]) -> Floats | None:
    """An atom-style formula, for atoms with these columns. None if it is malformed or needs anything else."""
    known: dict[str, Any] = {**_CONSTANTS, **columns}
    parser = _ExpressionParser(deque(tokens_of(formula)), known.get, {**_FUNCTIONS, **_FOR_ARRAYS}, np.float64)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(parser.expression(), np.float64)
    except _MALFORMED:
        return None
    return None if parser.tokens else values


def tokens_of(formula: str) -> list[str]:
    return _FORMULA_TOKEN.findall(formula)


def functions_of_time(done: float, steps: float, timestep: float | None) -> dict[str, Callable[..., float]]:
    """LAMMPS's functions of time, once `done` of a run's `steps` are done. Without a `timestep` there is only ramp."""
    ramp = {"ramp": lambda low, high: low + (done / steps if steps else 0) * (high - low)}
    if timestep is None:
        return {**ramp}
    return {
        **ramp,
        "vdisplace": lambda start, speed: start + speed * done * timestep,
        "swiggle": lambda start, size, period: start + size * math.sin(math.tau / period * done * timestep),
        "cwiggle": lambda start, size, period: start + size * (1 - math.cos(math.tau / period * done * timestep)),
    }


def names_in(formula: str) -> Iterator[str]:
    """The words of a formula that arithmetic alone gives no meaning to."""
    words = (word for word in tokens_of(formula) if not (is_number(word) or re.fullmatch(_OPERATOR, word)))
    return (word for word in words if word not in _FUNCTIONS and word not in _CONSTANTS)


def decide(condition: str) -> bool | None:
    """Whether the condition of an `if` holds; None if that is not known. A bare word is a string, to be compared."""
    value = _outcome(_CONDITION_TOKEN.findall(condition), lambda word: word)
    return None if value is None else bool(value)


def _outcome(
    tokens: list[str],
    look_up: Callable[[str], float | str | None],
    functions: Mapping[str, Callable[..., float]] | None = None,
) -> float | None:
    """The value of a whole expression. None if it is malformed, needs an unknown name, or is no finite number."""
    parser = _ExpressionParser(deque(tokens), look_up, {**_FUNCTIONS, **functions} if functions else _FUNCTIONS)
    try:
        value = parser.expression()
    except _MALFORMED:
        return None
    return value if not parser.tokens and isinstance(value, float) and math.isfinite(value) else None


class _ExpressionParser:
    """Evaluates tokens as it reads them. As in LAMMPS, a sign binds tighter than ^, and operators group to the left."""

    def __init__(
        self,
        tokens: deque[str],
        look_up: Callable[[str], float | str | None],
        functions: Mapping[str, Callable[..., float]],
        number: Callable[[Any], Any] = float,
    ) -> None:
        """`functions` may also stand in for operators. `number` converts the result of each operation."""
        self.tokens, self._look_up, self._functions, self._number = tokens, look_up, functions, number

    def expression(self, level: int = 0) -> Any:
        """Reads and evaluates as far as operators of this index in `_LEVELS`, or tighter ones, reach."""
        if level == len(_LEVELS):
            return self._operand()
        value = self.expression(level + 1)
        while self.tokens and self.tokens[0] in _LEVELS[level]:
            sign = self.tokens.popleft()
            operation: Callable[..., Any] = self._functions.get(sign) or _LEVELS[level][sign]
            value = self._number(operation(value, self.expression(level + 1)))
        return value

    def _accept(self, token: str) -> bool:
        """Takes the next token if it is this one, and says whether it was."""
        if not self.tokens or self.tokens[0] != token:
            return False
        self.tokens.popleft()
        return True

    def _closed(self) -> list[float | str]:
        """Reads values with commas between them, and the bracket that closes them."""
        values = [self.expression()]
        while self._accept(","):
            values.append(self.expression())
        if not self._accept(")"):
            raise ValueError
        return values

    def _operand(self) -> Any:
        """Reads a number, a name, a call or an expression in brackets, with any sign before it."""
        token = self.tokens.popleft()
        if token == "-":
            return -self._number(self._operand())
        if token == "!":
            return self._number(self._number(self._operand()) == 0)
        if token == "(":
            (value,) = self._closed()
            return value
        if is_number(token):
            return float(token)
        if self._accept("("):
            if token in self._functions:
                return self._number(self._functions[token](*self._closed()))
            token += "("  # A call such as count(all) is looked up whole, as a name.
            while not token.endswith(")"):
                token += self.tokens.popleft()
        found = self._look_up(token) if token[0].isalnum() else None
        if found is None:
            raise LookupError
        return found
