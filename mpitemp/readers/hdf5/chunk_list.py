"""Listing a dataset's chunks.

h5py calls back into Python for each chunk, at about 3 µs: as long as it takes to read a chunk of one small frame
or LAMMPS's 256 atoms. So the index that nearly all writers use, the version 1 B-tree of the HDF5 file format, is read
here with NumPy. Any other index, and any tree that looks wrong, is left to h5py, whose list is
used only where every version of HDF5 gets it right.
"""

import math
import struct
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.errors import MpitempError
from mpitemp.readers.files.ranges import read_extents
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.hdf5.library import FAILURES

_LAYOUT_MESSAGE = 8
_CHUNKED_IN_A_TREE = bytes([3, 2])
"""The layout message's version and class."""
_ENTRIES_PER_NODE = 64
_NODES_AT_ONCE = 1024


class ChunkList(NamedTuple):
    corners: Array
    """(chunks, axes): the index of each chunk's first item."""
    skipped_filters: Array
    offsets: Array
    sizes: Array


class UnusualIndex(Exception):
    """The chunks cannot be listed in this way."""


def from_library(dataset: h5py.Dataset) -> Iterator[ChunkList]:
    # HDF5's versions disagree on whether an offset counts the user block. And from an index that is an array, they
    # work out wrong corners unless the first axis is the only one that can grow.
    is_array = dataset.maxshape.count(None) < 2
    if not hasattr(dataset.id, "chunk_iter") or dataset.file.userblock_size:
        raise UnusualIndex
    if is_array and dataset.maxshape[1:] != dataset.shape[1:]:
        raise UnusualIndex
    numbers = array("Q")

    def record(chunk: Any) -> None:
        numbers.extend(chunk[0] + chunk[1:])

    dataset.id.chunk_iter(record)
    columns = np.frombuffer(numbers, np.uint64).reshape(-1, dataset.ndim + 3)
    yield ChunkList(columns[:, :-3], columns[:, -3], columns[:, -2], columns[:, -1])


def written(dataset: h5py.Dataset, leading: tuple[int, ...] = ()) -> Mask:
    """Whether each chunk at these places on the first axes exists, for any index. It is slow unless all do."""
    grid = [-(-length // step) for length, step in zip(dataset.shape, dataset.chunks, strict=True)]
    found = np.ones(grid[len(leading) :], bool)
    if dataset.id.get_num_chunks() != math.prod(grid):
        layer = [place // step for place, step in zip(leading, dataset.chunks, strict=False)]
        for place in np.ndindex(found.shape):
            try:
                dataset.id.read_direct_chunk(tuple(np.multiply((*layer, *place), dataset.chunks).tolist()))
            except (*FAILURES, MemoryError):  # Some versions give a chunk that is not there a huge size.
                found[place] = False
    return found


def from_tree(dataset: h5py.Dataset, file: RawFile) -> Iterator[ChunkList]:
    if dataset.file.id.get_create_plist().get_sizes() != (8, 8):
        raise UnusualIndex
    entry = np.dtype([("size", "<u4"), ("skipped", "<u4"), ("corner", "<u8", dataset.ndim + 1), ("child", "<u8")])
    head = [("magic", "S5"), ("level", "u1"), ("used", "<u2"), ("siblings", "V16")]
    node = np.dtype([*head, ("entries", entry, _ENTRIES_PER_NODE)])
    base = np.uint64(dataset.file.userblock_size)
    addresses = np.array([_root_address(dataset, file)], np.uint64) + base
    for level in range(int(_read_nodes(file, addresses, node)["level"][0]), 0, -1):
        addresses = _entries(_read_nodes(file, addresses, node), level)["child"] + base
    for first in range(0, len(addresses), _NODES_AT_ONCE):
        leaves = _entries(_read_nodes(file, addresses[first : first + _NODES_AT_ONCE], node), 0)
        yield ChunkList(leaves["corner"][:, :-1], leaves["skipped"], leaves["child"] + base, leaves["size"])


def _root_address(dataset: h5py.Dataset, file: RawFile) -> int:
    """The address of the root of the dataset's tree of chunks.

    It is in the layout message, which is among the first in the dataset's object header.
    """
    header = file.read(dataset.file.userblock_size + h5py.h5g.get_objinfo(dataset.id).objno[0], 1024)
    header = header.ljust(1024, b"\0")
    if header.startswith(b"OHDR"):
        flags = header[5]
        size_at = 6 + (16 if flags & 32 else 0) + (4 if flags & 16 else 0)
        place = size_at + (1 << (flags & 3))
        end = place + int.from_bytes(header[size_at:place], "little")
        message = struct.Struct("<BHxxx" if flags & 4 else "<BHx")
    else:
        place, end, message = 16, 16 + int.from_bytes(header[8:12], "little"), struct.Struct("<HHxxxx")
    while place + message.size + 11 <= min(end, len(header)):
        kind, size = message.unpack_from(header, place)
        place += message.size
        if kind == _LAYOUT_MESSAGE and header.startswith(_CHUNKED_IN_A_TREE, place):
            return int.from_bytes(header[place + 3 : place + 11], "little")
        place += size
    raise UnusualIndex


def _read_nodes(file: RawFile, addresses: Array, node: np.dtype[Any]) -> Array:
    if not 0 < len(addresses) * node.itemsize <= file.size or addresses.max() >= file.size:
        raise UnusualIndex
    nodes = np.empty(len(addresses), node)
    try:
        read_extents(file, addresses.astype(np.int64), np.full(len(nodes), node.itemsize), nodes.view(np.uint8))
    except MpitempError:
        raise UnusualIndex from None
    return nodes


def _entries(nodes: Array, level: int) -> Array:
    if ((nodes["magic"] != b"TREE\1") | (nodes["level"] != level) | (nodes["used"] > _ENTRIES_PER_NODE)).any():
        raise UnusualIndex
    entries, used = nodes["entries"], np.arange(_ENTRIES_PER_NODE) < nodes["used"][:, None]
    # NumPy copies plain bytes far faster than records.
    found: Array = entries.view(f"V{entries.itemsize}")[used].view(entries.dtype)
    return found
