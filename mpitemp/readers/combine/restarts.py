"""What to make of a step counter that goes back: a restart, which repeats frames, or a reset, which does not."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, evenly_spaced
from mpitemp.errors import Doubt, MpitempError, doubt, note
from mpitemp.readers import messages
from mpitemp.readers.combine.chain import Chain, numbered
from mpitemp.readers.protocol import Field, Reader, Shard

_ATOMS_AT_ONCE = 1 << 19
_SAME = 1e-5
"""Two copies of a state differ by less than this, relative to their size, even if printed to six digits."""
_COPIES_COMPARED = 3
"""How many of a restart's repeated frames are compared, from its first to its last. Parted runs never meet again."""


def joined(parts: Sequence[Reader], field: Field) -> Reader:
    """The parts as one trajectory, with each repeated frame once. `field` is what frames are compared by."""
    chain = Chain(parts)
    steps, times = chain.contents.steps, chain.contents.times
    clock = steps if steps is not None else times
    if clock is not None and len(parts) > 1:
        _doubt_gaps(chain, clock)
    if clock is not None and len(turns := _turns(clock, chain.part_of)):
        judge = _Judge(chain, clock, turns, field)
        frames = judge.frames_to_keep()
        histories = judge.histories(frames)
        chain.close()
        if not np.array_equal(frames, np.arange(len(clock))):
            chain.keep(frames, histories)
            return chain
    if clock is None or not np.ptp(clock):
        # Nothing shows a repeated frame or a gap between two files. But a file for each frame is one series.
        alone = np.bincount(chain.part_of)[chain.part_of] == 1
        breaks = (np.diff(chain.part_of) != 0) & ~(alone[1:] & alone[:-1])
        chain.contents = replace(chain.contents, histories=numbered(breaks))
    return chain if len(parts) > 1 else parts[0]


def _doubt_gaps(chain: Chain, clock: Array) -> None:
    """Raise a doubt where one file begins so long after the one before that frames are missing between them."""
    part_of, strides = chain.part_of, np.diff(clock).astype(np.float64)
    within = part_of[1:] == part_of[:-1]
    longest = np.zeros(part_of[-1] + 1)
    np.maximum.at(longest, part_of[1:][within], strides[within])
    firsts = np.flatnonzero(~within) + 1
    usual = np.maximum(longest[part_of[firsts - 1]], longest[part_of[firsts]])
    # Files that are given out of order, or that repeat frames, may fill the gap from elsewhere.
    readings = np.unique(clock)
    before = readings[np.maximum(np.searchsorted(readings, clock[firsts]) - 1, 0)]
    # A job's length need not be a multiple of the interval, so anything short of two intervals is no gap.
    gaps = np.flatnonzero((usual > 0) & (clock[firsts] - before > 1.99 * usual))
    if not len(gaps):
        return
    frame, name = int(firsts[gaps[0]]), "step" if chain.contents.steps is not None else "time"
    more = f", and at {messages.counted(len(gaps) - 1, 'later place')}" if len(gaps) > 1 else ""
    messages.doubt_frames(
        f"frames are missing before {chain.where(frame)}{more}: the {name} jumps from {before[gaps[0]]:.10g} to"
        f" {clock[frame]:.10g}, where frames are {usual[gaps[0]]:.6g} apart.",
        "A part of the run may be lost. If so, the mean is of the rest.",
    )


def _turns(clock: Array, part_of: Ints) -> Ints:
    """The frames at which the clock fails to advance."""
    within = part_of[1:] == part_of[:-1]
    turns = clock[1:] <= clock[:-1]
    stands = within & (clock[1:] == clock[:-1])
    # Converters may write one step for all frames, and float32 times stand still in a long run.
    if clock.dtype.kind == "f" or (stands.sum() > 1 and stands.sum() == within.sum()):
        turns &= ~stands
    return np.flatnonzero(turns) + 1


class _Judge:
    def __init__(self, chain: Chain, clock: Array, turns: Ints, field: Field) -> None:
        self.chain, self.clock, self.field = chain, clock.tolist(), field
        self.turns = {0, *turns.tolist()}
        self.name = "step" if chain.contents.steps is not None else "time"
        self.times = chain.contents.times if self.name == "step" else None
        self._fingerprints: dict[tuple[int, Field], Floats] = {}

    def frames_to_keep(self) -> Ints:
        kept: list[int] = []
        restarts, diverged, replicas, resets = (list[int]() for _ in range(4))
        latest: dict[float, int] = {}
        """The last frame stored at each reading of the clock, since the clock was last reset."""
        earliest = self.clock[0]
        for start, stop in pairwise([*sorted(self.turns), len(self.clock)]):
            repeated = [frame for frame in range(start, stop) if self.clock[frame] in latest]
            restart = bool(repeated) and self._is_restart(
                start, stop, latest[self.clock[repeated[0]]], repeated[0], earliest
            )
            differing = self._first_differing(repeated, latest) if restart else None
            # A run that shares only its start with another is no part of it.
            replica = differing is not None and self.clock[start] == earliest
            if restart and not replica:
                restarts.append(repeated[0])
                diverged += [] if differing is None else [differing]
                earliest = min(earliest, self.clock[start])
            elif start:
                (replicas if replica else resets).append(start)
                kept += self._in_order(latest)
                latest, earliest = {}, self.clock[start]
            latest.update(zip(self.clock[start:stop], range(start, stop), strict=True))
        kept += self._in_order(latest)
        self._report(restarts, diverged, replicas, resets, len(self.clock) - len(kept))
        return np.array(kept)

    def histories(self, kept: Ints) -> Ints:
        """Number the kept frames, with a new number wherever a frame does not carry on from the one before.

        Where frames were dropped, the state carries on only if a neighbour's dropped copy is the same.
        """
        breaks = np.diff(kept) != 1
        for place in np.flatnonzero(breaks).tolist():
            last, first = kept[place : place + 2].tolist()
            copies = []
            if last + 1 not in self.turns:
                copies.append((last + 1, first))
            if first not in self.turns:
                copies.append((last, first - 1))
            breaks[place] = not any(
                one < len(self.clock) and self.clock[one] == self.clock[other] and self._same_state(one, other)
                for one, other in copies
            )
        return numbered(breaks)

    def _first_differing(self, repeated: list[int], latest: dict[float, int]) -> int | None:
        sample = (repeated[place] for place in evenly_spaced(len(repeated), _COPIES_COMPARED))
        return next((frame for frame in sample if not self._same_state(latest[self.clock[frame]], frame)), None)

    def _in_order(self, latest: dict[float, int]) -> list[int]:
        """The frames to keep, in the order of their readings of the clock.

        Frames that share a reading without being a turn stand or fall together.
        """
        frames: list[int] = []
        for reading in sorted(latest):
            first = last = latest[reading]
            while first not in self.turns and self.clock[first - 1] == reading:
                first -= 1
            frames += range(first, last + 1)
        return frames

    def _is_restart(self, start: int, stop: int, original: int, again: int, earliest: float) -> bool:
        """Whether the frames from `start` to `stop` are a restart, which repeats earlier frames.

        `again` is the first of them that has the reading of an earlier frame, and `original` is that frame.
        """
        clock, times = self.clock, self.times
        last = start - 1
        same_time = times is None or bool(np.isclose(times[again], times[original], rtol=1e-6, atol=0))
        if times is not None and not same_time and times[start] >= times[last]:
            return False  # Time went on.
        # A run that is taken up again diverges from its first try, so its data need not match. But it goes back
        # to the middle of the run, not to the start, and it keeps its times and its output interval.
        resumes = clock[start] > earliest and same_time and self._same_interval(original, again, stop)
        if original != last and self._same_state(last, start):
            # The state went on under another number, unless it is one that never changes.
            return resumes and self._same_state(original, again)
        return resumes or self._same_state(original, again)

    def _same_interval(self, original: int, again: int, stop: int) -> bool:
        clock = self.clock
        if again + 1 == stop:
            return True
        interval = clock[again + 1] - clock[again]
        before = clock[original] - clock[original - 1] if original else 0
        after = clock[original + 1] - clock[original]
        # The last frame of a run may come early.
        return any(abs(interval - other) <= 1e-3 * interval for other in (before, after)) or (
            again + 2 == stop and interval < max(before, after)
        )

    def _same_state(self, one: int, other: int) -> bool:
        contents = self.chain.contents
        if contents.atoms[one] != contents.atoms[other]:
            return False
        # Atoms at rest have the same velocities in any two runs.
        for field in (self.field, "position", "unwrapped"):
            if field in contents.fields:
                for key in {(one, field), (other, field)} - self._fingerprints.keys():
                    self._fingerprints[key] = self._fingerprint(*key)
                first, second = self._fingerprints[one, field], self._fingerprints[other, field]
                if first[0] or second[0]:
                    return bool(np.abs(first - second).max() <= _SAME * first[0])
        return False

    def _fingerprint(self, frame: int, field: Field) -> Floats:
        """The field's norm, and projections of it that don't depend on the order of rows with ids."""
        contents = self.chain.contents
        pieces = 1 + int(contents.atoms[frame]) // _ATOMS_AT_ONCE if contents.cuttable else 1
        fields: list[Field] = [field, "id"] if "id" in contents.fields else [field]
        boxes = None
        with suppress(MpitempError):
            boxes = self.chain.boxes(np.array([frame])) if field == "position" else None
        squares, projections, row = 0.0, np.zeros((2, 3)), 0
        for piece in range(pieces):
            batch = self.chain.read(np.array([frame]), Shard(piece, pieces), fields)
            if batch.damage:
                return np.full(7, np.nan)
            with np.errstate(all="ignore"):
                values = batch.fields[field][0].astype(np.float64)
                if boxes is not None and boxes.volumes(3)[0] > 0:  # A run wraps its atoms anew as it starts.
                    values = np.sin(2 * np.pi * values @ np.linalg.inv(boxes.vectors[0]) + 1)
                    values *= 1 if batch.present is None else batch.present[0, :, None]
                labels = batch.fields["id"][0] if "id" in fields else np.arange(row, row + len(values))
                phases = (labels % 65521) ** 2 % 65521
                squares += float(np.vdot(values, values))
                projections += np.array([np.cos(phases), np.sin(phases)]) @ values
            row += len(values)
        return np.nan_to_num(np.append(np.sqrt(squares), projections), nan=np.nan, posinf=np.nan, neginf=np.nan)

    def _report(
        self, restarts: list[int], diverged: list[int], replicas: list[int], resets: list[int], dropped: int
    ) -> None:
        def places(frames: list[int]) -> str:
            more = f", and at {messages.counted(len(frames) - 1, 'later place')}" if len(frames) > 1 else ""
            return self.chain.where(frames[0]) + more

        if restarts:
            note(
                f"a restart repeats earlier frames at {places(restarts)}. Each counts once,"
                f" the later copy winning: {messages.counted(dropped, 'frame')} left out."
            )
        if diverged:
            problem = f"the copies differ at {places(diverged)}, as when a restarted run has diverged."
            doubt(Doubt(problem, "If they are replicas or unrelated runs, analyse them one at a time.", "energy"))
        if replicas:
            messages.doubt_frames(
                f"a replica begins at {places(replicas)}: it starts from the same state as the run before, and then"
                " differs. All frames are kept in the order given, so means are over all the replicas.",
                "If it is a second try that replaces the first, leave the first out.",
            )
        if resets:
            note(
                f"the {self.name} goes back at {places(resets)}, but the frames that follow are new."
                " It is taken as a reset of the counter, and all frames are kept in the order given."
            )
        if unlinked := [frame for frame in resets if not self._carries_on(frame)]:
            new_files = [frame for frame in unlinked if self.chain.part_of[frame] != self.chain.part_of[frame - 1]]
            problem = (
                f"the {self.name}s begin again at {places(new_files or unlinked)}, and nothing shows that the state"
                " carries on. So the mean may be over different runs, or replicas."
            )
            remedy = "If they are separate runs, analyse each on its own."
            # One job may reset its counter, and a match with its log shows that it did.
            doubt(Doubt(problem, remedy, "nothing" if new_files else "energy"))

    def _carries_on(self, frame: int) -> bool:
        """Whether a frame at which the counter was reset goes on from the one before, by its time or by its state."""
        if self.times is not None and self.times[frame] > self.times[frame - 1]:
            return True
        return self._same_state(frame - 1, frame)
