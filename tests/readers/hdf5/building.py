"""Small H5MD files, laid out as each writer lays them out, and short ways to read them."""

from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from mpitemp.readers.hdf5 import open_file
from mpitemp.readers.protocol import WHOLE, ReadOptions

DATA = Path(__file__).parents[2] / "data" / "hdf5"


def noise(*shape, seed=0, dtype=np.float64):
    return np.random.default_rng(seed).normal(size=shape).astype(dtype)


@contextmanager
def h5md(path, creator="test", group="all", **options):
    """Yields the file's one particle group."""
    with h5py.File(path, "w", **options) as file:
        file.create_group("h5md/creator").attrs["name"] = np.bytes_(creator)
        yield file.create_group(f"particles/{group}")


def element(parent, name, values, steps=None, times=None, unit=None, **storage):
    group = parent.create_group(name)
    value = group.create_dataset("value", data=values, **storage)
    group["step"] = 10 * np.arange(len(values)) if steps is None else steps
    if times is not None:
        group["time"] = times
    if unit is not None:
        value.attrs["unit"] = np.bytes_(unit)
    return group


def simple(path, velocities, **storage):
    with h5md(path) as atoms:
        element(atoms, "velocity", velocities, **storage)
    return path


def reader_of(path, **options):
    return open_file(path, ReadOptions(**options))


def every_frame(reader):
    return np.arange(len(reader.contents.atoms))


def read_all(reader, *fields):
    batch = reader.read(every_frame(reader), WHOLE, fields or reader.contents.fields)
    assert not batch.damage
    return batch


def values_of(reader, field):
    return read_all(reader, field).fields[field]
