"""Chunks that `ids once` or `nchunk once` laid out at the start of one run, for good."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Among, ByLabel, ByTable, Chunking, LaidOnce
from mpitemp.physics.subset import Subset
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.plan.stage.run_starts import atoms_at_start, is_start_of, opening_frame
from mpitemp.saved_names import saved_text
from mpitemp.spec.chunks import Chunks
from mpitemp.spec.regions import ChangingRegion
from mpitemp.spelling import option


def fixed_chunks(columns: StageColumns, chunks: Chunks, chunking: Chunking) -> tuple[Chunking, int]:
    """How atoms are sorted once the chunks are fixed, and how many there are. `chunking` is the unfixed way."""
    rules, inputs = chunks.rules, columns.inputs
    assert rules is not None and rules.stage is not None
    frame, groups = _moment_of_fixing(columns, chunks, rules.stage)
    if isinstance(chunking, ByLabel):
        groups.columns.use_column(chunking.column)
    inputs.require(["position"], "a chunk that is fixed once")
    atoms = atoms_at_start(groups.columns, frame, {chunks.group: groups.group(chunks.group)}, {"position"})
    boxes = inputs.boxes(np.array([frame]), "binning") if chunking.fields else None
    geometry = FrameGeometry(1, columns.dimension, boxes, length_scale=inputs.scales.length, numbers=np.array([frame]))
    region = groups.region(chunks.region) if chunks.region else None
    inside = Subset((chunks.group,)).within(region).mask(atoms, geometry)

    def cells_by(sorting: Chunking) -> Array:
        return np.where(inside, sorting.index(atoms, geometry), -1).ravel()

    used = np.unique(cells_by(chunking))
    used = used[used >= 0]
    if chunks.compress:
        count = rules.limited(len(used))
    else:
        occupied = np.isin(np.arange(chunking.cells(geometry)), used)[None]
        count = rules.limited(int(chunking.number(geometry, occupied)[0]))
        if isinstance(chunking, ByLabel):
            chunking = replace(chunking, highest=count, pools=rules.pools)

    if rules.ids:
        table = _table_of_chunks(columns, chunks, atoms, cells_by(chunking))
        return ByTable(table, chunking.cells(geometry)), count
    if boxes is not None:
        chunking = LaidOnce(chunking, boxes)
    if chunks.compress:
        chunking = Among(chunking, used, rules.pools)
    return chunking, count


def _moment_of_fixing(columns: StageColumns, chunks: Chunks, stage: int) -> tuple[int, StageGroups]:
    """The frame at the start of that stage, and the groups as they then were. Stage -1 means the first frame."""
    inputs = columns.inputs
    later = np.flatnonzero(inputs.stages >= max(stage, 0))
    frame = opening_frame(inputs, int(later[0]))
    if stage < 0:
        stage = int(inputs.stages[frame])
    elif not is_start_of(inputs, stage, frame):
        raise MpitempError(
            f"the chunks were fixed as the first run after their compute began, and {inputs.contents.name} lacks that "
            "step.",
            f"Give the dump's files from that step on. {option('start')} can then choose the frames.",
        )
    groups = StageGroups(StageColumns(columns.atom_index, stage))
    chunks_then = [getattr(compute, "chunks", None) for compute in groups.stage.computes]
    if isinstance(chunks.region, ChangingRegion) and chunks not in chunks_then:
        raise MpitempError(
            "the chunks were fixed within a changing region, whose variables have been defined anew since.",
            f"Use {option('stop')} to analyse the runs before that.",
        )
    return frame, groups


def _table_of_chunks(columns: StageColumns, chunks: Chunks, atoms: Atoms, cells: Array) -> str:
    """Add a table that keeps each of these atoms in its cell, and return its name."""
    index = columns.atom_index
    places = index.ids.places(atoms.fields["id"])[0] if index.by_id else np.arange(atoms.rows)
    table = np.full(len(index.topology), -1)
    table[places[places >= 0]] = cells[places >= 0]
    return columns.add_chunks(f"chunks {saved_text(chunks)}", table, complete=False)
