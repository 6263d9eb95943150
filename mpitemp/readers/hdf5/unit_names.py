"""The unit strings that writers attach to datasets, such as "nm ps-1", "10+3 m" or "nanometers/picosecond"."""

import math
import re
from typing import Literal, TypeAlias

from mpitemp.units import AKMA_TIME, ANGSTROM, BOHR, DALTON

Quantity: TypeAlias = Literal["length", "time", "mass", "velocity", "momentum"]

_POWERS: dict[Quantity, tuple[int, int, int]] = {
    "length": (1, 0, 0),
    "time": (0, 1, 0),
    "mass": (0, 0, 1),
    "velocity": (1, -1, 0),
    "momentum": (1, -1, 1),
}
_PREFIXES = {
    "k": 3, "kilo": 3, "": 0, "c": -2, "centi": -2, "m": -3, "milli": -3, "u": -6, "µ": -6, "μ": -6, "micro": -6,
    "n": -9, "nano": -9, "p": -12, "pico": -12, "f": -15, "femto": -15, "a": -18, "atto": -18,
}  # fmt: skip
_BASES = (("m", "meter", "metre"), ("s", "sec", "second"), ("g", "gram"))
_NAMED = (
    {"a": ANGSTROM, "å": ANGSTROM, "ang": ANGSTROM, "angstrom": ANGSTROM, "ångström": ANGSTROM, "bohr": BOHR},
    {"akma": AKMA_TIME},
    {"u": DALTON, "amu": DALTON, "da": DALTON, "dalton": DALTON},
)
_REDUCED = {"", "1", "none", "lj", "reduced", "dimensionless", "sigma", "σ", "tau", "τ"}
_NUMBER = re.compile(r"(\d{1,20}(?:\.\d*)?(?:[eE][+-]?\d{1,2})?)(?:\^?([+-]\d{1,2})|\^(\d{1,2}))?")
_FACTOR = re.compile(r"([^\W\d]+)\^?([+-]?\d)?")


def is_reduced(label: str) -> bool:
    """No unit at all, or one of the simulation's own."""
    return all(word in _REDUCED for word in re.split(r"[\s/*^]+|[+-]\d", label.lower()))


def in_si(label: str, quantity: Quantity) -> float | None:
    """The size of the unit in metres, seconds and kilograms; None unless it is a known unit of this quantity."""
    size, powers = 1.0, [0, 0, 0]
    plain = re.sub(r"g\s*/\s*mol\b|g mol\^?-1", "u", label).replace("**", "^")
    for part, words in enumerate(plain.split("/")):
        sign = -1 if part else 1
        for word in words.replace("*", " ").split():
            if number := _NUMBER.fullmatch(word):
                size *= _power(float(number[1]), sign * int(number[2] or number[3] or 1))
            elif (factor := _FACTOR.fullmatch(word)) and (unit := _unit(factor[1])):
                power = sign * int(factor[2] or 1)
                size = size * _power(unit[1], power) if power > 0 else size / (_power(unit[1], -power) or math.nan)
                powers[unit[0]] += power
            else:
                return None
    return size if tuple(powers) == _POWERS[quantity] and 0 < size < math.inf else None


def _power(base: float, exponent: int) -> float:
    try:
        return base**exponent
    except ArithmeticError:
        return math.nan


def _unit(name: str) -> tuple[int, float] | None:
    """Which of length, time and mass the name measures, and its size."""
    if len(name) > 3:
        name = name.lower().removesuffix("s")
    for kind, (named, bases) in enumerate(zip(_NAMED, _BASES, strict=True)):
        if name.lower() in named:
            return kind, named[name.lower()]
        for base in bases:
            if name.endswith(base) and (prefix := name.removesuffix(base)) in _PREFIXES:
                return kind, float(f"1e{_PREFIXES[prefix] - (3 if base[0] == 'g' else 0)}")
    return None
