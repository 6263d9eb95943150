"""One rank's atoms as whole molecules, piece by piece: see `plan/atoms/arrangement.py`.

If the file's rows are in their slots already, a rank reads just its own pieces. Otherwise it reads its usual shard of
the file, and the shards of a frame group send each row to the one that owns its slot. So every byte is still read
once, and what a rank holds and is sent falls as shards are added.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.loop.sizes import Sizes
from mpitemp.parallel.team import Team
from mpitemp.physics.atoms import Atoms
from mpitemp.plan.atoms.atom_tables import RowLabels, unlisted_atom
from mpitemp.plan.jobs.job import Segment
from mpitemp.readers.protocol import Batch, Field, Reader, RowSpan, Shard, tile_rows

_LASTING: frozenset[Field] = frozenset({"type", "mol", "mass", "radius"})
"""The columns that a frame may give, but that seldom change from one to the next."""


@dataclass
class _Delivery:
    """What one shard sends another after one read of some frames."""

    places: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """For each row, its place among all the receiver's slots in all the frames."""
    fields: dict[Field, Array] = field(default_factory=dict)
    tallies: Ints | None = None
    """Each frame's surplus rows and damage in what was read. It is None if the sender has failed."""


class ArrangedFeed:
    """Gives one rank its pieces of a segment's frames, with each row labelled. `shards` share those frames."""

    def __init__(self, reader: Reader, segment: Segment, shards: Team, sizes: Sizes, numbers: Ints | None) -> None:
        """`numbers` are the trajectory's for the reader's frames, if the reader is an excerpt."""
        self._numbers = numbers
        assert segment.tables.arrangement is not None
        self._reader, self._tables, self._fields = reader, segment.tables, segment.fields
        self._arrangement, self._shards, self._sizes = segment.tables.arrangement, shards, sizes
        firsts = self._arrangement.first_pieces(shards.size)
        self._bounds = self._arrangement.edges[firsts]
        """The first slot of each shard, and then the number of slots."""
        self._edges: list[int] = self._arrangement.edges[firsts[shards.rank] : firsts[shards.rank + 1] + 1].tolist()
        self._tile = tile_rows(int(self._bounds[-1]))
        self._lasting: dict[int, tuple[dict[Field, Array], RowLabels]] = {}
        """By the first slot of a piece: the columns that it last had, and the labels made from them."""

    def batches(self, frames: Ints, tallies: Ints) -> Iterator[Atoms]:
        """The rank's pieces of these frames. `tallies` (frames, 2) gains each frame's surplus rows and its damage.

        All the shards must call it. It raises nothing itself: an error waits until the batches are asked for.
        """
        step = self._sizes.batch
        runs = [slice(start, min(start + step, len(frames))) for start in range(0, len(frames), step)]
        if self._arrangement.is_as_stored:
            return self._read_in_place(frames, runs, tallies)
        gathered = [self._gather(frames[at], tallies[at]) for at in runs]
        return self._of_gathered(gathered, frames, runs)

    def _in_trajectory(self, frames: Ints) -> Ints:
        return frames if self._numbers is None else self._numbers[frames]

    def _read(self, frames: Ints, shard: Shard, fields: frozenset[Field], tallies: Ints) -> Batch:
        started = time.perf_counter()
        batch = self._reader.read(frames, shard, fields)
        self._shards.timings.add_reading(time.perf_counter() - started, batch.bytes_read)
        if batch.rows_found is not None:
            start, stop = shard.of(self._reader.contents.atoms[frames])
            tallies[:, 0] += batch.rows_found - (stop - start)
        for place in batch.damage:
            tallies[place, 1] += 1
        return batch

    def _read_in_place(self, frames: Ints, runs: list[slice], tallies: Ints) -> Iterator[Atoms]:
        pieces = len(self._edges) - 1
        if not pieces:
            return
        reads = min(self._sizes.pieces, pieces)
        for at in runs:
            for read in range(reads):
                first, last = Shard(read, reads).of(pieces)
                edges = self._edges[first : last + 1]
                batch = self._read(frames[at], RowSpan(start=edges[0], stop=edges[-1]), self._fields, tallies[at])
                if batch.damage:
                    batch.present = _sound_rows(batch, len(frames[at]))
                yield from self._pieces(batch, edges, frames, at)

    def _of_gathered(self, gathered: list[Batch | Exception], frames: Ints, runs: list[slice]) -> Iterator[Atoms]:
        for batch, at in zip(gathered, runs, strict=True):
            if isinstance(batch, Exception):
                raise batch
            if batch.fields:
                yield from self._pieces(batch, self._edges, frames, at)

    def _gather(self, frames: Ints, tallies: Ints) -> Batch | Exception:
        """This rank's slots in these frames, or the error that it met. It makes its exchanges whatever happens."""
        shards, reads = self._shards, self._sizes.pieces
        slots = _Slots(len(frames), self._edges[-1] - self._edges[0])
        failure: Exception | None = None
        for read in range(reads):
            outgoing = [_Delivery()] * shards.size
            try:
                outgoing = self._addressed(frames, Shard(shards.rank * reads + read, shards.size * reads), tallies)
            except Exception as error:
                failure = failure or error
            incoming = shards.exchange(outgoing)
            try:
                for delivery in incoming:
                    slots.fill(delivery)
            except Exception as error:
                failure = failure or error
        if failure is None and (repeated := slots.first_with_repeats()) is not None:
            failure = MpitempError(
                f"{self._reader.contents.name} lists an atom twice in frame {self._in_trajectory(frames)[repeated]}.",
                "Molecules can be put together only from ids that differ.",
            )
        return failure or slots.batch()

    def _addressed(self, frames: Ints, shard: Shard, tallies: Ints) -> list[_Delivery]:
        """Read one part of the frames, and sort its rows into a delivery for each shard."""
        found = np.zeros_like(tallies)
        by_id = self._arrangement.by_id
        batch = self._read(frames, shard, self._fields | {"id"} if by_id else self._fields, found)
        tallies += found
        sound = _sound_rows(batch, len(frames))
        if by_id:
            keys = np.broadcast_to(batch.fields["id"], sound.shape)
        else:
            keys = np.broadcast_to(np.arange(*shard.rows(int(self._bounds[-1]))) + 1, sound.shape)
        slots = self._arrangement.find(keys)
        strangers = sound & (slots < 0)
        if strangers.any():
            raise unlisted_atom(keys[strangers][0], self._tables.listed_in or "the topology")
        rows = {name: _as_rows(batch.fields[name], sound.shape) for name in self._fields}
        deliveries = []
        for (start, stop), picked in zip(pairwise(self._bounds), self._by_owner(slots, sound), strict=True):
            places = slots.ravel()[picked] - start
            if len(frames) > 1:
                places += picked // sound.shape[1] * (stop - start)
            if len(picked) == sound.size:
                deliveries.append(_Delivery(places, rows, found))
            else:
                deliveries.append(_Delivery(places, {name: rows[name].take(picked, axis=0) for name in rows}, found))
        return deliveries

    def _by_owner(self, slots: Ints, sound: Mask) -> list[Ints]:
        """For each shard, which of the sound rows have its slots, as ascending places in the flattened arrays."""
        picked = np.flatnonzero(sound)
        if self._shards.size == 1:
            return [picked]
        # NumPy sorts the narrowest integers in linear time.
        owners = np.searchsorted(self._bounds[1:], slots.ravel()[picked], side="right")
        order = np.argsort(owners.astype(np.min_scalar_type(self._shards.size)), kind="stable")
        return np.split(picked[order], np.cumsum(np.bincount(owners, minlength=self._shards.size))[:-1])

    def _pieces(self, batch: Batch, edges: list[int], frames: Ints, at: slice) -> Iterator[Atoms]:
        """The pieces between these edges, as views of a batch that begins at the first."""
        for start, stop in pairwise(edges):
            rows = slice(start - edges[0], stop - edges[0])
            fields = {name: values[:, rows] for name, values in batch.fields.items()}
            present = None if batch.present is None or batch.present[:, rows].all() else batch.present[:, rows]
            labels = self._labels(fields, present, start, stop - start, self._in_trajectory(frames[at]))
            yield Atoms(at, stop - start, self._tile, fields, labels)

    def _labels(
        self, fields: dict[Field, Array], present: Mask | None, start: int, rows: int, frames: Ints
    ) -> RowLabels:
        """A piece's labels. They are kept from frame to frame for as long as the columns behind them stay the same."""
        tables = self._tables
        if present is not None or not tables.own <= _LASTING:
            return RowLabels(tables, fields, present, start, rows, frames)
        if start not in self._lasting or not _all_equal(fields, self._lasting[start][0]):
            columns = {name: fields[name][:1].copy() for name in tables.own}
            if not _all_equal(fields, columns):
                return RowLabels(tables, fields, None, start, rows, frames)
            self._lasting[start] = columns, RowLabels(tables, columns, None, start, rows, lasting=True)
        return self._lasting[start][1]


class _Slots:
    """One rank's slots in some frames, which fill as rows arrive."""

    def __init__(self, frames: int, slots: int) -> None:
        self._filled = np.zeros((frames, slots), bool)
        self._fields: dict[Field, Array] = {}
        self._arrived = np.zeros(frames, np.int64)
        self._tallies = np.zeros((frames, 2), np.int64)
        self._abandoned = False

    def fill(self, delivery: _Delivery) -> None:
        if delivery.tallies is None:
            self._abandoned = True
            return
        self._tallies += delivery.tallies
        if not len(delivery.places):
            return
        frames, slots = self._filled.shape
        self._arrived += np.diff(np.searchsorted(delivery.places // slots, np.arange(frames + 1)))
        self._filled.ravel()[delivery.places] = True
        for name, values in delivery.fields.items():
            if name not in self._fields:
                self._fields[name] = np.zeros((frames * slots, *values.shape[1:]), values.dtype)
            kind = np.promote_types(self._fields[name].dtype, values.dtype)
            self._fields[name] = self._fields[name].astype(kind, copy=False)
            _as_records(self._fields[name]).put(delivery.places, _as_records(np.ascontiguousarray(values, kind)))

    def first_with_repeats(self) -> int | None:
        """The place of the first undamaged frame in which some slot was filled twice, if there is one."""
        repeats = (np.count_nonzero(self._filled, axis=1) < self._arrived) & ~self._tallies.any(axis=1)
        return int(np.argmax(repeats)) if repeats.any() and not self._abandoned else None

    def batch(self) -> Batch:
        """The rows in their slots. A frame that any shard found damaged has none, as its molecules may lack atoms."""
        if self._abandoned:
            return Batch({})
        self._filled[self._tallies.any(axis=1)] = False
        shape = self._filled.shape
        fields = {name: values.reshape(*shape, *values.shape[1:]) for name, values in self._fields.items()}
        return Batch(fields, self._filled)


def _sound_rows(batch: Batch, frames: int) -> Mask:
    """Which rows hold an atom of an undamaged frame, as (frames, rows)."""
    sound = np.ones((frames, batch.fields["velocity"].shape[1]), bool)
    if batch.present is not None:
        sound &= batch.present
    sound[list(batch.damage)] = False
    return sound


def _as_rows(values: Array, shape: tuple[int, ...]) -> Array:
    """A field with the rows of all its frames end to end."""
    components = values.shape[2:]
    return np.broadcast_to(values, (*shape, *components)).reshape(-1, *components)


def _as_records(values: Array) -> Array:
    """A view of contiguous rows as single items, which NumPy moves several times faster."""
    return values.reshape(len(values), -1).view(f"V{values[:1].nbytes}")[:, 0]


def _all_equal(fields: dict[Field, Array], columns: dict[Field, Array]) -> bool:
    """Whether every frame of the fields has the values of these columns."""
    return all((fields[name] == values).all() for name, values in columns.items())
