"""A TPR's atoms as a Topology, with the masses and frozen axes that mdrun gives them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.engines.gromacs.numbering import numbering_of
from mpitemp.model.elements import numbered_types
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.readers.atomic_numbers import symbols
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.tpr.file import Tpr
from mpitemp.readers.tpr.system import Species

_ANGSTROMS = 10.0


def topology_of(tpr: Tpr) -> Topology:
    molecules, type_names = _molecule_types(tpr)
    blocks = tuple((molecules[species], count) for species, count in tpr.system.blocks if count and len(species))
    if tpr.parameters.is_dynamics and not tpr.is_excerpt:
        blocks = tuple(_as_grouped(blocks, tpr))

    def select(text: str, named: Mapping[str, Mask] | None = None) -> Mask:
        from mpitemp.engines.gromacs.selecting import select

        return select(tpr, topology, text, named)

    stored_positions = tpr.x
    topology = Topology(
        str(tpr.file.path),
        blocks,
        type_names=type_names,
        positions=None if stored_positions is None else lambda: tpr.vectors(stored_positions) * _ANGSTROMS,
        box=boxes_if_real(tpr.box[None] * _ANGSTROMS),
        numbering=cache(partial(numbering_of, tpr.system)),
        selector=select,
    )
    return topology


def _molecule_types(tpr: Tpr) -> tuple[dict[Species, MoleculeType], dict[int, str]]:
    """The MoleculeType of each species that the system lists, and the names of their atoms' types."""
    used = {species for species, _ in tpr.system.blocks}
    elements = {species: symbols(species.atomic_numbers).astype(object) for species in used}
    has_elements = any(any(listed) for listed in elements.values())
    molecules, type_names = {}, dict[int, str]()
    for species in used:
        types, names = numbered_types(species.types)
        type_names |= names
        molecules[species] = MoleculeType(
            len(species),
            types=types,
            molecules=np.ones(len(species), np.int64),
            resids=species.residues + 1,
            masses=masses_of(species, tpr.parameters.mass_lambda),
            names=species.names,
            resnames=species.resnames,
            elements=elements[species] if has_elements else None,
            bonds=species.links.bonds if len(species.links.bonds) else None,
            # A minimisation is often made with flexible water, and says nothing of what the run held.
            constraints=species.links.constraints if tpr.parameters.is_dynamics else None,
        )
    return molecules, type_names


def masses_of(species: Species, mass_lambda: float) -> Floats:
    """The atoms' masses at this lambda. Virtual sites and shells get 0, as they have no energy and no freedom."""
    masses = species.masses + mass_lambda * (species.masses_b - species.masses)
    return np.where(species.real, masses, 0.0)


def alters_masses(tpr: Tpr) -> bool:
    """Whether the run's masses are not those of state A, which are the ones that mdrun writes into an H5MD file."""
    run = tpr.parameters
    differ = ((masses_of(species, run.mass_lambda) != species.masses).any() for species in tpr.system.species_in_use)
    return run.integrator == "bd" or any(differ)


def _as_grouped(blocks: tuple[tuple[MoleculeType, int], ...], tpr: Tpr) -> Iterator[tuple[MoleculeType, int]]:
    """Splits blocks of molecules wherever their groups tell them apart, and gives each part its frozen axes and masses.

    Freeze groups do that, and in Brownian dynamics so do coupling groups.
    """
    run, groups = tpr.parameters, tpr.system.groups
    brownian, freezing = run.integrator == "bd", run.freezedim.any()
    if not (brownian or freezing):
        yield from blocks
        return
    axes = np.vstack([run.freezedim, np.zeros(3)])

    @cache
    def variant(molecule: MoleculeType, numbers: bytes) -> MoleculeType:
        """The molecule whose atoms are in these groups: two bytes for each atom, freeze and coupling."""
        frozen, coupled = np.frombuffer(numbers, np.uint8).reshape(-1, 2).T
        if brownian and molecule.masses is not None:
            # The stored velocity is a step's displacement over dt. These masses make that read as the temperature.
            tau = run.tau_t.take(coupled, mode="clip")
            friction = np.where(molecule.masses > 0, run.bd_fric, 0.0) if run.bd_fric > 0 else molecule.masses / tau
            molecule = replace(molecule, masses=friction * run.dt / 2)
        return replace(molecule, frozen=axes.take(frozen, axis=0, mode="clip")) if freezing else molecule

    freeze_groups = groups["freeze"].numbers()
    coupling_groups = groups["coupling"].numbers() if brownian else np.zeros_like(freeze_groups)
    numbers: Array = np.column_stack([freeze_groups, coupling_groups])
    start = 0
    for molecule, count in blocks:
        rows = numbers[start : start + molecule.atoms * count].reshape(count, -1)
        start += molecule.atoms * count
        changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
        for first, end in pairwise([0, *changes.tolist(), count]):
            yield variant(molecule, rows[first].tobytes()), end - first
