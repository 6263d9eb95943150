"""ASE's Atoms as ZnH5MD stores them: atomic numbers for species, and masses only if they were set."""

import numpy as np

from mpitemp.errors import warn
from mpitemp.readers import momenta
from mpitemp.readers.atomic_numbers import element_codes, element_names
from mpitemp.readers.hdf5.particles import Particles
from mpitemp.readers.protocol import WHOLE, Reader, ReadOptions
from mpitemp.spelling import option


def name_types(particles: Particles, frames: int) -> dict[int, str]:
    """Make chemical symbols the types, as they are in a topology. Returns those of the first and last frames."""
    if "type" not in particles.columns:
        return {}
    ends = particles.read(np.array([0, frames - 1]), 0, particles.atoms, ["type"])[0]["type"]
    particles.type_codes = element_codes()
    return element_names(ends)


def tell_of_masses(reader: Reader, options: ReadOptions) -> None:
    """Tell the user which masses divide the momenta.

    Early ZnH5MD stored momenta without masses, and a velocity needs both.
    """
    name, stored = reader.contents.name, reader.contents.momenta == "with masses"
    if any(options.masses) and "type" in reader.contents.fields:
        first = reader.read(np.zeros(1, np.int64), WHOLE, ("type", "mass")).fields
        momenta.warn_of_other_masses(name, first["type"][0], first["mass"][0] if stored else None, options.masses)
    elif not stored:
        warn(
            f"{name} holds momenta but no masses, so velocities come from standard atomic weights, as ASE's do.",
            f"If the run set other masses, give them with {option('mass')}.",
        )
