"""Means over runs, with errors from the scatter between the runs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, caution
from mpitemp.results.average import Average
from mpitemp.results.gradient import Gradient, Interface
from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.results.transport import with_heat_rate
from mpitemp.spelling import option

_SAME_TIME = 0.01
"""How far apart two runs' frames may be in time, as a fraction of the interval between frames."""
_SINGLE_PRECISION = 2.4e-7
_Fit = TypeVar("_Fit", Gradient, Interface)


class Mean(NamedTuple):
    """A mean over runs, and its standard error."""

    value: Floats
    error: Floats


def mean_over_runs(values: Floats, weights: Floats | float = 1.0) -> Mean:
    """The weighted mean along the first axis, leaving out NaN. The error is NaN unless two runs have a weight."""
    weights = np.where(np.isnan(values), 0.0, weights)
    values, runs = np.where(weights > 0, values, 0.0), np.count_nonzero(weights > 0, axis=0)
    with np.errstate(all="ignore"):
        shares = weights / weights.sum(axis=0)
        mean = (shares * values).sum(axis=0)
        variance = ((shares * (values - mean)) ** 2).sum(axis=0) * runs / (runs - 1)
    return Mean(mean, np.where(runs > 1, np.sqrt(np.abs(variance)), np.nan))


def average_of_runs(runs: Mapping[str, Results], provenance: Provenance) -> Average:
    """The mean of the runs' series. Their units and their intervals between frames must agree."""
    longest_name = max(runs, key=lambda name: len(runs[name].frame))
    longest = runs[longest_name]
    for name, results in runs.items():
        _require_same_units(longest_name, longest, name, results)
        _require_same_intervals(longest_name, name, _clocks_of(longest), _clocks_of(results))
    _caution_of_twins({name: np.hstack([each.temperature for each in run.values()]) for name, run in runs.items()})
    series, errors = {}, {}
    for compute in _shared_computes(runs):
        each = [results[compute] for results in runs.values()]
        temperature = mean_over_runs(_padded([one.measured for one in each]))
        series[compute] = replace(_mean_series(each), temperature=temperature.value)
        errors[compute] = temperature.error
    reaching = np.sum([np.arange(len(longest.frame)) < len(results.frame) for results in runs.values()], axis=0)
    return Average.of(replace(longest, series=series, provenance=provenance, verdicts=()), reaching, errors)


def _shared_computes(runs: Mapping[str, Results]) -> list[str]:
    everything = dict.fromkeys(compute for results in runs.values() for compute in results)
    shared = [compute for compute in everything if _is_alike_in(runs.values(), compute)]
    if not shared:
        raise MpitempError("the runs have no compute in common.", f"Define one for all with {option('computes')}.")
    if len(shared) < len(everything):
        others = ", ".join(compute for compute in everything if compute not in shared)
        caution(f"the average leaves out {others}, which not every run has, or defines alike.")
    return shared


def _is_alike_in(runs: Collection[Results], compute: str) -> bool:
    if not all(compute in results for results in runs):
        return False
    return len({results[compute].definition for results in runs}) == 1


def _caution_of_twins(temperatures: Mapping[str, Floats]) -> None:
    """Copies of one run, or runs with one seed, would pass for an ensemble with a small error."""
    first_with: dict[bytes, str] = {}
    for name, values in temperatures.items():
        twin = first_with.setdefault(values.tobytes(), name)
        if twin != name:
            problem = f"{twin} and {name} have the same temperatures, so the error between runs is too small."
            caution(problem, "Leave out copies of a run, and give each run its own seed.")
            return


def _mean_series(each: Sequence[Series]) -> Series:
    names = [field.name for field in fields(Series) if isinstance(getattr(each[0], field.name), np.ndarray)]
    means: dict[str, Any] = {
        name: mean_over_runs(_padded([getattr(one, name) for one in each])).value for name in names
    }
    return replace(each[0], **means)


def _padded(arrays: Sequence[Floats]) -> Floats:
    """The arrays along a new first axis, with NaN after the end of each shorter one."""
    stacked = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked


def _require_same_units(first_name: str, first: Results | Profile, name: str, other: Results | Profile) -> None:
    if first.units and other.units and first.units != other.units:
        raise MpitempError(
            f"{first_name} is in {first.units.name} units and {name} in {other.units.name}, so they have no average.",
            f"Leave out {option('average', True)}, or one of the two.",
        )


def _clocks_of(results: Results) -> dict[str, Array | None]:
    return {"time": results.time, "step": results.step, "frame": results.frame}


def _require_same_intervals(
    first_name: str, name: str, first: Mapping[str, Array | None], other: Mapping[str, Array | None]
) -> None:
    """Raise unless two runs' rows are equally far from their first, by the first clock that both have."""
    for clock, ours in first.items():
        theirs = other[clock]
        if ours is None or theirs is None:
            continue
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
        slack = _SAME_TIME * np.abs(np.diff(ours)).min(initial=np.inf) if clock == "time" else 0
        rounding = _SINGLE_PRECISION * np.maximum(np.abs(ours), np.abs(theirs)) if clock == "time" else 0
        apart = np.flatnonzero(np.abs((ours - ours[0]) - (theirs - theirs[0])) > slack + rounding)
        if len(apart):
            row = apart[0]
            raise MpitempError(
                f"the runs' intervals differ, so they have no average: row {row} is at {clock} {ours[row] - ours[0]:g} "
                f"from the start in {first_name}, and at {theirs[row] - theirs[0]:g} in {name}.",
                f"Leave out {option('average', True)}, or average only runs that were written alike.",
            )
        return


def pooled_profile(runs: Mapping[str, Profile], window: int | None, provenance: Provenance) -> Profile:
    """One profile from the energy and freedom of all the runs. `window` is the number of frames in one, if any."""
    pool = _Pool(runs, window)
    _caution_of_twins({name: profile.temperature for name, profile in runs.items()})
    longest, frames = pool.longest, pool.frames
    freedom = np.nan_to_num(pool.stacked("dof")) * frames
    atoms = np.nan_to_num(pool.stacked("count")) * frames
    temperature = mean_over_runs(pool.stacked("temperature"), freedom)
    flow = mean_over_runs(pool.stacked("flow"), atoms[..., None])
    boxes = [profile.box for profile in runs.values() if profile.box is not None]
    pooled = replace(
        longest,
        label=pool.label_column(),
        temperature=temperature.value,
        error=temperature.error,
        count=atoms.sum(axis=0) / frames.sum(axis=0),
        dof=freedom.sum(axis=0) / frames.sum(axis=0),
        flow=flow.value,
        flow_error=flow.error,
        position=pool.mean_place("position"),
        coordinates=pool.mean_place("coordinates"),
        frame=pool.by_window(longest.frame),
        time=pool.by_window(longest.time),
        directions=pool.mean("directions", freedom),
        density=pool.mean("density", frames, absent=0.0),
        points=pool.first_points(),
        gradients=_mean_gradients(list(runs.values()), longest),
        interfaces=_mean_interfaces(list(runs.values()), longest),
        box=np.mean(boxes, axis=0) if boxes else None,
        frames=sum(profile.frames for profile in runs.values()),
        provenance=provenance,
    )
    if longest.motions is not None:
        motions = mean_over_runs(pool.stacked("motions"), atoms[..., None])
        pooled = replace(pooled, motions=motions.value, motion_errors=motions.error)
    return pooled if longest.heat_flow is None else with_heat_rate(pooled, longest.heat_flow.rate)


class _Pool:
    """Several profiles laid on one set of rows: the longest run's windows, every run's labels, and the same cells."""

    def __init__(self, runs: Mapping[str, Profile], window: int | None) -> None:
        self._profiles = list(runs.values())
        longest_name = max(runs, key=lambda name: runs[name].frames)
        self.longest = runs[longest_name]
        self._windows, _, *bins = self.longest.shape
        self._places = int(np.prod(bins))
        for name, profile in runs.items():
            _require_same_units(longest_name, self.longest, name, profile)
            _require_same_intervals(longest_name, name, _window_clocks(self.longest), _window_clocks(profile))
        self._labels = {label: None for profile in self._profiles for label in self._labels_of(profile)}
        self._size = self._windows * len(self._labels) * self._places
        self._rows = [self._rows_of(profile) for profile in self._profiles]
        self.frames: Floats = np.array([self._frames_of(profile, window) for profile in self._profiles])
        """How many frames each run has in each row's window."""

    def _labels_of(self, profile: Profile) -> tuple[str, ...]:
        if profile.label is None:
            return ("",)
        return profile.label[: profile.shape[1] * self._places : self._places]

    def _rows_of(self, profile: Profile) -> Ints:
        """The pool's row for each of the profile's."""
        numbers = {label: number for number, label in enumerate(self._labels)}
        labels = np.array([numbers[label] for label in self._labels_of(profile)])
        rows = np.arange(self._size).reshape(self._windows, len(self._labels), self._places)
        own: Ints = rows[: profile.shape[0], labels].ravel()
        return own

    def _frames_of(self, profile: Profile, window: int | None) -> Floats:
        length = window or profile.frames
        by_window = np.clip(profile.frames - length * np.arange(self._windows), 0, length)
        return np.repeat(by_window, self._size // self._windows).astype(np.float64)

    def stacked(self, name: str, absent: float = np.nan) -> Floats:
        """One of the profiles' fields, as (runs, rows, ...), with `absent` in the rows that a run lacks."""
        arrays = [getattr(profile, name) for profile in self._profiles]
        stacked = np.full((len(arrays), self._size, *arrays[0].shape[1:]), absent)
        for own, rows, array in zip(stacked, self._rows, arrays, strict=True):
            own[rows] = array
        return stacked

    def mean(self, name: str, weights: Floats, absent: float = np.nan) -> Floats | None:
        """A field's mean over the runs, with these weights for each run and row; None if the profiles lack it."""
        if getattr(self.longest, name) is None:
            return None
        values = self.stacked(name, absent)
        return mean_over_runs(values, weights[..., None] if values.ndim == 3 else weights).value

    def mean_place(self, name: str) -> Floats | None:
        """The cells' mean coordinates, which are the same for every label."""
        if getattr(self.longest, name) is None:
            return None
        by_run = []
        for profile in self._profiles:
            values = getattr(profile, name)
            by_run.append(values.reshape(profile.shape[0], -1, self._places, *values.shape[1:])[:, :1])
        mean = np.repeat(mean_over_runs(_padded(by_run)).value, len(self._labels), axis=1)
        return mean.reshape(self._size, *mean.shape[3:])

    def by_window(self, values: Array | None) -> Array | None:
        """A column of the longest run that is constant in each window, for the pool's rows."""
        if values is None:
            return None
        return np.repeat(values[:: len(values) // self._windows], self._size // self._windows)

    def label_column(self) -> tuple[str, ...] | None:
        if self.longest.label is None:
            return None
        return tuple(label for label in self._labels for _ in range(self._places)) * self._windows

    def first_points(self) -> Floats | None:
        """Where each label was at the start of the longest run, if that has them all."""
        return self.longest.points if self.longest.label == self.label_column() else None


def _window_clocks(profile: Profile) -> dict[str, Array | None]:
    starts = slice(None, None, len(profile.temperature) // profile.shape[0])
    clocks = {"time": profile.time, "frame": profile.frame}
    return {name: None if values is None else values[starts] for name, values in clocks.items()}


def _mean_gradients(profiles: Sequence[Profile], longest: Profile) -> tuple[Gradient, ...]:
    """For each of the longest run's lines, the mean of the runs' lines over the same span, label and window."""
    by_run = [_by_fit(profile.gradients) for profile in profiles]
    means = []
    for key, gradient in _by_fit(longest.gradients).items():
        lines = mean_over_runs(np.array([[own[key].slope, own[key].intercept] for own in by_run if key in own]))
        slope, intercept = lines.value.tolist()
        means.append(replace(gradient, slope=slope, error=float(lines.error[0]), intercept=intercept))
    return tuple(means)


def _mean_interfaces(profiles: Sequence[Profile], longest: Profile) -> tuple[Interface, ...]:
    """For each of the longest run's jumps, the mean of the runs' jumps of the same label and window."""
    by_run = [_by_fit(profile.interfaces) for profile in profiles]
    means = []
    for key, interface in _by_fit(longest.interfaces).items():
        jump = mean_over_runs(np.array([own[key].jump for own in by_run if key in own]))
        means.append(replace(interface, jump=float(jump.value), error=float(jump.error)))
    return tuple(means)


def _by_fit(fits: Sequence[_Fit]) -> dict[tuple[object, ...], _Fit]:
    """Lines or jumps by their span, if they have one, their label and the number of their window."""
    windows = {frame: number for number, frame in enumerate(dict.fromkeys(each.frame for each in fits))}
    return {(each.span if isinstance(each, Gradient) else None, each.label, windows[each.frame]): each for each in fits}
