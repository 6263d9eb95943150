"""The atoms as a run starts, which is when LAMMPS counts them and fixes groups and chunks."""

import numpy as np

from mpitemp.physics.atoms import Atoms
from mpitemp.plan.atoms.atom_tables import RowLabels
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.readers.protocol import Field
from mpitemp.spec.groups import Group, ids_as_group


def is_start_of(inputs: Inputs, stage: int, frame: int) -> bool:
    """Whether the frame is at the first step of that stage. Where the steps are not known, it is taken to be."""
    stages, steps = inputs.simulation.stages, inputs.contents.steps
    span = stages[stage].steps if stage < len(stages) else None
    if span is None or steps is None:
        return True
    return bool(inputs.stages[frame] in (stage - 1, stage) and steps[frame] == span[0])


def opening_frame(inputs: Inputs, frame: int) -> int:
    """The frame before this one, if that is at the first step of this frame's run. Otherwise this one."""
    steps, span = inputs.contents.steps, inputs.simulation.stages[inputs.stages[frame]].steps
    if frame == 0 or steps is None or span is None:
        return frame
    return frame - 1 if steps[frame - 1] == span[0] < steps[frame] else frame


def atoms_at_start(columns: StageColumns, frame: int, groups: dict[str, Group], wanted: set[Field]) -> Atoms:
    """One frame's atoms with these settled groups, all put back in the box, as they are when a run starts."""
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
    atoms = atoms_at_start(columns, frame, {"seeds": seeds}, {"mol"})
    molecules = atoms.fields["mol"]
    found = np.unique(molecules[atoms.labels.mask("seeds") & (molecules > 0)])
    return ids_as_group(found, "mol")
