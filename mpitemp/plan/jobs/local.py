"""What profiles and the health check share: a job over one group, with each atom's true share of freedom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.options import Options, Trajectory
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.profile import LocalTemperature
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.plan.inputs.python_objects import own_group
from mpitemp.plan.jobs.computes import frames_by_stage
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.stage.counting import unlisted_freedom, warn_of_unlisted
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Field, Reader
from mpitemp.spec.profiles import Label


@dataclass(frozen=True)
class LocalPlan:
    job: Job
    setup: StageSetup
    """The first stage's."""
    group: str
    labels: tuple[tuple[str, ...], ...]
    """The names of the cells of each division."""
    points: Floats | None = None
    """Where each label is, if it is an atom, a residue or a molecule."""


def chosen_group(trajectory: Trajectory, options: Options, within: str | None, besides: str | None = None) -> str:
    given = [
        name for name in dict.fromkeys([*own_group(trajectory), *(options.get("groups") or ())]) if name != besides
    ]
    if within is None and len(given) > 1:
        raise MpitempError(f"there are several groups: {', '.join(given)}.", "Say which to use with --within NAME.")
    return within or next(iter(given), "all")


class LocalPlanner:
    def __init__(self, atom_index: AtomIndex, group: str) -> None:
        inputs = atom_index.inputs
        self.inputs, self.group = inputs, group
        in_time = frames_by_stage(inputs, np.sort(inputs.frames))
        self.pieces = [(StageSetup(atom_index, stage, True), frames) for stage, frames in in_time]
        self.first = self.pieces[0][0]
        if unlisted := unlisted_freedom(self.first):
            warn_of_unlisted(unlisted)

    def labelled(self, by: Label) -> tuple[tuple[str, ...], Callable[[StageSetup], Chunking]]:
        """The labels, and how a stage sorts its atoms by them."""
        atom_index = self.first.atom_index
        if by in ("mol", "atom"):
            column: Field = "mol" if by == "mol" else "id"
            numbers = np.unique(np.concatenate([setup.columns.labels_in(column)[1] for setup, _ in self.pieces]))
            return tuple(map(str, numbers.tolist())), lambda setup: _by_column(setup, column, numbers)
        if by == "type":
            ends = dict.fromkeys((self.first, self.pieces[-1][0]))
            codes = np.unique(np.concatenate([setup.columns.labels_in("type")[1] for setup in ends]))
            known = {
                **(atom_index.described.type_names if atom_index.described else {}),
                **self.inputs.contents.type_names,
            }
            return tuple(known.get(code, str(code)) for code in codes.tolist()), lambda setup: _by_column(
                setup, "type", codes
            )
        names, numbers = np.unique(self._in_topology(by), return_inverse=True)
        return tuple(map(str, names)), lambda setup: tabled(setup, f"by {by}", numbers, len(names))

    def _in_topology(self, by: Label) -> Array:
        atom_index = self.first.atom_index
        values: Array | None = None if atom_index.described is None else getattr(atom_index.topology, f"{by}s")
        if values is None:
            raise MpitempError(f"--by {by} needs a topology with {by}s.", "Give one with --top, or use --by type.")
        return values if by != "resid" or atom_index.topology.resnums is None else atom_index.topology.resnums

    def points_of(self, by: Label, labels: tuple[str, ...]) -> Floats | None:
        """The middle of each atom, residue or molecule in the first frame; NaN for one that is not there yet."""
        atom_index, inputs = self.first.atom_index, self.inputs
        if by not in ("atom", "resid", "mol") or "position" not in inputs.contents.fields:
            return None
        own = atom_index.ids.keys if by == "atom" else self._in_topology(by) if by == "resid" else None
        own = atom_index.topology.molecules if own is None else own
        if own is None:
            return None
        frame = inputs.frames[:1]
        places, positions = Lookup(np.array(labels, np.int64)).places(own), atom_index.positions(frame.tolist())[0]
        there = (places >= 0) & np.isfinite(positions[:, 0])
        places, positions = places[there], positions[there]
        anchors = np.full((len(labels), 3), np.nan)
        anchors[places] = positions
        arms, boxes = positions - anchors[places], inputs.reader.boxes(frame)
        arms = arms if boxes is None else boxes.scaled(inputs.scales.length).nearest_image(arms[None])[0]
        sums = np.stack([np.bincount(places, values, len(labels)) for values in arms.T], axis=1)
        points: Floats = anchors + sums / np.maximum(np.bincount(places, minlength=len(labels)), 1)[:, None]
        return points

    def of_segments(
        self, segments: Sequence[Segment], labels: tuple[tuple[str, ...], ...], reader: Reader | None = None
    ) -> LocalPlan:
        first = segments[0].measurement
        assert isinstance(first, LocalTemperature | Equipartition)
        split = self.inputs.options.get("split", "auto")
        job = Job(reader or self.inputs.reader, tuple(segments), first.width(segments[0].geometry), split)
        return LocalPlan(job, self.first, self.group, labels)


def _by_column(setup: StageSetup, column: Field, labels: Ints) -> Chunking:
    setup.columns.use_column(column)
    return ByLabel(column, labels)


def tabled(setup: StageSetup, name: str, numbers: Array, count: int) -> ByTable:
    return ByTable(setup.columns.add_table(f"chunks {name}", numbers.astype(np.int64)), count)
