"""GROMACS's topology module in H5MD, which describes each kind of molecule once."""

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import caution
from mpitemp.readers.atomic_numbers import symbols
from mpitemp.readers.hdf5.library import attribute_value, is_numeric, member, opened, texts
from mpitemp.readers.hdf5.particle_group import ParticleGroup
from mpitemp.readers.hdf5.particles import ParticleField
from mpitemp.readers.hdf5.storage import whole
from mpitemp.readers.hdf5.tables import Hdf5File, MemoryTable

_MODULE = "h5md/modules/gromacs_topology"


def has_topology(root: h5py.Group) -> bool:
    return _MODULE in root


def add_masses(root: h5py.Group, group: ParticleGroup, source: Hdf5File) -> None:
    particles = group.particles
    if "mass" in particles.columns:
        return
    blocks = _blocks(root, particles.atoms)
    if blocks:
        masses = _expand(blocks, lambda molecule: whole(molecule["mass"], source))
        particles.columns["mass"] = ParticleField(MemoryTable.of(source, "mass", masses, particles.atoms), None)
    else:
        caution(f"{source.path}: its topology does not describe the {particles.atoms:,} atoms stored, and is not used.")


def topology(source: Hdf5File, root_name: str, atoms: int) -> dict[str, Any]:
    with opened(source.absolute) as file:
        root = file[root_name]
        blocks = _blocks(root, atoms)
        if not blocks:
            return {}

        def everywhere(*names: str) -> bool:
            return all(name in molecule for molecule, _ in blocks for name in names)

        def looked_up(name: str) -> Array:
            def of(molecule: h5py.Group) -> Array:
                return np.array(texts(whole(molecule[f"{name}_table"], source)))[whole(molecule[name], source)]

            return _expand(blocks, of)

        found: dict[str, Any] = {}
        for key, name in (("names", "particle_name"), ("resnames", "residue_name")):
            if everywhere(name, f"{name}_table"):
                found[key] = looked_up(name)
        if everywhere("species"):
            found["elements"] = symbols(_expand(blocks, lambda molecule: whole(molecule["species"], source)))
        if everywhere("residue_id"):
            found["resids"] = _expand(blocks, lambda molecule: _opens_residue(molecule, source)).cumsum()
        found = {key: values for key, values in found.items() if len(values) == atoms}
        if is_numeric(bonds := member(root, "connectivity/bonds")):
            pairs = whole(bonds, source).astype(np.int64).reshape(-1, 2)
            if ((pairs >= 0) & (pairs < atoms)).all():
                found["bonds"] = pairs
        return found


def _blocks(root: h5py.Group, atoms: int) -> list[tuple[h5py.Group, int]]:
    """Each run of like molecules, and how many it has; none unless together they have this many atoms."""
    module = root[_MODULE]
    names = texts(attribute_value(module, "molecule_block_names", []))
    counts = np.atleast_1d(attribute_value(module, "molecule_block_counts", [])).astype(np.int64).tolist()
    masses = [member(module, f"{name}/mass") for name in names]
    if len(names) != len(counts) or min(counts, default=0) < 0 or not all(map(is_numeric, masses)):
        return []
    if sum(mass.size * count for mass, count in zip(masses, counts, strict=True)) != atoms:
        return []
    return [(module[name], count) for name, count in zip(names, counts, strict=True)]


def _expand(blocks: list[tuple[h5py.Group, int]], of: Callable[[h5py.Group], Array]) -> Array:
    return np.concatenate([np.tile(of(molecule).ravel(), count) for molecule, count in blocks])


def _opens_residue(molecule: h5py.Group, source: Hdf5File) -> Array:
    """Whether each of a molecule's atoms is the first of its residue.

    Residue numbers start again in every molecule, so only where they change is of use.
    """
    numbers = whole(molecule["residue_id"], source).ravel()
    return np.concatenate(([True], numbers[1:] != numbers[:-1]))
