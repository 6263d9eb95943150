"""Groups that were cut from a fresh lattice before the dump began, held to the log's own temperatures."""

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp
from mpitemp.box import Boxes
from mpitemp.model.crystal import Crystal, Filling, Lattice
from mpitemp.plan.stage.lattice_sites import starting_sites

BOX = "region box block 0 4 0 4 0 4\ncreate_box 2 box\ncreate_atoms 1 box\n"
FCC = f"lattice fcc 1.05\n{BOX}"
CUT = "region cut block 0 2 0.5 2 1 3\n"
NVE = "mass * 1\nvelocity all create 0.6 4\nfix move all nve\n"
NPT = "mass * 1\nvelocity all create 0.6 4\nfix move all npt temp 0.3 0.3 0.2 aniso 30 30 1\n"
LJ = "pair_style lj/cut 1.6\npair_coeff * * 1 1\n"
SOLIDS = {
    "fcc": FCC + CUT + LJ + NVE,
    "squeezed": FCC + CUT + LJ + NPT,
    "drifting": f"{FCC}{CUT}{LJ}{NVE}velocity all set 0.3 0 0 sum yes units box\n",
    "hcp, outside a sphere": f"lattice hcp 1.05\n{BOX}region cut sphere 2 2 2 1.5 side out\n{LJ}{NVE}",
    "turned and shifted": "lattice fcc 1.05 orient x 1 1 0 orient y -1 1 0 orient z 0 0 1 origin 0.25 0 0.5\n"
    + BOX.replace("0 4 0 4 0 4", "-1 2 0 3 0 4")
    + f"{CUT}{LJ}{NVE}",
    "slab": f"boundary p p s\n{FCC}{CUT}{LJ}{NVE}",
    "tilted": FCC.replace("block 0 4 0 4 0 4", "prism 0 4 0 4 0 4 1 0 0") + CUT + LJ + NPT,
    "sheet": "dimension 2\nlattice hex 0.95\n"
    + BOX.replace("0 4 0 4 0 4", "0 10 0 6 -0.1 0.1")
    + f"region cut block 2 6 1 4 INF INF\n{LJ}{NVE}",
    "with a void": f"{FCC}region void sphere 1 1 1 0.6\ndelete_atoms region void\n{CUT}{LJ}{NVE}",
    "replicated": FCC.replace("0 4 0 4 0 4", "0 2 0 2 0 4") + f"replicate 2 2 1\n{CUT}{LJ}{NVE}",
    "two lattices": "boundary p p f\nlattice fcc 1.05\nregion box block 0 4 0 4 -2 7\ncreate_box 2 box\n"
    "region low block INF INF INF INF 0 2\nregion high block INF INF INF INF 2.4 4\ncreate_atoms 1 region low\n"
    f"{CUT}lattice fcc 1.05 origin 0 0 0.02\ncreate_atoms 2 region high\n{LJ}{NVE}",
    "projectile added": f"boundary p p m\n{FCC}{CUT}create_atoms 2 single 1 1 7\n{LJ}{NVE}",
}


def simulate(folder, system, printed="c_T"):
    return run_lammps(
        folder,
        f"{system}group inner region cut\ngroup rest subtract all inner\nrun 100\n"
        f"compute T inner temp\ncompute R rest temp\nthermo_style custom step temp {printed}\nthermo 5\n"
        "dump d all custom 5 dump.out id type x y z vx vy vz\nrun 10",
    )


def analysed(folder, source="log.lammps"):
    return mpitemp.run(folder / "dump.out", replay=folder / source)


@pytest.mark.parametrize("kind", SOLIDS)
def test_a_solids_group_is_found_without_the_logs_temperature_of_it(kind, tmp_path):
    thermo = simulate(tmp_path, SOLIDS[kind], "c_T c_R")
    log = tmp_path / "log.lammps"
    log.write_text(log.read_text().replace("c_T", "v_T").replace("c_R", "v_R"))
    found = analysed(tmp_path)
    np.testing.assert_allclose(found["T"].temperature, thermo["c_T"], rtol=1e-5)
    np.testing.assert_allclose(found["R"].temperature, thermo["c_R"], rtol=1e-5)
    assert (found.evidence.status, found.evidence.doubts) == ("verified", ())


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")
@pytest.mark.parametrize(
    "system",
    [
        FCC.replace("1.05", "0.6") + CUT + LJ + NVE.replace("0.6", "4"),
        f"{FCC}{CUT}{LJ}{NVE}velocity all set 0 0 3.124 sum yes units box\n",
        f"{FCC}displace_atoms all move 0.3 0 0\n{CUT}{LJ}{NVE}",
    ],
    ids=["melted", "drifted by a whole cell", "displaced"],
)
def test_atoms_that_have_left_their_sites_are_a_doubt(system, tmp_path):
    simulate(tmp_path, system, printed="")
    evidence = analysed(tmp_path).evidence
    assert evidence.status == "unverified"
    assert any("only if they stayed in place" in doubt for doubt in evidence.doubts)


def test_without_the_logs_count_the_sites_are_used_but_doubted(tmp_path):
    thermo = simulate(tmp_path, SOLIDS["fcc"])
    with pytest.warns(mpitemp.MpitempWarning, match="taken from the lattice sites nearest"):
        found = analysed(tmp_path, "in.lammps")
    np.testing.assert_allclose(found["T"].temperature, thermo["c_T"], rtol=1e-5)


def test_ids_follow_the_sites_within_each_process():
    axes = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    lattice = Lattice(axes, ((0.0, 0.0, 0.0),), 1.0, axes, (0.0, 0.0, 0.0))
    halves = [range(2), range(2, 4)]
    sites = np.array([(x, y, z) for half in halves for z in range(4) for y in range(4) for x in half], float)
    crystal = Crystal(0, (Filling(lattice, (1, 64), ((2.0,), (), ())),), ((0.0, 4.0),) * 3, None)
    box = Boxes(4 * np.eye(3)[None], np.zeros((1, 3)))
    moved = sites + np.random.default_rng(1).normal(0, 0.1, sites.shape)

    found = starting_sites(crystal, np.arange(1, 65), moved % 4, box)
    assert found.are_own
    np.testing.assert_array_equal(found.positions, sites)
    assert not starting_sites(crystal, np.arange(1, 65), (moved + np.array([0, 0, 1])) % 4, box).are_own
