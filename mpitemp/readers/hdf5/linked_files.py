"""Every file that an HDF5 file refers to, so that no output replaces one of them.

The list errs on the side of too many. It holds what the job does not read, whatever a linked file refers to in its
turn, and every file of the right name in any folder that is searched, as HDF5 and mpitemp search in different orders.
Only links and datasets' headers are read, so the time does not depend on the amount of data. No link is left to HDF5
to follow, so loops and dangling links do no harm.
"""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import h5py

from mpitemp.readers.hdf5.heaps import with_heaps_checked
from mpitemp.readers.hdf5.library import FAILURES, open_unlocked
from mpitemp.readers.hdf5.other_files import search_paths

_Kind = Literal["link", "virtual source", "raw storage"]
_PREFIX_VARIABLES: dict[_Kind, str] = {
    "link": "HDF5_EXT_PREFIX",
    "virtual source": "HDF5_VDS_PREFIX",
    "raw storage": "HDF5_EXTFILE_PREFIX",
}
_BLOCK_NUMBER = "\0"
"""Stands for a virtual source's %b while its name is joined to folders. No path can hold it."""


class _Reference(NamedTuple):
    kind: _Kind
    name: str
    """The other file's name, as it is stored."""


class _Link(NamedTuple):
    name: bytes
    type: int
    address: int
    """Where the object lies in the file, if the link is a hard one."""


class LinkSurvey:
    """One walk over all the groups of an HDF5 file, as far as they can be read. Damage raises no error."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.references: set[_Reference] = set()
        self.is_sound = True
        """Every group could be read, so none has a heap that would send HDF5 into an endless loop."""
        with self._noting_failure(), open_unlocked(path) as file, with_heaps_checked(file) as checked:
            self._walk(checked["/"].id)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except (*FAILURES, SystemError):  # h5py raises the last if HDF5 fails after a callback has run.
            self.is_sound = False

    def _walk(self, root: h5py.h5g.GroupID) -> None:
        """Collect the references. Soft links are passed over: they lead only to what is met anyway."""
        groups, visited = [root], set()
        while groups:
            group = groups.pop()
            for link in self._links_of(group):
                with self._noting_failure():
                    if link.type == h5py.h5l.TYPE_EXTERNAL:
                        file_name, _ = group.links.get_val(link.name)
                        self.references.add(_Reference("link", os.fsdecode(file_name)))
                    elif link.type == h5py.h5l.TYPE_HARD and link.address not in visited:
                        visited.add(link.address)
                        # Asking for the object's type first, with h5o.get_info, would walk a dataset's index of chunks.
                        member = h5py.h5o.open(group, link.name)
                        if isinstance(member, h5py.h5g.GroupID):
                            groups.append(member)
                        elif isinstance(member, h5py.h5d.DatasetID):
                            self.references.update(_references_of_dataset(member))

    def _links_of(self, group: h5py.h5g.GroupID) -> list[_Link]:
        links: list[_Link] = []
        with self._noting_failure():
            group.links.iterate(lambda name, info: links.append(_Link(name, info.type, info.u)), info=True)
        return links

    def linked_files(self) -> tuple[str, ...]:
        """The real paths of the existing files that this one refers to, directly or through others."""
        linked: set[str] = set()
        waiting, visited = [self], {_place_of(self.path)}
        while waiting:
            holder = waiting.pop()
            for reference in holder.references:
                for file in _files_named_by(reference, holder.path):
                    linked.add(os.path.realpath(file))
                    if reference.kind != "raw storage" and _place_of(file) not in visited:
                        visited.add(_place_of(file))
                        waiting.append(LinkSurvey(file))
        return tuple(sorted(linked - {os.path.realpath(self.path)}))


def _place_of(path: Path) -> tuple[str, str]:
    """The file, and the folder that it was reached in: through a symbolic link it has other neighbours."""
    return os.path.realpath(path), os.path.realpath(path.parent)


def _references_of_dataset(dataset: h5py.h5d.DatasetID) -> Iterator[_Reference]:
    creation = dataset.get_create_plist()
    for index in range(creation.get_external_count()):
        name, _, _ = creation.get_external(index)
        yield _Reference("raw storage", os.fsdecode(name))
    if creation.get_layout() == h5py.h5d.VIRTUAL:
        for index in range(creation.get_virtual_count()):
            yield _Reference("virtual source", creation.get_virtual_filename(index))


def _files_named_by(reference: _Reference, holder: Path) -> list[Path]:
    """Every existing file that a reference in the file `holder` could mean."""
    name = reference.name
    if reference.kind == "virtual source":
        name = re.sub("%[%b]", lambda mark: "%" if mark[0] == "%%" else _BLOCK_NUMBER, name)
    paths = dict.fromkeys(search_paths(name, holder, _PREFIX_VARIABLES[reference.kind]))
    return [file for path in paths for file in _with_any_block_number(path) if os.path.isfile(file)]


def _with_any_block_number(path: Path) -> list[Path]:
    """The paths that exist with a number for each %b. A path that has no %b is returned as it is."""
    parts = str(path).split(_BLOCK_NUMBER)
    if len(parts) == 1:
        return [path]
    numbered = re.compile("[0-9]+".join(map(re.escape, parts)))
    similar = glob.glob("[0-9]*".join(map(glob.escape, parts)))
    return [Path(name) for name in similar if numbered.fullmatch(name)]
