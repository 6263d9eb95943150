"""--finite-difference: velocities from the positions in neighbouring frames.

The central difference, (x[n+1] − x[n−1]) / 2Δt, is the very velocity that velocity Verlet holds at step n.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.topology import Topology
from mpitemp.readers import messages
from mpitemp.readers.combine.chain import with_frames
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole, rows_of, take_rows
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, Timestep, TrajectoryInfo
from mpitemp.units import PICOSECOND

_SAMPLED_FRAMES, _SAMPLED_ATOMS = 5, 50_000
_SMOOTH, _MEANINGLESS = 0.9, 0.5
"""Correlations between an atom's successive displacements."""
_MOST_STEPS_UNCHECKED = 10
_JUMP = 100
"""No thermal displacement is this many times the usual one."""
_CLOSER = "Write velocities, or write positions at every step and to full precision."


def differenced(positions: Reader, timestep: Timestep | None) -> Reader:
    if len(positions.contents.atoms) < 2:
        raise MpitempError(f"{positions.contents.name} has one frame, and --finite-difference needs at least two.")
    reader = _Differences(positions, _timed(positions.contents, timestep))
    reader.judge()
    return reader


def _timed(contents: TrajectoryInfo, given: Timestep | None) -> TrajectoryInfo:
    """The contents, with times whose differences can be trusted."""
    steps, times = contents.steps, contents.times
    timestep = None if given is None else given.value
    if given is not None and contents.style is None and contents.length_unit is not None:
        contents = replace(contents, time_unit=contents.time_unit or PICOSECOND)
        timestep = given.value * (given.unit or PICOSECOND) / (contents.time_unit or PICOSECOND)
    if times is not None and times[-1] != times[0] and not (given and given.overrides and steps is not None):
        return replace(contents, times=_refined(contents, times, timestep))
    if timestep is None:
        raise MpitempError(f"{contents.name} holds no times, which --finite-difference needs.", "Add --timestep.")
    if steps is None:
        note(f"{contents.name} holds no steps either, so --timestep is taken as the time between its frames.")
    counts = np.arange(len(contents.atoms)) if steps is None else steps
    return replace(contents, times=counts.astype(np.float64) * timestep)


def _refined(contents: TrajectoryInfo, times: Floats, timestep: float | None) -> Floats:
    """Stored times are often float32, which late in a run is too coarse for the time from one frame to the next."""
    counts = np.arange(len(times)) if contents.steps is None else contents.steps - contents.steps[0]
    start = float(times[0])
    if not counts[-1]:
        return times
    fitted, rounding = float((times[-1] - start) / counts[-1]), 3e-7 * np.abs(times).max()

    def regular(interval: float) -> Floats:
        return start + counts.astype(np.float64) * interval

    def fits(interval: float) -> bool:
        return bool(np.abs(regular(interval) - times).max() <= rounding)

    if timestep and fits(timestep):
        return regular(timestep)
    if timestep and contents.steps is not None and abs(timestep - fitted) > 0.01 * timestep:
        warn(f"{contents.name} has its own times, {fitted:.6g} a step, so the timestep {timestep:g} is not used.")
    if not fits(fitted):
        return times
    if rounding > 0.01 * abs(times[-1] - times[0]):
        warn(f"the times in {contents.name} may be too coarse for the interval between frames.", "Add --timestep.")
    return regular(fitted)


@dataclass(frozen=True)
class _Moves:
    """Each atom's displacement into a frame and out of it; 0 where it is not in the neighbouring frame."""

    batch: Batch
    displacements: tuple[Floats, Floats]
    known: tuple[Mask, Mask]


class _Differences(Reader):
    def __init__(self, positions: Reader, contents: TrajectoryInfo) -> None:
        assert contents.times is not None
        self._positions = positions
        self._field: Field = "unwrapped" if "unwrapped" in contents.fields else "position"
        self._by_id = "id" in contents.fields
        if not (contents.tiled or self._by_id):
            raise MpitempError(
                f"{contents.name} has no atom ids, so an atom cannot be followed from one frame to the next.",
                'Add "id" to the dump command.',
            )
        self._times = contents.times
        self._longest_move = np.inf
        gaps = np.diff(contents.times if contents.steps is None else contents.steps)
        linked = (gaps > 0) & (np.diff(contents.times) > 0)
        if not linked.any():
            raise MpitempError(f"time does not advance from any frame of {contents.name} to the next.")
        # A longer gap than usual, as between bursts of frames, is not differenced across.
        linked &= gaps <= 1.5 * np.quantile(gaps[linked], 0.5, method="lower")
        self._steps_apart = None if contents.steps is None else int(gaps[linked].max())
        back, ahead, next_ahead = np.append(False, linked), np.append(linked, False), np.append(linked[1:], [0, 0]) > 0
        # Two frames on their own give one velocity, half a step after the first.
        self._frames = np.flatnonzero(ahead & (back | ~next_ahead))
        self._before = self._frames - back[self._frames]
        units = contents.length_unit, contents.time_unit
        self.contents = replace(
            with_frames(contents, self._frames),
            fields=contents.fields | {"velocity"},
            bytes_per_atom=contents.bytes_per_atom + 120,
            cuttable=contents.cuttable and not self._by_id,
            velocity_unit=units[0] / units[1] if units[0] and units[1] else None,
            half_step=not back[self._frames].all(),
            details=(*contents.details, "velocities are finite differences of positions"),
        )

    def _moves(self, frames: Ints, shard: Shard, fields: set[Field]) -> _Moves:
        now = self._frames[frames]
        stored, places = np.unique(np.concatenate([self._before[frames], now, now + 1]), return_inverse=True)
        before, centre, after = places = places.reshape(3, -1)
        if self._by_id:
            source = read_whole(self._positions, stored, fields | {self._field, "id"})
        else:
            source = self._positions.read(stored, shard, fields | {self._field})
        held = {field: by_frame(source, field, len(stored)) for field in source.fields}
        present = presence(source, len(stored))
        own, own_present = {field: values[centre] for field, values in held.items()}, present[centre]
        if self._by_id:
            rows, own_present = self._share(own_present, shard, self.contents.atoms[frames])
            own = {field: take_rows(values, rows) for field, values in own.items()}
        batch = Batch({field: own[field] for field in fields}, bytes_read=source.bytes_read)
        for place, problem in source.damage.items():
            batch.damage |= dict.fromkeys(np.flatnonzero((places == place).any(axis=0)).tolist(), problem)
        boxes = None if self._field == "unwrapped" else self._positions.boxes(now)
        displacements, known = [], []
        for neighbour, sign in ((before, -1), (after, 1)):
            there, found = held[self._field][neighbour], present[neighbour]
            if self._by_id:
                matches, found = rows_of(own["id"], held["id"][neighbour], found)
                there = take_rows(there, matches)
            found = found & own_present & (neighbour != centre)[:, None]
            with np.errstate(invalid="ignore"):
                displacement = sign * np.subtract(there, own[self._field], dtype=np.float64)
                displacement[~found] = 0
                displacements.append(displacement if boxes is None else boxes.nearest_image(displacement))
            known.append(found)
        return _Moves(batch, (displacements[0], displacements[1]), (known[0], known[1]))

    def _share(self, present: Mask, shard: Shard, atoms: Ints) -> tuple[Ints, Mask]:
        """The shard's rows in frames that were read whole, and which of them hold an atom."""
        if self.contents.tiled:
            rows = np.arange(*shard.rows(present.shape[1]))
            return np.broadcast_to(rows, (len(present), len(rows))), present[:, rows]
        start, stop = atoms * shard.index // shard.count, atoms * (shard.index + 1) // shard.count
        wanted = start[:, None] + np.arange((stop - start).max())
        inside = wanted < np.minimum(stop, present.sum(axis=1))[:, None]
        return take_rows(np.argsort(~present, axis=1, kind="stable"), wanted * inside), inside

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        moves = self._moves(frames, shard, fields - {"velocity"})
        batch, now = moves.batch, self._frames[frames]
        # An atom that has just come, or is about to go, has a one-sided difference.
        span = moves.known[0] * (self._times[now] - self._times[self._before[frames]])[:, None]
        span += moves.known[1] * (self._times[now + 1] - self._times[now])[:, None]
        present = span > 0
        if self._longest_move < np.inf:
            jumped = (np.abs(moves.displacements) > self._longest_move).any(axis=(0, 2, 3))
            for place in np.flatnonzero(jumped).tolist():
                problem = "an atom jumps as if across a periodic boundary, and the file holds no box to undo that"
                batch.damage.setdefault(place, f"{self.where(frames[place])}: {problem}.")
        if "velocity" in fields:
            total = moves.displacements[0] + moves.displacements[1]
            batch.fields["velocity"] = total / np.where(present, span, 1)[..., None]
        if not present.all():
            batch.present = present
            for values in batch.fields.values():
                values[~present] = 0
        return batch

    def judge(self) -> None:
        """Refuse, or warn, if atoms don't move smoothly from frame to frame."""
        name, apart = self.contents.name, self._steps_apart
        spacing = "" if apart is None else f" ({messages.counted(apart, 'step')})"
        correlation, reach = self._smoothness()
        boxless = self._field == "position" and self.boxes(np.array([0])) is None
        if boxless:
            first = self._moves(np.array([0]), Shard(0, 1 + int(self.contents.atoms[0]) // _SAMPLED_ATOMS), set())
            moved = np.linalg.norm(first.displacements[1], axis=-1)
            self._longest_move = _JUMP * float(np.median(moved[moved > 0])) if (moved > 0).any() else np.inf
        problem = None
        if correlation is not None and correlation < _MEANINGLESS:
            problem = f"an atom's successive displacements are correlated by only {correlation:.2f}"
        elif reach > 0.45:
            problem = "atoms move by half the box from one frame to the next"
        elif correlation is None and reach and (apart or 1) > _MOST_STEPS_UNCHECKED:
            problem = "there is too little data to show that atoms keep their velocities for so long"
        if problem:
            raise MpitempError(
                f"the frames of {name} are too far apart{spacing}, or too coarsely rounded,"
                f" for --finite-difference: {problem}.",
                _CLOSER + " Wrapped positions also need the box, which this file lacks." * boxless,
            )
        if apart != 1 or (correlation is not None and correlation < _SMOOTH):
            # For a vibration of any one frequency, the deficit is 2/3 of the loss of correlation.
            size = "" if correlation is None else f", by roughly {200 / 3 * max(0, 1 - correlation):.2g}%"
            distance = "may be more than one MD step" if apart in (None, 1) else f"are {apart:,} steps"
            warn(
                f"the frames of {name} {distance} apart. Finite differences miss the motion between frames,"
                f" so the temperature reads low{size}.",
                _CLOSER,
            )
        note(
            f"velocities are finite differences of positions, for {len(self._frames):,} of the"
            f" {len(self._times):,} frames: each needs its neighbours."
        )

    def _smoothness(self) -> tuple[float | None, float]:
        """From a sample: the correlation of successive displacements, less any drift, and the longest in box widths."""
        product = squares = reach = 0.0
        pieces = 1 + int(self.contents.atoms.max()) // _SAMPLED_ATOMS
        for index, frame in enumerate(np.unique(np.linspace(0, len(self._frames) - 1, _SAMPLED_FRAMES).astype(int))):
            shard = Shard((2 * index + 1) * pieces // (2 * _SAMPLED_FRAMES), pieces)
            moves = self._moves(np.array([frame]), shard, set())
            if moves.batch.damage or not np.isfinite(moves.displacements).all():
                continue
            boxes = self.boxes(np.array([frame]))
            if boxes is not None and self._field == "position":
                fractions = moves.displacements[1] @ np.linalg.inv(boxes.vectors) * boxes.periodic
                reach = max(reach, float(np.abs(fractions).max(initial=0)))
            elif moves.displacements[1].any():
                reach = max(reach, np.finfo(float).tiny)
            both = moves.known[0] & moves.known[1]
            if np.count_nonzero(both) > 1:
                into, out = (moved[both] - moved[both].mean(axis=0) for moved in moves.displacements)
                spread = float(np.linalg.norm(into) * np.linalg.norm(out))
                # In a rigid drift, what is left is rounding.
                if spread > 1e-4 * float(np.vdot(moves.displacements[1], moves.displacements[1])):
                    product, squares = product + float(np.vdot(into, out)), squares + spread
        return (product / squares if squares else None), reach

    def boxes(self, frames: Ints) -> Boxes | None:
        return self._positions.boxes(self._frames[frames])

    def where(self, frame: int) -> str:
        return self._positions.where(int(self._frames[frame]))

    def topology(self) -> Topology | None:
        return self._positions.topology()

    def close(self) -> None:
        self._positions.close()
