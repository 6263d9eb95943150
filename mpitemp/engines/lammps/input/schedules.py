"""The functions of variables that give the next step of a schedule. Each schedule is an ascending series of steps."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

_NEVER = float(2**63 - 1024)


def _stagger(step: int, period: int, offset: int) -> Iterator[float]:
    start = step - step % period
    yield from (start + offset, start + period)


def _logfreq(step: int, first: int, multiples: int, factor: int) -> Iterator[float]:
    for decade in range(64):
        start = first * factor**decade
        if start * factor > step:
            yield from range(max(start, step - step % start), start * multiples + 1, start)


def _logfreq2(step: int, first: int, points: int, factor: int) -> Iterator[float]:
    value, spacing = float(first), first * (factor - 1) / points
    for index in range(1, 64 * points):
        if value > step:
            yield math.ceil(value)
        value += spacing
        spacing *= factor if index % points == 0 else 1


def _logfreq3(step: int, first: int, points: int, last: int) -> Iterator[float]:
    value, factor = float(first), math.exp((math.log(last) - math.log(first)) / (points - 1))
    for least in count(first) if step < last else ():
        yield max(least, math.ceil(value))
        value *= factor


def _stride(step: int, first: int, last: int, spacing: int) -> Iterator[float]:
    yield from range(max(first, step - (step - first) % spacing), last + 1, spacing)[:2]
    yield _NEVER


def _stride2(step: int, first: int, last: int, spacing: int, start: int, stop: int, within: int) -> Iterator[float]:
    last += spacing - 1 if step < last else 0  # Unlike stride(), it goes one step past its end.
    outer = _next(_stride, step, first, last, spacing)
    outer = _next(_stride, stop, first, last, spacing) if start <= outer <= stop else outer
    yield min(outer, _next(_stride, step, start, stop, within))


def _next(series: Callable[..., Iterator[float]], step: int, *arguments: float) -> float:
    for value in series(step, *map(int, arguments)):
        if value > step:
            return value
    raise ValueError("the schedule has ended")


SCHEDULES = {each.__name__[1:]: each for each in (_stagger, _logfreq, _logfreq2, _logfreq3, _stride, _stride2)}


def schedules_at(step: int) -> dict[str, Callable[..., float]]:
    return {name: partial(_next, series, step) for name, series in SCHEDULES.items()}
