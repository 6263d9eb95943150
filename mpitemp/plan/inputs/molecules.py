"""A topology for a run whose molecules come from templates, or come and go.

It lists every atom that the run ever had. Tables are looked up by the ids in each frame, so the freedom in a frame
is that of the molecules that are there.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.arrivals import Renumbered, Sightings, every_atom
from mpitemp.plan.inputs.assembly import Assembly, position_field, repeats
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.protocol import Spread
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.spec.groups import SMALLEST, Group, Intersection, Ranges, Union, ids_as_group, with_leaves


def with_all_molecules(inputs: Inputs, spread: Spread) -> Inputs:
    """The inputs with a topology of every atom that the run ever had, if constraints or pairs need its bonds."""
    sources = inputs.simulation.molecules
    if sources is None or not _needs_bonds(inputs) or "id" not in inputs.contents.fields:
        return inputs
    if inputs.topology is not None and not sources.growing_in:
        return inputs
    listed = sources.listed() if inputs.topology is None else inputs.topology
    if listed is not None and listed.own_ids is None:
        return inputs

    frames = _frames_to_see(inputs, sources)
    atoms = every_atom(inputs.reader, frames, ("mass", "radius", position_field(inputs)), listed, spread)
    for label, number in inputs.simulation.type_labels.items():
        atoms["type"][atoms["type"] == type_code(label)] = number
    if listed is not None and sources.trimmed:
        listed, atoms = _without_deleted(listed, atoms)
    return _with_atoms(inputs, sources, listed, atoms, int(frames[0]))


def _needs_bonds(inputs: Inputs) -> bool:
    """Whether anything is constrained, or any compute takes bonded pairs as one."""
    stages = [inputs.simulation.stages[index] for index in inputs.simulation.written]
    if inputs.request.constraints not in (None, "none") or any(stage.constraints for stage in stages):
        return True
    return any(isinstance(compute, TempCS | TempDrude) for stage in stages for compute in stage.computes)


def _frames_to_see(inputs: Inputs, sources: MoleculeSources) -> Ints:
    """The frames that between them show every atom.

    That is one after each command that made atoms, and in a stage where atoms keep arriving, every frame that is
    measured or that a count is taken from.
    """
    stage_starts = np.flatnonzero((np.diff(inputs.stages, prepend=-1) != 0) & (inputs.stages >= 0))
    changes_so_far = np.searchsorted(sorted(sources.new_in), inputs.stages[stage_starts], side="right")
    after_a_change = stage_starts[np.diff(changes_so_far, prepend=-1) != 0]
    used = np.union1d(inputs.frames, np.union1d(stage_starts, np.maximum(stage_starts - 1, 0)))
    while_growing = used[np.isin(inputs.stages[used], list(sources.growing_in))]
    return np.union1d(after_a_change, while_growing)


def _without_deleted(listed: Topology, atoms: Sightings) -> tuple[Topology, Sightings]:
    """The topology less the atoms that no frame shows, and the sightings with their rows in that."""
    kept = np.isin(np.arange(len(listed)), atoms["listed"])
    new_rows = np.append(np.cumsum(kept) - 1, -1)  # The last entry keeps an unlisted atom's -1.
    return listed.only(kept), {**atoms, "listed": new_rows[atoms["listed"]]}


def _with_atoms(
    inputs: Inputs, sources: MoleculeSources, listed: Topology | None, atoms: Sightings, first_frame: int
) -> Inputs:
    """The inputs with these atoms as their topology. The reader and the groups follow any that had to be renumbered."""
    unlisted = atoms["listed"] < 0
    ids, reused = _distinct_ids(atoms, listed)
    newcomers = {name: values[unlisted] for name, values in {**atoms, "id": ids}.items()}
    assembly = Assembly(inputs, sources, listed, newcomers)
    changing = bool((atoms["frame"] != first_frame).any() or sources.growing_in)
    topology = assembly.topology(changing)

    simulation, reader = inputs.simulation, inputs.reader
    if changing or len(topology) != inputs.contents.atoms[first_frame]:
        simulation = replace(simulation, stages=tuple(map(_without_logged_counts, simulation.stages)))
    if reused.any():
        reader = Renumbered(reader, atoms["id"][reused], atoms["frame"][reused], ids[reused])
    simulation = _with_groups_following(simulation, "id", atoms["id"], ids)
    simulation = _with_groups_following(simulation, "mol", assembly.stored_molecule_ids, assembly.molecule_ids)
    return replace(inputs, reader=reader, simulation=simulation, topology=topology)


def _distinct_ids(atoms: Sightings, listed: Topology | None) -> tuple[Ints, Mask]:
    """An id of its own for each atom, and which atoms are stored under an id that another had before."""
    listed_ids = np.zeros(0, np.int64) if listed is None else listed.ids
    unlisted = atoms["listed"] < 0
    reused = repeats(atoms["id"]) | (unlisted & np.isin(atoms["id"], listed_ids))
    highest = int(max(atoms["id"].max(initial=0), listed_ids.max(initial=0)))
    needs_new_id = reused & unlisted
    return np.where(needs_new_id, highest + np.cumsum(needs_new_id), atoms["id"]), reused


def _without_logged_counts(stage: Stage) -> Stage:
    """The stage without the log's counts of clusters and bodies, which hold only for the atoms of one moment."""
    fixes = (replace(each, logged=None) if isinstance(each, Shake | Rigid) else each for each in stage.constraints)
    return replace(stage, constraints=tuple(fixes))


def _with_groups_following(simulation: Simulation, column: Literal["id", "mol"], stored: Ints, own: Ints) -> Simulation:
    """The simulation with groups that still pick an atom or molecule by its `stored` id, when it has its `own`."""
    renumbered = stored != own
    if not renumbered.any():
        return simulation
    old_ids, new_ids = stored[renumbered], own[renumbered]
    not_renumbered = Ranges(column, ((SMALLEST, int(new_ids.min()) - 1, 1),))

    def following(leaf: Group) -> Group:
        if not (isinstance(leaf, Ranges) and leaf.column == column):
            return leaf
        picked = ids_as_group(np.unique(new_ids[leaf.contains(old_ids)]), column)
        return Union((Intersection((leaf, not_renumbered)), picked))

    stages = (
        replace(stage, groups={name: with_leaves(group, following) for name, group in stage.groups.items()})
        for stage in simulation.stages
    )
    return replace(simulation, stages=tuple(stages))
