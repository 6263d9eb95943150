"""The times of a .traj file's frames. It keeps the interval of its first run alone, so the log's times come first."""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import caution, note
from mpitemp.readers.ase_traj import AseTrajReader
from mpitemp.readers.protocol import Shard
from mpitemp.spelling import option
from mpitemp.units import ANGSTROM, PICOSECOND, VELOCITY_UNITS

_ROUNDING = 1.01e-4
"""How far the log's four decimals may leave the time between two lines off, in ps."""
_ATOMS = 4096
"""About how many atoms are read to time a pair of frames."""
_FACTOR = 1.3
"""How many times longer or shorter an interval must seem, to be called another."""


def logged_times(reader: AseTrajReader, times: Floats, run_starts: Ints, lines: Ints) -> Floats | None:
    """Each frame's time in ps, from the `times` of a log and each frame's line in it (or -1). None if it shows none.

    `run_starts` are the lines that follow a header. ASE counts from 0 for each new dynamics object, but here the clock
    runs on, from that of the run which has the first frame.
    """
    counted, frames = reader.contents.times, np.flatnonzero(lines >= 0)
    if counted is None or not len(frames):
        return None
    clock = _running_on(times, run_starts, int(lines[frames[0]]))[lines[frames]]
    if not np.isfinite(clock).all():
        return None
    # Frames before the first that has a line may be of an earlier run, whose time the log's clock leaves out.
    if clock[0] < counted[frames[0]] - _ROUNDING:
        clock += counted[frames[0]] - clock[0]
    ahead = clock - counted[frames]
    joins = np.count_nonzero((run_starts > lines[frames[0]]) & (run_starts <= lines[frames[-1]]))
    if np.ptp(ahead) <= _ROUNDING * (joins + 1):
        # Counted times keep all their digits.
        return counted + (round(float(ahead[0]), 4) if abs(ahead[0]) > _ROUNDING else 0.0)
    if len(frames) < len(lines):
        note(
            f"{reader.contents.name} changes its interval, and the log has no line for {len(lines) - len(frames)} of "
            "its frames, so their times are worked out from the nearest that have one."
        )
    every = np.arange(len(lines))
    last_interval = (clock[-1] - clock[-2]) / (frames[-1] - frames[-2])
    found: Floats = np.interp(every, frames, clock) + last_interval * np.maximum(every - frames[-1], 0)
    found[: frames[0]] = counted[: frames[0]] + ahead[0]
    return found.round(9)


def _running_on(times: Floats, run_starts: Ints, first_line: int) -> Floats:
    """The log's times, with each run after that of `first_line` going on from the last time of the one before."""
    gaps = np.diff(times, prepend=times[0])
    restarts = gaps < 0
    # A run with no line for its step 0 may begin later than a short one ended. Its first time is then its interval.
    starts = run_starts[(run_starts > 0) & (run_starts < len(times) - 1)]
    begins_at_interval = np.abs(times[starts] - gaps[starts + 1]) <= 2 * _ROUNDING
    restarts[starts] |= begins_at_interval & (times[starts - 1] > 0)
    restarts[: first_line + 1] = False
    running: Floats = times + np.cumsum(np.where(restarts, np.roll(times, 1), 0.0))
    return running


class _Flight(NamedTuple):
    """How the atoms moved from one frame to the next."""

    time: float
    """How long they would have taken at the mean of their two velocities, in ps."""
    is_straight: bool
    """They kept their courses, so that this is the time between the frames."""


def warn_of_other_interval(reader: AseTrajReader) -> None:
    """For a file with no log: warns if its atoms show that its last frames are not as far apart as its first."""
    contents = reader.contents
    if contents.times is None or len(contents.times) < 4 or not contents.tiled:
        return
    frames = np.array([0, 1, len(contents.times) - 2, len(contents.times) - 1])
    batch = reader.read(frames, Shard(0, 1 + int(contents.atoms[0]) // _ATOMS), ("position", "velocity"))
    positions, velocities = batch.fields["position"], batch.fields["velocity"]
    first, last = _flight(positions[:2], velocities[:2]), _flight(positions[2:], velocities[2:])
    stated = float(contents.times[-1] - contents.times[-2])
    if (first.is_straight or last.is_straight) and _unlike(last.time, stated) and _unlike(last.time, first.time):
        caution(
            f"the atoms of {contents.name} show that a run with another interval was appended to it. It keeps only the "
            f"first, {stated:g} ps, so the later frames' times are wrong.",
            f"Add {option('replay')} with the log of those runs.",
        )


def _flight(positions: Array, velocities: Array) -> _Flight:
    with np.errstate(all="ignore"):
        moved, mean = positions[1] - positions[0], velocities.mean(axis=0)
        time = np.sum(moved * mean) / np.sum(mean * mean) * ANGSTROM / VELOCITY_UNITS["ase"] / PICOSECOND
        return _Flight(float(time), _cosine(*velocities) > 0.8 and _cosine(moved, mean) > 0.95)


def _cosine(one: Array, other: Array) -> float:
    return float(np.sum(one * other) / (np.linalg.norm(one) * np.linalg.norm(other)))


def _unlike(one: float, other: float) -> bool:
    return one > _FACTOR * other or other > _FACTOR * one
