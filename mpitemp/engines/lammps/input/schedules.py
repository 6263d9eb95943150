"""The functions of variables that give the next step of a schedule. Each schedule is an ascending series of steps."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

_NEVER = float(2**63 - 1024)


def _stagger(step: int, period: int, offset: int) -> Iterator[float]:
    """Steps at each multiple of `period`, and `offset` after each."""
    start = step - step % period
    yield from (start + offset, start + period)


def _logfreq(step: int, first: int, multiples: int, factor: int) -> Iterator[float]:
    """Steps at 1 to `multiples` times `first`, then likewise from `factor` times that, and so on: 10, 20, 100, 200."""
    for decade in range(64):
        start = first * factor**decade
        if start * factor > step:
            yield from range(max(start, step - step % start), start * multiples + 1, start)


def _logfreq2(step: int, first: int, points: int, factor: int) -> Iterator[float]:
    """Steps at `points` even spacings from `first` to `factor` times that, and so on for each such stretch."""
    value, spacing = float(first), first * (factor - 1) / points
    for index in range(1, 64 * points):
        if value > step:
            yield math.ceil(value)
        value += spacing
        if index % points == 0:
            spacing *= factor


def _logfreq3(step: int, first: int, points: int, last: int) -> Iterator[float]:
    """Steps at `points` logarithmic spacings from `first` to `last`, each at least one after the one before."""
    value, factor = float(first), math.exp((math.log(last) - math.log(first)) / (points - 1))
    if step >= last:
        return
    for least in count(first):
        yield max(least, math.ceil(value))
        value *= factor


def _stride(step: int, first: int, last: int, spacing: int) -> Iterator[float]:
    """Steps from `first` to `last`, `spacing` apart. Only the two around `step` are given."""
    yield from range(max(first, step - (step - first) % spacing), last + 1, spacing)[:2]
    yield _NEVER


def _stride2(step: int, first: int, last: int, spacing: int, start: int, stop: int, within: int) -> Iterator[float]:
    """The next step of a stride from `first` to `last`, with a finer one, `within` apart, from `start` to `stop`."""
    if step < last:
        last += spacing - 1  # Unlike stride(), it goes one step past its end.
    outer = _next(_stride, step, first, last, spacing)
    if start <= outer <= stop:
        outer = _next(_stride, stop, first, last, spacing)
    yield min(outer, _next(_stride, step, start, stop, within))


def _next(series: Callable[..., Iterator[float]], step: int, *arguments: float) -> float:
    """The first step of a schedule that comes after `step`."""
    for value in series(step, *map(int, arguments)):
        if value > step:
            return value
    raise ValueError("the schedule has ended")


SCHEDULES: dict[str, Callable[..., Iterator[float]]] = {
    "stagger": _stagger,
    "logfreq": _logfreq,
    "logfreq2": _logfreq2,
    "logfreq3": _logfreq3,
    "stride": _stride,
    "stride2": _stride2,
}


def schedules_at(step: int) -> dict[str, Callable[..., float]]:
    """The schedules by name, as the functions that a formula calls at this step."""
    return {name: partial(_next, series, step) for name, series in SCHEDULES.items()}
