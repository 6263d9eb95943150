"""The unit strings that writers attach to datasets, such as "nm ps-1", "10+3 m" or "nanometers/picosecond"."""

import math
import re
from decimal import Decimal
from typing import Literal, TypeAlias

from mpitemp.units import AKMA_TIME, ANGSTROM, BOHR, DALTON, ELECTRONVOLT

Quantity: TypeAlias = Literal["length", "time", "mass", "velocity", "momentum", "energy"]

_Powers: TypeAlias = tuple[int, int, int]
"""A unit's powers of length, time and mass."""

_POWERS: dict[Quantity, _Powers] = {
    "length": (1, 0, 0),
    "time": (0, 1, 0),
    "mass": (0, 0, 1),
    "velocity": (1, -1, 0),
    "momentum": (1, -1, 1),
    "energy": (2, -2, 1),
}
_PREFIXES = {
    "M": 6,
    "k": 3, "kilo": 3, "": 0, "c": -2, "centi": -2, "m": -3, "milli": -3, "u": -6, "µ": -6, "μ": -6, "micro": -6,
    "n": -9, "nano": -9, "p": -12, "pico": -12, "f": -15, "femto": -15, "a": -18, "atto": -18,
}  # fmt: skip
_LENGTH, _TIME, _MASS, _ENERGY = (_POWERS[name] for name in ("length", "time", "mass", "energy"))
_BASES: tuple[tuple[tuple[str, ...], _Powers, float], ...] = (
    (("m", "meter", "metre"), _LENGTH, 1.0),
    (("s", "sec", "second"), _TIME, 1.0),
    (("g", "gram"), _MASS, 1e-3),
    (("Da", "dalton"), _MASS, DALTON),
    (("mol", "mole"), (0, 0, 0), 1e-3 / DALTON),
    (("J", "joule"), _ENERGY, 1.0),
    (("cal", "calorie"), _ENERGY, 4.184),
    (("eV",), _ENERGY, ELECTRONVOLT),
)
"""Those that take a prefix."""
_NAMED: dict[str, tuple[_Powers, float]] = {
    **dict.fromkeys(("a", "å", "ang", "angstrom", "ångström"), (_LENGTH, ANGSTROM)),
    "bohr": (_LENGTH, BOHR),
    "akma": (_TIME, AKMA_TIME),
    **dict.fromkeys(("u", "amu", "da"), (_MASS, DALTON)),
}
_REDUCED = {"", "1", "none", "lj", "reduced", "dimensionless", "sigma", "σ", "tau", "τ"}
_NUMBER = re.compile(r"(\d{1,20}(?:\.\d*)?(?:[eE][+-]?\d{1,2})?)(?:\^?([+-]\d{1,2})|\^(\d{1,2}))?")
_FACTOR = re.compile(r"([^\W\d]+)\^?([+-]?\d)?")


def is_reduced(label: str) -> bool:
    """Whether the label names no unit at all, or one of the simulation's own."""
    return all(word in _REDUCED for word in re.split(r"[\s/*^]+|[+-]\d", label.lower()))


def in_si(label: str, quantity: Quantity) -> float | None:
    """The size of the unit in metres, seconds and kilograms; None unless it is a known unit of this quantity."""
    size, powers = 1.0, [0, 0, 0]
    plain = re.sub(r"[ _]per[ _]", "/", label).replace("**", "^")
    plain = re.sub(r"\bg(\s*/\s*mol\b| mol\^?-1)", "u", plain)  # So that it is the dalton to the last bit.
    for part, words in enumerate(plain.split("/")):
        sign = -1 if part else 1
        for word in words.replace("*", " ").split():
            if number := _NUMBER.fullmatch(word):
                size *= _power(float(number[1]), sign * int(number[2] or number[3] or 1))
            elif (factor := _FACTOR.fullmatch(word)) and (unit := _unit(factor[1])):
                power = sign * int(factor[2] or 1)
                size = size * _power(unit[1], power) if power > 0 else size / (_power(unit[1], -power) or math.nan)
                powers = [total + power * own for total, own in zip(powers, unit[0], strict=True)]
            else:
                return None
    return size if tuple(powers) == _POWERS[quantity] and 0 < size < math.inf else None


def _power(base: float, exponent: int) -> float:
    try:
        return base**exponent
    except ArithmeticError:
        return math.nan


def _unit(name: str) -> tuple[_Powers, float] | None:
    """What the name measures, and its size."""
    if len(name) > 3:
        name = name.lower().removesuffix("s")
    if name.lower() in _NAMED:
        return _NAMED[name.lower()]
    for names, powers, size in _BASES:
        for base in names:
            if name.endswith(base) and (prefix := name.removesuffix(base)) in _PREFIXES:
                return powers, float(Decimal(repr(size)).scaleb(_PREFIXES[prefix]))
    return None
