"""A result's document as HDF5: groups for documents, datasets for arrays and lists, attributes for single values."""

import io
from typing import Any, BinaryIO
from urllib.parse import unquote

import h5py
import numpy as np

from mpitemp.results.document import Document, Foreign, check_format

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNK_ROWS = 16384


def encode(document: Document) -> memoryview:
    """The bytes of the HDF5 file."""
    # Built in memory: the HDF5 library cannot always close a file after a write to it has failed.
    image = io.BytesIO()
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, image)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)  # The first to checksum its chunk indices.
    with h5py.File(h5py.h5f.create(repr(image).encode(), fcpl=_undated(h5py.h5p.FILE_CREATE), fapl=access)) as file:
        _write(file, document)
    return image.getbuffer()


def decode(stream: BinaryIO) -> Document:
    """The document in a file. It raises Foreign if that is not ours, TooNew, or ValueError if it is damaged."""
    if stream.read(len(_SIGNATURE)) != _SIGNATURE:
        raise Foreign
    try:
        with h5py.File(stream, "r") as file:
            # Before any dataset: this may be a terabyte of trajectory.
            check_format({name: _attribute(file, name) for name in ("format", "version") if name in file.attrs})
            return _read(file)
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(str(error).strip("'\"")) from error


def _undated(kind: Any) -> Any:
    """A property list that turns a group's timestamps off. Older releases of h5py have no other way to."""
    properties = h5py.h5p.create(kind)
    properties.set_obj_track_times(False)
    return properties


def _link_name(name: str) -> str:
    """A name with escapes for what HDF5 would misread: a slash is a path, and a lone dot is the group itself."""
    return "%2E" if name == "." else name.replace("%", "%25").replace("/", "%2F")


def _write(group: h5py.Group, document: Document) -> None:
    for name, value in document.items():
        if isinstance(value, dict):
            child = h5py.h5g.create(group.id, _link_name(name).encode(), gcpl=_undated(h5py.h5p.GROUP_CREATE))
            _write(h5py.Group(child), value)
        elif isinstance(value, tuple):
            group.create_dataset(name, data=np.array(value, h5py.string_dtype()), track_times=False)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, track_times=False, **_checksummed(value.shape))
        elif value is not None:
            group.attrs[name] = value


def _checksummed(shape: tuple[int, ...]) -> dict[str, Any]:
    """The options that give a dataset of this shape checksums. An empty one can have none."""
    rows = shape[0]
    if rows == 0:
        return {}
    chunks = -(-rows // _CHUNK_ROWS)  # Of even size, since the last is stored in full.
    return {"chunks": (-(-rows // chunks), *shape[1:]), "fletcher32": True}


def _attribute(group: h5py.Group, name: str) -> Any:
    value = group.attrs[name]
    return value.item() if isinstance(value, np.generic) else value


def _read(group: h5py.Group) -> Document:
    document = {name: _attribute(group, name) for name in group.attrs}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group):
            document[unquote(name)] = _read(item)
        elif isinstance(item, h5py.Dataset):
            if item.size > group.file.id.get_filesize() * 1000:  # Beyond what repacking with gzip could explain.
                raise ValueError(f"{name!r} claims more values than the file can hold")
            document[name] = list(item.asstr()[()]) if h5py.check_string_dtype(item.dtype) else item[()]
    return document
