"""Which frame of positions goes with each frame of velocities."""

from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError, note
from mpitemp.readers import messages
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spelling import option


def same_run_remedy() -> str:
    return f"{option('positions')} needs the coordinates of the same atoms, from the same run."


class _Match(NamedTuple):
    """The frames of two files, matched by whichever of their steps and times pairs more of them."""

    partners: Ints
    """For each frame of velocities, the frame of positions; -1 where there is none."""
    clock: Literal["step", "time"]
    """What the frames were matched by."""
    times_clash: bool
    """The files give different times for the same steps."""
    confirmed: bool
    """Several frames were matched by step, and their times agree too."""

    @property
    def pairs(self) -> int:
        return int(np.count_nonzero(self.partners >= 0))


def partners_of(moving: TrajectoryInfo, placed: TrajectoryInfo) -> Ints:
    """For each frame of velocities in `moving`, the frame of positions in `placed`; -1 where there is none."""
    in_order = np.arange(len(moving.atoms))
    match = _match_by_clock(moving, placed)
    renumbered = _renumbered_file(moving, placed, match)
    if renumbered and not match.confirmed and not np.array_equal(match.partners, in_order):
        problem = f"the {match.clock}s of {renumbered} merely count its frames, as a converter's do"
        if len(moving.atoms) == len(placed.atoms):
            messages.doubt_frames(
                f"{problem}, so the frames of {_both(moving, placed)} are paired in order.", same_run_remedy()
            )
            return in_order
        _require_nearly_all_paired(moving, placed, match, problem)
    if match.pairs:
        _warn_of_doubtful_match(moving, placed, match)
        return match.partners
    _check_pairing_in_order(moving, placed)
    return in_order


def _both(moving: TrajectoryInfo, placed: TrajectoryInfo) -> str:
    return f"{moving.name} and {placed.name}"


def _match_by_clock(moving: TrajectoryInfo, placed: TrajectoryInfo) -> _Match:
    by_step = np.full(len(moving.atoms), -1)
    if moving.steps is not None and placed.steps is not None:
        by_step = _matched(moving.steps, placed.steps, 0)
    times = _comparable_times(moving, placed)
    if times is None:
        return _Match(by_step, "step", times_clash=False, confirmed=False)
    moving_times, placed_times = times
    by_time = _matched(moving_times, placed_times, 1e-5)
    has_partner = by_step >= 0
    clash = not np.allclose(moving_times[has_partner], placed_times[by_step[has_partner]], rtol=1e-4, atol=0)
    step_pairs, time_pairs = int(np.count_nonzero(has_partner)), int(np.count_nonzero(by_time >= 0))
    # Converters renumber the steps, but most keep the times.
    if time_pairs > step_pairs or (clash and time_pairs == step_pairs):
        return _Match(by_time, "time", clash, confirmed=False)
    return _Match(by_step, "step", clash, confirmed=not clash and step_pairs > 1)


def _renumbered_file(moving: TrajectoryInfo, placed: TrajectoryInfo, match: _Match) -> str | None:
    """The name of a file in which the clock that was matched merely counts the frames, if there is one."""
    for contents in (placed, moving):
        if _counts_frames(contents.times if match.clock == "time" else contents.steps):
            return contents.name
    return None


def _require_nearly_all_paired(moving: TrajectoryInfo, placed: TrajectoryInfo, match: _Match, problem: str) -> None:
    """Refuse a suspect clock unless one file holds nearly all the frames of the other, as with the run's own clock."""
    count, placed_count = len(moving.atoms), len(placed.atoms)
    if match.pairs < max(min(count, placed_count) - 1, min(count, 2)):
        raise MpitempError(
            f"{problem}, and {_both(moving, placed)} differ in length ({count:,} and {placed_count:,} frames).",
            f"Give {option('positions')} the file that the engine wrote, or one with just the frames of the "
            f"velocities.",
        )


def _warn_of_doubtful_match(moving: TrajectoryInfo, placed: TrajectoryInfo, match: _Match) -> None:
    both, count = _both(moving, placed), len(moving.atoms)
    if match.clock == "time" and moving.steps is not None and placed.steps is not None:
        note(f"the steps of {both} differ, so their frames are paired by time.")
    elif match.times_clash:
        messages.doubt_frames(f"{both} give different times for the same steps.", same_run_remedy())
    if count == len(placed.atoms) and match.pairs < count and not match.confirmed:
        messages.doubt_frames(
            f"{both} have equally many frames, but at different {match.clock}s, by which they are paired.",
            f"If a converter made up the {match.clock}s, the pairs are wrong: give the file that the engine wrote.",
        )


def _check_pairing_in_order(moving: TrajectoryInfo, placed: TrajectoryInfo) -> None:
    """Refuse, or warn, before files whose clocks have nothing in common are paired frame by frame."""
    if moving.steps is not None and placed.steps is not None:
        raise MpitempError(
            f"{moving.name} (steps {moving.steps[0]} to {moving.steps[-1]}) and {placed.name}"
            f" (steps {placed.steps[0]} to {placed.steps[-1]}) have no frame in common.",
            same_run_remedy(),
        )
    if len(moving.atoms) != len(placed.atoms):
        raise MpitempError(
            f"{moving.name} has {messages.counted(len(moving.atoms), 'frame')} and {placed.name} has"
            f" {len(placed.atoms):,}, with no steps or times in common to pair them by.",
            same_run_remedy(),
        )
    if _comparable_times(moving, placed) is not None:
        messages.doubt_frames(
            f"{_both(moving, placed)} have no time in common; frames are paired in order.", same_run_remedy()
        )


def has_made_up_times(placed: TrajectoryInfo, moving: TrajectoryInfo) -> bool:
    """Whether the times of `placed` merely count its frames, and its steps do not vouch for them.

    The frames of the two files must be paired already.
    """
    if moving.steps is None or (placed.steps is not None and np.array_equal(placed.steps, moving.steps)):
        return False
    return _counts_frames(placed.times)


def _counts_frames(clock: Array | None) -> bool:
    """Whether the steps or times go 0, 1, 2 or 1, 2, 3, or stand still."""
    if clock is None or len(clock) < 2:
        return False
    return bool((clock[0] in (0, 1) and (np.diff(clock) == 1).all()) or not np.ptp(clock))


def _comparable_times(moving: TrajectoryInfo, placed: TrajectoryInfo) -> tuple[Floats, Floats] | None:
    if moving.times is None or placed.times is None or moving.time_unit is None or placed.time_unit is None:
        return None
    return moving.times, placed.times * (placed.time_unit / moving.time_unit)


def _matched(wanted: Array, held: Array, tolerance: float) -> Ints:
    """Match clock readings. Where the clock is reset, each stretch is matched with the same one of the other file."""
    if wanted.shape == held.shape and _close(wanted, held, tolerance, _spacing(wanted, held)).all():
        return np.arange(len(wanted))
    partners = np.full(len(wanted), -1)
    stretches = [np.split(np.arange(len(clock)), np.flatnonzero(np.diff(clock) <= 0) + 1) for clock in (wanted, held)]
    if len(stretches[0]) != len(stretches[1]):
        return partners
    for ours, theirs in zip(*stretches, strict=True):
        readings, others = wanted[ours], held[theirs]
        nearest = np.searchsorted((others[1:] + others[:-1]) / 2, readings)
        close = _close(readings, others[nearest], tolerance, _spacing(readings, others))
        partners[ours[close]] = theirs[nearest[close]]
    return partners


def _spacing(*clocks: Array) -> float:
    """The least by which any of the clocks advances from one frame to the next."""
    gaps = np.concatenate([np.diff(clock) for clock in clocks])
    return float(gaps[gaps > 0].min(initial=np.iinfo(np.int64).max))


def _close(readings: Array, others: Array, tolerance: float, spacing: float) -> Mask:
    """Whether each pair of readings agrees within the relative tolerance, and within a quarter of the spacing.

    Late in a long run, the tolerance alone would reach the next frame.
    """
    close: Mask = np.abs(others - readings) <= np.minimum(tolerance * np.abs(readings), spacing / 4)
    return close
