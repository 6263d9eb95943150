"""Small real simulations for the tests of local temperatures and of the health check."""

from pathlib import Path

from support.live_lammps import run_lammps

DUMP = "dump out all custom {every} dump.bin id {mol} type x y z ix iy iz vx vy vz"

_MIXTURE = """
units lj
lattice fcc {density}
region box {box}
create_box 2 box
create_atoms 1 box
set type 1 type/fraction 2 0.4 {seed}
mass 1 1.0
mass 2 2.5
pair_style lj/cut {cutoff}
pair_coeff * * 1.0 1.0
pair_modify shift yes
group light type 1
group heavy type 2
timestep 0.005
velocity all create 1.3 {seed} dist gaussian
fix melt all nvt temp 1.3 1.3 0.1
run 1000
unfix melt
"""

_WATER_MOLECULE = """water

3 atoms
2 bonds
1 angles

Coords

1 0 0 0
2 0.816490 0.577359 0
3 -0.816490 0.577359 0

Types

1 1
2 2
3 2

Charges

1 -0.8476
2 0.4238
3 0.4238

Bonds

1 1 1 2
2 1 1 3

Angles

1 1 2 1 3
"""

_WATER_ON_A_WALL = """
units real
atom_style full
region box block 0 12.4 0 12.4 0 24.8
create_box 3 box bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2
mass 1 15.9994
mass 2 1.008
mass 3 39.948
lattice sc 3.1 origin 0.5 0.5 0.5
region low block INF INF INF INF 0 12.4 units box
region high block INF INF INF INF 12.4 24.8 units box
molecule water water.mol
create_atoms 0 region low mol water {seed}
create_atoms 3 region high
pair_style lj/cut/coul/dsf 0.25 6.0
pair_coeff 1 1 0.1553 3.166
pair_coeff 2 2 0 1
pair_coeff 3 3 0.3 2.8
bond_style harmonic
bond_coeff 1 450 1.0
angle_style harmonic
angle_coeff 1 55 109.47
group water type 1 2
group wall type 3
velocity all create 300 {seed} dist gaussian
timestep 1.0
fix tether wall spring/self 5.0
fix move all nve
fix melt all langevin 300 300 50 {seed}
fix hold water shake 1e-8 50 0 b 1 a 1
run 1000
unfix melt
write_data system.data
"""


def mixture(folder, then, seed=1, box="block 0 3 0 3 0 3", density=0.7, cutoff=1.122462):
    """A melted two-mass Lennard-Jones fluid, and then the given commands."""
    return _run(folder, _MIXTURE.format(seed=seed, box=box, density=density, cutoff=cutoff) + then)


def water_on_a_wall(folder, then, seed=1):
    """Rigid SPC/E water in the lower half of the box and tethered atoms in the upper, under fix nve."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "water.mol").write_text(_WATER_MOLECULE)
    return _run(folder, _WATER_ON_A_WALL.format(seed=seed) + then)


def water_droplet(folder):
    """Some 140 rigid waters at 300 K, round a corner of a periodic box."""
    start = _WATER_ON_A_WALL.format(seed=1).replace("0 12.4 0 12.4 0 24.8", "-15.5 15.5 -15.5 15.5 -15.5 15.5")
    start = start.replace("low block INF INF INF INF 0 12.4", "low sphere 0 0 0 10").replace(
        "create_atoms 3 region high", ""
    )
    start = start.replace("fix tether wall spring/self 5.0", "displace_atoms all move 15 14 13 units box")
    Path(folder, "water.mol").write_text(_WATER_MOLECULE)
    bath = "unfix hold\nfix bath all langevin 300 300 40 7\nfix hold water rattle 1e-8 50 0 b 1 a 1\n"
    return _run(folder, start + bath + recorded(7000, 20, mol=True))


def recorded(steps, every, mol=False):
    return f"\n{DUMP.format(every=every, mol='mol' * mol)}\nrun {steps}\n"


def _run(folder, script):
    """Returns the arguments that analyse it."""
    Path(folder).mkdir(exist_ok=True)
    run_lammps(folder, script)
    return {"trajectory": Path(folder, "dump.bin"), "lammps_input": Path(folder, "log.lammps")}
