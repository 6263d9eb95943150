"""Remakes the NetCDF fixtures with the NetCDF library itself (`pip install netCDF4`), in AMBER's convention."""

from pathlib import Path

import netCDF4
import numpy as np

HERE = Path(__file__).parent
ATOMS = 40


def pattern(frames):
    """What the tests expect: no two values alike, and none round."""
    return np.sin(1.0 + np.arange(frames * ATOMS * 3)).reshape(frames, ATOMS, 3)


def write(name, format, *, frames=4, restart=False, coordinates=True, box=True, written=None):
    real, each = ("f8", ()) if restart else ("f4", ("frame",))
    with netCDF4.Dataset(HERE / name, "w", format=format) as file:
        file.Conventions = "AMBERRESTART" if restart else "AMBER"
        file.ConventionVersion, file.program, file.programVersion = "1.0", "pmemd", "22"
        for dimension, length in {"spatial": 3, "atom": ATOMS, "cell_spatial": 3, "cell_angular": 3}.items():
            file.createDimension(dimension, length)
        if not restart:
            file.createDimension("frame", None)
        file.createVariable("spatial", "S1", ("spatial",))[:] = list("xyz")

        def add(name, dtype, dimensions, units, values, **attributes):
            variable = file.createVariable(name, dtype, each + dimensions)
            variable.set_auto_maskandscale(False)
            variable.setncatts({"units": units, **attributes})
            if restart:
                variable[...] = values[0]
            else:
                variable[: len(values)] = values

        add("time", real, (), "picosecond", 0.1 * np.arange(1, frames + 1))
        if coordinates:
            add("coordinates", real, ("atom", "spatial"), "angstrom", 10 + 9 * pattern(frames))
        add(
            "velocities",
            real,
            ("atom", "spatial"),
            "angstrom/picosecond",
            pattern(frames)[:written],
            scale_factor=20.455,
        )
        if box:
            add("cell_lengths", "f8", ("cell_spatial",), "angstrom", np.tile([20.0, 21, 22], (frames, 1)))
            add("cell_angles", "f8", ("cell_angular",), "degree", np.tile([90.0, 90, 60], (frames, 1)))


write("classic.nc", "NETCDF3_CLASSIC")
write("offset64.nc", "NETCDF3_64BIT_OFFSET")
write("cdf5.nc", "NETCDF3_64BIT_DATA")
write("mdvel.nc", "NETCDF3_64BIT_OFFSET", coordinates=False, box=False)
write("unfinished.nc", "NETCDF3_64BIT_OFFSET", written=3)
write("restart.ncrst", "NETCDF3_64BIT_OFFSET", frames=1, restart=True)
