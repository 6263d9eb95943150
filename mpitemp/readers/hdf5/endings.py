"""Where a trajectory really ends, if its writer was interrupted or set aside more rows than it filled."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError, note
from mpitemp.readers.files.padding import numbers_are_padded
from mpitemp.readers.hdf5.assembled import ExternalTable, VirtualTable
from mpitemp.readers.hdf5.particles import ParticleField, Particles
from mpitemp.readers.hdf5.superblock import has_swmr_writer
from mpitemp.readers.hdf5.tables import UNWRITTEN, Damage, PlainTable, Table
from mpitemp.readers.messages import counted, warn_last_frame_dropped

_ATOMS_AT_ONCE = 1 << 16


def pieces(table: Table, row: int) -> Iterator[Array]:
    """Yield one row a little at a time, as a row may be huge and the first piece often settles the question."""
    start = 0
    while start < table.shape[1]:
        stop = min(table.shape[1], start + (_ATOMS_AT_ONCE if start else 16))
        yield table.row(row, start, stop)
        start = stop


def _is_lacking(table: Table, row: int) -> bool:
    return table.stand_in is None and not table.is_written(row)


def is_blank(table: Table, row: int) -> bool:
    """Whether the row was never written, or holds nothing but zeros."""
    try:
        return _is_lacking(table, row) or not any(piece.any() for piece in pieces(table, row))
    except Damage:
        return False  # Reported if the frame is read.


def drop_blank_rows(table: Table, rows: int, first_suspect: int) -> int:
    """How many rows come before the blank ones at the end. Rows before `first_suspect` are known to be real."""
    if first_suspect >= rows or not is_blank(table, rows - 1):
        return rows
    kept = first_suspect + bisect_left(range(first_suspect, rows), True, key=lambda row: is_blank(table, row))
    if kept:
        note(
            f"{table.source.path}: {counted(rows - kept, 'frame')} at the end had been set aside but never written; "
            f"{counted(kept, 'frame')} kept."
        )
    return kept


def whole_frames(particles: Particles, lead: str, frames: int, interrupted: bool) -> int:
    """How many frames come before any that were only partly written. `interrupted`: the file is known to end early."""
    kept = min(_frames_before_padding(column, frames) for column in particles.columns.values())
    if kept < frames:
        return kept
    if (stored := _frames_with_storage(particles.columns[lead], frames)) < frames - 1:
        kept = frames = stored
    # A writer at work flushes each dataset when it sees fit, so several frames may be incomplete.
    fewest = 0 if has_swmr_writer(particles.columns[lead].table.source.absolute) else max(0, frames - 1)
    while kept > fewest and _is_torn(particles, lead, kept - 1, interrupted):
        kept -= 1
    return kept


def warn_of_dropped(path: Path, dropped: int, kept: int) -> None:
    if dropped == 1:
        warn_last_frame_dropped(path, kept, "was not fully written")
    elif dropped:
        note(f"{path}: the last {dropped:,} frames were not fully written and were dropped; {kept:,} kept.")


def _frames_with_storage(column: ParticleField, frames: int) -> int:
    """How many frames there are up to the last that has any chunk.

    A writer may fill in the steps of all the frames that it plans.
    """
    table = column.table
    if column.rows is None or table.offsets is None or table.stand_in is not None or not frames:
        return frames
    if table.is_written(int(column.rows[frames - 1])):
        return frames
    stored = np.flatnonzero((table.offsets != UNWRITTEN).any(axis=(1, 2))[column.rows[:frames] // table.chunk[0]])
    return int(stored[-1]) + 1 if len(stored) else 0


def _frames_before_padding(column: ParticleField, frames: int) -> int:
    table, rows = column.table, column.rows
    if rows is None or frames < 2 or not isinstance(table, PlainTable) or table.dtype.kind != "f":
        return frames
    end = table.source.raw.end_of_data()
    kept = bisect_left(range(frames), True, key=lambda frame: table.end_of(int(rows[frame])) > end)
    with suppress(MpitempError):  # Reported if the frame is read.
        if 0 < kept < frames:
            last, earlier = (table.row(int(rows[frame]), table.shape[1] - 1) for frame in (frames - 1, kept - 1))
            return kept if numbers_are_padded(last, earlier) else frames
    return frames


def _is_torn(particles: Particles, lead: str, frame: int, interrupted: bool) -> bool:
    varying = {name: column for name, column in particles.columns.items() if column.rows is not None}
    rows = {name: int(column.rows[frame]) for name, column in varying.items() if column.rows is not None}
    if any(_is_lacking(column.table, rows[name]) for name, column in varying.items()):
        return True
    if lead not in varying:
        return False
    try:
        if particles.marker in varying:
            return _holds_fill(particles, rows, frame)
        table = varying[lead].table
        if (
            not table.is_written(rows[lead])
            or (table.row(rows[lead], table.shape[1] - 1) == (table.fill or np.nan)).all()
        ):
            return True
        return frame > 0 and _ends_in_zeros(table, rows[lead], interrupted)
    except Damage:
        # What lies in other files is absent for reasons of its own, which reading the frame reports.
        return not isinstance(varying[lead].table, ExternalTable | VirtualTable)


def _holds_fill(particles: Particles, rows: dict[str, int], frame: int) -> bool:
    """Whether a particle has a fill value other than NaN, which may be real, or the frame has no particles yet."""
    marks = particles.columns[particles.marker or ""].table
    present = particles.holds_particle(marks.row(rows[particles.marker or ""], 0, particles.atoms)[:, 0])
    for name in rows.keys() & {"velocity", "position", "mass"}:
        table = particles.columns[name].table
        if table.fill or not table.is_written(rows[name]):
            values = table.row(rows[name], 0, particles.atoms)[present]
            if table.fill and (values == table.fill).all(axis=1).any():
                return True
            if not table.is_written(rows[name]) and np.isnan(values).any():
                return True
    return frame > 0 and not present.any()


def _ends_in_zeros(table: Table, row: int, anywhere: bool) -> bool:
    """Whether an atom that has values in the row before has only zeros in this one.

    Only the last atom is looked at, unless `anywhere`.
    """
    if anywhere:
        pairs = zip(pieces(table, row - 1), pieces(table, row), strict=True)
        return any(np.any(before.any(axis=1) & ~now.any(axis=1)) for before, now in pairs)
    last = table.shape[1] - 1
    return not table.row(row, last).any() and bool(table.row(row - 1, last).all())
