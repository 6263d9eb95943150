"""What is known about each H5MD writer that its files don't say."""

from dataclasses import dataclass, replace
from typing import Literal

import h5py

from mpitemp.readers.hdf5.library import attribute, member
from mpitemp.units import ANGSTROM, DALTON, VELOCITY_UNITS

ESPRESSO_FILL = -10


@dataclass(frozen=True)
class Writer:
    name: str = ""
    engine: str = ""
    """The program whose numbers these are, where that is not the one named."""
    how_to_write: str = "Have the engine write velocities"
    mass_unit: float | None = None
    """The unit, in kg, of masses that are stored without one."""
    fill: float | None = None
    """What unused slots hold."""
    half_step: bool = False
    centred_and_unwrapped: bool = False
    """The box is centred on the origin, and positions are not folded into it."""
    from_ase: bool = False
    """Species are atomic numbers, NaN stands for what a frame lacks, and velocities are in ASE's unit."""
    counts_frames: bool = False
    """Row i is step i + 1, but appending leaves the list of steps short."""
    energies: Literal["total", "per particle"] | None = None
    """How its observables give the kinetic energy, if that is known."""
    converts: bool = False
    """It passes on whatever it is given, so an observable's name says nothing sure."""


ASE_VELOCITY: float = VELOCITY_UNITS["ase"]
ASE_LENGTH = ANGSTROM
ASE_MISLABELS = ("Angstrom/fs", "eV/fs", "")
"""What ZnH5MD calls velocities and momenta that it took from ASE unscaled."""

_KNOWN = {
    "lammps": Writer(how_to_write='Add "velocity" to the dump h5md command'),
    "mdanalysis": Writer(how_to_write="Write it from a trajectory that has them, with velocities=True", converts=True),
    "hal's md package": Writer(
        how_to_write='Add "velocity" to the writer\'s fields', centred_and_unwrapped=True, energies="per particle"
    ),
    "espresso": Writer(how_to_write='Add "particle.velocity" to the writer\'s fields', fill=ESPRESSO_FILL),
    "znh5md": Writer(
        engine="ase",
        how_to_write="Store Atoms that have momenta",
        mass_unit=DALTON,
        from_ase=True,
        counts_frames=True,
        converts=True,
    ),
    "ase": Writer(how_to_write="Store Atoms that have momenta", mass_unit=DALTON, converts=True),
    "gromacs": Writer(how_to_write="Set nstvout in the .mdp file", mass_unit=DALTON, half_step=True),
    "hylleraas md": Writer(how_to_write="Run HyMD with --velocity-output", mass_unit=DALTON, energies="total"),
}


def writer_of(file: h5py.Group) -> Writer:
    header = member(file, "h5md")
    creator = member(header, "creator") if isinstance(header, h5py.Group) else None
    name = attribute(creator, "name") or attribute(header, "creator")
    version = attribute(creator, "version")[:40].partition(" [")[0]
    writer = _KNOWN.get(name.lower(), Writer())
    if not writer.energies and isinstance(header, h5py.Group) and "modules/thermodynamics" in header:
        writer = replace(writer, energies="per particle")
    return replace(writer, name=f"{name} {version}".strip(), engine=writer.engine or name.partition(" ")[0].lower())
