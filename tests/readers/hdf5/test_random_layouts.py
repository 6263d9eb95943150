"""Over random layouts, a frame is what h5py gives if all of it was written, and is damage if not."""

import pickle
from itertools import pairwise

import h5py
import numpy as np
import pytest
from readers.hdf5.building import every_frame, h5md, reader_of

from mpitemp.readers.hdf5 import chunk_list
from mpitemp.readers.protocol import Shard

FILTERS = [
    *[{}] * 4,
    {"compression": "gzip"},
    {"compression": "gzip", "shuffle": True},
    {"compression": "lzf"},
    {"fletcher32": True},
    {"shuffle": True},
]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def file_options(rng):
    return {"libver": pick(rng, "earliest", "v108", "latest", "latest"), "userblock_size": pick(rng, 0, 0, 512, 8192)}


def store(rng, group, name, values, holes):
    """In some layout of this file's own. Returns which items were written."""
    written, fill = np.ones(values.shape, bool), pick(rng, None, 0, 0, 7)
    if not holes and rng.random() < 0.2:
        group.create_dataset(name, data=values, fillvalue=fill)
        return written
    chunks = tuple(int(rng.integers(max(1, length // 4), length + 1)) for length in values.shape)
    maxshape = tuple(pick(rng, length, length, length + 9, None) for length in values.shape)
    storage = {"chunks": chunks, "maxshape": maxshape, "fillvalue": fill, **pick(rng, *FILTERS)}
    dataset = group.create_dataset(name, values.shape, values.dtype, **storage)
    blocks = list(dataset.iter_chunks())
    for index in rng.permutation(len(blocks)):
        # Holes in the last frame are an unfinished file, and have tests of their own.
        if holes and blocks[index][0].stop < len(values) and rng.random() < 1.5 / len(blocks):
            written[blocks[index]] = False
        else:
            dataset[blocks[index]] = values[blocks[index]]
    return written


def linked(rng, folder, group, values, holes):
    with h5py.File(folder / "far.h5", "w", **file_options(rng)) as file:
        written = store(rng, file, "decoy", values, holes)
    group.file["decoy"] = 2 * values  # The same path, in the file that was opened.
    group.file["hop"] = h5py.ExternalLink("far.h5", "decoy")
    group["value"] = pick(rng, h5py.ExternalLink("far.h5", "decoy"), h5py.SoftLink("/hop"))
    return written


def virtual(rng, folder, group, values, holes):
    layout, written = h5py.VirtualLayout(values.shape, values.dtype), np.ones(values.shape, bool)
    axis = int(rng.integers(3))
    length = values.shape[axis]
    cuts = [0, *sorted(rng.choice(np.arange(1, length), 2, replace=False).tolist()), length]
    parts = pick(rng, [slice(*ends) for ends in pairwise(cuts)], [slice(first, None, 3) for first in range(3)])
    parts = pick(rng, parts, parts, list(range(length)) if length < 12 else [[0, 2, 3], [1], slice(4, None)])
    for number, part in enumerate(parts):
        index, form = (*[slice(None)] * axis, part), pick(rng, "same", "same", "flat", "among others")
        stored = {"same": values[index], "flat": values[index].ravel()}.get(form)
        stored = np.stack([-values[index], values[index]]) if stored is None else stored
        path = folder / f"part{number}.h5"
        with h5py.File(path, "w", **file_options(rng)) as file:
            found = store(rng, file, "v", stored, holes and form == "same" and axis == 0 and rng.random() < 0.5)
        written[index] = found if form == "same" else True
        source = h5py.VirtualSource(pick(rng, path.name, str(path)), "v", stored.shape)
        fault = pick(rng, "file", "mapping", None, None, None) if holes else None
        if fault != "mapping":
            layout[index] = source[1] if form == "among others" else source
        if fault == "file":
            path.unlink()
        written[index] &= fault is None
    group.create_virtual_dataset("value", layout, fillvalue=pick(rng, None, 0, 7))
    return written


def external(rng, folder, group, values, holes):
    data, cut = values.tobytes(), int(rng.integers(1, values.nbytes))
    lost = int(rng.integers(cut)) if holes else cut
    (folder / "a.raw").write_bytes(b"header" + data[:lost])
    (folder / "b.raw").write_bytes(data[cut:])
    files = [(str(folder / "a.raw"), 6, cut), (str(folder / "b.raw"), 0, h5py.h5f.UNLIMITED)]
    group.create_dataset("value", values.shape, values.dtype, external=files)
    kept = np.ones(len(data), bool)
    kept[lost:cut] = False
    return kept.reshape(*values.shape, -1).all(axis=-1)


def in_place(rng, folder, group, values, holes):
    return store(rng, group, "value", values, holes)


@pytest.mark.parametrize("seed", range(80))
def test_a_random_layout(tmp_path, monkeypatch, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "a.h5"
    shape = (int(rng.integers(4, 10)), int(rng.integers(5, 60)), 3)
    values = (100 * rng.normal(size=shape)).astype(pick(rng, "<f4", ">f4", "<f8", ">f8", "<f2"))
    with h5md(path, **file_options(rng)) as atoms:
        atoms["velocity/step"] = 10 * np.arange(len(values))
        how = pick(rng, in_place, in_place, in_place, linked, virtual, virtual, external)
        whole = how(rng, tmp_path, atoms["velocity"], values, holes=rng.random() < 0.5).all(axis=(1, 2))
    if whole.all():
        with h5py.File(path) as file:
            np.testing.assert_array_equal(file["particles/all/velocity/value"][()], values)
    if rng.random() < 0.2:
        monkeypatch.setattr(chunk_list, "hasattr", lambda *_: False, raising=False)  # As with HDF5 before 1.12.3.
    reader = pickle.loads(pickle.dumps(reader_of(path)))
    assert len(reader.contents.atoms) == len(values)
    for frames, count in ((every_frame(reader), 1), (every_frame(reader), 3), (rng.integers(len(values), size=4), 2)):
        parts = [reader.read(frames, Shard(index, count), ["velocity"]) for index in range(count)]
        assert {place for part in parts for place in part.damage} == set(np.flatnonzero(~whole[frames]))
        found = np.concatenate([part.fields["velocity"] for part in parts], axis=1)
        np.testing.assert_array_equal(found[whole[frames]], values[frames][whole[frames]])
    reader.close()
