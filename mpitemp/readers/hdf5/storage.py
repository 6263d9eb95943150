"""Finding where a dataset's numbers lie in the file, and so which kind of table can read them.

Bytes are read without HDF5 only where each part of their storage is known here: the type, the layout, the index and the
filters. Whatever reads them, a part that was never written is known to be so.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5 import chunk_list, other_files
from mpitemp.readers.hdf5.assembled import ExternalTable, VirtualTable
from mpitemp.readers.hdf5.heaps import guarded, own_name
from mpitemp.readers.hdf5.library import is_numeric
from mpitemp.readers.hdf5.tables import UNWRITTEN, Damage, GzipTable, Hdf5File, LibraryTable, PlainTable, Shape, Table

_BEST_COMPRESSION = 1100
"""Deflate cannot do better than 1032 to 1."""

_ROOM_TO_SPARE = 10_000_000
"""How many rows or chunks a writer may set aside, even in a file too small to hold them."""

_DEEPEST_SOURCE = 4
_GZIP, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE


def table_of(dataset: h5py.Dataset, source: Hdf5File, has_rows: bool = True, fill: float | None = None) -> Table:
    """The dataset as a table of (rows, atoms, components).

    Missing axes count as having length 1: the first unless `has_rows`, and the last ones.
    """
    table = _table(dataset, source, has_rows, (), 0)
    table.fill = fill if table.fill is None else table.fill
    # NaN shows for what it is, and a constant such as the mass may be given by its fill value alone. Any other
    # would pass for data.
    if table.fill and (math.isnan(table.fill) or (not has_rows and table.shape[2] == 1)):
        table.stand_in = table.fill
    return table


class _StoredDataset(NamedTuple):
    """A dataset seen as a table: what is known of it whichever way its numbers are stored."""

    dataset: h5py.Dataset
    holder: Hdf5File
    """The file that the dataset is in."""
    name: str
    shape: Shape
    chunk: Shape
    fill: float | None
    has_rows: bool
    leading: tuple[int, ...]
    """The place on each axis before the table's three."""
    is_plain: bool
    """Its bytes can be taken as they are for NumPy's numbers."""

    @property
    def identity(self) -> tuple[Hdf5File, str, Shape, np.dtype[Any]]:
        """The first arguments of every kind of `Table`."""
        return self.holder, self.name, self.shape, self.dataset.dtype

    @property
    def one_atom(self) -> Shape:
        """The chunk to state for storage that can be read at any atom."""
        return 1, 1, self.shape[2]


def _table(dataset: h5py.Dataset, source: Hdf5File, has_rows: bool, leading: tuple[int, ...], depth: int) -> Table:
    """The kind of table that suits the dataset's storage. `depth` counts the virtual datasets that led to it."""
    holder = source.other(dataset.file.filename)  # A link may have led to another file.
    creation, lengths = dataset.id.get_create_plist(), dataset.shape[len(leading) :]
    shape = _three_axes(lengths, has_rows)
    chunk = _three_axes(dataset.chunks[len(leading) :] if dataset.chunks else [max(1, n) for n in lengths], has_rows)
    holder.catch_up()
    refuse_if_absurd(dataset, holder, shape, chunk)
    fill = dataset.fillvalue.item() if creation.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED else None
    name, is_plain = own_name(dataset), _has_plain_type(dataset) and not leading
    stored = _StoredDataset(dataset, holder, name, shape, chunk, fill, has_rows, leading, is_plain)
    if dataset.is_virtual:
        return _virtual_table(stored, depth)
    if dataset.external:
        if not is_plain:
            raise Damage(f"{dataset.name} is in external storage of an unusual type, which h5repack can make plain")
        return ExternalTable(*stored.identity, stored.one_atom, None, fill, other_files.segments(dataset, holder))
    if dataset.chunks is None:
        return _unchunked_table(stored)
    return _chunked_table(stored)


def _virtual_table(stored: _StoredDataset, depth: int) -> Table:
    if stored.leading or depth > _DEEPEST_SOURCE:
        raise Damage(f"the virtual dataset {stored.dataset.name} is nested too deeply")

    def table_of_source(dataset: h5py.Dataset, has_rows: bool, leading: tuple[int, ...]) -> Table:
        return _table(dataset, stored.holder, has_rows, leading, depth + 1)

    pieces = other_files.pieces(stored.dataset, stored.holder, stored.has_rows, table_of_source)
    grains = [piece.table.grain for piece in pieces if isinstance(piece.table, Table)]
    return VirtualTable(*stored.identity, (*max(grains, default=(1, 1)), stored.shape[2]), None, stored.fill, pieces)


def _unchunked_table(stored: _StoredDataset) -> Table:
    storage = stored.dataset.id
    if not storage.get_storage_size():
        return PlainTable(*stored.identity, stored.chunk, np.full((1, 1, 1), UNWRITTEN), stored.fill)
    if stored.is_plain and storage.get_create_plist().get_layout() == h5py.h5d.CONTIGUOUS:
        return PlainTable(*stored.identity, stored.chunk, np.full((1, 1, 1), storage.get_offset()), stored.fill)
    return LibraryTable(*stored.identity, stored.one_atom, None, stored.fill, stored.has_rows, stored.leading)


def _chunked_table(stored: _StoredDataset) -> Table:
    dataset, chunk, fill = stored.dataset, stored.chunk, stored.fill
    filters, grid = _filters_of(dataset), _grid_shape(stored.shape, chunk)
    listed = None if stored.leading else _chunk_grid(dataset, stored.holder, grid)
    if listed is None:
        offsets = np.where(chunk_list.written(dataset, stored.leading), 0, UNWRITTEN).reshape(grid)
    else:
        offsets, sizes, skips_filters = listed
        if stored.is_plain and not filters:
            return PlainTable(*stored.identity, chunk, offsets, fill)
        # HDF5 can be told to leave the chunks at the edges uncompressed, and marks those in no way.
        all_packed = not skips_filters and not (sizes == math.prod(chunk) * dataset.dtype.itemsize).any()
        codes = tuple(each.code for each in filters)
        shuffled = codes == (_SHUFFLE, _GZIP) and filters[0].settings == (dataset.dtype.itemsize,)
        if stored.is_plain and all_packed and (shuffled or codes == (_GZIP,)):
            return GzipTable(*stored.identity, chunk, offsets, fill, sizes, shuffled)
    _require_installed(filters, stored)
    return LibraryTable(*stored.identity, chunk, offsets, fill, stored.has_rows, stored.leading)


class _Filter(NamedTuple):
    code: int
    flags: int
    settings: tuple[int, ...]
    name: bytes


def _filters_of(dataset: h5py.Dataset) -> list[_Filter]:
    creation = dataset.id.get_create_plist()
    return [_Filter(*creation.get_filter(index)) for index in range(creation.get_nfilters())]


def _require_installed(filters: Iterable[_Filter], stored: _StoredDataset) -> None:
    for code in (each.code for each in filters):
        if not h5py.h5z.filter_avail(code):
            raise MpitempError(
                f"{stored.holder.path}: {stored.dataset.name} is compressed with HDF5 filter {code}, which is not "
                "installed.",
                "Point HDF5_PLUGIN_PATH at the filter's plugin, or rewrite the file with `h5repack -f GZIP=1`.",
            )


def _has_plain_type(dataset: h5py.Dataset) -> bool:
    """Whether the dataset's numbers have NumPy's bits: no padding, and no unusual precision or exponent."""
    stored = dataset.id.get_type()
    stored = stored.get_super() if isinstance(stored, h5py.h5t.TypeEnumID) else stored
    plain = h5py.h5t.py_create(np.dtype(dataset.dtype.str))
    if stored.get_size() == 1:  # One byte has no order.
        return bool(stored.get_precision() == 8)
    return bool(stored == plain)


def whole(dataset: h5py.Dataset, source: Hdf5File) -> Array:
    """All of a dataset of any type, if the file could really hold it."""
    shape = (1, dataset.size, 1)
    holder = source.other(dataset.file.filename)
    refuse_if_absurd(dataset, holder, shape, (1, math.prod(dataset.chunks or (max(1, dataset.size),)), 1))
    if is_numeric(dataset) and dataset.ndim < 3 and dataset.size:
        return table_of(dataset, source, has_rows=False).row(0).reshape(dataset.shape)
    with guarded(dataset, dataset.dtype) as safe:
        return np.asarray(safe[()])


def refuse_if_absurd(dataset: h5py.Dataset, source: Hdf5File, shape: Shape, chunk: Shape) -> None:
    size, item = source.raw.size, dataset.dtype.itemsize
    packed = dataset.id.get_create_plist().get_nfilters() > 0
    most_bytes = max(size * _BEST_COMPRESSION if packed else size, _ROOM_TO_SPARE)
    if dataset.is_virtual or dataset.external:  # The numbers are in other files.
        most_bytes = 1 << 40
    claimed = max(shape[1] * shape[2], math.prod(chunk) if packed else 0) * item
    if claimed > most_bytes or max(shape[0], math.prod(_grid_shape(shape, chunk))) > max(size, _ROOM_TO_SPARE):
        raise MpitempError(
            f"{source.path}: {dataset.name} claims the shape {dataset.shape}, which {size:,} bytes cannot hold.",
            "The file is damaged, or its writer stopped before the first frame.",
        )


def _three_axes(lengths: Iterable[int], has_rows: bool) -> Shape:
    """The lengths as (rows, atoms, components), with 1 for each axis that the dataset lacks."""
    axes = [*lengths] if has_rows else [1, *lengths]
    rows, atoms, components, *_ = *axes, 1, 1, 1
    return rows, atoms, components


def _grid_shape(shape: Shape, chunk: Shape) -> tuple[int, ...]:
    return tuple(-(-length // step) for length, step in zip(shape, chunk, strict=True))


def _chunk_grid(dataset: h5py.Dataset, source: Hdf5File, grid: tuple[int, ...]) -> tuple[Ints, Array, bool] | None:
    """Each chunk's offset and stored size, and whether any was stored without some filter; None if that is unsure."""
    for lists in (chunk_list.from_tree(dataset, source.raw), chunk_list.from_library(dataset)):
        with suppress(chunk_list.UnusualIndex):
            return _placed(lists, dataset, source, grid)
    return None


def _placed(
    lists: Iterable[chunk_list.ChunkList], dataset: h5py.Dataset, source: Hdf5File, grid: tuple[int, ...]
) -> tuple[Ints, Array, bool]:
    offsets, sizes, skips_filters = np.full(grid, UNWRITTEN), np.zeros(grid, np.uint32), False
    for chunks in lists:
        source.catch_up()
        flat, inside = np.zeros(len(chunks.offsets), np.uint64), chunks.offsets < source.raw.size
        for corners, length, step in zip(chunks.corners.T, dataset.shape, dataset.chunks, strict=True):
            places = corners // np.uint64(step)
            inside &= (corners < length) & (places * np.uint64(step) == corners)
            flat = flat * np.uint64(-(-length // step)) + places
        flat = flat[inside].astype(np.int64)
        offsets.reshape(-1)[flat], sizes.reshape(-1)[flat] = chunks.offsets[inside], chunks.sizes[inside]
        skips_filters |= bool(chunks.skipped_filters.any())
    return offsets, sizes, skips_filters
