"""XVG files, chosen columns, and the script that completes flags."""

import subprocess

import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.small_runs import gas
from support.stored_runs import own_numbers, stored

import mpitemp

RUN = stored("gromacs", "md-vv")
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")


def table_in(path):
    return np.loadtxt(path, comments=("#", "@"), ndmin=2)


def test_a_series_has_time_and_the_engines_temperatures(tmp_path):
    name = 'a"\\S\n@ exit é'
    mpitemp.run(RUN.folder, groups={name: "name OW"}, output=tmp_path / "t.xvg")
    own, table, text = own_numbers(RUN), table_in(tmp_path / "t.xvg"), (tmp_path / "t.xvg").read_text("ascii")
    assert table[:, 0] == pytest.approx(own.times, abs=1e-7)
    assert table[:, 1] == pytest.approx(own.temperatures["thermo_temp"], rel=1e-6)
    assert '@    xaxis  label "Time (ps)"\n@    yaxis  label "Temperature (K)"' in text
    assert """legend "a'/S?@ exit ?"\n""" in text


@pytest.fixture
def two_slabs(tmp_path):
    """Four frames in which the atoms of the lower half have speed 1 along x, and those of the upper half speed 2."""
    positions = np.tile([[1.0, 1, 1], [2, 2, 2], [1, 1, 7], [2, 2, 8]], (4, 1, 1))
    velocities = np.tile([[1.0, 0, 0], [-1, 0, 0], [2, 0, 0], [-2, 0, 0]], (4, 1, 1))
    return gas(tmp_path / "gas.dump", positions, velocities)


def test_slabs_have_a_column_for_each_window(two_slabs, tmp_path):
    mpitemp.profile(**two_slabs, along="z", bins=2, window=2, output=tmp_path / "t.xvg")
    assert table_in(tmp_path / "t.xvg") == pytest.approx(np.array([[2.5, 2 / 3, 2 / 3], [7.5, 8 / 3, 8 / 3]]))
    with pytest.raises(mpitemp.MpitempError, match="grid"):
        mpitemp.profile(**two_slabs, along="xz", bins=2, output=tmp_path / "t.xvg")


def test_labels_go_by_their_numbers_or_by_time(two_slabs, tmp_path):
    options = {"by": "atom", "flow": "none", "extra_dof": 0, "output": tmp_path / "t.xvg"}
    mpitemp.profile(**two_slabs, **options)
    assert table_in(tmp_path / "t.xvg") == pytest.approx(np.array([[1, 1 / 3], [2, 1 / 3], [3, 4 / 3], [4, 4 / 3]]))
    mpitemp.profile(**two_slabs, window=2, **options)
    assert table_in(tmp_path / "t.xvg")[1] == pytest.approx([2, 1 / 3, 1 / 3, 4 / 3, 4 / 3])


def test_runs_of_unlike_lengths_are_sets(tmp_path):
    runs = {"long": RUN.folder, "short": stored("gromacs", "double").folder}
    many = mpitemp.run_many(runs, output=tmp_path / "t.xvg")
    assert (tmp_path / "t.xvg").read_text().count("&\n") == len(many["long"]) + len(many["short"])


def test_quantities_choose_the_columns_and_the_file_still_loads(tmp_path):
    columns = csv_columns(command("run", RUN.folder, "--quantities", "temperature,dof", "--stop", 2).stdout)
    assert list(columns)[:7] == ["frame", "step", "time", "thermo_temp", "thermo_temp_dof", "Protein", "Protein_dof"]
    mpitemp.run(RUN.folder, quantities=["temperature"], output=tmp_path / "t.csv")
    loaded = mpitemp.load(tmp_path / "t.csv")
    assert loaded["Protein"].temperature == pytest.approx(own_numbers(RUN).temperatures["Protein"], rel=1e-6)
    assert np.isnan(loaded["Protein"].dof).all()
    assert mpitemp.plot(loaded).axes[0].lines


@pytest.mark.parametrize(("quantities", "words"), [("temp", "Choose from temperature"), ("pzz", "Add --pressure")])
def test_a_quantity_that_there_is_not_is_refused(quantities, words):
    with pytest.raises(mpitemp.MpitempError, match=words):
        mpitemp.run(RUN.folder, quantities=quantities)


@pytest.mark.parametrize(("typed", "offered"), [("mpitemp run --veri", "--verify"), ("mpitemp run ru", "run.trr")])
def test_bash_completes_flags_and_files(tmp_path, typed, offered):
    (tmp_path / "run.trr").touch()
    script = command("completion", "bash").stdout
    asking = f'COMP_WORDS=({typed}); COMP_CWORD=2; _shtab_mpitemp mpitemp; echo "${{COMPREPLY[@]}}"'
    done = subprocess.run(["bash", "-c", script + asking], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert offered in done.stdout.split()
