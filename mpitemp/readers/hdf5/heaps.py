"""Two kinds of damage that send the HDF5 library into an endless loop, caught before it meets them.

Both are in heaps: of a group's names, whose list of free blocks can form a ring, and of variable-length strings, where
an entry can take up no room. HDF5 is given a file object that looks at each heap as it is read.
"""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import h5py
import numpy as np

_NEVER_READ = ("parameters",)
_DEEPEST = 12


class _CheckingFile(io.FileIO):
    def __init__(self, file: h5py.File) -> None:
        super().__init__(file.filename)
        self.base, self.problem = file.userblock_size, ""

    def readinto(self, buffer: Any, /) -> int | None:
        start, count = self.tell(), super().readinto(buffer)
        head = bytes(buffer[:32]).ljust(32, b"\0")
        size, first_free, address = struct.unpack_from("<QQQ", head, 8)
        problem = ""
        if head.startswith(b"GCOL\1") and not _entries_advance(self._bytes(start, size)):
            problem = "its strings are damaged"
        elif head.startswith(b"HEAP\0") and not _free_list_ends(self._bytes(self.base + address, size), first_free):
            problem = "the names in one of its groups are damaged"
        if problem:
            self.problem = self.problem or problem
            raise OSError(problem)
        return count

    def _bytes(self, start: int, size: int) -> bytes:
        end = os.fstat(self.fileno()).st_size
        return os.pread(self.fileno(), min(size, end), min(start, end))


def _entries_advance(heap: bytes) -> bool:
    place = 16
    while place + 16 <= len(heap):
        index, length = struct.unpack_from("<H6xQ", heap, place)
        room = 16 + -(-length // 8) * 8 if index else length
        if not 0 < room <= len(heap) - place:
            return False
        place += room
    return True


def _free_list_ends(heap: bytes, place: int) -> bool:
    seen = set()
    while place != 1 and place < len(heap) and place not in seen:  # 1 marks the end.
        seen.add(place)
        place = int.from_bytes(heap[place : place + 8], "little")
    return place not in seen


def check_groups(root: h5py.File, failures: tuple[type[Exception], ...]) -> None:
    """Raise OSError if the free list in any group's heap forms a ring.

    Other `failures` are left for whoever needs that part of the file.
    """

    seen: set[h5py.h5g.GroupID] = set()

    def visit(group: h5py.h5g.GroupID, depth: int) -> None:
        if group in seen:
            return
        seen.add(group)
        for name in list(group):
            with suppress(*failures):
                is_here = group.links.get_info(name).type == h5py.h5l.TYPE_HARD
                if is_here and depth and name.decode(errors="replace") not in _NEVER_READ:
                    visit(h5py.h5g.open(group, name), depth - 1)

    with _CheckingFile(root) as stream:
        with suppress(*failures), h5py.File(stream, "r") as file:
            visit(file["/"].id, _DEEPEST)
        if stream.problem:
            raise OSError(stream.problem)


@contextmanager
def with_heaps_checked(file: h5py.File) -> Iterator[h5py.File]:
    """The same file, in which reading a damaged heap raises OSError. Links to other files cannot be followed in it."""
    with _CheckingFile(file) as stream, ExitStack() as stack:
        try:
            checked = stack.enter_context(h5py.File(stream, "r"))
        except OSError:
            if stream.problem:
                raise
            checked = file  # HDF5 opens a file that a writer has open only by its name.
        yield checked


@contextmanager
def guarded(node: Any, dtype: np.dtype[Any]) -> Iterator[Any]:
    """The same node, from which values of this type are safe to read."""
    if not dtype.hasobject:
        yield node
        return
    if h5py.check_string_dtype(dtype) is None:  # h5py can crash on a string's type once it is damaged.
        raise OSError(f"{node.name} has a value of variable length that is not a string")
    if node.file.swmr_mode:  # HDF5 opens such a file only by its name.
        yield node
        return
    with _CheckingFile(node.file) as stream, h5py.File(stream, "r") as file:
        yield file[own_name(node)]


def own_name(node: Any) -> str:
    """The node's path in the file that holds it.

    Its `name` may be that of a link in another file, and mean another node here.
    """
    with suppress(KeyError):
        if node.file[node.name] == node:
            return str(node.name)
    return str(node.file[node.ref].name)
