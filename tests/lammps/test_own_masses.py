"""Atoms with masses of their own, which the dump lacks, held to the log's temperatures."""

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp

BOX = """lattice fcc 0.8
region box block 0 2 0 2 0 2
create_box 2 box
region low block INF INF INF INF INF 0.7
"""
ATOMS = BOX + "create_atoms 1 box\nset atom 1*9 type 2\n"
FIX = "fix iso all property/atom rmass ghost yes\n"
RMASS = f"{FIX}{ATOMS}mass * 7\n"
BY_VARIABLE = "variable m atom 1+id/10\nset group all mass v_m\n"
PAIRS = "pair_style lj/cut 1.5\npair_coeff * * 1 1\n"
RUN = """velocity all create 1 7
fix move all nve
thermo 5
dump d all custom 5 dump.out id type x y z vx vy vz
run 10
"""
SAVED = f"{RMASS}{BY_VARIABLE}write_data start.data\nclear\n{FIX}read_data start.data fix iso NULL iso\n"
KNOWN = {
    "by type": f"{RMASS}set type 1 mass 1\nset type 2 mass 3\nmass * 5",
    "fix comes late": f"{ATOMS}mass * 7\n{FIX}set type * mass 2",
    "made in turn": f"{FIX}{BOX}create_atoms 1 region low\nset type 1 mass 2\ncreate_atoms 2 single 1 1 1.5\n"
    "set type 2 mass 4",
    "by label": f"{RMASS}labelmap atom 1 H 2 D\nset type H mass 1\nset type D mass 2",
    "by ids": f"{RMASS}set group all mass 1\nset atom 5*20 mass 3\nset atom 7 mass 9",
    "type after ids": f"{RMASS}set atom * mass 1\nset atom 5*20 mass 3\nset type 2 mass 9",
    "by groups": f"{RMASS}group a id 1:32:2\ngroup b subtract all a\nset group a mass 2\nset group b mass 5\n"
    "group a clear",
    "by region": f"{RMASS}set group all mass 1\nset region low mass 4",
    "by region, run since": f"{RMASS}set group all mass 1\nset region low mass 4\n{PAIRS}velocity all create 0.2 1\n"
    "fix move all nve\nrun 20",
    "retyped since": f"{RMASS}set group all mass 1\nset atom 5*20 mass 3\nset atom 15*30 type 2",
    "written": f"{RMASS}{BY_VARIABLE}write_data start.data",
    "read": SAVED,
    "read and set": f"{SAVED}set type 2 mass 8\nset atom 30 mass 20",
    "among others": SAVED.replace("rmass ghost", "i_a d2_b 2 rmass d_c ghost"),
    "fix removed": f"{RMASS}set group all mass 2\nunfix iso",
    "spheres": f"atom_style sphere\n{ATOMS}set atom 5*20 mass 3",
    "spheres read": f"atom_style sphere\n{ATOMS}{BY_VARIABLE}write_data start.data\nset atom 5*20 mass 3",
    "hybrid spheres": f"atom_style hybrid sphere dipole\n{ATOMS}mass * 7",
}
UNKNOWN = {
    "by variable": f"{RMASS}set group all mass 1\n{BY_VARIABLE}",
    "not written": f"{RMASS}{BY_VARIABLE}write_data start.data nofix",
    "renumbered": f"{SAVED}group gone id 3\ndelete_atoms group gone",
    "set, then renumbered": f"{RMASS}set group all mass 1\nset atom 30 mass 9\ngroup gone id 3\n"
    "delete_atoms group gone",
    "retyped by type": f"{RMASS}set type 1 mass 1\nset type 2 mass 3\nset atom 20 type 2",
    "type and mass at once": f"{RMASS}set group all mass 1\nset type 1 type 2 mass 3",
}


@pytest.mark.parametrize("kind", KNOWN)
def test_own_masses_are_found(kind, tmp_path):
    thermo = run_lammps(tmp_path, f"{KNOWN[kind]}\n{PAIRS}{RUN}")
    found = mpitemp.run(tmp_path / "dump.out", replay=tmp_path / "log.lammps")
    np.testing.assert_allclose(found["thermo_temp"].temperature, thermo["Temp"][-3:], rtol=1e-5)
    assert found.evidence.status == "verified"


@pytest.mark.parametrize("kind", UNKNOWN)
def test_masses_by_type_never_stand_in_for_own_masses(kind, tmp_path):
    run_lammps(tmp_path, f"{UNKNOWN[kind]}\n{PAIRS}{RUN}")
    with pytest.raises(mpitemp.MpitempError, match=r'(?s)a mass of its own.*Add "mass" to the dump'):
        mpitemp.run(tmp_path / "dump.out", replay=tmp_path / "log.lammps")


def test_a_section_may_have_any_title_and_the_file_may_be_given_as_the_topology(tmp_path):
    run_lammps(tmp_path, SAVED)
    data = tmp_path / "start.data"
    data.write_text(data.read_text().replace("\niso", "\nIsotopes"))
    thermo = run_lammps(tmp_path, f"{FIX}read_data start.data fix iso NULL Isotopes\n{PAIRS}{RUN}")
    found = mpitemp.run(tmp_path / "dump.out", replay=tmp_path / "in.lammps", top=data)
    np.testing.assert_allclose(found["thermo_temp"].temperature, thermo["Temp"], rtol=1e-5)
