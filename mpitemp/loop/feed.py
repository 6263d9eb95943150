"""One rank's atoms, batch by batch."""

import time
from collections.abc import Iterator

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.loop.sizes import Sizes
from mpitemp.parallel.timings import Timings
from mpitemp.physics.atoms import Atoms
from mpitemp.plan.atoms.atom_tables import RowLabels
from mpitemp.plan.jobs.job import Segment
from mpitemp.readers.protocol import Batch, Reader, Shard, tile_rows


class Feed:
    """Reads one rank's shard of a segment's frames, and labels each row with its mass and groups."""

    def __init__(
        self, reader: Reader, segment: Segment, shard: Shard, sizes: Sizes, timings: Timings, numbers: Ints | None
    ) -> None:
        """`numbers` are the trajectory's for the reader's frames, if the reader is an excerpt."""
        self._numbers = numbers
        self._reader, self._atom_tables, self._fields = reader, segment.tables, segment.fields
        self._batch, self._timings = sizes.batch, timings
        pieces = [
            Shard(shard.index * sizes.pieces + piece, shard.count * sizes.pieces) for piece in range(sizes.pieces)
        ]
        atoms = int(reader.contents.atoms[0])
        # Where rows have no fixed places there are no tiles, and each row is added exactly on its own.
        self._tile = tile_rows(atoms) if reader.contents.tiled else 1
        self._pieces = [(piece, piece.rows(atoms)[0]) for piece in pieces]
        self._unchanging: dict[int, RowLabels] = {}

    def batches(self, frames: Ints, tallies: Ints) -> Iterator[Atoms]:
        """The shard's atoms in these frames. `tallies` (frames, 2) gains each frame's surplus rows and its damage."""
        for start in range(0, len(frames), self._batch):
            at = slice(start, min(start + self._batch, len(frames)))
            for piece, first_row in self._pieces:
                # Handed over without a name, so that the next batch can reuse its memory while that is in the cache.
                yield from self._read(frames[at], at, piece, first_row, tallies[at])

    def _read(self, frames: Ints, at: slice, piece: Shard, first_row: int, tallies: Ints) -> list[Atoms]:
        started = time.perf_counter()
        batch = self._reader.read(frames, piece, self._fields)
        self._timings.add_reading(time.perf_counter() - started, batch.bytes_read)
        if batch.rows_found is not None:
            start, stop = piece.of(self._reader.contents.atoms[frames])
            tallies[:, 0] += batch.rows_found - (stop - start)
        for place in batch.damage:
            tallies[place, 1] += 1
        rows = batch.fields["velocity"].shape[1]
        if not rows:
            return []
        return [Atoms(at, rows, self._tile, batch.fields, self._labels(batch, frames, piece, first_row, rows))]

    def _labels(self, batch: Batch, frames: Ints, piece: Shard, first_row: int, rows: int) -> RowLabels:
        present = batch.present
        if batch.damage:
            # What a damaged frame holds must not raise errors of its own.
            shape = (len(frames), rows)
            present = np.ones(shape, bool) if present is None else np.broadcast_to(present, shape).copy()
            present[list(batch.damage)] = False
        if self._atom_tables.own or present is not None or self._tile == 1:
            numbers = frames if self._numbers is None else self._numbers[frames]
            return RowLabels(self._atom_tables, batch.fields, present, first_row, rows, numbers)
        if piece.index not in self._unchanging:
            self._unchanging[piece.index] = RowLabels(self._atom_tables, {}, None, first_row, rows)
        return self._unchanging[piece.index]
