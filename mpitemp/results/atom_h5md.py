"""Each atom's temperature as H5MD.

A kill can leave an HDF5 file unreadable, so a job appends plain records, and they become H5MD once it has them all.
OVITO has no reader for H5MD, but has one for AMBER's NetCDF. NetCDF-4 is HDF5, so the same datasets are linked at the
file's root under that convention's names.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from mpitemp import __version__
from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.results.atom_frames import AtomFrame, Legend, periodic_sides
from mpitemp.units import Units

_HEAD = np.dtype(
    [
        ("atoms", "<i8"),
        ("step", "<i8"),
        ("time", "<f8"),
        ("edges", "<f8", (3, 3)),
        ("offset", "<f8", 3),
        ("sides", "?", 3),
        ("cell_lengths", "<f8", 3),
        ("cell_angles", "<f8", 3),
    ]
)
_ATOM = np.dtype([("id", "<i8"), ("species", "<i8"), ("position", "<f8", 3), ("temperature", "<f8")])
_EMPTY_SLOT = np.array((-1, 0, (0, 0, 0), np.nan), _ATOM)
_ROWS_AT_ONCE = 1 << 17
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
"""The words by which the NetCDF library knows one."""
_LINKED = {
    "coordinates": "position",
    "id": "id",
    "type": "species",
    "temperature": "temperature",
    "cell_origin": "offset",
}
_DIMENSIONS = {
    "coordinates": ("atom", "spatial"),
    **dict.fromkeys(("id", "type", "temperature"), ("atom",)),
    **dict.fromkeys(("cell_origin", "cell_lengths"), ("cell_spatial",)),
    "cell_angles": ("cell_angular",),
}
_UNIT_NAMES = {"Å": "Angstrom", "µm": "um", "µs": "us"}


def as_record(frame: AtomFrame, legend: Legend) -> bytes:
    """The frame as `write_h5md` reads it. Its number stands in for a step that is not known."""
    box, step = frame.cell, frame.frame if frame.step is None else frame.step
    time, sides = np.nan if frame.time is None else frame.time, periodic_sides(box, legend.dimension)
    head = np.array(
        (len(frame.ids), step, time, box.vectors[0], box.corner[0], sides, *_lengths_and_angles(box)), _HEAD
    )
    atoms = np.empty(len(frame.ids), _ATOM)
    atoms["id"], atoms["species"] = frame.ids, frame.types
    atoms["position"], atoms["temperature"] = frame.positions, frame.temperature
    return head.tobytes() + atoms.tobytes()


def _lengths_and_angles(box: Boxes) -> tuple[Floats, Floats]:
    """A cell as AMBER gives it, where an open side has no length. A cell that is not upright cannot be given so."""
    edges = box.vectors[0]
    lengths = np.linalg.norm(edges, axis=1)
    one, other = [1, 0, 0], [2, 2, 1]
    angles = np.degrees(np.arccos((edges[one] * edges[other]).sum(axis=1) / (lengths[one] * lengths[other])))
    return np.where(np.logical_and(box.periodic, box.upright), lengths, 0), angles


def write_h5md(records: BinaryIO, path: str, units: Units, type_names: dict[int, str]) -> None:
    """Write the frames in `records` to a new file, a few at a time. Where counts change, spare slots have the id -1."""
    import h5py

    frames, slots = 0, 1
    for head in _heads(records):
        frames, slots = frames + 1, max(slots, int(head["atoms"]))
    first = next(_heads(records))
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = np.array([1, 1], np.int32)
        file.create_group("h5md/author").attrs["name"] = np.bytes_("unknown")
        file.create_group("h5md/creator").attrs.update(name=np.bytes_("mpitemp"), version=np.bytes_(__version__))
        of_frames, of_atoms = _laid_out(file.create_group("particles/all"), first, frames, slots)
        of_frames |= _as_netcdf(file, of_frames | of_atoms)
        if type_names:
            names = {
                str(number): name.encode(errors="replace").replace(b"\0", b"") for number, name in type_names.items()
            }
            file["particles/all/species"].attrs.update(
                {f"name of {key}": np.bytes_(each) for key, each in names.items()}
            )
        if units.si is not None:
            _state_units(file, of_frames | of_atoms, units)
        records.seek(0)
        at_once = max(1, _ROWS_AT_ONCE // slots)
        for start in range(0, frames, at_once):
            heads, atoms = _read(records, min(at_once, frames - start), slots)
            for datasets, values in ((of_frames, heads), (of_atoms, atoms)):
                for name, dataset in datasets.items():
                    dataset[start : start + len(heads)] = np.ascontiguousarray(values[name])


def _heads(records: BinaryIO) -> Iterator[Any]:
    records.seek(0)
    while data := records.read(_HEAD.itemsize):
        (head,) = np.frombuffer(data, _HEAD)
        records.seek(int(head["atoms"]) * _ATOM.itemsize, 1)
        yield head


def _read(records: BinaryIO, frames: int, slots: int) -> tuple[Array, Array]:
    """The heads of the next frames, and their atoms as (frames, slots)."""
    heads, atoms = np.empty(frames, _HEAD), np.full((frames, slots), _EMPTY_SLOT)
    for frame in range(frames):
        (heads[frame],) = np.frombuffer(records.read(_HEAD.itemsize), _HEAD)
        count = int(heads["atoms"][frame])
        atoms[frame, :count] = np.frombuffer(records.read(count * _ATOM.itemsize), _ATOM)
    return heads, atoms


def _laid_out(group: Any, first: Any, frames: int, slots: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Make the group's elements, and return their datasets by their names in `_HEAD` and in `_ATOM`."""

    def dataset(path: str, kind: Any, *shape: int, fill: Any = None) -> Any:
        return group.create_dataset(path, (*shape, *kind.shape), kind.base, fillvalue=fill, track_times=False)

    clocks = ["step"] if np.isnan(first["time"]) else ["step", "time"]
    of_frames = {name: dataset(f"position/{name}", _HEAD[name], frames) for name in clocks}
    of_frames |= {name: dataset(f"box/{name}/value", _HEAD[name], frames) for name in ("edges", "offset")}
    of_atoms = {
        name: dataset(f"{name}/value", _ATOM[name], frames, slots, fill=-1 if name == "id" else None)
        for name in _ATOM.names or ()
    }
    for element in ("box/edges", "box/offset", "id", "species", "temperature"):
        for name in clocks:
            group[f"{element}/{name}"] = of_frames[name]
    group["box"].attrs["dimension"] = np.int32(3)
    group["box"].attrs["boundary"] = np.array([b"periodic" if each else b"none" for each in first["sides"]])
    return of_frames, of_atoms


def _as_netcdf(file: Any, datasets: dict[str, Any]) -> dict[str, Any]:
    """Give the root the variables of AMBER's convention, and return the new datasets by their names in `_HEAD`."""
    file.attrs.update(Conventions=np.bytes_("AMBER"), ConventionVersion=np.bytes_("1.0"), program=np.bytes_("mpitemp"))
    frames, slots = datasets["id"].shape
    for name, size in {"frame": frames, "atom": slots, "spatial": 3, "cell_spatial": 3, "cell_angular": 3}.items():
        scale = file.create_dataset(name, (size,), "<f4", track_times=False)
        scale.make_scale(f"{_ONLY_A_DIMENSION}{size:10}")
    new = {
        name: file.create_dataset(name, (frames, 3), "<f8", track_times=False)
        for name in ("cell_lengths", "cell_angles")
    }
    for name, source in _LINKED.items():
        file[name] = datasets[source]
    for name, dimensions in _DIMENSIONS.items():
        for axis, dimension in enumerate(("frame", *dimensions)):
            file[name].dims[axis].attach_scale(file[dimension])
    return new


def _state_units(file: Any, datasets: dict[str, Any], units: Units) -> None:
    file.create_group("h5md/modules/units").attrs["version"] = np.array([1, 0], np.int32)
    lengths = dict.fromkeys(("position", "edges", "offset"), units.length)
    for name, unit in {**lengths, "time": units.time, "temperature": units.temperature}.items():
        if name in datasets:
            datasets[name].attrs["unit"] = _UNIT_NAMES.get(unit, unit)
