"""A TPR's atoms as a Topology, with the masses and frozen axes that mdrun gives them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.model.elements import numbered_types
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.readers.atomic_numbers import symbols
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.tpr.file import Tpr
from mpitemp.readers.tpr.system import Species

_ANGSTROMS = 10.0


def topology_of(tpr: Tpr) -> Topology:
    used = {species for species, _ in tpr.system.blocks}
    elements = {each: symbols(each.atomic_numbers).astype(object) for each in used}
    has_elements = any(map(any, elements.values()))
    molecules, type_names = {}, dict[int, str]()
    for each in used:
        types, names = numbered_types(each.types)
        type_names |= names
        molecules[each] = MoleculeType(
            len(each),
            types=types,
            molecules=np.ones(len(each), np.int64),
            resids=each.residues + 1,
            masses=masses_of(each, tpr.parameters.mass_lambda),
            names=each.names,
            resnames=each.resnames,
            elements=elements[each] if has_elements else None,
            bonds=each.links.bonds if len(each.links.bonds) else None,
            # A minimisation is often made with flexible water, and says nothing of what the run held.
            constraints=each.links.constraints if tpr.parameters.is_dynamics else None,
        )
    blocks = tuple((molecules[species], count) for species, count in tpr.system.blocks if count and len(species))

    def select(text: str) -> Mask:
        from mpitemp.engines.gromacs.selecting import select

        return select(tpr, topology, text)

    topology = Topology(
        str(tpr.file.path),
        tuple(_as_grouped(blocks, tpr)) if tpr.parameters.is_dynamics and not tpr.is_excerpt else blocks,
        type_names=type_names,
        positions=None if (x := tpr.x) is None else lambda: tpr.vectors(x) * _ANGSTROMS,
        box=boxes_if_real(tpr.box[None] * _ANGSTROMS),
        selector=select,
    )
    return topology


def masses_of(species: Species, mass_lambda: float) -> Floats:
    """Virtual sites and shells have no kinetic energy and no freedom, which a mass of 0 says."""
    masses: Floats = (species.masses + mass_lambda * (species.masses_b - species.masses)) * species.real
    return masses


def _as_grouped(blocks: tuple[tuple[MoleculeType, int], ...], tpr: Tpr) -> Iterator[tuple[MoleculeType, int]]:
    """Freeze groups, and in Brownian dynamics coupling groups, tell molecules of one kind apart."""
    run, groups = tpr.parameters, tpr.system.groups
    brownian, freezing = run.integrator == "bd", run.freezedim.any()
    if not (brownian or freezing):
        yield from blocks
        return
    axes = np.vstack([run.freezedim, np.zeros(3)])

    @cache
    def variant(molecule: MoleculeType, numbers: bytes) -> MoleculeType:
        frozen, coupled = np.frombuffer(numbers, np.uint8).reshape(-1, 2).T
        if brownian and molecule.masses is not None:
            # The stored velocity is a step's displacement over dt. These masses make that read as the temperature.
            tau = run.tau_t.take(coupled, mode="clip")
            friction = run.bd_fric * (molecule.masses > 0) if run.bd_fric > 0 else molecule.masses / tau
            molecule = replace(molecule, masses=friction * run.dt / 2)
        return replace(molecule, frozen=axes.take(frozen, axis=0, mode="clip")) if freezing else molecule

    numbers: Array = np.column_stack([groups["freeze"].numbers(), groups["coupling"].numbers() * brownian])
    start = 0
    for molecule, count in blocks:
        rows = numbers[start : start + molecule.atoms * count].reshape(count, -1)
        start += molecule.atoms * count
        changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
        for first, end in pairwise([0, *changes.tolist(), count]):
            yield variant(molecule, rows[first].tobytes()), end - first
