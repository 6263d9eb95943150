"""One H5MD particle group: its frames, and the elements that can be matched to them."""

from contextlib import suppress
from dataclasses import dataclass, field

import h5py
import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, warn
from mpitemp.readers.hdf5 import endings
from mpitemp.readers.hdf5.boxes import MISSING
from mpitemp.readers.hdf5.h5md_elements import Element, Elements
from mpitemp.readers.hdf5.library import FAILURES
from mpitemp.readers.hdf5.particles import VECTORS, ParticleField, Particles
from mpitemp.readers.hdf5.storage import whole
from mpitemp.readers.hdf5.superblock import has_swmr_writer
from mpitemp.readers.hdf5.tables import Damage, MemoryTable, Table
from mpitemp.readers.messages import counted, doubt_frames, listed

_COMPANIONS = {"position": "position", "image": "image", "id": "id", "type": "species", "mass": "mass"}
"""Each column, and the element that it comes from."""


@dataclass
class ParticleGroup:
    node: h5py.Group
    lead: str
    """The element whose rows are the frames."""
    elements: dict[str, Element]
    """The element that each of the particles' columns is read from."""
    particles: Particles
    rows: Ints
    """The lead element's row for each frame."""
    dropped: int = 0
    """How many further frames were begun, and are left out."""
    details: list[str] = field(default_factory=list)

    @property
    def table(self) -> Table:
        return self.elements[self.lead].table

    @property
    def steps(self) -> Ints | None:
        steps = self.elements[self.lead].steps
        return None if steps is None else steps[self.rows]

    @property
    def times(self) -> Floats | None:
        times = self.elements[self.lead].times
        return None if times is None or len(times) <= self.rows[-1] else times[self.rows]

    def keep(self, frames: int) -> None:
        self.rows, self.dropped = self.rows[:frames], self.dropped + len(self.rows) - frames


def read_group(file: Elements, node: h5py.Group, name: str, lead: str) -> ParticleGroup:
    element = file.find(node, lead)
    assert element is not None
    shape = element.row_shape
    if shape is None or len(shape) != 2 or shape[1] not in (2, 3):
        raise file.malformed(element.value, "does not hold 2 or 3 numbers for each particle")
    stored = element.rows
    rows = np.arange(_written_rows(element) if shape[0] else 0)
    _refuse_skipped_rows(element, len(rows))
    if file.writer.from_ase:
        rows = _without_nan_frames(element, rows, lead)
    column = ParticleField(element.table, None if element.group is None else rows)
    group = ParticleGroup(node, lead, {lead: element}, Particles(name, shape[0], {lead: column}), rows)
    interrupted = len(rows) < stored and not file.writer.from_ase
    if element.steps is not None and len(element.steps) != element.table.shape[0] and not interrupted:
        group.dropped = abs(len(element.steps) - element.table.shape[0])
    _attach_companions(file, group)
    _find_marker(group)
    group.keep(endings.whole_frames(group.particles, lead, len(group.rows), interrupted))
    return group


def _written_rows(element: Element) -> int:
    steps, rows = element.steps, element.rows
    if steps is None or rows < 2:
        return rows
    counted_on = np.flatnonzero(steps[:rows])
    if element.evenly_spaced:
        first_suspect = rows if endings.is_blank(element.table, 0) and endings.is_blank(element.table, 1) else 1
    else:
        first_suspect = int(counted_on[-1]) + 1 if len(counted_on) else 0
    return endings.drop_blank_rows(element.table, rows, first_suspect)


def _refuse_skipped_rows(element: Element, rows: int) -> None:
    """Refuse an element with unwritten rows among its frames.

    A row that was passed over reads as step 0 with all at rest, which would pass for a cold restart.
    """
    if element.steps is None or element.evenly_spaced:
        return
    steps = element.steps[:rows]
    counted_on = np.flatnonzero(steps)
    gaps = np.flatnonzero(np.diff(counted_on) > 1)
    for before, after in zip(counted_on[gaps].tolist(), counted_on[gaps + 1].tolist(), strict=True):
        if steps[after] > steps[before] and endings.is_blank(element.table, before + 1):
            raise MpitempError(
                f"{element.file.source.path}: frame {before + 1} of {element.value.name} was never written, nor its "
                f"step, between steps {steps[before]} and {steps[after]}.",
                "The file is damaged.",
            )


def _nan_frames(table: Table, rows: Ints) -> Ints:
    """Those of these rows that hold nothing but NaN."""
    blocks = np.array_split(rows, -(-len(rows) // 4096)) if len(rows) else []
    suspects = [row for block in blocks for row in block[np.isnan(table.read(block, 0, 1)[:, 0, 0])].tolist()]
    return np.array([row for row in suspects if all(np.isnan(piece).all() for piece in endings.pieces(table, row))])


def _without_nan_frames(element: Element, rows: Ints, lead: str) -> Ints:
    empty = _nan_frames(element.table, rows)
    if len(empty):
        doubt_frames(
            f"{element.file.source.path}: left out {counted(len(empty), 'stored frame')} in which every {lead} is NaN, "
            f"as ZnH5MD marks a frame that has none: {listed([str(row) for row in empty.tolist()])}."
        )
    return np.delete(rows, empty) if len(empty) else rows


def _attach_companions(file: Elements, group: ParticleGroup) -> None:
    """Add the group's other elements, such as its positions, ids and masses, to its columns."""
    for key, title in _COMPANIONS.items():
        if key != group.lead and len(group.rows) and title in group.node:
            _attach(file, group, key, title)


def _attach(file: Elements, group: ParticleGroup, key: str, title: str) -> None:
    """Add the element as a column if it is sound and every frame has a value for it; otherwise say why not."""
    try:
        element = file.find(group.node, title)
        assert element is not None
        column = _column(group, key, element)
        if isinstance(column, ParticleField):
            group.particles.columns[key], group.elements[key] = column, element
            return
        problem = f"{(element.group or element.value).name} {column}"
    except (MpitempError, *FAILURES) as error:
        problem = file.fault(error, f"{group.node.name}/{title}")
    if key == "id":
        raise MpitempError(
            f"{file.source.path}: {problem}, so there is no telling which particle is in which row.",
            f"Write id at every step that has a {group.lead}.",
        )
    if key == "mass":
        warn(f"{file.source.path}: {problem}, so the file's masses are not used.")
    group.details.append(f"not used: {problem}")


def _column(group: ParticleGroup, key: str, element: Element) -> ParticleField | str:
    """The element as a column with a value for each frame; or, as a clause, why it cannot be one."""
    atoms, source = group.particles.atoms, element.file.source
    if key in ("mass", "type") and element.group is None and element.row_shape in ((), (1,)):
        return ParticleField(MemoryTable.of(source, element.value.name, whole(element.value, source), atoms), None)
    if not _has_a_value_for_each_particle(group, key, element):
        return f"does not hold {'a vector' if key in VECTORS else 'a number'} for each of {counted(atoms, 'particle')}"
    if element.group is None:
        return ParticleField(element.table, None)
    rows = _rows_for_frames(group, element)
    padded = element.file.writer.from_ase  # NaN stands for what a frame lacks.
    lacking = int((rows == MISSING).sum())
    if padded and not lacking:
        lacking = len(_nan_frames(element.table, rows))
    if not lacking:
        return ParticleField(element.table, group.rows if np.array_equal(rows, group.rows) else rows)
    if key not in VECTORS and not padded and element.never_changes():
        return ParticleField(element.table, None)
    return f"changes with time and is missing from {lacking:,} of {counted(len(rows), 'frame')}"


def _has_a_value_for_each_particle(group: ParticleGroup, key: str, element: Element) -> bool:
    shape = element.row_shape
    tails = [(group.table.shape[2],)] if key in VECTORS else [(), (1,)]
    if not shape or shape[1:] not in tails:
        return False
    if element.file.writer.from_ase:  # Frames without velocities may have had more atoms.
        return shape[0] >= group.particles.atoms
    return shape[0] == group.particles.atoms


def _rows_for_frames(group: ParticleGroup, element: Element) -> Ints:
    """The element's row for each frame. Last frames that its writer had not yet reached are dropped from the group."""
    rows = element.rows_at(group.steps)
    behind = len(rows) - element.rows
    may_drop = has_swmr_writer(element.file.source.absolute) or (behind == 1 and not group.dropped)
    if may_drop and behind > 0 and element.rows > 1 and (rows[: element.rows] != MISSING).all():
        group.keep(element.rows)
        return rows[: element.rows]
    return rows


def _find_marker(group: ParticleGroup) -> None:
    particles, columns = group.particles, group.particles.columns
    if "id" in columns and columns["id"].table.fill is not None:
        particles.marker = "id"
        # An empty slot needs no values, so chunks may rightly be unwritten. NaN is reported if a particle has it.
        for key, column in columns.items():
            if (table := column.table).stand_in is None:
                table.stand_in = np.nan if table.dtype.kind == "f" and key not in ("id", "type") else table.fill
        _doubt_id_zero(group)
    elif "type" in columns and columns["type"].table.dtype.kind == "f":
        particles.marker = "type"


def _doubt_id_zero(group: ParticleGroup) -> None:
    """Warn if a slot that seems to hold a particle is left out because its id is the fill value, 0.

    A writer that counts from 0 may have set that as the fill value without knowing what H5MD means by it.
    """
    ids = group.particles.columns["id"]
    if ids.table.fill != 0 or not len(group.rows):
        return
    with suppress(Damage):  # Reported if the frame is read.
        empty = np.flatnonzero(ids.read(np.array([len(group.rows) - 1]), 0, group.particles.atoms)[0, :, 0] == 0)
        if len(empty) == 1 and np.nan_to_num(group.table.row(group.rows[-1], empty[0], empty[0] + 1)).any():
            warn(
                f"{group.table.source.path}: the slot with id 0 has a {group.lead}, but is left out: 0 is the fill "
                f"value of {ids.table.name}, which in H5MD marks a slot as empty.",
                "If it is a particle, store the ids with another fill value, such as -1.",
            )
