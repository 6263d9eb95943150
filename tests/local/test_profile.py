import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.fluids import mixture, recorded, water_on_a_wall
from support.trajectory_files import in_id_order, opened

import mpitemp

SLABS = """
reset_timestep 0
compute slabs all chunk/atom bin/1d {axis} lower {width} units reduced
compute flow {group} temp/chunk slabs com yes
fix local {group} ave/chunk {every} {samples} {steps} slabs temp vx {options} format " %.17g" file chunks.txt
"""


def ave_chunk(folder):
    """fix ave/chunk's last table: coordinate, count, temperature and vx."""
    lines = (folder / "chunks.txt").read_text().splitlines()
    return np.array([line.split()[1:] for line in lines if line.startswith("  ")], float).T


def slabs(axis, bins, every, steps, group="all", options="bias flow cdof -3"):
    return SLABS.format(
        axis=axis, width=1 / bins, every=every, samples=steps // every, steps=steps, group=group, options=options
    )


@pytest.fixture(scope="module")
def gradient(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gradient")
    heat = """
    fix move all nve
    region cold block INF INF INF INF 0 1.5
    region hot block INF INF INF INF 6 7.5
    fix sink all ehex 1 -20 region cold
    fix source all ehex 1 20 region hot
    run 3000
    """
    return folder, mixture(folder, heat + slabs("z", 8, 20, 4000) + recorded(4000, 20), box="block 0 3 0 3 0 12")


def test_a_thermal_gradient_is_that_of_fix_ave_chunk(gradient):
    folder, run = gradient
    fraction, count, temperature, _ = ave_chunk(folder)
    found = mpitemp.profile(**run, along="z", bins=8, start=1)
    assert temperature.max() > 1.2 * temperature.min()
    np.testing.assert_allclose(found.temperature, temperature, rtol=1e-10)
    np.testing.assert_allclose(found.count, count, rtol=1e-5)
    np.testing.assert_allclose(found.dof, 3 * found.count - 3, rtol=1e-12)
    np.testing.assert_allclose(found.position, fraction * 12 * (4 / 0.7) ** (1 / 3), rtol=1e-10)
    # No mean of 200 frames is known worse than one frame, or much better than 200 independent ones.
    one_frame = found.temperature * np.sqrt(2 / found.dof)
    known = np.isfinite(found.error)
    assert known.sum() >= 6
    assert (found.error < one_frame)[known].all()
    assert (found.error > 0.5 * one_frame / np.sqrt(200))[known].all()


def test_labels_within_slabs_add_up_to_the_slabs(gradient):
    _, run = gradient
    whole = mpitemp.profile(**run, along="z", bins=8)
    parts = mpitemp.profile(**run, along="z", bins=8, by="type")
    assert parts.label == ("1",) * 8 + ("2",) * 8
    np.testing.assert_allclose(parts.dof.reshape(2, 8).sum(axis=0), whole.dof, rtol=1e-12)
    energy = (parts.temperature * parts.dof).reshape(2, 8).sum(axis=0)
    np.testing.assert_allclose(energy, whole.temperature * whole.dof, rtol=1e-12)


@pytest.mark.parametrize(("ranks", "split"), [(2, "atoms"), (3, "frames")])
def test_the_same_bytes_on_any_ranks(gradient, ranks, split):
    _, run = gradient
    flags = ["profile", run["trajectory"], "--lammps-input", run["lammps_input"], "--along", "z", "--by", "type"]
    alone = command(*flags).stdout
    assert alone.splitlines()[0] == "label,position,temperature,error,n,dof,vx,vy,vz"
    assert command(*flags, "--split", split, ranks=ranks).stdout == alone


def test_a_sheared_fluid_shows_its_flow_and_its_thermal_temperature(tmp_path):
    rate, bins = 0.5, 16
    shear = f"""
    fix move all nvt/sllod temp 1.0 1.0 0.1
    fix shear all deform 1 xy erate {rate} remap v
    run 2000
    """
    run = mixture(tmp_path, shear + slabs("y", bins, 20, 3000) + recorded(3000, 20), box="prism 0 4 0 4 0 4 0 0 0")
    found = mpitemp.profile(**run, along="y", bins=bins, start=1)
    np.testing.assert_allclose(found.temperature[1:-1], ave_chunk(tmp_path)[2, 1:-1], rtol=1e-10)
    # LAMMPS bins an atom that has just left the box on the far side, but with the velocity of this side.
    reader, side = opened(run["trajectory"])[0], 4 * (4 / 0.7) ** (1 / 3)
    types, positions, velocities = (in_id_order(reader, field)[1:] for field in ("type", "position", "velocity"))
    crossings, fractions = np.divmod(positions[..., 1] / side, 1)
    velocities[..., 0] -= crossings * rate * side
    for slab in (0, bins - 1):
        masses = np.where((fractions * bins).astype(int) == slab, np.where(types == 1, 1, 2.5), 0)[..., None]
        flows = (masses * velocities).sum(axis=1, keepdims=True) / masses.sum(axis=1, keepdims=True)
        heat, dof = (masses * (velocities - flows) ** 2).sum(), 3 * (np.count_nonzero(masses) - len(masses))
        assert found.temperature[slab] == pytest.approx(heat / dof, rel=1e-10)
    assert np.polyfit(found.position, found.flow[:, 0], 1)[0] == pytest.approx(rate, rel=0.03)
    assert np.corrcoef(found.position, found.flow[:, 0])[0, 1] > 0.999
    assert np.average(found.temperature, weights=found.dof) == pytest.approx(1.0, rel=0.02)
    assert mpitemp.run(**run)["thermo_temp"].temperature.mean() > 1.5


def test_a_group_in_a_changing_box(tmp_path):
    breathe = "fix move all npt temp 1.3 1.3 0.5 iso 2 6 2\n"
    run = mixture(tmp_path, breathe + slabs("x", 2, 10, 500, group="heavy") + recorded(500, 10))
    found = mpitemp.profile(**run, along="x", bins=2, start=1, within="heavy")
    np.testing.assert_allclose(found.temperature, ave_chunk(tmp_path)[2], rtol=1e-10)


@pytest.fixture(scope="module")
def interface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interface")
    bath = "unfix hold\nfix bath all langevin 300 300 50 7\nfix hold water shake 1e-8 50 0 b 1 a 1\n"
    plain = slabs("z", 8, 25, 7500, options="bias flow cdof -3")
    return folder, water_on_a_wall(folder, bath + plain + recorded(7500, 25, mol=True))


def test_rigid_water_at_an_interface_is_flat_where_a_plain_count_steps(interface):
    folder, run = interface
    found, plain = mpitemp.profile(**run, along="z", bins=8, start=1), ave_chunk(folder)[2]
    assert plain[1:3].mean() == pytest.approx(200, rel=0.05)
    assert plain[5:7].mean() == pytest.approx(300, rel=0.05)
    assert (np.abs(found.temperature - 300) < 4 * found.error).all()
    assert (4 * found.error < (300 - 200) / 2).all(), "the errors could hide the step"


def test_oxygen_and_hydrogen_have_their_true_shares_and_one_temperature(interface):
    _, run = interface
    found = mpitemp.profile(**run, by="type")
    masses = np.array([15.9994, 1.008, 39.948])
    shares = found.dof / found.count + 3 * masses / (masses @ found.count)
    np.testing.assert_allclose(shares, [2.8106, 1.5947, 3], atol=5e-5)
    assert found.dof.sum() == pytest.approx(3 * 256 - 3 * 64 - 3, rel=1e-12)
    assert (np.abs(found.temperature - 300) < 4 * found.error).all()


def test_too_few_frames_give_no_error_bars(gradient):
    _, run = gradient
    done = command("profile", run["trajectory"], "--lammps-input", run["lammps_input"], "--along", "z", "--stop", 5)
    assert np.isnan(csv_columns(done.stdout)["error"]).all()
    assert "Too few frames for error bars" in done.stderr


@pytest.mark.parametrize("analyse", [lambda **more: mpitemp.profile(along="z", by="type", **more), mpitemp.check])
@pytest.mark.filterwarnings("ignore:resuming from")
def test_a_stopped_analysis_resumes_to_the_same_bytes(gradient, tmp_path, analyse, monkeypatch):
    monkeypatch.setattr("mpitemp.loop.sizes._BLOCK_BYTES", (1, 1 << 30))  # The run is shorter than a usual block.
    _, run = gradient
    seen = []
    analyse(**run, output=tmp_path / "whole.json")
    with pytest.raises(mpitemp.Stopped) as stopped:
        analyse(**run, output=tmp_path / "parts.json", should_stop=lambda: True)
    analyse(**run, output=tmp_path / "parts.json", resume=True, progress=lambda done, _: seen.append(done))
    assert seen[0] == stopped.value.done > 0
    assert (tmp_path / "parts.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parts.json", "whole.json"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs --along"),
        ({"by": "type", "bins": 4}, "needs --along"),
        ({"by": "resname"}, "needs a topology with resnames"),
        ({"along": "z", "bins": 10**8}, "the limit is 10,000,000"),
        ({"along": "z", "within": "nobody"}, "no group nobody"),
        ({"along": "z", "groups": {"a": "type 1", "b": "type 2"}}, "--within"),
        ({"along": "z", "groups": {"a": "type 9"}}, "no atoms"),
    ],
)
def test_refusals(gradient, arguments, message):
    with pytest.raises(mpitemp.MpitempError, match=message):
        mpitemp.profile(**gradient[1], **arguments)
