"""The `variable` and `next` commands, and the substitution of `$`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mpitemp.engines.lammps.input.expressions import BRACKET_DEPTH, evaluate, functions_of_time, names_in, tokens_of
from mpitemp.engines.lammps.input.schedules import schedules_at
from mpitemp.engines.lammps.input.words import QUOTED, is_integer, is_number
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_LINE_BYTES

Formulas: TypeAlias = tuple[tuple[str, str], ...]
"""Variables' names, each with its formula."""

_State: TypeAlias = Callable[[str], float | None]
"""Gives the present value of a thermo keyword, where that is known."""

_DOLLAR = re.compile(rf"{QUOTED}|(\$)", re.S)
_NAME = re.compile(r"\{([^}]*)\}|(\w)")
_FLOAT_FORMAT = re.compile(r"%[-+ 0]?\d{0,2}(\.\d{0,2})?[efgEG]")
_OF_TIME = re.compile("ramp|vdisplace|wiggle|stagger|logfreq|stride")
_LONGEST_FORMULA = 10_000
_LISTED = ("index", "loop", "world", "universe", "uloop", "file")
"""The styles that ignore a second definition, which is what lets a script loop over its own start."""


def has_variables(line: str) -> bool:
    """Whether the line has a `$` outside quotes, where LAMMPS substitutes it."""
    return "$" in line and any(found[1] for found in _DOLLAR.finditer(line))


@dataclass
class _Variable:
    style: str
    values: Sequence[str] | range
    """Its values, or the words of its formula. It is empty if they are not known."""
    place: int = 0
    """The index of the present value, which `next` moves on."""
    width: int = 0
    """How many digits `pad` fills a loop's value up to."""

    @property
    def formula(self) -> str | None:
        """The formula of an equal-style or internal variable, if it is known."""
        if self.values and self.style in ("equal", "internal"):
            return str(self.values[0])
        return None


class Variables:
    """A script's variables, as far as their values can be known without running it."""

    def __init__(self, state: Callable[[str], float | None]) -> None:
        """`state` gives the present value of a thermo keyword, where that is known."""
        self._state = state
        self._defined: dict[str, _Variable] = {}

    def define(self, words: Sequence[str]) -> None:
        """Carries out a `variable` command."""
        if len(words) < 3:
            return
        _, name, style, *values = words
        if style == "delete":
            self._defined.pop(name, None)
        elif name not in self._defined or style not in _LISTED:
            self._defined[name] = _new_variable(style, values)

    def forget(self, names: Sequence[str]) -> None:
        """Leaves these variables defined, but with values that are not known."""
        for name in names:
            self._defined[name] = _Variable("index", ())

    def advance(self, names: Sequence[str]) -> bool | None:
        """Carries out a `next`. Returns whether any variable has run out of values, or None if that is not known."""
        if not all(name in self._defined and self._defined[name].values for name in names):
            self.forget(names)
            return None
        exhausted = False
        for name in dict.fromkeys(names):
            variable = self._defined[name]
            variable.place += 1
            if variable.place == len(variable.values):
                del self._defined[name]
                exhausted = True
        return exhausted

    def values_left(self, names: Sequence[str]) -> int:
        """How many values are left to whichever of these variables will run out first."""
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
        """The formulas of a variable and of all that it uses. None if one of them is not known, or is no number."""
        formulas: dict[str, str] = {}
        waiting = [name]
        while waiting:
            name = waiting.pop()
            if name in formulas:
                continue
            formula = self._formula_or_number(name)
            if formula is None:
                return None
            formulas[name] = formula
            waiting += [word[2:] for word in names_in(formula) if word.startswith("v_")]
        return tuple(formulas.items())

    def _formula_or_number(self, name: str) -> str | None:
        """A variable's formula, or its present value if that is a number which no formula gives."""
        variable = self._defined.get(name)
        if variable is None or variable.style == "format":
            return None
        if variable.formula is not None:
            return variable.formula
        text = self._text(name)
        return text if text and is_number(text) else None

    def atom_formula(self, name: str, in_run: bool) -> str | None:
        """The formula of an atom-style variable, with the others that it uses written out. None if it has none.

        Numbers stand for what is known now, or with `in_run` only for what a run cannot change.
        """
        return self._written_out(name, _no_state if in_run else self._state, {})

    def _written_out(self, name: str, state: _State, known: dict[str, str | None]) -> str | None:
        """Does the work of `atom_formula`. `known` keeps each variable from being written out twice, or in a circle."""
        variable = self._defined.get(name)
        if variable is None:
            return None
        if variable.style == "atomfile":
            return f"v_{name}"
        if name not in known and variable.style == "atom" and len(variable.values) == 1:
            known[name] = None
            words = [self._written_word(word, state, known) for word in tokens_of(str(variable.values[0]))]
            if sum(map(len, words)) < _LONGEST_FORMULA:
                known[name] = " ".join(words)
        return known.get(name)

    def _written_word(self, word: str, state: _State, known: dict[str, str | None]) -> str:
        """One word of an atom-style formula: its own formula or its value in brackets, if it has either."""
        if word.startswith("v_") and (formula := self._written_out(word[2:], state, known)):
            return f"({formula})"
        value = self._number(word, state, {}) if word[0].isalpha() else None
        return word if value is None else f"({value})"

    def constant(self, name: str) -> float | None:
        """A variable's value if it owes nothing to the state of the simulation."""
        return self._number(f"v_{name}", _no_state, {})

    def value(self, name: str) -> float | None:
        """A variable's value as it is now, between runs."""
        return self._number(f"v_{name}", self._state, {})

    def substitute(self, line: str, where: str) -> str:
        """The line with each `$` outside quotes replaced by its value.

        What cannot be known stays as it is written, without its spaces, so that it remains one word.
        """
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
        """Reads the x, {name} or (formula) that follows a `$` at `start`. Returns its end, and its text if known."""
        if named := _NAME.match(line, start):
            return named.end(), self._text(named[1] or named[2] or "")
        close = _closing_bracket(line, start)
        if close is None:
            return len(line), None
        formula, _, layout = line[start + 1 : close].partition(":")
        known: dict[str, float | None] = {}
        value = evaluate(formula, lambda name: self._number(name, self._state, known))
        return close + 1, _formatted(value, layout or "%.20g")

    def _text(self, name: str) -> str | None:
        """The text that `${name}` stands for, if it is known."""
        variable = self._defined.get(name)
        if not variable or not variable.values or variable.style == "atom":
            return None
        if variable.style in ("equal", "internal"):
            return _formatted(self._number(f"v_{name}", self._state, {}), "%.15g")
        if variable.style == "format":
            return _formatted(self._number(f"v_{variable.values[0]}", self._state, {}), str(variable.values[-1]))
        return str(variable.values[variable.place]).zfill(variable.width)

    def _number(self, name: str, state: _State, known: dict[str, float | None]) -> float | None:
        """The value of a name in a formula: v_x, a thermo keyword, or is_defined(variable,x).

        `known` keeps each variable from being worked out twice, or in a circle.
        """
        if name.startswith("is_defined(variable,"):
            return float(name[:-1].partition(",")[2] in self._defined)
        if not name.startswith("v_"):
            return state(name)
        if name not in known:
            known[name] = None
            known[name] = self._worked_out(name[2:], state, known)
        return known[name]

    def _worked_out(self, name: str, state: _State, known: dict[str, float | None]) -> float | None:
        """The value of a variable: that of its formula, or its text as a number."""
        variable = self._defined.get(name)
        formula = variable.formula if variable else None
        if formula is None:
            text = self._text(name)
            return float(text) if text and is_number(text) else None
        functions = None
        if _OF_TIME.search(formula) and (step := state("step")) is not None:
            functions = functions_of_time(step, 0, state("dt"))  # Between runs, they count from step 0.
            functions |= schedules_at(int(step))
        return evaluate(formula, lambda inner: self._number(inner, state, known), functions)


def _no_state(keyword: str) -> None:
    """A state in which no thermo keyword is known."""


def _closing_bracket(line: str, start: int) -> int | None:
    """The index of the bracket that closes the one at `start`; or `start` itself, if none opens there."""
    depth = 0
    for index in range(start, len(line)):
        depth += BRACKET_DEPTH.get(line[index], 0)
        if depth <= 0:
            return index
    return None


def _new_variable(style: str, values: Sequence[str]) -> _Variable:
    """A variable of this style. It has no values if they would come from a file, the system or the partition."""
    if style in ("loop", "uloop"):
        return _loop(values)
    if style in ("index", "universe", "string", "equal", "internal", "format", "atom"):
        return _Variable(style, values)
    if style == "world" and len(values) == 1:
        return _Variable(style, values)
    return _Variable(style, ())


def _loop(words: Sequence[str]) -> _Variable:
    """A loop variable, from the words "N" or "N1 N2", with or without "pad"."""
    ends = [word for word in words if word != "pad"]
    if len(ends) not in (1, 2) or not all(is_integer(end) and len(end) < 12 for end in ends):
        return _Variable("loop", ())
    values = range(int(ends[0]) if len(ends) == 2 else 1, int(ends[-1]) + 1)
    return _Variable("loop", values, width=len(ends[-1]) if "pad" in words else 0)


def _formatted(value: float | None, layout: str) -> str | None:
    """The value in a printf `layout`. None if the value is not known, or the layout is not one for a real number."""
    return layout % value if value is not None and _FLOAT_FORMAT.fullmatch(layout) else None
