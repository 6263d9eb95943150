import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.trajectory_files import (
    DATA,
    by_id,
    dcd_bytes,
    dump_text,
    in_id_order,
    noise,
    opened,
    saved,
    trr_bytes,
    values_of,
)  # fmt: skip

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import Shard, Timestep

START, DRIFT = np.random.default_rng(0).uniform(0, 3, (50, 3)), noise(1, 50)[0].astype(float)


def flight(times):
    return (START + np.multiply.outer(np.array(times, float), DRIFT)) % 3


@pytest.fixture(scope="module")
def liquid(tmp_path_factory):
    """A triclinic Lennard-Jones liquid whose atoms cross the boundaries and change rows."""
    folder = tmp_path_factory.mktemp("liquid")
    dumps = {"v": (1, "vx vy vz"), "x": (1, "x y z"), "xu": (1, "xu yu zu"), "x5": (5, "x y z"), "x60": (60, "x y z")}
    run_lammps(
        folder,
        "lattice fcc 0.8\nregion r prism 0 3 0 3 0 3 1 0 1\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\n"
        "velocity all create 3 1\npair_style lj/cut 2\npair_coeff * * 1 1\nfix 1 all nve\natom_modify sort 2 1\n"
        "neigh_modify every 2 delay 0 check no\nrun 100\nreset_timestep 0\n"
        + "".join(
            f"dump {name} all custom {every} {name} id {columns}\ndump_modify {name} format float %.17g\n"
            for name, (every, columns) in dumps.items()
        )
        + "run 20\nundump v\nundump x\nundump xu\nrun 220\n",
    )
    return folder


@pytest.mark.parametrize("name", ["x", "xu"])
def test_frames_a_step_apart_give_lammps_own_velocities(liquid, name):
    reader, said = opened(liquid / name, finite_difference=True, timestep=Timestep(0.005))
    assert reader.contents.steps.tolist() == list(range(1, 20))
    expected = in_id_order(opened(liquid / "v")[0])[1:-1]
    assert np.allclose(in_id_order(reader, shards=3), expected, rtol=0, atol=1e-11)
    assert (reader.contents.velocity_unit, reader.contents.half_step) == (None, False)
    assert said == "velocities are finite differences of positions, for 19 of the 21 frames: each needs its neighbours."


def test_frames_further_apart_get_a_warning_with_a_fair_estimate(liquid):
    reader, said = opened(liquid / "x5", finite_difference=True, timestep=Timestep(0.005))
    true = in_id_order(opened(liquid / "v")[0])[5::5]
    deficit = 100 * (1 - (in_id_order(reader)[:4] ** 2).sum() / (true**2).sum())
    assert "are 5 steps apart" in said
    assert float(said.split("by roughly ")[1].split("%")[0]) == pytest.approx(deficit, rel=0.4)


def test_frames_too_far_apart_are_refused(liquid):
    with pytest.raises(MpitempError, match=r"too far apart \(60 steps\)"):
        opened(liquid / "x60", finite_difference=True, timestep=Timestep(0.005))


def test_the_data_are_judged_even_if_the_header_says_one_step(tmp_path):
    path = saved(tmp_path / "x", dcd_bytes(noise(6, 50).cumsum(axis=0), magic="CORD", stride=1))
    with pytest.raises(MpitempError, match="correlated by only"):
        opened(path, finite_difference=True)


def test_rounded_coordinates_are_not_trusted(tmp_path):
    path = saved(tmp_path / "x", trr_bytes(range(6), flight(0.002 * np.arange(6)).round(2), "x"))
    with pytest.raises(MpitempError, match="too coarsely rounded"):
        opened(path, finite_difference=True)


def test_units_and_shards_across_periodic_boundaries(tmp_path):
    times = 0.1 * np.arange(6)
    reader, _ = opened(saved(tmp_path / "x", trr_bytes(range(6), flight(times), "x", times)), finite_difference=True)
    shards = [values_of(reader, shard=Shard(index, 5)) for index in range(5)]
    assert np.allclose(np.concatenate(shards, axis=1), DRIFT, atol=1e-5)
    assert np.allclose(values_of(reader, "position"), flight(times[1:-1]))
    assert reader.contents.velocity_unit == pytest.approx(1000)


def test_float32_times_late_in_a_run_give_way_to_the_timestep(tmp_path):
    steps = 10**7 + np.arange(6)
    path = saved(tmp_path / "x", trr_bytes(steps, flight(0.002 * np.arange(6)), "x", width=4))
    assert "too coarse" in opened(path, finite_difference=True)[1]
    assert np.allclose(values_of(opened(path, finite_difference=True, timestep=Timestep(0.002))[0]), DRIFT, atol=1e-4)


@pytest.mark.parametrize("frames", [8, 400])
def test_no_interval_is_invented_where_float32_times_tie(tmp_path, frames):
    steps = 5 * 10**7 + np.arange(frames)
    path = saved(tmp_path / "x", trr_bytes(steps, flight(0.002 * np.arange(frames)), "x"))
    with pytest.raises(MpitempError, match=r"(?s)too coarse.*both have 100000.*Add --timestep"):
        opened(path, finite_difference=True)
    with pytest.raises(MpitempError, match="does not fit"):
        opened(path, finite_difference=True, timestep=Timestep(0.02))
    reader, _ = opened(path, finite_difference=True, timestep=Timestep(0.002, overrides=True))
    assert np.allclose(values_of(reader), DRIFT, atol=2e-4)


def test_exact_times_late_in_a_run_are_not_doubted(tmp_path):
    path = saved(tmp_path / "x", trr_bytes(10**7 + np.arange(6), flight(0.002 * np.arange(6)), "x", width=8))
    reader, said = opened(path, finite_difference=True)
    assert np.allclose(values_of(reader), DRIFT)
    assert "coarse" not in said


def test_nothing_is_differenced_from_one_try_of_a_run_to_another(tmp_path):
    first = trr_bytes(range(12), flight(0.01 * np.arange(12)), "x", 0.01 * np.arange(12), width=8)
    steps = np.arange(3, 8)
    second = trr_bytes(steps, flight(0.01 * steps) + 0.05 * (steps > 0)[:, None, None], "x", 0.01 * steps, width=8)
    reader, _ = opened(saved(tmp_path / "a", first), saved(tmp_path / "b", second), finite_difference=True)
    assert reader.contents.steps.tolist() == [1, 4, 5, 6, 9, 10]
    assert np.allclose(values_of(reader), DRIFT)
    faithful = trr_bytes(steps, flight(0.01 * steps), "x", 0.01 * steps, width=8)
    reader, _ = opened(tmp_path / "a", saved(tmp_path / "b", faithful), finite_difference=True)
    assert reader.contents.steps.tolist() == list(range(1, 11))


def test_a_timestep_for_physical_lengths_is_in_ps(tmp_path):
    path = saved(tmp_path / "x", dcd_bytes(START + 0.1 * np.arange(4)[:, None, None] * DRIFT, magic="CORD", delta=0))
    with pytest.raises(MpitempError, match=r"(?s)holds no times.*--timestep"):
        opened(path, finite_difference=True)
    reader, _ = opened(path, finite_difference=True, timestep=Timestep(0.01))
    assert reader.contents.velocity_unit == pytest.approx(100)
    assert np.allclose(values_of(reader), DRIFT, atol=1e-5)


def test_bursts_of_frames_are_differenced_apart(tmp_path):
    steps = np.array([0, 1, 100, 101, 102, 200, 201])
    path = saved(tmp_path / "x", trr_bytes(steps, flight(0.1 * steps), "x", 0.1 * steps, width=8))
    reader, _ = opened(path, finite_difference=True)
    assert (reader.contents.steps.tolist(), reader.contents.half_step) == ([0, 101, 200], True)
    assert np.allclose(values_of(reader), DRIFT)


def test_atoms_that_come_and_go_have_one_sided_differences(tmp_path):
    ids = [[1, 2, 3], [4, 3, 2, 1, 9], [2, 1, 4], [1, 2]]
    path = saved(tmp_path / "x", dump_text(range(4), flight(0.1 * np.arange(4)), ids=ids, columns="x y z", box=3))
    frames = by_id(opened(path, finite_difference=True, timestep=Timestep(0.1))[0], shards=2)
    assert [sorted(frame) for frame in frames] == [[1, 2, 3, 4], [1, 2, 4]]
    assert all(np.allclose(velocity, DRIFT[atom - 1]) for frame in frames for atom, velocity in frame.items())


def test_refusals(tmp_path):
    with pytest.raises(MpitempError, match="needs at least two"):
        opened(DATA / "gromacs/flexible.gro", finite_difference=True)
    with pytest.raises(MpitempError, match="too little data"):
        opened(saved(tmp_path / "x", trr_bytes([0, 500], flight([0, 0.1]), "x")), finite_difference=True)
    nameless = dump_text(range(3), flight(range(3)), columns="x y z").replace(b"ATOMS id", b"ATOMS type")
    with pytest.raises(MpitempError, match="has no atom ids"):
        opened(saved(tmp_path / "x", nameless), finite_difference=True, timestep=Timestep(1))
    with pytest.raises(MpitempError, match="cannot be used together"):
        opened(tmp_path / "x", finite_difference=True, positions=[tmp_path / "x"])


@pytest.mark.parametrize(
    ("files", "kept"),
    [([range(5), range(4, 9)], 6), ([range(5), range(8, 13)], 6), ([[step] for step in range(5)], 3)],
    ids=["a repeated frame", "a gap", "a file for each frame"],
)
def test_files_with_no_clock(tmp_path, files, kept):
    def xyz(step):
        return "50\n\n" + "".join(f"Ar {x} {y} {z}\n" for x, y, z in START + 0.1 * step * DRIFT)

    paths = [saved(tmp_path / f"{n}.xyz", "".join(map(xyz, steps)).encode()) for n, steps in enumerate(files)]
    velocities = values_of(opened(*paths, finite_difference=True, timestep=Timestep(0.1))[0])
    assert len(velocities) == kept
    assert np.allclose(velocities, DRIFT)


@pytest.mark.parametrize("columns", ["x y z ix iy iz", "xu yu zu"])
@pytest.mark.parametrize("step", [10, 15])
def test_image_flags_may_be_reset(tmp_path, columns, step):
    run_lammps(
        tmp_path,
        "lattice fcc 0.8\nregion r prism 0 3 0 3 0 3 1 0 1\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\n"
        "velocity all create 3 1\npair_style lj/cut 2\npair_coeff * * 1 1\nfix 1 all nve\n"
        "neigh_modify every 1 delay 0\nrun 1000\nreset_timestep 0\n"
        f"dump x all custom 1 x id {columns}\ndump v all custom 1 v id vx vy vz\n"
        "dump_modify x format float %.17g\ndump_modify v format float %.17g\n"
        f"run {step}\nset group all image 0 0 0\nrun 30 upto\n",
    )
    reader, _ = opened(tmp_path / "x", finite_difference=True, timestep=Timestep(0.005))
    expected = in_id_order(opened(tmp_path / "v")[0])[1:-1]
    assert np.allclose(in_id_order(reader, shards=3), expected, rtol=0, atol=1e-11)


def test_unwrapped_atoms_may_fly_further_than_the_box(tmp_path):
    path = saved(
        tmp_path / "x", dump_text(range(4), START + 9 * np.arange(4)[:, None, None] * DRIFT, columns="xu yu zu")
    )
    assert np.allclose(values_of(opened(path, finite_difference=True, timestep=Timestep(9))[0]), DRIFT)


@pytest.mark.parametrize("columns", ["x y z", "xu yu zu"])
def test_in_a_box_a_jump_is_damage_and_a_projectile_is_not(tmp_path, columns):
    positions = START + 0.001 * np.arange(30)[:, None, None] * DRIFT
    positions[:, 0, 0] += 0.2 * np.arange(30)
    positions[:, 2, 1] += 0.3 * np.abs(np.arange(30) - 20)  # It bounces.
    positions[11:, 1, 0] += 1
    path = saved(tmp_path / "x", dump_text(range(30), positions, columns=columns))
    reader, _ = opened(path, finite_difference=True, timestep=Timestep(0.001))
    damage = reader.read(np.arange(28), Shard(), ["velocity"]).damage
    assert reader.contents.steps[list(damage)].tolist() == [10, 11]
    assert "an atom jumps" in damage[9]
