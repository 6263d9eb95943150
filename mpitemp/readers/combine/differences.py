"""--finite-difference: velocities from the positions in neighbouring frames.

The central difference, (x[n+1] − x[n−1]) / 2Δt, is the very velocity that velocity Verlet holds at step n.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask, evenly_spaced
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers import messages
from mpitemp.readers.combine.chain import with_frames
from mpitemp.readers.combine.clock import timed
from mpitemp.readers.combine.moving_box import (
    MovingBox,
    Step,
    is_sheared,
    is_unexplained,
    middle_of,
    moving_box,
    without_slips,
)
from mpitemp.readers.combine.whole_frames import by_frame, presence, read_whole, rows_of, take_rows
from mpitemp.readers.protocol import POSITION_FIELDS, Batch, Field, Reader, Shard, Timestep, TrajectoryInfo
from mpitemp.spelling import option

_SAMPLED_FRAMES, _SAMPLED_ATOMS = 5, 50_000
_SAMPLED_BOXES = 64
_NOTICEABLE = 0.005
"""The share of the temperature above which a doubt is worth a warning."""
_SMOOTH, _MEANINGLESS = 0.9, 0.5
"""Correlations between an atom's successive displacements."""
_MOST_STEPS_UNCHECKED = 10
_JUMP = 100
"""No displacement differs from the one before by this many times the usual one."""
_NO_BOX = "an atom jumps as if across a periodic boundary, and the file holds no box to undo that"
_CLOSER = "Write velocities, or write positions at every step and to full precision."


def differenced(positions: Reader, timestep: Timestep | None, simulation: Simulation) -> Reader:
    if len(positions.contents.atoms) < 2:
        raise MpitempError(
            f"{positions.contents.name} has one frame, and {option('finite_difference', True)} needs at least two."
        )
    contents = positions.contents
    if simulation.frame_steps and contents.steps is None and contents.times is None:
        first, every = simulation.frame_steps
        contents = replace(contents, steps=first + every * np.arange(len(contents.atoms)))
    reader = _Differences(positions, timed(contents, timestep))
    reader.follow_box(contents, simulation)
    reader.judge()
    return reader


def _missing_columns(stored: TrajectoryInfo) -> dict[Field, str]:
    """The columns that the result lacks. Derived velocities have a z if the positions do, whatever vz the file has."""
    missing: dict[Field, str] = dict(stored.missing_columns)
    missing.pop("velocity", None)
    if missing.keys() & POSITION_FIELDS:
        missing["velocity"] = "vz"
    return missing


@dataclass(frozen=True)
class _Moves:
    """Each atom's displacement into a frame and out of it; 0 where it is not in the neighbouring frame."""

    batch: Batch
    displacements: tuple[Floats, Floats]
    known: tuple[Mask, Mask]


class _MeanSquares(NamedTuple):
    """The mean square of the atoms' displacements, and the square of their mean, each summed over a sample."""

    displacement: float
    drift: float


def _spread_damage(damage: dict[int, str], places: Ints) -> dict[int, str]:
    """Pass each stored frame's damage to the frames that need it. `places` is (3, frames): before, own and after."""
    spread: dict[int, str] = {}
    for place, problem in damage.items():
        spread |= dict.fromkeys(np.flatnonzero((places == place).any(axis=0)).tolist(), problem)
    return spread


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
        self._sharpest_kink, self._boxless = np.inf, False
        self._short = np.inf
        """For unwrapped positions in a fixed box: a move with no component over this spans under a quarter of it."""
        self._box: MovingBox | None = None
        self._folds = self._may_slip = False
        gaps = np.diff(contents.times if contents.steps is None else contents.steps)
        linked = (gaps > 0) & (np.diff(contents.times) > 0)
        if contents.histories is not None:
            linked &= np.diff(contents.histories) == 0
        if not linked.any():
            raise MpitempError(f"time does not advance from any frame of {contents.name} to the next.")
        # A longer gap than usual, as between bursts of frames, is not differenced across.
        linked &= gaps <= 1.5 * np.quantile(gaps[linked], 0.5, method="lower")
        self._steps_apart = None if contents.steps is None else int(gaps[linked].max())
        back, ahead, next_ahead = np.append(False, linked), np.append(linked, False), np.append(linked[1:], [0, 0]) > 0
        # Two frames on their own give one velocity, half a step after the first.
        self._frames = np.flatnonzero(ahead & (back | ~next_ahead))
        self._before = self._frames - back[self._frames]
        length_unit, time_unit = contents.length_unit, contents.time_unit
        self.contents = replace(
            with_frames(contents, self._frames),
            fields=contents.fields | {"velocity"},
            bytes_per_atom=contents.bytes_per_atom + 120,
            cuttable=contents.cuttable and not self._by_id,
            velocity_unit=length_unit / time_unit if length_unit and time_unit else None,
            half_step=not back[self._frames].all(),
            missing_columns=_missing_columns(contents),
            derivation=("velocities are finite differences of positions",),
        )

    def _moves(self, frames: Ints, shard: Shard, fields: set[Field]) -> _Moves:
        now = self._frames[frames]
        stored, places = np.unique(np.concatenate([self._before[frames], now, now + 1]), return_inverse=True)
        before, centre, after = places = places.reshape(3, -1)
        source = self._read_stored(stored, shard, fields)
        held = {field: by_frame(source, field, len(stored)) for field in source.fields}
        present = presence(source, len(stored))
        own, own_present = self._own_rows(held, present, centre, frames, shard)
        batch = Batch({field: own[field] for field in fields}, bytes_read=source.bytes_read)
        batch.damage = _spread_damage(source.damage, places)
        boxes = None if self._field == "unwrapped" and self._box is None else self._positions.boxes(stored)
        here = own[self._field]
        if self._folds and boxes is not None:
            here = boxes[centre].wrap(here)
            if "position" in fields:
                batch.fields["position"] = here
        steps, known = [], []
        for neighbour, sign in ((before, -1), (after, 1)):
            there, found = held[self._field][neighbour], present[neighbour]
            if self._by_id:
                matches, found = rows_of(own["id"], held["id"][neighbour], found)
                there = take_rows(there, matches)
            found = found & own_present & (neighbour != centre)[:, None]
            with np.errstate(invalid="ignore"):
                if self._box is not None and boxes is not None:
                    step = self._box.step(now, here, boxes[centre], there, boxes[neighbour], sign)
                else:
                    moved = sign * np.subtract(there, here, dtype=np.float64)
                    step = Step(moved if boxes is None else boxes[centre].nearest_image(moved))
            step.displacement[~found] = 0
            steps.append(step)
            known.append(found)
        return _Moves(batch, self._displacements(frames, steps, known), (known[0], known[1]))

    def _read_stored(self, stored: Ints, shard: Shard, fields: set[Field]) -> Batch:
        """These fields and the positions. Frames are read whole if atoms must be followed by their ids."""
        if self._by_id:
            return read_whole(self._positions, stored, fields | {self._field, "id"})
        return self._positions.read(stored, shard, fields | {self._field})

    def _own_rows(
        self, values: dict[Field, Array], present: Mask, centre: Ints, frames: Ints, shard: Shard
    ) -> tuple[dict[Field, Array], Mask]:
        """The shard's rows of each field, in the `centre` frames of those read, and which rows hold an atom."""
        own = {field: array[centre] for field, array in values.items()}
        if not self._by_id:
            return own, present[centre]
        rows, own_present = self._share(present[centre], shard, self.contents.atoms[frames])
        return {field: take_rows(array, rows) for field, array in own.items()}, own_present

    def _displacements(self, frames: Ints, steps: list[Step], known: list[Mask]) -> tuple[Floats, Floats]:
        """The moves into these frames and out of them, less any jump that only changes an atom's periodic image."""
        into, out = steps
        displacements = into.displacement, out.displacement
        if self._may_slip:
            with np.errstate(invalid="ignore"):
                displacements = without_slips(into, out, known[0] & known[1])
        if self._short < np.inf:
            displacements = self._reimaged(frames, *displacements), self._reimaged(frames, *displacements[::-1])
        return displacements

    def _reimaged(self, frames: Ints, moved: Floats, other: Floats) -> Floats:
        """The displacements `moved`, without the jumps that a change of image flags makes.

        Unwrapped atoms may really fly further than the box, so a long move counts as a jump only if the `other` is
        short.
        """
        if not (np.abs(moved) > self._short).any() or (boxes := self.boxes(frames)) is None:
            return moved
        with np.errstate(invalid="ignore"):
            return np.where(
                (np.abs(other) < self._short).all(axis=-1, keepdims=True), boxes.nearest_image(moved), moved
            )

    def follow_box(self, stored: TrajectoryInfo, simulation: Simulation) -> None:
        """Settle what part a changing box has in the displacements."""
        sample = self._positions.boxes(evenly_spaced(len(stored.atoms), _SAMPLED_BOXES))
        if sample is None or not (sample.volumes(3) > 0).all():
            return
        if not (box := moving_box(sample, stored, simulation)):
            if self._field == "unwrapped" and any(sample.periodic):
                self._short = 0.25 / (np.abs(np.linalg.inv(sample.vectors[0])).sum(axis=0) * sample.periodic).max()
            return
        self._box, self._field = box, "position" if "position" in stored.fields else "unwrapped"
        if placed := self._some_positions():
            positions, boxes = placed
            # Spread well beyond one box, they are not the positions that the engine held.
            spread = np.ptp(positions @ np.linalg.inv(boxes.vectors[0]), axis=0) * boxes.periodic
            self._folds = box.images_differ(sample) and (self._field == "unwrapped" or spread.max() > 1.3)
            if sample.origin is None:
                choices = box, replace(box, middle=middle_of(positions, boxes))
                self._box = box = min(choices, key=lambda choice: self._mean_squares(choice).drift)
        self._judge_box(box, sample, stored, simulation)

    def _judge_box(self, box: MovingBox, sample: Boxes, stored: TrajectoryInfo, simulation: Simulation) -> None:
        """Allow for, and warn of, what the positions leave unknown about a changing box."""
        refolded = box.images_differ(sample) and (self._folds or stored.rewrapped)
        self._may_slip = refolded or is_unexplained(simulation, sample)
        if refolded:
            warn(
                f"{stored.name} holds only unwrapped positions, so an atom that has just left the deforming box gets"
                " the velocity of its image on the far side, which may not be the one that the engine held.",
                "Write wrapped positions, for the exact number.",
            )
        if is_unexplained(simulation, sample):
            self._warn_if_carrying_matters(box, sample, stored.name)

    def _warn_if_carrying_matters(self, box: MovingBox, sample: Boxes, name: str) -> None:
        """Warn if the temperature depends on the guess at whether the changing box carries the atoms along."""
        ours = self._mean_squares(box).displacement
        other = self._mean_squares(replace(box, carries=~box.carries)).displacement
        if abs(other - ours) > _NOTICEABLE * ours:
            if is_sheared(sample):
                taken, as_under, other_remap = "not to be", "fix deform remap v", "x"
            else:
                taken, as_under, other_remap = "to be", "a barostat", "v"
            command = option("lammps", f"fix ID all deform 1 ... remap {other_remap}")
            warn(
                f"the box of {name} changes, and the atoms are taken {taken} carried along with it, as under"
                f" {as_under}. Otherwise the temperature differs by about {100 * abs(other / ours - 1):.2g}%.",
                f"Give the run's input with {option('replay')}, or {command}.",
            )

    def _samples(self) -> Iterator[tuple[Ints, Shard]]:
        pieces = 1 + int(self.contents.atoms.max()) // _SAMPLED_ATOMS
        for index, frame in enumerate(evenly_spaced(len(self._frames), _SAMPLED_FRAMES)):
            yield np.array([frame]), Shard((2 * index + 1) * pieces // (2 * _SAMPLED_FRAMES), pieces)

    def _mean_squares(self, box: MovingBox) -> _MeanSquares:
        """Measure a sample's displacements as they would be if the box moved like this."""
        kept, self._box = self._box, box
        squares = drifts = 0.0
        for frame, shard in self._samples():
            moves = self._moves(frame, shard, set())
            for moved, known in zip(moves.displacements, moves.known, strict=True):
                if known.any() and not moves.batch.damage and np.isfinite(moved).all():
                    squares += float((moved[known] ** 2).sum(axis=1).mean())
                    drifts += float((moved[known].mean(axis=0) ** 2).sum())
        self._box = kept
        return _MeanSquares(squares, drifts)

    def _some_positions(self) -> tuple[Floats, Boxes] | None:
        """The positions in the first sound frame of the sample, and that frame's box."""
        for frame, _ in self._samples():
            stored = self._frames[frame]
            batch, boxes = read_whole(self._positions, stored, [self._field]), self._positions.boxes(stored)
            positions = batch.fields[self._field][presence(batch, 1)].astype(np.float64)
            if boxes is not None and len(positions) and not batch.damage and np.isfinite(positions).all():
                return positions, boxes
        return None

    def _share(self, present: Mask, shard: Shard, atoms: Ints) -> tuple[Ints, Mask]:
        """The shard's rows in frames that were read whole, and which of them hold an atom."""
        if self.contents.tiled:
            rows = np.arange(*shard.rows(present.shape[1]))
            return np.broadcast_to(rows, (len(present), len(rows))), present[:, rows]
        start, stop = shard.of(atoms)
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
        into, out = moves.displacements
        with np.errstate(invalid="ignore"):
            total, jumped = into + out, np.abs(out - into) > self._sharpest_kink
        if jumped.any():
            # With a box, a long move may be a projectile's, unless the one beside it is far shorter.
            shorter, longer = np.sort(np.linalg.norm(moves.displacements, axis=-1), axis=0)
            jumped &= (self._boxless | (moves.known[0] & moves.known[1] & (longer > 10 * shorter)))[..., None]
            problem = _NO_BOX if self._boxless else "an atom jumps, as if it had been put in another place"
            for place in np.flatnonzero(jumped.any(axis=(1, 2))).tolist():
                batch.damage.setdefault(place, f"{self.where(frames[place])}: {problem}.")
        if "velocity" in fields:
            batch.fields["velocity"] = total / np.where(present, span, 1)[..., None]
        if not present.all():
            batch.present = present
            for values in batch.fields.values():
                values[~present] = 0
        return batch

    def judge(self) -> None:
        """Refuse, or warn, if atoms don't move smoothly from frame to frame."""
        name, apart = self.contents.name, self._steps_apart
        correlation, reach, usual = self._smoothness()
        self._boxless = self._field == "position" and self.boxes(np.array([0])) is None
        self._sharpest_kink = _JUMP * usual or np.inf
        problem = None
        if correlation is not None and correlation < _MEANINGLESS:
            problem = f"an atom's successive displacements are correlated by only {correlation:.2f}"
        elif reach > 0.45:
            problem = "atoms move by half the box from one frame to the next"
        elif correlation is None and reach and (apart or 1) > _MOST_STEPS_UNCHECKED:
            problem = "there is too little data to show that atoms keep their velocities for so long"
        if problem:
            no_box = " Wrapped positions also need the box, which this file lacks." if self._boxless else ""
            spacing = "" if apart is None else f" ({messages.counted(apart, 'step')})"
            raise MpitempError(
                f"the frames of {name} are too far apart{spacing}, or too coarsely rounded,"
                f" for {option('finite_difference', True)}: {problem}.",
                _CLOSER + no_box,
            )
        self._warn_of_missed_motion(correlation)
        note(
            f"velocities are finite differences of positions, for {len(self._frames):,} of the"
            f" {len(self._times):,} frames: each needs its neighbours."
        )

    def _warn_of_missed_motion(self, correlation: float | None) -> None:
        """Warn unless the frames are one step apart and an atom's successive displacements are well correlated."""
        apart = self._steps_apart
        if apart != 1 or (correlation is not None and correlation < _SMOOTH):
            # For a vibration of any one frequency, the deficit is 2/3 of the loss of correlation.
            size = "" if correlation is None else f", by roughly {200 / 3 * max(0, 1 - correlation):.2g}%"
            distance = "may be more than one MD step" if apart in (None, 1) else f"are {apart:,} steps"
            warn(
                f"the frames of {self.contents.name} {distance} apart. Finite differences miss the motion between"
                f" frames, so the temperature reads low{size}.",
                _CLOSER,
            )

    def _smoothness(self) -> tuple[float | None, float, float]:
        """Three measures of a sample's displacements.

        They are the correlation of successive ones, less any drift; the longest, in box widths; and the usual length.
        """
        product = squares = reach = usual = 0.0
        for frame, shard in self._samples():
            moves = self._moves(frame, shard, set())
            if moves.batch.damage or not np.isfinite(moves.displacements).all():
                continue
            boxes = self.boxes(frame)
            if boxes is not None and self._field == "position":
                fractions = moves.displacements[1] @ np.linalg.inv(boxes.vectors) * boxes.periodic
                reach = max(reach, float(np.abs(fractions).max(initial=0)))
            elif moves.displacements[1].any():
                reach = max(reach, np.finfo(float).tiny)
            both = moves.known[0] & moves.known[1]
            # The shorter of an atom's two is no jump.
            lengths = np.where(moves.known, np.linalg.norm(moves.displacements, axis=-1), np.inf).min(axis=0)
            if len(lengths := lengths[(lengths > 0) & (lengths < np.inf)]):
                usual = max(usual, float(np.median(lengths)))
            if np.count_nonzero(both) > 1:
                into, out = (moved[both] - moved[both].mean(axis=0) for moved in moves.displacements)
                spread = float(np.linalg.norm(into) * np.linalg.norm(out))
                # In a rigid drift, what is left is rounding.
                if spread > 1e-4 * float(np.vdot(moves.displacements[1], moves.displacements[1])):
                    product, squares = product + float(np.vdot(into, out)), squares + spread
        return (product / squares if squares else None), reach, usual

    def boxes(self, frames: Ints) -> Boxes | None:
        return self._positions.boxes(self._frames[frames])

    def where(self, frame: int) -> str:
        return self._positions.where(int(self._frames[frame]))

    def topology(self) -> Topology | None:
        return self._positions.topology()

    def reported(self) -> Sequence[Reported]:
        return [each.at(self._frames) for each in self._positions.reported()]

    def close(self) -> None:
        self._positions.close()
