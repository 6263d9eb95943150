"""One stage's whole molecules, for dividing their kinetic energy into translation, rotation and the rest."""

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.physics.chunking import ByTable
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.plan.stage.conditions import StageHeat
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import tile_rows
from mpitemp.topology.molecules import molecule_numbers


def whole_molecules(setup: StageSetup, group: str) -> Ints | None:
    """Each atom's molecule, or -1 if part of that lies outside the group. None if no molecule has two atoms."""
    numbers = _molecule_numbers(setup)
    if numbers is None:
        return None
    massive = setup.columns.masses > 0
    cut = numbers[massive & ~setup.groups.stored_members(group)]
    numbers = np.where(np.isin(numbers, cut), -1, numbers)
    sizes = np.bincount(numbers[massive & (numbers >= 0)], minlength=1)
    return numbers if sizes.max() > 1 else None


def _molecule_numbers(setup: StageSetup) -> Ints | None:
    """Each listed atom's molecule, from a sample of each kind where that is enough."""
    kinds = setup.atom_index.kinds
    if kinds and (of_sample := molecule_numbers(kinds.sample)) is not None:
        numbers = kinds.spread_numbers(of_sample)
        if numbers is not None:
            return numbers
    return molecule_numbers(setup.atom_index.topology)


def molecular_motion(heat: StageHeat, molecules: Ints, positions: str | None) -> MolecularMotion:
    """What the ranks need to sum each molecule's motion. Rotation takes `positions`, the name of that field."""
    setup = heat.setup
    rigid = _rigid_molecules(heat, molecules) if positions else None
    count = int(molecules.max()) + 1
    by_molecule = ByTable(setup.columns.add_chunks("chunks by molecule", molecules.astype(np.int64)), count)
    anchors = setup.columns.add_table("anchors", _anchor_atoms(molecules, setup.columns.masses > 0))
    return MolecularMotion(
        heat.group, by_molecule, _scattered_numbers(setup, molecules), anchors, positions, heat.lost, rigid
    )


def _first_rows(molecules: Ints, rows: Ints) -> Ints:
    """For each molecule, the first of `rows` that belongs to it; -1 if none does."""
    first = np.full(int(molecules.max()) + 2, -1)  # A last slot takes the atoms of no molecule.
    backwards = rows[::-1]
    first[molecules[backwards]] = backwards  # Of the values assigned to one slot, the last stays.
    return first[:-1]


def _anchor_atoms(molecules: Ints, massive: Mask) -> Mask:
    """Each molecule's first atom with a mass. The others are placed at their nearest image to it."""
    rows = _first_rows(molecules, np.flatnonzero(massive))
    anchors = np.zeros(len(molecules), bool)
    anchors[rows[rows >= 0]] = True
    return anchors


def _scattered_numbers(setup: StageSetup, molecules: Ints) -> Ints | None:
    """Numbers from 0 for the molecules that ranks must sum together, and -1 for the others and in a last slot.

    A molecule whose rows are adjacent and in one tile is always whole on one rank. It is None if there is no such one.
    """
    if not setup.inputs.contents.tiled or setup.atom_index.by_id:
        return None
    rows, tile = np.arange(len(molecules)), tile_rows(len(molecules))
    firsts, lasts = _first_rows(molecules, rows), _first_rows(molecules, rows[::-1])
    sizes = np.bincount(molecules[molecules >= 0], minlength=len(firsts))
    compact = (lasts - firsts + 1 == sizes) & (firsts // tile == lasts // tile)
    if not compact.any():
        return None
    return np.append(np.where(compact, -1, np.cumsum(~compact) - 1), -1)


def _rigid_molecules(heat: StageHeat, molecules: Ints) -> Mask | None:
    """Which molecules have no freedom but to move and turn. None unless there are both rigid and flexible ones."""
    if heat.lost is None or heat.as_stored:
        return None
    columns, dimension = heat.setup.columns, heat.setup.dimension
    massive = (molecules >= 0) & (columns.masses > 0)
    sizes = np.bincount(molecules[massive], minlength=molecules.max() + 1)
    freedom = dimension * sizes - np.bincount(molecules[massive], columns.table(heat.lost)[massive], len(sizes))
    of_a_rigid_body = 3 if dimension == 2 else np.where(sizes > 2, 6, 5)
    rigid: Mask = freedom < of_a_rigid_body + 0.5
    return rigid if (rigid & (sizes > 1)).any() and not rigid.all() else None
