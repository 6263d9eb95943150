"""Small runs, as ASE's users write them. `python ase_runs.py FOLDER NAME...` makes FOLDER/NAME for each."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from ase import Atoms, units
from ase import constraints as held
from ase.build import bulk, fcc111, molecule
from ase.calculators.emt import EMT
from ase.calculators.tip3p import TIP3P, angleHOH, rOH
from ase.io import Trajectory, read, write
from ase.io.netcdftrajectory import NetCDFTrajectory
from ase.md import MDLogger
from ase.md.bussi import Bussi
from ase.md.langevin import Langevin
from ase.md.nptberendsen import NPTBerendsen
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution, Stationary
from ase.md.verlet import VelocityVerlet

FILES = {"trajectory": "md.traj", "logfile": "md.log", "loginterval": 3}


def warm(atoms, *constraints, calculator=EMT):
    atoms.calc = calculator()
    atoms.set_constraint(list(constraints))
    MaxwellBoltzmannDistribution(atoms, temperature_K=500, rng=np.random.default_rng(1))
    return atoms


def alloy():
    atoms = bulk("Cu", cubic=True).repeat((2, 1, 1))
    atoms.symbols[::3] = "Au"
    return atoms


def surface():
    return fcc111("Pt", (2, 2, 3), vacuum=6)


def water():
    angle = np.radians(angleHOH)
    one = Atoms("OH2", [(0, 0, 0), (rOH, 0, 0), (rOH * np.cos(angle), rOH * np.sin(angle), 0)], cell=[3.2] * 3)
    atoms = one.repeat((2, 2, 1))
    atoms.cell, atoms.pbc = [12, 12, 12], True
    pairs = [(3 * i + j, 3 * i + (j + 1) % 3) for i in range(4) for j in range(3)]
    return warm(atoms, held.FixBondLengths(pairs), calculator=lambda: TIP3P(rc=5))


def to_xyz(atoms, name="md.xyz", every=3, logfile="md.log", step=2):
    dynamics = VelocityVerlet(atoms, step * units.fs, logfile=logfile)
    dynamics.attach(lambda: write(name, atoms, append=True), interval=every)
    dynamics.run(18)


def verlet():
    VelocityVerlet(warm(alloy()), 4 * units.fs, **FILES).run(15)


def slab():
    fixed = held.FixAtoms(range(4)), held.FixCartesian([4, 5], (0, 0, 1)), held.FixedPlane([6], (1, 1, 0))
    atoms = warm(surface(), *fixed, held.FixedLine([7], (0, 1, 2)), held.Hookean(8, 9, 1.0, 3.0))
    Langevin(atoms, 3 * units.fs, temperature_K=400, friction=0.02, fixcm=False, **FILES).run(15)


def fixed_centre():
    Bussi(warm(alloy(), held.FixCom()), 3 * units.fs, 300, 50 * units.fs, **FILES).run(15)


def isotopes():
    atoms = molecule("CH4")
    atoms.set_masses([13.003, 2.014, 2.014, 1.008, 3.016])
    VelocityVerlet(warm(atoms), 0.3 * units.fs, **FILES).run(15)


def rigid_water():
    VelocityVerlet(water(), units.fs, **FILES).run(15)


def linear_molecule():
    atoms = warm(molecule("CO2"), held.FixLinearTriatomic([(1, 0, 2)]))
    atoms += Atoms("Cu", [(2.5, 0.3, 0)])
    VelocityVerlet(atoms, units.fs, **FILES).run(15)


def scaled_axes():
    VelocityVerlet(warm(alloy(), held.FixScaled([0, 3], (1, 0, 1))), 4 * units.fs, **FILES).run(15)


def internals():
    atoms = molecule("C2H6")
    bonds, angles = [[None, [0, 1]], [None, [0, 2]]], [[None, [3, 0, 4]]]
    internal = held.FixInternals(bonds=bonds, angles_deg=angles, dihedrals_deg=[[None, [2, 0, 1, 5]]])
    VelocityVerlet(warm(atoms, internal), 0.2 * units.fs, **FILES).run(15)


def centre_of_a_part():
    VelocityVerlet(warm(alloy(), held.FixSubsetCom([0, 1, 2])), 4 * units.fs, **FILES).run(15)


def fewer_digits():
    """Above 100 atoms, the log's energies have three decimals."""
    VelocityVerlet(warm(bulk("Cu", cubic=True).repeat(3), held.FixAtoms([0])), 4 * units.fs, **FILES).run(6)


def pressure_per_atom_log():
    atoms = warm(alloy())
    dynamics = NPTBerendsen(atoms, 4 * units.fs, temperature_K=300, pressure_au=0, compressibility_au=100)
    dynamics.attach(MDLogger(dynamics, atoms, "npt.txt", stress=True, peratom=True), interval=2)
    dynamics.attach(Trajectory("run.traj", "w", atoms).write, interval=5)
    dynamics.run(40)


def rerun_over_an_old_log():
    VelocityVerlet(warm(surface()), 2 * units.fs, **FILES).run(9)
    verlet_again = VelocityVerlet(warm(surface(), held.FixAtoms([0])), 5 * units.fs, **FILES)
    verlet_again.run(12)


def continued():
    atoms = warm(alloy())
    for _ in range(2):
        VelocityVerlet(atoms, 4 * units.fs, append_trajectory=True, **FILES).run(12)


def other_interval():
    """Frames 8 fs apart, and then 20 fs apart."""
    atoms = warm(alloy())
    for step, every in ((4, 2), (5, 4)):
        files = FILES | {"loginterval": every}
        VelocityVerlet(atoms, step * units.fs, append_trajectory=True, **files).run(4 * every)


def xyz_slab():
    to_xyz(warm(surface(), held.FixAtoms(range(4)), held.FixCartesian([4, 5], (1, 0, 1))))


def xyz_gzip_masses():
    atoms = alloy()
    atoms.set_masses(np.linspace(50, 200, len(atoms)))
    Stationary(warm(atoms))
    to_xyz(atoms, "md.extxyz.gz")


def xyz_rigid_water():
    to_xyz(water(), step=1)


def xyz_fixed_centre():
    to_xyz(warm(alloy(), held.FixCom()))


def xyz_plane():
    to_xyz(warm(surface(), held.FixedPlane([6, 7], (1, 1, 0))), step=8)


def traj_and_its_copy():
    slab()
    write("md.xyz", read("md.traj", ":"))


def netcdf():
    atoms = warm(alloy())
    dynamics = VelocityVerlet(atoms, 4 * units.fs, logfile="md.log", loginterval=3)
    with NetCDFTrajectory("md.nc", "w", atoms) as file:
        dynamics.attach(file.write, interval=3)
        dynamics.run(15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    root = Path(sys.argv[1]).resolve()
    for name in sys.argv[2:]:
        (root / name).mkdir(parents=True)
        os.chdir(root / name)
        np.random.seed(1)
        globals()[name]()
