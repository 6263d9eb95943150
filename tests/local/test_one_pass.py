"""A profile's single pass, its sums over many cells and its windows side by side, against plain NumPy."""

import math

import numpy as np
import pytest
from support.command import mpitemp as command
from support.trajectory_files import dump_text, saved, trr_frame

import mpitemp
from mpitemp import _sums
from mpitemp.physics.sums import CELL, MOMENTS, TOTAL, WORDS, Sums, TouchedCells, rounded

pytestmark = pytest.mark.filterwarnings("ignore:a cell holds only", "ignore:the last window", "ignore:resuming from")
LJ = {"units": "lj", "mass": 1}


@pytest.fixture(params=["baseline", "AVX2", "AVX-512"])
def build(request):
    usual = _sums.instructions()
    _sums.instructions(request.param)
    yield
    _sums.instructions(usual)


@pytest.mark.parametrize("tile", [1, 256])
@pytest.mark.parametrize("cells", [3, 300, 5000])
def test_the_fused_sums_have_the_bits_of_the_separate_ones(build, tile, cells):
    """The values span many digit places, so that an exact sum has to raise its place again and again."""
    random, rows = np.random.default_rng(cells), 1300
    weights, counts, losses = random.uniform(0, 1, (3, 1, rows)) * np.geomspace(1e-20, 1e20, rows)
    vectors, cell_of = random.normal(size=(2, rows, 3)).astype(np.float32), random.integers(-1, cells, (2, rows))

    def separately(terms, *arguments):
        words = np.zeros((2, cells, terms, WORDS), np.int64)
        Sums(words, rows, tile).add(*arguments, cell_of=cell_of)
        return rounded(words)

    energies = weights * (vectors.astype(float) ** 2).sum(axis=-1)
    parts = [separately(MOMENTS, weights, vectors), *(separately(TOTAL, each) for each in (energies, counts, losses))]
    expected = np.concatenate(parts, axis=-1)
    words = np.zeros((2, cells, CELL, WORDS), np.int64)
    Sums(words, rows, tile).add_cells(weights, vectors, counts, losses, cell_of)
    np.testing.assert_array_equal(rounded(words), expected)
    assert expected[1, cell_of[1].max(), 4] == pytest.approx(math.fsum(energies[1, cell_of[1] == cell_of[1].max()]))
    if cells > 256:
        words[:], touched = 0, TouchedCells(cells)
        Sums(words, rows, tile, touched).add_cells(weights, vectors, counts, losses, cell_of)
        assert sorted(touched.cells) == sorted(set(cell_of.ravel()) - {-1})
        np.testing.assert_array_equal(rounded(words)[:, : len(touched.cells)], expected[:, touched.cells])
        assert not words[:, len(touched.cells) :].any()


def drawn(frames, atoms, drift=0.0):
    random = np.random.default_rng(atoms)
    positions, velocities = random.uniform(0, 10, (frames, atoms, 3)), random.normal(size=(frames, atoms, 3))
    velocities[1::2] += drift
    return positions, velocities


def as_dump(path, positions, velocities):
    values = np.concatenate([positions, velocities], axis=-1)
    return saved(path, dump_text(range(len(values)), values, columns="x y z vx vy vz"))


def heat_and_freedom(cell_of, velocities, cells):
    """For each frame and cell."""
    heat, freedom = np.zeros((2, len(velocities), cells))
    for frame, cell in {(frame, cell) for frame, own in enumerate(cell_of) for cell in own}:
        inside = velocities[frame, cell_of[frame] == cell]
        heat[frame, cell], freedom[frame, cell] = ((inside - inside.mean(axis=0)) ** 2).sum(), 3 * len(inside) - 3
    return heat, freedom


@pytest.mark.parametrize("drift", [0, 30, 1e4, 1e8])
@pytest.mark.parametrize("bins", [3, 40])
def test_a_large_drift_costs_no_digits(tmp_path, drift, bins):
    positions, velocities = drawn(4, 90, drift)
    path = as_dump(tmp_path / "dump.lammpstrj", positions, velocities)
    found = mpitemp.profile(path, **LJ, along="z", bins=bins, directions=True)
    heat, freedom = (
        each.sum(axis=0) for each in heat_and_freedom((positions[..., 2] * bins / 10).astype(int), velocities, bins)
    )
    np.testing.assert_allclose(found.temperature, heat / np.where(freedom, freedom, np.nan), rtol=1e-10)
    np.testing.assert_allclose(found.directions.mean(axis=1), found.temperature, rtol=1e-10)


@pytest.mark.parametrize("suffix", ["trr", "lammpstrj"])
def test_many_cells_have_the_same_bytes_on_any_ranks(tmp_path, suffix):
    """Every other frame drifts so fast that it is read again."""
    positions, velocities = drawn(4, 3000, 1e3)
    path, flags = tmp_path / f"md.{suffix}", ["--mass", 1, "--along", "xyz", "--bins", 17]
    if suffix == "trr":
        saved(path, b"".join(trr_frame(n, x=positions[n], v=velocities[n], box=10.0, width=8) for n in range(4)))
    else:
        as_dump(path, positions, velocities)
        found = mpitemp.profile(path, **LJ, along="xyz", bins=17)
        heat, freedom = heat_and_freedom((positions * 1.7).astype(int) @ [17**2, 17, 1], velocities, 17**3)
        np.testing.assert_allclose(np.nan_to_num(found.temperature) * found.dof, heat.mean(axis=0), rtol=1e-8)
        np.testing.assert_allclose(found.dof, freedom.mean(axis=0), atol=1e-12)
        flags += ["--units", "lj"]
    assert (
        command("profile", path, *flags, "--split", "atoms", ranks=3).stdout == command("profile", path, *flags).stdout
    )


@pytest.mark.parametrize("window", [1, 7, 32])
def test_windows_side_by_side_equal_each_on_its_own(tmp_path, window):
    positions, velocities = drawn(200, 30)
    velocities[70, 3, 0] = np.nan
    path = as_dump(tmp_path / "dump.lammpstrj", positions, velocities)
    asked = {**LJ, "along": "z", "bins": 3, "density": True, "directions": True, "fit": "0:10", "skip_bad_frames": True}
    with pytest.warns(mpitemp.MpitempWarning, match="skipped 1 bad frame"):
        found = mpitemp.profile(path, **asked, window=window)
    starts = [start for start in range(0, 200, window) if (start, window) != (70, 1)]
    assert found.frame[::3].tolist() == starts
    for number in (0, 1, len(starts) - 2, len(starts) - 1):
        alone = mpitemp.profile(path, **asked, start=starts[number], stop=starts[number] + window)
        for name in ("position", "temperature", "error", "count", "dof", "flow", "density", "directions"):
            np.testing.assert_array_equal(getattr(found, name)[3 * number : 3 * number + 3], getattr(alone, name))
        assert found.gradients[number].slope == alone.gradients[0].slope
