"""Which frame of positions goes with each frame of velocities."""

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import messages
from mpitemp.readers.protocol import TrajectoryInfo

SAME_RUN = "--positions needs the coordinates of the same atoms, from the same run."


def partners_of(moving: TrajectoryInfo, placed: TrajectoryInfo) -> Ints:
    """For each frame of velocities, the frame of positions; -1 where there is none."""
    both, count = f"{moving.name} and {placed.name}", len(moving.atoms)
    in_order, same_count = np.arange(count), count == len(placed.atoms)
    steps = None if moving.steps is None or placed.steps is None else (moving.steps, placed.steps)
    times = _comparable_times(moving, placed)
    by_step = np.full(count, -1) if steps is None else _matched(*steps, 0)
    by_time = np.full(count, -1) if times is None else _matched(*times, 1e-5)
    found = by_step >= 0
    clash = times is not None and not np.allclose(times[0][found], times[1][by_step[found]], rtol=1e-4, atol=0)
    # Converters renumber the steps, but most keep the times.
    timed = times is not None and np.count_nonzero(by_time >= 0) + clash > np.count_nonzero(found)
    partners, name = (by_time, "time") if timed else (by_step, "step")
    paired = np.count_nonzero(partners >= 0)
    confirmed = times is not None and not clash and not timed and paired > 1
    clocks = (moving.times, placed.times) if timed else (moving.steps, placed.steps)
    renumbered = [each.name for each, clock in zip((moving, placed), clocks, strict=True) if _counts_frames(clock)]
    if renumbered and not confirmed and not np.array_equal(partners, in_order):
        problem = f"the {name}s of {renumbered[-1]} merely count its frames, as a converter's do"
        if same_count:
            warn(f"{problem}, so the frames of {both} are paired in order.", SAME_RUN)
            return in_order
        # Had they been the run's own, one file would hold nearly all the frames of the other.
        if paired < max(min(count, len(placed.atoms)) - 1, min(count, 2)):
            raise MpitempError(
                f"{problem}, and {both} differ in length ({count:,} and {len(placed.atoms):,} frames).",
                "Give --positions the file that the engine wrote, or one with just the frames of the velocities.",
            )
    if paired:
        if timed and steps is not None:
            note(f"the steps of {both} differ, so their frames are paired by time.")
        elif clash:
            warn(f"{both} give different times for the same steps.", SAME_RUN)
        if same_count and paired < count and not confirmed:
            warn(
                f"{both} have equally many frames, but at different {name}s, by which they are paired.",
                f"If a converter made up the {name}s, the pairs are wrong: give the file that the engine wrote.",
            )
        return partners
    if steps is not None:
        raise MpitempError(
            f"{moving.name} (steps {steps[0][0]} to {steps[0][-1]}) and {placed.name}"
            f" (steps {steps[1][0]} to {steps[1][-1]}) have no frame in common.",
            SAME_RUN,
        )
    if not same_count:
        raise MpitempError(
            f"{moving.name} has {messages.counted(count, 'frame')} and {placed.name} has"
            f" {len(placed.atoms):,}, with no steps or times in common to pair them by.",
            SAME_RUN,
        )
    if times is not None:
        warn(f"{both} have no time in common; frames are paired in order.", SAME_RUN)
    return in_order


def has_made_up_times(placed: TrajectoryInfo, moving: TrajectoryInfo) -> bool:
    """Of frames that are paired already: the times count them, and the steps do not vouch for that."""
    if moving.steps is None or (placed.steps is not None and np.array_equal(placed.steps, moving.steps)):
        return False
    return _counts_frames(placed.times)


def _counts_frames(clock: Array | None) -> bool:
    """It goes 0, 1, 2 or 1, 2, 3, or stands still."""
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
    """The least by which any of them advances from one frame to the next."""
    gaps = np.concatenate([np.diff(clock) for clock in clocks])
    return float(gaps[gaps > 0].min(initial=np.iinfo(np.int64).max))


def _close(readings: Array, others: Array, tolerance: float, spacing: float) -> Mask:
    """Late in a long run, the tolerance alone would reach the next frame."""
    close: Mask = np.abs(others - readings) <= np.minimum(tolerance * np.abs(readings), spacing / 4)
    return close
