"""Unusual files that are valid, and data that is absent although HDF5 would read it."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from readers.hdf5.building import element, every_frame, h5md, noise, reader_of, simple, values_of

from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers import registry
from mpitemp.readers.hdf5.tables import GzipTable, PlainTable
from mpitemp.readers.protocol import WHOLE

pytestmark = pytest.mark.filterwarnings("error")
V = noise(6, 8, 3)
UNLIMITED = h5py.h5s.UNLIMITED


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def damage_in(path):
    reader = reader_of(path)
    return reader.read(every_frame(reader), WHOLE, ["velocity"]).damage


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
@pytest.mark.parametrize(("storage", "kind"), [({}, PlainTable), ({"compression": "gzip"}, GzipTable)], ids=str)
@pytest.mark.parametrize("added_later", [False, True])
def test_a_user_block_of_any_size(path, size, storage, kind, added_later):
    with h5md(path, userblock_size=0 if added_later else size) as atoms:
        element(atoms, "velocity", V, **storage)
    if added_later:
        path.write_bytes(b"A note.".ljust(size) + path.read_bytes())
    assert registry.format_of(path) is registry.HDF5
    reader = reader_of(path)
    np.testing.assert_array_equal(values_of(reader, "velocity"), V)
    assert type(reader.groups[0].columns["velocity"].table) is kind


SWMR_WRITER = """
import sys, h5py, numpy as np
V = np.load("v.npy")
with h5py.File("a.h5", "w", libver="latest") as file:
    file.create_group("h5md/creator").attrs["name"] = "a string of variable length"
    def growing(name, row, dtype):
        return file.create_dataset(f"particles/all/{name}", (0, *row), dtype, maxshape=(None, *row), chunks=(1, *row))
    value, step = growing("velocity/value", (8, 3), "f8"), growing("velocity/step", (), "i8")
    ids, id_step = growing("id/value", (8,), "i4"), growing("id/step", (), "i8")
    file.swmr_mode = True
    for line in sys.stdin:
        frames, with_ids = map(int, line.split())
        for dataset, rows in (
            (value, V[:frames]), (step, np.arange(frames)),
            (ids, np.tile(np.arange(8), (with_ids, 1))), (id_step, np.arange(with_ids)),
        ):
            dataset.resize(len(rows), axis=0)
            dataset[:] = rows
            dataset.flush()
        print(flush=True)
"""


def test_a_file_that_is_being_written_in_swmr_mode(path):
    np.save(path.with_name("v.npy"), V)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": path.parent}
    with subprocess.Popen([sys.executable, "-c", SWMR_WRITER], **pipes) as writer:

        def write(frames, with_ids):
            print(frames, with_ids, file=writer.stdin, flush=True)
            assert writer.stdout.readline()

        write(3, 3)
        early = reader_of(path)
        write(6, 4)
        np.testing.assert_array_equal(values_of(early, "velocity"), V[:3])
        with pytest.warns(MpitempWarning, match="last 2 frames were not fully written"):
            np.testing.assert_array_equal(values_of(reader_of(path), "velocity"), V[:4])


def test_roots_in_groups(path, tmp_path):
    with h5py.File(simple(tmp_path / "b.h5", V)) as one, h5py.File(path, "w") as file:
        one.copy("/", file.create_group("study"), "run1")
    for choice in (None, "all", "study/run1", "/study/run1/particles/all"):
        np.testing.assert_array_equal(values_of(reader_of(path, particles=choice), "velocity"), V)
    with h5py.File(path, "a") as file:
        file["study/run2"] = h5py.ExternalLink(simple(tmp_path / "c.h5", -V).name, "/")
    with pytest.raises(MpitempError, match=r"2 H5MD trajectories: study/run1, study/run2.\n.*--particles study/run1"):
        reader_of(path)
    np.testing.assert_array_equal(values_of(reader_of(path, particles="study/run2/all"), "velocity"), -V)


def test_a_broken_link_matters_only_if_it_is_needed(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        atoms.parent["gone"] = h5py.ExternalLink("gone.h5", "/particles/all")
    with pytest.raises(MpitempError, match=r"/particles/gone is a link to /particles/all in gone.h5, which is missing"):
        reader_of(path)
    np.testing.assert_array_equal(values_of(reader_of(path, particles="all"), "velocity"), V)


def _no_step(atoms, name):
    atoms[f"{name}/value"] = V


def _broken_link(atoms, name):
    atoms[name] = h5py.ExternalLink("gone.h5", "/x")


def _unknown_filter(atoms, name):
    row = {"box/edges": (3,), "position": (8, 3), "image": (8, 3)}.get(name, (8,))
    storage = {"shape": (6, *row), "dtype": "f4", "allow_unknown_filter": True, "compression": 32015}
    element(atoms, name, None, 10 * np.arange(6), **storage)


@pytest.mark.parametrize("fault", [_no_step, _broken_link, _unknown_filter])
def test_faulty_elements_that_the_frames_can_do_without(path, fault):
    with h5md(path) as atoms:
        element(atoms, "velocity", V, times=np.array([b"soon"] * 6))
        for name in ("box/edges", "position", "image", "species", "mass", "/observables/temperature"):
            fault(atoms, name)
    with pytest.warns(MpitempWarning, match="masses are not used"):
        reader = reader_of(path)
    np.testing.assert_array_equal(values_of(reader, "velocity"), V)
    assert (reader.contents.fields, reader.contents.times, reader.reported()) == ({"velocity"}, None, ())
    assert reader.boxes(every_frame(reader)) is None
    assert sum(line.startswith("not used: ") for line in reader.contents.details) == 6
    with h5py.File(path, "a") as file:
        fault(file["particles/all"], "id")
    with pytest.raises(MpitempError, match="no telling which particle"):
        reader_of(path)


def test_unwrapped_positions_with_no_box_are_not_offered_as_wrapped(path):
    with h5md(path, "HAL's MD package") as atoms:
        element(atoms, "velocity", V)
        element(atoms, "position", 50 * V)
        atoms["box/edges/value"] = np.ones((6, 3))
    assert reader_of(path).contents.fields == {"velocity"}


def growing_virtual(path, mappings):
    """Each mapping is a file's name, and the start, stride, count and block of its rows here and there."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)

    def space(*rows):
        selected = h5py.h5s.create_simple((0, 8, 3), (UNLIMITED, 8, 3))
        start, stride, count, block = rows
        selected.select_hyperslab((start, 0, 0), (count, 1, 1), (stride, 1, 1), (block, 8, 3))
        return selected

    for name, here, there in mappings:
        creation.set_virtual(space(*here), name, b"v", space(*there))
    with h5md(path, libver="latest") as atoms:
        atoms["velocity/step"] = 10
        extent = h5py.h5s.create_simple((0, 8, 3), (UNLIMITED, 8, 3))
        h5py.h5d.create(atoms["velocity"].id, b"value", h5py.h5t.NATIVE_DOUBLE, extent, dcpl=creation)


def source(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("v", data=values, maxshape=(None, 8, 3))


def test_a_virtual_dataset_that_grows_with_its_sources(path):
    source(path.with_name("even.h5"), V[::2])
    source(path.with_name("odd.h5"), V[1::2])
    everything = (0, 1, 1, UNLIMITED)
    mappings = [(b"even.h5", (0, 2, UNLIMITED, 1), everything), (b"odd.h5", (1, 2, UNLIMITED, 1), everything)]
    growing_virtual(path, mappings)
    np.testing.assert_array_equal(values_of(reader_of(path), "velocity"), V)
    source(path.with_name("even.h5"), V[:1])
    assert list(damage_in(path)) == [2, 4]


def test_a_virtual_dataset_of_numbered_files(path):
    for number in range(3):
        source(path.with_name(f"part{number}.h5"), V[2 * number : 2 * number + 2])
    growing_virtual(path, [(b"part%b.h5", (0, 2, UNLIMITED, 2), (0, 1, 1, 2))])
    np.testing.assert_array_equal(values_of(reader_of(path), "velocity"), V)


@pytest.mark.parametrize("fault", ["file", "dataset", "too short", "not HDF5", "itself"])
def test_a_source_that_cannot_serve_is_named(path, fault):
    layout, last = h5py.VirtualLayout(V.shape, V.dtype), path.with_name("last.h5")
    source(path.with_name("first.h5"), V[:4])
    layout[:4], layout[4:] = (
        h5py.VirtualSource("first.h5", "v", (4, 8, 3)),
        h5py.VirtualSource("last.h5", "v", (2, 8, 3)),
    )
    with h5md(path) as atoms:
        atoms["velocity/step"] = 10
        atoms["velocity"].create_virtual_dataset("value", layout)
    if fault == "not HDF5":
        last.write_text("gone")
    elif fault != "file":
        with h5py.File(last, "w") as file:
            if fault == "itself":
                ring = h5py.VirtualLayout((2, 8, 3), V.dtype)
                ring[:] = h5py.VirtualSource(".", "v", (2, 8, 3))
                file.create_virtual_dataset("v", ring)
            else:
                file["other" if fault == "dataset" else "v"] = V[4:5]
    damage = damage_in(path)
    assert list(damage) == [4, 5]
    assert "last.h5" in damage[4]


def test_external_storage_is_sought_beside_the_file_first(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5md(path) as atoms:
        element(atoms, "velocity", V, external="v.raw")
    (tmp_path / "run").mkdir()
    for name in ("a.h5", "v.raw"):
        shutil.move(name, "run")
    (tmp_path / "v.raw").write_bytes((2 * V).tobytes())
    np.testing.assert_array_equal(values_of(reader_of(tmp_path / "run" / "a.h5"), "velocity"), V)


def test_integers_with_padding_bits(path):
    narrow = h5py.h5t.STD_I32LE.copy()
    narrow.set_precision(12)
    narrow.set_offset(8)
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        h5py.h5d.create(atoms.id, b"species", narrow, h5py.h5s.create_simple((8,)))
        atoms["species"][:] = np.arange(8)
    assert values_of(reader_of(path), "type").tolist() == [list(range(8))]


@pytest.mark.parametrize("fill", [None, 0, -10])
def test_only_empty_slots_may_be_unwritten(path, fill):
    ids = np.tile([1, 2, 3, 4, -1, -1, -1, -1], (6, 1))
    ids[2, 4] = 5
    with h5md(path) as atoms:
        element(atoms, "id", ids, fillvalue=-1)
        storage = {"shape": V.shape, "dtype": "f8", "chunks": (1, 4, 3), "fillvalue": fill}
        element(atoms, "velocity", None, 10 * np.arange(6), **storage)["value"][:, :4] = V[:, :4]
    reader = reader_of(path)
    batch = reader.read(every_frame(reader), WHOLE, ["velocity"])
    sound = [0, 1, 3, 4, 5]
    np.testing.assert_array_equal(batch.fields["velocity"][sound], (V * (ids > 0)[..., None])[sound])
    assert np.isnan(batch.fields["velocity"][2, 4]).all()


def test_a_fill_value_within_a_chunk_is_no_velocity(path):
    values = V.copy()
    values[3, 2] = 1
    assert list(damage_in(simple(path, values, fillvalue=1))) == [3]


@pytest.mark.parametrize(("fill", "shape"), [(None, ()), (0, (8,)), (39.9, (8,))])
def test_masses_that_were_never_written(path, fill, shape):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        atoms.create_dataset("mass", shape, "f8", fillvalue=fill)
    if not shape:
        with pytest.warns(MpitempWarning, match="never written, so the file's masses are not used"):
            assert "mass" not in reader_of(path).contents.fields
        return
    batch = reader_of(path).read(np.array([0]), WHOLE, ["mass"])
    assert batch.fields["mass"].tolist() == [[39.9] * 8] if fill else "never written" in batch.damage[0]


@pytest.mark.parametrize("chunks", [None, (1,)])
def test_a_row_passed_over_is_no_cold_restart(path, chunks):
    with h5md(path) as atoms:
        value, step = atoms.create_dataset("velocity/value", V.shape, "f8"), "velocity/step"
        step = atoms.create_dataset(step, (6,), "i8", chunks=chunks)
        for row in (0, 1, 2, 4, 5):
            value[row], step[row] = V[row], 10 * row
    with pytest.raises(MpitempError, match="never written"):
        reader_of(path)


@pytest.mark.parametrize("depth", [1, 3])
def test_planned_frames_whose_steps_were_filled_in(path, depth):
    with h5md(path) as atoms:
        element(atoms, "velocity", None, np.arange(6), shape=V.shape, dtype="f8", chunks=(depth, 8, 3))["value"][:3] = (
            V[:3]
        )
    with pytest.warns(MpitempWarning, match="the last 3 frames were not fully written"):
        np.testing.assert_array_equal(values_of(reader_of(path), "velocity"), V[:3])


def test_an_id_of_0_that_is_also_the_fill_value(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        atoms.create_dataset("id", data=np.arange(8), fillvalue=0)
    with pytest.warns(MpitempWarning, match="the slot with id 0 has a velocity, but is left out"):
        reader_of(path)
