"""Opening files with h5py, and reading their attributes whichever way a writer spelled them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpitemp.errors import MpitempError

FAILURES = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, IndexError)
"""h5py turns HDF5's complaints about a damaged file into any of these."""

_CHUNK_CACHE_BYTES = 64 << 20


def open_unlocked(path: Path | str) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError as error:
        # HDF5 shares a file that this process has open already, but only on the same terms.
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, with whatever HDF5 finds wrong with its structure turned into one message."""
    try:
        with open_unlocked(path) as file:
            yield file
    except FAILURES as error:
        raise MpitempError(
            f"HDF5 cannot read {path}: it is cut short, damaged or still being written ({error}).",
            "Wait for its writer to finish. If the writer crashed, `h5clear -s --increment` on a copy may recover it.",
        ) from error


def member(group: h5py.Group, name: str) -> Any:
    """None if there is no such member. Unlike `Group.get`, this doesn't mistake a damaged member for a missing one."""
    return group[name] if name in group else None  # noqa: SIM401


def texts(value: Any) -> list[str]:
    items = np.atleast_1d(value).ravel().tolist()
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip("\0 ") for item in items]


def attribute(node: Any, *names: str) -> str:
    """The first of these text attributes that the node has, or ""."""
    for name in names:
        if node is not None and name in node.attrs:
            return " ".join(texts(node.attrs[name]))
    return ""


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.shape is not None and node.dtype.kind in "fiu"
