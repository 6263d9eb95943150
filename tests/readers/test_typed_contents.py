"""What other code decides by is in typed fields, and survives chaining, pairing and finite differences."""

import pickle

import h5py
import numpy as np
import pytest

from mpitemp.errors import FileMissing
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ReadOptions, Timestep

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")


def dump(path, columns, steps=range(3)):
    with path.open("w") as file:
        for step in steps:
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n" + "0 9\n" * 3)
            file.write(f"ITEM: ATOMS id {columns}\n1" + f" {1 + step / 8}" * len(columns.split()) + "\n")
    return str(path)


def contents_of(*paths, **options):
    return open_trajectory(paths, ReadOptions(), **options).contents


def test_a_column_that_only_a_later_file_lacks(tmp_path):
    first, second = dump(tmp_path / "a", "vx vy vz omegaz"), dump(tmp_path / "b", "vx vy omegaz", range(3, 6))
    contents = contents_of(first, second)
    assert contents.missing_columns == {"omega": "omegax", "velocity": "vz"}
    assert contents.details == (f"2 inputs; the first is {first}", "no omegax column", "no vz column")


def test_each_file_of_a_pair_answers_for_its_own_columns(tmp_path):
    flat, full = dump(tmp_path / "a", "x y vx vy"), dump(tmp_path / "b", "x y z vx vy vz")
    assert contents_of(flat, positions=[full]).missing_columns == {"velocity": "vz"}
    contents = contents_of(full, positions=[flat])
    assert contents.missing_columns == {"position": "z"}
    assert contents.details == ("no z column", f"positions from {flat} (LAMMPS text dump)")


@pytest.mark.parametrize(
    ("columns", "missing"), [("x y vx vy vz", {"position": "z", "velocity": "vz"}), ("x y z vx vy", {})]
)
def test_differences_lack_what_the_positions_lack(tmp_path, columns, missing):
    contents = contents_of(dump(tmp_path / "a", columns), finite_difference=True, timestep=Timestep(1.0))
    assert contents.missing_columns == missing


def test_a_stored_topology_is_known_through_every_wrapper(tmp_path):
    first, second = str(tmp_path / "a.h5"), str(tmp_path / "b.h5")
    for path, times in ((first, np.arange(3.0)), (second, np.arange(3.0, 6))):
        with h5py.File(path, "w") as file:
            file.attrs["conventions"], file["topology"], file["time"] = np.bytes_("Pande"), [b"{}"], times
            file["coordinates"] = file["velocities"] = (1 + times[:, None, None]) * np.ones((1, 3))
    assert contents_of(first, second).has_topology
    assert contents_of(first, positions=[first]).has_topology
    assert contents_of(first, finite_difference=True).has_topology


def test_a_file_that_another_process_cannot_find(tmp_path):
    (tmp_path / "a").write_text("data")
    sent = pickle.dumps(RawFile(tmp_path / "a"))
    (tmp_path / "a").unlink()
    with pytest.raises(FileMissing, match="cannot read"):
        pickle.loads(sent).read(0, 4)
