"""Finding the files behind virtual datasets and external storage, and which part of each is meant."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5.assembled import Indices, Piece, RawPart, count_of
from mpitemp.readers.hdf5.library import FAILURES, fault_in, is_numeric, member, opened
from mpitemp.readers.hdf5.tables import Damage, Hdf5File, Table

_UNLIMITED = h5py.h5s.UNLIMITED
_MOST_PLACES = 1 << 26

TableMaker = Callable[[h5py.Dataset, bool, tuple[int, ...]], Table]
"""Makes a table, given a source, whether its first axis counts rows, and the places on any axes before the last 3."""


def segments(dataset: h5py.Dataset, holder: Hdf5File) -> list[RawPart]:
    paths = {name: _located(name, holder, "HDF5_EXTFILE_PREFIX") for name, _, _ in dataset.external}
    files = {name: holder.other(path) for name, path in paths.items() if path}
    return [RawPart(name, files.get(name), offset, size) for name, offset, size in dataset.external]


def pieces(dataset: h5py.Dataset, holder: Hdf5File, has_rows: bool, table_of: TableMaker) -> list[Piece]:
    found: list[Piece] = []
    creation = dataset.id.get_create_plist()
    for index in range(creation.get_virtual_count()):
        space = creation.get_virtual_vspace(index)
        if space.get_select_type() == h5py.h5s.SEL_NONE:
            continue
        names = creation.get_virtual_filename(index), creation.get_virtual_dsetname(index)
        for file_name, name, places in _numbered(names, space, dataset.shape):
            path = holder.absolute if file_name == "." else _located(file_name, holder, "HDF5_VDS_PREFIX")
            padded = _three(places, has_rows)
            if not count_of(places):
                continue
            with ExitStack() as stack:
                try:
                    source = None if path is None else member(stack.enter_context(opened(path)), name)
                    if not is_numeric(source):
                        raise Damage("it is missing")
                    found.append(_piece(padded, _growing_axis(space), has_rows, source, creation, index, table_of))
                except (MpitempError, *FAILURES) as error:
                    why = fault_in(error)
                    found.append(Piece(padded, f"{dataset.name} has the source {name} in {file_name}, but {why}"))
    return [piece for piece in found if count_of(piece.places)]


def _piece(
    places: list[Indices],
    growing: int | None,
    has_rows: bool,
    source: h5py.Dataset,
    creation: Any,
    index: int,
    table_of: TableMaker,
) -> Piece:
    space = creation.get_virtual_srcspace(index)
    taken, grows = _selected(space, source.shape), _growing_axis(space)
    if growing is not None and grows is not None:  # The mapping reaches as far as both sides do.
        if not has_rows:  # `places` has an axis of rows all the same.
            growing += 1
        length = min(len(places[growing]), len(taken[grows]))
        places[growing], taken[grows] = places[growing][:length], taken[grows][:length]
    if len(taken) != source.ndim or count_of(taken) != count_of(places):
        raise Damage(f"its shape, {source.shape}, is not the one expected")
    if any(len(axis) != 1 for axis in taken[:-3]):
        raise Damage("more than three of its axes are used")
    source_has_rows = source.ndim >= 3 or len(places[0]) > 1
    table = table_of(source, source_has_rows, tuple(int(axis[0]) for axis in taken[:-3]))
    table.source.close()
    return Piece(places, table, _three(taken[-3:], source_has_rows))


def search_paths(name: str, holder: Path, variable: str) -> list[Path]:
    """Where to look, in order, for a file that the file `holder` names. The environment's `variable` adds folders.

    It is HDF5's order for the source of a virtual dataset: beside the file before the working directory.
    """
    path, folder = Path(name), holder.parent
    prefixes = [each.replace("${ORIGIN}", str(folder)) for each in os.environ.get(variable, "").split(":") if each]
    folders = [*map(Path, prefixes), folder, Path.cwd(), holder.resolve().parent]
    if path.is_absolute():
        return [path, *(each / path.name for each in folders)]
    return [each / path for each in folders]


def _located(name: str, holder: Hdf5File, variable: str) -> Path | None:
    """The first of the search paths that is a file."""
    return next(filter(os.path.isfile, search_paths(name, holder.absolute, variable)), None)


def _numbered(names: Sequence[str], space: Any, shape: tuple[int, ...]) -> Iterator[tuple[str, str, list[Indices]]]:
    """The file, dataset and places of a mapping; or, if its names have %b, of each block that it repeats."""

    def spelled(number: int) -> list[str]:
        return [re.sub("%[%b]", lambda mark: "%" if mark[0] == "%%" else str(number), name) for name in names]

    places, axis = _selected(space, shape), _growing_axis(space)
    if axis is None or spelled(0) == spelled(1):
        yield spelled(0)[0], spelled(0)[1], places
        return
    block = space.get_regular_hyperslab()[3][axis]
    for number, first in enumerate(range(0, len(places[axis]), block)):
        file_name, name = spelled(number)
        yield file_name, name, [*places[:axis], places[axis][first : first + block], *places[axis + 1 :]]


def _growing_axis(space: Any) -> int | None:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return None
    _, _, counts, blocks = space.get_regular_hyperslab()
    return next((axis for axis, sizes in enumerate(zip(counts, blocks, strict=True)) if _UNLIMITED in sizes), None)


def _selected(space: Any, shape: tuple[int, ...]) -> list[Indices]:
    """The places along each axis. An unlimited selection ends with the `shape`."""
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [range(length) for length in shape]
    if space.is_regular_hyperslab():
        return [_spaced(*axis) for axis in zip(*space.get_regular_hyperslab(), shape, strict=True)]
    blocks = space.get_select_hyper_blocklist().astype(np.int64)
    if (blocks[:, 1] - blocks[:, 0]).sum() < _MOST_PLACES:
        axes: list[Indices] = [
            np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ends]))
            for ends in blocks.transpose(2, 0, 1)
        ]
        if count_of(axes) == space.get_select_npoints():
            return axes
    raise Damage("a virtual dataset has a mapping that is no grid of rows and columns; h5repack can make it plain")


def _spaced(start: int, stride: int, count: int, block: int, length: int) -> Indices:
    stop = length if _UNLIMITED in (count, block) else start + (count - 1) * stride + block
    if count == 1 or block in (1, stride):
        return range(start, stop, stride if block == 1 < count else 1)
    if stop - start > _MOST_PLACES:
        raise Damage("a virtual dataset has a mapping of absurd size")
    places = np.arange(start, stop)
    return places[(places - start) % stride < block]


def _three(axes: Sequence[Indices], has_rows: bool) -> list[Indices]:
    """The places along rows, atoms and components, with the one place 0 for each axis that the dataset lacks."""
    padded = [*axes] if has_rows else [range(1), *axes]
    return [*padded, range(1), range(1), range(1)][:3]
