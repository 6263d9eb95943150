"""Frames read whole and matched by id, for when rows of one frame must be found in another."""

from collections.abc import Iterable

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader


def read_whole(reader: Reader, frames: Ints, fields: Iterable[Field]) -> Batch:
    """Read all the rows of these frames.

    With no other shard to wait for, missing or extra rows are damage at once.
    """
    batch = reader.read(frames, WHOLE, fields)
    if batch.rows_found is not None:
        expected = reader.contents.atoms[frames]
        for place in np.flatnonzero(batch.rows_found != expected).tolist():
            problem = f"it has {batch.rows_found[place]:,} rows for {expected[place]:,} atoms"
            batch.damage.setdefault(place, f"{reader.where(frames[place])}: {problem}")
        batch.rows_found = None
    return batch


def by_frame(batch: Batch, field: Field, frames: int) -> Array:
    """A field with a row for every frame, even if it is constant."""
    values = batch.fields[field]
    return np.broadcast_to(values, (frames, *values.shape[1:]))


def presence(batch: Batch, frames: int) -> Mask:
    rows = next(iter(batch.fields.values())).shape[1]
    return np.ones((frames, rows), bool) if batch.present is None else batch.present


def rows_of(wanted: Array, held: Array, present: Mask) -> tuple[Ints, Mask]:
    """Where each `wanted` id is among those `held` and present in the same frame, and whether it is there at all."""
    rows, found = np.zeros(wanted.shape, np.int64), np.zeros(wanted.shape, bool)
    if wanted.shape == held.shape and (wanted == held).all():
        return rows + np.arange(wanted.shape[1]), present.copy()
    for frame in range(len(wanted)):
        filled = np.flatnonzero(present[frame])
        if len(filled):
            order = filled[np.argsort(held[frame, filled])]
            rows[frame] = order[np.minimum(np.searchsorted(held[frame, order], wanted[frame]), len(order) - 1)]
            found[frame] = held[frame, rows[frame]] == wanted[frame]
    return rows, found


def take_rows(values: Array, rows: Ints) -> Array:
    """`values[frame, rows[frame]]` for every frame; zeros if there are no rows to take."""
    if not values.shape[1]:
        return np.zeros((*rows.shape, *values.shape[2:]), values.dtype)
    taken: Array = values[np.arange(len(rows))[:, None], rows]
    return taken
