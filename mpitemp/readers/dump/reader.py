"""The Reader for one dump, or for the files of one `%` set."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints, widened
from mpitemp.box import Boxes
from mpitemp.readers import messages
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.dump import geometry
from mpitemp.readers.dump.columns import Coordinates, DumpColumns, FieldColumns
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo
from mpitemp.readers.text.records import ColumnSet, Conversion
from mpitemp.readers.text.rows import Portion, Rows, explain, read_rows


@dataclass(frozen=True)
class DumpFile:
    """One file, with a FRAME record for each of the trajectory's frames."""

    source: ByteStream
    frames: Array


@dataclass
class _Piece:
    """What one call of the parser gave, for the batch's frames from `first` on."""

    first: int
    fields: dict[Field, Array]
    rows: Ints


class DumpReader(Reader):
    def __init__(self, contents: TrajectoryInfo, parts: Sequence[DumpFile], layouts: Sequence[DumpColumns]) -> None:
        self.contents = contents
        self._parts, self.layouts = parts, layouts

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = list(fields)
        batch, pieces = Batch({}), []
        for part, portion in self._portions(shard):
            records = part.frames[frames]
            changes = np.flatnonzero(records["layout"][1:] != records["layout"][:-1]) + 1
            for first, last in itertools.pairwise([0, *changes.tolist(), len(frames)]):
                run, layout = records[first:last], self.layouts[records["layout"][first]]
                recipes = {field: layout.recipes[field] for field in fields}
                rows = _rows(part.source, run, portion, layout, list(_columns_for(recipes.values())))
                batch.bytes_read += rows.bytes_read
                for place in np.flatnonzero(rows.shares["problem"]).tolist():
                    position, problem = explain(part.source, run[place], rows.shares[place], layout.names)
                    where = messages.place(part.source.path, frames[first + place], run["step"][place])
                    batch.damage.setdefault(first + place, f"{where}, {position}: {problem}")
                made = {field: _make(field, recipe, rows.arrays, run) for field, recipe in recipes.items()}
                pieces.append(_Piece(first, made, rows.shares["rows"]))
        batch.fields, found = (pieces[0].fields, pieces[0].rows) if len(pieces) == 1 else _joined(pieces, len(frames))
        fewest, most = found.min(), found.max()
        if fewest < most:
            batch.present = np.arange(most) < found[:, None]
            for array in batch.fields.values():
                array[:, fewest:][~batch.present[:, fewest:]] = 0
        if not self.contents.tiled:
            batch.rows_found = found.copy()
        elif batch.damage:
            return self._with_full_rows(batch, shard)
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        return geometry.boxes_of(self._parts[0].frames[frames]) if len(frames) else None

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt._parts = [DumpFile(part.source, part.frames[frames]) for part in self._parts]
        return excerpt

    def close(self) -> None:
        for part in self._parts:
            part.source.close()

    def _portions(self, shard: Shard) -> list[tuple[DumpFile, Portion]]:
        """The files lie end to end, so a shard opens only those that it overlaps."""
        if self.contents.tiled:
            atoms = int(self.contents.atoms[0])
            return [(self._parts[0], Portion(*shard.rows(atoms), atoms))]
        count = shard.count
        start, stop = shard.index * len(self._parts), (shard.index + 1) * len(self._parts)
        return [
            (self._parts[part], Portion(max(start - part * count, 0), min(stop - part * count, count), count))
            for part in range(start // count, -(-stop // count))
        ]

    def _with_full_rows(self, batch: Batch, shard: Shard) -> Batch:
        """A tiled shard has all its rows, even if every frame in the batch broke off early."""
        start, stop = shard.rows(int(self.contents.atoms[0]))
        for field, array in batch.fields.items():
            batch.fields[field] = widened(array, stop - start)
        if batch.present is not None:
            batch.present = widened(batch.present, stop - start)
        return batch


def _rows(source: ByteStream, frames: Array, portion: Portion, layout: DumpColumns, wanted: list[ColumnSet]) -> Rows:
    """The wanted columns. A binary dump's sentinel is read too, and serves for its own column if that is wanted."""
    sentinels = layout.sentinels if source.dialect else []
    served = {
        columns: sentinel
        for columns, sentinel in itertools.product(wanted, sentinels)
        if columns.numbers == sentinel.numbers and columns.kind in (Conversion.INTEGER, Conversion.TYPE)
    }
    own = [columns for columns in wanted if columns not in served]
    rows = read_rows(source, frames, portion, len(layout.names), [*own, *sentinels])
    rows.arrays |= {columns: rows.arrays[sentinel] for columns, sentinel in served.items()}
    return rows


def _columns_for(recipes: Iterable[FieldColumns]) -> Iterable[ColumnSet]:
    for recipe in recipes:
        yield recipe.columns
        if isinstance(recipe, Coordinates) and recipe.images:
            yield recipe.images


@np.errstate(all="ignore")  # Values may be NaN, and the padding is not yet zero.
def _make(field: Field, recipe: FieldColumns, arrays: Mapping[ColumnSet, Array], frames: Array) -> Array:
    stored = arrays[recipe.columns]
    if isinstance(recipe, Coordinates):
        sign = 1 if field == "unwrapped" else -1
        images = arrays[recipe.images] * sign if recipe.images else None
        return geometry.coordinates(recipe, stored, images, frames)
    if recipe.turned and (turn := geometry.turns(frames)) is not None:
        return geometry.times(stored, turn)
    if recipe.factor != 1:
        stored = stored * recipe.factor
    return stored[..., 0] if stored.shape[-1] == 1 else stored


def _joined(pieces: list[_Piece], frames: int) -> tuple[dict[Field, Array], Ints]:
    """Each frame's rows from all the pieces, one after another."""
    found, moves = np.zeros(frames, np.int64), list[tuple[Any, Any]]()
    for piece in pieces:
        own = slice(piece.first, piece.first + len(piece.rows))
        if np.ptp(found[own]) == 0:  # Copying the padding too is much quicker, and later pieces write over it.
            moves.append(((own, slice(found[own][0], found[own][0] + piece.rows.max())), ...))
        else:
            frame, row = np.nonzero(np.arange(piece.rows.max()) < piece.rows[:, None])
            moves.append(((piece.first + frame, found[own][frame] + row), (frame, row)))
        found[own] += piece.rows
    fields = {}
    for field, like in pieces[0].fields.items():
        fields[field] = array = np.empty((frames, found.max(), *like.shape[2:]), like.dtype)
        for piece, (destination, origin) in zip(pieces, moves, strict=True):
            array[destination] = piece.fields[field][origin]
    return fields, found
