import csv
import io
import json
import os
import resource
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from results.samples import HOSTILE, NAN, assert_same, profile, run, run_of, series

import mpitemp
from mpitemp.errors import MpitempError
from mpitemp.results.files import check_writable, column_clashes, load, save, write_csv
from mpitemp.results.series import Provenance, Results, Series

STORED = Path(__file__).parent / "version1"
every_format = pytest.mark.parametrize("suffix", [".csv", ".h5", ".json"])
RESULTS = {
    "run": run(),
    "no steps or times": replace(run(), step=None, time=None, units=None),
    "huge steps": replace(run(), step=np.array([0, 2**53 + 1, 2**63 - 1])),
    "no frames": replace(run_of({"T": series([])}), step=None, time=None),
    "infinite": run_of({"T": replace(series([1, 2, 3]), temperature=np.array([np.inf, -np.inf, NAN]))}),
    "many frames": run_of({"T": series(np.random.default_rng(0).random(20_000))}),
    "odd names": run_of({name: series([1.5]) for name in HOSTILE}),
    "named like pressure": run_of({"T": series([1]), "T_press": series([2])}),
    "profile": profile(),
    "slabs": replace(profile(), label=None, by=None),
    "odd labels": replace(profile(), label=("=1+1", 'a,"b"\r\n', "", "'é"), position=None, along=None),
}


def as_stored(result, suffix):
    if suffix != ".csv":
        return result
    result = replace(result, units=None, provenance=Provenance())
    if isinstance(result, Results):
        return replace(result, series={name: replace(values, definition="") for name, values in result.items()})
    return replace(result, along=None, by=None, frames=0)


def csv_text(result):
    write_csv(result, stream := io.StringIO())
    return stream.getvalue()


def python(code, *arguments):
    prelude = "import os, sys; from mpitemp.results.files import load, save\n"
    return subprocess.run([sys.executable, "-c", prelude + code, *map(str, arguments)], check=False).returncode


@every_format
@pytest.mark.parametrize("name", RESULTS)
def test_round_trip(tmp_path, name, suffix):
    save(RESULTS[name], path := tmp_path / f"out{suffix}")
    assert_same(load(path), as_stored(RESULTS[name], suffix))
    assert os.listdir(tmp_path) == [path.name]


@every_format
@pytest.mark.parametrize("make", [run, profile])
def test_version_1_files_open(make, suffix):
    assert_same(load(STORED / f"{make.__name__}{suffix}"), as_stored(make(), suffix))


def test_csv_layout():
    assert csv_text(replace(run_of({"T": series([300.5, NAN], pressure=True)}), time=None)).splitlines() == [
        "frame,step,time,T,T_ke,T_dof,T_n,T_xx,T_yy,T_zz,T_xy,T_xz,T_yz,T_press,T_pxx,T_pyy,T_pzz,T_pxy,T_pxz,T_pyz",
        "0,0,,300.5,601,27.5,10,300.5,601,1202,150.25,-75.125,0,2404,4808,9616,19232,2404,-1202,0",
        "1,100" + "," * 18,
    ]
    assert csv_text(profile()).splitlines()[::4] == [
        "label,position,temperature,error,n,dof,vx,vy,vz",
        "H,3.75,,,0,0,,,",
    ]


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(), min_size=1, max_size=5))
def test_csv_floats_keep_their_bits(numbers):
    values = np.array(numbers)
    result = run_of({"T": Series("", values, values, values, values, np.repeat(values[:, None], 6, axis=1))})
    for number, row in zip(numbers, list(csv.reader(io.StringIO(csv_text(result))))[1:], strict=True):
        assert [float(cell or "nan").hex() for cell in row[3:]] == [number.hex()] * 10


def test_csv_holds_no_formula():
    header = next(csv.reader(io.StringIO(csv_text(RESULTS["odd names"]))))
    labels = [row[0] for row in csv.reader(io.StringIO(csv_text(RESULTS["odd labels"])))]
    assert len(header) == 3 + 10 * len(HOSTILE)
    assert labels[1] == "'=1+1"
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in header + labels)


def test_csv_streams_in_bounded_memory(tmp_path):
    result = run_of({"T": series(np.random.default_rng(0).random(100_000))})
    tracemalloc.start()
    save(result, path := tmp_path / "out.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6 < path.stat().st_size / 3


def test_csv_needs_neither_h5py_nor_matplotlib(tmp_path):
    code = "import mpitemp.results.plots; save(load(sys.argv[1]), sys.argv[2])\n"
    code += "assert not {'h5py', 'matplotlib', 'scipy'} & set(sys.modules)"
    assert python(code, STORED / "run.csv", tmp_path / "out.csv") == 0


def test_csv_from_a_spreadsheet_opens(tmp_path):
    (path := tmp_path / "out.csv").write_text(csv_text(run()), encoding="utf-8-sig", newline="\r\n")
    assert_same(load(path), as_stored(run(), ".csv"))


def test_json_is_strict(tmp_path):
    save(RESULTS["infinite"], path := tmp_path / "out.json")
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["series"]["T"]["temperature"] == ["Infinity", "-Infinity", None]


def test_hdf5_holds_no_times(tmp_path):
    save(run(), path := tmp_path / "out.h5")
    with h5py.File(path) as file:
        names = ["/"]
        file.visit(names.append)
        assert len(names) > 10
        assert not any(file[name].id.get_create_plist().get_obj_track_times() for name in names)


@every_format
def test_equal_results_give_equal_bytes(tmp_path, suffix):
    plain = series([1.5, NAN])
    other = replace(plain, temperature=np.array([1.5, -NAN], np.float32), tensor=np.asfortranarray(plain.tensor))
    save(run_of({"T": plain}), first := tmp_path / f"a{suffix}")
    save(run_of({"T": other}), second := tmp_path / f"b{suffix}")
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("suffix", [".h5", ".json"])
def test_input_name_that_is_not_utf8(tmp_path, suffix):
    save(replace(run(), provenance=Provenance((os.fsdecode(b"caf\xe9"),))), path := tmp_path / f"out{suffix}")
    assert load(path).provenance.inputs == ("caf\\udce9",)


@pytest.mark.parametrize(
    ("ids", "column"), [(["T", "T_xx"], "T_xx"), (["step"], "step"), (["T_press", "T"], "T_press"), (["T", "T"], "T")]
)
def test_clashing_columns(ids, column):
    with pytest.raises(MpitempError, match=f"would write a column '{column}'"):
        column_clashes(ids)


@every_format
@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"\xff\x00\x89" * 99, b'{"a": 1}', b"[1]"])
def test_foreign_files(tmp_path, suffix, content):
    (path := tmp_path / f"other{suffix}").write_bytes(content)
    with pytest.raises(MpitempError, match="is not an mpitemp result"):
        load(path)


def test_foreign_hdf5_and_missing_file(tmp_path):
    with h5py.File(path := tmp_path / "trajectory.h5", "w") as file:
        file["particles/all/velocity/value"] = np.zeros((2, 3))
    with pytest.raises(MpitempError, match="is not an mpitemp result"):
        load(path)
    with pytest.raises(MpitempError, match=r"Cannot read .*No such file"):
        load(tmp_path / "absent.csv")


@every_format
@pytest.mark.parametrize("name", ["run", "profile"])
def test_cut_files(tmp_path, name, suffix):
    (path := tmp_path / f"cut{suffix}").write_bytes((STORED / f"{name}{suffix}").read_bytes()[:-3])
    with pytest.raises(MpitempError, match="is damaged"):
        load(path)


def test_flipped_bit_in_hdf5_values(tmp_path):
    stored, value = (STORED / "run.h5").read_bytes(), np.float64(301.5).tobytes()
    (path := tmp_path / "bad.h5").write_bytes(stored.replace(value, b"\1" + value[1:]))
    with pytest.raises(MpitempError, match="is damaged"):
        load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "has format version 4, and this mpitemp reads up to version 3"),
        ({"time": [0.0]}, r"damaged: 'time' has the shape \(1,\), not \(3,\)"),
        ({"step": [0, 0.5, 1]}, "damaged: 'step' does not hold whole numbers"),
        ({"series": {}}, "damaged: 'water' is missing"),
        ({"units": 3}, "damaged: 'units' is missing or of the wrong type"),
    ],
)
def test_altered_json(tmp_path, change, message):
    (path := tmp_path / "bad.json").write_text(json.dumps(json.loads((STORED / "run.json").read_bytes()) | change))
    with pytest.raises(MpitempError, match=message):
        load(path)


def test_newer_hdf5(tmp_path):
    save(run(), path := tmp_path / "out.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 4
    with pytest.raises(MpitempError, match="format version 4"):
        load(path)


@every_format
def test_full_disk_leaves_the_earlier_result(tmp_path, suffix):
    save(run(), path := tmp_path / f"out{suffix}")
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(MpitempError, match=r"Cannot write .*out\."):
            save(RESULTS["many frames"], path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == earlier
    assert os.listdir(tmp_path) == [path.name]


def test_next_save_sweeps_up_after_a_kill(tmp_path):
    path = tmp_path / "out.csv"
    code = "os.fsync = lambda _: os.kill(os.getpid(), 9); save(load(sys.argv[1]), sys.argv[2])"
    assert python(code, STORED / "run.csv", path) == -signal.SIGKILL
    assert not path.exists()
    assert len(os.listdir(tmp_path)) == 1
    save(run(), path)
    assert os.listdir(tmp_path) == ["out.csv"]


def test_permissions_and_links_are_kept(tmp_path):
    (ordinary := tmp_path / "ordinary").touch()
    save(run(), path := tmp_path / ("n" * 251 + ".csv"))
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(path)
    save(profile(), link)
    assert link.is_symlink()
    assert path.read_text().startswith("label,")
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.txt", "which result format"),
        ("absent/out.csv", "Cannot write .*No such file"),
        ("in.h5/out.csv", "Cannot write .*Not a directory"),
        ("folder.csv", "it is a folder"),
        ("pipe.csv", "not a regular file"),
        ("in.h5", "would overwrite the input"),
        ("soft.h5", "would overwrite the input"),
        ("hard.h5", "would overwrite the input"),
    ],
)
def test_unwritable_outputs(tmp_path, name, message):
    (source := tmp_path / "in.h5").touch()
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "soft.h5").symlink_to(source)
    (tmp_path / "hard.h5").hardlink_to(source)
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(MpitempError, match=message):
        check_writable(tmp_path / name, [str(tmp_path / "absent.data"), str(source)])


def test_checking_leaves_nothing(tmp_path):
    check_writable(tmp_path / "out.csv", [])
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("301.5", "hot", "a cell does not hold a number"),
        ("301.5", "301,5", "a row does not have the header's 37 columns"),
        ("2,200,", "2,,", "a step is missing"),
    ],
)
def test_altered_csv(tmp_path, old, new, message):
    (path := tmp_path / "bad.csv").write_text(csv_text(run()).replace(old, new))
    with pytest.raises(MpitempError, match=f"is damaged: {message}"):
        load(path)


@every_format
def test_saving_what_was_loaded_gives_the_same_bytes(tmp_path, suffix):
    save(run_of({"T": series([-0.0, 0.0, 5e-324, 1e16, 2.0**64, 1e300, NAN])}), first := tmp_path / f"a{suffix}")
    save(load(first), second := tmp_path / f"b{suffix}")
    assert first.read_bytes() == second.read_bytes()


def test_a_result_of_version_1_with_a_tpr_is_still_extended(tmp_path, monkeypatch):
    """It holds the first two frames. Its digest of the options is also what a checkpoint is known by."""
    monkeypatch.chdir(Path(__file__).parents[1] / "data" / "gromacs")
    options = {"top": "rigid.tpr", "constraints": "h-bonds", "groups": {"O": "name OW"}}
    (output := tmp_path / "rigid.json").write_bytes((STORED / "rigid.json").read_bytes())
    totals = []
    extended = mpitemp.run("rigid.trr", **options, output=output, resume=True, progress=lambda _, n: totals.append(n))
    assert extended.provenance.fingerprint == load(STORED / "rigid.json").provenance.fingerprint
    assert totals[-1] < len(extended.frame) == 5
