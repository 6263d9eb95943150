"""The `variable` and `next` commands, and the substitution of `$`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mpitemp.engines.lammps.input.expressions import evaluate, functions_of_time, names_in, tokens_of
from mpitemp.engines.lammps.input.schedules import schedules_at
from mpitemp.engines.lammps.input.words import QUOTED, is_integer, is_number
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_LINE_BYTES

Formulas: TypeAlias = tuple[tuple[str, str], ...]
"""Variables' names, each with its formula."""

_DOLLAR = re.compile(rf"{QUOTED}|(\$)", re.S)
_NAME = re.compile(r"\{([^}]*)\}|(\w)")
_FLOAT_FORMAT = re.compile(r"%[-+ 0]?\d{0,2}(\.\d{0,2})?[efgEG]")
_OF_TIME = re.compile("ramp|vdisplace|wiggle|stagger|logfreq|stride")
_LONGEST_FORMULA = 10_000
_LISTED = ("index", "loop", "world", "universe", "uloop", "file")
"""The styles that ignore a second definition, which is what lets a script loop over its own start."""


def has_variables(line: str) -> bool:
    """Outside quotes, where LAMMPS substitutes them."""
    return "$" in line and any(found[1] for found in _DOLLAR.finditer(line))


@dataclass
class _Variable:
    style: str
    values: Sequence[str] | range
    """Empty if they are not known."""
    place: int = 0
    width: int = 0


class Variables:
    def __init__(self, state: Callable[[str], float | None]) -> None:
        """`state` gives the present value of a thermo keyword, where that is known."""
        self._state = state
        self._defined: dict[str, _Variable] = {}

    def define(self, words: Sequence[str]) -> None:
        if len(words) < 3:
            return
        _, name, style, *values = words
        if style == "delete":
            self._defined.pop(name, None)
        elif name not in self._defined or style not in _LISTED:
            self._defined[name] = _loop(values) if style in ("loop", "uloop") else _Variable(style, values)
            if style not in ("index", "loop", "uloop", "universe", "string", "equal", "internal", "format", "atom"):
                self._defined[name].values = values if style == "world" and len(values) == 1 else ()

    def forget(self, name: str) -> None:
        self._defined[name] = _Variable("index", ())

    def advance(self, names: Sequence[str]) -> bool | None:
        """Whether any has run out of values; None if that is not known."""
        variables = [self._defined.get(name) for name in names]
        if not all(variable and variable.values for variable in variables):
            for name in names:
                self.forget(name)
            return None
        exhausted = False
        for name, variable in dict(zip(names, variables, strict=True)).items():
            assert variable
            variable.place += 1
            if variable.place == len(variable.values):
                del self._defined[name]
                exhausted = True
        return exhausted

    def values_left(self, names: Sequence[str]) -> int:
        """Of whichever will run out first."""
        variables = [self._defined.get(name) for name in names]
        return min((len(each.values) - each.place if each else 0 for each in variables), default=0)

    def alias(self, word: str) -> str:
        """What `v_x` stands for, if the variable's whole formula is a single name. Otherwise the word itself."""
        variable = self._defined.get(word[2:]) if word.startswith("v_") else None
        if variable and variable.style in ("equal", "atom") and len(variable.values) == 1:
            formula = str(variable.values[0]).strip()
            return formula if re.fullmatch(r"[a-z]\w*(\[\d+\])?", formula) else word
        return word

    def formulas(self, name: str) -> Formulas | None:
        """Of a variable and all that it uses. None if one of them is not known, or is no number."""
        found, waiting = dict[str, str](), [name]
        while waiting:
            if (name := waiting.pop()) in found:
                continue
            variable = self._defined.get(name)
            if variable and variable.values and variable.style in ("equal", "internal"):
                found[name] = str(variable.values[0])
                waiting += [word[2:] for word in names_in(found[name]) if word.startswith("v_")]
            elif variable and variable.style != "format" and is_number(text := self._text(name) or ""):
                found[name] = text
            else:
                return None
        return tuple(found.items())

    def atom_formula(self, name: str, in_run: bool, known: dict[str, str | None] | None = None) -> str | None:
        """Of an atom-style variable, with the others that it uses written out.

        Numbers stand for what is known now, or with `in_run` only for what a run cannot change.
        """
        variable, known = self._defined.get(name), {} if known is None else known
        state = (lambda keyword: None) if in_run else self._state
        if variable and variable.style == "atomfile":
            return f"v_{name}"
        if name not in known and variable and variable.style == "atom" and len(variable.values) == 1:
            known[name], words = None, []  # so that a circle ends
            for word in tokens_of(str(variable.values[0])):
                value = self._number(word, state, {}) if word[0].isalpha() else None
                inner = self.atom_formula(word[2:], in_run, known) if word.startswith("v_") else None
                words.append(f"({inner or value})" if inner or value is not None else word)
            known[name] = " ".join(words) if sum(map(len, words)) < _LONGEST_FORMULA else None
        return known.get(name)

    def constant(self, name: str) -> float | None:
        """A variable's value if it owes nothing to the state of the simulation."""
        return self._number(f"v_{name}", lambda keyword: None, {})

    def value(self, name: str) -> float | None:
        """As it is now, between runs."""
        return self._number(f"v_{name}", self._state, {})

    def substitute(self, line: str, where: str) -> str:
        """What cannot be known stays as it is written, without its spaces, so that it remains one word."""
        pieces, position = [], 0
        while found := _DOLLAR.search(line, position):
            end, text = self._replacement(line, found.end()) if found[1] else (found.end(), found[0])
            unknown = "".join(line[found.start() : end].split())
            pieces += [line[position : found.start()], unknown if text is None else text]
            position = end
        if sum(map(len, pieces)) > MAX_LINE_BYTES:
            raise MpitempError(f"{where}: the line grows past the limit of {MAX_LINE_BYTES:,} characters.")
        return "".join(pieces) + line[position:]

    def _replacement(self, line: str, start: int) -> tuple[int, str | None]:
        if named := _NAME.match(line, start):
            return named.end(), self._text(named[1] or named[2] or "")
        depth = 0
        for end in range(start, len(line)):
            depth += (line[end] == "(") - (line[end] == ")")
            if depth <= 0:
                formula, _, layout = line[start + 1 : end].partition(":")
                known: dict[str, float | None] = {}
                value = evaluate(formula, lambda name: self._number(name, self._state, known))  # noqa: B023
                return end + 1, _formatted(value, layout or "%.20g")
        return len(line), None

    def _text(self, name: str) -> str | None:
        variable = self._defined.get(name)
        if not variable or not variable.values or variable.style == "atom":
            return None
        if variable.style in ("equal", "internal"):
            return _formatted(self._number(f"v_{name}", self._state, {}), "%.15g")
        if variable.style == "format":
            return _formatted(self._number(f"v_{variable.values[0]}", self._state, {}), str(variable.values[-1]))
        return str(variable.values[variable.place]).zfill(variable.width)

    def _number(self, name: str, state: Callable[[str], float | None], known: dict[str, float | None]) -> float | None:
        """`known` keeps each variable from being worked out twice, or in a circle."""
        if name.startswith("is_defined(variable,"):
            return float(name[:-1].partition(",")[2] in self._defined)
        if not name.startswith("v_"):
            return state(name)
        if name not in known:
            known[name] = None
            variable = self._defined.get(name[2:])
            if variable and variable.values and variable.style in ("equal", "internal"):
                formula, functions = str(variable.values[0]), None
                if _OF_TIME.search(formula) and (step := state("step")) is not None:
                    functions = functions_of_time(step, 0, state("dt"))  # Between runs, they count from step 0.
                    functions |= schedules_at(int(step))
                known[name] = evaluate(formula, lambda inner: self._number(inner, state, known), functions)
            elif (text := self._text(name[2:])) is not None and is_number(text):
                known[name] = float(text)
        return known[name]


def _loop(words: Sequence[str]) -> _Variable:
    ends = [word for word in words if word != "pad"]
    if len(ends) not in (1, 2) or not all(is_integer(end) and len(end) < 12 for end in ends):
        return _Variable("loop", ())
    values = range(int(ends[0]) if len(ends) == 2 else 1, int(ends[-1]) + 1)
    return _Variable("loop", values, width=len(ends[-1]) if "pad" in words else 0)


def _formatted(value: float | None, layout: str) -> str | None:
    return layout % value if value is not None and _FLOAT_FORMAT.fullmatch(layout) else None
