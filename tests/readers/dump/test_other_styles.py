"""yaml, cfg, extxyz, elements and `header no`, each held to the log of the run that wrote it, then cut and mutated."""

import gzip
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp
from mpitemp.readers.dump import other_styles

SYSTEM = (Path(__file__).parents[2] / "lammps" / "simulations" / "atoms.inc").read_text()
COLUMNS = "x y z vx vy vz"
DUMPS = {
    "plain.dump": f"custom 10 plain.dump id type {COLUMNS}",
    "d.yaml": f"yaml 10 d.yaml id type {COLUMNS}\ndump_modify ID thermo yes time yes units yes",
    "named.yaml": f"yaml 10 named.yaml element {COLUMNS}\ndump_modify ID element cu 1 sort",
    "d.*.cfg": "cfg 10 d.*.cfg mass type xs ys zs vx vy vz\ndump_modify ID element Ar Kr Xe",
    "numbers.dump": f"custom 10 numbers.dump element {COLUMNS}\ndump_modify ID element 3 1 2 sort id",
    "alike.dump": f"custom 10 alike.dump element {COLUMNS}\ndump_modify ID element Ar Kr Kr",
    "unlike.dump": f"custom 10 unlike.dump id element {COLUMNS}\ndump_modify ID element Ar Ar Kr",
    "d.xyz": "extxyz 10 d.xyz\ndump_modify ID element 2 1 xe",
    "bare.dump": "custom 10 bare.dump id type xs ys zs vx vy vz\ndump_modify ID header no",
}
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")


def simulate(folder, before=""):
    dumps = [f"dump ID all {dump}".replace("ID", str(number)) for number, dump in enumerate(DUMPS.values())]
    run_lammps(folder, "\n".join([SYSTEM, "run 3", before, *dumps, "run 17", "run 10"]))
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("styles"))


@pytest.mark.parametrize("name", sorted(DUMPS.keys() - {"unlike.dump"}))
def test_each_gives_the_logs_temperatures(name, folder):
    verdict = mpitemp.verify(folder / name, replay=folder / "log.lammps")
    assert verdict.ok, verdict.lines
    assert [line.split()[0] for line in verdict.lines if "at 3 steps" in line] == ["thermo_temp", "left", "layers"]


def test_one_name_for_two_masses_takes_a_data_file(folder, tmp_path):
    named = pytest.warns(mpitemp.MpitempWarning, match='calls types 1 and 2 alike "Ar"')
    with named, pytest.raises(mpitemp.MpitempError, match="has no mass"):
        mpitemp.run(folder / "unlike.dump", replay=folder / "log.lammps")
    simulate(tmp_path, "write_data atoms.data")
    assert mpitemp.verify(tmp_path / "unlike.dump", replay=tmp_path / "log.lammps").ok


def test_no_headers_and_no_log_is_named(folder):
    with pytest.raises(mpitemp.MpitempError, match="header no"):
        mpitemp.run(folder / "bare.dump", units="lj", mass=1)


def test_no_headers_and_a_frame_missing_is_refused(folder, tmp_path):
    (tmp_path / "bare.dump").write_text("".join((folder / "bare.dump").read_text().splitlines(True)[32:]))
    with pytest.raises(mpitemp.MpitempError, match="are not the 3 frames of 32 atoms"):
        mpitemp.run(tmp_path / "bare.dump", replay=folder / "log.lammps")


def temperatures(path):
    with warnings.catch_warnings(action="ignore"):
        return mpitemp.run(path, units="lj", mass=1)["thermo_temp"].temperature


@pytest.mark.parametrize("name", ["d.yaml", "d.10.cfg"])
@pytest.mark.parametrize(
    "saved", [gzip.compress, lambda data: data.replace(b"\n", b"\r\n"), lambda data: b"\xef\xbb\xbf" + data]
)
def test_as_people_save_them(name, saved, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(other_styles, "PIECE_BYTES", 37)
    (tmp_path / name).write_bytes(saved((folder / name).read_bytes()))
    found = temperatures(tmp_path / name)
    np.testing.assert_array_equal(found, temperatures(folder / "plain.dump")[: 3 if "yaml" in name else 1])


@pytest.mark.parametrize("name", ["d.yaml", "d.10.cfg"])
def test_cut_and_mutated(name, folder, tmp_path):
    draw, data, whole = random.Random(7), (folder / name).read_bytes(), temperatures(folder / name)
    for trial in range(120):
        at = draw.randrange(len(data) if trial % 4 else 500)
        junk = draw.choice((b"\n", b"-", b"9" * 30, b"\0", b"x", b"...\n", b"---\n", b"\ndata:\n", b"="))
        (tmp_path / name).write_bytes(data[:at] if trial % 2 else data[:at] + junk + data[at + 1 :])
        try:
            found = temperatures(tmp_path / name)
        except mpitemp.MpitempError:
            continue
        assert len(found) <= len(whole)
        if trial % 2:
            np.testing.assert_array_equal(found, whole[: len(found)])
