import os
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from results.samples import NAN, profile, run, run_of, series

from mpitemp.errors import MpitempError
from mpitemp.results.plots import check_plot_path, plot
from mpitemp.results.plots.canvas import figure
from mpitemp.results.plots.look import Look
from mpitemp.results.plots.runs import draw_series, time_axis

pytestmark = pytest.mark.filterwarnings("error")


def words(result, folder, **options):
    plot(result, path := folder / "picture.svg", **options)
    return {"".join(text.itertext()).strip() for text in ElementTree.parse(path).iterfind(".//{*}text")}


@pytest.mark.parametrize(("suffix", "signature"), [(".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")])
def test_formats_are_undated(tmp_path, suffix, signature):
    slabs = replace(profile(), label=None)
    plot(slabs, first := tmp_path / f"a{suffix}")
    plot(slabs, second := tmp_path / f"b{suffix}")
    assert first.read_bytes().startswith(signature)
    assert first.read_bytes() == second.read_bytes()
    assert len(os.listdir(tmp_path)) == 2


def test_run_has_units_and_its_names_stay_text(tmp_path):
    names = ["$\\x$", "_u", "<b>&", "水"] + [f"group{index}" for index in range(10)]
    computes = {name: series([300.0]) for name in names} | {"gone": series([NAN])}
    expected = {f"{name}: 300" for name in names} | {"gone: no mean", "Tensor of $\\x$, diagonal", "xx", "yz"}
    assert words(run_of(computes), tmp_path, panels="temperature,tensor") >= expected | {
        "Temperature (K)",
        "Time (fs)",
        "Σ m v⊗v (kcal/mol)",
    }


def test_choosing_computes(tmp_path):
    found = words(run(), tmp_path, computes=["Tflow"], panels=["temperature", "tensor"])
    assert "Tensor of Tflow, diagonal" in found
    assert not any("water" in text for text in found)
    with pytest.raises(MpitempError, match="no compute 'T'"):
        plot(run(), tmp_path / "a.png", ["T"])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, {"O", "H", "z (σ)", "vx", "Mean flow (σ/τ)", "Temperature (ε/kB)"}),
        ({"position": None, "label": ("$\\x$", "_u", "a\nb", "")}, {"$\\x$", "_u", "a b", "Name", "Mean flow (σ/τ)"}),
        ({"label": None, "units": None, "error": np.full(4, NAN)}, {"z", "Mean of 50 frames; no error bars"}),
    ],
)
def test_profiles(tmp_path, change, expected):
    assert words(replace(profile(), **change), tmp_path, panels="temperature,flow") >= expected


def test_long_series_is_thinned_and_keeps_its_spike_and_gap():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_457], values[500_000:600_000] = 99, NAN
    _, (axes,) = figure(1, Look())
    draw_series(axes, np.arange(len(values)), values, "T")
    assert axes.dataLim.ymax == 99
    assert len(axes.lines[0].get_ydata()) <= 2000
    assert np.isnan(axes.lines[0].get_ydata()).mean() == pytest.approx(0.1)


def test_axis_falls_back_when_a_clock_restarts():
    restarted = np.array([0, 5, 0])
    assert time_axis(replace(run(), time=restarted * 1.0))[1] == "Step"
    assert time_axis(replace(run(), time=None, step=restarted))[1] == "Frame"


def test_bad_paths(tmp_path):
    (source := tmp_path / "in.png").touch()
    with pytest.raises(MpitempError, match=r"ends in one of \.png \.pdf \.svg"):
        check_plot_path(tmp_path / "a.jpg", [])
    with pytest.raises(MpitempError, match="would overwrite the input"):
        check_plot_path(source, [source])
