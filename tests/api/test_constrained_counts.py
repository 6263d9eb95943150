"""Rigid water through run and info: the hint, the itemised count and the true shares."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.small_runs import by_axis, write_data, write_dump
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempWarning, spec

pytestmark = pytest.mark.filterwarnings("error::mpitemp.MpitempWarning")

GROMACS = DATA / "gromacs"
TRR, TPR = GROMACS / "rigid.trr", GROMACS / "rigid.tpr"
UNSTATED = GROMACS / "em.tpr"  # A minimisation's, which does not say what the run constrained.
REPORTED = np.loadtxt(GROMACS / "rigid.txt")[:, 1]
SPECIES = {"O": "name OW", "H": "name HW*"}
EVERYWHERE = spec.TempRegion("T", region=spec.Block())
BY_TYPE = spec.TempChunk("T", chunks=spec.ChunksByType())


def test_the_hint_shows_the_temperature_that_gromacs_reported():
    mean = REPORTED.mean()
    expected = f"thermo_temp reads {mean * 117 / 177:.1f} K; it would be {mean:.1f} K with --constraints water."
    with pytest.warns(MpitempWarning, match=re.escape(expected)):
        mpitemp.run(TRR, top=UNSTATED)
    assert mpitemp.run(TRR, top=UNSTATED, constraints="none")["thermo_temp"].dof[0] == 177


@pytest.mark.parametrize("options", [{"local_dof": True}, {"computes": EVERYWHERE}, {"computes": BY_TYPE}])
def test_the_hint_is_given_whatever_the_count(options):
    with pytest.warns(MpitempWarning, match="the topology has water"):
        mpitemp.run(TRR, top=UNSTATED, **options)


@pytest.mark.parametrize(("compute", "extra"), [(EVERYWHERE, 3), (BY_TYPE, 0)])
def test_styles_that_leave_constraints_out_say_so(compute, extra):
    options = {"top": TPR, "constraints": "water", "computes": compute}
    with pytest.warns(MpitempWarning, match=r"counts constrained atoms .* as free.*\n  Add --local-dof"):
        assert mpitemp.run(TRR, **options)["T"].dof[0] == 180 - extra
    assert mpitemp.run(TRR, local_dof=True, **options)["T"].dof == pytest.approx(120 - extra)


def test_a_group_that_cuts_through_molecules():
    cut = pytest.warns(MpitempWarning, match="group O cuts through 20 constrained clusters")
    with pytest.warns(MpitempWarning, match="its small group"), cut:
        mpitemp.run(TRR, top=TPR, constraints="water", groups={"O": "name OW"})


def test_true_shares_add_up_to_the_systems_count():
    results = mpitemp.run(TRR, top=TPR, constraints="water", groups=SPECIES, local_dof=True)
    assert results["O"].dof + results["H"].dof == pytest.approx(117, rel=1e-12)
    assert results["thermo_temp"].temperature == pytest.approx(REPORTED, rel=2e-6)
    assert results["O"].dof == pytest.approx(20 * 2.810603 - 3 * 15.9994 / 18.0154, rel=1e-4)


@pytest.fixture
def equipartitioned(tmp_path):
    """Six SPC/E molecules, each with ½kT × 6 in one of its six motions, so that their mean is exactly thermal."""
    masses, half = np.array([15.9994, 1.008, 1.008]), np.radians(109.47) / 2
    shape = np.array([[0, 0, 0], [np.sin(half), np.cos(half), 0], [-np.sin(half), np.cos(half), 0]])
    shape -= masses @ shape / masses.sum()
    motions = [*(np.tile(axis, (3, 1)) for axis in np.eye(3)), *(np.cross(axis, shape) for axis in np.eye(3))]
    twice_kinetic = 6 * 0.0019872067 * 300 / 48.88821291**2
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(6, 3)))
    positions = np.concatenate([turns[index].apply(shape) + 2 + index for index in range(6)])
    velocities = np.concatenate(
        [turns[index].apply(v) * np.sqrt(twice_kinetic / (masses @ v**2).sum()) for index, v in enumerate(motions)]
    )
    data = write_data(
        tmp_path / "data", [1, 2, 2] * 6, masses[:2], positions=positions, molecules=np.repeat(range(1, 7), 3),
        bonds=[(oxygen, oxygen + arm) for oxygen in range(1, 19, 3) for arm in (1, 2)],
    )  # fmt: skip
    frame = {"id": np.arange(1, 19), **by_axis("{}", positions), **by_axis("v{}", velocities)}
    return {"trajectory": write_dump(tmp_path / "dump", [frame]), "top": data, "units": "real"}


@pytest.mark.parametrize("held", [{"constraints": "water"}, {"lammps": "fix r all rigid/small molecule"}])
def test_oxygen_and_hydrogen_read_the_same_temperature(equipartitioned, held):
    computes = [spec.Temp(name, name, extra_dof=0) for name in "OH"]
    groups = {"O": "type 1", "H": "type 2"}
    results = mpitemp.run(**equipartitioned, **held, groups=groups, computes=computes, local_dof=True)
    assert [results[name].temperature[0] for name in "OH"] == pytest.approx([300, 300], rel=1e-9)
    assert [results["O"].dof[0] / 6, results["H"].dof[0] / 12] == pytest.approx([2.8106, 1.5947], abs=5e-5)


def test_rigid_bodies_in_a_dynamic_group(equipartitioned):
    commands = ["fix r all rigid molecule", "region r sphere 0 0 0 9", "group g dynamic all region r"]
    with pytest.warns(MpitempWarning, match="only partly in the dynamic group g"):
        mpitemp.run(**equipartitioned, lammps=commands, computes="T g temp")


@pytest.mark.parametrize(
    ("compute", "count"),
    [
        ("temp", "3 × 60 atoms − 60 water − 3 centre of mass = 117"),
        ("temp/partial 1 1 0", "0.666667 × (3 × 60 atoms − 60 water − 3 centre of mass) = 78"),
        ("temp/profile 1 0 0 z 4", "3 × 60 atoms − 60 water − 4 bin flows − 2 extra = 114"),
        ("temp/chunk molecules cdof -3", "3 × 60 atoms − 3 × 20 chunks = 120"),
    ],
)
def test_info_itemises_the_count(compute, count):
    chunks = "compute molecules all chunk/atom molecule"
    text = mpitemp.info(TRR, top=TPR, constraints="water", computes=f"T all {compute}", lammps=chunks)
    assert f"  compute   T all {compute}\n            {count}\n" in text


def test_info_on_the_files_and_the_split():
    with pytest.warns(MpitempWarning, match="no constraints were given"):
        text = mpitemp.info(TRR, top=UNSTATED, ranks=4, split="atoms")
    for line in ("frames      5 with velocities, steps 0 to 40", "atoms       60", "units       md: K, kJ/mol, ps, nm"):
        assert line in text.splitlines()
    assert "The topology suggests --constraints water." in text
    assert text.endswith("4 atom shards × 1 frame group on 4 ranks")


def test_info_says_what_a_run_would_need(equipartitioned):
    dump = equipartitioned["trajectory"]
    assert re.search(r"(?s)atoms       18\n.*to run      \S+ does not say what units", mpitemp.info(dump))
    assert re.search(r"to run      \S+ holds no masses.\n {12}Add --top", mpitemp.info(dump, units="real"))
