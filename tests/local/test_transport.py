"""Gradients, jumps, conductivities and conductances: against algebra, and a run that LAMMPS drives."""

import numpy as np
import pytest
from results.samples import autoregressive
from support.command import mpitemp as command
from support.live_lammps import run_lammps
from support.small_runs import gas

import mpitemp
from mpitemp.results.statistics import BlockMeans
from mpitemp.results.statistics.lines import jump_between, line_through

MIDDLES = np.arange(10) + 0.5
TEMPERATURES = np.where(MIDDLES < 5, 400 - 10 * MIDDLES, 335 - 5 * MIDDLES)
"""Two lines, which are at 350 and 310 where they meet."""
FITS = {"along": "z", "bins": 10, "fit": [(6, 10), (0, 4)], "interface": 5}


def write_slabs(path, tilt=0.0, axis=2, frames=40):
    """A dump in metal units. Each slab has a pair of atoms of 1 Da that hold its temperature, give or take 1 K."""
    rng, fractions = np.random.default_rng(0), np.full((20, 3), 0.5)
    fractions[:, axis] = np.repeat(MIDDLES / 10, 2)
    lengths = np.roll([20.0, 30.0, 10.0], axis - 2)
    noise = rng.normal(size=(frames, 10))
    with path.open("w") as dump:
        for step, temperatures in enumerate(TEMPERATURES + noise - noise.mean(axis=0)):
            speeds = np.sqrt(3 * 8.617343e-5 * temperatures / 1.0364269e-4 / 2)
            dump.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n20\nITEM: BOX BOUNDS xy xz yz pp pp pp\n")
            dump.write(f"0 {lengths[0] + tilt} {tilt}\n0 {lengths[1]} 0\n0 {lengths[2]} 0\n")
            dump.write("ITEM: ATOMS id type xs ys zs vx vy vz\n")
            velocities = np.outer(np.outer(speeds, [1, -1]), [1, 0, 0])
            np.savetxt(dump, np.c_[np.arange(1, 21), np.ones(20), fractions, velocities], "%.17g")
    return {"trajectory": path, "units": "metal", "mass": 1}


@pytest.fixture
def slabs(tmp_path):
    return write_slabs(tmp_path / "slabs.dump")


pytestmark = pytest.mark.filterwarnings("ignore:a cell holds only")


def test_the_jump_and_the_coefficients_in_si_units(slabs):
    found = mpitemp.profile(**slabs, **FITS, heat_rate=2.0)
    (upper, lower), (interface,) = found.gradients, found.interfaces
    assert (lower.slope, upper.slope, interface.jump) == pytest.approx((-10, -5, -40))
    flux = 2.0 * 1.602176634e-19 / 1e-12 / 600e-20
    assert found.heat_flow.area == pytest.approx(600)
    assert (lower.conductivity, upper.conductivity) == pytest.approx((flux / 10e10, flux / 5e10), rel=1e-5)
    assert interface.conductance == pytest.approx(flux / 40, rel=1e-5)
    assert interface.conductance_error / interface.conductance == pytest.approx(interface.error / 40)
    # A line through four slabs, carried 3 beyond their middle, has 1/4 + 9/5 of one slab's variance.
    assert interface.error == pytest.approx(np.sqrt(2 * (1 / 4 + 9 / 5) / 40), rel=0.35)


def test_slabs_that_lean_are_wider_and_closer_together(tmp_path):
    leaning = write_slabs(tmp_path / "slabs.dump", tilt=5, axis=0)
    found = mpitemp.profile(**leaning, **FITS | {"along": "x"}, heat_rate=2.0)
    stretch = np.hypot(20, 5) / 20
    assert found.heat_flow.area == pytest.approx(600 * stretch)
    flux = 2.0 * 1.602176634e-19 / 1e-12 / (600e-20 * stretch)
    assert found.gradients[1].conductivity == pytest.approx(flux / (10e10 * stretch), rel=1e-5)


@pytest.mark.parametrize("suffix", ["json", "h5"])
def test_they_are_saved_for_each_label_and_window(slabs, tmp_path, suffix):
    found = mpitemp.profile(**slabs, **FITS, heat_rate=2.0, by="type", window=20, output=tmp_path / f"out.{suffix}")
    loaded = mpitemp.load(tmp_path / f"out.{suffix}")
    assert [(each.label, each.frame) for each in found.interfaces] == [("1", 0), ("1", 20)]
    assert repr((loaded.interfaces, loaded.gradients)) == repr((found.interfaces, found.gradients))
    assert loaded.heat_flow == found.heat_flow


def test_the_command_prints_and_draws_them(slabs, tmp_path):
    flags = ["--units=metal", "--mass=1", "--along=z", "--bins=10", "--fit=0:4", "--fit=6:10"]
    flags += ["--interface=5", "--heat-rate=2"]
    done = command("profile", slabs["trajectory"], *flags, "--plot", tmp_path / "jump.svg")
    assert "jump at 5: -40.00 ± " in done.stderr and "conductivity 0.534" in done.stderr
    assert "W/(m² K)" in done.stderr and "600 Å²" in done.stderr
    assert "jump -40.00" in (tmp_path / "jump.svg").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": (0, 4)}, "two fitted lines, not 1"),
        ({"interface": 9}, "does not lie between"),
        ({"interface": np.nan}, "is a position"),
        ({"heat_rate": -1}, "above 0"),
        ({"heat_rate": 1, "fit": None, "interface": None}, "needs a gradient"),
        ({"heat_rate": 1, "along": "r"}, "needs slabs"),
    ],
)
def test_what_cannot_be_done_is_refused(slabs, changes, message):
    with pytest.raises(mpitemp.MpitempError, match=message):
        mpitemp.profile(**slabs, **FITS | changes)


def test_a_gradient_that_may_be_zero_gives_only_a_bound(tmp_path):
    rng = np.random.default_rng(1)
    level = gas(tmp_path / "gas.h5", rng.uniform(0, 10, (60, 200, 3)), rng.normal(size=(60, 200, 3)))
    found = mpitemp.profile(**level, along="z", bins=10, fit=(0, 10), heat_rate=1)
    assert np.isnan(found.gradients[0].conductivity_error)
    assert "conductivity above" in str(found)


def lines_of(temperatures):
    """The lines through the first and the last four of ten slabs, from (frames, slabs) temperatures."""
    sums = BlockMeans(20)
    sums.add(np.hstack([temperatures, np.ones_like(temperatures)]))
    return [line_through(sums, cells, cells + 10, MIDDLES[cells]) for cells in (np.arange(4), np.arange(6, 10))]


def test_what_moves_both_lines_alike_is_no_error_of_the_jump():
    rng = np.random.default_rng(2)
    lines = lines_of(TEMPERATURES + rng.normal(size=(400, 10)) + 30 * rng.normal(size=(400, 1)))
    assert jump_between(*lines, 5)[1] == pytest.approx(np.sqrt(2 * (1 / 4 + 9 / 5) / 400), rel=0.2)


@pytest.mark.parametrize("frames", [50, 200])
def test_gradients_and_jumps_are_within_two_errors_under_slow_diffusion(frames):
    """Each wave of heat relaxes at a rate that goes as its number squared, beneath fast collisions."""
    rng, runs, sizes = np.random.default_rng(3), 150, []
    temperatures = autoregressive(rng, (0.2,), runs * 10, frames).reshape(runs, 10, frames)
    for number in range(1, 6):
        memory = np.exp(-(number**2) / 25)
        amplitudes = 0.6 * np.sqrt(1 - memory**2) * autoregressive(rng, (memory,), runs, frames)
        temperatures += np.sqrt(0.2) * np.cos(np.pi * number * MIDDLES / 10)[:, None] * amplitudes[:, None]
    for run in temperatures:
        lower, upper = lines_of(300 + run.T)
        sizes.append([lower.slope / lower.slope_error, np.divide(*jump_between(lower, upper, 5))])
    given = np.isfinite(sizes)
    assert given.mean() > 0.85
    assert ((np.abs(sizes) < 2).sum(axis=0) / given.sum(axis=0) >= 0.9).all()


KAPITZA = """
units lj
lattice fcc 1.05
region box block 0 3 0 3 0 12
create_box 2 box
create_atoms 1 box
region upper block INF INF INF INF 5.9 INF
set region upper type 2
mass 1 1
mass 2 5
pair_style lj/cut 1.6
pair_coeff * * 1 1
timestep 0.008
velocity all create 0.6 1 dist gaussian
region hot block INF INF INF INF 2.4 3.4
region cold block INF INF INF INF 8.4 9.4
fix move all nve
fix source all ehex 1 1.6 region hot
fix sink all ehex 1 -1.6 region cold
compute slabs all chunk/atom bin/1d z lower 0.041666666666666667 units reduced
displace_atoms all move 0 0 0.25
run 8000
reset_timestep 0
fix means all ave/chunk 50 200 10000 slabs temp file slabs.txt format " %.12g"
dump out all custom 50 dump.bin id type x y z vx vy vz
run 10000
"""


def test_two_crystals_agree_with_lines_through_lammps_own_slabs(tmp_path):
    run_lammps(tmp_path, KAPITZA)
    spacing = (4 / 1.05) ** (1 / 3)
    spans = [(3.5 * spacing, 5.5 * spacing), (6.5 * spacing, 8.5 * spacing)]
    options = {"along": "z", "bins": 24, "flow": "none", "start": 1, "extra_dof": 0}
    found = mpitemp.profile(tmp_path, **options, fit=spans, interface=6 * spacing, heat_rate=0.8)
    _, _, atoms, temperatures = np.loadtxt(tmp_path / "slabs.txt", skiprows=4, max_rows=24).T
    fractions = (np.arange(24) + 0.5) / 24
    lower, upper = (
        np.polyfit((fractions[at] * 12 - 6) * spacing, temperatures[at], 1, w=np.sqrt(atoms[at]))
        for at in (slice(7, 11), slice(13, 17))
    )
    (interface,), flux = found.interfaces, 0.8 / (3 * spacing) ** 2
    assert [fit.conductivity for fit in found.gradients] == pytest.approx(flux / np.abs([lower[0], upper[0]]), rel=1e-6)
    assert interface.conductance == pytest.approx(flux / (lower[1] - upper[1]), rel=1e-6)
    assert interface.jump < -3 * interface.error
