"""The job of the health check."""

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.plan.atom_index import AtomIndex
from mpitemp.plan.local import LocalPlan, LocalPlanner, tabled
from mpitemp.plan.stage import StageSetup
from mpitemp.readers.protocol import tile_rows
from mpitemp.topology.molecules import molecule_numbers, water_mask


def plan_check(atom_index: AtomIndex, group: str, solute: str | None) -> LocalPlan:
    """Its labels are those of the species, of solute and solvent, and of molecular motions; each may be empty."""
    planner, inputs = LocalPlanner(atom_index, group), atom_index.inputs
    first, fields = planner.first, inputs.contents.fields
    described = first.atom_index.described
    has_types = "type" in fields or (described is not None and described.types is not None)
    species, by_species = planner.labelled("type") if has_types else ((), None)
    topology = first.atom_index.topology if described is not None or "mol" in fields else None
    constant = not np.ptp(inputs.contents.atoms[inputs.frames])

    dissolved = first.groups.members(solute) if solute else None
    if dissolved is None and topology is not None and constant and inputs.scales.units.si is not None:
        kinds, masses = atom_index.kinds, first.columns.masses
        dissolved = ~(
            kinds.spread(water_mask(kinds.sample, masses[kinds.rows])) if kinds else water_mask(topology, masses)
        )
    if dissolved is not None and not solute and len(np.unique(dissolved[first.groups.members(group)])) < 2:
        dissolved = None

    molecules = _whole_molecules(first, group) if topology is not None and constant else None
    has_box = inputs.reader.boxes(inputs.frames) is not None
    positions = "unwrapped" if "unwrapped" in fields else "position" if "position" in fields and has_box else None

    def measurement_for(setup: StageSetup) -> Equipartition:
        divisions = [by_species(setup)] if by_species else []
        if dissolved is not None:
            divisions.append(tabled(setup, "by solubility", ~dissolved, 2))
        molecular = None if molecules is None else _molecular_motion(setup, group, molecules, positions)
        return Equipartition(group, setup.freedom.lost_shares, tuple(divisions), molecular)

    labels = (
        species,
        () if dissolved is None else (solute or "solute", "the rest" if solute else "water"),
        ()
        if molecules is None
        else ("translation", "rotation", "internal motion" if positions else "rotation and internal motion"),
    )
    return planner.plan(
        measurement_for, labels, "molecular rotation" if molecules is not None and positions == "position" else None
    )


def _molecular_motion(setup: StageSetup, group: str, molecules: Ints, positions: str | None) -> MolecularMotion:
    contents, rows, count = setup.inputs.contents, np.arange(len(molecules)), int(molecules.max()) + 1
    # A last slot takes the atoms of no molecule. Of the rows assigned to one slot, the last stays.
    massive = rows[setup.columns.masses > 0][::-1]
    firsts, lasts, anchor_rows = np.full((3, count + 1), -1)
    firsts[molecules[::-1]], lasts[molecules], anchor_rows[molecules[massive]] = rows[::-1], rows, massive
    anchors = np.zeros(len(molecules))
    anchors[anchor_rows[:-1][anchor_rows[:-1] >= 0]] = 1
    compact = np.zeros(count + 1, bool)
    if contents.tiled and not setup.atom_index.by_id:
        tile, sizes = tile_rows(len(molecules)), np.bincount(molecules % (count + 1), minlength=count + 1)
        compact[:-1] = ((lasts - firsts + 1 == sizes) & (firsts // tile == lasts // tile))[:-1]
    scattered = np.append(np.where(compact[:-1], -1, np.cumsum(~compact[:-1]) - 1), -1)
    by_molecule, anchored = tabled(setup, "by molecule", molecules, count), setup.columns.add_table("anchors", anchors)
    return MolecularMotion(
        group, by_molecule, scattered if compact.any() else None, anchored, positions, setup.freedom.lost_shares
    )


def _whole_molecules(setup: StageSetup, group: str) -> Ints | None:
    """Each atom's molecule, or -1 if part of that lies outside the group. None if no molecule has two atoms."""
    kinds = setup.atom_index.kinds
    numbers = molecule_numbers(kinds.sample) if kinds else None
    if kinds is None or numbers is None or (numbers := kinds.spread_numbers(numbers)) is None:
        numbers = molecule_numbers(setup.atom_index.topology)
    if numbers is None:
        return None
    massive = setup.columns.masses > 0
    numbers = np.where(np.isin(numbers, numbers[massive & ~setup.groups.stored_members(group)]), -1, numbers)
    sizes = np.bincount(numbers[massive & (numbers >= 0)], minlength=1)
    return numbers if sizes.max() > 1 else None
