"""What a profile is asked to be, from flags or from Python."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

from mpitemp.errors import MpitempError

Along: TypeAlias = Literal["x", "y", "z", "xy", "xz", "yz", "xyz", "r", "rx", "ry", "rz"]
Label: TypeAlias = Literal["type", "name", "resname", "resid", "mol", "atom"]
FlowChoice: TypeAlias = Literal["frame", "mean", "none"]
Bounds: TypeAlias = tuple[float, float]
Spans: TypeAlias = str | Bounds | Sequence[str | Bounds | None]

_DEFAULT_BINS = 20


@dataclass(frozen=True)
class ProfileRequest:
    along: Along | None = None
    counts: tuple[int, ...] = ()
    bounds: tuple[Bounds | None, ...] = ()
    """For each coordinate; None is all of it."""
    centre: str | tuple[float, ...] | None = None
    """A group, or a point."""
    by: Label | None = None
    flow: FlowChoice = "frame"
    window: int | None = None
    directions: bool = False
    density: bool = False
    fits: tuple[Bounds, ...] = ()

    @property
    def radial(self) -> bool:
        return (self.along or "").startswith("r")

    @property
    def identity(self) -> str:
        """For a checkpoint."""
        plain = ProfileRequest(self.along, self.counts, (None,) * len(self.counts), by=self.by)
        if self == plain and len(self.counts) < 2:
            return f"profile along {self.along} in {math.prod(self.counts)} by {self.by}"
        return repr(self)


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
    for flag, value, kind in (("along", along, Along), ("by", by, Label), ("flow", flow, FlowChoice)):
        if value is not None and value not in get_args(kind):
            raise MpitempError(f"--{flag} cannot be {value!r}.", f"Choose from {', '.join(get_args(kind))}.")
    if not (along or by):
        raise MpitempError(
            "a profile needs --along x|y|z, --by type|name|resname, or both.", "See mpitemp profile --help."
        )
    if along is None and bins is not None:
        raise MpitempError("--bins is the number of slabs, at least 1, and needs --along x|y|z.")
    placing = {"--range": spans is not None, "--center": center is not None, "--density": density, "--fit": bool(fit)}
    for flag in (flag for flag, given in placing.items() if given and along is None):
        raise MpitempError(f"{flag} needs --along.")
    if window is not None and not (isinstance(window, Integral) and window > 0):
        raise MpitempError(f"--window is a number of frames, at least 1, not {window!r}.")
    axes = 0 if along is None else 1 if along[0] == "r" else len(along)
    bounds = (None,) * axes if spans is None else _spans(spans, "--range")
    if len(bounds) != axes:
        raise MpitempError(
            f"--along {along} needs {axes} in --range, not {len(bounds)}.",
            "Write LO:HI for each axis, with commas. A lone : is all of an axis.",
        )
    if along and along[0] == "r" and bounds[0] and bounds[0][0] < 0:
        raise MpitempError("--range is of radii here, so it cannot begin below 0.")
    fits = _spans(fit, "--fit") if fit else ()
    if fits and (axes != 1 or None in fits):
        raise MpitempError("--fit takes LO:HI, and a profile along one axis or a radius.")
    spanned = tuple(each for each in fits if each)
    return ProfileRequest(
        along, _counts(bins, axes), bounds, _centre(center), by, flow or "frame", window, directions, density, spanned
    )


def _counts(bins: Any, axes: int) -> tuple[int, ...]:
    bins = _DEFAULT_BINS if bins is None else bins
    words = bins.lower().split("x") if isinstance(bins, str) else [bins] if isinstance(bins, Real) else list(bins)
    counts = tuple(int(str(word)) if str(word).strip().isdecimal() else 0 for word in words)
    if axes and (min(counts, default=0) < 1 or len(counts) not in (1, axes)):
        raise MpitempError(
            f"--bins is the number of slabs, at least 1, or one such number for each axis, as in 40x20; not {bins!r}."
        )
    return counts * axes if len(counts) == 1 else counts


def _spans(given: Any, flag: str) -> tuple[Bounds | None, ...]:
    one = isinstance(given, str) or (len(given) == 2 and all(isinstance(end, Real) for end in given))
    parts = [
        part for each in ([given] if one else given) for part in (each.split(",") if isinstance(each, str) else [each])
    ]
    return tuple(None if part is None or str(part).strip() == ":" else _span(part, flag) for part in parts)


def _span(given: Any, flag: str) -> Bounds:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise MpitempError(f"{flag} takes LO:HI, with LO below HI, not {given!r}.")
    return low, high


def _centre(given: Any) -> str | tuple[float, ...] | None:
    if given is None or (isinstance(given, str) and "," not in given):
        return given
    try:
        point = tuple(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(map(math.isfinite, point)):
        raise MpitempError(f"--center takes X,Y,Z or the name of a group, not {given!r}.")
    return point
