"""A time as a user gives it: a bare number, or one with a unit, as in 2ns."""

import re
from typing import NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.spelling import option
from mpitemp.units import Units

_SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}


class GivenTime(NamedTuple):
    """A time as the user gave it, under this keyword. With no unit, it is in the result's."""

    keyword: str
    number: float
    unit: str

    def __str__(self) -> str:
        return f"{self.number:.15g}{self.unit}"

    def value_in(self, units: Units) -> float:
        if not self.unit:
            return self.number
        if units.si is None:
            raise MpitempError(
                f"{option(self.keyword, str(self))} has a physical unit, and the run is in {units.name} units.",
                "Give a bare number.",
            )
        _, seconds, _ = units.si
        return self.number * _SECONDS[self.unit] / seconds


def parsed_time(keyword: str, given: object) -> GivenTime | None:
    """The time that was given under this keyword; None if none was."""
    if given is None:
        return None
    parts = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *(\S*)", str(given).strip())
    if parts is None or (parts[2] and parts[2] not in _SECONDS):
        raise MpitempError(
            f"{option(keyword)} takes a time, not {given!r}.",
            "Give a number in the result's unit, or one with fs, ps, ns, us, ms or s, as in 2ns.",
        )
    return GivenTime(keyword, float(parts[1]), parts[2])
