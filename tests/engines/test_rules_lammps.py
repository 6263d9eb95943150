"""Masses that LAMMPS's `set` gives to spheres, where the dump holds none. LAMMPS runs live, as the reference."""

import pytest
from support.live_lammps import EXACT_THERMO, run_lammps
from support.measuring import measured

SPHERES = """dimension 2
atom_style sphere
lattice sq 1
region box block 0 3 0 3 -0.5 0.5
create_box 2 box
create_atoms 1 box
set atom 1*3 type 2
"""
OUTPUT = f"velocity all create 1 11\n{EXACT_THERMO}\ndump 1 all custom 1 dump id type vx vy vz\n"


@pytest.mark.parametrize(
    "commands",
    [
        "",
        "set type 2 mass 3",
        "set type 2 diameter 0.6 density 3",
        "set type 2 diameter 0.6 density/disc 3",
        "set type 2 density 3\nset type 2 diameter 0.6",
        "set group all diameter 0.8\nset type * density 2\nset type 1 mass 5",
    ],
)
def test_a_spheres_mass_follows_the_commands_that_set_it(tmp_path, commands):
    thermo = run_lammps(tmp_path, f"{SPHERES}{commands}\n{OUTPUT}dump_modify 1 format float %.17g\nrun 0")
    results, _ = measured(tmp_path / "dump", replay=tmp_path / "log.lammps")
    assert results["thermo_temp"].temperature == pytest.approx(thermo["Temp"], rel=1e-12)
