"""What profiles and the health check share: a job over one group, with each atom's true share of freedom."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.model.structure import Structure
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.profile import LocalTemperature
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.plan.jobs.computes import frames_by_stage
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.jobs.residue_labels import division_by, warn_of_resids
from mpitemp.plan.jobs.structure import structure_of
from mpitemp.plan.stage.counting import doubt_unexplained_counts, unlisted_freedom, warn_of_unlisted
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Field
from mpitemp.spec.profiles import Label
from mpitemp.spelling import option


class Labelling(NamedTuple):
    """A way to divide atoms by a label, such as their type or residue."""

    names: tuple[str, ...]
    """Each cell's label."""
    sorter: Callable[[StageSetup], Chunking]
    """Makes the chunking that sorts one stage's atoms into those cells."""
    cells: Ints | None = None
    """Each listed atom's cell, for residues and chains."""


class StagePiece(NamedTuple):
    """A stretch of the analysed frames that lies in one stage."""

    setup: StageSetup
    frames: Ints


@dataclass(frozen=True)
class LocalPlan:
    """The job of a profile or a health check."""

    job: Job
    setup: StageSetup
    """The first stage's setup."""
    group: str


class LocalPlanner:
    """Sets up each stage of the analysed frames with true shares of freedom, and divides their atoms by label."""

    def __init__(self, atom_index: AtomIndex, group: str) -> None:
        self.atom_index, self.inputs, self.group = atom_index, atom_index.inputs, group
        in_time = frames_by_stage(self.inputs, np.sort(self.inputs.frames))
        self.pieces = [StagePiece(StageSetup(atom_index, stage, True), frames) for stage, frames in in_time]
        self.first, self.last = self.pieces[0].setup, self.pieces[-1].setup
        doubt_unexplained_counts(self.first)
        if unlisted := unlisted_freedom(self.first):
            warn_of_unlisted(unlisted)

    def labelled(self, by: Label) -> Labelling:
        """The division of the atoms by this kind of label."""
        if by in ("mol", "atom"):
            column: Field = "mol" if by == "mol" else "id"
            numbers = _values_of(column, [piece.setup for piece in self.pieces])
            return Labelling(tuple(map(str, numbers.tolist())), partial(_by_column, column, numbers))
        if by == "type":
            codes = _values_of("type", dict.fromkeys((self.first, self.last)))
            described = self.atom_index.described
            known = {**(described.type_names if described else {}), **self.inputs.contents.type_names}
            names = tuple(known.get(code, str(code)) for code in codes.tolist())
            return Labelling(names, partial(_by_column, "type", codes))
        if by == "residue" or by == "chain":
            named, places = division_by(by, self.atom_index.topology if self.atom_index.described else None)
            return Labelling(tuple(named), lambda setup: tabled(setup, f"by {by}", places, len(named)), places)
        labels, cells = np.unique(self._in_topology(by), return_inverse=True)
        if by == "resid":
            warn_of_resids(self.atom_index.topology, self.first.groups.stored_members(self.group))
        return Labelling(tuple(map(str, labels)), lambda setup: tabled(setup, f"by {by}", cells, len(labels)))

    def _in_topology(self, by: Label) -> Array:
        """Each listed atom's name, residue name or residue number."""
        index = self.atom_index
        values: Array | None = None if index.described is None else getattr(index.topology, f"{by}s")
        if values is None:
            raise MpitempError(
                f"{option('by', by)} needs a topology with {by}s.",
                f"Give one with {option('top')}, or use {option('by', 'type')}.",
            )
        if by == "resid" and index.topology.resnums is not None:
            return index.topology.resnums
        return values

    def _numbers_of_atoms(self, by: Label) -> Array | None:
        """Each listed atom's id, residue number or molecule id; None for a label that has no place in space."""
        if by == "atom":
            return self.atom_index.ids.keys
        if by == "resid":
            return self._in_topology(by)
        return self.atom_index.topology.molecules if by == "mol" else None

    def _cells_of_atoms(self, by: Label, labelling: Labelling) -> Ints | None:
        """Each listed atom's cell, or -1; None for a label that has no place in space."""
        if by in ("residue", "chain"):
            return labelling.cells
        numbers = self._numbers_of_atoms(by)
        return None if numbers is None else Lookup(np.array(labelling.names, np.int64)).places(numbers)

    def structure(self, by: Label, labelling: Labelling) -> Structure | None:
        """The atoms of each label in the first frame; None for labels that have no place in space."""
        cells = self._cells_of_atoms(by, labelling)
        return None if cells is None else structure_of(self.atom_index, labelling.names, cells)

    def plan_of(self, segments: Sequence[Segment]) -> LocalPlan:
        """The plan that measures these segments."""
        first = segments[0].measurement
        assert isinstance(first, LocalTemperature | Equipartition)
        width = first.width(segments[0].geometry)
        job = Job(self.inputs.reader, tuple(segments), width, self.inputs.request.split)
        return LocalPlan(job, self.first, self.group)


def _values_of(column: Field, setups: Iterable[StageSetup]) -> Ints:
    """The values that a per-atom column takes in any of these stages."""
    return np.unique(np.concatenate([setup.columns.labels_in(column).seen for setup in setups]))


def _by_column(column: Field, labels: Ints, setup: StageSetup) -> Chunking:
    setup.columns.use_column(column)
    return ByLabel(column, labels)


def tabled(setup: StageSetup, name: str, cells: Array, count: int) -> ByTable:
    """A chunking into `count` cells, by a table of each listed atom's cell."""
    return ByTable(setup.columns.add_chunks(f"chunks {name}", cells.astype(np.int64)), count)
