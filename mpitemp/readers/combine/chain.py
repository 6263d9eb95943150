"""Frames from one or more readers, as one trajectory in one set of units."""

import copy
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers.combine.agreement import agreed_contents, conversion
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo

_MOST_OPEN = 8
_MOST_PIECES = 64
_Reader = TypeVar("_Reader", bound=Reader)


def with_frames(contents: TrajectoryInfo, frames: Ints) -> TrajectoryInfo:
    by_frame = {name: getattr(contents, name) for name in ("atoms", "steps", "times", "pieces", "histories")}
    return replace(contents, **{name: values[frames] for name, values in by_frame.items() if values is not None})


def start_of_excerpt(reader: _Reader, frames: Ints) -> _Reader:
    """A shallow copy of a reader, with the contents of these frames alone. The caller cuts its index to match."""
    excerpt = copy.copy(reader)
    contents = with_frames(reader.contents, frames)
    excerpt.contents = replace(contents, paths=contents.paths[:1], linked_paths=(), known_sizes={})
    return excerpt


def excerpt_for(reader: Reader, frames: Ints) -> tuple[Reader, Ints]:
    """A reader that has these frames, which is an excerpt if there can be one, and their numbers in it."""
    kept = np.union1d([0], frames)
    excerpt = reader.excerpt(kept)
    return (reader, frames) if excerpt is None else (excerpt, np.searchsorted(kept, frames))


def numbered(starts: Mask) -> Ints:
    """Number the frames by stretch. `starts` says for each frame but the first whether it begins a new stretch."""
    return np.concatenate([[0], np.cumsum(starts)])


def piece_ends(contents: TrajectoryInfo, frames: Ints) -> Ints:
    """The places among `frames` that show whether any has been replaced: the first, the last, and each piece's last.

    A run that has diverged from its earlier copy never meets it again.
    """
    pieces = np.zeros(len(frames), np.int64) if contents.pieces is None else contents.pieces[frames]
    order = np.argsort(frames, kind="stable")
    # Not by np.union1d, whose first call imports numpy.ma and takes longer than a small job's loop.
    is_end = np.zeros(len(frames), bool)
    is_end[order[np.append(np.diff(pieces[order]) != 0, True)]] = is_end[[0, -1]] = True
    return np.flatnonzero(is_end)


def pieces_by_age(written: Floats) -> Ints:
    """The number of each file's piece: a stretch whose last frame shows whether it has been written again.

    Each file is a piece of its own. With very many files, a piece ends only at a regular sample of them, and at any
    file that was `written` later than the next.
    """
    if len(written) <= _MOST_PIECES:
        return np.arange(len(written))
    # A power of two, so that more files never give a new end among the old ones.
    stride = 1 << (len(written) // _MOST_PIECES).bit_length()
    return numbered((np.diff(written) < 0) | (np.arange(1, len(written)) % stride == 0))


def _pieces_of(each: Sequence[TrajectoryInfo]) -> Ints:
    written = np.zeros(len(each))
    if len(each) > _MOST_PIECES:
        for part, contents in enumerate(each):
            with suppress(OSError):
                written[part] = os.stat(contents.paths[0]).st_mtime
    return pieces_by_age(written)


class Chain(Reader):
    def __init__(self, parts: Sequence[Reader]) -> None:
        self._parts = list(parts)
        each = [part.contents for part in parts]
        self.contents = agreed_contents(each)
        self._factors = [conversion(contents, self.contents) for contents in each]
        counts = [len(contents.atoms) for contents in each]
        self.part_of = np.repeat(np.arange(len(parts)), counts)
        self.contents = replace(self.contents, pieces=_pieces_of(each)[self.part_of])
        self._frame_in_part = np.arange(len(self.part_of)) - np.repeat(np.cumsum(counts) - counts, counts)
        self._open: dict[int, None] = {}
        """The parts that may hold descriptors, the longest unused first."""

    def keep(self, frames: Ints, histories: Ints) -> None:
        """Leave only these frames, in this order."""
        contents = with_frames(self.contents, frames)
        assert contents.pieces is not None
        pieces = numbered((np.diff(contents.pieces) != 0) | (np.diff(frames) != 1))
        self.contents = replace(contents, pieces=pieces, histories=histories)
        self.part_of, self._frame_in_part = self.part_of[frames], self._frame_in_part[frames]

    def _runs(self, frames: Ints) -> list[tuple[int, Ints]]:
        """The frames, cut where they pass from one part to another."""
        parts, within = self.part_of[frames], self._frame_in_part[frames]
        cuts = [0, *(np.flatnonzero(parts[1:] != parts[:-1]) + 1).tolist(), len(frames)]
        return [(int(parts[start]), within[start:stop]) for start, stop in pairwise(cuts)]

    def _use(self, part: int) -> Reader:
        self._open.pop(part, None)
        self._open[part] = None
        if len(self._open) > _MOST_OPEN:
            oldest = next(iter(self._open))
            del self._open[oldest]
            self._parts[oldest].close()
        return self._parts[part]

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = tuple(fields)
        batches, counts = [], []
        for part, within in self._runs(frames):
            batch = self._use(part).read(within, shard, fields)
            for field, factor in self._factors[part].items():
                if field in batch.fields:
                    batch.fields[field] = np.multiply(batch.fields[field], factor, dtype=np.float64)
            batches.append(batch)
            counts.append(len(within))
        return batches[0] if len(batches) == 1 else stacked(batches, counts)

    def boxes(self, frames: Ints) -> Boxes | None:
        runs = []
        for part, within in self._runs(frames):
            boxes = self._use(part).boxes(within)
            if boxes is None:
                return None
            runs.append(boxes.scaled(self._factors[part].get("position", 1.0)))
        origins = [boxes.origin for boxes in runs if boxes.origin is not None]
        origin = np.concatenate(origins) if len(origins) == len(runs) else None
        return Boxes(np.concatenate([boxes.vectors for boxes in runs]), origin, runs[0].periodic)

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        used, excerpt.part_of = np.unique(self.part_of[frames], return_inverse=True)
        excerpt._parts, excerpt._factors, excerpt._open = [], [self._factors[part] for part in used], {}
        excerpt._frame_in_part = self._frame_in_part[frames]
        order = np.argsort(excerpt.part_of, kind="stable")
        for part, own in zip(used, np.split(order, np.cumsum(np.bincount(excerpt.part_of))[:-1]), strict=True):
            cut, excerpt._frame_in_part[own] = excerpt_for(self._parts[part], excerpt._frame_in_part[own])
            excerpt._parts.append(cut)
        return excerpt

    def where(self, frame: int) -> str:
        return self._parts[int(self.part_of[frame])].where(int(self._frame_in_part[frame]))

    def topology(self) -> Topology | None:
        return self._use(0).topology()

    def reported(self) -> Sequence[Reported]:
        joined: dict[str, Reported] = {}
        for part in np.unique(self.part_of).tolist():
            own = self.part_of == part
            for each in self._use(part).reported():
                blank = replace(each, values=np.full(len(own), np.nan), tolerance=np.zeros(len(own)))
                whole, kept = joined.setdefault(each.title, blank), each.at(self._frame_in_part[own])
                whole.values[own], whole.tolerance[own] = kept.values, kept.tolerance
        return list(joined.values())

    def close(self) -> None:
        while self._open:
            self._parts[self._open.popitem()[0]].close()


def stacked(batches: list[Batch], counts: list[int]) -> Batch:
    """The batches joined into one. Where they differ in rows, the shorter are padded with absent ones."""
    widths = [next((values.shape[1] for values in batch.fields.values()), 0) for batch in batches]
    starts = np.cumsum([0, *counts]).tolist()

    def stack(arrays: list[Array]) -> Array:
        dtype = np.result_type(*{array.dtype for array in arrays}).newbyteorder("=")
        joined = np.zeros((starts[-1], max(widths), *arrays[0].shape[2:]), dtype)
        for array, (start, stop) in zip(arrays, pairwise(starts), strict=True):
            joined[start:stop, : array.shape[1]] = array
        return joined

    whole = Batch({field: stack([batch.fields[field] for batch in batches]) for field in batches[0].fields})
    masks, found = [], []
    for batch, start, count, width in zip(batches, starts, counts, widths, strict=False):
        masks.append(np.ones((1, width), bool) if batch.present is None else batch.present)
        found.append(np.full(count, width) if batch.rows_found is None else batch.rows_found)
        whole.damage.update({start + place: problem for place, problem in batch.damage.items()})
        whole.bytes_read += batch.bytes_read
    if len(set(widths)) > 1 or any(batch.present is not None for batch in batches):
        whole.present = stack(masks)
    if any(batch.rows_found is not None for batch in batches):
        whole.rows_found = np.concatenate(found)
    return whole
