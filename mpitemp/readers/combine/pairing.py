"""--positions: velocities from one trajectory, positions and boxes from another."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Ints, evenly_spaced
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, caution
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers.combine.chain import excerpt_for, numbered, start_of_excerpt, with_frames
from mpitemp.readers.combine.partners import has_made_up_times, partners_of, same_run_remedy
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole, rows_of, take_rows
from mpitemp.readers.messages import doubt_frames
from mpitemp.readers.protocol import POSITION_FIELDS, Batch, Field, Reader, Shard, TrajectoryInfo

_LABELS: frozenset[Field] = frozenset({"type", "mol"})
_SAMPLED_BOXES, _SAMPLED_ATOMS = 8, 50_000


def paired(velocities: Reader, positions: Reader, with_labels: bool) -> Reader:
    """One reader with the velocities of the first and the positions of the second, in the frames that both have.

    `with_labels` says that there is no topology, so the positions' file also gives the types that the other lacks.
    """
    moving, placed = velocities.contents, positions.contents
    partners = partners_of(moving, placed)
    frames = np.flatnonzero(partners >= 0)
    partners = partners[frames]
    if len(odd := np.flatnonzero(moving.atoms[frames] != placed.atoms[partners])):
        frame, partner = frames[odd[0]], partners[odd[0]]
        raise MpitempError(
            f"{velocities.where(frame)} has {moving.atoms[frame]:,} atoms,"
            f" but {positions.where(partner)} has {placed.atoms[partner]:,}.",
            same_run_remedy(),
        )
    for contents in (moving, placed):
        if not contents.tiled and "id" not in contents.fields:
            raise MpitempError(
                f"{contents.name} has no atom ids, so its rows cannot be matched with another file's.",
                'Add "id" to the dump command.',
            )
    if len(frames) < len(moving.atoms):
        _tell_of_unpaired(moving, placed, frames)
    labels = _LABELS - moving.fields if with_labels else frozenset()
    return _Pair(velocities, positions, frames, partners, placed.fields & (POSITION_FIELDS | labels))


def _tell_of_unpaired(moving: TrajectoryInfo, placed: TrajectoryInfo, frames: Ints) -> None:
    """Warn of the frames with no positions. They are a doubt unless the others are spread over the whole run."""
    problem = (
        f"{placed.name} has positions for only {len(frames):,} of the {len(moving.atoms):,} frames"
        f" of {moving.name}; the others are left out."
    )
    widest_hole = np.diff(frames, prepend=-1, append=len(moving.atoms)).max()
    if len(frames) > 1 and widest_hole <= np.median(np.diff(frames)) + 1:
        caution(problem)
    else:
        doubt_frames(problem)


def _missing_columns(moving: TrajectoryInfo, placed: TrajectoryInfo) -> dict[Field, str]:
    """The columns that the pair lacks: each file answers for the fields that it supplies."""
    own = {field: column for field, column in moving.missing_columns.items() if field not in POSITION_FIELDS}
    return own | {field: column for field, column in placed.missing_columns.items() if field in POSITION_FIELDS}


def _cornered(boxes: Boxes, full: Boxes) -> Boxes:
    """The boxes with the corner and periodic sides of `full`, which are the same boxes, perhaps in another unit."""
    ratio = np.linalg.norm(boxes.vectors[:, 0], axis=1) / np.linalg.norm(full.vectors[:, 0], axis=1)
    ratio[np.abs(ratio - 1) < 1e-6] = 1
    return Boxes(boxes.vectors, full.corner * ratio[:, None], full.periodic)


class _Pair(Reader):
    def __init__(
        self, velocities: Reader, positions: Reader, frames: Ints, partners: Ints, supplied: frozenset[Field]
    ) -> None:
        self._velocities, self._positions, self._frames, self._partners = velocities, positions, frames, partners
        moving, placed = with_frames(velocities.contents, frames), with_frames(positions.contents, partners)
        if moving.style and placed.style and moving.style != placed.style:
            raise MpitempError(f"{moving.name} is in {moving.style} units, but {placed.name} in {placed.style}.")
        self._scale, length_unit = 1.0, placed.length_unit
        if moving.length_unit and placed.length_unit:
            self._scale, length_unit = placed.length_unit / moving.length_unit, moving.length_unit
        self._by_id = "id" in moving.fields | placed.fields
        self._supplied = supplied
        self.contents = self._paired_contents(moving, placed, length_unit)
        self._sorted_ids = None
        if "id" in moving.fields - placed.fields:
            first = read_whole(velocities, frames[:1], ["id"])
            self._sorted_ids = np.sort(first.fields["id"][presence(first, 1)])
        self._borrows_corner = False
        with suppress(MpitempError):  # Damage is for the loop to report, if the box is needed at all.
            self._borrows_corner = self._compare_boxes()

    def _paired_contents(
        self, moving: TrajectoryInfo, placed: TrajectoryInfo, length_unit: float | None
    ) -> TrajectoryInfo:
        """What the pair holds, given what each file holds in the frames that are paired."""
        piece_starts = [np.diff(part.pieces) != 0 for part in (moving, placed) if part.pieces is not None]
        clock = placed if moving.times is None and not has_made_up_times(placed, moving) else moving
        return replace(
            moving,
            paths=(*moving.paths, *placed.paths),
            linked_paths=(*moving.linked_paths, *placed.linked_paths),
            fields=(moving.fields - POSITION_FIELDS) | self._supplied,
            type_names=placed.type_names if "type" in self._supplied else moving.type_names,
            pieces=numbered(np.logical_or.reduce(piece_starts)) if piece_starts else None,
            steps=placed.steps if moving.steps is None else moving.steps,
            times=clock.times,
            time_unit=clock.time_unit,
            length_unit=length_unit,
            dimension=moving.dimension or placed.dimension,
            cuttable=moving.cuttable and placed.cuttable and not self._by_id,
            rewrapped=placed.rewrapped,
            positions_engine=placed.engine,
            missing_columns=_missing_columns(moving, placed),
            derivation=(f"positions from {placed.name} ({placed.format})",),
        )

    def _compare_boxes(self) -> bool:
        """Whether the velocities' file holds the corner of the box that the positions lie in, and theirs does not."""
        sample = evenly_spaced(len(self._frames), _SAMPLED_BOXES)
        ours, theirs = self._velocities.boxes(self._frames[sample]), self._positions.boxes(self._partners[sample])
        if ours is None or theirs is None or not (ours.volumes(3) * theirs.volumes(3) > 0).all():
            return False
        if np.ptp(np.log(theirs.volumes(3) / ours.volumes(3))) > 1e-4:
            names = f"{self._velocities.contents.name} and {self._positions.contents.name}"
            doubt_frames(f"{names} have different boxes in the frames that are paired.", same_run_remedy())
        if theirs.origin is not None or ours.origin is None or "position" not in self._supplied:
            return False
        # A converter that drops the corner may have moved the atoms with it.
        shard = Shard(0, 1 + int(self.contents.atoms[0]) // _SAMPLED_ATOMS)
        positions = self._positions.read(self._partners[:1], shard, ["position"]).fields["position"][0]
        moved, kept = (
            (positions - boxes.corner[0]) @ np.linalg.inv(boxes.vectors[0])
            for boxes in (theirs, _cornered(theirs, ours))
        )
        outside = [np.count_nonzero(((each < 0) | (each > 1)).any(axis=1)) for each in (moved, kept)]
        return bool(outside[1] <= 2 * outside[0] + 0.01 * len(positions))

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        places, own = sorted(fields & self._supplied), fields - self._supplied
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
            batch.fields[field] = (
                values if self._scale == 1 or field in _LABELS else np.multiply(values, self._scale, dtype=np.float64)
            )
        batch.fields = {field: batch.fields[field] for field in fields}
        batch.damage = other.damage | batch.damage
        batch.bytes_read += other.bytes_read
        return batch

    def _read_by_id(self, frames: Ints, shard: Shard, places: list[Field], batch: Batch) -> Batch:
        """Read the positions of the atoms in `batch`, matching them by id.

        A file with no ids lists its atoms in the order of their ids.
        """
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
        other.fields = {field: take_rows(by_frame(other, field, count), rows) for field in places}
        for values in other.fields.values():
            values[~np.broadcast_to(wanted, rows.shape)] = 0
        return other

    def boxes(self, frames: Ints) -> Boxes | None:
        boxes = self._positions.boxes(self._partners[frames])
        if boxes is not None:
            ours = self._velocities.boxes(self._frames[frames]) if self._borrows_corner else None
            return (boxes if ours is None else _cornered(boxes, ours)).scaled(self._scale)
        same_unit = self.contents.length_unit == self._velocities.contents.length_unit
        return self._velocities.boxes(self._frames[frames]) if same_unit else None

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt._velocities, excerpt._frames = excerpt_for(self._velocities, self._frames[frames])
        excerpt._positions, excerpt._partners = excerpt_for(self._positions, self._partners[frames])
        return excerpt

    def where(self, frame: int) -> str:
        return self._velocities.where(int(self._frames[frame]))

    def topology(self) -> Topology | None:
        return self._velocities.topology() or self._positions.topology()

    def reported(self) -> Sequence[Reported]:
        return [each.at(self._frames) for each in self._velocities.reported()]

    def close(self) -> None:
        self._velocities.close()
        self._positions.close()
