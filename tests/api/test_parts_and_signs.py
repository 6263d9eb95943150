"""A part of a system is not the whole, and what the inputs show of themselves is heeded."""

import warnings

import numpy as np
import pytest
from support.fluids import recorded, water_on_a_wall
from support.small_runs import by_axis, write_data, write_dump, write_h5md
from support.trajectory_files import DATA, noise, opened, saved, trr_bytes, values_of

import mpitemp
from mpitemp import MpitempError, MpitempWarning, spec

TRR, TPR = DATA / "gromacs/rigid.trr", DATA / "gromacs/rigid.tpr"
WALL_MASS, WATER_MASS = 64 * 39.948, 64 * 18.0154


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    then = "group oxygen type 1\nthermo 10\n"
    for name in ("wall", "oxygen", "all"):
        then += f"dump d{name} {name} custom 10 {name}.dump id type x y z vx vy vz\n"
        then += f"dump_modify d{name} format float %.17g\n"
    return water_on_a_wall(tmp_path_factory.mktemp("wall"), then + recorded(30, 10))


def part(run, name):
    return {**run, "trajectory": run["trajectory"].with_name(f"{name}.dump")}


def test_a_dumped_group_pays_its_share_of_the_centre_of_mass(wall):
    expected = 3 * 64 - 3 * WALL_MASS / (WALL_MASS + WATER_MASS)
    assert mpitemp.profile(**part(wall, "wall"), by="type").dof == pytest.approx([expected], abs=1e-3)
    found = mpitemp.run(**part(wall, "wall"), computes="T wall temp", local_dof=True)
    assert found["T"].dof[0] == pytest.approx(expected, abs=1e-3)


def test_norm_divides_by_all_the_atoms(wall):
    whole, dumped = (mpitemp.run(**run, computes="T wall temp", norm=True)["T"] for run in (wall, part(wall, "wall")))
    assert dumped.kinetic_energy == pytest.approx(whole.kinetic_energy, rel=1e-5)


def test_cut_molecules_are_not_checked_as_whole_ones(wall):
    assert mpitemp.check(**part(wall, "oxygen"))["molecular motion"].status == "skipped"


@pytest.fixture
def some_waters(tmp_path):
    velocities = values_of(opened(TRR)[0])
    return saved(tmp_path / "part.trr", trr_bytes(range(0, 50, 10), velocities[:, 30:45]))


def test_a_subset_reads_as_that_group_of_the_whole(some_waters):
    given = {"top": TPR, "constraints": "water", "local_dof": True}
    whole = mpitemp.run(TRR, **given, groups={"few": "id 31:45"})["few"]
    found = mpitemp.run(some_waters, **given, subset="id 31:45")["thermo_temp"]
    assert found.dof == pytest.approx(5 * 6 - 3 * 5 / 20)
    assert found.temperature == pytest.approx(whole.temperature)
    assert mpitemp.run(some_waters, top=TPR, constraints="water", subset="id 31:45")["thermo_temp"].dof[0] == 29.25


def test_a_subset_must_fit(some_waters):
    with pytest.raises(MpitempError, match="say which it holds with --subset"):
        mpitemp.run(some_waters, top=TPR)
    with pytest.raises(MpitempError, match=r"picks 12 atoms .* has 15"):
        mpitemp.run(some_waters, top=TPR, subset="id 1:12")


def dump_of(path, velocities, **columns):
    ids = {"id": np.arange(1, velocities.shape[1] + 1)}
    return write_dump(path, [{**ids, **columns, **by_axis("v{}", frame)} for frame in velocities])


def test_atoms_frozen_along_one_axis(tmp_path):
    velocities = noise(3, 100)
    velocities[:, :30, 2] = 0
    dump = dump_of(tmp_path / "dump", velocities)
    with pytest.warns(MpitempWarning, match="30 atoms whose velocity along an axis is exactly zero"):
        mpitemp.run(dump, units="lj", mass=1)
    with warnings.catch_warnings(action="error"):
        mpitemp.run(dump, units="lj", mass=1, computes="T all temp/partial 1 1 0")


@pytest.mark.parametrize(
    ("columns", "what"),
    [({"type": [2, 1] * 5}, "types"), ({"mass": [1.0, 3.0] * 5}, "masses"), ({"type": [1, 2] * 5}, None)],
)
def test_a_topology_that_contradicts_the_trajectory(tmp_path, columns, what):
    top = write_data(tmp_path / "data", [1, 2] * 5, [1.0, 2.0])
    dump = dump_of(tmp_path / "dump", noise(2, 10), **{name: np.array(values) for name, values in columns.items()})
    with pytest.warns(MpitempWarning, match=f"the {what} in") if what else warnings.catch_warnings(action="error"):
        mpitemp.run(dump, top=top, units="lj")


def test_drude_particles_counted_as_atoms(tmp_path):
    top = write_data(tmp_path / "data", [1, 2] * 5, [15.6, 0.4])
    with pytest.warns(MpitempWarning, match="Drude particles"):
        mpitemp.run(dump_of(tmp_path / "dump", noise(2, 10)), top=top, units="metal")


@pytest.mark.parametrize("unit", [30, 100 / 20.455, 40000])
def test_a_mean_that_nothing_is_simulated_at(unit):
    with pytest.warns(MpitempWarning, match="unlikely for atoms"):
        mpitemp.run(TRR, mass=1, velocity_unit=unit)


@pytest.mark.parametrize("corner", [0, -5])
def test_regions_take_any_periodic_image(tmp_path, corner):
    rng, velocities = np.random.default_rng(0), noise(2, 200)
    inside = corner + rng.uniform(0, 10, (2, 200, 3))
    images = rng.choice([0, 0, 0, 0, 1, -2], (2, 200, 3))
    path = write_h5md(tmp_path / "run.h5", velocity=velocities, position=inside + 10 * images)
    lower = spec.TempRegion("T", region=spec.Block(x=(-np.inf, corner + 4)))
    found = mpitemp.run(path, units="lj", mass=1, computes=lower)["T"]
    assert found.count.tolist() == (inside[..., 0] <= corner + 4).sum(axis=1).tolist()


@pytest.mark.parametrize("bad", [0, 1, 3])
def test_set_up_goes_past_a_frame_that_is_skipped(wall, tmp_path, bad):
    frames = wall["trajectory"].with_name("all.dump").read_text().split("ITEM: TIMESTEP\n")
    lines = frames[bad + 1].splitlines(True)
    lines[20] = " ".join("?" for _ in lines[20].split()) + "\n"
    frames[bad + 1] = "".join(lines)
    (tmp_path / "all.dump").write_text("ITEM: TIMESTEP\n".join(frames))
    options = {"top": wall["trajectory"].with_name("system.data"), "units": "real", "constraints": "water"}
    found = mpitemp.profile(tmp_path / "all.dump", **options, by="type", skip_bad_frames=True)
    assert found.frames == 3
    assert found.dof.sum() == pytest.approx(3 * 256 - 3 * 64 - 3)
