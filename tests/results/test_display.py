"""Results at a prompt, in Jupyter, on a terminal, in pandas and on the user's own axes."""

import io
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from support.command import command_line, environment
from support.command import mpitemp as command

import mpitemp

EXAMPLE = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def results():
    return mpitemp.run(EXAMPLE, verify=True, computes=["water all temp/com", mpitemp.spec.Temp("<i>x")])


@pytest.fixture(scope="module")
def field():
    return mpitemp.profile(EXAMPLE, along="xy", bins=(6, 4), range=[(0, 6), None], flow="mean", density=True)


def test_everything_shows_a_few_lines_and_a_table(results, field):
    shown = [results, results["water"], field, mpitemp.check(EXAMPLE), mpitemp.info(EXAMPLE), results.verdicts[0]]
    for each in shown:
        assert len(repr(each)) < 1800 and 1 < len(repr(each).splitlines()) < 30
        assert "<i>" not in each._repr_html_()
    assert all("<table>" in each._repr_html_() for each in shown[:5])
    assert f"{results['water'].temperature.mean():.2f}" in repr(results)


def test_a_data_frame_has_the_csvs_columns(results, field, tmp_path):
    for result in (results, field):
        mpitemp.save(result, tmp_path / "out.csv")
        stored = pandas.read_csv(tmp_path / "out.csv", float_precision="round_trip")
        pandas.testing.assert_frame_equal(result.to_pandas(), stored, check_dtype=False, check_exact=True)


def test_pandas_is_optional(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(mpitemp.MpitempError, match="pip install pandas"):
        results.to_pandas()


def test_a_mistyped_compute_lists_the_others(results):
    with pytest.raises(KeyError, match=r"no compute 'watr'.\n  Choose from .*water"):
        results["watr"]
    assert "watr" not in results and results.get("watr") is None


def test_a_result_is_drawn_on_the_users_axes(results, field):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert mpitemp.plot(results, computes="water", ax=left) is figure
    np.testing.assert_array_equal(left.lines[0].get_ydata(), results["water"].temperature)
    assert mpitemp.plot(field, ax=right) is figure
    np.testing.assert_array_equal(right.collections[0].get_array(), field.temperature.reshape(6, 4))
    assert right.get_aspect() == 1
    assert mpitemp.plot(results)._repr_png_().startswith(b"\x89PNG")


def test_empty_cells_are_blank():
    sparse = mpitemp.profile(EXAMPLE, along="xz", bins=30, flow="none", stop=1)
    drawn = mpitemp.plot(sparse).axes[0].collections[0].get_array()
    assert np.array_equal(drawn.mask.ravel(), sparse.count == 0) and drawn.mask.any()


@pytest.mark.parametrize(
    ("asked", "panels"),
    [
        ({"along": "xyz", "bins": (2, 2, 3)}, 3),
        ({"along": "y", "bins": 4, "window": 10, "by": "type"}, 2),
        ({"along": "xy", "bins": 2, "window": 1}, 12),
        ({"by": "atom", "window": 10}, 1),
    ],
)
def test_slices_windows_and_labels_get_a_panel_each(asked, panels):
    figure = mpitemp.plot(mpitemp.profile(EXAMPLE, **asked))
    assert len(figure.axes) == panels + 1  # and the colour bar
    assert figure._repr_png_()


def on_a_terminal(*words, ranks=1):
    ours, theirs = pty.openpty()
    line, variables = command_line(*words, ranks=ranks), environment(COLUMNS="80")
    subprocess.run(line, stdin=subprocess.DEVNULL, stdout=theirs, stderr=subprocess.DEVNULL, env=variables, check=True)
    os.close(theirs)
    with io.FileIO(ours) as screen:
        return screen.read(1 << 16).decode().splitlines()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_short_table_and_a_pipe_the_csv(ranks):
    lines = on_a_terminal("run", EXAMPLE, ranks=ranks)
    assert lines[0].split()[:6] == ["frame", "step", "time", "thermo_temp", "thermal", "across"]
    assert len(lines) < 25 and max(map(len, lines)) < 80 and len({*map(len, lines[:-1])}) == 1
    assert command("run", EXAMPLE, ranks=ranks).stdout.startswith("frame,step,time,thermo_temp,thermo_temp_ke,")
