"""What a profile is asked to be, from flags or from Python."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

from mpitemp.errors import MpitempError
from mpitemp.saved_names import Key, saved_as
from mpitemp.spelling import option

Along: TypeAlias = Literal["x", "y", "z", "xy", "xz", "yz", "xyz", "r", "rx", "ry", "rz"]
Label: TypeAlias = Literal["type", "name", "resname", "resid", "residue", "chain", "mol", "atom"]
FlowChoice: TypeAlias = Literal["frame", "mean", "none"]
Bounds: TypeAlias = tuple[float, float]
Spans: TypeAlias = str | Bounds | Sequence[str | Bounds | None]

_DEFAULT_BINS = 20


@saved_as(
    "ProfileRequest",
    "along",
    "counts",
    "bounds",
    "centre",
    "by",
    "flow",
    "window",
    "directions",
    "density",
    "fits",
    Key("motions", optional=True),
)
@dataclass(frozen=True)
class ProfileRequest:
    """The arguments of `mpitemp.profile` that shape the result, once they have been checked."""

    along: Along | None = None
    counts: tuple[int, ...] = ()
    """The number of bins along each coordinate."""
    bounds: tuple[Bounds | None, ...] = ()
    """The span of each coordinate, or None for all of it."""
    centre: str | tuple[float, ...] | None = None
    """The name of a group whose centre of mass the cells follow, or a fixed point."""
    by: Label | None = None
    flow: FlowChoice = "frame"
    window: int | None = None
    directions: bool = False
    density: bool = False
    fits: tuple[Bounds, ...] = ()
    motions: Literal[True] | None = None
    """It is None when not asked for, so that such a request is saved as it always was."""

    @property
    def radial(self) -> bool:
        return (self.along or "").startswith("r")


def profile_request(
    along: Along | None,
    bins: int | str | Sequence[int] | None,
    spans: Spans | None,
    center: str | Sequence[float] | None,
    by: Label | None,
    flow: FlowChoice,
    window: int | None,
    directions: bool,
    density: bool,
    fit: Spans | None,
) -> ProfileRequest:
    """The request that these arguments of `mpitemp.profile` make, checked and in one form. `spans` is its `range`."""
    _check_choice("along", along, Along)
    _check_choice("by", by, Label)
    _check_choice("flow", flow, FlowChoice)
    if along is None:
        _check_by_label_alone(by, bins, spans, center, density, fit)
    if window is not None and not (isinstance(window, Integral) and window > 0):
        raise MpitempError(f"{option('window')} is a number of frames, at least 1, not {window!r}.")
    axes = _coordinates_in(along)
    bounds = _bounds(spans, along)
    fits = _fits(fit, axes)
    return ProfileRequest(
        along, _counts(bins, axes), bounds, _centre(center), by, flow or "frame", window, directions, density, fits
    )


def _check_choice(keyword: str, value: str | None, choices: Any) -> None:
    """Raise unless the value is None, or one of those in the Literal type `choices`."""
    if value is not None and value not in get_args(choices):
        raise MpitempError(f"{option(keyword)} cannot be {value!r}.", f"Choose from {', '.join(get_args(choices))}.")


def _check_by_label_alone(by: Label | None, bins: Any, spans: Any, center: Any, density: bool, fit: Any) -> None:
    """A profile without `along` needs `by`, and takes none of the options that place cells in space."""
    along_an_axis = option("along", ("x", "y", "z"))
    if not by:
        raise MpitempError(
            f"a profile needs {along_an_axis}, {option('by', ('type', 'name', 'resname'))}, or both.",
            "See mpitemp profile --help.",
        )
    if bins is not None:
        raise MpitempError(f"{option('bins')} is the number of slabs, at least 1, and needs {along_an_axis}.")
    placing = {
        option("range"): spans is not None,
        option("center"): center is not None,
        option("density", True): density,
        option("fit"): bool(fit),
    }
    for name, given in placing.items():
        if given:
            raise MpitempError(f"{name} needs {option('along')}.")


def _coordinates_in(along: Along | None) -> int:
    """How many coordinates a cell has: one for each axis, or one for a radius."""
    if along is None:
        return 0
    return 1 if along.startswith("r") else len(along)


def _bounds(spans: Spans | None, along: Along | None) -> tuple[Bounds | None, ...]:
    """The span of each coordinate, or None for all of it."""
    axes = _coordinates_in(along)
    if spans is None or along is None:
        return (None,) * axes
    bounds = _spans(spans, "range")
    if len(bounds) != axes:
        raise MpitempError(
            f"{option('along', along)} needs {axes} in {option('range')}, not {len(bounds)}.",
            "Write LO:HI for each axis, with commas. A lone : is all of an axis.",
        )
    if along.startswith("r") and bounds[0] and bounds[0][0] < 0:
        raise MpitempError(f"{option('range')} is of radii here, so it cannot begin below 0.")
    return bounds


def _fits(fit: Spans | None, axes: int) -> tuple[Bounds, ...]:
    """The spans to fit a gradient over."""
    fits = _spans(fit, "fit") if fit else ()
    if fits and (axes != 1 or None in fits):
        raise MpitempError(f"{option('fit')} takes LO:HI, and a profile along one axis or a radius.")
    return tuple(span for span in fits if span)


def _counts(bins: Any, axes: int) -> tuple[int, ...]:
    """The number of bins along each coordinate, from one number for all, a sequence, or text such as "40x20"."""
    bins = _DEFAULT_BINS if bins is None else bins
    words: list[Any]
    if isinstance(bins, str):
        words = bins.lower().split("x")
    elif isinstance(bins, Real):
        words = [bins]
    else:
        words = list(bins)
    counts = tuple(int(str(word)) if str(word).strip().isdecimal() else 0 for word in words)
    if axes and (min(counts, default=0) < 1 or len(counts) not in (1, axes)):
        raise MpitempError(
            f"{option('bins')} is the number of slabs, at least 1, or one such number for each axis, "
            f"as in 40x20; not {bins!r}."
        )
    return counts * axes if len(counts) == 1 else counts


def _spans(given: Any, keyword: str) -> tuple[Bounds | None, ...]:
    """The spans in a pair of numbers, in text such as "0:5,:", or in a sequence of either. A lone colon gives None."""
    is_one = isinstance(given, str) or (len(given) == 2 and all(isinstance(end, Real) for end in given))
    items = [given] if is_one else given
    parts: list[Any] = []
    for item in items:
        parts += item.split(",") if isinstance(item, str) else [item]
    return tuple(None if part is None or str(part).strip() == ":" else _span(part, keyword) for part in parts)


def _span(given: Any, keyword: str) -> Bounds:
    """One span, from "LO:HI" or a pair of numbers. `keyword` is the option that it was given for."""
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise MpitempError(f"{option(keyword)} takes LO:HI, with LO below HI, not {given!r}.")
    return low, high


def _centre(given: Any) -> str | tuple[float, ...] | None:
    """The name of a group as it is, or a point from "X,Y,Z" or a sequence of numbers."""
    if given is None or (isinstance(given, str) and "," not in given):
        return given
    try:
        point = tuple(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(map(math.isfinite, point)):
        raise MpitempError(f"{option('center')} takes X,Y,Z or the name of a group, not {given!r}.")
    return point
