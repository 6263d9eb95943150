"""What people use today. `peers.py PEER FILE` prints the mean temperature, with every mass 1."""

import functools
import sys
import warnings

import numpy as np

KELVIN = 0.01 / 0.00831446261815324
"""Per dalton Å²/ps²."""


@functools.cache
def masses(atoms):
    return np.ones(atoms)


def temperature(velocities):
    """From the mass-weighted tensor in float64. This way is nearly three times as fast as einsum."""
    columns = np.array(velocities.T, np.float64, order="C")
    tensor = (columns * masses(len(velocities))) @ columns.T
    return np.trace(tensor) / (3 * len(velocities) - 3)


def mdanalysis(path):
    warnings.simplefilter("ignore")
    from MDAnalysis.coordinates.core import reader

    stored = "positions" if path.endswith(".dcd") else "velocities"
    return KELVIN * np.mean([temperature(getattr(step, stored)) for step in reader(path)])


def h5py(path):
    import h5py

    with h5py.File(path) as file:
        velocities = file["particles/trajectory/velocity/value"]
        return KELVIN * np.mean([temperature(velocities[frame]) for frame in range(len(velocities))])


def ovito(path, **settings):
    from ovito.io import import_file

    frames = import_file(path, **settings).frames
    return np.mean([temperature(np.asarray(frame.particles["Velocity"])) for frame in frames])


def ovito_lean(path):
    return ovito(path, columns=[None] * 5 + ["Velocity.X", "Velocity.Y", "Velocity.Z"])


def ovito_slabs(path):
    """The mean temperature in each of 20 slabs along z."""
    from ovito.io import import_file
    from ovito.modifiers import ComputePropertyModifier, SpatialBinningModifier

    squares = " + ".join(f"Velocity.{axis}^2" for axis in "XYZ")
    mean, along_z = SpatialBinningModifier.Operation.Mean, SpatialBinningModifier.Direction.Z
    pipeline = import_file(path, multiple_frames=True)
    pipeline.modifiers.append(ComputePropertyModifier(output_property="heat", expressions=[f"({squares}) / 3"]))
    pipeline.modifiers.append(
        SpatialBinningModifier(property="heat", reduction_operation=mean, direction=along_z, bin_count=20)
    )
    return np.mean([frame.tables["binning"].xy()[:, 1] for frame in pipeline.frames], axis=0).tolist()


def rerun(path):
    from lammps import lammps

    engine = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    engine.commands_string(f"""
        units lj
        atom_modify map array sort 0 0
        lattice fcc 0.8442
        region box block 0 40 0 40 0 40
        create_box 2 box
        create_atoms 1 box
        mass * 1
        fix series all vector 1 c_thermo_temp
        variable mean equal ave(f_series)
        thermo 1
        rerun "{path}" dump vx vy vz
    """)
    return engine.extract_variable("mean")


if __name__ == "__main__":
    print(globals()[sys.argv[1]](sys.argv[2]))
