"""A long .traj is indexed many frames at a time, with the result of taking them one by one."""

import json
import struct

import numpy as np
import pytest
from support.trajectory_files import opened, values_of

from mpitemp.errors import MpitempError
from mpitemp.readers import ase_index
from mpitemp.readers.files.rawfile import RawFile

FRAMES, ATOMS = 40, 3
MOMENTA = np.random.default_rng(0).normal(size=(FRAMES, ATOMS, 3))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(ase_index, "_FRAMES_AT_ONCE", 2)


def traj(path, change=lambda number, record: None):
    """As ASE's ulm module lays it out: a preamble, a table, and each frame's arrays and then its JSON."""
    data = bytearray(b"- of UlmASE-Trajectory".ljust(24) + struct.pack("<3q", 3, FRAMES, 48) + bytes(8 * FRAMES))

    def stored(values):
        data.extend(bytes(-len(data) % 8) + values.tobytes())
        return {"ndarray": [values.shape, values.dtype.name, len(data) - values.nbytes]}

    for number, momenta in enumerate(MOMENTA):
        record = {"positions.": stored(momenta), "momenta.": stored(momenta)}
        record |= {"cell": (np.eye(3) * (9 + number)).tolist(), "calculator.": {"energy": -float(number)}}
        if number in (0, 21):
            record |= {"pbc": [True] * 3, "numbers.": stored(np.ones(ATOMS, int)), "masses.": stored(np.ones(ATOMS))}
        change(number, record)
        struct.pack_into("<q", data, 48 + 8 * number, len(data))
        text = json.dumps(record).encode()
        data += struct.pack("<q", len(text)) + text
    path.write_bytes(data)
    return path


def test_each_frame_has_its_own_arrays_box_and_energy(tmp_path, monkeypatch):
    singly, take_one = [], ase_index._TrajIndexer._take_one
    monkeypatch.setattr(ase_index._TrajIndexer, "_take_one", lambda self, n: singly.append(n) or take_one(self, n))
    reader, _ = opened(traj(tmp_path / "md.traj"))
    np.testing.assert_array_equal(values_of(reader), MOMENTA)
    assert reader.boxes(np.arange(FRAMES)).vectors[:, 0, 0].tolist() == list(range(9, 9 + FRAMES))
    assert reader.potential_energies.tolist() == [-number for number in range(FRAMES)]
    assert singly == [0, 1, 20, 21, 22, 23]
    np.testing.assert_array_equal(values_of(reader.excerpt(np.array([0, 5, 30]))), MOMENTA[[0, 5, 30]])


@pytest.mark.parametrize(
    "entry", [[[ATOMS, 3], "float64", 10**6], [[ATOMS, 3], "float64", 52], [[2, 3], "float64", 48], [[3, 3], "x", 48]]
)
def test_one_bad_description_among_many(tmp_path, entry):
    def spoil(number, record):
        if number == 11:
            record["momenta."]["ndarray"] = entry

    with pytest.raises(MpitempError, match=r"frame 11.*description is damaged"):
        ase_index.index_frames(RawFile(traj(tmp_path / "md.traj", spoil)), False)


def test_a_file_that_has_been_written_again_is_indexed_again(tmp_path):
    path = traj(tmp_path / "md.traj")
    first = ase_index.index_frames(RawFile(path), False)
    assert ase_index.index_frames(RawFile(path), True) is first
    traj(path, lambda number, record: record.pop("calculator."))
    assert np.isnan(ase_index.index_frames(RawFile(path), False).frames["energy"]).all()
