"""Temperatures against time or position as an XVG file, which Grace and gmx analyze read."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.errors import MpitempError
from mpitemp.results.average import Average
from mpitemp.results.csv_format import pieces
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results

_IN_ASCII = str.maketrans({"Å": "A", "µ": "u", "ε": "epsilon", "σ": "sigma", "τ": "tau", '"': "'", "\\": "/"})
"""Grace reads no UTF-8, ends a text at a double quote, and takes a backslash for a command."""


class _Curve(NamedTuple):
    name: str
    x: Array
    values: Floats


class _Graph(NamedTuple):
    """Some curves, and what lies along the horizontal axis."""

    quantity: str
    unit: str
    curves: list[_Curve]


def encode(results: Mapping[str, Results | Profile]) -> Iterator[bytes]:
    """The file for one result, whose name is "", or for several runs by name.

    Curves that share their x values are columns of one table. Otherwise each is a set of its own, ended by "&".
    """
    graphs = {name: _graph_of(result) for name, result in results.items()}
    first, units = next(iter(graphs.values())), next(iter(results.values())).units
    if any((graph.quantity, graph.unit) != (first.quantity, first.unit) for graph in graphs.values()):
        raise MpitempError("the runs' clocks or lengths are unlike, so no XVG file can hold them.", "Save a CSV file.")
    curves = [each._replace(name=f"{run} {each.name}".strip()) for run in graphs for each in graphs[run].curves]
    curves = [curve for curve in curves if not np.isnan(curve.values).all()] or curves
    head = [
        "# Kinetic temperatures, written by mpitemp.",
        '@    title "Temperature"',
        f'@    xaxis  label "{_label(first.quantity, first.unit)}"',
        f'@    yaxis  label "{_label("Temperature", units.temperature if units else "")}"',
        "@TYPE xy",
        "@ legend on",
        *(f'@ s{number} legend "{_plain(curve.name)}"' for number, curve in enumerate(curves)),
    ]
    yield "".join(f"{line}\n" for line in head).encode()
    if all(np.array_equal(curve.x, curves[0].x) for curve in curves):
        yield from _table(curves)
        return
    for curve in curves:
        yield from _table([curve])
        yield b"&\n"


def _label(quantity: str, unit: str) -> str:
    return _plain(f"{quantity} ({unit})" if unit else quantity)


def _plain(text: str) -> str:
    """A user's name as text that Grace shows as it is."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text.translate(_IN_ASCII))


def _table(curves: Sequence[_Curve]) -> Iterator[bytes]:
    """The lines of curves that share their x values. A line with no value at all is left out."""
    for rows in pieces(len(curves[0].x)):
        values = np.column_stack([curve.values[rows] for curve in curves])
        kept = ~np.isnan(values).all(axis=1)
        lines = zip(curves[0].x[rows][kept].tolist(), values[kept].tolist(), strict=True)
        yield "".join(f"{x:.12g} {' '.join(map(repr, row))}\n" for x, row in lines).encode()


def _graph_of(result: Results | Profile) -> _Graph:
    return _of_series(result) if isinstance(result, Results) else _of_profile(result)


def _of_series(results: Results) -> _Graph:
    x: Array
    graph, x = _Graph("Frame", "", []), results.frame
    if results.time is not None:
        graph, x = _Graph("Time", results.units.time if results.units else "", []), results.time
    elif results.step is not None:
        graph, x = _Graph("Step", "", []), results.step
    for name, series in results.items():
        graph.curves.append(_Curve(name, x, series.temperature))
        if isinstance(results, Average):
            graph.curves.append(_Curve(f"{name} error", x, results.errors[name]))
    return graph


def _of_profile(profile: Profile) -> _Graph:
    """Against position, a curve for each window and label; else against time, one for each label; else by label."""
    if profile.coordinates is not None:
        raise MpitempError("an XVG file holds curves, and a grid is none.", "Save it as .xyz, .csv or .h5.")
    windows, labels, *_ = profile.shape
    by_curve = profile.temperature.reshape(windows, labels, -1)
    names = (profile.label or ("",) * by_curve.size)[: by_curve[0].size : by_curve.shape[2]]
    units = profile.units
    if profile.position is not None:
        places, graph = profile.position.reshape(by_curve.shape), _Graph(profile.along or "x", "", [])
        for window, label in np.ndindex(windows, labels):
            when = "" if profile.frame is None else f"from frame {profile.frame[window * by_curve[0].size]}"
            name = f"{names[label]} {when}".strip() or "temperature"
            graph.curves.append(_Curve(name, places[window, label], by_curve[window, label]))
        return graph._replace(unit=units.length if units else "")
    if profile.frame is not None:
        clock = profile.frame if profile.time is None else profile.time
        curves = [
            _Curve(names[label] or "temperature", clock[::labels], by_curve[:, label, 0]) for label in range(labels)
        ]
        return (
            _Graph("Frame", "", curves) if profile.time is None else _Graph("Time", units.time if units else "", curves)
        )
    curve = _Curve("temperature", _numbers_of(names), profile.temperature)
    return _Graph((profile.by or "row").capitalize(), "", [curve])


def _numbers_of(labels: Sequence[str]) -> Array:
    """The labels' own numbers, such as 25 for A:ALA:25, if each has one and they ascend; else their places from 1."""
    last_words = [label.rpartition(":")[2] for label in labels]
    if all(word.removeprefix("-").isdecimal() and len(word) < 18 for word in last_words):
        numbers = np.array([int(word) for word in last_words])
        if (np.diff(numbers) > 0).all():
            return numbers
    return np.arange(1, len(labels) + 1)
