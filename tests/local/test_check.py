import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.command import mpitemp as command
from support.fluids import mixture, recorded, water_on_a_wall
from support.live_lammps import run_lammps
from support.small_runs import gas, write_data

import mpitemp

HEALTHY_RUNS = int(os.environ.get("MPITEMP_HEALTHY_RUNS", 20))
THERMOSTATS = [
    "fix move all nvt temp 1.3 1.3 0.2",
    "fix move all nve\nfix bath all langevin 1.3 1.3 0.5 {seed}",
    "fix move all nve\nfix bath all langevin 1.3 1.3 0.5 {seed} zero yes",
    "fix move all nve\nfix bath all temp/csvr 1.3 1.3 0.2 {seed}",
    "fix move all nve",
]


def problems(health):
    return {finding.test for finding in health.findings if finding.status == "problem"}


def test_at_most_one_healthy_run_in_twenty_raises_an_alarm(tmp_path):
    alarms, decided = [], 0
    for seed in range(1, HEALTHY_RUNS + 1):
        thermostat = THERMOSTATS[seed % len(THERMOSTATS)].format(seed=seed)
        run = mixture(tmp_path / str(seed), f"{thermostat}\nrun 500" + recorded(6000, 30), seed=seed)
        health = mpitemp.check(**run, nve=thermostat == THERMOSTATS[-1])
        alarms += [str(health)] * (not health.ok)
        decided += all(finding.status != "unknown" for finding in health.findings)
    print(f"{len(alarms)} alarms in {HEALTHY_RUNS} healthy runs; {decided} had a verdict on every test", *alarms)
    assert len(alarms) <= HEALTHY_RUNS / 20
    assert decided >= 0.8 * HEALTHY_RUNS


@pytest.fixture(scope="module")
def berendsen(tmp_path_factory):
    weak = "fix move all nve\nfix bath all temp/berendsen 1.3 1.3 0.5\nrun 1000"
    return mixture(tmp_path_factory.mktemp("berendsen"), weak + recorded(6000, 30))


def test_a_berendsen_thermostat_is_caught(berendsen):
    health = mpitemp.check(**berendsen)
    assert problems(health) == {"fluctuations"}
    assert "Berendsen" in health["fluctuations"].advice
    assert mpitemp.check(**berendsen, nve=True).ok


def test_the_command_prints_a_line_a_verdict_or_json(berendsen, tmp_path):
    flags = ["check", berendsen["trajectory"], "--lammps-input", berendsen["lammps_input"]]
    lines = command(*flags, "--plot", tmp_path / "health.png", status=1).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["ok", "ok", "skipped", "skipped", "ok", "ok", "PROBLEM", "ok"]
    assert (tmp_path / "health.png").read_bytes().startswith(b"\x89PNG")
    alone = command(*flags, "--json", "--nve").stdout
    assert json.loads(alone)["ok"] is True
    assert command(*flags, "--json", "--nve", "--split", "atoms", ranks=3).stdout == alone


def test_a_flying_ice_cube_is_caught(tmp_path):
    pump = """
    velocity all set 0.3 0 0 sum yes units box
    fix move all nve
    fix bath all temp/rescale 1 1.3 1.3 0 1
    """
    health = mpitemp.check(**mixture(tmp_path, pump + recorded(60000, 300)))
    assert "flying ice cube" in health["centre of mass"].advice
    assert health.centre_of_mass_share[-1] > 3 * health.centre_of_mass_share[0]


def test_two_thermostats_are_judged_each_by_its_own_target(tmp_path):
    baths = "fix move all nve\nfix a light langevin 1.4 1.4 0.1 3\nfix b heavy langevin 1.2 1.2 0.1 4\nrun 500"
    run = mixture(tmp_path, baths + recorded(6000, 30))
    health = mpitemp.check(**run, solute="heavy")
    assert health.ok and health["target"].status == "ok", str(health)
    assert (health["target"].values["target of light"], health["target"].values["target of heavy"]) == (1.4, 1.2)
    assert health["species"].status == health["solute/solvent"].status == "skipped"
    # The light atoms read 15% cold and the heavy ones 15% hot, which hardly moves the mean of all.
    assert problems(mpitemp.check(**run, mass={1: 0.85, 2: 2.5 * 1.15})) == {"target"}

    bare = mpitemp.check(run["trajectory"], units="lj", mass={1: 1, 2: 2.5})
    assert problems(bare) == {"species"}
    assert 1.4 > bare["species"].values["type 1"] > bare["species"].values["type 2"] > 1.2
    assert "time step" in bare["species"].advice


def test_a_ramp_is_judged_by_its_schedule_and_is_a_drift_without_one(tmp_path):
    run = mixture(tmp_path, "fix move all nvt temp 1.3 1.8 0.1" + recorded(4000, 20))
    health = mpitemp.check(**run)
    assert health.ok and health["drift"].status == health["target"].status == "ok", str(health)
    assert health.schedule == pytest.approx(np.linspace(1.3, 1.8, 201), abs=0.011)
    assert problems(mpitemp.check(**run, mass={1: 1.1, 2: 2.75})) == {"target"}
    bare = mpitemp.check(run["trajectory"], units="lj", mass={1: 1, 2: 2.5})
    assert problems(bare) == {"drift"}
    assert bare["drift"].values["change"] == pytest.approx(0.5, rel=0.2)


def test_a_lagging_thermostat_may_step_and_ramp_from_run_to_run(tmp_path):
    stages = """
    fix move all nve
    fix bath all langevin 1.3 1.3 0.3 1
    dump out all custom 20 dump.bin id type vx vy vz
    run 1500
    fix bath all langevin 2.6 2.6 0.3 2
    run 1500
    fix bath all langevin 2.6 1.0 0.3 3
    run 1000 start 4000 stop 6000
    run 1000 start 4000 stop 6000
    """
    health = mpitemp.check(**mixture(tmp_path, stages))
    assert health.ok and health["target"].status == "ok", str(health)
    assert health.schedule[np.isin(health.step, (2000, 3900))] == pytest.approx([1.3, 2.6], rel=0.01)
    assert health.schedule[health.step == 5000] == pytest.approx(1.8, abs=0.2)


@pytest.mark.parametrize(("timestep", "every"), [(0.018, 50), (0.019, 100), (0.02, 20)])
def test_a_run_that_heats_until_it_explodes_is_caught(tmp_path, timestep, every):
    unstable = f"""
    fix move all nve
    neigh_modify delay 0 every 1 check yes
    timestep {timestep}
    variable hot equal temp
    fix stop all halt 1 v_hot > 50 error continue"""
    run = mixture(tmp_path, unstable + recorded(15000, every), density=0.8442)
    assert mpitemp.check(**run)["drift"].status == "problem"
    assert not mpitemp.verify(**run, expect=1.5).ok


def test_a_thermostat_on_one_axis_is_caught(tmp_path):
    baths = """
    fix move all nve
    compute along all temp/partial 1 0 0
    compute across all temp/partial 0 1 1
    fix a all temp/csvr 1.6 1.6 0.02 3
    fix_modify a temp along
    fix b all temp/csvr 1.2 1.2 0.02 4
    fix_modify b temp across
    run 200
    """
    assert "x is" in mpitemp.check(**mixture(tmp_path, baths + recorded(2000, 20)))["directions"].summary


@pytest.mark.parametrize("frames", [1, 2, 4, 15])
def test_few_frames_decide_nothing(berendsen, frames):
    health = mpitemp.check(**berendsen, stop=frames, mass={1: 1.0, 2: 25.0})
    assert {finding.status for finding in health.findings} == {"unknown", "skipped"}


def test_the_mean_is_tested_against_the_target(berendsen):
    assert mpitemp.check(**berendsen)["target"].values == pytest.approx({"the mean": 1.3, "target": 1.3}, rel=0.01)
    assert mpitemp.check(**berendsen, expect=1.4)["target"].status == "problem"
    assert "target" in problems(mpitemp.check(**berendsen, mass={1: 1.1, 2: 2.75}))
    bare = mpitemp.check(berendsen["trajectory"], units="lj", mass={1: 1, 2: 2.5})
    assert "target" not in [finding.test for finding in bare.findings]


def test_our_own_sheared_fluid_is_healthy():
    health = mpitemp.check(Path(__file__).parents[2] / "examples")
    assert health.ok
    assert health["target"].status == "ok"
    assert health["target"].values["the mean"] == pytest.approx(1, abs=0.02)


DECLARED = {
    "constant energy": "fix move all nve",
    "a wall that is not integrated": """
        region wall block INF INF INF INF 0 0.6
        group wall region wall
        group fluid subtract all wall
        velocity wall scale 4.0
        fix move fluid nve
        fix bath fluid langevin 1.3 1.3 0.3 5""",
    "a wall with no force": """
        region wall block INF INF INF INF 0 0.6
        group wall region wall
        group fluid subtract all wall
        velocity wall set 0 0 0
        fix move all nve
        fix bath fluid langevin 1.3 1.3 0.3 5
        fix still wall setforce 0 0 0""",
    "a wall that is shaken": """
        region wall block INF INF INF INF 0 0.6
        group wall region wall
        group fluid subtract all wall
        fix shake wall move wiggle 0.02 0 0 3
        fix move fluid nve
        fix bath fluid langevin 1.3 1.3 0.3 5""",
    "a drift": """
        velocity all set 2 0 0 sum yes units box
        compute thermal all temp/com
        fix move all nvt temp 1.3 1.3 0.2
        fix_modify move temp thermal""",
    "a flow along an axis that is not thermostatted": """
        compute thermal all temp/partial 0 1 1
        fix move all nvt temp 1.3 1.3 0.2
        fix_modify move temp thermal
        velocity all set 2 0 0 sum yes units box""",
    "a flow in bins": """
        variable push atom 0.8*sin(2*PI*z/lz)
        compute thermal all temp/profile 1 0 0 z 6
        fix move all nvt temp 1.3 1.3 0.2
        fix_modify move temp thermal
        fix push all addforce v_push 0 0""",
    "a cosine flow": """
        compute thermal all viscosity/cos
        fix move all nvt temp 1.3 1.3 0.2
        fix_modify move temp thermal
        fix push all accelerate/cos 0.5
        fix stay all momentum 10 linear 1 1 1""",
}


def test_a_profile_warns_of_a_wall_that_the_check_leaves_out(tmp_path):
    run = mixture(tmp_path, DECLARED["a wall with no force"] + recorded(100, 10))
    with pytest.warns(mpitemp.MpitempWarning, match="atoms keep their velocities"):
        mpitemp.profile(**run, along="z", bins=3)


@pytest.mark.parametrize("name", DECLARED)
def test_what_a_run_declares_is_no_problem(tmp_path, name):
    health = mpitemp.check(**mixture(tmp_path, DECLARED[name] + "\nrun 1500" + recorded(6000, 30)))
    assert health.ok, str(health)
    assert health["species"].status == "ok"
    assert (health["fluctuations"].status == "skipped") == ("flow" in name or name == "constant energy")
    if name != "constant energy":
        assert health["target"].status == "ok"


def test_lammps_drude_pairs_and_their_two_thermostats(tmp_path):
    pairs = """
    units real
    atom_style full
    lattice sc 4.0
    region box block 0 4 0 4 0 4
    create_box 2 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 4
    mass 1 39.5
    mass 2 0.4
    molecule pair pair.mol
    create_atoms 0 box mol pair 3
    pair_style lj/cut 6.0
    pair_coeff * * 0 1
    pair_coeff 1 1 0.24 3.4
    bond_style harmonic
    bond_coeff 1 500 0
    comm_modify vel yes
    fix kinds all drude C D
    fix bath all langevin/drude 150 50 5 1 10 6 zero yes
    fix move all nve
    timestep 0.5
    run 1500
    write_data pairs.data
    """
    molecule = "pair\n\n2 atoms\n1 bonds\n\nCoords\n\n1 0 0 0\n2 0.01 0 0\n\nTypes\n\n1 1\n2 2\n\nBonds\n\n1 1 1 2\n"
    (tmp_path / "pair.mol").write_text(molecule)
    run_lammps(tmp_path, pairs + recorded(10000, 50, mol=True))
    health = mpitemp.check(tmp_path)
    assert health.ok, str(health)
    assert health["target"].status == health["species"].status == "ok"
    assert health["Drude dipoles"].values["dipoles"] == pytest.approx(1, rel=0.3)


def test_drude_pairs_count_as_their_thermostat_counts_them():
    folder = Path(__file__).parents[1] / "data" / "openmm" / "drude"
    with warnings.catch_warnings():
        warnings.simplefilter("error", mpitemp.MpitempWarning)
        warnings.simplefilter("ignore", mpitemp.MpitempNote)
        health = mpitemp.check(folder)
    logged = np.loadtxt(folder / "md.csv", delimiter=",", usecols=-1)
    assert health.temperature == pytest.approx(logged * (1 - health.centre_of_mass_share), rel=1e-4)
    assert health["Drude dipoles"].values["dipoles"] < 10


@pytest.mark.parametrize("rigid", [True, False])
def test_molecular_translation_is_lammps_own_and_the_motions_share_the_heat(tmp_path, rigid):
    bath = "unfix hold\nfix bath all langevin 300 300 20 7\n"
    bath += "fix hold water shake 1e-8 50 0 b 1 a 1\n" if rigid else "timestep 0.25\nrun 1000\n"
    run = water_on_a_wall(tmp_path, bath + recorded(2000, 20, mol=True))
    health = mpitemp.check(**run)
    motions = health["molecular motion"].values
    assert list(motions) == ["translation", "rotation", "internal motion"][: 2 if rigid else 3]
    assert list(motions.values()) == pytest.approx([300] * len(motions), rel=0.06)
    assert list(health["solute/solvent"].values) == ["solute", "water"]

    # What is not translation is what compute temp/chunk leaves when it removes each molecule's velocity.
    water = mpitemp.check(**run, within="water")["molecular motion"].values
    within = mpitemp.run(
        **run, lammps="compute each water chunk/atom molecule", computes="I water temp/chunk each com yes"
    )["I"]
    per_molecule = 3 * water["rotation"] + 3 * water.get("internal motion", 0)
    assert per_molecule * 64 * 0.0019872067 == pytest.approx(2 * within.kinetic_energy.mean(), rel=1e-6)


@pytest.mark.parametrize("with_ids", [True, False])
def test_what_is_off_a_rigid_molecules_rotation_is_not_a_flexible_ones_heat(tmp_path, with_ids):
    """Half-step velocities stretch a held bond a little. Every dimer here stretches, and the last 10 are free to."""
    axes = np.random.default_rng(2).normal(size=(50, 1, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    across = np.cross(axes, [1, 2, 3]) / np.linalg.norm(np.cross(axes, [1, 2, 3]), axis=2, keepdims=True)
    ends, ids = np.array([[1], [-1]]), np.arange(1, 101)
    positions, velocities = (5 + ends * axes / 2).reshape(-1, 3), (ends * (2 * across + 3 * axes)).reshape(-1, 3)
    write_data(tmp_path / "data", 1 + (ids > 80), [1, 1], molecules=(ids + 1) // 2, bonds=ids.reshape(-1, 2).tolist())
    write_dump(tmp_path / "dump", (ids + 1) // 2, [positions], [velocities])
    if with_ids:
        (tmp_path / "dump").write_text((tmp_path / "dump").read_text().replace("id mol type", "id mol other"))
    path = tmp_path / "dump" if with_ids else gas(tmp_path / "h5", positions[None], velocities[None])["trajectory"]
    found = mpitemp.check(path, top=tmp_path / "data", units="lj", lammps="fix s all shake 1e-4 9 0 t 1")
    motions = found["molecular motion"].values
    assert (motions["rotation"], motions["internal motion"]) == pytest.approx(((50 * 8 + 40 * 18) / 100, 18))


def write_dump(path, molecules, positions, velocities):
    with path.open("w") as dump:
        for step, (xs, vs) in enumerate(zip(positions, velocities, strict=True)):
            dump.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(xs)}\nITEM: BOX BOUNDS pp pp pp\n")
            dump.write("0 10\n" * 3 + "ITEM: ATOMS id mol type x y z vx vy vz\n")
            np.savetxt(dump, np.c_[np.arange(len(xs)) + 1, molecules, np.ones(len(xs)), xs % 10, vs], "%.17g")


def test_linear_molecules_and_single_atoms_across_the_boundary(tmp_path):
    """Dimers of unit masses whose three motions are made with known energies, among single atoms."""
    rng, dimers, singles = np.random.default_rng(1), 40, 10
    axes = rng.normal(size=(dimers, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    across = np.cross(axes, rng.normal(size=(dimers, 3)))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    centres, drifts = rng.uniform(9, 11, (dimers + singles, 3)), rng.normal(size=(dimers + singles, 3))
    molecules = np.r_[np.arange(dimers), np.arange(dimers + singles)]
    relative = 2 * across + 3 * axes
    positions = centres[molecules] + np.r_[axes / 2, -axes / 2, np.zeros((singles, 3))]
    velocities = drifts[molecules] + np.r_[relative, -relative, np.zeros((singles, 3))]
    write_dump(tmp_path / "dimers.dump", molecules + 1, [positions], [velocities])
    found = mpitemp.check(tmp_path / "dimers.dump", units="lj", mass=1)["molecular motion"]
    translation = ((drifts[molecules] - drifts[molecules].mean(axis=0)) ** 2).sum() / (3 * (dimers + singles) - 3)
    assert found.values == pytest.approx({"translation": translation, "rotation": 2 * 4 / 2, "internal motion": 2 * 9})
    assert found.status == "unknown"


def test_a_checkpoint_without_the_whole_tensor_still_resumes(tmp_path):
    """The release 3f716b6 wrote it, after 7 of the 13 frames."""
    here = Path(__file__).parent
    (tmp_path / "health.json.checkpoint").write_bytes((here / "check-of-gromacs-sd.checkpoint").read_bytes())
    with pytest.warns(mpitemp.MpitempNote, match="7 of 13 frames were done"):
        resumed = mpitemp.check(here.parent / "data/gromacs/sd", output=tmp_path / "health.json", resume=True)
    fresh = mpitemp.check(here.parent / "data/gromacs/sd")
    assert resumed.temperature == pytest.approx(fresh.temperature, rel=1e-10)
    assert resumed["target"].values["the mean"] == pytest.approx(fresh["target"].values["the mean"])
