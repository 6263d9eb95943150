"""--positions: velocities from one trajectory, positions and boxes from another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers import messages
from mpitemp.readers.combine.chain import with_frames
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole, rows_of, take_rows
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo

_PLACES: frozenset[Field] = frozenset({"position", "unwrapped"})
_SAME_RUN = "--positions needs the coordinates of the same atoms, from the same run."


def paired(velocities: Reader, positions: Reader) -> Reader:
    moving, placed = velocities.contents, positions.contents
    partners = _partners(moving, placed)
    frames = np.flatnonzero(partners >= 0)
    partners = partners[frames]
    if len(odd := np.flatnonzero(moving.atoms[frames] != placed.atoms[partners])):
        frame, partner = frames[odd[0]], partners[odd[0]]
        raise MpitempError(
            f"{velocities.where(frame)} has {moving.atoms[frame]:,} atoms,"
            f" but {positions.where(partner)} has {placed.atoms[partner]:,}.",
            _SAME_RUN,
        )
    for contents in (moving, placed):
        if not contents.tiled and "id" not in contents.fields:
            raise MpitempError(
                f"{contents.name} has no atom ids, so its rows cannot be matched with another file's.",
                'Add "id" to the dump command.',
            )
    if len(frames) < len(moving.atoms):
        warn(
            f"{placed.name} has positions for only {len(frames):,} of the {len(moving.atoms):,} frames"
            f" of {moving.name}; the others are left out."
        )
    return _Pair(velocities, positions, frames, partners)


def _partners(moving: TrajectoryInfo, placed: TrajectoryInfo) -> Ints:
    """For each frame of velocities, the frame of positions; -1 where there is none."""
    times = _comparable_times(moving, placed)
    if moving.steps is not None and placed.steps is not None:
        partners = _matched(moving.steps, placed.steps, 0)
        found = partners >= 0
        if times is not None:
            # Converters renumber the steps, but most keep the times.
            by_time = _matched(*times, 1e-5)
            if np.count_nonzero(by_time >= 0) > np.count_nonzero(found):
                note(f"the steps of {moving.name} and {placed.name} differ, so their frames are paired by time.")
                return by_time
            if not np.allclose(times[0][found], times[1][partners[found]], rtol=1e-4, atol=0):
                warn(f"{moving.name} and {placed.name} give different times for the same steps.", _SAME_RUN)
        if not found.any():
            raise MpitempError(
                f"{moving.name} (steps {moving.steps[0]} to {moving.steps[-1]}) and {placed.name}"
                f" (steps {placed.steps[0]} to {placed.steps[-1]}) have no frame in common.",
                _SAME_RUN,
            )
        return partners
    same_count = len(moving.atoms) == len(placed.atoms)
    if times is not None:
        partners = _matched(*times, 1e-5)
        if (partners >= 0).any():
            return partners
        if same_count:
            warn(f"{moving.name} and {placed.name} have no time in common; frames are paired in order.", _SAME_RUN)
    if not same_count:
        raise MpitempError(
            f"{moving.name} has {messages.counted(len(moving.atoms), 'frame')} and {placed.name} has"
            f" {len(placed.atoms):,}, with no steps or times in common to pair them by.",
            _SAME_RUN,
        )
    return np.arange(len(moving.atoms))


def _comparable_times(moving: TrajectoryInfo, placed: TrajectoryInfo) -> tuple[Floats, Floats] | None:
    if moving.times is None or placed.times is None or moving.time_unit is None or placed.time_unit is None:
        return None
    return moving.times, placed.times * (placed.time_unit / moving.time_unit)


def _matched(wanted: Array, held: Array, tolerance: float) -> Ints:
    """Match clock readings. Where the clock is reset, each stretch is matched with the same one of the other file."""
    if wanted.shape == held.shape and np.allclose(wanted, held, rtol=tolerance, atol=0):
        return np.arange(len(wanted))
    partners = np.full(len(wanted), -1)
    stretches = [np.split(np.arange(len(clock)), np.flatnonzero(np.diff(clock) <= 0) + 1) for clock in (wanted, held)]
    if len(stretches[0]) != len(stretches[1]):
        return partners
    for ours, theirs in zip(*stretches, strict=True):
        readings, others = wanted[ours], held[theirs]
        nearest = np.searchsorted((others[1:] + others[:-1]) / 2, readings)
        # Late in a long run, the tolerance would reach the next frame.
        spacing = min(np.diff(clock).min(initial=np.iinfo(np.int64).max) for clock in (readings, others))
        close = np.abs(others[nearest] - readings) <= np.minimum(tolerance * np.abs(readings), spacing / 4)
        partners[ours[close]] = theirs[nearest[close]]
    return partners


class _Pair(Reader):
    def __init__(self, velocities: Reader, positions: Reader, frames: Ints, partners: Ints) -> None:
        self._velocities, self._positions, self._frames, self._partners = velocities, positions, frames, partners
        moving, placed = with_frames(velocities.contents, frames), with_frames(positions.contents, partners)
        if moving.style and placed.style and moving.style != placed.style:
            raise MpitempError(f"{moving.name} is in {moving.style} units, but {placed.name} in {placed.style}.")
        self._scale, length_unit = 1.0, placed.length_unit
        if moving.length_unit and placed.length_unit:
            self._scale, length_unit = placed.length_unit / moving.length_unit, moving.length_unit
        self._by_id = "id" in moving.fields | placed.fields
        clock = placed if moving.times is None else moving
        self.contents = replace(
            moving,
            paths=(*moving.paths, *placed.paths),
            fields=(moving.fields - _PLACES) | (placed.fields & _PLACES),
            steps=placed.steps if moving.steps is None else moving.steps,
            times=clock.times,
            time_unit=clock.time_unit,
            length_unit=length_unit,
            dimension=moving.dimension or placed.dimension,
            cuttable=moving.cuttable and placed.cuttable and not self._by_id,
            rewrapped=placed.rewrapped,
            details=(*moving.details, f"positions from {placed.name} ({placed.format})"),
        )
        self._sorted_ids = None
        if "id" in moving.fields - placed.fields:
            first = read_whole(velocities, frames[:1], ["id"])
            self._sorted_ids = np.sort(first.fields["id"][presence(first, 1)])

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        places, own = sorted(fields & _PLACES), fields - _PLACES
        has_ids = bool(places) and "id" in self._velocities.contents.fields
        batch = self._velocities.read(self._frames[frames], shard, own | {"id"} if has_ids else own)
        if not places:
            return batch
        if self._by_id:
            other = self._read_by_id(frames, shard, places, batch)
        else:
            other = self._positions.read(self._partners[frames], shard, places)
        for field in places:
            values = other.fields[field]
            batch.fields[field] = values if self._scale == 1 else np.multiply(values, self._scale, dtype=np.float64)
        batch.fields = {field: batch.fields[field] for field in fields}
        batch.damage = other.damage | batch.damage
        batch.bytes_read += other.bytes_read
        return batch

    def _read_by_id(self, frames: Ints, shard: Shard, places: list[Field], batch: Batch) -> Batch:
        """A file with no ids lists its atoms in the order of their ids."""
        count, has_ids = len(frames), "id" in self._positions.contents.fields
        other = read_whole(self._positions, self._partners[frames], [*places, "id"] if has_ids else places)
        present = presence(other, count)
        if "id" in batch.fields:
            held = other.fields["id"] if self._sorted_ids is None else self._sorted_ids
            held = np.broadcast_to(held, (count, held.shape[-1]))
            rows, found = rows_of(by_frame(batch, "id", count), held, present[:, : held.shape[1]])
        else:
            keys = np.where(present, by_frame(other, "id", count), np.iinfo(np.int64).max)
            rows = np.argsort(keys, axis=1)[:, slice(*shard.rows(int(self.contents.atoms[0])))]
            found = np.take_along_axis(present, rows, axis=1)
        wanted = np.ones(found.shape, bool) if batch.present is None else batch.present
        for place in np.flatnonzero((wanted & ~found).any(axis=1)).tolist():
            partner = self._positions.where(self._partners[frames[place]])
            other.damage.setdefault(place, f"{self.where(frames[place])}: some of its atoms are not in {partner}")
        other.fields = {field: take_rows(by_frame(other, field, count), rows) * wanted[..., None] for field in places}
        return other

    def boxes(self, frames: Ints) -> Boxes | None:
        boxes = self._positions.boxes(self._partners[frames])
        if boxes is not None:
            return boxes.scaled(self._scale)
        same_unit = self.contents.length_unit == self._velocities.contents.length_unit
        return self._velocities.boxes(self._frames[frames]) if same_unit else None

    def where(self, frame: int) -> str:
        return self._velocities.where(int(self._frames[frame]))

    def topology(self) -> Topology | None:
        return self._velocities.topology() or self._positions.topology()

    def reported(self) -> Sequence[Reported]:
        return [each.at(self._frames) for each in self._velocities.reported()]

    def close(self) -> None:
        self._velocities.close()
        self._positions.close()
