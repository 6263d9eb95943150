"""ASE's Atoms as ZnH5MD stores them: atomic numbers for species, and masses only if they were set."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, warn
from mpitemp.readers.atomic_numbers import element_codes, element_names, symbols
from mpitemp.readers.hdf5.particle_group import ParticleGroup
from mpitemp.readers.hdf5.particles import ParticleField, Particles
from mpitemp.readers.hdf5.tables import Hdf5File, MemoryTable


def name_types(particles: Particles, frames: int) -> dict[int, str]:
    """Make chemical symbols the types, as they are in a topology. Returns those of the first and last frames."""
    if "type" not in particles.columns:
        return {}
    ends = particles.read(np.array([0, frames - 1]), 0, particles.atoms, ["type"])[0]["type"]
    particles.type_codes = element_codes()
    return element_names(ends)


def topology(particles: Particles, frames: int) -> dict[str, Any]:
    numbers = _atomic_numbers(particles, frames)
    return {} if numbers is None else {"elements": symbols(numbers)}


def add_masses_for_momenta(group: ParticleGroup, source: Hdf5File) -> None:
    """Early ZnH5MD stored momenta without masses, and a velocity needs both."""
    particles = group.particles
    numbers = None if group.lead != "momentum" or "mass" in group.node else _atomic_numbers(particles, len(group.rows))
    if numbers is None:
        return
    from MDAnalysis.guesser.tables import masses

    kinds, kind_of_atom = np.unique(symbols(numbers), return_inverse=True)
    weights = np.array([masses.get(kind) or masses.get(kind.upper(), 0.0) for kind in kinds.tolist()])
    if not weights[kind_of_atom][numbers != 0].all():
        return
    particles.columns["mass"] = ParticleField(
        MemoryTable.of(source, "mass", weights[kind_of_atom], particles.atoms), None
    )
    warn(
        f"{source.path} holds momenta but no masses, so velocities come from standard atomic weights, as ASE's do.",
        "If the run set other masses, the result is wrong even with --mass: store them as particles/*/mass.",
    )


def _atomic_numbers(particles: Particles, frames: int) -> Ints | None:
    """For each row; None unless a row keeps its element in every frame."""
    if "type" not in particles.columns:
        return None
    particles = replace(particles, type_codes=None)
    numbers = np.zeros(particles.atoms, np.int64)
    depth = particles.columns["type"].table.grain[0]
    width = max(1, min(particles.atoms, (1 << 20) // depth))
    depth *= max(1, (1 << 20) // (depth * width))
    for top in range(0, frames, depth):
        for start in range(0, particles.atoms, width):
            known = numbers[start : start + width]
            try:
                arrays, _ = particles.read(
                    np.arange(top, min(top + depth, frames)), start, start + len(known), ["type"]
                )
            except MpitempError:
                continue  # Reported if these frames are used.
            np.copyto(known, arrays["type"].max(axis=0), where=known == 0)
            if ((arrays["type"] != known) & (arrays["type"] != 0)).any():
                return None
    return numbers
