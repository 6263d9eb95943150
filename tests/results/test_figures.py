"""What a picture shows: its panels, its scales, several results together, and the errors of flows."""

from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from results.samples import profile, run, run_of, series
from support.command import mpitemp as command
from support.small_runs import gas

import mpitemp
from mpitemp import plot
from mpitemp.results.health import Finding

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
FRAMES, IN_A_SLAB = 200, 25


def slabs_of_gas(path, shear):
    """Eight slabs along z, of unit masses at a temperature of 1, with a flow along x that rises by `shear` a slab."""
    rng, slab = np.random.default_rng(1), np.repeat(np.arange(8), IN_A_SLAB)
    positions, velocities = rng.uniform(0, 10, (FRAMES, len(slab), 3)), rng.normal(size=(FRAMES, len(slab), 3))
    positions[..., 2] = 1.25 * (slab + 0.5)
    velocities[..., 0] += shear * slab
    return gas(path, positions, velocities)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    return slabs_of_gas(tmp_path_factory.mktemp("still") / "gas.h5", 0)


@pytest.fixture(scope="module")
def windows(still):
    return mpitemp.profile(**still, along="z", bins=8, window=50)


def quantities(figure):
    return [axes.get_ylabel().split(" (")[0] for axes in figure.axes]


def names(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_run_shows_what_it_was_asked_for():
    plain = run_of({"T": series([1.0, 2.0])})
    assert quantities(plot(plain)) == ["Temperature"]
    assert quantities(plot(run())) == ["Temperature", "Kinetic pressure"]
    assert quantities(plot(plain, panels="ke,temperature")) == ["Kinetic energy", "Temperature"]
    own = Figure().subplots(3)
    assert quantities(plot(plain, ax=own)) == ["Temperature", "Σ m v⊗v", "Σ m v⊗v"]


def test_a_flow_is_drawn_only_where_there_is_one_and_has_error_bars(still, tmp_path):
    assert quantities(plot(mpitemp.profile(**still, along="z", bins=8))) == ["Temperature"]
    assert quantities(plot(mpitemp.profile(**still, by="atom"))) == ["Temperature"]
    sheared = mpitemp.profile(**slabs_of_gas(tmp_path / "gas.h5", 0.1), along="z", bins=8, output=tmp_path / "out.h5")
    figure = plot(mpitemp.load(tmp_path / "out.h5"))
    assert quantities(figure) == ["Temperature", "Mean flow"]
    bars = np.array(figure.axes[1].collections[0].get_segments())[..., 1]
    assert np.ptp(bars, axis=1) == pytest.approx(2 * sheared.flow_error[:, 0])
    assert quantities(plot(replace(sheared, flow_error=None))) == ["Temperature", "Mean flow"]


def test_the_error_of_a_flow_is_that_of_a_mean_of_thermal_velocities(still, windows):
    whole = mpitemp.profile(**still, along="z", bins=8)
    assert np.median(whole.flow_error) == pytest.approx((IN_A_SLAB * FRAMES) ** -0.5, rel=0.1)
    assert np.median(windows.flow_error) == pytest.approx((IN_A_SLAB * 50) ** -0.5, rel=0.15)
    second = mpitemp.profile(**still, along="z", bins=8, start=50, stop=100)
    assert windows.flow_error[8:16] == pytest.approx(second.flow_error)


def test_directions_share_one_colour_scale(still):
    field = mpitemp.profile(**still, along="xz", bins=4, directions=True, density=True, flow="none")
    *maps, heat_bar, density_bar = plot(field).axes
    assert [axes.get_title() for axes in maps] == ["T", "Tx", "Ty", "Tz", ""]
    assert len({axes.collections[0].get_clim() for axes in maps[:4]}) == 1
    assert heat_bar.get_ylabel().startswith("Temperature") and density_bar.get_ylabel().startswith("Density")


def test_a_logarithmic_scale_reaches_a_lone_hot_cell(windows):
    hot = replace(windows, temperature=windows.temperature.copy(), dof=windows.dof.copy())
    hot.temperature[3], hot.dof[3] = 1e4, 0.1
    norm = plot(hot, log=True).axes[0].collections[0].norm
    assert isinstance(norm, LogNorm) and norm.vmax == 1e4
    assert plot(hot, limits="0.5:2").axes[0].collections[0].get_clim() == (0.5, 2)
    axes = plot(hot, times=0, log=True, limits=(0.1, None)).axes[0]
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] == 0.1 and axes.get_ylim()[1] > 1e4


def test_windows_are_curves_at_chosen_times(windows):
    timed = replace(windows, time=windows.frame * 100.0, units=run().units)
    (axes,) = plot(timed, times="0,12ps").axes
    assert names(axes) == ["t = 0 fs", "t = 10000 fs"]
    curves = [line.get_ydata() for line in axes.lines if line.get_linestyle() == "-"]
    np.testing.assert_array_equal(curves, windows.temperature.reshape(4, 8)[[0, 2]])
    with pytest.raises(mpitemp.MpitempError, match="lies in no window"):
        plot(timed, times="1ns")


def test_several_runs_share_axes_and_a_unit_of_time():
    runs = {"real": run_of({"a": series([1.0, 2.0])}), "metal": run_of({"b": series([3.0, 9.0])}, "metal")}
    (axes,) = plot(runs).axes
    assert axes.get_xlabel() == "Time (fs)" and axes.dataLim.xmax == pytest.approx(500)
    assert [name.split(":")[0] for name in names(axes)] == ["real, a", "metal, b"]
    upper, lower = plot(list(runs.values()), panels=True).axes
    assert upper.get_ylim() == lower.get_ylim() and upper.dataLim.ymax == 2 and lower.dataLim.ymax == 9


def test_several_profiles_meet_at_their_labels():
    first = replace(profile(), position=None, label=("a", "b", "c", "d"))
    (axes,) = plot([first, replace(first, label=("e", "d", "c", "b"))]).axes
    assert [text.get_text() for text in axes.get_xticklabels()] == list("abcde")
    second = next(line for line in axes.lines if line.get_label() == "result 2")
    assert second.get_xdata().round().tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize(
    ("results", "asked", "words"),
    [
        ([run(), profile()], {}, "cannot share axes"),
        ([run(), run_of({"T": series([1.0])}, "lj")], {}, "in K and in ε/kB"),
        ([], {}, "no result"),
        (run(), {"panels": "flow"}, "Choose from temperature, ke"),
        (run(), {"limits": "5:1"}, "lower temperature first"),
        (run(), {"limits": "1e6:"}, "leaves out all"),
        (run(), {"limits": "0:1", "log": True}, "above 0"),
        (run(), {"size": "800x600"}, "1 to 100 inches"),
        (profile(), {"times": 1}, "among the windows"),
    ],
)
def test_what_cannot_be_drawn_is_refused(results, asked, words):
    with pytest.raises(mpitemp.MpitempError, match=words):
        plot(results, **asked)


def test_no_headings_overlap(still):
    few, many = ({f"part {n}": 1.0 for n in range(count)} for count in (2, 12))
    tests = {"molecular motions": few, "solute and solvent": few, "directions": few, "groups": many, "types": many}
    findings = tuple(Finding(test, "unknown", "", None, "", parts, parts) for test, parts in tests.items())
    health = plot(replace(mpitemp.check(**still), findings=findings))
    field = mpitemp.profile(**still, along="xyz", bins=2, window=50, flow="none")
    maps = plot({"a long name for a result": field}, size=(6, 5))
    for figure, texts in ((health, health.axes[0].texts), (maps, [axes.title for axes in maps.axes[:-1]])):
        figure.draw_without_rendering()
        assert len(texts) > 4
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(texts, 2))


def test_the_command_takes_several_results_and_every_flag(windows, tmp_path):
    for name in ("cold.json", "$hot$.json"):
        mpitemp.save(replace(windows, time=None), tmp_path / name)
    flags = ["--times", "0,100", "--log", "--limits", "0.5:2", "--size", "254x127mm", "-o", "both.svg", "--panels"]
    command("plot", "cold.json", "$hot$.json", *flags, cwd=tmp_path)
    picture = ElementTree.parse(tmp_path / "both.svg").getroot()
    assert (picture.get("width"), picture.get("height")) == ("720pt", "360pt")
    texts = {"".join(text.itertext()).split(".")[0] for text in picture.iterfind(".//{*}text")}
    assert texts >= {"cold", "$hot$", "frame 100"}
