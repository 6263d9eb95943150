"""Opening files with h5py, and reading their attributes whichever way a writer spelled them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5.heaps import check_groups, guarded
from mpitemp.readers.hdf5.superblock import has_swmr_writer

FAILURES = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, IndexError, AttributeError)
"""A damaged file gives any of these: HDF5 complains, or h5py hands over the wrong kind of thing."""

_CHUNK_CACHE_BYTES = 64 << 20


def open_unlocked(path: Path) -> h5py.File:
    try:
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError as error:
        # HDF5 shares a file that this process has open already, but only on the same terms.
        if "locking" in str(error):
            file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
        elif has_swmr_writer(path):
            return h5py.File(path, "r", swmr=True, locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
        else:
            raise
    if file.mode != "r":
        # MDAnalysis's writer stays open after its `with`, with frames in memory that only its own handle can flush.
        for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            if handle.fileno == file.id.fileno:
                h5py.h5f.flush(handle)
    return file


@contextmanager
def opened(path: Path, groups_are_sound: bool = False) -> Iterator[h5py.File]:
    """The file, with whatever HDF5 finds wrong with its structure turned into one message.

    Its groups are checked first, unless the caller knows them to be sound.
    """
    try:
        with open_unlocked(path) as file:
            if not groups_are_sound:
                check_groups(file, FAILURES)
            yield file
    except FAILURES as error:
        raise MpitempError(
            f"HDF5 cannot read {path}: it is cut short, damaged or still being written ({error}).",
            "Wait for its writer to finish. If the writer crashed, `h5clear -s --increment` on a copy may recover it.",
        ) from error


def member(group: h5py.Group, name: str) -> Any:
    """The group's member of this name, or None.

    Unlike `Group.get`, it doesn't take a damaged member for a missing one.
    """
    if name not in group:
        return None
    try:
        return group[name]
    except KeyError:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            raise
        target = link.path + (f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else "")
        raise MpitempError(
            f"{group.file.filename}: {group.name.rstrip('/')}/{name} is a link to {target}, which is missing or "
            "cannot be opened.",
            "Keep the files that it links to beside it.",
        ) from None


def fault_in(error: Exception) -> str:
    """What the error says is wrong, as a clause for a list of what was not used."""
    text = error.problem if isinstance(error, MpitempError) else str(error)
    return text.partition("\n")[0].rstrip(".")  # HDF5's own text can run over several lines.


def texts(value: Any) -> list[str]:
    items = np.atleast_1d(value).ravel().tolist()
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip("\0 ") for item in items]


def attribute_value(node: Any, name: str, default: Any = None) -> Any:
    if name not in node.attrs:
        return default
    with guarded(node, node.attrs.get_id(name).dtype) as safe:
        return safe.attrs[name]


def attribute(node: Any, *names: str) -> str:
    """The first of these text attributes that the node has, or ""."""
    for name in names:
        if node is not None and name in node.attrs:
            return " ".join(texts(attribute_value(node, name)))
    return ""


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.shape is not None and node.dtype.kind in "fiu"
