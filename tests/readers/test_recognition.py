import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.trajectory_files import DATA, dcd_bytes, dump_text, noise, opened, saved

from mpitemp.errors import MpitempError
from mpitemp.readers.files.filesets import expand

SAMPLES = {
    "TRR": (DATA / "gromacs/rigid.trr").read_bytes(),
    "GRO through MDAnalysis": (DATA / "gromacs/flexible.gro").read_bytes(),
    "TPR": (DATA / "gromacs/rigid.tpr").read_bytes(),
    "AMBER NetCDF": (DATA / "netcdf/cdf5.nc").read_bytes(),
    "DCD": dcd_bytes(noise(1, 3)),
    "LAMMPS text dump": dump_text([0], noise(1, 3)),
}


@pytest.mark.parametrize("format", SAMPLES)
def test_the_content_decides_whatever_the_name(tmp_path, format):
    assert opened(saved(tmp_path / "my [100%] run.h5", SAMPLES[format]))[0].contents.format == format


def test_a_direct_reader_imports_no_heavy_library():
    program = (
        "import sys; from mpitemp.readers import opening, protocol;"
        "opening.open_trajectory(sys.argv[1:], protocol.ReadOptions());"
        "assert not {'MDAnalysis', 'h5py', 'scipy', 'gsd', 'mpitemp.readers.dcd'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, DATA / "gromacs/rigid.trr"], check=True)


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("absent.trr", lambda path: None, "absent.trr does not exist"),
        ("dump.*", lambda path: None, "no file matches"),
        ("folder", Path.mkdir, "folder is a directory"),
        ("pipe", os.mkfifo, "pipe is not a regular file"),
        ("empty", Path.touch, "empty is empty"),
        ("zeros", lambda path: path.write_bytes(bytes(9000)), "zeros holds no whole frame"),
        ("notes.txt", lambda path: path.write_text("Step Temp Press\n"), "not a trajectory that mpitemp knows"),
        ("md.trr", lambda path: path.write_text("<html>Not found</html>"), "not in the format that its name suggests"),
        ("water.data", lambda path: path.write_text("LAMMPS data file\n"), "Give it as --top"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, make, words):
    make(tmp_path / name)
    with pytest.raises(MpitempError, match=words):
        opened(tmp_path / name)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("d.0.x d.10.x d.100.x d.5.x", "d.0.x d.5.x d.10.x d.100.x"),
        ("d.0.x d.100.x d.10.x d.5.x", "d.0.x d.5.x d.10.x d.100.x"),
        ("warm.x d.10.x d.5.x", "warm.x d.5.x d.10.x"),
        ("d.2.x d.1.x d.3.x", "d.2.x d.1.x d.3.x"),
    ],
    ids=["C locale", "English locale", "after another file", "the user's own order"],
)
def test_a_shells_order_becomes_numeric(given, meant):
    assert [str(path) for (path,) in expand(given.split())] == meant.split()


def test_percent_is_for_lammps_dumps_alone(tmp_path):
    for rank in "01":
        saved(tmp_path / f"md.{rank}", SAMPLES["TRR"])
    with pytest.raises(MpitempError, match="not a LAMMPS dump"):
        opened(tmp_path / "md.%")
