"""Each shape of a profile against LAMMPS's fix ave/chunk, and what LAMMPS lacks against algebra."""

import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.fluids import mixture, recorded, water_droplet, water_on_a_wall
from support.small_runs import gas
from support.trajectory_files import in_id_order, opened

import mpitemp

SIDE = 6 * (4 / 0.7) ** (1 / 3)
SHAPES = {
    "grid": ("bin/2d x lower 0.25 z lower 0.5 units reduced", {"along": "xz", "bins": "4x2"}),
    "cube": ("bin/3d x lower 0.5 y lower 0.25 z lower 0.5 units reduced", {"along": "xyz", "bins": (2, 4, 2)}),
    "range": (
        "bin/1d y 2 1.5 bound y 2 8 discard yes units box",
        {"along": "y", "bins": 4, "range": "2:8"},
    ),
    "shells": (
        "bin/sphere 1 2 9 1.5 4.5 3 pbc yes discard yes units box",
        {"along": "r", "bins": 3, "range": (1.5, 4.5), "center": (1, 2, 9)},
    ),
    "tubes": (  # LAMMPS's own pbc is unreliable for these, so they stay inside the box.
        f"bin/cylinder y lower {1.001 * SIDE} 5 6 0 4 4 discard yes units box",
        {"along": "ry", "bins": 4, "range": (0, 4), "center": "5,0,6"},
    ),
    "types": ("type", {"by": "type"}),
}
AVERAGES = """
compute {name} all chunk/atom {chunks}
compute {name}_flow all temp/chunk {name} com yes
fix {name}_frame all ave/chunk 10 10 100 {name} temp vx density/mass bias {name}_flow cdof -3 format " %.17g" &
    file {name}.frame
fix {name}_none all ave/chunk 10 10 100 {name} temp vx density/mass format " %.17g" file {name}.none
"""


def averages(names):
    return "reset_timestep 0\n" + "".join(AVERAGES.format(name=name, chunks=SHAPES[name][0]) for name in names)


def tables(path):
    """Of all the windows: the coordinates, and then the count, temperature, vx and density."""
    rows = np.array([line.split()[1:] for line in path.read_text().splitlines() if line.startswith("  ")], float)
    return rows[:, :-4], *rows[:, -4:].T


@pytest.fixture(scope="module")
def upright(tmp_path_factory):
    folder = tmp_path_factory.mktemp("upright")
    then = "velocity all ramp vx -1 1 z 0 6 sum yes\nfix move all nve\n" + averages(SHAPES) + recorded(300, 10)
    return folder, mixture(folder, then, box="block 0 6 0 6 0 6")


@pytest.mark.parametrize(
    ("name", "flow"),
    [(name, flow) for name in SHAPES for flow in ("frame", "none") if (name, flow) != ("types", "frame")],
)
def test_each_window_of_each_shape_is_that_of_fix_ave_chunk(upright, name, flow):
    folder, run = upright
    places, count, temperature, _, density = tables(folder / f"{name}.{flow}")
    found = mpitemp.profile(**run, **SHAPES[name][1], flow=flow, window=10, start=1, density=name != "types")
    np.testing.assert_allclose(found.temperature, temperature, rtol=1e-10)
    np.testing.assert_allclose(found.count, count, rtol=1e-5)
    assert list(np.unique(found.frame)) == [1, 11, 21]
    if name != "types":
        np.testing.assert_allclose(found.density, density * (1.001 if name == "tubes" else 1), rtol=1e-9)
        ours = found.position[:, None] if found.coordinates is None else found.coordinates / SIDE
        np.testing.assert_allclose(ours, places[:, : ours.shape[1]], rtol=1e-5)


@pytest.mark.parametrize("name", ["grid", "cube"])
def test_a_grid_follows_a_box_that_tilts_and_grows(tmp_path, name):
    then = "fix move all nve\nfix strain all deform 1 xy erate 0.2 z erate 0.1\n" + averages([name]) + recorded(200, 10)
    run = mixture(tmp_path, then, box="prism 0 5 0 5 0 5 0.5 -1 1.5")
    _, count, temperature, *_ = tables(tmp_path / f"{name}.frame")
    found = mpitemp.profile(**run, **SHAPES[name][1], window=10, start=1)
    np.testing.assert_allclose(found.temperature, temperature, rtol=1e-10)
    np.testing.assert_allclose(found.count, count, rtol=1e-5)


def test_bins_follow_a_slab_across_the_periodic_side(tmp_path):
    rng = np.random.default_rng(1)
    heights = np.repeat([-1.5, -0.5, 0.5, 1.5], 10)
    positions = rng.uniform(0, 10, (30, 40, 3))
    positions[..., 2] = (heights + 0.7 * np.arange(30)[:, None]) % 10
    velocities = rng.normal(size=(30, 40, 3)) * (3 + heights)[:, None]
    run = gas(tmp_path / "slab.h5", positions, velocities)
    found = mpitemp.profile(**run, along="z", bins=10, center="all", flow="none")
    np.testing.assert_allclose(found.position, np.arange(-4.5, 5))
    np.testing.assert_allclose(found.temperature[3:7], (velocities**2).reshape(30, 4, 30).mean(axis=(0, 2)), rtol=1e-12)
    assert np.isnan(found.temperature[[0, 1, 2, 7, 8, 9]]).all()


def test_the_mean_flow_costs_each_cell_one_drift_for_the_whole_window(tmp_path):
    rng = np.random.default_rng(2)
    positions, velocities = rng.uniform(0, 10, (40, 100, 3)), rng.normal(size=(40, 100, 3))
    cells = (positions[..., 0].astype(int) * 10 + positions[..., 1].astype(int)).ravel()
    velocities += 5 * rng.normal(size=(100, 3))[cells].reshape(velocities.shape)
    run = gas(tmp_path / "gas.h5", positions, velocities)
    found = mpitemp.profile(**run, along="xy", bins=10, flow="mean", directions=True)
    variances = np.array([velocities.reshape(-1, 3)[cells == cell].var(axis=0, ddof=1) for cell in range(100)])
    np.testing.assert_allclose(found.directions, variances, rtol=1e-10)
    np.testing.assert_allclose(found.temperature, variances.mean(axis=1), rtol=1e-10)
    np.testing.assert_allclose(found.dof, 3 * (np.bincount(cells) - 1) / 40, rtol=1e-12)
    with pytest.warns(mpitemp.MpitempWarning, match="--flow mean"):
        mpitemp.profile(**run, along="xy", bins=10)


def test_a_gradients_error_covers_the_truth_as_often_as_it_claims(tmp_path):
    """Velocities that remember their past, under a wave of heat that sways all the slabs together."""
    rng, windows, frames, slope = np.random.default_rng(3), 150, 256, 0.05
    noise = rng.normal(size=(windows * frames, 31, 3))
    for frame in range(1, len(noise)):
        noise[frame] = 0.7 * noise[frame - 1] + 0.51**0.5 * noise[frame]
    heights = np.repeat(np.arange(0.5, 10), 3)
    temperatures = 1 + slope * heights + 0.25 * np.tanh(noise[:, 30, :1]) * (heights - 5) / 2
    positions = np.broadcast_to(heights[:, None], (len(noise), 30, 3))
    run = gas(tmp_path / "gas.h5", positions, noise[:, :30] * np.sqrt(temperatures)[..., None])
    found = mpitemp.profile(**run, along="z", bins=10, flow="none", window=frames, fit="0:10")
    misses = np.array([abs(each.slope - slope) / each.error for each in found.gradients])
    print(f"within one error: {np.mean(misses < 1):.0%}; within two: {np.mean(misses < 2):.0%}")
    assert len(misses) == windows
    assert 0.58 < np.mean(misses < 1) < 0.80
    assert np.mean(misses < 2) > 0.90


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    """A field lines the water up, as a charged wall does."""
    field = "unfix hold\nfix field water efield 0 0 0.6\nfix bath all langevin 300 300 40 7\n"
    field += "fix hold water rattle 1e-8 50 0 b 1 a 1\nrun 300\n"
    folder = tmp_path_factory.mktemp("aligned")
    return folder, water_on_a_wall(folder, field + "reset_timestep 0\n" + recorded(6000, 15, mol=True))


def test_an_atoms_freedom_along_each_axis_is_the_diagonal_of_the_projector(aligned):
    """Sanderson, Tee and Searles's shares, by another road: project out the constraints in mass-weighted space."""
    reader, _ = opened(aligned[1]["trajectory"])
    types, positions, velocities = (in_id_order(reader, field)[5] for field in ("type", "unwrapped", "velocity"))
    found = mpitemp.profile(**aligned[1], within="water", by="atom", flow="none", directions=True, start=5, stop=6)
    masses = np.array([15.9994, 1.008, 1.008])
    expected = []
    for sites in positions[types < 3].reshape(-1, 3, 3):
        gradients = np.zeros((3, 3, 3))
        for row, (one, other) in enumerate([(0, 1), (0, 2), (1, 2)]):
            gradients[row, one], gradients[row, other] = sites[one] - sites[other], sites[other] - sites[one]
        weighted = (gradients / np.sqrt(masses)[:, None]).reshape(3, 9)
        expected.append(1 - np.diag(np.linalg.pinv(weighted) @ weighted).reshape(3, 3))
    energies = velocities[types < 3] ** 2 * np.tile(masses, 64)[:, None] * 48.88821291**2 / 0.0019872067
    np.testing.assert_allclose(energies / found.directions, np.concatenate(expected), rtol=1e-6)
    np.testing.assert_allclose(found.dof[:3], [2.8106, 1.5947, 1.5947], atol=1e-4)  # The paper's, for SPC/E


def test_aligned_water_at_a_wall_is_flat_along_each_direction(aligned):
    found = mpitemp.profile(**aligned[1], along="z", bins=4, by="type", flow="none", directions=True)
    filled = found.dof > 20
    # A third of the freedom has √3 times the error.
    gaps = (found.directions - 300)[filled] / (3**0.5 * found.error[filled, None])
    print(
        f"{gaps.size} values, {np.sqrt(np.mean(gaps**2)):.2f} errors from 300 K, and at most {np.abs(gaps).max():.1f}"
    )
    assert np.abs(gaps).max() < 3.5
    plain = mpitemp.run(**aligned[1], groups={"H": "type 2"}, computes="H H temp")["H"].tensor[:, :3].mean(axis=0)
    assert np.ptp(plain) > 0.15 * plain.mean()  # Equal thirds would have shown this.


def test_a_droplet_of_rigid_water_is_flat_in_its_shells(tmp_path):
    found = mpitemp.profile(**water_droplet(tmp_path), along="r", center="all", range="0:10", bins=5, flow="none")
    gaps = (found.temperature - 300) / found.error
    print(f"{found.temperature.round(1)} ± {found.error.round(1)}")
    assert np.abs(gaps).max() < 3
    assert np.median(found.error) < 5


def test_molecules_have_their_true_shares_and_their_places(aligned):
    found = mpitemp.profile(**aligned[1], within="water", by="mol", flow="none")
    assert found.label == tuple(map(str, range(1, 65)))
    np.testing.assert_allclose(found.dof, 6, rtol=1e-9)
    whole = mpitemp.run(**aligned[1], computes=mpitemp.spec.Temp("W", "water", extra_dof=0))["W"].temperature
    assert found.temperature.mean() == pytest.approx(whole.mean(), rel=1e-9)
    atoms = mpitemp.profile(**aligned[1], within="water", by="atom", stop=1).points.reshape(64, 3, 3)
    apart = (found.points[:, None] - atoms + 6.2) % 12.4 - 6.2
    assert np.linalg.norm(apart, axis=2).max() < 1


@pytest.mark.parametrize(
    "flags",
    [
        "--along xz --bins 3x4 --flow mean --window 150 --density --directions --by type",
        "--along r --center water --bins 4 --directions --fit 0:6",
    ],
)
def test_a_field_has_the_same_bytes_on_any_ranks_and_loads_back(aligned, flags, tmp_path):
    words = ["profile", aligned[1]["trajectory"], "--replay", aligned[1]["lammps_input"], *flags.split()]
    alone = command(*words).stdout
    for ranks, split in ((3, "atoms"), (2, "frames")):
        command(*words, "--split", split, "-o", tmp_path / f"{split}.json", ranks=ranks)
    assert (tmp_path / "atoms.json").read_bytes() == (tmp_path / "frames.json").read_bytes()
    found = mpitemp.load(tmp_path / "atoms.json")
    for name in ("copy.h5", "copy.csv"):
        mpitemp.save(found, tmp_path / name)
        loaded = mpitemp.load(tmp_path / name)
        mpitemp.save(loaded, tmp_path / "again.csv")
        assert (tmp_path / "again.csv").read_text() == alone
        assert loaded.shape == found.shape
        assert loaded.gradients == (found.gradients if name == "copy.h5" else ())
        mpitemp.plot(loaded, tmp_path / "picture.png")
    windowed = "--window" in flags
    start = ["frame", "time", "label", "x", "z", "temperature"] if windowed else ["position", "temperature"]
    assert list(csv_columns(alone))[: len(start)] == start


def test_a_checkpoint_does_not_grow_with_the_frames(tmp_path):
    rng = np.random.default_rng(4)
    run = gas(tmp_path / "gas.h5", rng.uniform(0, 10, (16000, 20, 3)), rng.normal(size=(16000, 20, 3)))
    sizes, seen = [], [0]
    for frames in (1000, 8000):
        with pytest.raises(mpitemp.Stopped):
            mpitemp.profile(
                **run,
                along="z",
                output=tmp_path / "out.json",
                resume=True,
                progress=lambda done, _: seen.append(done),
                should_stop=lambda frames=frames: seen[-1] >= frames,
            )
        sizes.append(sum(path.stat().st_size for path in tmp_path.glob("out.json*")))
    assert 0 < max(sizes) < 512 * 20 * 6 * 8 + 20_000  # The blocks of each slab's energy, freedom, mass and momentum
    resumed = mpitemp.profile(**run, along="z", output=tmp_path / "out.json", resume=True)
    np.testing.assert_array_equal(resumed.error, mpitemp.profile(**run, along="z").error)
