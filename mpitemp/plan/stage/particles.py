"""What some styles need to know of each particle, beyond what the trajectory stores."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.physics.streaming import Whole
from mpitemp.plan.inputs.snapshots import snapshot
from mpitemp.plan.stage.columns import StageColumns
from mpitemp.plan.stage.groups import StageGroups
from mpitemp.spec.computes import TempDrude
from mpitemp.spelling import option

_IN_TOPOLOGY = {"radius": "radii", "inertia": "moments"}


def table_in_place_of(field: str, columns: StageColumns) -> str | None:
    """The name of a table of the data file's radii or moments. None if the trajectory has them, or no file does."""
    topology = columns.inputs.topology
    if field in columns.inputs.contents.fields or topology is None or not topology.own_units:
        return None
    values = getattr(topology, _IN_TOPOLOGY[field])
    if values is None or np.isnan(values).any():
        return None
    return columns.add_table(f"listed {field}", values)


def core_shell_pairs(cores: str, shells: str, groups: StageGroups) -> Ints:
    """The bonds between an atom of group `cores` and one of group `shells`, as (pairs, 2) rows of the topology."""
    bonds = groups.atom_index.topology.bonds
    if bonds is None:
        raise MpitempError(
            "temp/cs needs the bonds between cores and shells.", f"Add {option('top')} with the data file."
        )
    is_core, is_shell = groups.members(cores), groups.members(shells)
    pairs = bonds[is_core[bonds].any(axis=1) & is_shell[bonds].any(axis=1)]
    if not _pair_off(pairs, is_core, is_shell):
        raise MpitempError(f"temp/cs needs each atom of {cores} to be bonded to exactly one of {shells}.")
    return pairs


def _pair_off(pairs: Ints, is_core: Mask, is_partner: Mask) -> bool:
    """Whether every core and every partner is in exactly one pair."""
    return bool(len(pairs) == is_core.sum() == is_partner.sum() == len(np.unique(pairs)) / 2)


def drude_pairs(compute: TempDrude, groups: StageGroups) -> Ints:
    """Each core and its Drude particle, as (pairs, 2) rows of the topology."""
    topology = groups.atom_index.topology
    if not compute.drude_types:
        if topology.drudes is None:
            raise MpitempError(
                f"temp/drude needs the Drude pairs, and {topology.name} holds none.",
                f"For LAMMPS, give the simulation's fix drude with {option('lammps')}, "
                f"and its data file with {option('top')}.",
            )
        return topology.drudes
    if topology.bonds is None or topology.types is None:
        raise MpitempError(
            "temp/drude needs the bonds between cores and Drude particles.", f"Add {option('top')} with the data file."
        )
    is_core, is_drude = (np.isin(topology.types, types) for types in (compute.core_types, compute.drude_types))
    bonds = np.concatenate([topology.bonds, topology.bonds[:, ::-1]])
    pairs = np.unique(bonds[is_core[bonds[:, 0]] & is_drude[bonds[:, 1]]], axis=0)
    if not _pair_off(pairs, is_core, is_drude):
        raise MpitempError(f"temp/drude needs each core in {topology.name} to be bonded to exactly one Drude particle.")
    core_inside, drude_inside = groups.members(compute.group)[pairs].T
    if groups.is_dynamic(compute.group) or (core_inside != drude_inside).any():
        raise MpitempError(
            f"group {compute.group} parts cores from their Drude particles, so temp/drude has no true count for it.",
            "Give it a group of whole pairs.",
        )
    return pairs


def with_custom_bodies(topology: Topology, columns: StageColumns) -> Topology:
    """The topology with the property that `fix rigid custom` numbers its bodies by, in place of molecule ids."""
    inputs = columns.inputs
    if "body" not in inputs.contents.fields:
        return replace(topology.changed(molecules=None), name=inputs.contents.name)
    numbers = columns.atom_index.values_in(snapshot(inputs, int(columns.frames[0]), ("body",)), "body")
    # An atom that the frame lacks gets a number of its own, below any that is in use.
    absent = -np.abs(np.nan_to_num(numbers)).max(initial=0) - 1 - np.arange(len(numbers))
    return topology.changed(molecules=np.where(np.isnan(numbers), absent, numbers).astype(np.int64))


def how_whole(groups: StageGroups, name: str) -> Whole:
    """How a group is to be put in one piece across periodic sides, so that it has a centre and can turn about it."""
    from mpitemp.topology.molecules import molecule_numbers

    inputs = groups.inputs
    if "unwrapped" in inputs.contents.fields:
        return "by image flags"
    boxes = inputs.reader.boxes(groups.columns.frames[:1])
    if boxes is None or not any(boxes.periodic[: inputs.dimension]) or not boxes.vectors.any():
        return "already"
    # An engine that can store image flags goes by them, so in a periodic box nothing else gives its number.
    if "unwrapped" in inputs.advice.fields:
        return "by image flags"
    numbers = None if groups.atom_index.described is None else molecule_numbers(groups.atom_index.topology)
    is_one_molecule = numbers is not None and len(np.unique(numbers[groups.members(name)])) == 1
    return "as a molecule" if is_one_molecule else "as a cluster"
