"""What is known about each H5MD writer that its files don't say."""

import math
from dataclasses import dataclass, replace

import h5py

from mpitemp.readers.hdf5.library import attribute, member
from mpitemp.units import ANGSTROM, DALTON

ESPRESSO_FILL = -10

_ELECTRONVOLT = 1.602176634e-19


@dataclass(frozen=True)
class Writer:
    name: str = ""
    how_to_write: str = "Have the engine write velocities"
    mass_unit: float | None = None
    """Of masses stored without a unit."""
    fill: float | None = None
    """What unused slots hold."""
    half_step: bool = False
    centred_and_unwrapped: bool = False
    """The box is centred on the origin, and positions are not folded into it."""
    from_ase: bool = False
    """Species are atomic numbers, NaN stands for what a frame lacks, and velocities are in ASE's unit."""
    counts_frames: bool = False
    """Row i is step i + 1, but appending leaves the list of steps short."""


ASE_VELOCITY = math.sqrt(_ELECTRONVOLT / DALTON)
ASE_LENGTH = ANGSTROM
ASE_MISLABELS = ("Angstrom/fs", "eV/fs", "")
"""What ZnH5MD calls velocities and momenta that it took from ASE unscaled."""

_KNOWN = {
    "lammps": Writer(how_to_write='Add "velocity" to the dump h5md command'),
    "mdanalysis": Writer(how_to_write="Write it from a trajectory that has them, with velocities=True"),
    "hal's md package": Writer(how_to_write='Add "velocity" to the writer\'s fields', centred_and_unwrapped=True),
    "espresso": Writer(how_to_write='Add "particle.velocity" to the writer\'s fields', fill=ESPRESSO_FILL),
    "znh5md": Writer(how_to_write="Store Atoms that have momenta", mass_unit=DALTON, from_ase=True, counts_frames=True),
    "gromacs": Writer(how_to_write="Set nstvout in the .mdp file", mass_unit=DALTON, half_step=True),
    "hylleraas md": Writer(how_to_write="Run HyMD with --velocity-output", mass_unit=DALTON),
}


def writer_of(file: h5py.File) -> Writer:
    header = member(file, "h5md")
    creator = member(header, "creator") if isinstance(header, h5py.Group) else None
    name = attribute(creator, "name") or attribute(header, "creator")
    version = attribute(creator, "version")[:40].partition(" [")[0]
    return replace(_KNOWN.get(name.lower(), Writer()), name=f"{name} {version}".strip())
