"""What is known about each writer of NetCDF trajectories that AMBER's convention doesn't say."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from mpitemp.readers.hdf5.unit_names import Quantity, in_si
from mpitemp.readers.netcdf_header import NetcdfHeader, Variable
from mpitemp.units import ANGSTROM, DALTON, LAMMPS_STYLES, VELOCITY_UNITS

_LEAP_FROG = ("sander", "pmemd", "cpptraj")


@dataclass(frozen=True)
class NetcdfWriter:
    name: str
    engine: str
    how_to_write: str = "Set ntwv=-1 in the AMBER input"
    half_step: bool = False
    style: str | None = None
    velocity_unit: float | None = None
    """The unit of velocity, in m/s, for a file that names none. The next two are such defaults too."""
    length_unit: float | None = None
    mass_unit: float | None = None
    atomic_numbers: bool = False
    """The types are atomic numbers."""
    dumps: bool = False
    """The writer is LAMMPS's dump netcdf, whose time is the step, scaled.

    It leaves fill values in the columns not asked for, and in the rows of lost atoms.
    """


def writer_of(header: NetcdfHeader) -> NetcdfWriter:
    name = str(header.attributes.get("program", "an unknown program"))
    program = name.lower()
    writer = NetcdfWriter(name, program)
    if program.startswith(_LEAP_FROG):
        return replace(writer, engine="amber", half_step=True, mass_unit=DALTON)
    if program == "ase":
        return replace(
            writer,
            how_to_write="Store Atoms that have momenta",
            velocity_unit=VELOCITY_UNITS["ase"],
            length_unit=ANGSTROM,
            mass_unit=DALTON,
            atomic_numbers=True,
        )
    if program == "gpumd":
        return replace(writer, how_to_write="Have dump_netcdf write the velocity too", mass_unit=DALTON)
    if program == "lammps":
        style = _style(header.variables)
        si = LAMMPS_STYLES[style].si if style else None
        how = 'Add "vx vy vz" to the dump netcdf command'
        return replace(writer, how_to_write=how, style=style, mass_unit=si[2] if si else None, dumps=True)
    return writer


def unit_of(variable: Variable | None, quantity: Quantity) -> float | None:
    label = label_of(variable)
    return in_si(label, quantity) if label else None


def label_of(variable: Variable | None) -> str:
    return "" if variable is None else str(variable.attributes.get("units", ""))


def _style(variables: Mapping[str, Variable]) -> str | None:
    """The LAMMPS unit style that the file's units show, if any.

    No two of LAMMPS's styles share their units of both length and time, and every version names those.
    """
    length, time = (label_of(variables.get(name)) for name in ("cell_lengths", "time"))
    if not (length and time):
        length, _, time = label_of(variables.get("velocities")).partition("/")
    if length == "lj":
        return "lj"
    stated = in_si(length, "length"), in_si(time, "time")
    return next((name for name, units in LAMMPS_STYLES.items() if units.si and units.si[:2] == stated), None)
