"""What is settled by the moment of a frame: changing regions, whole molecules, and chunks that were fixed once."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import Among, ByLabel, ByTable, Chunking, LaidOnce
from mpitemp.physics.subset import Subset
from mpitemp.plan.atoms.atom_tables import RowLabels
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.readers.protocol import Field
from mpitemp.spec.chunks import Chunks
from mpitemp.spec.groups import Group, ids_as_group
from mpitemp.spec.regions import ChangingRegion, Moment, Region

if TYPE_CHECKING:
    from mpitemp.plan.stage.setup import StageSetup


@dataclass(frozen=True)
class RegionInRun(Region):
    """A changing region, with the steps and boxes of the trajectory's frames."""

    region: ChangingRegion
    start: Moment
    steps: Ints = field(compare=False, repr=False)
    boxes: Boxes | None = field(compare=False, repr=False)

    def contains_in(self, positions: Floats, frames: Ints | None) -> Mask:
        assert frames is not None
        moments = (
            self.start.later(int(self.steps[frame]), None if self.boxes is None else self.boxes[frame : frame + 1])
            for frame in frames.tolist()
        )
        return np.array([self.region.at(each).contains(rows) for each, rows in zip(moments, positions, strict=True)])

    def _inside(self, positions: Floats) -> Mask:
        raise AssertionError("it needs to know the frames")


def in_run(region: ChangingRegion, columns: StageColumns) -> Region:
    inputs, stage, purpose = columns.inputs, columns.stage, "a region that changes"
    if inputs.contents.steps is None:
        raise MpitempError(
            f"{purpose} needs each frame's step, and {inputs.contents.name} holds none.",
            "Give a dump, or replace the region with --lammps 'region ...'.",
        )
    first = stage.steps[0] if stage.steps else None
    start = Moment(
        first or 0, stage.start_time, stage.timestep, first, stage.ramp_steps or stage.steps, columns.dimension
    )
    boxes = inputs.boxes(np.arange(len(inputs.stages)), purpose) if region.follows_box else None
    return RegionInRun(region, start, inputs.contents.steps, boxes)


def _atoms_in(columns: StageColumns, frame: int, groups: dict[str, Group], wanted: set[Field]) -> Atoms:
    """As a run starts, when all are put back in the box. The run before may have left some just outside."""
    inputs = columns.inputs
    tables = columns.tables(groups)
    fields = {name: rows[None] for name, rows in snapshot(inputs, frame, tables.own | wanted).items()}
    if "position" in fields:
        box = inputs.boxes(np.array([frame]), "a region or bin").scaled(1 / inputs.scales.length)
        fields["position"] = box.wrap(fields["position"])
    rows = fields["id"].shape[1]
    return Atoms(slice(0, 1), rows, 1, fields, RowLabels(tables, fields, None, 0, rows, np.array([frame])))


def molecules_of(seeds: Group, columns: StageColumns, frame: int) -> Group:
    """The molecules that have an atom of the settled group `seeds` in that frame."""
    atoms = _atoms_in(columns, frame, {"seeds": seeds}, {"mol"})
    molecules = atoms.fields["mol"]
    found = np.unique(molecules[atoms.labels.mask("seeds") & (molecules > 0)])
    return ids_as_group(found, "mol")


def fixed_chunks(setup: "StageSetup", chunks: Chunks) -> tuple[Chunking, int]:
    """As `ids once` or `nchunk once` leaves them, and how many there are."""
    rules, inputs = chunks.rules, setup.inputs
    assert rules is not None and rules.stage is not None
    later = np.flatnonzero(inputs.stages >= max(rules.stage, 0))
    frame = setup.groups.opening_frame(int(later[0]))
    if rules.stage >= 0 and not setup.groups.is_start_of(rules.stage, frame):
        raise MpitempError(
            f"the chunks were fixed as the first run after their compute began, and {inputs.contents.name} lacks that "
            "step.",
            "Give the dump's files from that step on. --start can then choose the frames.",
        )
    stage = rules.stage if rules.stage >= 0 else int(inputs.stages[frame])
    then = type(setup)(setup.atom_index, stage, setup.local_dof)
    if isinstance(chunks.region, ChangingRegion) and not any(
        getattr(each, "chunks", None) == chunks for each in then.stage.computes
    ):
        raise MpitempError(
            "the chunks were fixed within a changing region, whose variables have been defined anew since.",
            "Use --stop to analyse the runs before that.",
        )

    chunking = setup.chunking(chunks)
    if isinstance(chunking, ByLabel):
        then.columns.use_column(chunking.column)
    inputs.require(["position"], "a chunk that is fixed once")
    atoms = _atoms_in(then.columns, frame, {chunks.group: then.groups.group(chunks.group)}, {"position"})
    boxes = inputs.boxes(np.array([frame]), "binning") if chunking.fields else None
    geometry = FrameGeometry(1, setup.dimension, boxes, length_scale=inputs.scales.length, numbers=np.array([frame]))
    inside = Subset((chunks.group,)).within(chunks.region and then.region(chunks.region)).mask(atoms, geometry)

    def cells_by(sorting: Chunking) -> Array:
        return np.where(inside, sorting.index(atoms, geometry), -1).ravel()

    used = np.unique(cells_by(chunking))
    used = used[used >= 0]
    occupied = np.isin(np.arange(chunking.cells(geometry)), used)[None]
    count = rules.limited(len(used) if chunks.compress else int(chunking.number(geometry, occupied)[0]))
    if isinstance(chunking, ByLabel) and not chunks.compress:
        chunking = replace(chunking, highest=count, pools=rules.pools)
    if rules.ids:
        index = setup.atom_index
        places = index.ids.places(atoms.fields["id"])[0] if index.by_id else np.arange(atoms.rows)
        table, name = np.full(len(index.topology), -1), f"chunks {chunks!r}"
        table[places[places >= 0]] = cells_by(chunking)[places >= 0]
        setup.columns.offer_table(name, table)
        setup.columns.use_column(name)
        return ByTable(name, chunking.cells(geometry)), count
    if boxes is not None:
        chunking = LaidOnce(chunking, boxes)
    return Among(chunking, used, rules.pools) if chunks.compress else chunking, count
