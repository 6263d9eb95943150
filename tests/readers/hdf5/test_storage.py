"""However the numbers are stored, the reader gives what h5py gives."""

import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from readers.hdf5.building import element, every_frame, h5md, noise, reader_of, simple, values_of

from mpitemp.errors import MpitempError
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.hdf5 import chunk_list
from mpitemp.readers.protocol import WHOLE, Shard

FRAMES, ATOMS = 23, 700
CHUNKS = [(1, ATOMS, 3), (1, 256, 3), (5, ATOMS, 3), (8, 33, 1), (4, 600, 2), (1, 9, 3), (23, 1000, 3), True]
STORAGE = [
    {},
    *({"chunks": chunks} for chunks in CHUNKS),
    *({"chunks": chunks, "compression": "gzip", "shuffle": shuffle} for chunks in CHUNKS[::2] for shuffle in (0, 1)),
    {"chunks": (8, 33, 1), "compression": "gzip"},
    {"chunks": (4, 64, 3), "compression": "lzf"},
    {"chunks": (4, 64, 3), "fletcher32": True},
]


def assert_reads_as_h5py(path):
    with h5py.File(path) as file:
        expected = file["particles/all/velocity/value"][()]
    reader = pickle.loads(pickle.dumps(reader_of(path)))
    for frames in (every_frame(reader), np.arange(3, 19), np.arange(1, FRAMES, 7), np.array([9]), np.array([9, 2, 2])):
        for count in (1, 3, 8):
            parts = [reader.read(frames, Shard(index, count), ["velocity"]) for index in range(count)]
            found = np.concatenate([part.fields["velocity"] for part in parts], axis=1)
            np.testing.assert_array_equal(found, expected[frames])
            assert all(part.fields["velocity"].dtype.isnative for part in parts)
    reader.close()


@pytest.mark.parametrize("storage", STORAGE, ids=str)
@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
def test_every_layout(tmp_path, storage, dtype):
    growing = {"maxshape": (None, None, 3)} if storage else {}
    assert_reads_as_h5py(simple(tmp_path / "a.h5", noise(FRAMES, ATOMS, 3, dtype=dtype), **storage, **growing))


@pytest.mark.parametrize("options", [{"libver": "latest"}, {"libver": "v108"}, {"userblock_size": 512}], ids=str)
@pytest.mark.parametrize("chunks", [None, (1, 256, 3)])
def test_every_version_of_the_file_format(tmp_path, options, chunks):
    with h5md(tmp_path / "a.h5", **options) as atoms:
        element(atoms, "velocity", noise(FRAMES, ATOMS, 3), chunks=chunks)
    assert_reads_as_h5py(tmp_path / "a.h5")


def test_velocities_linked_from_another_file(tmp_path):
    simple(tmp_path / "real.h5", noise(FRAMES, ATOMS, 3), chunks=(1, 256, 3))
    with h5md(tmp_path / "a.h5") as atoms:
        atoms["velocity"] = h5py.ExternalLink("real.h5", "particles/all/velocity")
    assert_reads_as_h5py(tmp_path / "a.h5")


def test_small_frames_interleaved_with_positions(tmp_path):
    values = noise(FRAMES, 40, 3)
    with h5md(tmp_path / "a.h5") as atoms:
        groups = [element(atoms, name, None, np.arange(FRAMES), shape=values.shape, dtype="f8", chunks=(1, 40, 3))
                  for name in ("position", "velocity")]  # fmt: skip
        for row in np.random.default_rng(0).permutation(FRAMES):
            for group, sign in zip(groups, (-1, 1), strict=True):
                group["value"].id.write_direct_chunk((row, 0, 0), (sign * values[row]).tobytes())
    assert_reads_as_h5py(tmp_path / "a.h5")
    np.testing.assert_array_equal(values_of(reader_of(tmp_path / "a.h5"), "velocity"), values)


@pytest.mark.parametrize("libver", ["earliest", "v108"])
def test_the_tree_lists_the_chunks_that_h5py_lists(tmp_path, libver):
    with h5py.File(tmp_path / "a.h5", "w", libver=libver) as file:
        file.create_dataset("x", data=noise(300, 20, 3), chunks=(1, 1, 3), compression="gzip")  # Three levels.
    with h5py.File(tmp_path / "a.h5") as file:
        (ours,) = chunk_list.from_tree(file["x"], RawFile(tmp_path / "a.h5"))
        (theirs,) = chunk_list.from_library(file["x"])
    for column, expected in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(column, expected)


@pytest.mark.parametrize("storage", [{"chunks": (1, 256, 3)}, {"chunks": (4, 64, 3), "compression": "gzip"}], ids=str)
def test_other_ranks_do_not_import_h5py(tmp_path, storage):
    reader = reader_of(simple(tmp_path / "a.h5", np.full((5, 700, 3), 2.0), **storage))
    script = (
        "import pickle, sys, numpy; from mpitemp.readers.protocol import WHOLE; reader = pickle.load(sys.stdin.buffer);"
        "print(reader.read(numpy.arange(5), WHOLE, ['velocity']).fields['velocity'].sum(), 'h5py' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(reader), capture_output=True, check=True)
    assert done.stdout.split() == [b"21000.0", b"False"]


@pytest.mark.parametrize("chunks", [None, (1, 100, 3), (1, 16, 3)])
def test_shards_read_only_their_own_bytes(tmp_path, chunks):
    values = noise(FRAMES, 100, 3)
    reader = reader_of(simple(tmp_path / "a.h5", values, chunks=chunks))
    batches = [reader.read(every_frame(reader), Shard(index, 4), ["velocity"]) for index in range(4)]
    assert sum(batch.bytes_read for batch in batches) == values.nbytes
    assert reader.contents.cuttable


def test_no_chunk_is_inflated_twice(tmp_path):
    path = simple(tmp_path / "a.h5", noise(FRAMES, ATOMS, 3), chunks=(5, 500, 3), compression="gzip")
    with h5py.File(path) as file:
        stored = file["particles/all/velocity/value"].id.get_storage_size()
    reader = pickle.loads(pickle.dumps(reader_of(path)))
    calls = [(np.array([frame]), Shard(index, 4)) for frame in range(FRAMES) for index in range(4)]
    assert sum(reader.read(frames, shard, ["velocity"]).bytes_read for frames, shard in calls) == stored
    assert (reader.contents.cuttable, reader.contents.frame_stride) == (False, 5)


def test_narrow_compressed_chunks_can_be_shared_between_ranks(tmp_path):
    contents = reader_of(simple(tmp_path / "a.h5", noise(9, 700, 3), chunks=(4, 64, 3), compression="gzip")).contents
    assert (contents.cuttable, contents.frame_stride) == (True, 4)


def test_a_file_that_this_process_has_open_is_read_and_left_unchanged(tmp_path):
    values = noise(3, 5, 3)
    path = simple(tmp_path / "a b.h5", values, compression="lzf")
    before = path.read_bytes()
    with h5py.File(path):
        reader = reader_of(path)
        np.testing.assert_array_equal(reader.read(np.array([1]), WHOLE, ["velocity"]).fields["velocity"], values[1:2])
        reader.close()
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_filter_that_is_not_installed_is_named(tmp_path):
    with h5md(tmp_path / "a.h5") as atoms:
        storage = {"shape": (1, 4, 3), "dtype": "f4", "chunks": (1, 4, 3), "allow_unknown_filter": True}
        element(atoms, "velocity", None, [0], compression=32015, **storage)
    with pytest.raises(MpitempError, match="HDF5 filter 32015, which is not installed"):
        reader_of(tmp_path / "a.h5")
