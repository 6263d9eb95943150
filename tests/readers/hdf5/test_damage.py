"""Files that were cut short, left unfinished or corrupted."""

import os
import struct
import warnings

import h5py
import numpy as np
import pytest
from readers.hdf5.building import DATA, element, every_frame, h5md, noise, reader_of, simple, values_of

from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.protocol import WHOLE

V = noise(6, 50, 3)
GROWING = {"chunks": (1, 50, 3), "maxshape": (None, 50, 3)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def chunk_offset(path, index):
    with h5py.File(path) as file:
        return file["particles/all/velocity/value"].id.get_chunk_info(index).byte_offset


def overwrite(path, offset, data):
    with path.open("r+b") as stream:
        stream.seek(offset)
        stream.write(data)


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
@pytest.mark.parametrize("stopped", ["before the value", "before the step", "after resizing", "before the position"])
def test_an_unfinished_last_frame_is_dropped(path, stopped, compression):
    with h5md(path) as atoms:
        values = V if stopped in ("before the step", "before the position") else V[:5]
        steps = np.arange(5 if stopped == "before the step" else 6)
        velocity = element(atoms, "velocity", values, steps, compression=compression, **GROWING)
        element(atoms, "position", V[:5], np.arange(5))
        if stopped == "after resizing":
            velocity["value"].resize(6, axis=0)
    with pytest.warns(MpitempWarning, match="last frame was not fully written and was dropped; 5 whole frames kept"):
        reader = reader_of(path)
    np.testing.assert_array_equal(values_of(reader, "velocity"), V[:5])
    assert "position" in reader.contents.fields


@pytest.mark.filterwarnings("error")
def test_true_zeros_are_kept(path):
    values = V.copy()
    values[0] = values[:, -5:] = 0  # A cold start, and a frozen wall.
    np.testing.assert_array_equal(values_of(reader_of(simple(path, values, chunks=(6, 5, 1))), "velocity"), values)
    np.testing.assert_array_equal(values_of(reader_of(simple(path, 0 * V)), "velocity"), 0 * V)


@pytest.mark.parametrize(("zeros", "kept"), [(3, 5), (100, 5), (1200, 5), (1201, 4), (4000, 2)])
def test_frames_that_a_crash_turned_to_zeros_are_dropped(path, zeros, kept):
    with h5md(path) as atoms:
        atoms["velocity/step"] = np.arange(6)
        atoms["velocity/value"] = V
    overwrite(path, path.stat().st_size - zeros, bytes(zeros))
    with pytest.warns(MpitempWarning, match="not fully written"):
        np.testing.assert_array_equal(values_of(reader_of(path), "velocity"), V[:kept])


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_a_frame_never_written_in_the_middle_is_damage(path, compression):
    with h5md(path) as atoms:
        storage = {"shape": V.shape, "dtype": "f8", "compression": compression, **GROWING}
        element(atoms, "velocity", None, np.arange(6), **storage)["value"][[0, 1, 3, 4, 5]] = V[[0, 1, 3, 4, 5]]
    batch = reader_of(path).read(np.arange(1, 5), WHOLE, ["velocity"])
    assert batch.damage == {1: f"{path}, frame 2 (step 2): part of /particles/all/velocity/value was never written"}
    np.testing.assert_array_equal(batch.fields["velocity"][[0, 2, 3]], V[[1, 3, 4]])


@pytest.mark.parametrize("storage", [{"compression": "gzip"}, {"fletcher32": True}], ids=str)
def test_a_corrupt_chunk_is_damage(path, storage):
    simple(path, V, chunks=(2, 50, 3), **storage)
    overwrite(path, chunk_offset(path, 1) + 700, b"corrupt")
    reader = reader_of(path)
    batch = reader.read(every_frame(reader), WHOLE, ["velocity"])
    assert list(batch.damage) == [2, 3]
    assert batch.damage[3].startswith(f"{path}, frame 3 (step 30): ")
    np.testing.assert_array_equal(batch.fields["velocity"][4:], V[4:])


def test_a_file_that_shrinks_is_damage(path):
    reader = reader_of(simple(path, V, **GROWING))
    os.truncate(path, chunk_offset(path, 4) + 8)
    damage = reader.read(every_frame(reader), WHOLE, ["velocity"]).damage
    assert 4 in damage
    assert "shrank while it was being read" in damage[4]


def test_a_truncated_file_gives_one_message(path):
    os.truncate(simple(path, V), 5000)
    with pytest.raises(MpitempError, match=r"HDF5 cannot read .* cut short, damaged or still being written"):
        reader_of(path)


def test_damaged_strings_do_not_hang_hdf5(path):
    sound = (DATA / "znh5md.h5").read_bytes()
    path.write_bytes(sound)
    overwrite(path, sound.index(b"GCOL") + 24, (2000).to_bytes(8, "little"))  # The first string now ends among zeros.
    with pytest.raises(MpitempError, match="its strings are damaged"):
        reader_of(path)


def test_an_attribute_whose_type_is_no_longer_a_string_is_not_read(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)["value"].attrs["unit"] = "nm ps-1"
    sound = path.read_bytes()
    overwrite(path, sound.index(b"\x19\x01", sound.index(b"unit\0")) + 1, b"\xa9")
    with pytest.raises(MpitempError, match="a value of variable length that is not a string"):
        reader_of(path)


def test_a_ring_of_free_blocks_does_not_hang_hdf5(path):
    sound = simple(path, V).read_bytes()
    _, first_free, address = struct.unpack_from("<QQQ", sound, sound.rindex(b"HEAP") + 8)
    overwrite(path, address + first_free, struct.pack("<Q", first_free))
    with pytest.raises(MpitempError, match="the names in one of its groups are damaged"):
        reader_of(path)


@pytest.mark.parametrize("shape", [(2, 10**12, 3), (10**13, 5, 3)])
@pytest.mark.parametrize("compression", [None, "gzip"])
def test_absurd_shapes_are_refused(path, shape, compression):
    with h5md(path) as atoms:
        element(atoms, "velocity", None, 1, shape=shape, dtype="f4", chunks=(1, 5, 3), compression=compression)
    with pytest.raises(MpitempError, match=r"claims the shape .* bytes cannot hold"):
        reader_of(path)


@pytest.mark.parametrize("shape", [(0, 5, 3), (3, 0, 3)])
def test_nothing_to_read(path, shape):
    with pytest.raises(MpitempError, match="holds no whole frame"):
        reader_of(simple(path, np.zeros(shape)))


@pytest.mark.parametrize("values", [np.ones((2, 5)), np.ones((2, 5, 4)), np.full((2, 5, 3), b"x")])
def test_velocities_that_are_not_vectors(path, values):
    with pytest.raises(MpitempError, match="does not hold 2 or 3 numbers for each particle"):
        reader_of(simple(path, values))


def use_everything(path):
    """The velocities, or None after a clean error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            reader = reader_of(path)
            frames = every_frame(reader)[:100]
            batch = reader.read(frames, WHOLE, reader.contents.fields)
            reader.boxes(frames)
            reader.topology()
            reader.close()
        except MpitempError:
            return None
    return None if batch.damage else batch.fields["velocity"]


def sound_file(path, name):
    if name != "plain":
        return (DATA / name).read_bytes()
    with h5md(path) as atoms:
        element(atoms, "box/edges", 9 + V[:, 0], chunks=(1, 3))
        element(atoms, "position", -V, chunks=(1, 16, 3))
        element(atoms, "velocity", V, times=np.arange(6.0), chunks=(1, 16, 3))
    return path.read_bytes()


@pytest.mark.parametrize("name", ["plain", "openmm.h5", "znh5md_ragged.h5"])
def test_truncated_and_mutated_files_give_a_result_or_a_clean_error(path, name):
    sound, rng = sound_file(path, name), np.random.default_rng(4)
    path.write_bytes(sound)
    expected = use_everything(path)
    assert expected is not None
    for size in rng.integers(8, len(sound), 15):
        path.write_bytes(sound[:size])
        found = use_everything(path)
        assert found is None or np.array_equal(found, expected[: len(found)])
    used = np.flatnonzero(np.frombuffer(sound, np.uint8))  # Most of a small HDF5 file is empty.
    for _ in range(30):
        mutated = np.frombuffer(sound, np.uint8).copy()
        mutated[rng.choice(used, 2)] = rng.integers(0, 256, 2)
        path.write_bytes(mutated.tobytes())
        found = use_everything(path)
        assert found is None or found.shape[2] == 3
