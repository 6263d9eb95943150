"""CSV results that a spreadsheet has saved again."""

import csv
import io
import re

import numpy as np
import pytest
from results.samples import profile, run
from results.test_result_files import as_stored, assert_same, csv_text
from support.command import mpitemp

from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.results.files import load


def resaved(text, number=str, **dialect):
    header, *rows = csv.reader(io.StringIO(text))
    rows = [[number(cell) if re.fullmatch(r"[-\d.e]+", cell) else cell for cell in row] for row in rows]
    csv.writer(stream := io.StringIO(), **dialect).writerows([header, *rows])
    return stream.getvalue()


def german(cell):
    return (f"{int(cell):,}" if cell.isdecimal() else cell).translate(str.maketrans(",.", ".,"))


FORMS = {
    "semicolons and decimal commas": lambda text: resaved(text, german, delimiter=";").encode("cp1252"),
    "quoted decimal commas": lambda text: resaved(text, german).encode(),
    "unicode text": lambda text: resaved(text, delimiter="\t").encode("utf-16"),
    "all quoted": lambda text: resaved(text, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "scientific": lambda text: resaved(text, lambda cell: f"{float(cell):.16E}").encode(),
    "old Macintosh": lambda text: resaved(text, lineterminator="\r").encode(),
    "no last line end": lambda text: resaved(text).rstrip("\r\n").encode(),
    "a title and a hint": lambda text: ("sep=;\r\nMy run\r\n;;\r\n" + resaved(text, delimiter=";")).encode(),
    "empty rows and columns": lambda text: (text.replace("\n", ",,\n") + ",,,\n\n").encode(),
    "a column of notes": lambda text: text.replace("\n", ",remark\n").encode(),
    "columns moved": lambda text: re.sub(r"(?m)^([^,\n]*),(.*)$", r"\2,\1", text).encode(),
    "an index": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())).encode(),
}


@pytest.mark.parametrize("make", [run, profile])
@pytest.mark.parametrize("form", FORMS)
def test_the_numbers_are_the_same(tmp_path, make, form):
    (path := tmp_path / "out.csv").write_bytes(FORMS[form](csv_text(make())))
    assert_same(load(path), as_stored(make(), ".csv"))


def test_a_field_keeps_all_its_columns(tmp_path):
    header = "frame,time,label,x,z,temperature,error,n,dof,vx,vy,vz,temperature_x,temperature_y,temperature_z,density"
    text = f"{header}\n0,0.5,O,1.5,2.5,300.5,,3,9,0,0,0,1.5,2.5,3.5,0.25\n"
    (path := tmp_path / "out.csv").write_bytes(FORMS["semicolons and decimal commas"](text))
    assert csv_text(load(path)) == text


def profile_with(tmp_path, *temperatures):
    rows = "".join(f"1;{temperature};;3;9;0;0;0\n" for temperature in temperatures)
    (path := tmp_path / "out.csv").write_text(f"position;temperature;error;n;dof;vx;vy;vz\n{rows}")
    return load(path).temperature


def test_one_number_shows_which_mark_the_file_uses(tmp_path):
    np.testing.assert_array_equal(profile_with(tmp_path, "1,234", "0,5"), [1.234, 0.5])
    np.testing.assert_array_equal(profile_with(tmp_path, "1,234", "1,300.5"), [1234, 1300.5])
    with pytest.raises(MpitempError, match="comma in 1,234 marks decimals or thousands"):
        profile_with(tmp_path, "1,234")
    with pytest.raises(MpitempError, match="some a decimal comma"):
        profile_with(tmp_path, "0.5", "0,5")
    with pytest.raises(MpitempError, match="'01-may' in column temperature"):
        profile_with(tmp_path, "01-May")


def test_a_row_of_totals_is_no_label(tmp_path):
    text = csv_text(profile())
    (path := tmp_path / "out.csv").write_text(f"{text},,,,,,,,\nTotal,1,900,1,{profile().count.sum()},1,0,0,0\n")
    assert load(path).label == profile().label


def test_a_last_line_with_no_end_can_be_drawn(tmp_path):
    (path := tmp_path / "out.csv").write_text(csv_text(run()).rstrip())
    with pytest.warns(MpitempWarning, match="no line end"):
        assert_same(load(path, allow_cut=True), as_stored(run(), ".csv"))


def test_the_command_plots_one(tmp_path):
    (tmp_path / "out.csv").write_bytes(FORMS["semicolons and decimal commas"](csv_text(run())))
    mpitemp("plot", "out.csv", "-o", "out.svg", cwd=tmp_path)
    assert "<svg" in (tmp_path / "out.svg").read_text()
