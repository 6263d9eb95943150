"""Finding where a dataset's numbers lie in the file, and so which kind of table can read them."""

import math
from collections.abc import Iterable

import h5py
import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5 import chunk_list
from mpitemp.readers.hdf5.heaps import guarded
from mpitemp.readers.hdf5.tables import UNWRITTEN, GzipTable, Hdf5File, LibraryTable, PlainTable, Shape, Table

_BEST_COMPRESSION = 1100
"""Deflate cannot do better than 1032 to 1."""

_ROOM_TO_SPARE = 10_000_000
"""How many rows or chunks a writer may set aside, even in a file too small to hold them."""

_GZIP, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE


def table_of(dataset: h5py.Dataset, source: Hdf5File, has_rows: bool = True, fill: float | None = None) -> Table:
    """Missing axes count as having length 1: the first unless `has_rows`, and the last ones."""
    creation = dataset.id.get_create_plist()
    filters = tuple(creation.get_filter(index)[0] for index in range(creation.get_nfilters()))
    shape = _three_axes(dataset.shape, has_rows)
    chunk = _three_axes(dataset.chunks or tuple(max(1, length) for length in dataset.shape), has_rows)
    refuse_if_absurd(dataset, source, shape, chunk)
    if creation.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED:
        fill = dataset.fillvalue.item()
    common = (source, dataset.name, shape, dataset.dtype, chunk)
    # HDF5's versions disagree on whether a chunk's offset counts a user block.
    here = dataset.file.filename == str(source.path) and dataset.file.userblock_size == 0
    if not here:
        return LibraryTable(source, dataset.name, shape, dataset.dtype, chunk, None, fill, has_rows)
    standard = dataset.dtype.kind in "iu" or dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if creation.get_layout() == h5py.h5d.CONTIGUOUS and standard and not creation.get_external_count():
        offset = dataset.id.get_offset()
        return PlainTable(*common, np.full((1, 1, 1), UNWRITTEN if offset is None else offset), fill)
    if dataset.chunks is None:
        return LibraryTable(*common[:4], (1, 1, shape[2]), None, fill, has_rows)
    offsets, sizes, skips_filters = _chunk_grid(dataset, source, _grid_shape(shape, chunk))
    if standard and not filters:
        return PlainTable(*common, offsets, fill)
    if standard and not skips_filters and filters in ((_GZIP,), (_SHUFFLE, _GZIP)):
        return GzipTable(*common, offsets, fill, sizes, shuffled=_SHUFFLE in filters)
    for code in filters:
        if not h5py.h5z.filter_avail(code):
            raise MpitempError(
                f"{source.path}: {dataset.name} is compressed with HDF5 filter {code}, which is not installed.",
                "Point HDF5_PLUGIN_PATH at the filter's plugin, or rewrite the file with `h5repack -f GZIP=1`.",
            )
    return LibraryTable(*common, offsets, fill, has_rows)


def whole(dataset: h5py.Dataset, source: Hdf5File) -> Array:
    """All of a dataset of any type, if the file could really hold it."""
    shape = (1, dataset.size, 1)
    refuse_if_absurd(dataset, source, shape, (1, math.prod(dataset.chunks or (max(1, dataset.size),)), 1))
    with guarded(dataset, dataset.dtype) as safe:
        return np.asarray(safe[()])


def refuse_if_absurd(dataset: h5py.Dataset, source: Hdf5File, shape: Shape, chunk: Shape) -> None:
    size, item = source.raw.size, dataset.dtype.itemsize
    packed = dataset.id.get_create_plist().get_nfilters() > 0
    elsewhere = dataset.is_virtual or dataset.external or dataset.file.filename != str(source.path)
    most_bytes = 1 << 40 if elsewhere else max(size * (_BEST_COMPRESSION if packed else 1), _ROOM_TO_SPARE)
    claimed = max(shape[1] * shape[2], math.prod(chunk) if packed else 0) * item
    if claimed > most_bytes or max(shape[0], math.prod(_grid_shape(shape, chunk))) > max(size, _ROOM_TO_SPARE):
        raise MpitempError(
            f"{source.path}: {dataset.name} claims the shape {dataset.shape}, which {size:,} bytes cannot hold.",
            "The file is damaged, or its writer stopped before the first frame.",
        )


def _three_axes(lengths: tuple[int, ...], has_rows: bool) -> Shape:
    rows, atoms, components = (*(() if has_rows else (1,)), *lengths, 1, 1, 1)[:3]
    return rows, atoms, components


def _grid_shape(shape: Shape, chunk: Shape) -> tuple[int, ...]:
    return tuple(-(-length // step) for length, step in zip(shape, chunk, strict=True))


def _chunk_grid(dataset: h5py.Dataset, source: Hdf5File, grid: tuple[int, ...]) -> tuple[Ints, Array, bool]:
    """Each chunk's offset and stored size, and whether any chunk was stored without some filter."""
    try:
        return _placed(chunk_list.from_tree(dataset, source.raw), dataset, source, grid)
    except chunk_list.UnusualIndex:
        return _placed(chunk_list.from_library(dataset), dataset, source, grid)


def _placed(
    lists: Iterable[chunk_list.ChunkList], dataset: h5py.Dataset, source: Hdf5File, grid: tuple[int, ...]
) -> tuple[Ints, Array, bool]:
    offsets, sizes, skips_filters = np.full(grid, UNWRITTEN), np.zeros(grid, np.uint32), False
    for chunks in lists:
        flat, inside = np.zeros(len(chunks.offsets), np.uint64), chunks.offsets < source.raw.size
        for corners, length, step in zip(chunks.corners.T, dataset.shape, dataset.chunks, strict=True):
            places = corners // np.uint64(step)
            inside &= (corners < length) & (places * np.uint64(step) == corners)
            flat = flat * np.uint64(-(-length // step)) + places
        flat = flat[inside].astype(np.int64)
        offsets.reshape(-1)[flat], sizes.reshape(-1)[flat] = chunks.offsets[inside], chunks.sizes[inside]
        skips_filters |= bool(chunks.skipped_filters.any())
    return offsets, sizes, skips_filters
