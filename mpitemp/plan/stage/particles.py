"""What some styles need to know of each particle, beyond what the trajectory stores."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.physics.streaming import Whole
from mpitemp.plan.atoms.membership import columns_of
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.spec.computes import TempDrude
from mpitemp.spec.groups import CountedRanges, Ranges

if TYPE_CHECKING:
    from mpitemp.plan.stage.groups import StageGroups

_IN_TOPOLOGY = {"radius": "radii", "inertia": "moments"}


def table_in_place_of(field: str, columns: StageColumns) -> str | None:
    """A data file's values, where the trajectory has none."""
    topology = columns.inputs.topology
    if field in columns.inputs.contents.fields or topology is None or not topology.own_units:
        return None
    values = getattr(topology, _IN_TOPOLOGY[field])
    return None if values is None or np.isnan(values).any() else columns.add_table(f"listed {field}", values)


def drude_pairs(compute: TempDrude, groups: "StageGroups") -> Ints:
    """(pairs, 2) rows: each core, and its Drude particle."""
    topology = groups.atom_index.topology
    if not compute.drude_types:
        if topology.drudes is None:
            raise MpitempError(
                f"temp/drude needs the Drude pairs, and {topology.name} holds none.",
                "For LAMMPS, give the simulation's fix drude with --lammps, and its data file with --top.",
            )
        return topology.drudes
    if topology.bonds is None or topology.types is None:
        raise MpitempError(
            "temp/drude needs the bonds between cores and Drude particles.", "Add --top with the data file."
        )
    is_core, is_drude = (np.isin(topology.types, types) for types in (compute.core_types, compute.drude_types))
    bonds = np.concatenate([topology.bonds, topology.bonds[:, ::-1]])
    pairs = np.unique(bonds[is_core[bonds[:, 0]] & is_drude[bonds[:, 1]]], axis=0)
    if not len(pairs) == is_core.sum() == is_drude.sum() == len(np.unique(pairs)) / 2:
        raise MpitempError(f"temp/drude needs each core in {topology.name} to be bonded to exactly one Drude particle.")
    if (
        "position" in columns_of(groups.group(compute.group))
        or np.ptp(groups.members(compute.group)[pairs] * 1, 1).any()
    ):
        raise MpitempError(
            f"group {compute.group} parts cores from their Drude particles, so temp/drude has no true count for it.",
            "Give it a group of whole pairs.",
        )
    return pairs


def with_custom_bodies(topology: Topology, columns: StageColumns) -> Topology:
    """With the property that `fix rigid custom` numbers its bodies by, in place of molecule ids."""
    inputs = columns.inputs
    if "body" not in inputs.contents.fields:
        return replace(topology.changed(molecules=None), name=inputs.contents.name)
    numbers = columns.atom_index.values_in(snapshot(inputs, int(columns.frames[0]), ("body",)), "body")
    absent = -np.abs(np.nan_to_num(numbers)).max(initial=0) - 1 - np.arange(len(numbers))
    return topology.changed(molecules=np.where(np.isnan(numbers), absent, numbers).astype(np.int64))


def how_whole(groups: "StageGroups", name: str) -> Whole:
    """An engine that can store image flags goes by them, so in a periodic box nothing else gives its number."""
    from mpitemp.topology.molecules import molecule_numbers

    inputs = groups.inputs
    if "unwrapped" in inputs.contents.fields:
        return "by image flags"
    boxes = inputs.reader.boxes(groups.columns.frames[:1])
    if boxes is None or not any(boxes.periodic[: inputs.dimension]) or not boxes.vectors.any():
        return "already"
    if inputs.advice.fields.get("unwrapped"):
        return "by image flags"
    numbers = None if groups.atom_index.described is None else molecule_numbers(groups.atom_index.topology)
    one = numbers is not None and len(np.unique(numbers[groups.members(name)])) == 1
    return "as a molecule" if one else "as a cluster"


def still_as_counted(leaf: CountedRanges, columns: StageColumns) -> Ranges:
    """The plain rule, if as many atoms meet it in this stage as did when it was made."""
    if not columns.is_own("type"):
        types = columns.table("type")
    else:
        types = snapshot(columns.inputs, int(columns.frames[0]), ("type",))["type"]
    if np.count_nonzero(leaf.contains(types)) != leaf.count:
        raise MpitempError(leaf.otherwise)
    return Ranges(leaf.column, leaf.ranges)
